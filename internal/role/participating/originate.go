package participating

import (
	"errors"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// originate takes a radio's INVITE. One to a session identity rejoins that call,
// under the same checks (TS 24.379 §10.1.1.3.5.1, §17.3.4.1.1).
//
// From here on the dialog and the controlling function call each other. That is
// how a re-INVITE (§11.1.1.3.1.3, §10.1.1.3.1.3, §10.1.2.3.1.2, §17.3.5.1.1) and a
// BYE (§11.1.3.2.1.1, §11.1.6.3.1.2, §10.1.1.3.3.1, §10.1.2.3.3.1, §17.3.3.1.1) are
// forwarded.
func (f *Function) originate(in *sip.Incoming, caller *directory.User, m *leg.Message) error {
	if m.SDP != nil && m.Info.SessionType == "" && m.Info.RequestURI == "" && len(m.Targets) == 0 && m.Session == "" {
		return f.establish(in, caller, m)
	}
	claim, end, err := f.admit(caller, m)
	if err != nil {
		return err
	}
	f.Agent.Answer(in, func(d *leg.Dialog) leg.Peer { return f.Controlling.Invite(m, claimant{d, claim}) }, end)
	return nil
}

// admit applies the caller's rights to a call, whichever way it is placed. end is
// to be called when the caller's leg is over.
func (f *Function) admit(caller *directory.User, m *leg.Message) (claim Claim, end func(), err error) {
	claim = noClaim{}
	var group string
	switch kind := m.Info.SessionType; {
	case leg.TwoParty(kind):
		err = f.admitPrivate(caller, m)
	case barredAs[kind] != nil:
		group = f.groupOf(m)
		claim, err = f.admitGroup(caller, m)
	default:
		err = warning.FunctionNotAllowed.Becausef("session type %.40q", kind)
	}
	if err != nil {
		return nil, nil, err
	}
	untrack := f.track(radio{caller.ID, m.Device}, m, group)
	return claim, func() {
		claim.Cancel()
		untrack()
	}, nil
}

var barredAs = map[xmldoc.SessionType]*warning.Refusal{
	xmldoc.Prearranged: warning.PrearrangedCallNotAuthorised,
	xmldoc.Chat:        warning.ChatCallNotAuthorised,
	xmldoc.Adhoc:       warning.AdhocCallNotAuthorised,
}

// admitGroup follows TS 24.379 §10.1.1.3.1.1, §10.1.2.3.1.1 and §17.3.2.1.1.
func (f *Function) admitGroup(caller *directory.User, m *leg.Message) (Claim, error) {
	kind, group, alias := m.Info.SessionType, f.groupOf(m), f.Directory.Alias(m.Info.FunctionalAlias)
	urgent := mayRaise(caller, group, emergency.Of(&m.Info).Raises())
	m.AnswerMode, m.PrivAnswerMode = leg.Unstated, leg.Unstated
	switch {
	case slices.Contains(caller.Barred, string(kind)):
		return nil, barredAs[kind]
	case !offersSpeech(m):
		return nil, errNoCodec
	case !urgent && f.counts.full(quota{groupCallsOf: radio{caller.ID, m.Device}}, group, caller.MaxGroupCalls),
		m.Info.Emergency == xmldoc.True && alias != nil && f.counts.full(quota{emergenciesUnder: alias.ID}, group, alias.MaxEmergencyCalls):
		return nil, warning.TooManyGroupCalls
	case kind == xmldoc.Adhoc && m.Session == "" && !caller.May(rights.AdHocGroupCall):
		return nil, warning.InitiateAdhocCallNotAuthorised
	case kind == xmldoc.Chat, kind == xmldoc.Prearranged && urgent:
		return f.affiliate(caller, m)
	}
	return noClaim{}, nil
}

// mayRaise is the check of TS 24.379 §6.3.2.1.8.1.
func mayRaise(u *directory.User, group string, level emergency.Level) bool {
	return u.MayRaiseIn(group) && (level == emergency.Emergency && u.May(rights.EmergencyGroupCall) ||
		level == emergency.ImminentPeril && u.May(rights.ImminentPerilCall))
}

var errNoCodec = warning.NotAcceptableHere.Becausef("no speech codec is offered")

func offersSpeech(m *leg.Message) bool {
	return m.SDP != nil && slices.ContainsFunc(m.SDP.Speech.Formats, sdp.Format.Relayable)
}

// affiliate claims the group of a request. If the user does not belong there,
// the request goes on all the same: the controlling function knows the reason.
func (f *Function) affiliate(user *directory.User, m *leg.Message) (Claim, error) {
	claim, err := f.Affiliate(user.ID, m.Device, f.groupOf(m))
	if errors.Is(err, warning.NotAffiliated) {
		return noClaim{}, nil
	}
	return claim, err
}

type noClaim struct{}

func (noClaim) Confirm() {}
func (noClaim) Cancel()  {}

// claimant settles an implicit affiliation with the answer to its INVITE.
type claimant struct {
	leg.Inviter
	claim Claim
}

func (c claimant) Accept(m *leg.Message) {
	c.claim.Confirm()
	c.Inviter.Accept(m)
}

func (c claimant) Refuse(err error) {
	c.claim.Cancel()
	c.Inviter.Refuse(err)
}
