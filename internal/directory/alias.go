package directory

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"slices"
	"time"
)

// Alias is a functional alias: a name that stands for whoever has activated it
// (TS 24.484 §8.3.2.7, §8.4.2.7).
type Alias struct {
	// ID is the functional alias ID.
	ID          string `json:"id"`
	DisplayName string `json:"display_name,omitzero"`
	// Users holds the MCPTT IDs of those who may activate it.
	Users []string `json:"users,omitempty"`
	// MaxHolders limits the users who have it active at once; 0 is no limit.
	MaxHolders int `json:"max_holders,omitzero"`
	// TakeOver lets a user with the right displace a holder at that limit.
	TakeOver bool `json:"take_over,omitzero"`
	// CallList and IncomingCallList hold the aliases that it may call, and be
	// called from. An empty list admits all.
	CallList         []string `json:"call_list,omitempty"`
	IncomingCallList []string `json:"incoming_call_list,omitempty"`
	// MaxEmergencyCalls limits the emergency group calls made under it at once;
	// 0 is no limit.
	MaxEmergencyCalls int `json:"max_emergency_calls,omitzero"`
	// Area, if set, is where its users' radios activate it, until they leave
	// (TS 24.379 §9A.2.1.4). If it is Locked, they cannot give it up there.
	Area   *Area `json:"area,omitzero"`
	Locked bool  `json:"locked,omitzero"`

	// FromFile marks an alias that Apply made, and will remove.
	FromFile bool `json:"from_file,omitzero"`
}

// Area is a polygon or, without corners, a sector of a circle.
type Area struct {
	Corners []Point `json:"corners,omitempty"`
	Centre  Point   `json:"centre,omitzero"`
	Radius  float64 `json:"radius,omitzero"` // metres
	// The sector starts Offset degrees clockwise from north, and takes in Included degrees.
	Offset   float64 `json:"offset,omitzero"`
	Included float64 `json:"included,omitzero"`
}

// Point is in degrees, north and east being positive.
type Point struct {
	Latitude  float64 `json:"latitude"`
	Longitude float64 `json:"longitude"`
}

// Admits reports whether a user may activate the alias. A nil alias admits nobody.
func (a *Alias) Admits(user string) bool { return a != nil && slices.Contains(a.Users, user) }

// MayCall reports whether a call made under the alias may go to another; if not,
// the warning is 171 (TS 24.379 §11.1.1.3.1.1). A nil alias is not confined.
func (a *Alias) MayCall(called string) bool {
	return a == nil || len(a.CallList) == 0 || slices.Contains(a.CallList, called)
}

// MayBeCalledFrom is MayCall for calls to the alias, and warning 172
// (TS 24.379 §11.1.1.3.2). It does not confine a call made under no alias.
func (a *Alias) MayBeCalledFrom(calling string) bool {
	return a == nil || calling == "" || len(a.IncomingCallList) == 0 || slices.Contains(a.IncomingCallList, calling)
}

// Activation says that a user holds a functional alias, until the user's last
// client logs off (TS 24.379 §9A.2.2.3.2). User and Alias are its key.
type Activation struct {
	User  string    `json:"user"` // MCPTT ID
	Alias string    `json:"alias"`
	Since time.Time `json:"since"`
	// Groups are those that the user has bound the alias to (TS 24.379 §9A.4).
	Groups []string `json:"groups,omitempty"`
}

// Alias returns the functional alias with an ID.
func (d *Directory) Alias(id string) *Alias { return get(d, d.aliases, id) }

// Aliases returns every functional alias, by ID.
func (d *Directory) Aliases() []*Alias { return sorted(values(d, d.aliases)) }

// AliasesOf returns the functional aliases that a user may activate, by ID.
func (d *Directory) AliasesOf(user string) []*Alias { return sorted(list(d, d.aliasesOf, user)) }

// Activation returns a user's hold on an alias.
func (d *Directory) Activation(user, alias string) *Activation {
	return first(d, d.activationsOf, user, func(a *Activation) bool { return a.Alias == alias })
}

// Activations returns a user's active aliases, by ID.
func (d *Directory) Activations(user string) []*Activation {
	return sorted(list(d, d.activationsOf, user))
}

// Holders returns the activations of an alias, the longest-standing first.
func (d *Directory) Holders(alias string) []*Activation {
	found := list(d, d.holders, alias)
	slices.SortFunc(found, func(a, b *Activation) int { return cmp.Or(a.Since.Compare(b.Since), cmp.Compare(a.User, b.User)) })
	return found
}

// BoundTo returns the activation that a user has bound to a group.
func (d *Directory) BoundTo(user, group string) *Activation {
	return first(d, d.activationsOf, user, func(a *Activation) bool { return slices.Contains(a.Groups, group) })
}

