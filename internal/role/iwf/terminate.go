package iwf

import (
	"cmp"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/lmr"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// maxRinging ends an invitation that its sender has neither limited nor cancelled.
const maxRinging = 3 * time.Minute

var errCongested = warning.ServerInternalError.WithRetryAfter(5 * time.Second)

// Invite implements leg.Function.
func (f *Function) Invite(m *leg.Message, from leg.Inviter) leg.Peer {
	l := f.links[f.canonical(m.Info.RequestURI)]
	if err := f.admit(l, m); err != nil {
		f.Tally.Refused(layer, warning.From(err).Reason()).Add(1)
		return leg.Refused(from, err)
	}
	c := &call{link: l, state: offered, peer: from, inviter: from, opening: m, kind: kindOf(m)}
	if !l.loop.Post(c.consider) {
		return leg.Refused(from, warning.TemporarilyUnavailable)
	}
	return handle{c}
}

// kindOf makes up for a session type that was left out.
func kindOf(m *leg.Message) xmldoc.SessionType {
	if m.Info.CallingGroupID == "" {
		return cmp.Or(m.Info.SessionType, xmldoc.Private)
	}
	return cmp.Or(m.Info.SessionType, xmldoc.Prearranged)
}

// admit is steps 1 to 6 of TR 24.883 §111.1.1.3.2. l is nil for a user of no link.
func (f *Function) admit(l *link, m *leg.Message) error {
	if err := unsupported(l, m); err != nil {
		return err
	}
	var callee *directory.User
	if l != nil && f.Directory.Binding(l.User, ClientID) != nil {
		callee = f.Directory.User(l.User)
	}
	switch private := kindOf(m) == xmldoc.Private; {
	case f.congested() && m.Info.Emergency != xmldoc.True:
		return errCongested
	case m.Session == "":
		return warning.FocusNotAssigned
	case callee == nil:
		return warning.NotFound.Becausef("the user has no binding")
	case private && !callee.May(rights.PrivateCallParticipation):
		return warning.BeingCalledNotAuthorised
	case private && !callee.MayBeCalledBy(f.canonical(m.Info.CallingUserID)):
		return warning.CallerNotAuthorised // TS 24.379 §11.1.1.3.2
	}
	return nil
}

func (f *Function) congested() bool { return int(f.calls.Load()) >= f.MaxCalls }

// unsupported returns the 606 for a call that land mobile radio cannot take. The text
// leaves its body open: here the warning names the parameter, and the body the call.
func unsupported(l *link, m *leg.Message) error {
	var what string
	switch kind := kindOf(m); {
	case !slices.Contains([]xmldoc.SessionType{xmldoc.Private, xmldoc.Prearranged, xmldoc.Chat, xmldoc.Adhoc}, kind):
		what = "this session type"
	case m.SDP == nil || !slices.ContainsFunc(m.SDP.Speech.Formats, codec.Supported):
		what = "any of the speech codecs"
	case l != nil && !l.duplex && !hasFloor(m.SDP):
		what = "a call without floor control"
	default:
		return nil
	}
	refusal := &warning.Refusal{Status: 606, Text: "the interworking function does not support " + what}
	return leg.Explain(refusal, xmldoc.Info{SessionType: kindOf(m), RequestURI: m.Info.RequestURI})
}

// consider is TR 24.883 §111.1.1.2.1.2.
func (c *call) consider() {
	m := c.opening
	c.remote, c.session = c.f.canonical(m.Info.CallingUserID), m.Session
	if !c.private() {
		c.group = c.f.canonical(cmp.Or(m.Info.AssociatedGroupID, m.Info.CallingGroupID))
	}
	c.view.Learnt(emergency.Claimed(m.Priority))
	c.view.Told(emergency.Of(&m.Info), false) // step 3: "MEPP 2: in-progress"

	var err error
	if c.private() && m.SDP.MIKEY != nil { // step 4, before the call can displace another
		err = c.openKey(m.SDP.MIKEY)
	}
	if err == nil {
		err = c.makeRoom(c) // steps 1 and 2
	}
	if err == nil {
		err = c.open(hasFloor(m.SDP), cmp.Or(c.f.canonical(m.Info.PreconfiguredGroupID), c.group))
	}
	if err != nil {
		c.hangUp(err)
		return
	}
	c.manual = c.commencesManually(m)
	c.ringLimit.After(maxRinging)
	c.commence()
}

// commencesManually is steps 9 and 10. Where the request and the configuration
// disagree, of which the text says nothing, the call rings (RFC 5373 §4.3).
func (l *link) commencesManually(m *leg.Message) bool {
	if m.PrivAnswerMode != leg.Unstated {
		return m.PrivAnswerMode == leg.Manual
	}
	return m.AnswerMode == leg.Manual || l.Manual
}

// commence takes an offered call as far as the radio side and its keys allow.
func (c *call) commence() {
	if c.state != offered || c.keys.awaited {
		return
	}
	if c.manual && c.private() {
		c.ring()
	}
	switch {
	case c.path == down:
		c.dialled = true
		c.dial(lmr.Call{Caller: directory.UserPart(c.remote), Manual: c.manual, Emergency: c.view.Level() == emergency.Emergency})
	case c.path != up:
	case c.manual && c.private() && !c.dialled:
		c.ringOnAir(c)
	default:
		c.answer()
	}
}

// ring tells the caller, once, that the radio side is being alerted.
func (c *call) ring() {
	status := 183
	if c.private() {
		status = 180
	}
	if c.state == offered && !c.rang {
		c.rang = true
		c.inviter.Progress(status, &leg.Message{Session: c.session})
	}
}

// answer sends the 200 (TS 24.379 §6.3.2.2.4.2), with which the floor participant
// starts (TS 29.380 §6.4.2.3).
func (c *call) answer() {
	offer := c.opening.SDP
	answer, err := c.takeOffer(offer)
	if err != nil {
		c.hangUp(err)
		return
	}
	c.inviter.Accept(&leg.Message{SDP: answer, Session: c.session, Asserted: c.identity()})
	c.establish(offer.Floor, false)
}

// updated takes a re-INVITE, which may raise or cancel an emergency.
func (c *call) updated(m *leg.Message) (answer *leg.Message, err error) {
	if c.state != established {
		return nil, warning.DoesNotExist
	}
	answer = new(leg.Message)
	if m.SDP != nil {
		if answer.SDP, err = c.takeOffer(m.SDP); err != nil {
			return nil, err
		}
	}
	c.view.Told(emergency.Of(&m.Info), false)
	return answer, nil
}

// identity returns the public user identity that the link's user is bound to.
func (l *link) identity() string {
	if b := l.f.Directory.Binding(l.User, ClientID); b != nil {
		return b.Identity
	}
	return ""
}
