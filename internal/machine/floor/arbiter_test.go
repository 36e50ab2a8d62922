package floor

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// The members of the calls below. Each has its letter as its MCPTT ID.
const (
	a ID = 'a' + iota
	b
	c
	d
)

// desk drives one Arbiter. Each step names the new routes, with "-x" for whoever
// does not hear a talker, then the messages with their receivers.
type desk struct {
	*Arbiter
	t    *testing.T
	now  time.Time
	last Decision
}

var queuer = Member{Queueing: true, MaxPriority: 255}

func newDesk(t *testing.T, policy Policy, members ...Member) *desk {
	policy.Timers.C7 = positive(policy.Timers.C7, 1)
	k := &desk{Arbiter: NewArbiter(policy, rand.NewPCG(1, 2)), t: t, now: epoch}
	for i, m := range members {
		id := a + ID(i)
		if m.UserID == "" {
			m.UserID = string(rune(id))
		}
		k.Join(k.now, id, m)
	}
	return k
}

// busy returns a call in which a talks.
func busy(t *testing.T, policy Policy, members ...Member) *desk {
	k := newDesk(t, policy, members...)
	k.Receive(k.now, a, &rtcpapp.Floor{Type: rtcpapp.FloorRequest})
	return k
}

func (k *desk) show(decision Decision) (w words) {
	k.last = decision
	if decision.Routes != nil {
		var talkers words
		for _, r := range decision.Routes.Talkers {
			s := string(rune(r.From))
			for _, m := range k.members {
				if m.id != r.From && !r.Reaches(m.id) {
					s += "-" + string(rune(m.id))
				}
			}
			talkers = append(talkers, s)
		}
		w.add(true, "%v", talkers)
	}
	for i := 0; i < len(decision.Messages); {
		text, to := describe(overTheWire(k.t, &decision.Messages[i].Floor)), ""
		for ; i < len(decision.Messages) && describe(&decision.Messages[i].Floor) == text; i++ {
			to += string(rune(decision.Messages[i].To))
		}
		w.add(true, "%s: %s", to, text)
	}
	w.add(decision.Inactive, "inactive")
	w.add(decision.Misbehaving != nil, "misbehaving %c", decision.Misbehaving)
	w.add(decision.Discarded, "discarded")
	return w
}

func (k *desk) check(decision Decision, want string) {
	k.t.Helper()
	expect(k.t, k.show(decision), want)
}

func (k *desk) get(from ID, m rtcpapp.Floor, want string) {
	k.t.Helper()
	k.check(k.Receive(k.now, from, &m), want)
}

func (k *desk) ask(from ID, priority uint8, want string) {
	k.t.Helper()
	k.get(from, rtcpapp.Floor{Type: rtcpapp.FloorRequest, Priority: rtcpapp.Some(priority)}, want)
}

func (k *desk) letGo(from ID, want string) {
	k.t.Helper()
	k.get(from, rtcpapp.Floor{Type: rtcpapp.FloorRelease}, want)
}

func (k *desk) speak(from ID, want string) { k.t.Helper(); k.check(k.Speech(k.now, from), want) }

func (k *desk) join(id ID, m Member, want string) Admission {
	k.t.Helper()
	m.UserID = string(rune(id))
	admission, decision := k.Join(k.now, id, m)
	k.check(decision, want)
	return admission
}

func (k *desk) upgrade(id ID, u Urgency, want string) Admission {
	k.t.Helper()
	admission, decision := k.Upgrade(k.now, id, u)
	k.check(decision, want)
	return admission
}

func (k *desk) wait(span time.Duration, want string) {
	k.t.Helper()
	var got words
	k.now = k.now.Add(span)
	for at := k.Deadline(); !at.IsZero() && !at.After(k.now); at = k.Deadline() {
		got = append(got, k.show(k.Tick(at))...)
	}
	expect(k.t, got, want)
}

