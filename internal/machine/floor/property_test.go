package floor

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// world wires radios to an arbiter through a bad network, in virtual time.
type world struct {
	t      *testing.T
	name   string
	random *rand.Rand
	now    time.Time
	loss   float64
	policy Policy

	arbiter *Arbiter
	radios  []*radio
	nextID  ID
	agenda  []appointment // by time
	routes  Routes
	ssrcs   map[uint32]bool
	grants  int
}

type appointment struct {
	at time.Time
	do func()
}

type radio struct {
	*Participant
	id      ID
	member  Member
	gone    bool
	waiting bool      // it pressed, and has had no outcome
	talking bool      // as the application believes
	ssrc    uint32    // that it talks with
	astray  time.Time // since when it has talked without a route
}

func (w *world) fatalf(format string, args ...any) {
	w.t.Helper()
	w.t.Fatalf("%s at %v: %s", w.name, w.now.Sub(epoch), fmt.Sprintf(format, args...))
}

func (w *world) after(d time.Duration, do func()) {
	at := w.now.Add(d)
	i, _ := slices.BinarySearchFunc(w.agenda, at, func(a appointment, at time.Time) int {
		return cmp.Or(a.at.Compare(at), -1)
	})
	w.agenda = slices.Insert(w.agenda, i, appointment{at, do})
}

func (w *world) chance(p float64) bool { return w.random.Float64() < p }

// transmit loses, duplicates and reorders, each as often as the other.
func (w *world) transmit(arrive func()) {
	copies := 1
	if w.chance(w.loss) {
		copies++
	}
	for range copies {
		delay := 10 * ms
		if w.chance(w.loss) {
			delay += time.Duration(w.random.IntN(300)) * ms
		}
		if !w.chance(w.loss) {
			w.after(delay, arrive)
		}
	}
}

func (w *world) carry(m *rtcpapp.Floor, arrive func(*rtcpapp.Floor)) {
	parsed := overTheWire(w.t, m)
	w.transmit(func() { arrive(parsed) })
}

func (w *world) decided(d Decision) {
	if len(d.Misbehaving) > 0 {
		w.fatalf("members %v, who keep the rules, are reported", d.Misbehaving)
	}
	if d.Routes != nil {
		w.rerouted(*d.Routes)
	}
	for i, m := range d.Messages {
		r := w.radio(m.To)
		if r == nil {
			w.fatalf("%v for %d, who is not in the call", m.Type, m.To)
		}
		if m.Type == rtcpapp.FloorGranted && w.route(m.To).SSRC != m.AudioSSRC.Value {
			w.fatalf("Floor Granted for %d does not match the routes %v", m.To, w.routes)
		}
		w.carry(&d.Messages[i].Floor, func(m *rtcpapp.Floor) { w.output(r, r.Receive(w.now, m)) })
	}
	w.checkQueue()
}

func (w *world) rerouted(routes Routes) {
	limit := max(w.policy.Talkers, 1)
	if w.policy.DualFloor {
		limit = 2
	}
	if len(routes.Talkers) > limit {
		w.fatalf("too many talkers: %v", routes)
	}
	for _, route := range routes.Talkers {
		if m := w.radio(route.From).member; m.ReceiveOnly || w.policy.CallType.Has(rtcpapp.BroadcastCall) && !m.Initiator {
			w.fatalf("%d talks, and may only listen", route.From)
		}
		if w.route(route.From).SSRC != route.SSRC {
			if w.ssrcs[route.SSRC] {
				w.fatalf("SSRC %d is granted again", route.SSRC)
			}
			w.ssrcs[route.SSRC] = true
			w.grants++
		}
	}
	w.routes = routes
}

func (w *world) checkQueue() {
	queue := w.arbiter.queue
	if len(queue) > 0 && len(w.routes.Talkers) == 0 {
		w.fatalf("%d wait for an idle floor", len(queue))
	}
	if !slices.IsSortedFunc(queue, func(a, b *member) int { return b.wish.compare(a.wish.rank) }) {
		w.fatalf("the queue is out of order")
	}
	if len(queue) > w.arbiter.policy.QueueLimit+w.arbiter.policy.Talkers {
		w.fatalf("the queue has grown to %d", len(queue))
	}
}

func (w *world) radio(id ID) *radio {
	return at(slices.DeleteFunc(slices.Clone(w.radios), func(r *radio) bool { return r.id != id }), 0)
}

func (w *world) route(id ID) Route {
	for _, route := range w.routes.Talkers {
		if route.From == id {
			return route
		}
	}
	return Route{}
}

