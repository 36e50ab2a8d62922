package offnet

import (
	"fmt"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/monp"
)

type private struct {
	script
	*Private
}

func newPrivate(t *testing.T) *private {
	p := NewPrivate(config(), "you")
	p.Reanswer = func(offer string) string { return map[string]string{"good": "again"}[offer] }
	return &private{script{t: t, now: epoch, machine: p, state: func() string { return fmt.Sprint("P", p.state) }}, p}
}

// the returns a message of the stored call.
func (p *private) the(t monp.Type) monp.Message {
	m := p.message(t)
	if t == monp.PrivateAccept {
		m.SDP = "answer"
	}
	return m
}

func setupFromYou(id uint16, mode monp.Mode, t monp.CallType, sdp string) monp.Message {
	return monp.Message{Type: monp.PrivateSetup, CallID: id, Mode: mode, CallType: t, Caller: "you", Callee: "me", SDP: sdp}
}

const setup = "P2: SETUP REQUEST"

func (p *private) calling(s Setup) {
	s.Offer = "offer"
	p.is(p.Initiate(p.now, s), setup)
}

func (p *private) inCall() {
	p.calling(Setup{Automatic: true})
	p.gets(p.the(monp.PrivateAccept), "P4: ACCEPT ACK / started PRIVATE originating me")
}

func (p *private) called(mode monp.Mode) {
	want := map[monp.Mode]string{monp.Automatic: "P5: / offered PRIVATE you", monp.Manual: "P5: RINGING / offered PRIVATE you"}
	p.gets(setupFromYou(7, mode, monp.PrivateCall, "offer"), want[mode])
}

func (p *private) accepted(mode monp.Mode) {
	p.called(mode)
	p.is(p.Accept(p.now, "answer"), "P5: ACCEPT")
	p.wrote(monp.Message{Type: monp.PrivateAccept, CallID: 7, Caller: "you", Callee: "me", SDP: "answer"})
}

func (p *private) upgrading() {
	p.inCall()
	p.is(p.Upgrade(p.now, "urgent"), "P4: SETUP REQUEST / retyped EMERGENCY PRIVATE me")
}

func (p *private) inEmergency() {
	p.upgrading()
	p.gets(p.the(monp.PrivateAccept), "P4: ACCEPT ACK / confirmed")
}

func (p *private) downgrading() {
	p.inEmergency()
	p.is(p.Downgrade(p.now), "P4: EMERGENCY CANCEL / retyped PRIVATE me")
}

// forgets checks that TFP7 alone runs (TS 24.379 §11.2.2.4.5.7).
func (p *private) forgets() {
	p.t.Helper()
	p.after(1000, "P0:")
	if p.idle(); p.Type() != 0 {
		p.t.Errorf("the type is still %v", p.Type())
	}
}

