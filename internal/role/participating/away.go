package participating

import (
	"cmp"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Hosts reaches the controlling function of any request.
type Hosts interface {
	leg.Focus
	// Away reports whether that is another server's.
	Away(m *leg.Message) bool
}

// Holders knows who has which functional alias.
type Holders interface {
	// Holders returns the users, the longest-standing first.
	Holders(alias string) []string
	// Bound returns the alias that a user has bound to a group, or "".
	Bound(user, group string) string
}

// Reach sets Controlling. A controlling function in this process looks up for itself
// what it needs of a user. For one that is away, this function does so: it resolves
// functional aliases, and for a partner, which has no profiles of ours, it applies the
// user's rights to emergencies.
func (f *Function) Reach(hosts Hosts, aliases Holders) { f.Controlling = away{hosts, f, aliases} }

type away struct {
	Hosts
	f       *Function
	aliases Holders
}

func (a away) Invite(m *leg.Message, from leg.Inviter) leg.Peer {
	if !a.Away(m) {
		return a.Hosts.Invite(m, from)
	}
	out := *m
	if err := a.prepare(&out, a.f.groupOf(m)); err != nil {
		return leg.Refused(from, err)
	}
	if out.Info.FunctionalAlias == "" {
		out.Info.FunctionalAlias = a.aliases.Bound(m.Info.CallingUserID, a.f.groupOf(m))
	}
	if m.Info.CallToFunctionalAlias == xmldoc.True && len(m.Targets) > 0 { // TS 24.379 §11.1.1.4.2
		holders := a.holders(m.Targets[0], m.Info.CallingUserID)
		switch {
		case len(holders) == 0:
			return leg.Refused(from, warning.CalledPartyUnknown)
		case m.Info.SessionType == xmldoc.Private:
			return leg.Refused(from, leg.Explain(warning.MultipleChoices, xmldoc.Info{RequestURI: holders[0]}))
		}
		out.Targets, out.Info.CallToFunctionalAlias, out.Info.CalledFunctionalAlias = holders, xmldoc.Absent, a.f.canonical(m.Targets[0])
	}
	return awayLeg{a.Hosts.Invite(&out, from), a, m.Info.CallingUserID, a.f.groupOf(m)}
}

func (a away) Deliver(m *leg.Message, reply func(error)) {
	if !a.Away(m) {
		a.Hosts.Deliver(m, reply)
		return
	}
	out := *m
	err := a.prepare(&out, a.f.groupOf(m))
	if m.Info.CallToFunctionalAlias == xmldoc.True && len(m.Targets) > 0 { // a call is to be redirected to an alias
		alias := cmp.Or(m.Info.ForwardingOriginalTarget, m.Info.CalledPartyID)
		if holders := a.holders(alias, m.Info.CallingUserID, a.f.canonical(m.Targets[0])); len(holders) > 0 {
			out.Info.ForwardingTarget = holders[0]
		} else {
			err = warning.CalledPartyUnknown.Becausef("nobody else has the functional alias")
		}
	}
	if err != nil {
		reply(err)
		return
	}
	a.Hosts.Deliver(&out, reply)
}

func (a away) holders(alias string, but ...string) []string {
	return slices.DeleteFunc(a.aliases.Holders(a.f.canonical(alias)), func(user string) bool { return slices.Contains(but, user) })
}

// prepare validates what a request to a partner's group says of emergencies (TS 24.379
// §6.3.2.1.8.3), refuses what the user may not, and gives the rest its Resource-Priority
// (§6.3.2.1.8.4).
func (a away) prepare(m *leg.Message, group string) error {
	user, asked := a.f.Directory.User(m.Info.CallingUserID), emergency.Of(&m.Info)
	if user == nil || asked.IsZero() || !a.f.Directory.Foreign(group) {
		return nil
	}
	if m.SDP != nil {
		if err := asked.Validate(); err != nil {
			return err
		}
	}
	if denied := deniedTo(user, group, asked); !denied.IsZero() {
		var state xmldoc.Info
		denied.Into(&state)
		return leg.Explain(warning.Forbidden.Becausef("not authorised to change the priority"), state)
	}
	if level := asked.Raises(); level != emergency.Normal {
		m.Priority = level.ResourcePriority()
	}
	return nil
}

// deniedTo applies a user's profile to a call's priority (TS 24.379 §6.3.2.1.8.1) and to
// an alert (§6.3.2.1.8.2). It returns how things stay, or zero if all may be asked.
func deniedTo(u *directory.User, group string, asked emergency.Indications) (stays emergency.Indications) {
	switch {
	case asked.Emergency == xmldoc.True && !mayRaise(u, group, emergency.Emergency):
		stays.Emergency, stays.Alert = xmldoc.False, xmldoc.False
	case asked.ImminentPeril == xmldoc.True && !mayRaise(u, group, emergency.ImminentPeril):
		stays.ImminentPeril = xmldoc.False
	case asked.Alert == xmldoc.True && (!u.May(rights.ActivateEmergencyAlert) || !u.MayRaiseIn(group)):
		stays.Alert = xmldoc.False
	case asked.Emergency == xmldoc.False && !u.May(rights.CancelGroupEmergency):
		stays.Emergency = xmldoc.True
	case asked.ImminentPeril == xmldoc.False && asked.Emergency == xmldoc.Absent && !u.May(rights.CancelImminentPeril):
		stays.ImminentPeril = xmldoc.True
	case asked.CancelsAlert() && !u.May(rights.CancelEmergencyAlert):
		stays.Alert = xmldoc.True
	}
	return stays
}

// invitedFrom returns the Inviter of a user's radios, behind this function's checks if it
// is another server's.
func (f *Function) invitedFrom(m *leg.Message, from leg.Inviter) leg.Inviter {
	a, reaches := f.Controlling.(away)
	group := f.canonical(cmp.Or(m.Info.AssociatedGroupID, m.Info.CallingGroupID))
	call := &leg.Message{Info: xmldoc.Info{SessionType: m.Info.SessionType, CallingUserID: m.Info.CallingUserID, RequestURI: group}}
	if !reaches || !f.Directory.Foreign(cmp.Or(group, m.Info.CallingUserID)) && !a.Away(call) {
		return from
	}
	return awayInviter{from, awayLeg{from, a, m.Info.RequestURI, group}}
}

// awayInviter vouches for a radio's answer, and for its re-INVITEs after that.
type awayInviter struct {
	leg.Inviter
	leg awayLeg
}

func (i awayInviter) Update(m *leg.Message, reply func(*leg.Message, error)) { i.leg.Update(m, reply) }

func (i awayInviter) Accept(m *leg.Message) {
	l, out := i.leg, *m
	if !l.away.f.AliasActive(l.user, l.away.f.canonical(m.Info.FunctionalAlias)) {
		out.Info.FunctionalAlias = l.away.aliases.Bound(l.user, l.group)
	}
	i.Inviter.Accept(&out)
}

// awayLeg vouches for a radio's re-INVITE as for its INVITE (TS 24.379 §6.3.2.1.9).
type awayLeg struct {
	leg.Peer
	away        away
	user, group string
}

func (l awayLeg) Update(m *leg.Message, reply func(*leg.Message, error)) {
	f, out := l.away.f, *m
	if !emergency.Of(&m.Info).IsZero() || m.Info.CallingUserID != "" {
		out.Info.CallingUserID = l.user
	}
	if out.Info.AccessToken = ""; !f.AliasActive(l.user, f.canonical(m.Info.FunctionalAlias)) {
		out.Info.FunctionalAlias = ""
	}
	if err := l.away.prepare(&out, l.group); err != nil {
		reply(nil, err)
		return
	}
	l.Peer.Update(&out, reply)
}