// PutAlias adds or replaces a functional alias, and ends the activations that it
// no longer allows: past its limit, the latest. It fails with ErrConflict, or
// ErrNotFound for a user.
func (d *Directory) PutAlias(ctx context.Context, a *Alias) error {
	return d.Update(ctx, func(tx *Tx) error { return tx.putAlias(*a) })
}

// RemoveAlias removes a functional alias and its activations. It fails with ErrNotFound.
func (d *Directory) RemoveAlias(ctx context.Context, id string) error {
	return d.Update(ctx, func(tx *Tx) error {
		a := d.Alias(id)
		if a == nil {
			return fmt.Errorf("alias %s is %w", id, ErrNotFound)
		}
		tx.removeAlias(a)
		return nil
	})
}

func (tx *Tx) putAlias(a Alias) error {
	d := tx.d
	if d.User(a.ID) != nil || d.Group(a.ID) != nil {
		return fmt.Errorf("the ID %s is %w", a.ID, ErrConflict)
	}
	a.Users = slices.Compact(slices.Sorted(slices.Values(a.Users)))
	for _, user := range a.Users {
		if d.User(user) == nil {
			return fmt.Errorf("user %s of %s is %w", user, a.ID, ErrNotFound)
		}
	}
	old := d.Alias(a.ID)
	if reflect.DeepEqual(old, &a) {
		return nil
	}
	replace(tx, old, &a)
	kept := 0
	for _, held := range d.Holders(a.ID) {
		if a.Admits(held.User) && (a.MaxHolders == 0 || kept < a.MaxHolders) {
			kept++
		} else {
			replace(tx, held, nil)
		}
	}
	return nil
}

func (tx *Tx) removeAlias(a *Alias) {
	for _, held := range tx.d.Holders(a.ID) {
		replace(tx, held, nil)
	}
	replace(tx, a, nil)
}

// Activate gives a user an alias, unless the user holds it. It fails with
// ErrNotMember if the alias does not admit the user, and ErrNotFound if the user
// is not logged on. The limit of holders is the caller's to apply.
func (tx *Tx) Activate(user, alias string) error {
	d := tx.d
	switch {
	case !d.Alias(alias).Admits(user):
		return fmt.Errorf("%s is %w %s", user, ErrNotMember, alias)
	case len(d.Bindings(user)) == 0:
		return fmt.Errorf("a client of %s is %w", user, ErrNotFound)
	case d.Activation(user, alias) != nil:
		return nil
	}
	// Holders keep their order, even if the clock stands or is set back.
	since := time.Now().UTC()
	if all := d.Holders(alias); len(all) > 0 && !since.After(all[len(all)-1].Since) {
		since = all[len(all)-1].Since.Add(1)
	}
	replace(tx, nil, &Activation{User: user, Alias: alias, Since: since})
	return nil
}

// Deactivate removes an activation, if it exists.
func (tx *Tx) Deactivate(user, alias string) {
	if a := tx.d.Activation(user, alias); a != nil {
		replace(tx, a, nil)
	}
}

// BindAlias binds a user's alias to a group. It fails with ErrNotFound if the
// alias is not active, ErrNotMember, or ErrConflict if the group has another.
func (tx *Tx) BindAlias(user, alias, group string) error {
	held, other := tx.d.Activation(user, alias), tx.d.BoundTo(user, group)
	switch {
	case held == nil:
		return fmt.Errorf("the activation of %s by %s is %w", alias, user, ErrNotFound)
	case tx.d.Group(group).Member(user) == nil:
		return fmt.Errorf("%s is %w %s", user, ErrNotMember, group)
	case other == nil:
		bound := *held
		bound.Groups = append(slices.Clip(held.Groups), group)
		replace(tx, held, &bound)
	case other != held:
		return fmt.Errorf("the group %s is %w for %s", group, ErrConflict, other.Alias)
	}
	return nil
}

// UnbindAlias undoes BindAlias, if it was done.
func (tx *Tx) UnbindAlias(user, alias, group string) {
	if held := tx.d.BoundTo(user, group); held != nil && held.Alias == alias {
		unbound := *held
		unbound.Groups = without(held.Groups, group)
		replace(tx, held, &unbound)
	}
}

// unbindLeavers follows the change of a group; either may be nil.
func (tx *Tx) unbindLeavers(before, after *Group) {
	if before == nil {
		return
	}
	for _, m := range before.Members {
		if held := tx.d.BoundTo(m.ID, before.ID); held != nil && after.Member(m.ID) == nil {
			tx.UnbindAlias(m.ID, held.Alias, before.ID)
		}
	}
}

func (tx *Tx) deactivateAll(user string) {
	for _, a := range tx.d.Activations(user) {
		replace(tx, a, nil)
	}
}

// without returns a copy of list without one element, and nil for an empty one.
func without(list []string, unwanted string) (kept []string) {
	for _, s := range list {
		if s != unwanted {
			kept = append(kept, s)
		}
	}
	return kept
}
