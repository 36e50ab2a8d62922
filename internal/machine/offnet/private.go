package offnet

import (
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/timer"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
)

// PrivateState is a state of TS 24.379 §11.2.2.3.
type PrivateState uint8

// The states, by their numbers in the specification.
const (
	P0 PrivateState = iota // start-stop
	P1                     // ignoring same call id
	P2                     // waiting for call response
	P3                     // waiting for release response
	P4                     // part of ongoing call
	P5                     // pending
)

// Setup is the user's wish for a private call.
type Setup struct {
	Automatic bool
	Emergency bool
	// Alerting is the stored emergency state of the user's alerts.
	Alerting bool
	// Offer is the SDP, with the I_MESSAGE if the call is to be encrypted.
	Offer string
}

// Private is the calls with one other user: basic call control
// (TS 24.379 §11.2.2.2) and, in privatetype.go, call type control (§11.2.3.2).
type Private struct {
	machine
	// Location is the User location of an emergency call's requests; "" is none.
	Location string
	// Reanswer returns the answer to the offer of an upgrade, or "" if that media
	// session cannot be established. It has to be set once a call has started.
	Reanswer func(offer string) (answer string)

	peer  string
	state PrivateState

	callID         uint16
	caller, callee string
	mode           monp.Mode
	callType       monp.CallType
	offer, answer  string // the latest that this radio has sent

	tfp1, tfp2, tfp3, tfp4, tfp5, tfp6, tfp7, tfp8, tfp9 timer.Timer
}

// NewPrivate returns a Private in P0.
func NewPrivate(c Config, peer string) *Private { return &Private{machine: newMachine(c), peer: peer} }

// State returns the state of basic call control. In P0 the machine holds nothing.
func (p *Private) State() PrivateState { return p.state }

// Initiate follows TS 24.379 §11.2.2.4.2.1 and §11.2.3.4.2. Its step 6, the key, is
// the owner's.
func (p *Private) Initiate(now time.Time, s Setup) Output {
	return p.step(now, func() error {
		automatic := s.Automatic && p.Rights.Automatic
		switch {
		case p.state != P0 && p.state != P1:
			return ErrUnexpected
		case !p.Rights.PrivateCall, !automatic && !p.Rights.Manual, s.Emergency && !p.Rights.EmergencyPrivate:
			return ErrNotAuthorised
		}
		for last := p.callID; p.callID == last || p.callID == 0; { // the peer may still be ignoring the last
			p.callID = uint16(p.uniform(callIDs))
		}
		p.caller, p.callee, p.mode, p.callType, p.offer = p.User, p.peer, monp.Manual, monp.PrivateCall, s.Offer
		if automatic {
			p.mode = monp.Automatic
		}
		if (s.Emergency || s.Alerting) && p.Rights.EmergencyPrivate {
			p.callType = monp.EmergencyPrivateCall
		}
		p.enter(P2)
		p.request()
		return nil
	})
}

// enter stops the timers of the state before, so that none expires where it is not
// expected (TS 24.379 §11.2.2.4.6.3, §11.2.3.4.8.3).
func (p *Private) enter(state PrivateState) {
	p.state = state
	timer.StopAll(&p.tfp1, &p.tfp2, &p.tfp3, &p.tfp4, &p.tfp5, &p.tfp6, &p.tfp7, &p.tfp8, &p.tfp9)
}

func (p *Private) message(t monp.Type) monp.Message {
	return monp.Message{Type: t, CallID: p.callID, Caller: p.caller, Callee: p.callee}
}

// repeat sends a message that awaits an answer, and counts it. The count of a
// stopped timer is 0.
func (p *Private) repeat(m monp.Message, t *timer.Timer, after time.Duration, limit int, grace time.Duration) {
	p.send(m)
	if t.Count()+1 >= limit {
		after += grace
	}
	t.Again(p.now, after)
}

func (p *Private) request() {
	m := p.message(monp.PrivateSetup)
	m.Mode, m.CallType, m.SDP = p.mode, p.callType, p.offer
	if p.callType == monp.EmergencyPrivateCall {
		m.Location = p.Location
	}
	p.repeat(m, &p.tfp1, p.Timers.TFP1, p.Timers.CFP1, p.Timers.Grace)
}

func (p *Private) acceptance() monp.Message {
	m := p.message(monp.PrivateAccept)
	m.SDP = p.answer
	return m
}

func (p *Private) accept() {
	p.repeat(p.acceptance(), &p.tfp4, p.Timers.TFP4, p.Timers.CFP4, p.Timers.Grace)
}

