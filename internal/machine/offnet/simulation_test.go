package offnet_test

import (
	"container/heap"
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/machine/offnet"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

var seeds = flag.Int("seeds", 12, "how many worlds TestThirtyRadiosConverge runs")

const (
	radios = 30
	loss   = 0.2
	// Speech is sparser than the real thing, which makes it harder to tell that a
	// talker is still there.
	packetInterval = 60 * time.Millisecond

	// Loss has no worst case, so the bounds are in rounds of the timers. A radio that
	// has missed every announcement makes its own within the longest TFG2, and is
	// answered. It misses each round with a chance of about a quarter.
	longestTFG2 = offnet.Refresh * 4 / 3
	callBound   = 4 * longestTFG2
	// Once there is one call, a talker that is gone is given up after T203, and a
	// grant that nobody takes up after T205 × C205 + T233.
	floorBound = 4*time.Second + 4*80*time.Millisecond + 3*time.Second
)

type happening struct {
	at    time.Time
	order int
	run   func()
}

type agenda []happening

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a *agenda) Push(x any)   { *a = append(*a, x.(happening)) }
func (a agenda) Less(i, j int) bool {
	return a[i].at.Before(a[j].at) || a[i].at.Equal(a[j].at) && a[i].order < a[j].order
}

func (a *agenda) Pop() (x any) {
	x, *a = (*a)[len(*a)-1], (*a)[:len(*a)-1]
	return x
}

// world is radios on one lossy link, in virtual time.
type world struct {
	t      *testing.T
	dice   *rand.Rand
	now    time.Time
	agenda agenda
	count  int
	radios []*radio
}

func (w *world) in(d time.Duration, run func()) {
	w.count++
	heap.Push(&w.agenda, happening{w.now.Add(d), w.count, run})
}

func (w *world) upTo(d time.Duration) time.Duration { return time.Duration(w.dice.Int64N(int64(d))) }

func (w *world) run(d time.Duration) {
	end := w.now.Add(d)
	for len(w.agenda) > 0 && !w.agenda[0].at.After(end) {
		next := heap.Pop(&w.agenda).(happening)
		w.now = next.at
		next.run()
	}
	w.now = end
}

// until returns how long it takes for a condition to hold, and fails beyond bound.
func (w *world) until(what string, bound time.Duration, holds func() bool) time.Duration {
	w.t.Helper()
	began := w.now
	for !holds() {
		if w.run(100 * time.Millisecond); w.now.Sub(began) > bound {
			for _, r := range w.radios {
				w.t.Log(r.name, r.group.State(), r.group.Call().CallID, r.group.Call().CallType, r.floor.State(), r.hears)
			}
			w.t.Fatalf("no %s within %v", what, bound)
		}
	}
	return w.now.Sub(began)
}

type radio struct {
	*world
	name   string
	ssrc   uint32
	island int
	group  *offnet.Group
	floor  *floor.Distributed
	due    time.Time
	wants  bool   // the user holds the button, and presses again when refused
	hears  uint32 // whose speech was last played
}

// broadcast reaches each other radio on the island, or not, in an order of chance.
func (r *radio) broadcast(deliver func(to *radio)) {
	r.in(time.Millisecond+r.upTo(10*time.Millisecond), func() {
		for _, to := range r.radios {
			if to != r && to.island == r.island && r.dice.Float64() >= loss {
				deliver(to)
			}
		}
	})
}

func (r *radio) control(out offnet.Output) {
	for _, m := range out.Send {
		wire, _ := m.MarshalBinary()
		m, err := monp.Parse(wire)
		if err != nil {
			r.t.Fatal(err)
		}
		r.broadcast(func(to *radio) { to.control(to.group.Receive(r.now, &m)) })
	}
	for _, e := range out.Events {
		call := map[monp.CallType]rtcpapp.Indicator{monp.EmergencyGroupCall: rtcpapp.EmergencyCall, monp.ImminentPerilGroupCall: rtcpapp.ImminentPerilCall}[e.Type]
		switch e.Kind {
		case offnet.Started, offnet.Merged:
			r.arbitrate(r.floor.Establish(r.now, floor.Session{Originating: e.Originating, Queueing: true, CallType: call}))
		case offnet.Retyped:
			r.floor.SetCallType(call)
		}
	}
	r.arm()
}

// Every call of a group has the same ports, so floor control and speech cross
// between calls that have yet to merge.
func (r *radio) arbitrate(out floor.Output) {
	for _, m := range out.Send {
		wire, _ := m.MarshalBinary()
		parsed, err := rtcpapp.ParseFloor(wire)
		if err != nil {
			r.t.Fatal(err)
		}
		r.broadcast(func(to *radio) {
			if to.inCall() {
				to.arbitrate(to.floor.Receive(r.now, &parsed[0]))
			}
		})
	}
	r.arm()
}

func (r *radio) inCall() bool { return r.group.State() == offnet.S3 }

