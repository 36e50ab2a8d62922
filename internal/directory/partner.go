package directory

// SetPartners tells the directory which identities are those of partner systems.
// Such a user may be a member of a group without an entry of its own. It is called
// before the first change.
func (d *Directory) SetPartners(foreign func(id string) bool) { d.foreign = foreign }

// Foreign reports whether an identity is a partner system's.
func (d *Directory) Foreign(id string) bool { return d.foreign != nil && d.foreign(id) }

// Profile returns what a call goes by for one of its parties: the user's entry, or
// for a partner's user who has none, the defaults.
func (d *Directory) Profile(id string) *User {
	u := d.User(id)
	if u == nil && d.Foreign(id) {
		return NewUser(id)
	}
	return u
}

// IsBack reports whether a radio has started afresh since it had the binding was, or
// has only now become one that can be called.
func (b *Binding) IsBack(was *Binding) bool {
	return was.Device != b.Device || was.Settings.AnswerMode == AnswerUnset && b.Settings.AnswerMode != AnswerUnset
}