func (p *Private) release() {
	p.repeat(p.message(monp.PrivateRelease), &p.tfp3, p.Timers.TFP3, p.Timers.CFP3, 0)
}

// reject answers a request, with FAILED if the profile keeps reasons from callers.
func (p *Private) reject(request monp.Message, reason monp.Reason) {
	if p.Rights.RestrictFailure {
		reason = monp.Failed
	}
	p.send(monp.Message{Type: monp.PrivateReject, CallID: request.CallID, Reason: reason, Caller: request.Caller, Callee: request.Callee})
}

// end goes to P1, and call type control to Q0.
func (p *Private) end(cause Cause, reason monp.Reason) {
	p.enter(P1)
	p.callType, p.offer, p.answer = 0, "", ""
	p.tfp7.Start(p.now, p.Timers.TFP7)
	p.emit(Event{Kind: Ended, Cause: cause, Reason: reason})
}

// establish goes to P4, and call type control to Q1 or Q2 (TS 24.379 §11.2.3.4.4).
func (p *Private) establish(sdp string) {
	p.enter(P4)
	if p.Timers.TFP5 > 0 {
		p.tfp5.Start(p.now, p.Timers.TFP5)
	}
	if p.callType == monp.EmergencyPrivateCall {
		p.tfp8.Start(p.now, p.Timers.TFP8)
	}
	p.emit(Event{Kind: Started, User: p.caller, Type: p.callType, SDP: sdp, Originating: p.caller == p.User})
}

// undecided reports whether a call is offered and has had no answer yet.
func (p *Private) undecided() bool { return p.state == P5 && p.answer == "" }

// Accept answers a call whose media can be established and whose I_MESSAGE, if it
// has one, is genuine (TS 24.379 §11.2.2.4.3.2, §11.2.2.4.4.3).
func (p *Private) Accept(now time.Time, answer string) Output {
	return p.step(now, func() error {
		if !p.undecided() {
			return ErrUnexpected
		}
		p.answer = answer
		p.tfp2.Stop()
		p.accept()
		return nil
	})
}

// Reject refuses a call: for the user (TS 24.379 §11.2.2.4.4.7), for its media
// (§11.2.2.4.3.1), for its I_MESSAGE (§11.2.2.4.3.2, §11.2.2.4.4.3) or as one too
// many (§11.2.2.1).
func (p *Private) Reject(now time.Time, reason monp.Reason) Output {
	return p.step(now, func() error {
		if !p.undecided() {
			return ErrUnexpected
		}
		p.reject(p.message(monp.PrivateSetup), reason)
		p.end(Released, 0)
		return nil
	})
}

// Release cancels a request (TS 24.379 §11.2.2.4.2.9) or ends a call
// (§11.2.2.4.5.1, §11.2.3.4.7), even one whose acceptance is still under way.
func (p *Private) Release(now time.Time) Output {
	return p.step(now, func() error {
		if p.state != P2 && p.state != P4 && (p.state != P5 || p.undecided()) {
			return ErrUnexpected
		}
		p.enter(P3)
		p.release()
		return nil
	})
}

// Media says that speech has come from the peer, which shows as well as an ACK does
// that the acceptance has arrived (TS 24.379 §11.2.2.4.3.4, §11.2.2.4.4.5).
func (p *Private) Media(now time.Time) Output {
	return p.step(now, func() error {
		if p.state == P5 && !p.undecided() {
			p.establish("")
		}
		return nil
	})
}

// Receive takes a message from the peer.
func (p *Private) Receive(now time.Time, m *monp.Message) Output {
	return p.step(now, func() error {
		if p.state == P0 || m.CallID != p.callID {
			return p.invited(m)
		}
		switch p.state {
		case P2:
			return p.waitingForCallResponse(m)
		case P4:
			return p.partOfOngoingCall(m)
		}
		switch {
		case m.Type == monp.PrivateRelease && p.state != P3: // TS 24.379 §11.2.2.4.4.8
			if p.send(p.message(monp.PrivateReleaseAck)); p.state == P5 {
				p.end(Released, 0)
			}
		case m.Type == monp.PrivateReleaseAck && p.state == P3: // §11.2.2.4.5.5
			p.end(Released, 0)
		case m.Type == monp.PrivateAcceptAck && p.state == P5 && !p.undecided(): // §11.2.2.4.3.4, §11.2.2.4.4.5
			p.establish("")
		default:
			return ErrUnexpected
		}
		return nil
	})
}