// The steps of TS 24.379 §11.2.2.4.2.1. The key of step 6 and the SDP of step 8 are
// the SDK's, whose tests look at them on the wire.
func TestInitiatingAPrivateCall(t *testing.T) {
	for name, run := range map[string]func(*private){
		"only if authorised": func(p *private) {
			p.Rights.PrivateCall = false
			p.is(p.Initiate(epoch, Setup{}), "P0: / forbidden")
		},
		"only in P0 and P1": func(p *private) {
			p.inCall()
			p.is(p.Initiate(epoch, Setup{}), "P4: / unexpected")
		},
		"1 a uniform identifier": func(p *private) {
			var sixteenths [16]int
			for range 3200 {
				p.Private.state = P1
				id := p.Initiate(epoch, Setup{}).Send[0].CallID
				if sixteenths[id>>12]++; id == 0 {
					p.t.Fatal("the identifier is 0")
				}
			}
			for i, n := range sixteenths {
				if n < 150 || n > 250 {
					p.t.Errorf("sixteenth %d has %d of 3200", i, n)
				}
			}
		},
		"2 3 8 9 10 14 the request": func(p *private) {
			p.Location = "here"
			p.calling(Setup{Automatic: true})
			p.wrote(monp.Message{
				Type: monp.PrivateSetup, CallID: p.callID, Caller: "me", Callee: "you", Mode: monp.Automatic, CallType: monp.PrivateCall, SDP: "offer",
			})
		},
		"4 the commencement mode": func(p *private) {
			for _, c := range []struct{ asked, automatic, manual bool }{{true, false, true}, {false, true, true}} {
				p.Private.state, p.Rights.Automatic, p.Rights.Manual = P0, c.automatic, c.manual
				if p.calling(Setup{Automatic: c.asked}); p.sent.Mode != monp.Manual {
					p.t.Errorf("%+v: %v", c, p.sent.Mode)
				}
			}
			p.Private.state, p.Rights.Manual = P0, false
			p.is(p.Initiate(epoch, Setup{}), "P0: / forbidden")
		},
		"5 7 9g the call type, and the location with an emergency": func(p *private) {
			p.Location = "here"
			for _, s := range []Setup{{Emergency: true}, {Alerting: true}} {
				p.Private.state = P0
				if p.calling(s); p.sent.CallType != monp.EmergencyPrivateCall || p.sent.Location != "here" {
					p.t.Errorf("%+v: %+v", s, p.sent)
				}
			}
			p.Private.state, p.Rights.EmergencyPrivate = P0, false
			p.is(p.Initiate(epoch, Setup{Emergency: true}), "P0: / forbidden")
			if p.calling(Setup{Alerting: true}); p.sent.CallType != monp.PrivateCall {
				p.t.Errorf("without the right: %v", p.sent.CallType)
			}
		},
		"11 12 CFP1 and TFP1": func(p *private) {
			if p.calling(Setup{}); p.tfp1.Count() != 1 {
				p.t.Errorf("CFP1 is %d", p.tfp1.Count())
			}
			p.after(40, setup)
		},
		"13 from P1, TFP7 stops": func(p *private) {
			p.called(monp.Manual)
			p.is(p.Reject(epoch, monp.Rejected), "P1: REJECT REJECT / ended")
			if p.calling(Setup{}); p.tfp7.Running() {
				p.t.Error("TFP7 runs")
			}
		},
	} {
		t.Run(name, func(t *testing.T) { run(newPrivate(t)) })
	}
}

