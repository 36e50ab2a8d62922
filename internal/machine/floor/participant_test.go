package floor

import (
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// handset drives one Participant. Each step names what it must send, then what
// it must report.
type handset struct {
	*Participant
	t    *testing.T
	now  time.Time
	last Output
}

func newHandset(t *testing.T, config Config) *handset {
	config.UserID, config.SSRC = "me", 77
	return &handset{Participant: NewParticipant(config), t: t, now: epoch}
}

func inCall(t *testing.T, s Session) *handset {
	h := newHandset(t, Config{})
	h.check(h.Establish(h.now, s), "")
	return h
}

func (h *handset) show(out Output) (w words) {
	h.last = out
	for i := range out.Send {
		w.add(true, "%s", describe(overTheWire(h.t, &out.Send[i])))
	}
	for _, e := range out.Events {
		d := words{e.Kind.String()}
		d.add(e.SSRC != 0, "%d", e.SSRC)
		d.add(e.Position != 0, "%d", e.Position)
		d.add(e.Cause != 0, "#%d", e.Cause)
		d.add(e.By != "", "by %s", e.By)
		d.add(e.Kind == CancelAnswered, "%d %v", e.Result, e.Kept)
		for _, t := range e.Talkers {
			d.add(true, "%s/%d", t.UserID, t.SSRC)
			d.add(t.Overriding, "overriding")
		}
		d.add(e.ListenOnly, "listen only")
		w.add(true, "%s", strings.Join(d, " "))
	}
	w.add(out.Discarded, "discarded")
	return w
}

func (h *handset) check(out Output, want string) { h.t.Helper(); expect(h.t, h.show(out), want) }

func (h *handset) press(p uint8, want string) { h.t.Helper(); h.check(h.Press(h.now, p), want) }

func (h *handset) letGo(want string) { h.t.Helper(); h.check(h.Release(h.now), want) }

func (h *handset) hear(ssrc uint32, want string) { h.t.Helper(); h.check(h.Speech(h.now, ssrc), want) }

func (h *handset) get(m rtcpapp.Floor, want string) {
	h.t.Helper()
	h.check(h.Receive(h.now, &m), want)
}

func (h *handset) wait(d time.Duration, want string) {
	h.t.Helper()
	var got words
	h.now = h.now.Add(d)
	for at := h.Deadline(); !at.IsZero() && !at.After(h.now); at = h.Deadline() {
		got = append(got, h.show(h.Tick(at))...)
	}
	expect(h.t, got, want)
}

func (h *handset) in(want State) {
	h.t.Helper()
	if h.State() != want {
		h.t.Fatalf("in state %d, want %d", h.State(), want)
	}
}

func talking(t *testing.T) *handset {
	h := inCall(t, Session{})
	h.press(0, "Request")
	h.get(granted(5), "granted 5")
	return h
}

func waiting(t *testing.T, config Config) *handset {
	h := newHandset(t, config)
	h.Establish(h.now, Session{Queueing: true, MaxPriority: 9})
	h.press(0, "Request")
	h.get(position(2), "queued 2")
	return h
}

var idle = rtcpapp.Floor{Type: rtcpapp.FloorIdle}

func audio(ssrc uint32) rtcpapp.Optional[uint32] {
	return rtcpapp.Optional[uint32]{Value: ssrc, Set: ssrc != 0}
}

func granted(ssrc uint32) rtcpapp.Floor {
	return rtcpapp.Floor{Type: rtcpapp.FloorGranted, AudioSSRC: audio(ssrc), Duration: rtcpapp.Some[uint16](30)}
}

func taken(user string, ssrc uint32) rtcpapp.Floor {
	return rtcpapp.Floor{Type: rtcpapp.FloorTaken, GrantedParty: user, AudioSSRC: audio(ssrc)}
}

func several(users string, ssrcs ...uint32) rtcpapp.Floor {
	return rtcpapp.Floor{Type: rtcpapp.FloorTaken, GrantedUsers: strings.Fields(users), AudioSSRCs: ssrcs, Indicator: rtcpapp.MultiTalker}
}

func gone(user string, ssrc uint32) rtcpapp.Floor {
	return rtcpapp.Floor{Type: rtcpapp.ReleaseMultiTalker, UserID: user, AudioSSRC: audio(ssrc), Indicator: rtcpapp.MultiTalker}
}

func position(n uint8) rtcpapp.Floor {
	return rtcpapp.Floor{Type: rtcpapp.QueuePositionInfo, Queue: rtcpapp.Some(rtcpapp.QueueInfo{Position: n})}
}

func deny(c rtcpapp.Cause) rtcpapp.Floor { return rtcpapp.Floor{Type: rtcpapp.FloorDeny, Cause: c} }

func revoke(c rtcpapp.Cause) rtcpapp.Floor { return rtcpapp.Floor{Type: rtcpapp.FloorRevoke, Cause: c} }

func with(m rtcpapp.Floor, i rtcpapp.Indicator) rtcpapp.Floor { m.Indicator |= i; return m }

func acked(m rtcpapp.Floor) rtcpapp.Floor { m.AckRequired = true; return m }

func numbered(m rtcpapp.Floor, n uint16) rtcpapp.Floor { m.Sequence = rtcpapp.Some(n); return m }

func TestParticipantBurst(t *testing.T) {
	h := inCall(t, Session{MaxPriority: 7, FloorSSRC: 99})
	h.get(acked(idle), "Ack 5 from 0; idle")
	h.get(idle, "")
	h.press(200, "Request p7")
	if got := h.last.Send[0].SSRC; got != 99 {
		t.Errorf("the header has SSRC %d, not the server's mc_floor_ssrc", got)
	}
	h.press(200, "")
	h.get(acked(granted(5)), "Ack 1 from 0; granted 5")
	if got := h.last.Events[0].Duration; got != 30*sec {
		t.Errorf("granted for %v", got)
	}
	h.get(acked(granted(5)), "Ack 1 from 0")
	h.get(idle, "discarded")
	h.get(taken("bob", 6), "discarded")
	h.get(deny(1), "discarded")
	h.wait(time.Minute, "")
	h.letGo("Release")
	h.get(acked(granted(5)), "Ack 1 from 0")
	h.get(revoke(2), "")
	h.get(rtcpapp.Floor{Type: rtcpapp.FloorAck}, "")
	h.in(PendingRelease)
	h.get(idle, "idle; released")
	h.wait(time.Minute, "")
	h.letGo("")
	h.get(revoke(3), "discarded")
}

func TestParticipantRetransmits(t *testing.T) {
	h := inCall(t, Session{})
	h.press(0, "Request")
	if got := h.last.Send[0].SSRC; got != 77 {
		t.Errorf("the header has SSRC %d, not the radio's own", got)
	}
	h.wait(499*ms, "")
	h.wait(ms, "Request")
	h.wait(sec, "Request; timed out")
	h.in(HasNoPermission)

	h = talking(t)
	h.letGo("Release")
	h.wait(1500*ms, "Release; Release; released")

	h = newHandset(t, Config{Timers: ParticipantTimers{T101: sec, C101: 2}})
	h.Establish(h.now, Session{MaxPriority: 255})
	h.press(200, "Request p200")
	h.wait(4999*ms, "Request p200") // a pre-emptor outwaits T3
	h.wait(ms, "timed out")
}

func TestParticipantRefused(t *testing.T) {
	h := inCall(t, Session{})
	h.press(0, "Request")
	h.get(acked(deny(5)), "Ack 3 from 0; denied #5")
	h.press(0, "Request")
	h.get(idle, "idle")
	h.get(position(rtcpapp.NotQueued), "discarded")
	h.get(revoke(3), "discarded")
	h.get(taken("bob", 6), "taken bob/6; denied #1")
	h.wait(3*sec, "")

	for _, s := range []Session{{Queueing: true}, {MaxPriority: 200}, {CutIn: true}, {CallType: rtcpapp.EmergencyCall}} {
		h = inCall(t, s)
		h.Press(h.now, 200)
		h.get(taken("bob", 6), "taken bob/6")
		h.in(PendingRequest)
	}

	h = talking(t)
	h.get(revoke(4), "Release; revoked #4")
	h.get(taken("bob", 6), "taken bob/6; released")
}

func TestParticipantRecovers(t *testing.T) {
	h := inCall(t, Session{})
	h.press(0, "Request")
	h.letGo("Release")
	h.get(idle, "idle; released")
	h.get(granted(5), "Release") // the request arrived after its release
	h.press(0, "")
	h.get(idle, "Request; released")
	h.get(granted(5), "granted 5") // a duplicate
	h.get(granted(6), "granted 6")
	h.get(granted(5), "")

	h = inCall(t, Session{})
	h.get(position(rtcpapp.NotQueued), "discarded")
	h.get(position(1), "Release")
	h.press(0, "")
	h.letGo("")
	h.get(idle, "idle; released")
}

func TestParticipantImplicitRequest(t *testing.T) {
	accepted := Implicit{Requested: true, Accepted: true, SSRC: 5}
	start := func(h *handset, i Implicit, want string) {
		t.Helper()
		h.check(h.Establish(h.now, Session{Originating: true, MaxPriority: 255, Implicit: i}), want)
	}

	h := newHandset(t, Config{})
	start(h, accepted, "")
	h.wait(500*ms, "Request p199")
	h.get(granted(0), "granted 5")
	h.letGo("Release")
	h.get(idle, "idle; released")
	h.press(0, "Request")
	h.get(granted(0), "granted") // an older server: mc_ssrc was for one burst

	h = newHandset(t, Config{})
	start(h, Implicit{Requested: true, Accepted: true, Granted: true, SSRC: 5}, "granted 5")
	h.get(granted(5), "")

	h = newHandset(t, Config{})
	for range 2 * maxHeld {
		h.get(idle, "")
	}
	h.get(acked(granted(6)), "")
	start(h, Implicit{Requested: true}, "Ack 1 from 0; idle; granted 6")

	start(newHandset(t, Config{}), Implicit{Requested: true}, "Request p199")

	h = newHandset(t, Config{})
	h.letGo("")
	start(h, Implicit{Requested: true, Accepted: true, Granted: true}, "Release")

	h = newHandset(t, Config{})
	h.get(taken("bob", 6), "")
	h.press(3, "")
	start(h, Implicit{}, "Request p3; taken bob/6")
}

func TestParticipantUpgrade(t *testing.T) {
	accepted := Implicit{Requested: true, Accepted: true, SSRC: 5}
	h := inCall(t, Session{MaxPriority: 9})
	h.Upgrading()
	h.get(granted(5), "")
	h.check(h.Upgraded(h.now, accepted), "granted 5")
	h.Upgrading()
	h.check(h.Upgraded(h.now, accepted), "")
	h.in(HasPermission)

	h = inCall(t, Session{MaxPriority: 9})
	h.Upgrading()
	h.SetCallType(rtcpapp.EmergencyCall)
	h.check(h.Upgraded(h.now, accepted), "")
	h.get(with(taken("bob", 6), rtcpapp.EmergencyCall), "taken bob/6")
	if got := h.last.Events[0].Indicator; got != rtcpapp.EmergencyCall {
		t.Errorf("the call's type is %q", letters(got))
	}
	h.wait(500*ms, "Request p9 +D")

	h = inCall(t, Session{})
	h.Upgrading()
	h.get(granted(5), "")
	h.check(h.Upgraded(h.now, Implicit{}), "Release")
}

func TestParticipantQueued(t *testing.T) {
	h := waiting(t, Config{})
	h.get(taken("bob", 6), "taken bob/6")
	h.get(acked(position(2)), "Ack 9 from 0")
	h.get(position(1), "queued 1")
	h.check(h.AskPosition(h.now), "Position?")
	h.get(position(1), "queued 1")
	h.wait(queueCheckEvery, "Position?")
	h.press(5, "Request p5")
	h.get(rtcpapp.Floor{Type: rtcpapp.QueuePositionInfo}, "queued 255")
	h.get(with(idle, rtcpapp.DualFloor), "")
	h.get(revoke(3), "discarded")
	h.get(granted(5), "granted 5")
	h.check(h.AskPosition(h.now), "")
	h.wait(time.Minute, "")

	waiting(t, Config{}).letGo("Release")
	waiting(t, Config{}).get(deny(7), "denied #7")
	waiting(t, Config{}).get(idle, "idle; cancelled")
	waiting(t, Config{}).get(position(rtcpapp.NotQueued), "cancelled")
	notice := rtcpapp.Floor{Type: rtcpapp.QueuedRequests, Purpose: rtcpapp.Some(rtcpapp.CancelNotification), UserID: "boss"}
	waiting(t, Config{}).get(acked(notice), "Ack 14 from 0; cancelled by boss")

	h = waiting(t, Config{})
	h.check(h.AskPosition(h.now), "Position?")
	h.wait(1500*ms, "Position?; Position?; Release; timed out")
	h.in(PendingRelease)
}

func TestParticipantConfirmsGrant(t *testing.T) {
	offered := func() *handset {
		h := waiting(t, Config{ConfirmGrant: true})
		h.get(granted(5), "offered")
		h.wait(sec, "")
		h.get(granted(5), "")
		return h
	}
	offered().press(0, "granted 5")
	offered().wait(sec, "Release; timed out")
	offered().get(revoke(4), "Release; cancelled")
	offered().letGo("Release")
}

func TestParticipantCancelsQueued(t *testing.T) {
	h := inCall(t, Session{})
	out, _ := h.CancelQueued(h.now, []string{"bob", "eve"})
	h.check(out, "Cancel request me [bob eve]")
	h.get(rtcpapp.Floor{
		Type: rtcpapp.QueuedRequests, Purpose: rtcpapp.Some(rtcpapp.CancelResult),
		Result: rtcpapp.Some(rtcpapp.ResultSomeKept), QueuedUsers: []string{"eve"},
	}, "cancel answered 4 [eve]")
	h.wait(time.Minute, "")
	out, _ = h.CancelQueued(h.now, nil)
	h.check(out, "Cancel request me")
	h.wait(2*sec, "cancel timed out")

	if _, err := h.CancelQueued(h.now, slices.Repeat([]string{"bob"}, 64)); !errors.Is(err, rtcpapp.ErrTooLong) {
		t.Errorf("a list that cannot be sent: %v", err)
	}
	if _, err := inCall(t, Session{CutIn: true}).CancelQueued(h.now, nil); !errors.Is(err, ErrNoQueue) {
		t.Errorf("under audio cut-in: %v", err)
	}
}

func TestParticipantListens(t *testing.T) {
	h := inCall(t, Session{})
	h.check(h.Listen(h.now, false), "Flow false")
	h.check(h.Listen(h.now, true), "Flow true")
	h.hear(6, "") // ahead of its Floor Taken
	h.get(acked(taken("bob", 6)), "Ack 2 from 0; taken bob/6")
	h.wait(3*sec, "")
	h.hear(6, "")
	h.wait(3999*ms, "")
	h.wait(ms, "idle")

	speaks := func(ssrc uint32, want string) {
		t.Helper()
		h.hear(ssrc, "")
		h.wait(strangerAfter, "")
		h.hear(ssrc, want)
	}
	speaks(7, "taken /7") // Floor Taken was lost
	h.get(taken("eve", 7), "taken eve/7")
	h.get(taken("old", 8), "taken old/8")
	speaks(123, "taken old/123") // an older radio keeps its own SSRC
	h.get(taken("old", 8), "")
	h.get(idle, "idle")
	h.hear(123, "") // behind its Floor Idle

	forbidding := taken("bob", 9)
	forbidding.MayRequest = rtcpapp.Some(false)
	h.get(forbidding, "taken bob/9 listen only")
}

func TestParticipantOrdersBySequence(t *testing.T) {
	h := inCall(t, Session{})
	h.get(numbered(idle, 65534), "idle")
	h.get(numbered(taken("bob", 6), 0), "taken bob/6")
	h.get(numbered(idle, 65535), "discarded")
	h.get(numbered(idle, 0), "idle") // a server that does not count
	h.wait(reorderWindow, "")
	h.get(numbered(taken("bob", 6), 65000), "taken bob/6") // or that starts again
}

func TestParticipantDualFloor(t *testing.T) {
	const dual = rtcpapp.DualFloor
	h := inCall(t, Session{})
	h.get(taken("bob", 6), "taken bob/6")
	h.get(with(taken("boss", 7), dual), "taken bob/6 boss/7 overriding")
	h.get(with(idle, dual), "taken bob/6")
	h.get(with(taken("boss", 8), dual), "taken bob/6 boss/8 overriding")
	h.get(idle, "taken boss/8")
	h.get(idle, "idle")

	h = talking(t)
	h.get(with(taken("boss", 7), dual), "taken boss/7 overriding")
	h.get(with(idle, dual), "idle")
	h.in(HasPermission)

	overriding := func() *handset {
		h := inCall(t, Session{})
		h.get(taken("bob", 6), "taken bob/6")
		h.press(0, "Request")
		h.get(with(granted(5), dual), "granted 5")
		return h
	}
	overriding().letGo("Release +AG")
	overriding().get(with(revoke(2), dual), "Release +AG; revoked #2")
	h = overriding()
	h.get(idle, "idle")
	h.letGo("Release")
}

func TestParticipantMultiTalker(t *testing.T) {
	h := inCall(t, Session{})
	h.get(several("me "+anonymous, 6, 7), "taken me/6 /7") // the user's other radio
	h.press(0, "Request")
	h.get(several("me eve me", 6, 8, 5), "taken me/6 eve/8 me/5")
	h.get(with(granted(5), rtcpapp.MultiTalker), "taken me/6 eve/8; granted 5")
	h.get(gone("eve", 0), "taken me/6")
	h.letGo("Release")
	h.get(several("", 6, 5, 9), "taken /6 /9")
	h.get(gone("me", 6), "taken /9")
	h.in(PendingRelease)
	h.get(gone("me", 5), "released")
}

func TestParticipantBroadcast(t *testing.T) {
	broadcasting := func() *handset {
		h := inCall(t, Session{Originating: true, CallType: rtcpapp.BroadcastCall})
		h.press(0, "Request +B")
		h.get(granted(5), "granted 5")
		h.letGo("Release +B")
		return h
	}
	h := broadcasting()
	h.get(with(idle, rtcpapp.BroadcastCall), "idle; released; finished")
	h.in(Releasing)
	broadcasting().wait(2*sec, "Release +B; Release +B; released; finished")
	broadcasting().get(with(idle, rtcpapp.NormalCall), "idle; released")
}

func TestParticipantClosed(t *testing.T) {
	h := waiting(t, Config{})
	h.Close()
	h.get(acked(granted(5)), "discarded")
	h.Upgrading()
	for _, out := range []Output{
		h.Press(h.now, 0), h.Release(h.now), h.Establish(h.now, Session{}), h.Upgraded(h.now, Implicit{Requested: true}),
		h.Speech(h.now, 1), h.Listen(h.now, true), h.Tick(h.now.Add(time.Hour)),
	} {
		if !reflect.DeepEqual(out, Output{}) || !h.Deadline().IsZero() {
			t.Errorf("after Close: %+v, deadline %v", out, h.Deadline())
		}
	}
}