// invited takes a request for a new call (TS 24.379 §11.2.2.4.3.2, §11.2.2.4.4.1,
// §11.2.3.4.3). TFP2 runs in either mode, since the owner decides in its own time.
func (p *Private) invited(m *monp.Message) error {
	private := m.CallType == monp.PrivateCall || m.CallType == monp.EmergencyPrivateCall
	if m.Type != monp.PrivateSetup || !private || m.Callee != p.User || p.state != P0 && p.state != P1 {
		return ErrUnexpected
	}
	p.callID, p.caller, p.callee, p.mode, p.callType = m.CallID, m.Caller, p.User, m.Mode, m.CallType
	p.enter(P5)
	p.tfp2.Start(p.now, p.Timers.TFP2)
	if m.Mode == monp.Manual {
		p.send(p.message(monp.PrivateRinging))
	}
	p.emit(Event{Kind: Offered, User: m.Caller, Type: m.CallType, SDP: m.SDP, Manual: m.Mode == monp.Manual, Location: m.Location})
	return nil
}

func (p *Private) waitingForCallResponse(m *monp.Message) error {
	switch m.Type {
	case monp.PrivateRinging: // TS 24.379 §11.2.2.4.2.3
		p.emit(Event{Kind: Ringing})
	case monp.PrivateReject: // §11.2.2.4.2.7
		p.end(Rejected, m.Reason)
	case monp.PrivateAccept: // §11.2.2.4.2.8
		p.send(p.message(monp.PrivateAcceptAck))
		p.establish(m.SDP)
	default:
		return ErrUnexpected
	}
	return nil
}

func (p *Private) partOfOngoingCall(m *monp.Message) error {
	if m.Type != monp.PrivateRelease {
		return p.controlType(m)
	}
	p.send(p.message(monp.PrivateReleaseAck)) // TS 24.379 §11.2.2.4.5.4
	p.end(Released, 0)
	return nil
}

// Deadline returns when Tick is next due, or zero if no timer runs.
func (p *Private) Deadline() time.Time {
	return timer.Earliest(time.Time{}, p.tfp1, p.tfp2, p.tfp3, p.tfp4, p.tfp5, p.tfp6, p.tfp7, p.tfp8, p.tfp9)
}

// Tick runs the timers that are due.
func (p *Private) Tick(now time.Time) Output {
	return p.step(now, func() error {
		switch {
		case p.tfp1.Expired(now):
			p.requestUnanswered()
		case p.tfp2.Expired(now): // TS 24.379 §11.2.2.4.4.2
			p.reject(p.message(monp.PrivateSetup), monp.Failed)
			p.end(NoAnswer, 0)
		case p.tfp3.Expired(now): // §11.2.2.4.5.2, §11.2.2.4.5.3
			p.retry(p.tfp3, p.Timers.CFP3, p.release)
		case p.tfp4.Expired(now): // §11.2.2.4.3.3, §11.2.2.4.3.5, §11.2.2.4.4.4, §11.2.2.4.4.6
			p.retry(p.tfp4, p.Timers.CFP4, p.accept)
		case p.tfp5.Expired(now): // §11.2.2.4.5.6
			p.end(TooLong, 0)
		case p.tfp6.Expired(now): // §11.2.3.4.6.2, §11.2.3.4.6.4, §11.2.2.4.5.9
			p.retry(p.tfp6, p.Timers.CFP6, p.cancelEmergency)
		case p.tfp7.Expired(now): // §11.2.2.4.5.7
			p.state, p.callID = P0, 0
		case p.tfp8.Expired(now): // §11.2.3.4.6A
			p.retype(monp.PrivateCall, "")
		case p.tfp9.Expired(now): // §11.2.2.4.2.6
			p.end(NoAnswer, 0)
		}
		return nil
	})
}

func (p *Private) retry(t timer.Timer, limit int, again func()) {
	if t.Count() < limit {
		again()
	} else {
		p.end(NoResponse, 0)
	}
}

func (p *Private) requestUnanswered() {
	if p.mode == monp.Manual && p.tfp1.Count() >= p.Timers.CFP1 { // TS 24.379 §11.2.2.4.2.5
		p.tfp9.Start(p.now, p.Timers.TFP9)
		return
	}
	// In P2, §11.2.2.4.2.2 and §11.2.2.4.2.4. In P4, §11.2.3.4.5.2, §11.2.3.4.5.5
	// and §11.2.2.4.5.8.
	p.retry(p.tfp1, p.Timers.CFP1, p.request)
}
