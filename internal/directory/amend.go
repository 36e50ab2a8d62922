package directory

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"maps"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/store"
)

// hashedAtOnce is how many accounts are hashed between two reports of progress.
const hashedAtOnce = 128

// Roster holds users, groups and aliases by ID.
type Roster struct {
	Users   map[string]*User
	Groups  map[string]*Group
	Aliases map[string]*Alias
}

// Roster returns the directory's entries in maps that the caller may change, to
// work out an Amendment on.
func (d *Directory) Roster() Roster {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return Roster{maps.Clone(d.users), maps.Clone(d.groups), maps.Clone(d.aliases)}
}

// Amendment is an administrator's change, of any size.
type Amendment struct {
	// Accounts, Groups and Aliases add or replace. An empty password keeps the
	// present one.
	Accounts []Account
	Groups   []*Group
	Aliases  []*Alias
	// Remove holds IDs of any kind.
	Remove []string
	// Audit holds documents for the audit log. They are committed with the change,
	// so that neither is ever found without the other.
	Audit [][]byte
	// Hashed, if set, is told how many of Accounts have had their passwords hashed.
	Hashed func(done int)
}

// Amend makes all of a change or none of it. It fails as PutUser, PutGroup and
// PutAlias do.
func (d *Directory) Amend(ctx context.Context, a Amendment) error {
	users := make([]*User, 0, len(a.Accounts))
	for accounts := range slices.Chunk(a.Accounts, hashedAtOnce) {
		hashed, err := d.withCredentials(ctx, accounts)
		if err != nil {
			return err
		}
		if users = append(users, hashed...); a.Hashed != nil {
			a.Hashed(len(users))
		}
	}
	return d.Update(ctx, func(tx *Tx) error {
		for _, u := range users {
			if err := d.keepPassword(u); err != nil {
				return err
			}
		}
		if err := tx.putUsers(users); err != nil {
			return err
		}
		for _, g := range a.Groups {
			old := d.Group(g.ID)
			if err := tx.putGroup(g.Clone()); err != nil {
				return err
			}
			tx.forgetGroup(old)
		}
		for _, alias := range a.Aliases {
			if err := tx.putAlias(*alias); err != nil {
				return err
			}
		}
		tx.remove(a.Remove)
		for _, document := range a.Audit {
			replace(tx, nil, &auditRecord{document})
		}
		return nil
	})
}

// keepPassword gives a user without credentials those that the directory has.
func (d *Directory) keepPassword(u *User) error {
	old := d.User(u.ID)
	if u.credentials != nil || !old.HasPassword() {
		return nil
	}
	if old.DigestName() != u.DigestName() {
		return ErrPasswordNeeded
	}
	u.credentials = old.credentials
	return nil
}

func (tx *Tx) remove(ids []string) {
	var users []*User
	for _, id := range ids {
		switch u, g, a := tx.d.User(id), tx.d.Group(id), tx.d.Alias(id); {
		case u != nil:
			users = append(users, u)
		case g != nil:
			tx.removeGroup(g)
			tx.forgetGroup(g)
		case a != nil:
			tx.removeAlias(a)
		}
	}
	tx.removeUsers(users)
}

// forgetGroup takes a group out of the profiles of those who have left it, whose
// emergency calls could otherwise go nowhere. old may be nil.
func (tx *Tx) forgetGroup(old *Group) {
	if old == nil {
		return
	}
	now := tx.d.Group(old.ID)
	for _, m := range old.Members {
		u := tx.d.User(m.ID)
		if u == nil || now.Member(m.ID) != nil || u.EmergencyGroup != old.ID && !slices.Contains(u.ImplicitAffiliations, old.ID) {
			continue
		}
		changed := *u
		changed.ImplicitAffiliations = without(u.ImplicitAffiliations, old.ID)
		if u.EmergencyGroup == old.ID {
			changed.EmergencyGroup = ""
		}
		replace(tx, u, &changed)
	}
}

// auditRecord is an entry that goes to the store alone.
type auditRecord struct{ json.RawMessage }

func (*auditRecord) table() store.Table { return store.Audit }
func (*auditRecord) key() string        { return "" }
func (*auditRecord) link(*index)        {}
func (*auditRecord) unlink(*index)      {}

// HasPassword reports whether the user can sign in. A nil user cannot.
func (u *User) HasPassword() bool { return u != nil && u.credentials != nil }

// PasswordIs reports whether giving a user this password would change nothing.
// It is not for signing in: see CheckPassword.
func (d *Directory) PasswordIs(u *User, password string) bool {
	if !u.HasPassword() {
		return false
	}
	sum := sha256.Sum256([]byte(u.DigestName() + ":" + d.domain + ":" + password))
	return u.credentials.SHA256 == hex.EncodeToString(sum[:])
}

// WithMembers returns a copy of the group that has other members.
func (g *Group) WithMembers(members []Member) *Group {
	c := *g
	c.Members = members
	c.indexMembers()
	return &c
}

// AllBindings returns the binding of every client, in no particular order.
func (d *Directory) AllBindings() (all []*Binding) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	for _, bindings := range d.bindingsOf {
		all = append(all, bindings...)
	}
	return all
}
