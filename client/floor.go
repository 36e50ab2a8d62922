package client

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

const (
	// claimTimeout is how long an implicit grant waits for Talk. It is well
	// within T1, after which the server would take the floor back unannounced.
	claimTimeout = 2 * time.Second
	// rememberedTalkers bounds the SSRCs whose users are kept for speech that
	// still waits to be played.
	rememberedTalkers = 2 * floor.MaxTalkers
)

// participant is a call's floor control: a *floor.Participant, or off the network a
// distributed.
type participant interface {
	State() floor.State
	Establish(time.Time, floor.Session) floor.Output
	Upgrading()
	Upgraded(time.Time, floor.Implicit) floor.Output
	SetCallType(rtcpapp.Indicator)
	SetLocation(floor.Location)
	Press(now time.Time, priority uint8) floor.Output
	Release(time.Time) floor.Output
	Receive(time.Time, *rtcpapp.Floor) floor.Output
	Speech(now time.Time, ssrc uint32) floor.Output
	Deadline() time.Time
	Tick(time.Time) floor.Output
	Close()
}

// floorControl is the part of a Call that is its floor participant
// (TS 24.380 §6.2), with the user's button on one side and the socket on the other.
type floorControl struct {
	participant participant // nil without floor control
	floorSSRC   uint32      // our mc_floor_ssrc
	cutIn       bool
	floorTimer  *loop.Timer
	unclaimed   *loop.Timer

	talk       *Talk          // the burst that is asked for or under way
	talkers    []floor.Talker // the others who talk now
	lately     []floor.Talker // those and earlier ones, latest last
	dequeueing chan error     // gets the outcome of CancelQueued
}

func (c *Call) openFloor() {
	c.floorTimer = c.loop.NewTimer(func() { c.obey(c.participant.Tick(time.Now())) })
	c.unclaimed = c.loop.NewTimer(func() { c.obey(c.participant.Release(time.Now())) })
	if c.info.Duplex {
		return
	}
	if c.direct != nil {
		c.participant = distributed{c.direct.NewFloor(), c.direct}
		return
	}
	t := c.radio.account.Initial.Timers
	c.participant = floor.NewParticipant(floor.Config{
		UserID: c.radio.ID(), SSRC: c.floorSSRC, ShareLocation: c.radio.may(rights.LocationInfoWhenTalking),
		Timers: floor.ParticipantTimers{T100: t.T100, T101: t.T101, T103: t.T103, T104: t.T104, T132: t.T132},
	})
}

// startFloor takes what the first offer and answer have settled (TS 24.380 §14.4).
// A server that declines the channel makes it a call without floor control.
func (c *Call) startFloor(ours, theirs *sdp.Floor) {
	if c.participant == nil {
		return
	}
	if theirs == nil || theirs.NoFloorControl {
		c.participant, c.info.Duplex = nil, true
		c.publish()
		return
	}
	session := floor.Session{
		Originating: !c.info.Incoming, Queueing: theirs.Queueing, CutIn: c.cutIn, CallType: c.callType(),
		Implicit: implicit(ours, theirs), Ambient: ambientType(c.info),
	}
	if theirs.FloorSSRC != nil {
		session.FloorSSRC = *theirs.FloorSSRC
	}
	if theirs.Priority != nil {
		session.MaxPriority = *theirs.Priority
	}
	c.obey(c.participant.Establish(time.Now(), session))
}

// implicit returns what became of our implicit floor request, if we made one.
func implicit(offer, answer *sdp.Floor) floor.Implicit {
	if answer == nil || !offer.ImplicitRequest {
		return floor.Implicit{}
	}
	outcome := floor.Implicit{Requested: true, Accepted: answer.ImplicitRequest, Granted: answer.Granted}
	if answer.SSRC != nil {
		outcome.SSRC = *answer.SSRC
	}
	return outcome
}

// upgradingFloor and upgradedFloor surround a re-INVITE.
func (c *Call) upgradingFloor(offer *sdp.Floor) {
	if offer != nil && offer.ImplicitRequest {
		c.participant.Upgrading()
	}
}

func (c *Call) upgradedFloor(offer, answer *sdp.Floor) {
	if offer != nil && offer.ImplicitRequest {
		c.participant.SetCallType(c.callType())
		c.obey(c.participant.Upgraded(time.Now(), implicit(offer, answer)))
	}
}

func (c *Call) callType() rtcpapp.Indicator {
	return emergency.Level(c.Info().Level).CallType(c.info.Broadcast)
}

func (c *Call) closeFloor() {
	if c.participant != nil {
		c.participant.Close()
	}
	c.floorTimer.Stop()
	c.unclaimed.Stop()
	c.finishTalk(ErrEnded)
	c.dequeued(ErrEnded)
}

func (c *Call) receiveFloor(datagram []byte) {
	messages, err := rtcpapp.ParseFloor(datagram)
	if err != nil {
		c.radio.config.log.Debug("floor control dropped", "error", err)
	}
	for i := range messages {
		if c.participant != nil {
			c.obey(c.participant.Receive(time.Now(), &messages[i]))
		}
	}
}

func (c *Call) speechSeen(ssrc uint32) {
	if c.direct != nil {
		c.direct.Heard()
	}
	if c.participant != nil {
		c.obey(c.participant.Speech(time.Now(), ssrc))
	}
}

// obey carries out what the participant has decided.
func (c *Call) obey(out floor.Output) {
	for i := range out.Send {
		datagram, _ := out.Send[i].MarshalBinary() // the participant's messages always fit
		c.ports.SendFloor(datagram)
	}
	c.floorTimer.At(c.participant.Deadline())
	for _, e := range out.Events {
		c.floorEvent(e)
	}
}

