package floor_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// The radio under test is e, with SSRC 5. The others are a, with 1, to i, with 9.
const self = 5

func nameOf(ssrc uint32) string { return string(rune('a' + ssrc - 1)) }

type direct struct {
	t   *testing.T
	d   *floor.Distributed
	now time.Time
}

func directIn(t *testing.T, edit ...func(*floor.DistributedConfig)) *direct {
	config := floor.DistributedConfig{UserID: "e", SSRC: self, MaxPriority: func(user string) uint8 {
		return map[bool]uint8{true: 3, false: 100}[user == "i"]
	}}
	for _, f := range edit {
		f(&config)
	}
	return &direct{t, floor.NewDistributed(config), time.Unix(1e9, 0)}
}

func betweenTwo(c *floor.DistributedConfig) { c.Private = true }
func confirming(c *floor.DistributedConfig) { c.ConfirmGrant = true }

// is checks an output, written as "state: messages / events".
func (r *direct) is(out floor.Output, want string) *direct {
	r.t.Helper()
	var sent, events []string
	for _, m := range out.Send {
		sent = append(sent, r.brief(m))
	}
	for _, e := range out.Events {
		text := e.Kind.String()
		if n := int(e.Cause) + int(e.Position); n != 0 {
			text += fmt.Sprint(" ", n)
		}
		for _, t := range e.Talkers {
			text += fmt.Sprint(" ", t.UserID, t.SSRC)
		}
		events = append(events, text)
	}
	if out.Discarded {
		events = append(events, "discarded")
	}
	state := [...]string{"stop", "silence", "listen", "talk", "request", "granted", "queued"}[r.d.State()]
	got := strings.Join(strings.Fields(state+": "+strings.Join(sent, ", ")+" / "+strings.Join(events, ", ")), " ")
	if got = strings.TrimSuffix(got, " /"); got != want {
		r.t.Fatalf("got  %s\nwant %s", got, want)
	}
	return r
}

func (r *direct) brief(m rtcpapp.Floor) string {
	if _, err := m.MarshalBinary(); err != nil || m.SSRC != self {
		r.t.Fatalf("cannot send %+v: %v", m, err)
	}
	text := strings.TrimPrefix(strings.TrimPrefix(m.Type.String(), "Floor "), "Queue ") + " " + m.UserID
	add := func(when bool, parts ...any) {
		if when {
			text += fmt.Sprint(parts...)
		}
	}
	add(m.QueuedUserID != "", " for ", m.QueuedUserID)
	add(m.AudioSSRC.Set, m.AudioSSRC.Value)
	add(m.Priority.Value != 0, " p", m.Priority.Value)
	add(m.Queue.Set, " at ", m.Queue.Value.Position)
	add(m.Cause != 0, " #", m.Cause)
	add(m.Indicator.Has(rtcpapp.EmergencyCall), " emergency")
	add(m.Indicator.Has(rtcpapp.BroadcastCall), " broadcast")
	for _, w := range m.Waiting {
		add(true, " +", w.UserID, w.SSRC, "@", w.Queue.Position)
	}
	return text
}

func (r *direct) establish(s floor.Session, want string) *direct {
	r.t.Helper()
	return r.is(r.d.Establish(r.now, s), want)
}

func (r *direct) gets(m rtcpapp.Floor, want string) *direct {
	r.t.Helper()
	return r.is(r.d.Receive(r.now, &m), want)
}

func (r *direct) press(want string) *direct   { r.t.Helper(); return r.is(r.d.Press(r.now, 10), want) }
func (r *direct) release(want string) *direct { r.t.Helper(); return r.is(r.d.Release(r.now), want) }
func (r *direct) spoke(want string) *direct   { r.t.Helper(); return r.is(r.d.Spoke(r.now), want) }
func (r *direct) ask(want string) *direct     { r.t.Helper(); return r.is(r.d.AskPosition(r.now), want) }

func (r *direct) hears(ssrc uint32, played bool, want string) *direct {
	r.t.Helper()
	if r.d.Plays(r.now, ssrc) != played {
		r.t.Fatalf("speech of %d is played: %v", ssrc, !played)
	}
	return r.is(r.d.Speech(r.now, ssrc), want)
}

func (r *direct) later(ms time.Duration) *direct { r.now = r.now.Add(ms * time.Millisecond); return r }

