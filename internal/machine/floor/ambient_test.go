package floor

import (
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

var ambientCaller = Member{Initiator: true, ImplicitRequest: true, GrantInAnswer: true, OfferedSSRC: 9, Queueing: true, MaxPriority: 255}

func TestRemoteAmbientArbiter(t *testing.T) {
	k := newDesk(t, Policy{Ambient: RemoteAmbient, CutIn: true})
	if got := k.join(a, ambientCaller, ""); got != (Admission{}) {
		t.Errorf("the listener's answer has %+v", got)
	}
	k.join(b, Member{ShareLocation: true}, "[b]; b: Granted; a: Taken b may=false")
	if !k.sent(b).AckRequired {
		t.Error("Floor Granted asks for no Floor Ack")
	}
	k.wait(4*sec, "b: Granted; b: Granted; b: Granted; b: Granted")
	answer := ack(&rtcpapp.Floor{Type: rtcpapp.FloorGranted}, rtcpapp.FromParticipant)
	sydney.put(&answer)
	k.get(b, answer, "a: Taken b may=false")
	checkTalkers(t, k.sent(a), Talker{UserID: "b", Location: sydney})
	k.get(b, answer, "")
	k.wait(time.Hour, "")
	k.speak(b, "")
	k.ask(a, 255, "a: Deny #5")
	k.upgrade(a, Emergency, "a: Deny #5")
	k.wait(time.Hour, "")
	k.speak(a, "a: Revoke #3")

	k = newDesk(t, Policy{Ambient: RemoteAmbient}, Member{})
	k.join(b, ambientCaller, "[a]; a: Granted; b: Taken a may=false")
	k.speak(a, "")
	k.wait(time.Hour, "")
}

func TestLocalAmbientArbiter(t *testing.T) {
	k := newDesk(t, Policy{Ambient: LocalAmbient})
	if got := k.join(a, ambientCaller, "[a]; a: Granted"); got != (Admission{SSRC: 9}) || k.sent(a).AckRequired {
		t.Errorf("the answer has %+v, and the grant is %+v", got, k.sent(a))
	}
	k.join(b, queuer, "b: Taken a may=false")
	k.speak(a, "")
	k.wait(time.Hour, "")
	k.ask(b, 255, "b: Deny #5")
}

func TestAmbientWithoutImplicitRequest(t *testing.T) {
	k := newDesk(t, Policy{Ambient: RemoteAmbient}, Member{Initiator: true})
	k.join(b, Member{ImplicitRequest: true}, "b: Idle")
	k.ask(a, 0, "a: Deny #5")
	k.wait(30*sec, "inactive")
}

func TestAmbientParticipant(t *testing.T) {
	implicit, grant := Implicit{Requested: true, Accepted: true}, granted(5)
	grant.AckRequired = true
	silent := func(h *handset, want bool) {
		t.Helper()
		if e := h.last.Events[0]; e.Silent != want || e.Duration != 0 {
			t.Errorf("the event is %+v", e)
		}
	}

	h := newHandset(t, Config{ShareLocation: true})
	h.SetLocation(sydney)
	h.get(grant, "")
	h.check(h.Establish(h.now, Session{Ambient: RemoteAmbient}), "Ack 1 from 0; granted 5")
	silent(h, true)
	if got := at(locationsIn(&h.last.Send[0]), 0); got != sydney {
		t.Errorf("Floor Ack has the location %v", got)
	}
	h.get(grant, "Ack 1 from 0")
	h.letGo("Release")
	h.get(idle, "idle; released")
	h.get(grant, "Ack 1 from 0; Release") // a repeat does not open the microphone again

	h = inCall(t, Session{Ambient: RemoteAmbient, Originating: true, Implicit: implicit})
	h.wait(time.Minute, "")
	h.get(taken("b", 5), "taken b/5")
	silent(h, false)
	h.get(granted(6), "Release")

	h = inCall(t, Session{Ambient: LocalAmbient, Originating: true, Implicit: implicit})
	h.get(granted(5), "granted 5")
	silent(h, true)

	inCall(t, Session{Ambient: LocalAmbient}).get(granted(5), "Release")
}
