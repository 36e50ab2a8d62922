package directory

import (
	"cmp"
	"maps"
	"slices"
)

// User returns the user with an MCPTT ID, even a disabled one.
func (d *Directory) User(id string) *User { return get(d, d.users, id) }

// UserByLogin returns the user with a login name.
func (d *Directory) UserByLogin(login string) *User { return get(d, d.byLogin, login) }

// UserByDigestName returns the user whose password goes with a digest user name.
func (d *Directory) UserByDigestName(name string) *User { return get(d, d.byDigestName, name) }

// Users returns every user, by MCPTT ID.
func (d *Directory) Users() []*User { return sorted(values(d, d.users)) }

// Group returns the group with an MCPTT group ID, even a disabled one.
func (d *Directory) Group(id string) *Group { return get(d, d.groups, id) }

// Groups returns every group, by ID.
func (d *Directory) Groups() []*Group { return sorted(values(d, d.groups)) }

// GroupsOf returns the groups that a user is a member of, by ID.
func (d *Directory) GroupsOf(user string) []*Group { return sorted(list(d, d.groupsOf, user)) }

// Registrations returns the contacts of a public user identity, latest first.
func (d *Directory) Registrations(identity string) []*Registration {
	found := list(d, d.registrations, identity)
	slices.SortStableFunc(found, func(a, b *Registration) int { return b.Updated.Compare(a.Updated) })
	return found
}

// Registration returns the contact of one device, such as a Binding names.
func (d *Directory) Registration(identity, device string) *Registration {
	return first(d, d.registrations, identity, func(r *Registration) bool { return r.Device == device })
}

// Binding returns the binding of a user's client.
func (d *Directory) Binding(user, clientID string) *Binding {
	return first(d, d.bindingsOf, user, func(b *Binding) bool { return b.ClientID == clientID })
}

// Bindings returns the bindings of an MCPTT ID, the latest authorised first.
func (d *Directory) Bindings(user string) []*Binding {
	return latestFirst(list(d, d.bindingsOf, user))
}

// BindingsAt returns the bindings of a public user identity, which may be those
// of several users, the latest authorised first.
func (d *Directory) BindingsAt(identity string) []*Binding {
	return latestFirst(list(d, d.bindingsAt, identity))
}

// Origin is what a request shows of the client that sent it. Only Identity,
// the authenticated public user identity, is required.
type Origin struct {
	Identity string
	User     string // MCPTT ID; rules out the bindings of others
	ClientID string
	Contact  string // URI
	Flow     Flow
}

// BindingFor returns the binding that a request belongs to, or nil if its
// identity has none. Among several, the client ID decides, then the contact,
// then the flow, then the host; failing all, the latest authorised.
func (d *Directory) BindingFor(o Origin) *Binding {
	var best *Binding
	bestScore := -1
	for _, b := range d.BindingsAt(o.Identity) {
		if o.User != "" && o.User != b.User {
			continue
		}
		score := o.likeness("", b.Flow)
		if r := d.Registration(b.Identity, b.Device); r != nil {
			score = max(score, o.likeness(r.Contact, r.Flow))
		}
		if b.ClientID == o.ClientID {
			score += sameClient
		}
		if score > bestScore {
			best, bestScore = b, score
		}
	}
	return best
}

// RegistrationFor is BindingFor for the contacts of an identity.
func (d *Directory) RegistrationFor(o Origin) *Registration {
	var best *Registration
	bestScore := -1
	for _, r := range d.Registrations(o.Identity) {
		score := o.likeness(r.Contact, r.Flow)
		if r.Device == o.ClientID { // both are commonly the device's one UUID
			score += sameClient
		}
		if score > bestScore {
			best, bestScore = r, score
		}
	}
	return best
}

// Signs that a request is from a known device. Each outweighs all before it.
const (
	sameHost = 1 << iota
	sameFlow
	sameContact
	sameClient
)

func (o Origin) likeness(contact string, flow Flow) int {
	score := 0
	if contact != "" && contact == o.Contact {
		score += sameContact
	}
	if flow.Remote == o.Flow.Remote {
		score += sameFlow
	}
	if flow.Remote.Addr() == o.Flow.Remote.Addr() {
		score += sameHost
	}
	return score
}

// Affiliations returns a user's affiliations, by group and client.
func (d *Directory) Affiliations(user string) []*Affiliation {
	return sorted(list(d, d.affiliationsOf, user))
}

// Affiliates returns the affiliations to a group, by user and client.
func (d *Directory) Affiliates(group string) []*Affiliation {
	d.mu.RLock()
	found := slices.Collect(maps.Keys(d.affiliates[group]))
	d.mu.RUnlock()
	slices.SortFunc(found, func(a, b *Affiliation) int {
		return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.ClientID, b.ClientID))
	})
	return found
}

// Affiliated reports whether a user is affiliated to a group on the given
// client, or on any if clientID is empty.
func (d *Directory) Affiliated(user, clientID, group string) bool {
	return first(d, d.affiliationsOf, user, func(a *Affiliation) bool {
		return a.Group == group && (clientID == "" || a.ClientID == clientID)
	}) != nil
}

func get[T any](d *Directory, m map[string]*T, key string) *T {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return m[key]
}

func values[T any](d *Directory, m map[string]*T) []*T {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return slices.Collect(maps.Values(m))
}

// list returns a copy of a list, the entry added last first.
func list[T any](d *Directory, m lists[T], key string) []*T {
	d.mu.RLock()
	found := slices.Clone(m[key])
	d.mu.RUnlock()
	slices.Reverse(found)
	return found
}

func first[T any](d *Directory, m lists[T], key string, match func(*T) bool) *T {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if i := slices.IndexFunc(m[key], match); i >= 0 {
		return m[key][i]
	}
	return nil
}

func sorted[E entry](entries []E) []E {
	slices.SortFunc(entries, func(a, b E) int { return cmp.Compare(a.key(), b.key()) })
	return entries
}

func latestFirst(bindings []*Binding) []*Binding {
	slices.SortStableFunc(bindings, func(a, b *Binding) int { return b.Authorised.Compare(a.Authorised) })
	return bindings
}
