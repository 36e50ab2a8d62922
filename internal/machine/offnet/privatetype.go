package offnet

import (
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/timer"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
)

// The state of call type control follows from the stored call type: in P4, Q1 is an
// ordinary and Q2 an emergency call, and any other state is Q0 (TS 24.379 §11.2.3.3).
// Both types share one media session.

// Type returns the stored call type, or 0 if there is no call.
func (p *Private) Type() monp.CallType { return p.callType }

// retype stops the timers of the type before.
func (p *Private) retype(t monp.CallType, by string) {
	p.callType = t
	timer.StopAll(&p.tfp1, &p.tfp6, &p.tfp8)
	p.emit(Event{Kind: Retyped, Type: t, User: by})
}

// Upgrade follows TS 24.379 §11.2.3.4.5.1.
func (p *Private) Upgrade(now time.Time, offer string) Output {
	return p.step(now, func() error {
		switch {
		case p.state != P4 || p.callType != monp.PrivateCall:
			return ErrUnexpected
		case !p.Rights.EmergencyPrivate:
			return ErrNotAuthorised
		}
		p.caller, p.callee, p.mode, p.offer = p.User, p.peer, monp.Automatic, offer
		p.retype(monp.EmergencyPrivateCall, p.User)
		p.request()
		return nil
	})
}

// Downgrade follows TS 24.379 §11.2.3.4.6.1.
func (p *Private) Downgrade(now time.Time) Output {
	return p.step(now, func() error {
		switch {
		case p.state != P4 || p.callType != monp.EmergencyPrivateCall:
			return ErrUnexpected
		case p.caller != p.User && !p.Rights.CancelEmergencyPrivate:
			return ErrNotAuthorised
		}
		p.retype(monp.PrivateCall, p.User)
		p.cancelEmergency()
		return nil
	})
}

func (p *Private) cancelEmergency() {
	p.repeat(p.message(monp.PrivateEmergencyCancel), &p.tfp6, p.Timers.TFP6, p.Timers.CFP6, p.Timers.Grace)
}

func (p *Private) controlType(m *monp.Message) error {
	emergency := p.callType == monp.EmergencyPrivateCall
	switch {
	case m.Type == monp.PrivateSetup && m.CallType == monp.EmergencyPrivateCall:
		p.upgraded(m)
	case m.Type == monp.PrivateAccept: // TS 24.379 §11.2.3.4.7A, §11.2.3.4.5.3
		p.send(p.message(monp.PrivateAcceptAck))
		if p.tfp1.Running() {
			p.tfp1.Stop()
			p.tfp8.Start(p.now, p.Timers.TFP8)
			p.emit(Event{Kind: Confirmed, SDP: m.SDP})
		}
	case m.Type == monp.PrivateReject && p.tfp1.Running(): // §11.2.3.4.5.4
		p.tfp1.Stop()
		p.callType = monp.PrivateCall
		p.emit(Event{Kind: Declined, Type: p.callType, Reason: m.Reason})
	case m.Type == monp.PrivateEmergencyCancel: // §11.2.3.4.6.5
		p.send(monp.Message{Type: monp.PrivateEmergencyCancelAck, CallID: p.callID, Caller: m.Caller, Callee: p.User})
		if emergency {
			p.retype(monp.PrivateCall, p.peer)
		}
	case m.Type == monp.PrivateEmergencyCancelAck && p.tfp6.Running(): // §11.2.3.4.6.3
		p.tfp6.Stop()
		p.emit(Event{Kind: Confirmed})
	default:
		return ErrUnexpected
	}
	return nil
}

// upgraded follows TS 24.379 §11.2.3.4.5.6.
func (p *Private) upgraded(m *monp.Message) {
	answer := p.Reanswer(m.SDP)
	if answer == "" {
		p.reject(*m, monp.MediaFailure)
		return
	}
	p.caller, p.callee, p.answer = p.peer, p.User, answer
	p.send(p.acceptance())
	if p.callType == monp.PrivateCall {
		p.retype(monp.EmergencyPrivateCall, p.peer)
		p.tfp8.Start(p.now, p.Timers.TFP8)
	}
}
