package controlling

import (
	"cmp"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// directoryChanged keeps calls in step with who belongs in them.
func (f *Function) directoryChanged(change directory.Change) {
	f.followRegroups(change)
	switch u, a, b := change.User, change.Affiliation, change.Binding; {
	case u != nil && u.Old != nil && (u.New == nil || u.New.Disabled):
		f.tellAll(func(r *room) { r.expel(u.Old.ID) })
	case change.Group != nil:
		f.tell(change.Group.Latest().ID, (*room).groupChanged)
	case a != nil && a.Old == nil:
		f.tell(a.New.Group, func(r *room) { r.lateEntry(a.New, false) })
	case a != nil && a.New != nil && a.New.Expires.After(a.Old.Expires): // another server says that its radio is back
		f.tell(a.New.Group, func(r *room) { r.lateEntry(a.New, true) })
	case a != nil && a.New == nil:
		f.tell(a.Old.Group, func(r *room) { r.deaffiliated(a.Old) })
	case b != nil && b.Old != nil && b.New != nil && b.New.IsBack(b.Old):
		restarted := b.Old.Device != "" && b.Old.Device != b.New.Device
		for _, a := range f.Directory.Affiliations(b.New.User) {
			if a.ClientID == b.New.ClientID {
				f.tell(a.Group, func(r *room) { r.lateEntry(a, restarted) })
			}
		}
	}
}

// lateEntry invites a radio that has become available to the call in progress
// (TS 24.379 §10.1.1.4.6). Into a chat call it does so only while that has
// priority. If the radio is back from a restart, the leg that it had is dead.
func (r *room) lateEntry(a *directory.Affiliation, restarted bool) {
	g, err := r.document()
	c := r.call
	if err != nil || c == nil || !r.f.Affiliations.Affiliated(a.User, a.ClientID, g.ID) {
		return
	}
	had := c.devices[device{a.User, a.ClientID}]
	switch {
	case c.setup != nil && c.setup.awaitsAbove != nil: // it is about to be invited with the rest
	case had != nil && (!restarted || had.state == calling):
	case had != nil && (c.chat() && c.level == emergency.Normal || c.broadcast() && had == c.originator):
		c.remove(had, warning.RequestTerminated)
	case !c.chat() || c.level != emergency.Normal:
		caller := xmldoc.Info{CallingUserID: cmp.Or(r.priority.RaisedBy(), c.originator.user.ID)}
		r.inviteMember(g, a, c.groupInvitation(caller, emergency.Indications{}, nil), false)
	}
}

// expel removes a user who may no longer use the service.
func (r *room) expel(user string) {
	if c := r.call; c != nil {
		for _, p := range c.partiesOf(user) {
			c.remove(p, warning.FunctionNotAllowed.WithDetail(warning.UserAuthorisation))
		}
	}
}

// deaffiliated removes a radio from the call (TS 24.379 §10.1.1.4.4.3), and ends
// a call that is left with too few affiliated members (§6.3.8.1).
func (r *room) deaffiliated(a *directory.Affiliation) {
	c := r.call
	if c == nil || r.f.Affiliations.Affiliated(a.User, a.ClientID, a.Group) {
		return
	}
	g := r.f.Directory.Callable(r.key)
	why := warning.NotAffiliated
	if g.Member(a.User) == nil {
		why = warning.NotGroupMember
	}
	if p := c.devices[device{a.User, a.ClientID}]; p != nil {
		c.remove(p, why)
	}
	if g != nil && g.MinAffiliated > 0 && affiliatedUsers(r.f.Affiliations.Affiliates(g.ID)) < g.MinAffiliated {
		c.release()
	}
}

func affiliatedUsers(affiliations []*directory.Affiliation) int {
	users := make(map[string]bool)
	for _, a := range affiliations {
		users[a.User] = true
	}
	return len(users)
}

// groupChanged drops those who are no longer members, and everything of a group
// that is no longer in use.
func (r *room) groupChanged() {
	g, err := r.document()
	if err != nil {
		if r.call != nil {
			r.call.end(err, &leg.Message{Warnings: []*warning.Refusal{warning.From(err)}})
		}
		for _, outcome := range r.priority.Clear() {
			r.priorityChanged(outcome)
			r.spread(device{}, outcome, nil)
		}
		r.vacate(0)
		return
	}
	if c := r.call; c != nil {
		for _, p := range c.parties {
			if p.isRadio() && g.Member(p.user.ID) == nil {
				c.remove(p, warning.NotGroupMember)
			}
		}
	}
}
