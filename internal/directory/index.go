package directory

import (
	"slices"

	"github.com/wilco-mcptt/wilco/internal/store"
)

// index is the directory's memory. The maps themselves are never replaced.
type index struct {
	users, byLogin, byDigestName map[string]*User

	groups   map[string]*Group
	groupsOf lists[Group] // by member

	regroups, regroupOf map[string]*Regroup // by ID, and by constituent

	registrations lists[Registration] // by identity
	bindingsOf    lists[Binding]      // by user
	bindingsAt    lists[Binding]      // by identity

	affiliationsOf lists[Affiliation]                   // by user
	affiliates     map[string]map[*Affiliation]struct{} // by group, which may be large

	aliases       map[string]*Alias
	aliasesOf     lists[Alias]      // by user
	activationsOf lists[Activation] // by user
	holders       lists[Activation] // by alias
}

func newIndex() index {
	return index{
		users: map[string]*User{}, byLogin: map[string]*User{}, byDigestName: map[string]*User{},
		groups: map[string]*Group{}, groupsOf: lists[Group]{}, regroups: map[string]*Regroup{}, regroupOf: map[string]*Regroup{},
		registrations: lists[Registration]{}, bindingsOf: lists[Binding]{}, bindingsAt: lists[Binding]{},
		affiliationsOf: lists[Affiliation]{}, affiliates: map[string]map[*Affiliation]struct{}{},
		aliases: map[string]*Alias{}, aliasesOf: lists[Alias]{}, activationsOf: lists[Activation]{}, holders: lists[Activation]{},
	}
}

// lists holds a short list of entries under each key.
type lists[T any] map[string][]*T

func (m lists[T]) add(key string, v *T) { m[key] = append(m[key], v) }

func (m lists[T]) remove(key string, v *T) {
	if m[key] = slices.DeleteFunc(m[key], func(other *T) bool { return other == v }); len(m[key]) == 0 {
		delete(m, key)
	}
}

// entry is what the directory holds: each kind knows its row and its indexes.
type entry interface {
	table() store.Table
	// key joins its parts by a space, which no canonical URI contains.
	key() string
	link(*index)
	unlink(*index)
}

func (*User) table() store.Table { return store.Users }
func (u *User) key() string      { return u.ID }

func (u *User) link(x *index) {
	x.users[u.ID], x.byLogin[u.Login], x.byDigestName[u.DigestName()] = u, u, u
}

// unlink spares a name that another user has taken over in the same change.
func (u *User) unlink(x *index) {
	delete(x.users, u.ID)
	if x.byLogin[u.Login] == u {
		delete(x.byLogin, u.Login)
	}
	if name := u.DigestName(); x.byDigestName[name] == u {
		delete(x.byDigestName, name)
	}
}

func (*Group) table() store.Table { return store.Groups }
func (g *Group) key() string      { return g.ID }

func (g *Group) link(x *index) {
	x.groups[g.ID] = g
	for _, m := range g.Members {
		x.groupsOf.add(m.ID, g)
	}
}

func (g *Group) unlink(x *index) {
	delete(x.groups, g.ID)
	for _, m := range g.Members {
		x.groupsOf.remove(m.ID, g)
	}
}

func (*Registration) table() store.Table { return store.Registrations }
func (r *Registration) key() string      { return r.Identity + " " + r.Device }
func (r *Registration) link(x *index)    { x.registrations.add(r.Identity, r) }
func (r *Registration) unlink(x *index)  { x.registrations.remove(r.Identity, r) }

func (*Binding) table() store.Table { return store.Bindings }
func (b *Binding) key() string      { return b.User + " " + b.ClientID }

func (b *Binding) link(x *index) {
	x.bindingsOf.add(b.User, b)
	x.bindingsAt.add(b.Identity, b)
}

func (b *Binding) unlink(x *index) {
	x.bindingsOf.remove(b.User, b)
	x.bindingsAt.remove(b.Identity, b)
}

func (*Affiliation) table() store.Table { return store.Affiliations }
func (a *Affiliation) key() string      { return a.User + " " + a.Group + " " + a.ClientID }

func (a *Affiliation) link(x *index) {
	x.affiliationsOf.add(a.User, a)
	if x.affiliates[a.Group] == nil {
		x.affiliates[a.Group] = map[*Affiliation]struct{}{}
	}
	x.affiliates[a.Group][a] = struct{}{}
}

func (a *Affiliation) unlink(x *index) {
	x.affiliationsOf.remove(a.User, a)
	if delete(x.affiliates[a.Group], a); len(x.affiliates[a.Group]) == 0 {
		delete(x.affiliates, a.Group)
	}
}

func (*Alias) table() store.Table { return store.Aliases }
func (a *Alias) key() string      { return a.ID }

func (a *Alias) link(x *index) {
	x.aliases[a.ID] = a
	for _, user := range a.Users {
		x.aliasesOf.add(user, a)
	}
}

func (a *Alias) unlink(x *index) {
	delete(x.aliases, a.ID)
	for _, user := range a.Users {
		x.aliasesOf.remove(user, a)
	}
}

func (*Activation) table() store.Table { return store.Activations }
func (a *Activation) key() string      { return a.User + " " + a.Alias }

func (a *Activation) link(x *index) {
	x.activationsOf.add(a.User, a)
	x.holders.add(a.Alias, a)
}

func (a *Activation) unlink(x *index) {
	x.activationsOf.remove(a.User, a)
	x.holders.remove(a.Alias, a)
}
