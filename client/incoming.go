package client

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

const (
	// maxUnaccepted is how many incoming calls Accept remembers.
	maxUnaccepted = 64
	// documentTimeout bounds the wait for the document of a group that calls.
	documentTimeout = 5 * time.Second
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

// invited takes an INVITE (TS 24.379 §11.1.1.2.1.2, §10.1.1.2.1.2, §10.1.2.2.1.6,
// §17.2.2.1.2).
func (r *Radio) invited(in *sip.Incoming) {
	m, err := leg.ReadRequest(in.Request)
	if err != nil {
		r.agent.Reply(in, err)
		return
	}
	info := r.describeInvitation(m)
	c, err := r.admit(info, m)
	if err != nil {
		if !errors.Is(err, errCrossed) {
			r.missed(info, err)
		}
		r.agent.Reply(in, r.restricted(err))
		return
	}
	r.agent.Answer(in, func(d *leg.Dialog) leg.Peer {
		if !c.loop.Post(func() { c.consider(d, m) }) {
			d.Refuse(warning.TemporarilyUnavailable)
		}
		return handle{c}
	}, nil)
}

func (r *Radio) describeInvitation(m *leg.Message) CallInfo {
	info := CallInfo{
		Kind: CallKind(m.Info.SessionType), Incoming: true, Caller: r.spelt(m.Info.CallingUserID), Session: m.Session,
		Group: r.spelt(m.Info.CallingGroupID), Broadcast: m.Info.Broadcast == xmldoc.True,
		Duplex: m.SDP != nil && (m.SDP.Floor == nil || m.SDP.Floor.NoFloorControl), // §11.1.2.2
	}
	// Some servers leave the session type out of what they pass on.
	switch {
	case info.Kind == Private, info.Kind == "" && info.Group == "":
		info.Kind, info.Callee, info.Group = Private, r.ID(), ""
		info.Level = Level(emergency.Of(&m.Info).Raises())
	case info.Kind == "":
		info.Kind = Prearranged
	}
	return info
}

// errCrossed refuses an invitation to the call that this radio's own INVITE is
// about to join.
var errCrossed = errors.New("the radio is calling this group itself")

func (r *Radio) admit(info CallInfo, m *leg.Message) (*Call, error) {
	private := slices.DeleteFunc(r.Calls(), func(c *Call) bool { return c.Info().Kind != Private })
	switch {
	case !slices.Contains([]CallKind{Private, Prearranged, Chat, AdHoc}, info.Kind):
		return nil, warning.FunctionNotAllowed.Becausef("session type %.40q", info.Kind)
	case info.Kind != Private && info.Group == "":
		return nil, warning.BadRequest.Becausef("the invitation names no group")
	case m.SDP == nil:
		return nil, warning.NotAcceptableHere.Becausef("the invitation has no SDP offer")
	case info.Kind == Private && len(private) >= r.config.maxPrivate:
		return nil, warning.TooManyPrivateCalls
	}
	if _, err := r.pickFormat(m.SDP); err != nil {
		return nil, err
	}
	// A server invites only to a call that it does not take the radio to be in.
	if stale := r.callIn(info.Group); stale != nil && !stale.crosses(info) {
		r.forget(stale)
		stale.loop.Post(func() { stale.hangUp(nil) })
	}
	fresh, err := r.newCall(info)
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
	return ours.User == theirs.User && time.Since(c.startedAt) < sip.Timeout
}

func (r *Radio) missed(info CallInfo, err error) {
	r.events.emit(Event{Kind: CallMissed, User: info.Caller, Group: info.Group, Err: r.public(err)})
}

// restricted keeps the reason from the caller if the profile says so. A fault in
// the offer itself is always told.
func (r *Radio) restricted(err error) error {
	if r.account.Profile().Rights.Has(rights.FailureRestriction) && !errors.Is(err, warning.NotAcceptableHere) {
		return warning.TemporarilyUnavailable.Because(err)
	}
	return err
}

// consider finds the keys of an invitation, and then answers or rings.
func (c *Call) consider(d *leg.Dialog, m *leg.Message) {
	if c.over {
		d.Refuse(warning.TemporarilyUnavailable)
		return
	}
	r := c.radio
	c.dialog, c.opening = d, m
	if err := c.findKeys(m); err != nil {
		d.Refuse(err)
		r.missed(c.info, err)
		c.unannounced = true
		c.end(r.public(err))
		c.dispose()
		return
	}
	r.hearPriority(c, c.info.Group, m)

	manual := r.manual.Load() || m.AnswerMode == leg.Manual || m.PrivAnswerMode == leg.Manual
	// Only a priority call invites to a chat group, and it never rings (§10.1.2.2.1.6).
	if c.wanted || !manual || m.PrivAnswerMode == leg.Auto || c.info.Kind == Chat {
		c.answer()
	} else {
		c.ring()
	}
	displace(r.incoming, c)
}

func (c *Call) findKeys(m *leg.Message) error {
	r := c.radio
	switch {
	case c.info.Kind == Private && m.SDP.MIKEY != nil:
		// The signer has to be the caller that the server has vouched for.
		delivery, err := r.account.Keys.Open(m.SDP.MIKEY, mikey.PCK, c.info.Caller, time.Now(), &mikey.OpenOptions{Replays: &r.replays})
		if err != nil {
			return warning.MIKEYAuthenticationFailed.Because(err)
		}
		c.keys.pck = &delivery.Key
	case c.info.Kind == AdHoc:
		c.keys.group = r.spelt(m.Info.PreconfiguredGroupID)
	case c.info.Kind != Private:
		ctx, cancel := context.WithTimeout(r.ctx, documentTimeout)
		defer cancel()
		doc, _ := r.group(ctx, c.info.Group)
		if c.cutIn = doc.AudioCutIn; doc.ProtectMedia {
			c.keys.group = c.info.Group
		}
	}
	if c.info.Encrypted = c.keys.pck != nil || c.keys.group != ""; !c.info.Encrypted && r.config.mustEncrypt {
		return warning.NotAcceptableHere.Because(ErrUnencrypted)
	}
	return nil
}

// ring is manual commencement (TS 24.379 §6.2.3.2.1, §6.2.3.2.2).
func (c *Call) ring() {
	status := 183
	if c.info.Kind == Private {
		status = 180
	}
	c.dialog.Progress(status, &leg.Message{})
	c.info.Ringing = true
	c.publish()
	c.emit(Event{Kind: CallRinging})
}

// answer follows TS 24.379 §6.2.3.1.1 and §6.2.3.1.2.
func (c *Call) answer() {
	offer := c.opening.SDP
	answer, err := c.takeOffer(offer)
	if err != nil {
		c.dialog.Refuse(err)
		c.end(c.radio.public(err))
		c.dispose()
		return
	}
	c.dialog.Accept(&leg.Message{SDP: answer})
	c.start()
	c.startFloor(answer.Floor, offer.Floor)
}
