package direct

import (
	"bytes"
	"errors"
	"net/netip"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/media/ports"
	"github.com/wilco-mcptt/wilco/internal/media/srtcp"
	"github.com/wilco-mcptt/wilco/internal/media/stream"
	"github.com/wilco-mcptt/wilco/internal/network"
)

// sockets is a call's way for speech and floor control. In a call between two each
// has a port of the radio's. In a group each is heard at the group's address, and
// both are sent from one port of the radio's.
type sockets struct {
	station *Station
	readers sync.WaitGroup

	mu            sync.Mutex
	speech, floor port
	sender        network.PacketConn // in a group
	receiver      ports.Receiver
	cipher        *srtcp.Channel // nil in the clear
	closed        bool
}

type port struct {
	conn          network.PacketConn // what arrives waits here until Connect
	local, remote netip.AddrPort
	reading       bool
}

// openPrivate binds the ports of a call between two.
func (s *sockets) openPrivate() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range []*port{&s.speech, &s.floor} {
		conn, err := s.station.listen()
		if err != nil {
			return err
		}
		p.conn, p.local = conn, conn.LocalAddr()
	}
	return nil
}

// join listens at a group's ports, in place of any others. It does not wait for the
// call to be ready, since the first word follows hard on the announcement.
func (s *sockets) join(speech, floor netip.AddrPort) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sender == nil && !s.closed {
		if s.sender, err = s.station.listen(); err != nil {
			return err
		}
	}
	for p, addr := range map[*port]netip.AddrPort{&s.speech: speech, &s.floor: floor} {
		if s.closed || p.conn != nil && p.local == addr {
			continue
		}
		conn, err := s.station.config.Network.ListenGroup(addr, s.station.config.Local)
		if err != nil {
			return err
		}
		closeAll(p.conn)
		*p = port{conn: conn, local: addr, remote: addr}
	}
	return nil
}

// SpeechAddr returns where this radio receives speech.
func (s *sockets) SpeechAddr() netip.AddrPort { return s.get(&s.speech).local }

// FloorAddr returns where this radio receives floor control.
func (s *sockets) FloorAddr() netip.AddrPort { return s.get(&s.floor).local }

func (s *sockets) get(p *port) port {
	s.mu.Lock()
	defer s.mu.Unlock()
	return *p
}

// Listen says who gets what arrives after Connect.
func (s *sockets) Listen(receiver ports.Receiver) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.receiver = receiver
}

// Protect puts floor control under SRTCP. It comes before Connect.
func (s *sockets) Protect(keys srtcp.Keys) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cipher = srtcp.NewChannel(keys)
}

// aim names the other of two. A group's ports are those that were joined.
func (s *sockets) aim(remote ports.Remote) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sender == nil {
		s.speech.remote, s.floor.remote = remote.Speech, remote.Floor
	}
}

// Connect names the other end, and starts to deliver.
func (s *sockets) Connect(remote ports.Remote) {
	s.aim(remote)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.read(&s.speech, s.receiver.Speech)
	if cipher, deliver := s.cipher, s.receiver.Floor; deliver != nil {
		s.read(&s.floor, func(packet []byte) {
			switch datagram, err := cipher.Open(packet); {
			case err == nil:
				deliver(datagram)
			case errors.Is(err, srtcp.ErrReplayed):
				s.station.drop("floor_replayed")
			default:
				s.station.drop("floor_unauthentic")
			}
		})
	}
}

func (s *sockets) read(p *port, deliver func([]byte)) {
	if p.conn == nil || p.reading || s.closed {
		return
	}
	p.reading = true
	conn, sender, peer := p.conn, s.sender, p.remote.Addr()
	s.readers.Go(func() {
		buffer := make([]byte, 2*stream.MaxPacketSize) // a Floor Granted may have a long queue
		for {
			switch n, from, err := conn.ReadFrom(buffer); {
			case err != nil:
				return
			case sender != nil && sameSocket(from, sender.LocalAddr()): // multicast comes back
			case sender == nil && !sameHost(from.Addr(), peer):
				s.station.drop("wrong_source")
			default:
				deliver(bytes.Clone(buffer[:n]))
			}
		}
	})
}

// SendSpeech sends a packet. One that cannot be sent is lost like any other.
func (s *sockets) SendSpeech(packet []byte) { s.send(&s.speech, packet) }

// SendFloor is SendSpeech for floor control.
func (s *sockets) SendFloor(datagram []byte) {
	if packet, err := s.cipher.Seal(datagram); err == nil {
		s.send(&s.floor, packet)
	}
}

func (s *sockets) send(p *port, datagram []byte) {
	s.mu.Lock()
	conn, to := p.conn, p.remote
	if s.sender != nil {
		conn = s.sender
	}
	s.mu.Unlock()
	if conn != nil && to.Port() != 0 {
		_ = conn.WriteTo(datagram, to)
	}
}

// Close frees the ports. When it returns, no callback is running or will run.
func (s *sockets) Close() {
	s.mu.Lock()
	s.closed = true
	closeAll(s.speech.conn, s.floor.conn, s.sender)
	s.mu.Unlock()
	s.readers.Wait()
}

func closeAll(conns ...network.PacketConn) {
	for _, conn := range conns {
		if conn != nil {
			_ = conn.Close() // nothing is lost with a socket
		}
	}
}
