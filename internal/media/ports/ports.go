// Package ports holds the sockets of one call or pre-established session in a radio:
// one for speech and perhaps one for floor control. They hear only the server, and
// keep the way to it open through a NAT.
package ports

import (
	"bytes"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/rtcp"

	"github.com/wilco-mcptt/wilco/internal/media/srtcp"
	"github.com/wilco-mcptt/wilco/internal/media/stream"
	"github.com/wilco-mcptt/wilco/internal/network"
)

// keepAliveGaps are the waits between keep-alives; the last one repeats. The
// first few come quickly, since until one arrives a radio behind a NAT hears
// nothing (RFC 6263 §7 for the last).
var keepAliveGaps = []time.Duration{
	50 * time.Millisecond, 150 * time.Millisecond, 400 * time.Millisecond, time.Second, 3 * time.Second, 15 * time.Second,
}

// Config describes a Pair.
type Config struct {
	Network network.Network
	// Server is the address that signalling goes to. Packets may come from there
	// as well as from the address in the server's SDP.
	Server netip.Addr
	// Local, if set, is bound in place of the address that leads to Server.
	Local netip.Addr
	DSCP  uint8
	// FloorKeys, if set, put the floor port under SRTCP.
	FloorKeys srtcp.Keys
}

// Receiver is given each datagram, to keep, and must not block. Without Floor
// there is no floor port.
type Receiver struct{ Speech, Floor func(datagram []byte) }

// Remote is the server's end, with the SSRCs that it knows this radio by.
type Remote struct {
	Speech, Floor         netip.AddrPort
	SpeechSSRC, FloorSSRC uint32
}

// Pair is the sockets. It is safe for concurrent use, but Close comes last.
type Pair struct {
	config   Config
	receiver Receiver
	cipher   *srtcp.Channel // nil in the clear
	sockets  atomic.Pointer[sockets]
	remote   atomic.Pointer[Remote]
}

// sockets are those at one local address.
type sockets struct {
	speech, floor network.PacketConn
	start         sync.Once
	closed        chan struct{}
	running       sync.WaitGroup
}

// Open binds the ports. What arrives waits in the sockets until Connect.
func Open(config Config, receiver Receiver) (*Pair, error) {
	p := &Pair{config: config, receiver: receiver, cipher: srtcp.NewChannel(config.FloorKeys)}
	if err := p.Rebind(); err != nil {
		return nil, err
	}
	return p, nil
}

// Rebind takes new ports, at the address that now leads to the server. They too wait
// for Connect. If it fails, the old ones stay.
func (p *Pair) Rebind() (err error) {
	s, local := &sockets{closed: make(chan struct{})}, p.config.Local
	if !local.IsValid() {
		local, err = p.config.Network.SourceFor(p.config.Server)
	}
	if err == nil {
		s.speech, err = p.listen(local)
	}
	if err == nil && p.receiver.Floor != nil {
		s.floor, err = p.listen(local) // the port above that of speech is RTCP's
	}
	if err != nil {
		s.close()
		return fmt.Errorf("cannot open a port for the call: %w", err)
	}
	if old := p.sockets.Swap(s); old != nil {
		old.close()
	}
	return nil
}

// ListenEven looks for the even port that RTP should have (RFC 3550 §11), and
// makes do with an odd one.
func ListenEven(n network.Network, local netip.Addr) (network.PacketConn, error) {
	const attempts = 16
	for attempt := 1; ; attempt++ {
		conn, err := n.ListenUDP(netip.AddrPortFrom(local, 0))
		if err != nil || conn.LocalAddr().Port()%2 == 0 || attempt == attempts {
			return conn, err
		}
		defer conn.Close() // held meanwhile, so that the next port is another
	}
}

func (p *Pair) listen(local netip.Addr) (network.PacketConn, error) {
	conn, err := ListenEven(p.config.Network, local)
	if err != nil {
		return nil, err
	}
	_ = conn.SetDSCP(p.config.DSCP) // some systems forbid it, and the call goes on unmarked
	return conn, nil
}

// SpeechAddr returns where this radio receives speech.
func (p *Pair) SpeechAddr() netip.AddrPort { return p.sockets.Load().speech.LocalAddr() }

// FloorAddr returns where this radio receives floor control.
func (p *Pair) FloorAddr() netip.AddrPort { return p.sockets.Load().floor.LocalAddr() }

// Connect names the server's end, after each offer and answer.
func (p *Pair) Connect(remote Remote) {
	remote.Speech, remote.Floor = network.Unmap(remote.Speech), network.Unmap(remote.Floor)
	p.remote.Store(&remote)
	s := p.sockets.Load()
	s.start.Do(func() {
		s.running.Go(func() { p.read(s.speech, func(r *Remote) netip.AddrPort { return r.Speech }, p.receiver.Speech) })
		if s.floor != nil {
			s.running.Go(func() { p.read(s.floor, func(r *Remote) netip.AddrPort { return r.Floor }, p.floorArrived) })
		}
		if !remote.Speech.Addr().IsLoopback() {
			p.sendKeepAlive(0)
			s.running.Go(func() { p.keepAlive(s.closed) })
		}
	})
}

// Remote returns what Connect was last given.
func (p *Pair) Remote() Remote { return *p.remote.Load() }

// SendSpeech sends a packet. One that cannot be sent is lost like any other.
func (p *Pair) SendSpeech(packet []byte) {
	send(p.sockets.Load().speech, packet, p.remote.Load().Speech)
}

// SendFloor is SendSpeech for floor control.
func (p *Pair) SendFloor(datagram []byte) {
	if packet, err := p.cipher.Seal(datagram); err == nil {
		send(p.sockets.Load().floor, packet, p.remote.Load().Floor)
	}
}

func (p *Pair) floorArrived(packet []byte) {
	if datagram, err := p.cipher.Open(packet); err == nil {
		p.receiver.Floor(datagram)
	}
}

func send(conn network.PacketConn, datagram []byte, to netip.AddrPort) {
	if conn != nil && to.IsValid() && to.Port() != 0 && !to.Addr().IsUnspecified() {
		_ = conn.WriteTo(datagram, to)
	}
}

// Close frees the ports. When it returns, no callback is running or will run.
func (p *Pair) Close() { p.sockets.Load().close() }

func (s *sockets) close() {
	close(s.closed)
	for _, conn := range []network.PacketConn{s.speech, s.floor} {
		if conn != nil {
			_ = conn.Close() // nothing is lost with a socket
		}
	}
	s.running.Wait()
}

func (p *Pair) read(conn network.PacketConn, peer func(*Remote) netip.AddrPort, deliver func([]byte)) {
	buffer := make([]byte, stream.MaxPacketSize+1)
	for {
		n, from, err := conn.ReadFrom(buffer)
		if err != nil {
			return
		}
		if want := peer(p.remote.Load()); from == want || from == netip.AddrPortFrom(p.config.Server, want.Port()) {
			deliver(bytes.Clone(buffer[:n]))
		}
	}
}

func (p *Pair) keepAlive(closed <-chan struct{}) {
	for sent := 1; ; sent++ {
		select {
		case <-time.After(keepAliveGaps[min(sent, len(keepAliveGaps))-1]):
			p.sendKeepAlive(uint16(sent))
		case <-closed:
			return
		}
	}
}

func (p *Pair) sendKeepAlive(sequence uint16) {
	remote := p.remote.Load()
	p.SendSpeech(stream.KeepAlive(remote.SpeechSSRC, sequence))
	report, _ := rtcp.ReceiverReport{SSRC: remote.FloorSSRC}.Marshal() // an empty report always fits
	p.SendFloor(report)
}
