package relay

import (
	"bytes"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// speechSeenEvery is the least time between two calls of Events.Speech.
const speechSeenEvery = 200 * time.Millisecond

// Events are a leg's callbacks; any may be nil. They run on the relay's
// goroutines, and must neither block nor close the leg or its call.
type Events struct {
	// Floor is given each RTCP datagram that the peer sends to the floor port,
	// in order, to keep.
	Floor func(datagram []byte)
	// Speech says that the peer is sending speech, whether or not it may. It
	// is called for the first packet and then at most every 200 ms.
	Speech func()
	// Moved says that the peer's floor port has turned out not to be where its
	// SDP says, so that what was sent to it so far is lost.
	Moved func()
}

// Leg is the use of a Line by one call. Once the line has passed to another leg,
// this one carries and changes nothing.
type Leg struct {
	line *Line
	lent bool
	seat atomic.Pointer[seat] // nil until a call has adopted it

	onBearer      atomic.Bool
	onBearerSince atomic.Int64 // a time.Duration by Relay.now

	mu      sync.Mutex
	paused  bool
	waiting [][]byte // floor datagrams, while paused
}

// seat is a leg within its call.
type seat struct {
	*Leg
	call       *Call
	events     Events
	nextReport time.Duration // belongs to the speech read loop
}

// Open adds a leg with a line of its own, which has ports to offer at once and
// carries nothing until Connect. If ports run out, the error is ErrNoPorts.
func (c *Call) Open(events Events) (*Leg, error) {
	line, err := c.relay.openLine(c.floorControl, nil)
	if err != nil {
		return nil, err
	}
	l := &Leg{line: line}
	line.leg.Store(l)
	if err := c.Adopt(l, events); err != nil {
		line.Close()
		return nil, err
	}
	return l, nil
}

// Adopt adds a leg that a Line has lent.
func (c *Call) Adopt(l *Leg, events Events) error {
	l.seat.Store(&seat{Leg: l, call: c, events: events})
	if !c.publish(func(next *routes) { next.legs = append(slices.Clip(next.legs), l) }) {
		return ErrClosed
	}
	return nil
}

func (l *Leg) current() bool { return l.line.leg.Load() == l }

// SpeechPort is that of the leg's Line.
func (l *Leg) SpeechPort() uint16 { return l.line.SpeechPort() }

// FloorPort is that of the leg's Line.
func (l *Leg) FloorPort() uint16 { return l.line.FloorPort() }

// Connect is Line.Connect.
func (l *Leg) Connect(peer Peer) {
	if l.current() {
		l.line.Connect(peer)
	}
}

// Granted tells the leg the SSRC that a Floor Granted assigns to it, so that
// speech with this SSRC can show where the peer is. Call it before SendFloor.
func (l *Leg) Granted(ssrc uint32) { l.line.speech.grant(ssrc) }

// SendFloor is Line.SendFloor. It does not keep datagram.
func (l *Leg) SendFloor(datagram []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case !l.current():
	case !l.paused:
		l.line.SendFloor(datagram)
	case len(l.waiting) < maxHeld:
		l.waiting = append(l.waiting, bytes.Clone(datagram))
	default:
		l.line.relay.drops.floorOverflow.Add(1)
	}
}

// Resume sends what a lent leg has been keeping back, once the radio has been
// told of the call.
func (l *Leg) Resume() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, datagram := range l.waiting {
		if l.current() {
			l.line.SendFloor(datagram)
		}
	}
	l.paused, l.waiting = false, nil
}

// Close takes the leg out of its call, and closes its line unless that was lent
// (TS 24.380 §6.4.4). It may be called more than once.
func (l *Leg) Close() {
	if m := l.seat.Swap(nil); m != nil {
		m.call.publish(func(next *routes) {
			next.legs = slices.DeleteFunc(slices.Clone(next.legs), func(other *Leg) bool { return other == l })
		})
	}
	if !l.lent {
		l.line.Close()
	}
}

func (m *seat) spoke(b *binding, packet []byte, now time.Duration) {
	forwarded := m.forward(b, packet, now)
	if now < m.nextReport {
		return
	}
	m.nextReport = now + speechSeenEvery
	if relay := m.line.relay; forwarded { // timing every packet would cost more than it tells
		relay.transit.Add(relay.now() - now)
	}
	if m.events.Speech != nil {
		m.events.Speech()
	}
}

// forward is also the participating function's hop on both sides (TS 24.380 §6.4.3).
func (m *seat) forward(b *binding, packet []byte, now time.Duration) bool {
	drops := &m.line.relay.drops
	routes := m.call.routes.Load()
	audience, talker := routes.audience(m.Leg)
	switch {
	case !talker:
		drops.notTalker.Add(1)
		return false
	case !b.sends:
		drops.notSending.Add(1)
		return false
	}
	m.line.talkingUntil.Store(int64(now + talkingWindow))
	shared, wanted := routes.sharedFor(audience), false
	if shared != nil {
		shared.remember(packet, m.Leg, audience, now)
	}
	for _, listener := range audience {
		if shared != nil && listener.onBearer.Load() {
			wanted = wanted || listener != m.Leg
			continue
		}
		port := listener.line.speech
		if to := port.binding.Load(); listener != m.Leg && to.receives && listener.current() {
			port.send(to, packet)
		}
	}
	if wanted { // once, however many listen there (TS 24.380 §10.2.3.5)
		shared.outlet.Send(packet)
	}
	return true
}