func (w *world) output(r *radio, out Output) {
	for i := range out.Send {
		w.carry(&out.Send[i], func(m *rtcpapp.Floor) { w.decided(w.arbiter.Receive(w.now, r.id, m)) })
	}
	for _, e := range out.Events {
		switch e.Kind {
		case Granted:
			r.waiting, r.talking, r.ssrc = false, true, e.SSRC
		case Denied, TimedOut, Cancelled, Finished:
			r.waiting = false
		case Revoked:
			r.talking = false
		case Offered:
			w.after(time.Duration(w.random.IntN(2500))*ms, func() { w.output(r, r.Press(w.now, 0)) })
		}
	}
	if !r.gone && r.talking != (r.State() == HasPermission) {
		w.fatalf("radio %d: told talking=%v in state %d", r.id, r.talking, r.State())
	}
}

func (w *world) join() {
	w.nextID++
	r := &radio{id: w.nextID, astray: w.now, member: Member{
		UserID:          fmt.Sprintf("sip:user%d@example.org", w.random.IntN(6)),
		Private:         w.chance(0.1),
		MaxPriority:     pick(w, uint8(0), 100, 200, 255),
		Queueing:        w.chance(0.7) && !w.policy.CutIn,
		Initiator:       w.nextID == 1,
		ReceiveOnly:     w.nextID > 1 && w.chance(0.1),
		Dispatcher:      w.chance(0.3),
		Solo:            w.chance(0.2),
		Hears:           pick(w, HearsBoth, HearsBoth, HearsOverriding, HearsOverridden),
		ImplicitRequest: w.chance(0.4),
		GrantInAnswer:   w.chance(0.5),
		OfferedSSRC:     w.random.Uint32N(4),
	}}
	r.Participant = NewParticipant(Config{UserID: r.member.UserID, SSRC: uint32(r.id), ConfirmGrant: w.chance(0.2)})
	w.radios = append(w.radios, r)
	admission, d := w.arbiter.Join(w.now, r.id, r.member)
	w.decided(d)
	asked := r.member.ImplicitRequest
	r.waiting = asked
	w.after(time.Duration(w.random.IntN(100))*ms, func() {
		w.output(r, r.Establish(w.now, Session{
			Queueing: r.member.Queueing, MaxPriority: r.member.MaxPriority, CutIn: w.policy.CutIn, CallType: w.policy.CallType,
			Implicit: Implicit{Requested: asked, Accepted: asked, Granted: admission.Granted, SSRC: admission.SSRC},
		}))
	})
}

func (w *world) leave(r *radio) {
	r.Close()
	r.gone = true
	d := w.arbiter.Leave(w.now, r.id)
	w.radios = slices.DeleteFunc(w.radios, func(other *radio) bool { return other == r })
	w.decided(d)
}

func (w *world) press(r *radio, priority uint8) {
	r.waiting = !r.talking
	w.output(r, r.Press(w.now, priority))
}

func (w *world) release(r *radio) {
	r.waiting, r.talking = false, false
	w.output(r, r.Release(w.now))
}

func (w *world) upgrade(r *radio) {
	r.Upgrading()
	w.arbiter.SetCallType(w.policy.CallType | rtcpapp.EmergencyCall | rtcpapp.ImminentPerilCall)
	admission, d := w.arbiter.Upgrade(w.now, r.id, pick(w, Emergency, ImminentPeril))
	w.decided(d)
	w.after(50*ms, func() {
		w.output(r, r.Upgraded(w.now, Implicit{Requested: true, Accepted: true, SSRC: admission.SSRC}))
	})
}

func pick[T any](w *world, choices ...T) T { return choices[w.random.IntN(len(choices))] }

// act is one random deed.
func (w *world) act() {
	r := pick(w, w.radios...)
	switch n := w.random.IntN(100); {
	case n < 40:
		w.press(r, pick(w, uint8(0), 0, 50, 200, 255))
	case n < 80:
		w.release(r)
	case n < 85 && len(w.radios) < 10:
		w.join()
	case n < 89 && r.id != 1:
		w.leave(r)
	case n < 91 && r.State() != StartStop:
		w.upgrade(r)
	case n < 93:
		w.arbiter.SetCallType(w.policy.CallType)
	case n < 96:
		w.output(r, r.AskPosition(w.now))
	case n < 98:
		w.output(r, r.Listen(w.now, w.chance(0.5)))
	default:
		if out, err := r.CancelQueued(w.now, pick(w, nil, []string{"sip:user1@example.org"})); err == nil {
			w.output(r, out)
		}
	}
}

