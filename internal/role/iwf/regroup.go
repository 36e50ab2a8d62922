package iwf

import (
	"slices"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// patch is the regroup that a link's group is part of. The zero value is none.
type patch struct{ id, preconfigured string }

// regrouped takes the notification of a regroup for the links that it lists, as their
// participating function (TS 24.379 §16.2.2.4, §16.2.2.5). One of users needs nothing:
// its invitations name the key.
func (f *Function) regrouped(g *xmldoc.Regroup) {
	next := patch{f.canonical(g.ID), f.canonical(g.Preconfigured)}
	for _, user := range g.Users {
		l := f.links[f.canonical(user)]
		switch {
		case l == nil:
		case g.Action == xmldoc.RemoveRegroup:
			l.loop.Post(func() {
				if l.patch.id == next.id {
					l.setPatch(patch{})
				}
			})
		case slices.ContainsFunc(g.Groups, func(group string) bool { return f.canonical(group) == l.Group }):
			l.loop.Post(func() { l.setPatch(next) })
		}
	}
}

// setPatch moves the group's call in progress to the key that all now talk under.
func (l *link) setPatch(next patch) {
	if l.patch == next {
		return
	}
	l.patch = next
	for _, c := range l.calls {
		if c.group == l.Group {
			c.keys.close()
			c.followGroupKeys(l.settingsGroup())
		}
	}
	l.tend()
}

// settingsGroup returns the group whose kind and key the calls in the link's group have.
func (l *link) settingsGroup() string {
	if l.patch.id != "" {
		return l.patch.preconfigured
	}
	return l.Group
}

// address makes a call in the link's group one on its regroup, if it has one.
func (l *link) address(m *leg.Message) {
	if m.Info.RequestURI = l.Group; l.patch.id != "" {
		m.Info.RequestURI, m.Info.AssociatedGroupID = l.patch.id, l.Group
	}
}
