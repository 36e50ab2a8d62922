package relay

import (
	"slices"
	"sync/atomic"
	"time"
)

const (
	// MaxRecall is how far back a listener who leaves a bearer can be sent the speech
	// that it may have missed. It is less than a radio remembers a silent talker for.
	MaxRecall = 2500 * time.Millisecond
	// recalled packets cover that for one talker, and maxRecalled bytes hold 100 ms
	// of AMR-WB at its highest rate under SRTP.
	recalled    = 128
	maxRecalled = 384
)

// Outlet is a multicast bearer. Send is called on the relay's goroutines, several at
// once, and must neither block, allocate nor keep the packet.
type Outlet interface{ Send(packet []byte) }

// shared is a call's outlet, and a ring of the latest speech that was fit for it.
type shared struct {
	outlet Outlet
	next   atomic.Uint64 // counts the packets
	ring   [recalled]memory
}

// memory belongs to whoever has set busy. Nobody waits for it: the packet is
// passed over instead.
type memory struct {
	busy     atomic.Bool
	number   uint64
	at       time.Duration
	from     *Leg
	audience []*Leg
	size     int
	data     [maxRecalled]byte
}

// SetOutlet gives the call a bearer, or with nil takes it away.
func (c *Call) SetOutlet(outlet Outlet) {
	c.publish(func(next *routes) {
		if next.shared = nil; outlet != nil {
			next.shared = &shared{outlet: outlet}
		}
	})
}

// sharedFor returns the bearer for a talker who has the given audience, or nil. In
// dual floor not all hear the same, which one stream cannot provide for.
func (r *routes) sharedFor(audience []*Leg) *shared {
	if len(r.talkers) > 1 && len(audience) != len(r.legs) {
		return nil
	}
	return r.shared
}

// ToBearer stops sending the leg the speech that goes to its call's outlet.
func (l *Leg) ToBearer() {
	l.onBearerSince.Store(int64(l.line.relay.now()))
	l.onBearer.Store(true)
}

// ToUnicast undoes ToBearer. The leg is first sent what went to the outlet in the
// given time before, since its radio can drop what it has had already but cannot
// make up what it has not.
func (l *Leg) ToUnicast(back time.Duration) {
	m := l.seat.Load()
	if m == nil || !l.onBearer.Load() {
		return
	}
	s := m.call.routes.Load().shared
	if s == nil {
		l.onBearer.Store(false)
		return
	}
	since := max(l.line.relay.now()-min(back, MaxRecall), time.Duration(l.onBearerSince.Load()))
	reached := s.recall(l, 0, since)
	l.onBearer.Store(false)
	s.recall(l, reached, since) // what was forwarded meanwhile
}

// remember comes before the listeners are looked at, so that one who is just leaving
// the bearer gets the packet one way or the other.
func (s *shared) remember(packet []byte, from *Leg, audience []*Leg, now time.Duration) {
	number := s.next.Add(1) - 1
	if m := &s.ring[number%recalled]; len(packet) <= maxRecalled && m.busy.CompareAndSwap(false, true) {
		m.number, m.at, m.from, m.audience, m.size = number, now, from, audience, copy(m.data[:], packet)
		m.busy.Store(false)
	}
}

// recall sends a leg the packets from a number on, and returns the number reached.
func (s *shared) recall(to *Leg, first uint64, since time.Duration) uint64 {
	port, end := to.line.speech, s.next.Load()
	for number := max(first, end-min(end, recalled)); number < end; number++ {
		m := &s.ring[number%recalled]
		if !m.busy.CompareAndSwap(false, true) {
			continue
		}
		meant := m.number == number && m.at >= since && m.from != to && slices.Contains(m.audience, to)
		if b := port.binding.Load(); meant && b.receives && to.current() {
			port.send(b, m.data[:m.size])
		}
		m.busy.Store(false)
	}
	return end
}
