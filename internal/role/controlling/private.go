package controlling

import (
	"cmp"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// maxFirstToAnswer bounds the users that one first-to-answer call rings.
const maxFirstToAnswer = 256

// private is the policy of a call between two users (TS 24.379 §11.1.1.1). In a
// first-to-answer call, the second is whichever of several answers first.
type private struct{}

// openPrivate follows TS 24.379 §11.1.1.4.2 and §11.1.2.4.1.
func (r *room) openPrivate(caller *party) error {
	m := caller.request
	callees, err := r.f.callees(m)
	if err != nil {
		return err
	}
	may := privateRights(caller.user, callees...)
	asked, err := r.checkOpening(caller, may)
	if err != nil {
		return err
	}
	toAlias := m.Info.CallToFunctionalAlias == xmldoc.True
	if toAlias && m.Info.SessionType == xmldoc.Private { // the caller has to make the key for this user
		return leg.Explain(warning.MultipleChoices, xmldoc.Info{RequestURI: callees[0].ID})
	}

	limits := r.f.Limits
	c, err := r.openCall(caller, private{}, rules{
		info:        xmldoc.Info{SessionType: m.Info.SessionType},
		floor:       limits.floorPolicy(),
		maxDuration: cmp.Or(caller.user.MaxPrivateCall, limits.MaxPrivateCall),
		minToStart:  1,
	})
	if err != nil {
		return err
	}
	invitation := privateInvitation(m)
	r.f.report(invitation, c.applyPriority(caller, m, asked, may).News, m.Location)
	if c.firstToAnswer() {
		invitation.AnswerMode, invitation.PrivAnswerMode = leg.Unstated, leg.Manual
	}
	if toAlias {
		invitation.Info.CalledFunctionalAlias, _ = r.f.Directory.Canonical(m.Targets[0])
	}
	for _, callee := range callees {
		c.invite(callee, "", invitation, false)
	}
	c.begin()
	return nil
}

// callees returns the users that a request names, or who hold the alias that it
// names. There is at least one.
func (f *Function) callees(m *leg.Message) ([]*directory.User, error) {
	names := m.Targets
	several := m.Info.SessionType == xmldoc.FirstToAnswer
	if len(names) == 0 || len(names) > 1 && !several || len(names) > maxFirstToAnswer {
		return nil, warning.CalledPartyUnknown
	}
	unknown := warning.NotFound.Becausef("no such user")
	if m.Info.CallToFunctionalAlias == xmldoc.True {
		alias, _ := f.Directory.Canonical(names[0])
		names = slices.DeleteFunc(f.Aliases.Holders(alias), func(id string) bool { return id == m.Info.CallingUserID })
		unknown = warning.CalledPartyUnknown
	}
	var users []*directory.User
	for _, name := range names {
		if u := f.userNamed(name); u != nil && !slices.Contains(users, u) && len(users) < maxFirstToAnswer {
			users = append(users, u)
		}
	}
	switch {
	case len(users) == 0:
		return nil, unknown
	case !several:
		return users[:1], nil
	}
	return users, nil
}

// privateInvitation returns what the callee is told of a request (TS 24.379 §11.1.1.4.1).
func privateInvitation(m *leg.Message) *leg.Message {
	invitation := &leg.Message{Info: m.Info, AnswerMode: m.AnswerMode, PrivAnswerMode: m.PrivAnswerMode, Priority: m.Priority, Replaces: m.Replaces}
	invitation.Info.CallingGroupID = ""
	return invitation
}

// privateRights is what a user may do in a call with any of the others
// (TS 24.379 §6.3.3.1.13.1 to §6.3.3.1.13.4).
func privateRights(u *directory.User, others ...*directory.User) emergency.Rights {
	may := emergency.Rights{
		Emergency: true, Alert: true,
		CancelEmergency: u.May(rights.CancelPrivateEmergencyCall), CancelAlert: u.May(rights.CancelEmergencyAlert),
	}
	for _, other := range others {
		may.Emergency, may.Alert = may.Emergency && u.MayCallInEmergency(other.ID), may.Alert && u.MayAlert(other.ID)
	}
	return may
}

// selectCallee gives a first-to-answer call to the party that has just answered,
// whose answer may bring the key. The others get CANCEL, or BYE if their answer is
// already on its way (TS 24.379 §11.1.1.4.2).
func (c *call) selectCallee(first *party, answer *leg.Message) {
	c.mikey = answer.SDP.MIKEY
	for _, p := range c.parties {
		if p != first && p != c.originator {
			p.peer.Release(&leg.Message{Info: xmldoc.Info{ReleaseReason: xmldoc.ReleaseNotSelected}})
			c.detach(p)
		}
	}
}

// other returns the second party of a call between two.
func (c *call) other(than *party) *party {
	for _, p := range c.parties {
		if p != than {
			return p
		}
	}
	return nil
}

func (l Limits) floorPolicy() floor.Policy {
	return floor.Policy{Timers: floor.ArbiterTimers{T2: l.StopTalking, T4: l.HangTime}}
}

// ownSeat is a user's standing at a floor that no group governs.
func ownSeat(u *directory.User) floor.Member {
	return floor.Member{MaxPriority: u.Priority, Queueing: true, Dispatcher: u.Admin}
}

func (private) seat(u *directory.User) floor.Member { return ownSeat(u) }
func (private) rejoin(*party) error                 { return warning.GroupCallUnknown }
func (private) mayWatch(*directory.User) error      { return warning.GroupCallUnknown }

// modify upgrades a call to an emergency (TS 24.379 §11.1.1.4.3) or cancels that
// (§11.1.1.4.4), and tells the other party (§11.1.1.4.5, §11.1.1.4.6).
func (private) modify(p *party, m *leg.Message) error {
	c := p.call
	other := c.other(p)
	asked, may := c.f.indications(m), privateRights(p.user, other.user)
	if err := asked.Validate(); err != nil {
		return err
	}
	if err := c.authorise(p.user, asked, m.Priority, may); err != nil {
		return err
	}
	if asked.Emergency == xmldoc.False && emergency.Claimed(m.Priority) == emergency.Emergency {
		return warning.Forbidden.Becausef("a cancellation with the Resource-Priority of an emergency")
	}
	outcome := c.applyPriority(p, m, asked, may)
	if outcome.News.IsZero() {
		return nil
	}
	if asked.CancelsAlert() && outcome.Correction.Alert == xmldoc.True {
		outcome.News.Alert = xmldoc.True // it stands
	}
	news := &leg.Message{Info: m.Info}
	news.Info.CallingUserID, news.Info.RequestURI, news.Info.FunctionalAlias = p.user.ID, other.user.ID, p.alias
	news.Info.AccessToken, news.Info.ClientID = "", ""
	c.f.report(news, outcome.News, m.Location)
	c.reinvite(other, news)
	return nil
}