// sent returns the last step's last message for a member.
func (k *desk) sent(to ID) (msg rtcpapp.Floor) {
	for _, m := range k.last.Messages {
		if m.To == to {
			msg = m.Floor
		}
	}
	return msg
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

var wherePlease = rtcpapp.Floor{Type: rtcpapp.QueuePositionRequest}

func TestArbiterBurst(t *testing.T) {
	k := newDesk(t, Policy{})
	k.join(a, Member{MaxPriority: 7}, "a: Idle")
	k.ask(a, 0, "a: Deny #3")
	k.join(b, Member{FloorSSRC: 42, Private: true}, "b: Idle")
	sequence := k.sent(b).Sequence.Value

	k.ask(a, 9, "[a]; a: Granted p7; b: Taken a")
	ssrc := k.last.Routes.Talkers[0].SSRC
	equal(t, "the SSRC in Floor Granted", k.sent(a).AudioSSRC.Value, ssrc)
	equal(t, "the SSRC in Floor Taken", k.sent(b).AudioSSRC.Value, ssrc)
	equal(t, "the duration", k.sent(a).Duration.Value, 30)
	equal(t, "the sequence number", k.sent(b).Sequence.Value, sequence+1)
	equal(t, "the header without mc_floor_ssrc", k.sent(a).SSRC, k.SSRC())
	equal(t, "the header with mc_floor_ssrc", k.sent(b).SSRC, 42)

	k.speak(a, "")
	k.wait(3*sec, "")
	k.ask(a, 9, "a: Granted p7")
	equal(t, "the repeated SSRC", k.sent(a).AudioSSRC.Value, ssrc)
	equal(t, "the duration left", k.sent(a).Duration.Value, 27)
	k.get(a, wherePlease, "a: Granted p7")
	k.get(b, rtcpapp.Floor{Indicator: rtcpapp.EmergencyCall, Priority: rtcpapp.Some[uint8](255)}, "b: Deny #1")
	k.letGo(b, "b: Taken a")
	k.join(c, Member{}, "c: Taken a")
	k.check(k.Remind(k.now, c), "c: Taken a")
	k.check(k.Remind(k.now, a), "a: Granted p7")
	k.get(a, acked(rtcpapp.Floor{Type: rtcpapp.FloorRelease}), "[]; a: Ack 4 from 2; abc: Idle")
	k.letGo(a, "a: Idle")

	k.ask(b, 0, "[b]; b: Granted; ac: Taken")
	k.get(b, idle, "discarded")
	k.get(c, granted(1), "discarded")
	k.get(c, rtcpapp.Floor{Type: rtcpapp.FloorAck}, "")
	k.ask(d, 0, "discarded")
	k.check(k.Leave(k.now, b), "[]; ac: Idle")
	k.ask(a, 0, "[a]; a: Granted; c: Taken a")
	k.join(a, Member{}, "[]; ca: Idle")

	k.check(k.Close(), "[]")
	k.join(d, Member{}, "")
	k.ask(c, 0, "discarded")
	equal(t, "the deadline after Close", k.Deadline(), time.Time{})
}

func TestArbiterTimers(t *testing.T) {
	k := busy(t, Policy{Timers: ArbiterTimers{C7: 3}}, Member{}, Member{})
	k.wait(3999*ms, "")
	k.wait(ms, "[]; ab: Idle")
	k.wait(29*sec, "ab: Idle; ab: Idle")
	k.wait(sec, "inactive")
	k.wait(30*sec, "inactive")

	newDesk(t, Policy{}, Member{}).wait(30*sec, "inactive")

	tooLong := func(timers ArbiterTimers) *desk {
		timers.T2 = 2 * sec
		k := busy(t, Policy{Timers: timers}, Member{}, Member{})
		k.wait(sec, "")
		k.speak(a, "") // T2 runs from the first speech
		k.wait(1999*ms, "")
		k.wait(ms, "a: Revoke #2")
		k.speak(a, "")
		return k
	}
	tooLong(ArbiterTimers{}).letGo(a, "[]; ab: Idle")
	tooLong(ArbiterTimers{}).ask(a, 0, "discarded")
	tooLong(ArbiterTimers{}).wait(3*sec, "a: Revoke #2; a: Revoke #2; []; ab: Idle")
	tooLong(ArbiterTimers{T3: time.Minute, T8: time.Minute}).wait(4*sec, "[]; ab: Idle")
}

func TestArbiterSpeechWithoutPermission(t *testing.T) {
	k := busy(t, Policy{Timers: ArbiterTimers{Revokes: 2}}, Member{}, Member{})
	k.speak(b, "b: Revoke #3")
	k.letGo(b, "b: Taken a")
	k.letGo(a, "[]; ab: Idle")
	k.speak(a, "") // the tail of its burst
	k.wait(trailing, "")
	k.speak(a, "a: Revoke #3")
	k.wait(5*sec, "") // it stopped without a word

	k.speak(a, "a: Revoke #3")
	k.speak(a, "")
	k.wait(sec, "a: Revoke #3")
	k.speak(a, "")
	k.wait(sec, "misbehaving [a]")

	k.speak(b, "b: Revoke #3")
	k.speak(b, "")
	k.ask(b, 0, "[b]; b: Granted; a: Taken b")
	k.wait(2*sec, "")
}

func TestArbiterQueue(t *testing.T) {
	k := busy(t, Policy{QueueLimit: 2}, queuer, queuer, queuer, queuer)
	k.ask(b, 0, "b: Position 1")
	k.ask(c, 0, "c: Position 2")
	k.ask(b, 0, "b: Position 1")
	k.ask(d, 5, "d: Deny #7")
	k.get(d, wherePlease, "d: Position 254")
	k.ask(c, 5, "c: Position 1 p5; b: Position 2")
	k.get(b, wherePlease, "b: Position 2")
	k.letGo(a, "[c]; c: Granted p5; abd: Taken c; b: Position 1")
	k.wait(3999*ms, "c: Granted p5; c: Granted p5")
	k.wait(ms, "[b]; b: Granted; acd: Taken b")
	k.speak(b, "")
	k.wait(2*sec, "")

	k.ask(a, 0, "a: Position 1")
	k.ask(c, 0, "c: Position 2")
	k.letGo(a, "a: Taken b; c: Position 1")
	k.ask(d, 0, "d: Position 2")
	k.check(k.Leave(k.now, c), "d: Position 1")
	k.check(k.Leave(k.now, b), "[d]; d: Granted; a: Taken d")
}

func TestArbiterCancelsQueued(t *testing.T) {
	cancel := func(users ...string) rtcpapp.Floor {
		return rtcpapp.Floor{Type: rtcpapp.QueuedRequests, Purpose: rtcpapp.Some(rtcpapp.CancelRequest), QueuedUsers: users}
	}
	k := busy(t, Policy{}, Member{Dispatcher: true}, queuer, queuer, Member{UserID: "b", Queueing: true})
	k.get(a, cancel(), "a: Cancel result 2 a")
	k.ask(b, 0, "b: Position 1")
	k.ask(c, 0, "c: Position 2")
	k.ask(d, 0, "d: Position 3")
	k.get(b, cancel(), "b: Cancel result 1 b")
	k.get(a, cancel("x"), "a: Cancel result 3 a")
	k.get(a, cancel("b", "x"), "bd: Cancel notice a; a: Cancel result 5 a; c: Position 1")
	k.get(a, acked(cancel()), "a: Ack 14 from 2; c: Cancel notice a; a: Cancel result 0 a")
	k.letGo(a, "[]; abcd: Idle")
}

func TestArbiterPreempts(t *testing.T) {
	k := busy(t, Policy{}, queuer, queuer, queuer, queuer)
	k.ask(b, 199, "b: Position 1 p199")
	k.ask(c, 200, "a: Revoke #4; c: Position 1 p200; b: Position 2 p199")
	k.letGo(a, "[c]; c: Granted p200; abd: Taken c; b: Position 1 p199")
	k.ask(d, 200, "d: Position 1 p200; b: Position 2 p199")
	k.ask(a, 201, "c: Revoke #4; a: Position 1 p201; d: Position 2 p200; b: Position 3 p199")

	k = busy(t, Policy{QueueLimit: 1}, queuer, queuer, queuer, queuer)
	k.ask(b, 0, "b: Position 1")
	k.ask(c, 200, "a: Revoke #4; c: Position 1 p200; b: Position 2")
	k.ask(d, 201, "d: Position 1 p201; c: Position 2 p200; b: Deny #7")

	plain := Member{MaxPriority: 255}
	k = busy(t, Policy{Preemptive: 10}, plain, plain, plain)
	k.ask(b, 9, "b: Deny #1")
	k.ask(b, 10, "a: Revoke #4")
	k.ask(b, 10, "")
	k.ask(c, 10, "c: Deny #1")
	k.ask(c, 11, "b: Deny #1")
	k.wait(3*sec, "a: Revoke #4; a: Revoke #4; [c]; c: Granted p11; ab: Taken c")
}

func TestArbiterImplicitRequest(t *testing.T) {
	implicit := Member{ImplicitRequest: true, GrantInAnswer: true, MaxPriority: 255, OfferedSSRC: 7}
	initiator := implicit
	initiator.Initiator = true

	k := newDesk(t, Policy{})
	equal(t, "the answer", k.join(a, initiator, "[a]; a: Granted p199"), Admission{Granted: true, SSRC: 7})
	equal(t, "the SSRC granted", k.sent(a).AudioSSRC.Value, 7)
	k.join(b, implicit, "b: Taken a")
	implicit.Queueing = true
	queued := k.join(c, implicit, "c: Position 1 p199; c: Taken a")
	if queued.Granted || queued.SSRC == 7 || queued.SSRC == 0 {
		t.Errorf("a queued request with a used SSRC is answered %+v", queued)
	}
	k.letGo(a, "[c]; c: Granted p199; ab: Taken c")
	equal(t, "the SSRC granted later", k.sent(c).AudioSSRC.Value, queued.SSRC)
	k.letGo(c, "[]; abc: Idle")
	if again := k.join(d, Member{ImplicitRequest: true, OfferedSSRC: queued.SSRC}, "[d]; d: Granted; abc: Taken d"); again.Granted || again.SSRC == queued.SSRC {
		t.Errorf("an offer without mc_granted, with a used SSRC, is answered %+v", again)
	}

	newDesk(t, Policy{}).join(a, implicit, "a: Deny #3; a: Idle")
	temporary := newDesk(t, Policy{CallType: rtcpapp.TemporaryGroup}).join(a, initiator, "[a]; a: Granted p199 +AH")
	equal(t, "mc_granted in a temporary group", temporary.Granted, false)
}

func TestArbiterEmergency(t *testing.T) {
	k := newDesk(t, Policy{}, queuer, Member{Queueing: true}, Member{})
	k.ask(a, 255, "[a]; a: Granted p255; bc: Taken a")
	k.SetCallType(rtcpapp.EmergencyCall)
	promised := k.upgrade(b, Emergency, "a: Revoke #4 +D; b: Position 1 +D")
	k.ask(b, 0, "b: Position 1 +D")
	k.letGo(a, "[b]; b: Granted +D; ac: Taken b +D")
	equal(t, "the SSRC granted", k.sent(b).AudioSSRC.Value, promised.SSRC)
	equal(t, "the talker's own upgrade", k.upgrade(b, Emergency, "b: Granted +D"), promised)
	k.upgrade(c, ImminentPeril, "c: Deny #1 +D")
	k.ask(a, 255, "a: Position 1 p255 +D")
	k.upgrade(c, Emergency, "b: Revoke #4 +D; a: Position 2 p255 +D")
	k.letGo(b, "[c]; c: Granted +D; ab: Taken c +D; a: Position 1 p255 +D")
	k.letGo(c, "[a]; a: Granted p255 +D; bc: Taken a +D")
	k.ask(b, 0, "a: Revoke #4 +D; b: Position 1 +D") // still in its emergency
	k.letGo(a, "[b]; b: Granted +D; ac: Taken b +D")

	k.SetCallType(0)
	k.ask(c, 0, "c: Deny #1")
	k.join(d, Member{ImplicitRequest: true, Urgency: Emergency}, "b: Revoke #4; d: Taken b")

	newDesk(t, Policy{}, queuer).upgrade(a, Emergency, "a: Deny #3")
}

func TestArbiterListenersOnly(t *testing.T) {
	k := newDesk(t, Policy{}, Member{}, Member{ReceiveOnly: true, Queueing: true})
	k.ask(b, 0, "b: Deny #5")
	k.ask(a, 0, "[a]; a: Granted; b: Taken a may=false")
	k.ask(b, 0, "b: Deny #5")
	k.upgrade(b, Emergency, "b: Deny #5")

	k = newDesk(t, Policy{CallType: rtcpapp.BroadcastCall}, Member{Initiator: true}, queuer)
	k.ask(b, 255, "b: Deny #5 +B")
	k.ask(a, 0, "[a]; a: Granted +B; b: Taken a may=false +B")
	k.ask(b, 255, "b: Deny #5 +B")
}

func TestArbiterCutIn(t *testing.T) {
	k := newDesk(t, Policy{CutIn: true}, queuer, queuer)
	k.ask(a, 255, "[a]; a: Granted p255; b: Taken a")
	k.ask(b, 0, "[b]; a: Revoke #4; b: Granted; a: Taken b")
	k.letGo(a, "a: Taken b")
	k.join(c, Member{ImplicitRequest: true, Queueing: true}, "c: Taken b")
}

func TestArbiterDualFloor(t *testing.T) {
	overridden := func() *desk {
		policy := Policy{DualFloor: true, Timers: ArbiterTimers{T1: time.Minute, T11: 2 * sec, T12: sec}}
		k := busy(t, policy, Member{}, queuer, Member{Hears: HearsOverriding}, Member{Hears: HearsOverridden, Queueing: true, MaxPriority: 255})
		k.ask(b, 200, "[a-c b-d]; b: Granted p200 +AG; c: Idle; ac: Taken b +AG")
		return k
	}
	overridden().ask(b, 200, "b: Granted p200 +AG")
	overridden().letGo(b, "[a]; ac: Idle +AG; bc: Taken a")
	overridden().wait(2*sec, "[a]; ac: Idle +AG; bc: Taken a")
	overridden().join('e', Member{}, "e: Taken a; e: Taken b +AG")
	overridden().join('e', Member{Hears: HearsOverriding}, "[a-c-e b-d]; e: Taken b +AG")
	overridden().ask(d, 201, "[a]; a: Revoke #4; b: Revoke #4 +AG; ac: Idle +AG; bc: Taken a; d: Position 1 p201")

	k := overridden()
	k.check(k.Leave(k.now, b), "[a]; ac: Idle +AG; c: Taken a")

	k = overridden()
	k.speak(b, "")
	k.wait(sec, "[a]; b: Revoke #2 +AG; ac: Idle +AG; bc: Taken a")

	k = overridden()
	k.ask(d, 200, "d: Position 1 p200")
	k.letGo(a, "[b]; ab: Idle; acd: Taken b")
	k.letGo(b, "[d]; d: Granted p200; abc: Taken d")

	busy(t, Policy{DualFloor: true}, Member{}, Member{}).upgrade(b, Emergency, "a: Revoke #4")
}

func TestArbiterMultiTalker(t *testing.T) {
	k := newDesk(t, Policy{Talkers: 2}, queuer, queuer, queuer)
	k.ask(a, 1, "[a]; a: Granted p1 +AI; bc: Taken a +AI")
	k.ask(b, 5, "[a b]; b: Granted p5 +AI; ac: Taken b [a b] +AI")
	talkers := k.last.Routes.Talkers
	if got := k.sent(c).AudioSSRCs; !slices.Equal(got, []uint32{talkers[0].SSRC, talkers[1].SSRC}) {
		t.Errorf("Floor Taken lists %v for %v", got, talkers)
	}
	k.ask(c, 0, "c: Position 1 +AI")
	k.ask(c, 200, "a: Revoke #4 +AI; c: Position 1 p200 +AI")
	k.letGo(a, "[b c]; abc: Gone a +AI; c: Granted p200 +AI; ab: Taken c [b c] +AI")
	k.wait(sec/2, "")
	k.speak(c, "")
	k.wait(3500*ms, "[c]; abc: Gone b +AI")

	k.join(d, Member{Solo: true, Queueing: true}, "d: Taken c +AI")
	k.ask(d, 0, "d: Position 1 +AI")
	k.ask(a, 0, "a: Position 2 +AI") // or d might never talk
	k.letGo(a, "a: Taken c +AI")
	k.check(k.Leave(k.now, c), "[d]; abd: Gone c +AI; d: Granted +AI; ab: Taken d +AI")
	k.letGo(d, "[]; abd: Gone d +AI; abd: Idle +AI")

	long := strings.Repeat("x", rtcpapp.MaxValue)
	busy(t, Policy{Talkers: 2}, Member{UserID: long}, Member{UserID: long + "x"}).ask(b, 0, "[a b]; b: Granted +AI; a: Taken +AI")
	busy(t, Policy{Talkers: 2}, Member{Private: true}, Member{}).ask(b, 0, "[a b]; b: Granted +AI; a: Taken b ["+anonymous+" b] +AI")
}

func TestArbiterMediaFlow(t *testing.T) {
	flow := func(on bool) rtcpapp.Floor {
		return rtcpapp.Floor{Type: rtcpapp.MediaFlowControl, MediaFlow: rtcpapp.Some(on)}
	}
	k := newDesk(t, Policy{}, Member{}, Member{})
	k.get(b, flow(false), "")
	k.ask(a, 0, "[a-b]; a: Granted; b: Taken a")
	published := k.last.Routes
	k.get(b, acked(flow(true)), "[a]; b: Ack 11 from 2")
	k.get(b, flow(true), "")
	equal(t, "b's hearing in the earlier routes", published.Talkers[0].Reaches(b), false)
}

func TestSSRCsSkipZeroAndClaimed(t *testing.T) {
	s := ssrcs{first: 1<<32 - 1, claimed: map[uint32]bool{}}
	got := []uint32{s.claim(2), s.fresh(), s.fresh(), s.claim(1<<32 - 1), s.claim(2)}
	if want := []uint32{2, 1<<32 - 1, 1, 3, 4}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// BenchmarkBurst is a request and a release, each announced to 200 members.
func BenchmarkBurst(bench *testing.B) {
	arbiter := NewArbiter(Policy{}, rand.NewPCG(1, 2))
	for id := range ID(200) {
		arbiter.Join(epoch, id, Member{UserID: fmt.Sprintf("sip:user%d@example.org", id)})
	}
	bench.ReportAllocs()
	for bench.Loop() {
		arbiter.Receive(epoch, 7, &rtcpapp.Floor{Type: rtcpapp.FloorRequest})
		arbiter.Receive(epoch, 7, &rtcpapp.Floor{Type: rtcpapp.FloorRelease})
	}
}
