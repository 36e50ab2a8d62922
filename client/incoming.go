package client

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/standby"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	// maxUnaccepted is how many incoming calls Accept remembers.
	maxUnaccepted = 64
	// firstToAnswerRinging is how long a first-to-answer call rings.
	firstToAnswerRinging = time.Minute
)

// Accept returns the next incoming call. A radio answers by itself, whether or not
// anyone calls Accept, and keeps what it hears. Only if the call's Info says
// Ringing does it need [Call.Answer].
func (r *Radio) Accept(ctx context.Context) (*Call, error) {
	select {
	case c := <-r.incoming:
		return c, nil
	case <-r.ctx.Done():
		return nil, ErrClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Answer takes a call that rings. For any other it waits until that has started.
// [Call.Hangup] declines.
func (c *Call) Answer(ctx context.Context) error {
	c.loop.Post(func() {
		if c.wanted = true; c.info.Ringing {
			c.answer()
		}
	})
	return c.await(ctx, c.started)
}

// invited takes an INVITE (TS 24.379 §11.1.1.2.1.2, §11.1.6.2.1.2, §10.1.1.2.1.2,
// §10.1.2.2.1.6, §17.2.2.1.2). One that replaces a pre-established session takes
// over its ports (§11.1.1.2.2.2, §11.1.6.2.2.2).
func (r *Radio) invited(in *sip.Incoming) {
	m, err := leg.ReadRequest(in.Request)
	var c *Call
	if err == nil {
		c, err = r.admit(m, lent(r.standby.Replaced(m.Replaces)))
	}
	if err != nil {
		r.agent.Reply(in, err)
		return
	}
	r.agent.Answer(in, func(d *leg.Dialog) leg.Peer { return c.present(d, m) }, nil)
}

// offered is invited for a call that comes on a pre-established session.
func (r *Radio) offered(m *leg.Message, link *standby.Link) leg.Peer {
	c, err := r.admit(m, link)
	if err != nil {
		return leg.Refused(link, err)
	}
	return c.present(link, m)
}

func (c *Call) present(d dialog, m *leg.Message) leg.Peer {
	if !c.loop.Post(func() { c.consider(d, m) }) {
		d.Refuse(warning.TemporarilyUnavailable)
	}
	return handle{c}
}

func (r *Radio) describeInvitation(m *leg.Message) CallInfo {
	info := CallInfo{
		Kind: CallKind(m.Info.SessionType), Incoming: true, Caller: r.spelt(m.Info.CallingUserID), Session: m.Session,
		Group: r.invitedBy(m), Broadcast: m.Info.Broadcast == xmldoc.True,
		Duplex: m.SDP != nil && (m.SDP.Floor == nil || m.SDP.Floor.NoFloorControl), // §11.1.2.2
	}
	// Some servers leave the session type out of what they pass on.
	switch {
	case info.Kind == "" && info.Group == "":
		info.Kind = Private
	case info.Kind == "":
		info.Kind = Prearranged
	case info.Kind == Ambient:
		info.ListenedTo, info.Locked = m.Info.AmbientListeningType != xmldoc.InitiatedLocally, !m.MayRelease
	}
	if info.Kind.TwoParty() {
		info.Callee, info.Group = r.ID(), ""
	}
	r.readOrigin(&info, m)
	return info
}

// errCrossed refuses an invitation to the call that this radio's own INVITE is
// about to join.
var errCrossed = errors.New("the radio is calling this group itself")

// admit makes a call of an invitation, on the ports of link unless that is nil.
// Otherwise it closes link, and returns the refusal to send.
func (r *Radio) admit(m *leg.Message, link carrier) (*Call, error) {
	info := r.describeInvitation(m)
	err := r.checkInvitation(info, m)
	if info.Transferred && m.Replaces.CallID != "" && link == nil && r.replacedBy(m) == nil {
		return nil, warning.DoesNotExist // RFC 3891 §3: it is for another of the user's radios
	}
	var c *Call
	if err == nil {
		c, err = r.takeCall(info, link)
	} else if link != nil {
		link.Close()
	}
	if err != nil && !errors.Is(err, errCrossed) {
		r.missed(info, err)
	}
	return c, r.restricted(err)
}

func (r *Radio) checkInvitation(info CallInfo, m *leg.Message) error {
	private := slices.DeleteFunc(r.Calls(), func(c *Call) bool { return !c.Info().Kind.TwoParty() })
	switch {
	case !info.Kind.TwoParty() && !slices.Contains([]CallKind{Prearranged, Chat, AdHoc}, info.Kind):
		return warning.FunctionNotAllowed.Becausef("session type %.40q", info.Kind)
	case !info.Kind.TwoParty() && info.Group == "":
		return warning.BadRequest.Becausef("the invitation names no group")
	case m.SDP == nil:
		return warning.NotAcceptableHere.Becausef("the invitation has no SDP offer")
	case r.hearsElsewhere(info.Group):
		return warning.BusyHere.Because(errCrossed)
	case info.Kind == Ambient && !r.config.takesAmbient(info):
		return errNoAmbient
	case info.Kind == FirstToAnswer && slices.ContainsFunc(private, func(c *Call) bool { return !c.Info().Ringing }):
		return warning.BusyHere // TS 24.379 §11.1.1.2.1.2 step 8
	case info.Kind.TwoParty() && len(private) >= r.config.maxPrivate && r.replacedBy(m) == nil:
		return warning.TooManyPrivateCalls
	}
	_, err := r.pickFormat(m.SDP)
	return err
}

func (r *Radio) takeCall(info CallInfo, link carrier) (*Call, error) {
	// A server invites only to a call that it does not take the radio to be in.
	if stale := r.callIn(info.Group); stale != nil && !stale.crosses(info) {
		r.forget(stale)
		stale.loop.Post(func() { stale.hangUp(nil) })
	}
	fresh, err := r.newCall(info, link)
	if err != nil {
		return nil, warning.ServerInternalError.Because(err)
	}
	switch c, err := r.add(fresh); {
	case err != nil:
		return nil, warning.TemporarilyUnavailable.Because(err)
	case c != fresh:
		return nil, warning.BusyHere.Because(errCrossed)
	}
	return fresh, nil
}

// crosses reports whether an invitation may have left the server before it had this
// call's own INVITE. Even the answer to that can overtake it.
func (c *Call) crosses(invitation CallInfo) bool {
	if c.Info().Incoming {
		return false
	}
	if !isClosed(c.started) {
		return true
	}
	ours, _ := sip.ParseURI(c.Info().Session)
	theirs, _ := sip.ParseURI(invitation.Session)
	return c.direct == nil && ours.User == theirs.User && time.Since(c.startedAt) < sip.Timeout
}

func (r *Radio) missed(info CallInfo, err error) {
	if !info.ListenedTo || errors.Is(err, errNoAmbient) {
		r.events.emit(Event{Kind: CallMissed, User: info.Caller, Group: info.Group, Err: r.public(err)})
	}
}

// restricted keeps the reason from the caller if the profile says so. A fault in
// the offer itself is always told.
func (r *Radio) restricted(err error) error {
	if err != nil && r.may(rights.FailureRestriction) && !errors.Is(err, warning.NotAcceptableHere) {
		return warning.TemporarilyUnavailable.Because(err)
	}
	return err
}

// consider finds the keys of an invitation, and then answers or rings.
func (c *Call) consider(d dialog, m *leg.Message) {
	if c.over {
		d.Refuse(warning.TemporarilyUnavailable)
		return
	}
	r := c.radio
	c.dialog, c.opening = d, m
	if err := c.findKeys(m); err != nil {
		r.missed(c.info, err)
		c.unannounced = true
		c.refuse(err)
		return
	}
	if !c.covert {
		r.hearPriority(c, c.info.Group, m)
		defer r.remoteCallCame(c.info)
		defer displace(r.incoming, c)
	}

	if replaced := r.replacedBy(m); replaced != nil { // the user has answered that one
		if c.answer(); !c.over {
			replaced.loop.Post(func() { replaced.hangUp(nil) })
		}
		return
	}
	manual := r.manual.Load() || m.AnswerMode == leg.Manual || m.PrivAnswerMode == leg.Manual
	// Only a priority call invites to a chat group, and it never rings (§10.1.2.2.1.6).
	if c.wanted || !manual || m.PrivAnswerMode == leg.Auto || c.info.Kind == Chat && !c.info.OffNetwork || c.info.Kind == Ambient {
		c.answer()
	} else {
		c.ring()
	}
}

func (c *Call) refuse(err error) {
	c.dialog.Refuse(err)
	c.end(c.radio.public(err))
	c.dispose()
}

// ring is manual commencement (TS 24.379 §6.2.3.2.1, §6.2.3.2.2).
func (c *Call) ring() {
	status := 183
	if c.info.Kind.TwoParty() {
		status = 180
	}
	if c.info.Kind == FirstToAnswer {
		c.loop.NewTimer(func() {
			if c.info.Ringing {
				c.refuse(warning.TemporarilyUnavailable.Becausef("no answer"))
			}
		}).After(firstToAnswerRinging)
	}
	c.dialog.Progress(status, &leg.Message{})
	c.info.Ringing = true
	c.publish()
	c.emit(Event{Kind: CallRinging})
}

// answer follows TS 24.379 §6.2.3.1.1 and §6.2.3.1.2.
func (c *Call) answer() {
	offer := c.opening.SDP
	if err := c.makeAnswerKey(); err != nil {
		c.refuse(err)
		return
	}
	answer, err := c.takeOffer(offer)
	if err != nil {
		c.refuse(err)
		return
	}
	answer.MIKEY = c.keys.message
	accepted := &leg.Message{SDP: answer}
	c.nameDialog(c.opening, accepted)
	c.dialog.Accept(accepted)
	if link, ok := c.ports.(*standby.Link); ok && c.dialog != dialog(link) {
		link.Replace()
	}
	c.start()
	c.startFloor(answer.Floor, offer.Floor)
}