// after checks that the next timer is due in so many milliseconds, and runs it.
func (r *direct) after(ms time.Duration, want string) *direct {
	r.t.Helper()
	if due := r.d.Deadline().Sub(r.now); due != ms*time.Millisecond {
		r.t.Fatalf("the next timer is due in %v, want %d ms", due, ms)
	}
	return r.later(ms).is(r.d.Tick(r.now), want)
}

func from(ssrc uint32, t rtcpapp.Type) rtcpapp.Floor {
	return rtcpapp.Floor{Type: t, SSRC: ssrc, UserID: nameOf(ssrc)}
}

func asks(ssrc uint32, priority uint8, call rtcpapp.Indicator) rtcpapp.Floor {
	m := from(ssrc, rtcpapp.FloorRequest)
	m.Priority, m.Indicator = rtcpapp.Some(priority), call|rtcpapp.QueueingSupported
	return m
}

func grants(by, to uint32, queue ...uint32) rtcpapp.Floor {
	m := rtcpapp.Floor{Type: rtcpapp.FloorGranted, SSRC: by, UserID: nameOf(to), AudioSSRC: rtcpapp.Some(to)}
	for i, ssrc := range queue {
		m.Waiting = append(m.Waiting, rtcpapp.Waiting{SSRC: ssrc, UserID: nameOf(ssrc), Queue: rtcpapp.QueueInfo{Position: uint8(i + 1)}})
	}
	return m
}

func denies(by, whom uint32) rtcpapp.Floor {
	return rtcpapp.Floor{Type: rtcpapp.FloorDeny, SSRC: by, UserID: nameOf(whom), Cause: 1}
}

func places(by, whom uint32, position uint8) rtcpapp.Floor {
	m := from(by, rtcpapp.QueuePositionInfo)
	m.QueuedUserID, m.Queue = nameOf(whom), rtcpapp.Some(rtcpapp.QueueInfo{Position: position})
	return m
}

// The ways into each state.
func (r *direct) silent() *direct { return r.establish(floor.Session{Queueing: true}, "silence:") }
func (r *direct) listening() *direct {
	return r.silent().gets(from(1, rtcpapp.FloorTaken), "listen: / taken a1")
}
func (r *direct) requesting() *direct { return r.listening().press("request: Request e p10") }
func (r *direct) queued() *direct {
	return r.requesting().gets(places(1, self, 2), "queued: / queued 2")
}
func (r *direct) talking() *direct {
	return r.establish(floor.Session{Originating: true, Queueing: true, MaxPriority: 10}, "talk: Granted e5 p10 / granted")
}

// awaited is talking with a, b and c in the queue.
func (r *direct) awaited() *direct {
	return r.talking().gets(asks(1, 0, 0), "talk: Position Info e for a1 at 1").
		gets(asks(2, 0, 0), "talk: Position Info e for b2 at 2").gets(asks(3, 0, 0), "talk: Position Info e for c3 at 3")
}

const grantToA = "granted: Granted a1 +b2@1 +c3@2"

func (r *direct) handing() *direct { return r.awaited().release(grantToA + " / released, taken a1") }

func (r *direct) unanswered(grant string) *direct {
	return r.after(80, grant).after(80, grant).after(80, grant)
}

