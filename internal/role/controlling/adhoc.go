package controlling

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// adhoc is the policy of a group that exists for one call.
type adhoc struct {
	*room
	// members are implicitly affiliated, the originator among them.
	members  map[string]*directory.User
	criteria string
	// named are the members that were asked for by name, whatever the criteria.
	named map[string]bool
}

var errNoSharedKey = warning.FunctionNotAllowed.WithDetail("the participants sharing no group key")

// openAdhoc follows TS 24.379 §17.4.2.2.
func (r *room) openAdhoc(caller *party) error {
	m, limits := caller.request, r.f.Limits
	switch {
	case !caller.user.May(rights.AdHocGroupCall):
		return warning.InitiateAdhocCallNotAuthorised
	case !limits.Adhoc:
		return warning.AdhocCallNotSupported
	case len(m.Targets) > limits.MaxAdhocParticipants:
		return warning.TooManyAdhocParticipants
	case len(m.Targets) > 0 && m.Info.ParticipantCriteria != "":
		return warning.AdhocParticipantsUnknown
	}
	if _, err := r.checkOpening(caller, emergency.Rights{}); err != nil {
		return err
	}

	a := &adhoc{room: r, criteria: m.Info.ParticipantCriteria, named: map[string]bool{caller.user.ID: true}}
	a.members = r.f.meeting(a.criteria, caller.user)
	for _, uri := range m.Targets {
		if u := r.f.userNamed(uri); u != nil {
			a.members[u.ID] = u
		}
	}
	delete(a.members, caller.user.ID)
	invitees := slices.Collect(maps.Values(a.members))
	a.members[caller.user.ID] = caller.user
	switch {
	case len(invitees) == 0:
		return warning.AdhocParticipantsUnknown
	case len(invitees) > limits.MaxAdhocParticipants:
		return warning.TooManyAdhocParticipants
	}

	info := xmldoc.Info{SessionType: xmldoc.Adhoc, CallingGroupID: "sip:" + r.key + "@" + r.f.Directory.Domain()}
	if m.Info.Broadcast == xmldoc.True {
		info.Broadcast = xmldoc.True
	}
	if m.Info.EndToEndSecurity == xmldoc.True {
		g := a.keyGroup(caller.user)
		if g == nil {
			return errNoSharedKey
		}
		info.PreconfiguredGroupID = g.ID
	}
	c, err := r.openCall(caller, a, rules{info: info, floor: limits.floorPolicy(), maxDuration: limits.MaxAdhocCall, minToStart: 1})
	if err != nil {
		return err
	}
	a.invite(caller.user, m, invitees)
	c.begin()
	return nil
}

// meeting returns the users that criteria select. Each criterion is a group or a
// participant type, and reaches only into the groups of the caller.
func (f *Function) meeting(criteria string, caller *directory.User) map[string]*directory.User {
	users := make(map[string]*directory.User)
	for criterion := range strings.FieldsFuncSeq(criteria, func(r rune) bool { return r == ',' }) {
		criterion = strings.TrimSpace(criterion)
		named, _ := f.groupNamed(criterion)
		for _, g := range f.Directory.GroupsOf(caller.ID) {
			for _, m := range g.Members {
				u := f.Directory.User(m.ID)
				if u != nil && (g == named || criterion != "" && strings.EqualFold(m.ParticipantType, criterion)) {
					users[u.ID] = u
				}
			}
		}
	}
	return users
}

// keyGroup returns the group whose key protects the call: one that all members
// are in. A group kept for this purpose comes first, and then the one whose key
// the fewest others have.
func (a *adhoc) keyGroup(caller *directory.User) *directory.Group {
	shared := slices.DeleteFunc(slices.Clone(a.f.Directory.GroupsOf(caller.ID)), func(g *directory.Group) bool {
		for id := range a.members {
			if g.Member(id) == nil {
				return true
			}
		}
		return g.Disabled || !g.ProtectMedia
	})
	if len(shared) == 0 {
		return nil
	}
	if i := slices.IndexFunc(shared, func(g *directory.Group) bool { return g.PreconfiguredOnly }); i >= 0 {
		return shared[i]
	}
	return slices.MinFunc(shared, func(g, h *directory.Group) int { return cmp.Compare(len(g.Members), len(h.Members)) })
}

