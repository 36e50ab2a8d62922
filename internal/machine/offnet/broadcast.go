package offnet

import (
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/timer"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
)

// BroadcastState is a state of TS 24.379 §10.3.2.3.
type BroadcastState uint8

// The states, by their numbers in the specification.
const (
	B1 BroadcastState = iota + 1 // start-stop
	B2                           // in-progress broadcast group call
	B3                           // pending user action
	B4                           // ignoring same call ID
)

// Broadcast is the broadcast calls of one group (TS 24.379 §10.3.2.2).
type Broadcast struct {
	machine
	// Manual makes calls ring: the user's acknowledgement is required.
	Manual bool

	state            BroadcastState
	call             monp.Message // the GROUP CALL BROADCAST
	tfb1, tfb2, tfb3 timer.Timer  // TFB2 runs only at the originator
}

// NewBroadcast returns a Broadcast in B1.
func NewBroadcast(c Config, group string) *Broadcast {
	return &Broadcast{machine: newMachine(c), state: B1, call: monp.Message{Group: group}}
}

// State returns the current state.
func (b *Broadcast) State() BroadcastState { return b.state }

// Initiate follows TS 24.379 §10.3.2.4.1. A call that is being ignored is no obstacle.
func (b *Broadcast) Initiate(now time.Time, sdp string) Output {
	return b.step(now, func() error {
		if b.state != B1 && b.state != B4 {
			return ErrUnexpected
		}
		b.call = monp.Message{
			Type: monp.Broadcast, CallID: uint16(b.uniform(callIDs)), CallType: monp.BroadcastGroupCall,
			Originator: b.User, Group: b.call.Group, SDP: sdp,
		}
		b.announce()
		b.start()
		return nil
	})
}

func (b *Broadcast) announce() {
	b.send(b.call)
	b.tfb2.Start(b.now, b.Timers.TFB2)
}

func (b *Broadcast) start() {
	b.enter(B2)
	b.emit(Event{Kind: Started, User: b.call.Originator, Type: monp.BroadcastGroupCall, SDP: b.call.SDP, Originating: b.tfb2.Running()})
}

// enter goes to a state in which TFB1 runs.
func (b *Broadcast) enter(state BroadcastState) {
	b.state = state
	b.tfb3.Stop()
	b.tfb1.Start(b.now, b.Timers.TFB1)
}

// Accept follows TS 24.379 §10.3.2.4.3.
func (b *Broadcast) Accept(now time.Time) Output {
	return b.step(now, func() error {
		if b.state != B3 {
			return ErrUnexpected
		}
		b.start()
		return nil
	})
}

// Release ends the user's part in the call, or rejects one that rings.
func (b *Broadcast) Release(now time.Time) Output {
	return b.step(now, func() error {
		switch {
		case b.state == B3: // TS 24.379 §10.3.2.4.4
			b.ignore(Released)
		case b.tfb2.Running(): // §10.3.2.4.7
			b.finish(Released)
		case b.state == B2: // §10.3.2.4.6
			b.state = B4
			b.emit(Event{Kind: Ended})
		default:
			return ErrUnexpected
		}
		return nil
	})
}

func (b *Broadcast) ignore(cause Cause) {
	b.enter(B4)
	b.emit(Event{Kind: Ended, Cause: cause})
}

// finish goes to B1, and at the originator tells the group.
func (b *Broadcast) finish(cause Cause) {
	if b.tfb2.Running() {
		b.send(monp.Message{Type: monp.BroadcastEnd, CallID: b.call.CallID, Group: b.call.Group, Originator: b.User})
	}
	if b.state == B2 || b.state == B3 {
		b.emit(Event{Kind: Ended, Cause: cause})
	}
	b.state, b.call = B1, monp.Message{Group: b.call.Group}
	timer.StopAll(&b.tfb1, &b.tfb2, &b.tfb3)
}

// Receive takes a GROUP CALL BROADCAST or its END.
func (b *Broadcast) Receive(now time.Time, m *monp.Message) Output {
	return b.step(now, func() error {
		same := b.state != B1 && m.CallID == b.call.CallID
		switch {
		case b.tfb2.Running(): // nobody else prolongs or ends this radio's call
			return ErrUnexpected
		case m.Type == monp.BroadcastEnd && same: // TS 24.379 §10.3.2.4.8, §10.3.2.4.13
			b.finish(Released)
		case m.Type != monp.Broadcast || m.CallType != monp.BroadcastGroupCall:
			return ErrUnexpected
		case same && b.state != B3: // §10.3.2.4.10, §10.3.2.4.12
			b.enter(b.state)
		case !same && (b.state == B1 || b.state == B4 || m.Originator == b.call.Originator):
			b.finish(Released) // of an earlier call, whose end was missed
			b.invited(m)
		default:
			return ErrUnexpected
		}
		return nil
	})
}

// invited follows TS 24.379 §10.3.2.4.2.
func (b *Broadcast) invited(m *monp.Message) {
	if b.call = *m; !b.Manual {
		b.start()
		return
	}
	b.state = B3
	b.tfb3.Start(b.now, b.Timers.TFB3)
	b.emit(Event{Kind: Offered, User: m.Originator, Type: m.CallType, SDP: m.SDP, Manual: true})
}

// Deadline returns when Tick is next due, or zero if no timer runs.
func (b *Broadcast) Deadline() time.Time { return timer.Earliest(time.Time{}, b.tfb1, b.tfb2, b.tfb3) }

// Tick runs the timers that are due. No timer outlasts the states that expect it
// (TS 24.379 §10.3.2.4.14.3).
func (b *Broadcast) Tick(now time.Time) Output {
	return b.step(now, func() error {
		switch {
		case b.tfb1.Expired(now): // §10.3.2.4.11
			b.finish(TooLong)
		case b.tfb2.Expired(now): // §10.3.2.4.9
			b.announce()
		case b.tfb3.Expired(now): // §10.3.2.4.5
			b.ignore(NoAnswer)
		}
		return nil
	})
}