// Each case is named after its clauses in TS 24.380 §7.2.3.
func TestDistributedTransitions(t *testing.T) {
	const taken, release = rtcpapp.FloorTaken, rtcpapp.FloorRelease
	const emergency, peril = rtcpapp.EmergencyCall, rtcpapp.ImminentPerilCall
	broadcast := floor.Session{CallType: rtcpapp.BroadcastCall}
	for name, run := range map[string]func(*testing.T){
		"2.2":     func(t *testing.T) { directIn(t).talking() },
		"2.3 3.7": func(t *testing.T) { directIn(t).silent().after(600_000, "stop: / finished") },
		"2.4": func(t *testing.T) {
			directIn(t, betweenTwo).establish(floor.Session{}, "listen:").after(4000, "silence:")
		},
		"2.5": func(t *testing.T) { directIn(t).press("request: Request e p10").after(40, "request: Request e p10") },
		"2.6": func(t *testing.T) { directIn(t).gets(from(1, taken), "listen: / taken a1") },
		"2.7": func(t *testing.T) { directIn(t).gets(grants(1, 2), "listen: / taken b2") },
		"2.8": func(t *testing.T) { directIn(t).hears(1, true, "listen: / taken 1").after(4000, "silence: / idle") },
		"2.9": func(t *testing.T) { directIn(t).establish(broadcast, "listen:").press("listen: / denied 5") },
		"3.3": func(t *testing.T) { directIn(t).silent().hears(1, true, "listen: / taken 1") },
		"3.4": func(t *testing.T) {
			directIn(t).silent().gets(grants(1, 2), "listen: / taken b2").after(4000, "silence: / idle")
		},
		"3.5 only": func(t *testing.T) { directIn(t).silent().gets(asks(1, 7, 0), "silence: / discarded") },
		"3.5": func(t *testing.T) {
			directIn(t, betweenTwo).establish(floor.Session{}, "listen:").gets(from(1, release), "silence:").
				gets(asks(1, 7, 0), "granted: Granted a1 p7 / taken a1").hears(1, true, "listen:")
		},
		"3.2 6.9 6.6": func(t *testing.T) {
			const again = "request: Request e p10"
			directIn(t).silent().press(again).after(40, again).after(40, again).after(40, "talk: Taken e5 / granted")
		},
		"3.6 4.4": func(t *testing.T) { directIn(t).listening().after(4000, "silence: / idle") },
		"4.3": func(t *testing.T) {
			directIn(t).listening().gets(from(2, release), "listen: / discarded").gets(from(1, release), "silence: / idle").
				hears(1, true, "silence:").after(600_000, "stop: / finished")
		},
		"4.3 candidate": func(t *testing.T) {
			directIn(t).listening().gets(grants(1, 2), "listen: / taken b2").gets(from(2, release), "silence: / idle")
		},
		"4.5 4.6": func(t *testing.T) {
			directIn(t).listening().gets(grants(3, 2), "listen: / discarded").gets(grants(1, 2), "listen: / taken b2").
				hears(1, true, "listen:").hears(3, false, "listen:").later(250).hears(2, true, "listen:").hears(1, false, "listen:").
				after(4000, "silence: / idle")
		},
		"a lost release": func(t *testing.T) { directIn(t).listening().later(300).hears(2, true, "listen: / taken 2") },
		"5.2 5.9 5.11": func(t *testing.T) {
			directIn(t).talking().later(500).spoke("talk: Taken e5").later(500).spoke("talk:").hears(1, false, "talk:").
				after(26_500, "talk: / expiring").spoke("talk: Taken e5").after(3000, "silence: Release e / revoked 2")
		},
		"5.3 5.8": func(t *testing.T) {
			directIn(t).awaited().gets(from(1, release), "talk:").gets(from(3, rtcpapp.QueuePositionRequest), "talk: Position Info e for c3 at 2").
				gets(from(1, rtcpapp.QueuePositionRequest), "talk: Position Info e for a1 at 254")
		},
		"5.4 queue": func(t *testing.T) {
			directIn(t).awaited().gets(asks(2, 0, 0), "talk: Position Info e for b2 at 2").gets(asks(4, 10, 0), "talk: Position Info e for d4 at 1").
				gets(from(6, rtcpapp.FloorRequest), "talk: Deny f #1")
		},
		"5.4 no queue": func(t *testing.T) {
			directIn(t).establish(floor.Session{Originating: true}, "talk: Granted e5 / granted").gets(asks(1, 0, 0), "talk: Deny a #1")
		},
		"5.4 full": func(t *testing.T) {
			r := directIn(t).talking()
			for ssrc := range uint32(16) {
				r.d.Receive(r.now, new(asks(10+ssrc, 0, 0)))
			}
			r.gets(asks(1, 0, 0), "talk: Deny a #7")
		},
		"5.5": func(t *testing.T) {
			directIn(t).talking().release("silence: Release e / released").after(600_000, "stop: / finished")
		},
		"5.5 broadcast": func(t *testing.T) {
			directIn(t).establish(floor.Session{Originating: true, CallType: rtcpapp.BroadcastCall}, "talk: Granted e5 broadcast / granted").
				gets(asks(1, 99, emergency), "talk: Deny a #5").release("silence: Release e broadcast / released, finished")
		},
		"5.7 by priority": func(t *testing.T) {
			directIn(t).awaited().gets(asks(9, 200, 0), "talk: Position Info e for i9 at 1").
				gets(asks(2, 11, 0), "granted: Granted b2 p11 +i9@1 +a1@2 +c3@3 / revoked 4, taken b2")
		},
		"5.7 by type": func(t *testing.T) {
			r := directIn(t).talking()
			r.d.SetCallType(peril)
			r.gets(asks(1, 0, peril), "granted: Granted a1 / revoked 4, taken a1")
		},
		"5.7 not in an emergency": func(t *testing.T) {
			r := directIn(t).talking()
			r.d.SetCallType(emergency)
			r.is(r.d.Promote(r.now), "talk:").gets(asks(1, 99, emergency), "talk: Position Info e for a1 at 1").
				gets(asks(2, 99, peril), "talk: Position Info e for b2 at 2").gets(asks(3, 99, 0), "talk: Position Info e for c3 at 3")
		},
		"5.10": func(t *testing.T) {
			directIn(t).awaited().spoke("talk: Taken e5").after(27_000, "talk: / expiring").after(3000, grantToA+" / revoked 2, taken a1")
		},
		"two arbitrators": func(t *testing.T) {
			higher := grants(1, 1)
			higher.Priority = rtcpapp.Some[uint8](11)
			directIn(t).talking().gets(from(9, taken), "talk: Granted e5 p10").gets(grants(9, 9), "talk: Granted e5 p10").
				gets(higher, "listen: Release e / revoked 4, taken a1")
		},
		"6.2": func(t *testing.T) {
			const again = "request: Request e p10"
			directIn(t).silent().press(again).after(40, again).after(40, again).hears(1, true, "request: / taken 1").hears(2, false, "request:").
				after(40, again).after(40, again).after(40, "talk: Taken e5 / idle, granted")
		},
		"6.3": func(t *testing.T) {
			directIn(t).requesting().gets(places(1, 2, 1), "request: / discarded").gets(places(2, self, 1), "request: / discarded").
				gets(grants(1, 2), "request: / taken b2").gets(places(2, self, 1), "queued: / queued 1")
		},
		"6.3 no arbitrator": func(t *testing.T) {
			directIn(t).silent().press("request: Request e p10").gets(places(2, self, 1), "queued: / queued 1, taken b2")
		},
		"6.4": func(t *testing.T) {
			directIn(t).requesting().gets(denies(1, 2), "request: / discarded").gets(denies(2, self), "request: / discarded").
				later(30).gets(denies(1, self), "listen: / denied 1").after(4000, "silence: / idle")
		},
		"6.5": func(t *testing.T) { directIn(t).requesting().release("silence: Release e / released, idle") },
		"6.7": func(t *testing.T) {
			directIn(t).requesting().gets(grants(2, self), "request: / discarded").gets(grants(1, self, 3, 4), "talk: / idle, granted").
				release("granted: Granted c3 +d4@1 / released, taken c3")
		},
		"6.8 6.10 6.11": func(t *testing.T) {
			const again = "request: Request e p10"
			for _, m := range []rtcpapp.Floor{grants(1, 2), asks(2, 11, 0), asks(6, 10, 0), from(2, taken)} {
				r := directIn(t).requesting().after(40, again).after(40, again).gets(asks(4, 10, 0), "request: / discarded").later(30)
				r.d.Receive(r.now, &m)
				r.after(40, again).after(40, again).after(40, "talk: Taken e5 / idle, granted")
			}
		},
		"5.6 7.2": func(t *testing.T) {
			directIn(t).handing().hears(2, false, "granted:").hears(1, true, "listen:").after(4000, "silence: / idle")
		},
		"7.3 7.4 7.7 7.5": func(t *testing.T) {
			const toB, toC = "granted: Granted b2 +c3@1", "granted: Granted c3"
			directIn(t).handing().unanswered(grantToA).after(80, "granted:").
				after(3000, toB+" / taken b2").unanswered(toB).after(80, "granted:").
				after(3000, toC+" / taken c3").unanswered(toC).after(80, "silence: / idle")
		},
		"7.9 7.6": func(t *testing.T) {
			directIn(t).handing().unanswered(grantToA).after(80, "granted:").gets(from(2, release), "granted:").gets(from(3, release), "granted:").
				after(3000, "silence: Release e / idle")
		},
		"7.8 7.10": func(t *testing.T) {
			directIn(t).handing().press("granted: / denied 1").gets(asks(1, 0, 0), grantToA).gets(asks(4, 99, 0), "granted: Deny d #1")
		},
		"a grant given back": func(t *testing.T) {
			directIn(t).handing().gets(from(1, release), "granted: Granted b2 +c3@1 / taken b2")
		},
		"a grant that is not wanted": func(t *testing.T) {
			directIn(t).listening().gets(grants(1, self), "listen: Release e")
			directIn(t).silent().gets(grants(1, self), "silence: Release e")
		},
		"a request that the queue has lost": func(t *testing.T) {
			directIn(t).queued().gets(places(2, self, 1), "queued: / discarded").gets(places(1, self, rtcpapp.NotQueued), "request: Request e p10")
		},
		"a request that is promoted": func(t *testing.T) {
			r := directIn(t).queued()
			r.d.SetCallType(emergency)
			r.is(r.d.Promote(r.now), "request: Request e p10 emergency")
		},
		"a grant without the SSRC": func(t *testing.T) {
			m := grants(1, 2)
			m.AudioSSRC.Set, m.AudioSSRC.Value = false, 0
			directIn(t).listening().gets(asks(2, 0, 0), "listen: / discarded").gets(m, "listen: / taken b2")
		},
		"8.2 8.10": func(t *testing.T) {
			directIn(t).queued().later(1000).hears(1, true, "queued:").after(4000, "request: Request e p10 / idle")
		},
		"8.9 8.2": func(t *testing.T) {
			directIn(t).queued().gets(grants(1, 2, self), "queued: / queued 1, taken b2").hears(2, true, "queued:")
		},
		"left out of the queue": func(t *testing.T) {
			directIn(t).queued().gets(grants(1, 2, 3), "request: Request e p10 / taken b2")
			directIn(t).queued().later(300).hears(2, true, "request: Request e p10 / taken 2")
		},
		"8.11 8.3": func(t *testing.T) {
			directIn(t).queued().ask("queued: Position Request e").gets(places(1, self, 1), "queued: / queued 1").after(4000, "request: Request e p10 / idle")
		},
		"8.12 8.13": func(t *testing.T) {
			const again = "queued: Position Request e"
			directIn(t).queued().ask(again).after(80, again).after(80, again).after(80, "silence: / timed out, idle")
		},
		"8.4":                      func(t *testing.T) { directIn(t).queued().gets(denies(1, self), "listen: / denied 1") },
		"8.5":                      func(t *testing.T) { directIn(t).queued().release("listen: Release e / released") },
		"8.6 with the button down": func(t *testing.T) { directIn(t).queued().gets(grants(1, self), "talk: / idle, granted") },
		"8.6 8.7": func(t *testing.T) {
			directIn(t, confirming).queued().gets(grants(1, self), "queued: / offered").later(80).gets(grants(1, self), "queued:").
				after(2920, "silence: / timed out, idle")
		},
		"8.8": func(t *testing.T) {
			directIn(t, confirming).queued().press("queued:").gets(grants(1, self, 3), "queued: / offered").press("talk: / idle, granted").
				release("granted: Granted c3 / released, taken c3")
		},
		"a merge": func(t *testing.T) {
			directIn(t).talking().establish(floor.Session{}, "silence: / revoked 4")
			directIn(t).queued().establish(floor.Session{}, "request: Request e p10 / idle")
		},
		"9.2": func(t *testing.T) {
			r := directIn(t).queued()
			r.d.Close()
			if r.press("stop:").hears(1, false, "stop:"); !r.d.Deadline().IsZero() {
				t.Error("a timer still runs")
			}
		},
	} {
		t.Run(name, run)
	}
}

func TestADistributedRequestSaysWhetherItCanQueue(t *testing.T) {
	for _, queueing := range []bool{false, true} {
		r := directIn(t).establish(floor.Session{Queueing: queueing}, "silence:")
		sent := r.d.Press(r.now, 0).Send
		if !slices.ContainsFunc(sent, func(m rtcpapp.Floor) bool {
			return m.Indicator.Has(rtcpapp.QueueingSupported) == queueing && !m.Priority.Set
		}) {
			t.Errorf("with queueing %v: %+v", queueing, sent)
		}
	}
}