// speak has each radio that believes it may talk send speech, every 200 ms.
func (w *world) speak() {
	w.after(200*ms, w.speak)
	for _, r := range w.radios {
		switch {
		case !r.talking || w.route(r.id).SSRC != 0:
			r.astray = w.now
		case w.now.Sub(r.astray) > 10*time.Second:
			w.fatalf("radio %d goes on talking to nobody", r.id)
		}
		if ssrc := r.ssrc; r.talking {
			w.transmit(func() { w.relay(r.id, ssrc) })
		}
	}
}

func (w *world) relay(from ID, ssrc uint32) {
	route := w.route(from)
	for _, r := range w.radios {
		if route.SSRC != 0 && route.Reaches(r.id) && !w.chance(w.loss) {
			w.output(r, r.Speech(w.now, ssrc))
		}
	}
	w.decided(w.arbiter.Speech(w.now, from))
}

// run lets time pass, calling Tick only when a Deadline says so.
func (w *world) run(d time.Duration) {
	for end := w.now.Add(d); ; {
		next := w.agenda[0]
		w.agenda = w.agenda[1:]
		due, timed := next, false
		if at := w.arbiter.Deadline(); !at.IsZero() && at.Before(due.at) {
			due, timed = appointment{at, func() { w.decided(w.arbiter.Tick(w.now)) }}, true
		}
		for _, r := range w.radios {
			if at := r.Deadline(); !at.IsZero() && at.Before(due.at) {
				due, timed = appointment{at, func() { w.output(r, r.Tick(w.now)) }}, true
			}
		}
		if timed || due.at.After(end) {
			w.agenda = slices.Insert(w.agenda, 0, next)
		}
		if due.at.After(end) {
			w.now = end
			return
		}
		if due.at.Before(w.now) {
			w.fatalf("a deadline lies in the past")
		}
		w.now = due.at
		due.do()
	}
}

// drain has talkers finish promptly while everyone who waits keeps waiting.
// Each must get an outcome, and then the floor must be idle for all.
func (w *world) drain() {
	for range 60 {
		w.run(time.Second)
		for _, r := range w.radios {
			if r.talking {
				w.release(r)
			}
		}
	}
	for _, r := range w.radios {
		if r.waiting || r.State() != HasNoPermission || !r.others.empty() {
			w.fatalf("radio %d: waiting=%v, state %d, hears %v", r.id, r.waiting, r.State(), r.others.talkers)
		}
	}
	if len(w.routes.Talkers) > 0 {
		w.fatalf("the floor is stuck: %v", w.routes)
	}
}

func TestBadNetwork(t *testing.T) {
	const seeds = 40
	timers := ArbiterTimers{T2: 6 * time.Second, T12: 3 * time.Second}
	for name, policy := range map[string]Policy{
		"one talker":   {Timers: timers},
		"short queue":  {Timers: timers, QueueLimit: 2},
		"cut-in":       {Timers: timers, CutIn: true},
		"dual floor":   {Timers: timers, DualFloor: true},
		"multi-talker": {Timers: timers, Talkers: 3},
		"broadcast":    {Timers: timers, CallType: rtcpapp.BroadcastCall},
	} {
		t.Run(name, func(t *testing.T) {
			grants := 0
			for seed := range uint64(seeds) {
				grants += simulate(t, policy, seed)
			}
			if grants < 3*seeds {
				t.Errorf("only %d grants: the calls prove little", grants)
			}
		})
	}
}

func simulate(t *testing.T, policy Policy, seed uint64) (grants int) {
	w := &world{
		t: t, name: fmt.Sprint("seed ", seed), random: rand.New(rand.NewPCG(seed, 1)), now: epoch, loss: 0.2,
		policy: policy, arbiter: NewArbiter(policy, rand.NewPCG(seed, 2)), ssrcs: map[uint32]bool{},
	}
	w.speak()
	for range 5 {
		w.join()
	}
	for range 150 {
		w.act()
		w.run(time.Duration(w.random.IntN(pick(w, 20, 300, 1500))) * ms)
	}
	w.drain()

	// Whatever went before, the floor can be had on a sound network.
	w.loss = 0
	w.join()
	w.drain()
	first := w.radio(1)
	w.press(first, 0)
	w.run(100 * ms)
	if !first.talking || w.route(1).SSRC != first.ssrc {
		w.fatalf("a press on an idle floor failed: state %d, routes %v", first.State(), w.routes)
	}
	return w.grants
}