// Each case is named after its clauses in TS 24.379 §11.2.
func TestPrivateTransitions(t *testing.T) {
	const release, cancel = "P3: RELEASE", "P4: EMERGENCY CANCEL"
	bothModes := func(run func(*private, monp.Mode)) func(*private) {
		return func(p *private) {
			run(p, monp.Automatic)
			run(newPrivate(p.t), monp.Manual)
		}
	}
	for name, run := range map[string]func(*private){
		"2.4.2.2 2.4.2.4": func(p *private) {
			p.calling(Setup{Automatic: true})
			first := p.sent
			p.after(40, setup)
			p.after(40, setup)
			p.wrote(first)
			p.after(40, "P1: / ended no response")
			p.forgets()
		},
		"grace": func(p *private) {
			p.Timers.Grace = time.Second
			p.calling(Setup{Automatic: true})
			p.after(40, setup)
			p.after(40, setup)
			p.after(1040, "P1: / ended no response")
		},
		"2.4.2.3 2.4.2.5 2.4.2.6": func(p *private) {
			p.calling(Setup{})
			p.gets(p.the(monp.PrivateRinging), "P2: / ringing")
			p.after(40, setup)
			p.after(40, setup)
			p.after(40, "P2:")
			p.after(30_000, "P1: / ended no answer")
			p.forgets()
		},
		"2.4.2.7": func(p *private) {
			p.calling(Setup{})
			m := p.the(monp.PrivateReject)
			m.Reason = monp.Busy
			if p.gets(m, "P1: / ended rejected"); p.event.Reason != monp.Busy {
				p.t.Error(p.event)
			}
			p.forgets()
		},
		"2.4.2.8 3.4.4 3.4.7A 2.4.5.6": func(p *private) {
			p.Timers.TFP5 = time.Minute
			if p.inCall(); p.event.SDP != "answer" {
				p.t.Error(p.event)
			}
			p.gets(p.the(monp.PrivateAccept), "P4: ACCEPT ACK")
			p.after(60_000, "P1: / ended too long")
			p.forgets()
		},
		"2.4.2.9 2.4.5.5": func(p *private) {
			p.calling(Setup{})
			p.is(p.Release(epoch), release)
			p.gets(p.the(monp.PrivateReleaseAck), "P1: / ended")
			p.forgets()
		},
		"2.4.3.1 2.4.3.2 2.4.4.3 2.4.4.7 rejections": bothModes(func(p *private, mode monp.Mode) {
			for _, reason := range []monp.Reason{monp.MediaFailure, monp.SecurityFailure, monp.Rejected} {
				for _, p.Rights.RestrictFailure = range []bool{false, true} {
					told := map[bool]monp.Reason{false: reason, true: monp.Failed}[p.Rights.RestrictFailure]
					p.called(mode)
					p.is(p.Reject(p.now, reason), "P1: REJECT "+told.String()+" / ended")
					p.wrote(monp.Message{Type: monp.PrivateReject, CallID: 7, Reason: told, Caller: "you", Callee: "me"})
					p.gets(setupFromYou(7, mode, monp.PrivateCall, "offer"), "P1: / unexpected")
					p.forgets()
				}
			}
		}),
		"2.4.3.2 2.4.4.1 from P1": bothModes(func(p *private, mode monp.Mode) {
			p.inCall()
			p.gets(p.the(monp.PrivateRelease), "P1: RELEASE ACK / ended")
			p.called(mode)
			p.after(30_000, "P1: REJECT FAILED / ended no answer") // and 2.4.4.2
		}),
		"2.4.3.3 2.4.3.5 2.4.4.4 2.4.4.6": bothModes(func(p *private, mode monp.Mode) {
			p.accepted(mode)
			p.after(40, "P5: ACCEPT")
			p.after(40, "P5: ACCEPT")
			p.after(40, "P1: / ended no response")
			p.forgets()
		}),
		"2.4.3.4 2.4.4.5 by ACK": bothModes(func(p *private, mode monp.Mode) {
			p.accepted(mode)
			p.gets(p.the(monp.PrivateAcceptAck), "P4: / started PRIVATE you")
			p.idle()
		}),
		"2.4.3.4 2.4.4.5 by speech": bothModes(func(p *private, mode monp.Mode) {
			p.accepted(mode)
			p.is(p.Media(epoch), "P4: / started PRIVATE you")
			p.is(p.Media(epoch), "P4:")
		}),
		"2.4.4.8": func(p *private) {
			p.called(monp.Manual)
			p.gets(p.the(monp.PrivateRelease), "P1: RELEASE ACK / ended")
			p.later(400)
			p.gets(p.the(monp.PrivateRelease), "P1: RELEASE ACK")
			p.after(600, "P0:")
		},
		"2.4.5.1 2.4.5.2 2.4.5.3 3.4.7": func(p *private) {
			p.upgrading()
			p.is(p.Release(epoch), release)
			p.after(40, release)
			p.after(40, release)
			p.after(40, "P1: / ended no response")
			p.forgets()
		},
		"2.4.5.4 3.4.7": func(p *private) {
			p.downgrading()
			p.gets(p.the(monp.PrivateRelease), "P1: RELEASE ACK / ended")
			p.forgets()
		},
		"2.4.6.1 2.4.6.2 3.4.8": func(p *private) {
			p.gets(monp.Message{Type: monp.PrivateRelease, Caller: "you", Callee: "me"}, "P0: / unexpected")
			p.gets(setupFromYou(7, monp.Manual, monp.BasicGroupCall, "offer"), "P0: / unexpected")
			for _, out := range []Output{p.Release(epoch), p.Accept(epoch, "x"), p.Reject(epoch, 0), p.Upgrade(epoch, "x"), p.Downgrade(epoch)} {
				p.is(out, "P0: / unexpected")
			}
			p.called(monp.Manual)
			p.gets(p.the(monp.PrivateAcceptAck), "P5: / unexpected")
			p.is(p.Media(epoch), "P5:")
			p = newPrivate(p.t)
			p.inCall()
			other := p.the(monp.PrivateRelease)
			other.CallID++
			for _, m := range []monp.Message{other, setupFromYou(other.CallID, 0, monp.PrivateCall, "x"), p.the(monp.PrivateReject), p.the(monp.PrivateEmergencyCancelAck)} {
				p.gets(m, "P4: / unexpected")
			}
		},
		"3.4.3 3.4.4 3.4.6A": func(p *private) {
			p.gets(setupFromYou(7, monp.Automatic, monp.EmergencyPrivateCall, "offer"), "P5: / offered EMERGENCY PRIVATE you")
			p.is(p.Accept(epoch, "answer"), "P5: ACCEPT")
			p.gets(p.the(monp.PrivateAcceptAck), "P4: / started EMERGENCY PRIVATE you")
			p.after(180_000, "P4: / retyped PRIVATE")
		},
		"3.4.5.1 3.4.5.2 3.4.5.5 2.4.5.8": func(p *private) {
			p.accepted(monp.Manual)
			p.is(p.Media(epoch), "P4: / started PRIVATE you")
			p.Rights.EmergencyPrivate, p.Location = false, "here"
			p.is(p.Upgrade(epoch, "urgent"), "P4: / forbidden")
			p.Rights.EmergencyPrivate = true
			p.is(p.Upgrade(epoch, "urgent"), "P4: SETUP REQUEST / retyped EMERGENCY PRIVATE me")
			p.after(40, "P4: SETUP REQUEST")
			p.after(40, "P4: SETUP REQUEST")
			p.wrote(monp.Message{
				Type: monp.PrivateSetup, CallID: 7, CallType: monp.EmergencyPrivateCall, Caller: "me", Callee: "you", SDP: "urgent", Location: "here",
			})
			p.after(40, "P1: / ended no response")
		},
		"3.4.5.3": func(p *private) {
			p.inEmergency()
			p.later(1000)
			p.gets(p.the(monp.PrivateAccept), "P4: ACCEPT ACK")
			p.after(179_000, "P4: / retyped PRIVATE")
		},
		"3.4.5.4": func(p *private) {
			p.upgrading()
			p.gets(p.the(monp.PrivateReject), "P4: / declined PRIVATE")
			p.idle()
		},
		"3.4.5.6": func(p *private) {
			p.downgrading()
			p.gets(setupFromYou(p.callID, 0, monp.EmergencyPrivateCall, "bad"), "P4: REJECT MEDIA FAILURE")
			p.gets(setupFromYou(p.callID, 0, monp.EmergencyPrivateCall, "good"), "P4: ACCEPT / retyped EMERGENCY PRIVATE you")
			p.later(40)
			p.gets(setupFromYou(p.callID, 0, monp.EmergencyPrivateCall, "good"), "P4: ACCEPT")
			p.wrote(monp.Message{Type: monp.PrivateAccept, CallID: p.callID, Caller: "you", Callee: "me", SDP: "again"})
			p.Rights.CancelEmergencyPrivate = false
			p.is(p.Downgrade(epoch), "P4: / forbidden")
			p.after(179_960, "P4: / retyped PRIVATE")
		},
		"3.4.6.1 3.4.6.3": func(p *private) {
			p.Rights.CancelEmergencyPrivate = false // the caller needs no right
			p.downgrading()
			p.gets(p.the(monp.PrivateEmergencyCancelAck), "P4: / confirmed")
			p.idle()
		},
		"3.4.6.2 3.4.6.4 2.4.5.9": func(p *private) {
			p.downgrading()
			p.after(40, cancel)
			p.after(40, cancel)
			p.after(40, "P1: / ended no response")
		},
		"3.4.6.5": func(p *private) {
			p.inEmergency()
			p.gets(p.the(monp.PrivateEmergencyCancel), cancel+" ACK / retyped PRIVATE you")
			p.gets(p.the(monp.PrivateEmergencyCancel), cancel+" ACK")
			p.idle()
		},
	} {
		t.Run(name, func(t *testing.T) { run(newPrivate(t)) })
	}
}
