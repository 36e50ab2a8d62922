package standby

import (
	"net/netip"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/media/ports"
)

// maxEarly is how many datagrams may overtake the answer to a call: a second's worth.
const maxEarly = 64

// inbox keeps what arrives for a call until it is ready, as sockets of its own would.
type inbox struct {
	mu       sync.Mutex
	receiver ports.Receiver
	ready    bool
	early    []arrival
}

type arrival struct {
	data  []byte
	floor bool
}

func (in *inbox) arrived(data []byte, floor bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.ready {
		in.deliver(arrival{data, floor})
	} else if len(in.early) < maxEarly {
		in.early = append(in.early, arrival{data, floor})
	}
}

func (in *inbox) deliver(a arrival) {
	if !a.floor {
		in.receiver.Speech(a.data)
	} else if in.receiver.Floor != nil {
		in.receiver.Floor(a.data)
	}
}

// Listen names who gets the datagrams from Connect on.
func (l *Link) Listen(receiver ports.Receiver) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.receiver = receiver
}

// SSRCs returns those by which the server knows the session's ports.
func (l *Link) SSRCs() (speech, floor uint32) { return l.s.ssrc, l.s.floorSSRC }

// SpeechAddr is that of the session's ports.
func (l *Link) SpeechAddr() netip.AddrPort { return l.s.pair.SpeechAddr() }

// FloorAddr is that of the session's ports.
func (l *Link) FloorAddr() netip.AddrPort { return l.s.pair.FloorAddr() }

// Connect is ports.Pair.Connect.
func (l *Link) Connect(remote ports.Remote) {
	if l.s.listener.Load() == l {
		if !remote.Floor.IsValid() { // the control channel stays through a call without floor control
			remote = l.s.pair.Remote()
		}
		l.s.pair.Connect(remote)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, a := range l.early {
		l.deliver(a)
	}
	l.ready, l.early = true, nil
}

// SendSpeech sends a packet, unless the ports have passed to another call.
func (l *Link) SendSpeech(packet []byte) {
	if l.s.listener.Load() == l {
		l.s.pair.SendSpeech(packet)
	}
}

// SendFloor is SendSpeech for floor control.
func (l *Link) SendFloor(datagram []byte) {
	if l.s.listener.Load() == l {
		l.s.pair.SendFloor(datagram)
	}
}

// Close gives the ports back.
func (l *Link) Close() {
	l.closeOnce.Do(func() {
		s := l.s
		s.listener.CompareAndSwap(l, nil)
		s.loop.Post(func() {
			if s.link == l && l.phase == replacing {
				l.finish()
			}
			s.rest()
		})
		s.letGo()
	})
}