func (r *radio) arm() {
	for _, at := range []time.Time{r.group.Deadline(), r.floor.Deadline()} {
		if at.IsZero() || !r.due.IsZero() && !at.Before(r.due) {
			continue
		}
		r.due = at
		r.in(max(at.Sub(r.now), 0), func() {
			if r.due.Equal(at) {
				r.due = time.Time{}
				r.control(r.group.Tick(r.now))
				r.arbitrate(r.floor.Tick(r.now))
			}
		})
	}
}

// live is the user's finger and voice.
func (r *radio) live() {
	r.in(packetInterval, r.live)
	switch {
	case !r.inCall():
	case !r.wants:
		r.arbitrate(r.floor.Release(r.now))
	case r.floor.Talking():
		r.arbitrate(r.floor.Spoke(r.now))
		r.broadcast(func(to *radio) {
			if to.inCall() && to.floor.Plays(r.now, r.ssrc) {
				to.hears = r.ssrc
				to.arbitrate(to.floor.Speech(r.now, r.ssrc))
			}
		})
	case r.dice.IntN(5) == 0:
		r.arbitrate(r.floor.Press(r.now, uint8(r.ssrc%3)))
	}
}

func newWorld(t *testing.T, seed int) *world {
	w := &world{t: t, dice: rand.New(rand.NewPCG(uint64(seed), 7)), now: time.Unix(1e9, 0)}
	for i := range radios {
		r := &radio{world: w, name: fmt.Sprint("radio", i), ssrc: w.dice.Uint32() | 1}
		rights := offnet.Rights{ChangeToEmergency: true, ChangeToImminentPeril: true, CancelEmergency: true, CancelImminentPeril: true}
		r.group = offnet.NewGroup(offnet.Config{User: r.name, Rights: rights, Rand: w.dice}, offnet.GroupConfig{ID: "group"})
		r.floor = floor.NewDistributed(floor.DistributedConfig{UserID: r.name, SSRC: r.ssrc})
		w.radios = append(w.radios, r)
		w.in(w.upTo(packetInterval), r.live)
	}
	return w
}

// scatter splits the radios into islands, where a third of them call and want to
// talk, and some change the type of their call.
func (w *world) scatter() {
	islands := 2 + w.dice.IntN(4)
	for _, r := range w.radios {
		if r.island, r.wants = w.dice.IntN(islands), w.dice.IntN(3) == 0; r.wants {
			w.in(w.upTo(3*time.Second), func() { r.control(r.group.Initiate(w.now, offnet.Request{Type: monp.BasicGroupCall, SDP: "v=0"})) })
		}
		w.in(w.upTo(8*time.Second), func() {
			switch w.dice.IntN(30) {
			case 0:
				r.control(r.group.Upgrade(w.now, monp.EmergencyGroupCall))
			case 1:
				r.control(r.group.Upgrade(w.now, monp.ImminentPerilGroupCall))
			case 2, 3, 4:
				r.control(r.group.Downgrade(w.now))
			}
		})
	}
	w.radios[0].wants = true
	w.radios[0].control(w.radios[0].group.Initiate(w.now, offnet.Request{Type: monp.BasicGroupCall, SDP: "v=0"}))
	w.run(8*time.Second + w.upTo(8*time.Second))
}

func (w *world) calls() int {
	calls := map[string]bool{}
	for _, r := range w.radios {
		c := r.group.Call()
		calls[fmt.Sprint(r.inCall(), c.CallID, c.Originator, c.CallType)] = true
	}
	return len(calls)
}

func (w *world) talkers() (talkers []*radio) {
	for _, r := range w.radios {
		if r.floor.Talking() {
			talkers = append(talkers, r)
		}
	}
	return talkers
}

// settled reports whether one radio talks and all the others hear it.
func (w *world) settled() bool {
	talkers := w.talkers()
	for _, r := range w.radios {
		if len(talkers) != 1 || r != talkers[0] && r.hears != talkers[0].ssrc {
			return false
		}
	}
	return true
}

func TestThirtyRadiosConverge(t *testing.T) {
	var slowestCall, slowestFloor time.Duration
	var split, contested, samples, overlaps int
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			w := newWorld(t, seed)
			for range 2 { // first calls that began apart, then one call that was torn apart
				w.scatter()
				split, contested = split+min(w.calls()-1, 1), contested+min(max(len(w.talkers())-1, 0), 1)
				for _, r := range w.radios {
					r.island = 0
				}
				slowestCall = max(slowestCall, w.until("one call", callBound, func() bool { return w.calls() == 1 }))
				slowestFloor = max(slowestFloor, w.until("one talker", floorBound, w.settled))
				for range 100 {
					if w.run(100 * time.Millisecond); w.calls() != 1 || !w.radios[0].inCall() {
						t.Fatal("the call has come apart")
					}
					if samples++; len(w.talkers()) > 1 {
						overlaps++
						w.until("end to two talkers", floorBound, w.settled)
					}
				}
			}
		})
	}
	if split < *seeds/2 || contested < *seeds/2 {
		t.Errorf("only %d healings found several calls, and %d several talkers", split, contested)
	}
	t.Logf("of %d healings, %d found several calls and %d several talkers; one call after at most %v, one talker %v later; two talkers again in %d of %d samples",
		2**seeds, split, contested, slowestCall, slowestFloor, overlaps, samples)
}
