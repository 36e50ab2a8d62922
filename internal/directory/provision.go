package directory

import (
	"context"
	"fmt"
	"reflect"
	"slices"
)

// Account is a user to be stored, with the password in the clear.
type Account struct {
	User     *User
	Password string
}

// Apply makes the directory agree with a configuration file. The users, groups
// and aliases given replace any of the same ID, those of an earlier Apply that are
// not given now are removed, and all others stay. An account without a password
// cannot sign in. What has not changed is neither hashed nor written again.
func (d *Directory) Apply(ctx context.Context, accounts []Account, groups []*Group, aliases ...*Alias) error {
	users, err := d.withCredentials(ctx, accounts)
	if err != nil {
		return err
	}
	listed := make(map[string]bool, len(users))
	for _, u := range users {
		u.FromFile, listed[u.ID] = true, true
	}
	listedGroups := make(map[string]bool, len(groups))
	for _, g := range groups {
		listedGroups[g.ID] = true
	}
	return d.Update(ctx, func(tx *Tx) error {
		for _, g := range d.Groups() {
			if g.FromFile && !listedGroups[g.ID] {
				tx.removeGroup(g)
			}
		}
		for _, old := range d.Aliases() {
			if old.FromFile && !slices.ContainsFunc(aliases, func(a *Alias) bool { return a.ID == old.ID }) {
				tx.removeAlias(old)
			}
		}
		tx.removeUsers(slices.DeleteFunc(d.Users(), func(u *User) bool { return !u.FromFile || listed[u.ID] }))
		if err := tx.putUsers(users); err != nil {
			return err
		}
		for _, g := range groups {
			g = g.Clone()
			g.FromFile, g.Members = true, append(g.Members, d.addedMembers(g)...)
			if err := tx.putGroup(g); err != nil {
				return err
			}
		}
		for _, a := range aliases {
			fromFile := *a
			fromFile.FromFile = true
			if err := tx.putAlias(fromFile); err != nil {
				return err
			}
		}
		return nil
	})
}

// addedMembers returns those that the directory's group has been given beside the
// members of g, which is from the file.
func (d *Directory) addedMembers(g *Group) (added []Member) {
	old := d.Group(g.ID)
	if old == nil {
		return nil
	}
	listed := g.WithMembers(g.Members)
	for _, m := range old.Members {
		if m.Added && listed.Member(m.ID) == nil {
			added = append(added, m)
		}
	}
	return added
}

// PutUser adds or replaces a user. An empty password keeps the present one. It
// fails with ErrConflict or ErrPasswordNeeded.
func (d *Directory) PutUser(ctx context.Context, u *User, password string) error {
	return d.Amend(ctx, Amendment{Accounts: []Account{{u, password}}})
}

// RemoveUser removes a user with all memberships, bindings and affiliations. It
// fails with ErrNotFound.
func (d *Directory) RemoveUser(ctx context.Context, id string) error {
	return d.Update(ctx, func(tx *Tx) error {
		u := d.User(id)
		if u == nil {
			return fmt.Errorf("user %s is %w", id, ErrNotFound)
		}
		tx.removeUsers([]*User{u})
		return nil
	})
}

// PutGroup adds or replaces a group, and ends the affiliations of those who are
// no longer members. It fails with ErrConflict, or ErrNotFound for a member.
func (d *Directory) PutGroup(ctx context.Context, g *Group) error {
	return d.Update(ctx, func(tx *Tx) error { return tx.putGroup(g.Clone()) })
}

// RemoveGroup removes a group and its affiliations. It fails with ErrNotFound.
func (d *Directory) RemoveGroup(ctx context.Context, id string) error {
	return d.Update(ctx, func(tx *Tx) error {
		g := d.Group(id)
		if g == nil {
			return fmt.Errorf("group %s is %w", id, ErrNotFound)
		}
		tx.removeGroup(g)
		return nil
	})
}

// putUsers takes users together, so that two of them can exchange their names.
func (tx *Tx) putUsers(users []*User) error {
	d := tx.d
	if err := tx.checkNames(users); err != nil {
		return err
	}
	for _, u := range users {
		old := d.User(u.ID)
		if reflect.DeepEqual(old, u) {
			continue
		}
		replace(tx, old, u)
		if u.Disabled {
			tx.signOff(u.ID)
		}
		if old != nil && (u.Disabled || u.Identity != old.Identity) {
			tx.revokeContacts(old)
		}
	}
	return nil
}

// checkNames makes sure that each name will still lead to one user.
func (tx *Tx) checkNames(users []*User) error {
	d := tx.d
	replaced := make(map[string]bool, len(users))
	for _, u := range users {
		if replaced[u.ID] || d.Group(u.ID) != nil || d.Alias(u.ID) != nil {
			return fmt.Errorf("the ID %s is %w", u.ID, ErrConflict)
		}
		replaced[u.ID] = true
	}
	for _, kind := range []struct {
		what   string
		name   func(*User) string
		holder func(string) *User
	}{
		{"login name", func(u *User) string { return u.Login }, d.UserByLogin},
		{"SIP user name", (*User).DigestName, d.UserByDigestName},
	} {
		taken := make(map[string]bool, len(users))
		for _, u := range users {
			name := kind.name(u)
			if holder := kind.holder(name); taken[name] || holder != nil && !replaced[holder.ID] {
				return fmt.Errorf("the %s %q of %s is %w", kind.what, name, u.ID, ErrConflict)
			}
			taken[name] = true
		}
	}
	return nil
}

// removeUsers rewrites each of their groups once, however many leave it.
func (tx *Tx) removeUsers(users []*User) {
	d := tx.d
	left := map[*Group]bool{}
	for _, u := range users {
		tx.signOff(u.ID)
		tx.revokeContacts(u)
		replace(tx, u, nil)
		for _, g := range d.GroupsOf(u.ID) {
			left[g] = true
		}
		for _, old := range d.AliasesOf(u.ID) {
			a := *old
			a.Users = without(a.Users, u.ID)
			replace(tx, old, &a)
		}
	}
	for old := range left {
		g := old.Clone()
		g.Members = slices.DeleteFunc(g.Members, func(m Member) bool { return d.Profile(m.ID) == nil })
		g.indexMembers()
		replace(tx, old, g)
	}
}

// putGroup takes g for its own.
func (tx *Tx) putGroup(g *Group) error {
	d := tx.d
	if d.User(g.ID) != nil || d.Alias(g.ID) != nil {
		return fmt.Errorf("the ID %s is %w", g.ID, ErrConflict)
	}
	g.indexMembers()
	for i, m := range g.Members {
		switch {
		case d.Profile(m.ID) == nil:
			return fmt.Errorf("member %s of %s is %w", m.ID, g.ID, ErrNotFound)
		case g.position[m.ID] != i:
			return fmt.Errorf("the entry for %s in %s is %w", m.ID, g.ID, ErrConflict)
		}
	}
	old := d.Group(g.ID)
	if reflect.DeepEqual(old, g) {
		return nil
	}
	replace(tx, old, g)
	tx.unbindLeavers(old, g)
	for _, a := range d.Affiliates(g.ID) {
		if g.Member(a.User) == nil {
			replace(tx, a, nil)
		}
	}
	return nil
}

func (tx *Tx) removeGroup(g *Group) {
	for _, a := range tx.d.Affiliates(g.ID) {
		replace(tx, a, nil)
	}
	tx.unbindLeavers(g, nil)
	replace(tx, g, nil)
}
