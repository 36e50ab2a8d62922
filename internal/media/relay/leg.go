package relay

import (
	"bytes"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// speechSeenEvery is the least time between two calls of Events.Speech.
	speechSeenEvery = 200 * time.Millisecond
	// A leg whose speech was forwarded within talkingWindow has its floor
	// datagrams held for floorHold, one frame. Speech and floor control come
	// in by different sockets, and a Floor Release that overtook the last
	// frames would cut them off.
	talkingWindow = 200 * time.Millisecond
	floorHold     = 20 * time.Millisecond
	// maxHeld is how many floor datagrams of one leg may await Events.Floor.
	maxHeld = 64
)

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

// Peer is what signalling has told of the far end of a leg.
type Peer struct {
	Speech, Floor Endpoint
	// Signalling holds the addresses that the peer's SIP came from.
	Signalling []netip.Addr
	// Sends and Receives are the direction of speech, as the peer sees it.
	Sends, Receives bool
}

// Endpoint is one media line of a peer's SDP.
type Endpoint struct {
	// Addr is the zero value, or has port 0, if the line is absent or refused.
	Addr netip.AddrPort
	// SSRCs are those that the peer declared for this line, if any.
	SSRCs []uint32
}

// Leg is the media path to one member of a call.
type Leg struct {
	call   *Call
	relay  *Relay
	events Events
	speech *port
	floor  *port // nil without floor control

	held         chan heldDatagram
	talkingUntil atomic.Int64  // a time.Duration by Relay.now
	nextReport   time.Duration // belongs to the speech read loop

	done      chan struct{}
	closeOnce sync.Once
	loops     sync.WaitGroup
}

type heldDatagram struct {
	due  time.Duration
	data []byte
}

// Open adds a leg, which has ports to offer at once and carries nothing until
// Connect. If ports run out, the error is ErrNoPorts.
func (c *Call) Open(events Events) (*Leg, error) {
	l := &Leg{call: c, relay: c.relay, events: events, done: make(chan struct{})}
	var err error
	if l.speech, err = c.relay.openPort(forSpeech, l.onSpeech); err != nil {
		return nil, err
	}
	if c.floorControl {
		l.held = make(chan heldDatagram, maxHeld)
		if l.floor, err = c.relay.openPort(forFloor, l.onFloor); err != nil {
			l.speech.close()
			return nil, err
		}
		l.floor.moved = events.Moved
		l.loops.Go(l.floor.read)
		l.loops.Go(l.handOverFloor)
	}
	l.loops.Go(l.speech.read)
	if !c.publish(func(next *routes) { next.legs = append(slices.Clip(next.legs), l) }) {
		l.Close()
		return nil, ErrClosed
	}
	return l, nil
}

// SpeechPort returns the local port for speech, which is even.
func (l *Leg) SpeechPort() uint16 { return l.speech.conn.LocalAddr().Port() }

// FloorPort returns the local port for floor control, or 0 if there is none.
func (l *Leg) FloorPort() uint16 {
	if l.floor == nil {
		return 0
	}
	return l.floor.conn.LocalAddr().Port()
}

// Connect gives the leg its peer, after each offer and answer. A port keeps
// the source that it has learnt if its SDP address is the same as before and
// that source's IP address is still one of the peer's.
func (l *Leg) Connect(peer Peer) {
	l.speech.connect(peer.Speech, peer)
	if l.floor != nil {
		l.floor.connect(peer.Floor, peer)
	}
}

// Granted tells the leg the SSRC that a Floor Granted assigns to it, so that
// speech with this SSRC can show where the peer is. Call it before SendFloor.
func (l *Leg) Granted(ssrc uint32) { l.speech.grant(ssrc) }

// SendFloor sends a datagram from the floor port. One that cannot be sent is
// counted, and otherwise lost like any other.
func (l *Leg) SendFloor(datagram []byte) {
	if l.floor == nil {
		l.relay.drops.noDestination.Add(1)
		return
	}
	l.floor.send(l.floor.binding.Load(), datagram)
}

// Close takes the leg out of its call and frees its ports (TS 24.380 §6.4.4). When
// it returns, no callback is running or will run. It may be called more than once.
func (l *Leg) Close() {
	l.closeOnce.Do(func() {
		l.call.publish(func(next *routes) {
			next.legs = slices.DeleteFunc(slices.Clone(next.legs), func(other *Leg) bool { return other == l })
		})
		close(l.done)
		l.speech.close()
		if l.floor != nil {
			l.floor.close()
		}
	})
	l.loops.Wait()
}

// onSpeech handles what the peer sends to the speech port.
func (l *Leg) onSpeech(b *binding, k kind, packet []byte) {
	drops := &l.relay.drops
	switch k {
	case malformed:
		drops.malformed.Add(1)
	case keepAlive:
		drops.keepAlive.Add(1)
	case control:
		drops.rtcp.Add(1)
	case speech:
		now := l.relay.now()
		l.forward(b, packet, now)
		if now >= l.nextReport && l.events.Speech != nil {
			l.nextReport = now + speechSeenEvery
			l.events.Speech()
		}
	}
}

// forward is also the participating function's hop (TS 24.380 §6.4.3), on both sides.
func (l *Leg) forward(b *binding, packet []byte, now time.Duration) {
	audience, talker := l.call.routes.Load().audience(l)
	switch {
	case !talker:
		l.relay.drops.notTalker.Add(1)
		return
	case !b.sends:
		l.relay.drops.notSending.Add(1)
		return
	}
	l.talkingUntil.Store(int64(now + talkingWindow))
	for _, listener := range audience {
		if to := listener.speech.binding.Load(); listener != l && to.receives {
			listener.speech.send(to, packet)
		}
	}
}

// onFloor handles what the peer sends to the floor port.
func (l *Leg) onFloor(_ *binding, k kind, packet []byte) {
	drops := &l.relay.drops
	switch k {
	case malformed, speech:
		drops.malformed.Add(1)
	case keepAlive:
		drops.keepAlive.Add(1)
	case control:
		due := l.relay.now()
		if due < time.Duration(l.talkingUntil.Load()) {
			due += floorHold
		}
		select {
		case l.held <- heldDatagram{due, bytes.Clone(packet)}:
		default:
			drops.floorOverflow.Add(1)
		}
	}
}

func (l *Leg) handOverFloor() {
	for {
		select {
		case <-l.done:
			return
		case d := <-l.held:
			if l.waitUntil(d.due) && l.events.Floor != nil {
				l.events.Floor(d.data)
			}
		}
	}
}

// waitUntil returns false if the leg is closed first.
func (l *Leg) waitUntil(due time.Duration) bool {
	wait := due - l.relay.now()
	if wait <= 0 {
		return true
	}
	select {
	case <-time.After(wait):
		return true
	case <-l.done:
		return false
	}
}
