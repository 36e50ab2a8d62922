package relay

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/internal/media/srtcp"
)

const (
	// A line whose speech was forwarded within talkingWindow has its floor
	// datagrams held for floorHold, one frame. Speech and floor control come
	// in by different sockets, and a Floor Release that overtook the last
	// frames would cut them off.
	talkingWindow = 200 * time.Millisecond
	floorHold     = 20 * time.Millisecond
	// maxSpeechLag bounds the further wait for speech that has come but is not read yet.
	maxSpeechLag = 500 * time.Millisecond
	// maxHeld is how many floor datagrams of one line may wait, in each direction.
	maxHeld = 64
)

// Peer is what signalling has told of the far end of a line.
type Peer struct {
	Speech, Floor Endpoint
	// Signalling holds the addresses that the peer's SIP came from.
	Signalling []netip.Addr
	// Sends and Receives are the direction of speech, as the peer sees it.
	Sends, Receives bool
	// Inner says that the peer is another line of this relay, which is otherwise never sent to.
	Inner bool
	// Keys, if set, put the floor port under SRTCP for as long as the line lasts:
	// a client's CSK, or the SPK of another server (TS 24.380 §13.3.2, §13.3.4).
	Keys srtcp.Keys
}

// Endpoint is one media line of a peer's SDP.
type Endpoint struct {
	// Addr is the zero value, or has port 0, if the line is absent or refused.
	Addr netip.AddrPort
	// SSRCs are those that the peer declared for this line, if any.
	SSRCs []uint32
}

// Line is the ports towards one radio. Most live and die with one leg. That of a
// pre-established session is lent to one leg after another.
type Line struct {
	relay   *Relay
	speech  *port
	floor   *port // nil without floor control
	control func(datagram []byte)
	leg     atomic.Pointer[Leg]           // nil between calls
	cipher  atomic.Pointer[srtcp.Channel] // nil in the clear

	held         chan heldDatagram
	talkingUntil atomic.Int64 // a time.Duration by Relay.now

	done      chan struct{}
	closeOnce sync.Once
	loops     sync.WaitGroup
}

type heldDatagram struct {
	due  time.Duration
	data []byte
}

// OpenLine returns a line with both ports, for a pre-established session. control
// is given each datagram from the peer's floor port, as a leg's Events.Floor is
// too, and must not change it. If ports run out, the error is ErrNoPorts.
func (r *Relay) OpenLine(control func(datagram []byte)) (*Line, error) {
	return r.openLine(true, control)
}

func (r *Relay) openLine(withFloor bool, control func([]byte)) (_ *Line, err error) {
	l := &Line{relay: r, control: control, done: make(chan struct{})}
	if l.speech, err = r.openPort(forSpeech, l.onSpeech); err != nil {
		return nil, err
	}
	if withFloor {
		l.held = make(chan heldDatagram, maxHeld)
		if l.floor, err = r.openPort(forFloor, l.onFloor); err != nil {
			l.speech.close()
			return nil, err
		}
		l.floor.moved = l.onMoved
		l.loops.Go(l.floor.read)
		l.loops.Go(l.handOverFloor)
	}
	l.loops.Go(l.speech.read)
	return l, nil
}

// SpeechPort returns the local port for speech, which is even.
func (l *Line) SpeechPort() uint16 { return l.speech.conn.LocalAddr().Port() }

// FloorPort returns the local port for floor control, or 0 if there is none.
func (l *Line) FloorPort() uint16 {
	if l.floor == nil {
		return 0
	}
	return l.floor.conn.LocalAddr().Port()
}

// Connect gives the line its peer, after each offer and answer. A port keeps
// the source that it has learnt if its SDP address is the same as before and
// that source's IP address is still one of the peer's.
func (l *Line) Connect(peer Peer) {
	l.cipher.CompareAndSwap(nil, srtcp.NewChannel(peer.Keys))
	l.speech.connect(peer.Speech, peer)
	if l.floor != nil {
		l.floor.connect(peer.Floor, peer)
	}
}

// SendFloor sends a datagram from the floor port. One that cannot be sent is
// counted, and otherwise lost like any other.
func (l *Line) SendFloor(datagram []byte) {
	if l.floor == nil {
		l.relay.drops.noDestination.Add(1)
		return
	}
	to := l.floor.binding.Load() // before the cipher, which Connect sets first
	packet, err := l.cipher.Load().Seal(datagram)
	if err != nil {
		l.relay.drops.sendFailed.Add(1)
		return
	}
	l.floor.send(to, packet)
}

// Lend returns a leg for Call.Adopt, and cuts off any earlier one. What the leg
// sends on the floor port waits until Leg.Resume.
func (l *Line) Lend() *Leg {
	leg := &Leg{line: l, lent: true, paused: true}
	l.leg.Store(leg)
	return leg
}

// Reclaim cuts off the leg that has the line, at once.
func (l *Line) Reclaim() { l.leg.Store(nil) }

// Close frees the ports. When it returns, no callback is running or will run. It
// may be called more than once.
func (l *Line) Close() {
	l.closeOnce.Do(func() {
		l.Reclaim()
		close(l.done)
		l.speech.close()
		if l.floor != nil {
			l.floor.close()
		}
	})
	l.loops.Wait()
}

// seat returns the place of the line in a call, or nil.
func (l *Line) seat() *seat {
	if leg := l.leg.Load(); leg != nil {
		return leg.seat.Load()
	}
	return nil
}

func (l *Line) onMoved() {
	if m := l.seat(); m != nil && m.events.Moved != nil {
		m.events.Moved()
	}
}

// onSpeech handles what the peer sends to the speech port.
func (l *Line) onSpeech(b *binding, k kind, packet []byte) {
	drops := &l.relay.drops
	switch m := l.seat(); {
	case k == malformed:
		drops.malformed.Add(1)
	case k == keepAlive:
		drops.keepAlive.Add(1)
	case k == control:
		drops.rtcp.Add(1)
	case m == nil:
		drops.notTalker.Add(1)
	default:
		m.spoke(b, packet, l.relay.now())
	}
}

// onFloor handles what the peer sends to the floor port.
func (l *Line) onFloor(_ *binding, k kind, packet []byte) {
	drops := &l.relay.drops
	switch k {
	case malformed, speech:
		drops.malformed.Add(1)
	case keepAlive:
		drops.keepAlive.Add(1)
	case control:
		datagram, err := l.cipher.Load().Open(packet)
		if err != nil {
			drops.unauthentic.Add(1)
			return
		}
		due := l.relay.now()
		if due < time.Duration(l.talkingUntil.Load()) {
			due += floorHold
		}
		select {
		case l.held <- heldDatagram{due, datagram}:
		default:
			drops.floorOverflow.Add(1)
		}
	}
}

func (l *Line) handOverFloor() {
	for {
		select {
		case <-l.done:
			return
		case d := <-l.held:
			if !l.waitUntil(d.due) || !l.awaitSpeech(d.due+maxSpeechLag) {
				return
			}
			if l.control != nil {
				l.control(d.data)
			}
			if m := l.seat(); m != nil && m.events.Floor != nil {
				m.events.Floor(d.data)
			}
		}
	}
}

// awaitSpeech lets the speech port catch up, which on a busy machine can take longer
// than floorHold. It returns false if the line is closed first.
func (l *Line) awaitSpeech(latest time.Duration) bool {
	for l.speech.behind() && l.relay.now() < latest {
		if !l.waitUntil(l.relay.now() + time.Millisecond) {
			return false
		}
	}
	return true
}

// waitUntil returns false if the line is closed first.
func (l *Line) waitUntil(due time.Duration) bool {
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