// invite follows TS 24.379 §17.4.2.1.1.
func (a *adhoc) invite(by *directory.User, request *leg.Message, users []*directory.User) {
	invitation := a.call.groupInvitation(request.Info, emergency.Indications{}, nil)
	invitation.Info.CallingUserID = by.ID // a re-INVITE comes as the radio wrote it
	invitation.Info.AccessToken, invitation.Info.FunctionalAlias, invitation.Info.MKFCs = "", "", nil
	if by.May(rights.LocationInfoWhenTalking) {
		invitation.Location = request.Location
	}
	for _, u := range users {
		a.call.invite(u, "", invitation, false)
	}
}

// partiesOf returns the legs of one user.
func (c *call) partiesOf(user string) []*party {
	return slices.DeleteFunc(slices.Collect(maps.Values(c.parties)), func(p *party) bool { return p.user.ID != user || !p.isRadio() })
}

func (a *adhoc) seat(u *directory.User) floor.Member { return ownSeat(u) }

// rejoin follows TS 24.379 §17.4.4.1.1.
func (a *adhoc) rejoin(p *party) error {
	c := a.call
	originator := c.originator.user
	switch {
	case a.criteria != "" && !a.named[p.user.ID] && a.f.meeting(a.criteria, originator)[p.user.ID] == nil:
		return warning.AdhocParticipationNotAllowed
	case a.members[p.user.ID] == nil:
		return warning.NotAffiliated
	case p.user.ID != originator.ID && !p.user.May(rights.AdHocGroupCallParticipation):
		return warning.AdhocParticipationNotAllowed
	}
	if _, err := a.checkOpening(p, emergency.Rights{}); err != nil {
		return err
	}
	invitedAs := c.devices[device{user: p.user.ID}]
	if err := c.admit(p); err != nil {
		return err
	}
	c.welcome(p)
	if invitedAs != nil {
		c.remove(invitedAs, warning.RequestTerminated)
	}
	return nil
}

// modify adds and removes participants (TS 24.379 §17.4.5.1.1).
func (a *adhoc) modify(p *party, m *leg.Message) error {
	c := a.call
	if err := c.keepLevel(m); err != nil || len(m.Targets) == 0 {
		return err
	}
	if !p.user.May(rights.ModifyAdHocGroupCallParticipantsInfo) {
		return warning.ModifyAdhocCallNotAuthorised
	}
	var added, removed []*directory.User
	for _, target := range m.Targets {
		uri, err := sip.ParseURI(target)
		u := a.f.userNamed(target)
		switch {
		case err != nil || u == nil:
			return warning.AdhocParticipantsUnknown.Because(err)
		case strings.EqualFold(uri.Params.Get("method"), sip.BYE):
			removed = append(removed, u)
		case c.info.PreconfiguredGroupID != "" && a.f.Directory.Group(c.info.PreconfiguredGroupID).Member(u.ID) == nil:
			return errNoSharedKey
		case len(c.partiesOf(u.ID)) == 0 && !slices.Contains(added, u):
			added = append(added, u)
		}
	}
	if len(c.parties)-1+len(added) > a.f.Limits.MaxAdhocParticipants {
		return warning.TooManyAdhocParticipants
	}

	for _, u := range added {
		a.members[u.ID], a.named[u.ID] = u, true
	}
	a.invite(p.user, m, added)
	// A removal can end the call, so it waits until this request has its answer.
	a.loop.Post(func() {
		for _, u := range removed {
			delete(a.members, u.ID)
			for _, leaver := range c.partiesOf(u.ID) {
				c.remove(leaver, warning.NotAffiliated) // §17.4.3.1.2
			}
		}
	})
	return nil
}

func (a *adhoc) mayWatch(u *directory.User) error {
	if !u.May(rights.ReceiveAdHocGroupCallParticipantsInfo) {
		return warning.ConferenceSubscriptionNotAllowed
	}
	return nil
}
