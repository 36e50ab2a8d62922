package directory

import (
	"fmt"
	"slices"
)

// MaxContacts bounds the registrations of one identity. One more displaces the
// stalest, so that a radio that keeps crashing cannot lock itself out.
const MaxContacts = 32

// Register adds or replaces a contact. Bindings that were made while the
// identity had none become this device's.
func (tx *Tx) Register(r Registration) {
	d := tx.d
	replace(tx, d.Registration(r.Identity, r.Device), &r)
	for _, b := range d.BindingsAt(r.Identity) {
		if b.Device == "" {
			attached := *b
			attached.Device = r.Device
			replace(tx, b, &attached)
		}
	}
	if all := d.Registrations(r.Identity); len(all) > MaxContacts {
		tx.Deregister(r.Identity, all[MaxContacts].Device)
	}
}

// Deregister removes a contact, if it exists, and the bindings of its device.
func (tx *Tx) Deregister(identity, device string) {
	r := tx.d.Registration(identity, device)
	if r == nil {
		return
	}
	for _, b := range tx.d.BindingsAt(identity) {
		if b.Device == device {
			tx.Unbind(b.User, b.ClientID)
		}
	}
	replace(tx, r, nil)
}

// Bind adds or replaces the binding of a user's client, which keeps its
// affiliations. It fails with ErrNotAuthorisable or ErrTooManyClients.
func (tx *Tx) Bind(b Binding) error {
	user, old := tx.d.User(b.User), tx.d.Binding(b.User, b.ClientID)
	switch {
	case user == nil || user.Disabled:
		return ErrNotAuthorisable
	case old == nil && len(tx.d.Bindings(b.User)) >= user.MaxAuthorisations:
		return ErrTooManyClients
	}
	replace(tx, old, &b)
	return nil
}

// Unbind removes a client's binding, if it exists, and its affiliations
// (TS 24.379 §7.3.5). The user's functional aliases go with the last one
// (§9A.2.2.3.6).
func (tx *Tx) Unbind(user, clientID string) {
	for _, a := range tx.d.Affiliations(user) {
		if a.ClientID == clientID {
			replace(tx, a, nil)
		}
	}
	if b := tx.d.Binding(user, clientID); b != nil {
		replace(tx, b, nil)
	}
	if len(tx.d.Bindings(user)) == 0 {
		tx.deactivateAll(user)
	}
}

// Affiliate adds or replaces an affiliation. It fails with ErrNotMember, also if
// there is no such group. The limit N2 is the caller's to apply.
func (tx *Tx) Affiliate(a Affiliation) error {
	if tx.d.Group(a.Group).Member(a.User) == nil {
		return fmt.Errorf("%s is %w %s", a.User, ErrNotMember, a.Group)
	}
	if old := tx.affiliation(a.User, a.ClientID, a.Group); old == nil || *old != a {
		replace(tx, old, &a)
	}
	return nil
}

// Deaffiliate removes an affiliation, if it exists.
func (tx *Tx) Deaffiliate(user, clientID, group string) {
	if a := tx.affiliation(user, clientID, group); a != nil {
		replace(tx, a, nil)
	}
}

func (tx *Tx) affiliation(user, clientID, group string) *Affiliation {
	return first(tx.d, tx.d.affiliationsOf, user, func(a *Affiliation) bool {
		return a.Group == group && a.ClientID == clientID
	})
}

// signOff ends a user's service on every client.
func (tx *Tx) signOff(user string) {
	tx.deactivateAll(user)
	for _, a := range tx.d.Affiliations(user) {
		replace(tx, a, nil)
	}
	for _, b := range tx.d.Bindings(user) {
		replace(tx, b, nil)
	}
}

// revokeContacts removes the contacts that a user's password registered. Those
// that a SIP core vouches for are the core's to remove.
func (tx *Tx) revokeContacts(u *User) {
	own := slices.DeleteFunc(tx.d.Registrations(u.Identity), func(r *Registration) bool { return r.Trusted })
	for _, r := range own {
		tx.Deregister(r.Identity, r.Device)
	}
}
