package directory

import (
	"slices"

	"github.com/wilco-mcptt/wilco/internal/store"
)

// Regroup is a temporary group that takes its settings and its key from a
// preconfigured group (TS 24.379 §16.1), as far as this server has a part in it.
type Regroup struct {
	// ID is the temporary group identity.
	ID            string `json:"id"`
	Preconfigured string `json:"preconfigured"`
	// By is the user who has asked for it.
	By string `json:"by,omitzero"`
	// It has either Groups or Users.
	Groups []string `json:"groups,omitempty"`
	Users  []string `json:"users,omitempty"`
	// Hosted is set if its calls are controlled here, and Joined holds those of its
	// groups that are this server's.
	Hosted bool     `json:"hosted,omitzero"`
	Joined []string `json:"joined,omitempty"`
}

// Regroup returns the regroup with a temporary group identity.
func (d *Directory) Regroup(id string) *Regroup { return get(d, d.regroups, id) }

// Regroups returns every regroup, by ID.
func (d *Directory) Regroups() []*Regroup { return sorted(values(d, d.regroups)) }

// RegroupOf returns the regroup that one of this server's groups is part of.
func (d *Directory) RegroupOf(group string) *Regroup { return get(d, d.regroupOf, group) }

// Callable returns a group, or for a regroup that is hosted here, the group that
// it amounts to: the preconfigured one under its name and with its users.
func (d *Directory) Callable(id string) *Group {
	r := d.Regroup(id)
	if r == nil || !r.Hosted {
		return d.Group(id)
	}
	settings := d.Group(r.Preconfigured)
	if settings == nil {
		return nil
	}
	g := *settings
	g.ID, g.PreconfiguredOnly, g.MinAffiliated, g.Members = id, false, 0, make([]Member, 0, len(r.Users))
	for _, user := range r.Users {
		if m := settings.Member(user); m != nil {
			g.Members = append(g.Members, *m)
		}
	}
	g.indexMembers()
	return &g
}

// PutRegroup adds or replaces a regroup, or removes one in which this server no
// longer has a part.
func (tx *Tx) PutRegroup(r Regroup) {
	switch old := tx.d.Regroup(r.ID); {
	case r.Hosted || len(r.Joined) > 0:
		r.Joined = slices.Clone(r.Joined)
		replace(tx, old, &r)
	case old != nil:
		replace(tx, old, nil)
	}
}

func (*Regroup) table() store.Table { return store.Regroups }
func (r *Regroup) key() string      { return r.ID }

func (r *Regroup) link(x *index) {
	x.regroups[r.ID] = r
	for _, group := range r.Joined {
		x.regroupOf[group] = r
	}
}

func (r *Regroup) unlink(x *index) {
	delete(x.regroups, r.ID)
	for _, group := range r.Joined {
		delete(x.regroupOf, group)
	}
}