func (c *Call) floorEvent(e floor.Event) {
	switch e.Kind {
	case floor.Granted:
		c.granted(cmp.Or(e.SSRC, c.ssrc))
	case floor.Queued:
		c.emit(Event{Kind: FloorQueued, Place: int(e.Position) % rtcpapp.PositionUnknown})
	case floor.Denied:
		c.loseFloor(FloorDenied, floorError(rtcpapp.FloorDeny, e.Cause, e.Phrase))
	case floor.TimedOut:
		c.probe()
		c.loseFloor(FloorDenied, ErrFloorTimeout)
	case floor.Cancelled:
		c.loseFloor(FloorDenied, ErrDequeued)
	case floor.Revoked:
		c.loseFloor(FloorRevoked, floorError(rtcpapp.FloorRevoke, e.Cause, e.Phrase))
	case floor.Released:
		if c.talk != nil && c.talk.releasing {
			c.finishTalk(nil)
		}
		c.emit(Event{Kind: FloorReleased})
	case floor.Taken, floor.Idle:
		c.talkersChanged(e.Talkers)
	case floor.Expiring:
		c.emit(Event{Kind: FloorExpiring, Time: time.Now().Add(e.Duration)})
	case floor.Finished:
		if c.direct != nil {
			c.direct.Lapse()
		}
		c.hangUp(nil)
	case floor.CancelAnswered:
		c.dequeued(dequeueError(e))
	case floor.CancelTimedOut:
		c.dequeued(ErrFloorTimeout)
	}
}

// granted starts a burst under the SSRC that the grant assigns (TS 24.380 §6.2.4.4.2).
func (c *Call) granted(ssrc uint32) {
	c.own = [2]uint32{ssrc, c.own[0]}
	if err := c.sender.Start(ssrc); err != nil {
		c.hangUp(err)
		return
	}
	switch {
	case c.talk != nil:
		c.talk.grant()
	case !c.info.ListenedTo:
		c.unclaimed.After(claimTimeout)
	case c.info.Incoming:
		c.radio.spawn(func(ctx context.Context) { c.speak(ctx, c.radio.config.microphone) })
	}
	if c.participant != nil {
		c.emit(Event{Kind: FloorGranted})
	}
}

func (c *Call) loseFloor(kind EventKind, cause error) {
	c.unclaimed.Stop()
	c.finishTalk(cause)
	c.emit(Event{Kind: kind, Err: cause})
}

func (c *Call) talkersChanged(talkers []floor.Talker) {
	c.talkers = talkers
	if len(talkers) == 0 {
		c.emit(Event{Kind: FloorIdle})
		return
	}
	users := make([]string, len(talkers))
	for i, t := range talkers {
		users[i] = t.UserID
	}
	c.lately = append(c.lately[max(0, len(c.lately)-rememberedTalkers):], talkers...)
	c.emit(Event{Kind: FloorTaken, Users: users, Talkers: describeTalkers(talkers)})
}

// soleTalker returns the user who talks, if it is just one.
func (c *Call) soleTalker() string {
	if len(c.talkers) != 1 {
		return ""
	}
	return c.talkers[0].UserID
}

// talkerOf returns whose speech an SSRC is, or "".
func (c *Call) talkerOf(ssrc uint32) string {
	if c.info.Kind.TwoParty() {
		return c.info.Peer()
	}
	for _, t := range slices.Backward(c.lately) {
		if t.SSRC == ssrc && t.UserID != "" {
			return t.UserID
		}
	}
	return c.soleTalker()
}

// withFloor is do for a call whose floor a server controls.
func (c *Call) withFloor(ctx context.Context, work func(*floor.Participant) error) error {
	return c.do(ctx, func() error {
		switch p := c.participant.(type) {
		case *floor.Participant:
			return work(p)
		case distributed:
			return ErrOffNetwork
		}
		return invalid("the call has no floor control")
	})
}

// Mute has the server stop, or resume, sending this call's speech to the radio.
func (c *Call) Mute(ctx context.Context, muted bool) error {
	return c.withFloor(ctx, func(p *floor.Participant) error {
		c.muted = muted
		c.obey(p.Listen(time.Now(), !muted))
		return nil
	})
}

// CancelQueued takes the given users' requests out of the floor queue, or with
// none everyone's. It is for a dispatcher or an administrator.
func (c *Call) CancelQueued(ctx context.Context, users ...string) error {
	ids, err := c.radio.resolveAll(users)
	if err != nil {
		return err
	}
	outcome := make(chan error, 1)
	err = c.withFloor(ctx, func(p *floor.Participant) error {
		if c.dequeueing != nil {
			return invalid("an earlier cancellation awaits its answer")
		}
		out, err := p.CancelQueued(time.Now(), ids)
		if err != nil {
			return invalid("%v", err)
		}
		c.dequeueing = outcome
		c.obey(out)
		return nil
	})
	if err != nil {
		return err
	}
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c *Call) dequeued(outcome error) {
	if c.dequeueing != nil {
		c.dequeueing <- outcome
		c.dequeueing = nil
	}
}

// dequeueError is nil if none of those named is in the queue any more
// (TS 24.380 §8.2.3.25).
func dequeueError(e floor.Event) error {
	switch e.Result {
	case rtcpapp.ResultRemoved, rtcpapp.ResultQueueEmpty, rtcpapp.ResultNoneQueued, rtcpapp.ResultSomeNotQueued:
		return nil
	case rtcpapp.ResultNotAuthorised:
		return fmt.Errorf("%w: not authorised to cancel queued requests", ErrDenied)
	}
	return fmt.Errorf("%w: still in the queue: %q", ErrDenied, e.Kept)
}
