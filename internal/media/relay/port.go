package relay

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/wilco-mcptt/wilco/internal/network"
)

const (
	// MaxPacket is the largest datagram taken in, well above an Ethernet MTU.
	MaxPacket = 4096
	// maxEarly is how many packets a port remembers until it has its peer, and
	// maxEarlyPerIP keeps one sender from using them all up.
	maxEarly      = 16
	maxEarlyPerIP = 8
)

// port is one socket of a leg, and decides which packets are the peer's.
type port struct {
	relay  *Relay
	use    use
	conn   network.PacketConn
	handle func(b *binding, k kind, packet []byte) // is given the peer's packets
	moved  func()                                  // is told of a source other than the SDP's; may be nil

	binding atomic.Pointer[binding] // never nil
	busy    atomic.Bool             // the read loop has a packet

	mu      sync.Mutex // orders changes to binding; not taken once the source is known
	early   []arrival
	granted []uint32 // the SSRC of the latest grant, if any
	closed  bool
}

// binding is what a port knows of its peer. It is never changed once published.
type binding struct {
	connected       bool
	sends, receives bool
	inner           bool
	sdp             netip.AddrPort // zero if the peer has no such media line
	ips             []netip.Addr   // where a source may be learnt from
	ssrcs           []uint32

	source      netip.AddrPort // where the peer's packets come from; zero until known
	destination netip.AddrPort // zero if there is nowhere to send
	local       bool           // destination's IP address is the relay's own
	// twin is set while source is another port at the SDP's own IP address. That
	// may be a NAT, or a stranger on the peer's machine, so both ports are sent to.
	twin bool
}

// arrival is what judging a packet needs.
type arrival struct {
	from netip.AddrPort
	header
	data []byte // of an early floor datagram only
}

func (r *Relay) openPort(u use, handle func(*binding, kind, []byte)) (*port, error) {
	conn, err := r.listen(u)
	if err != nil {
		return nil, err
	}
	p := &port{relay: r, use: u, conn: conn, handle: handle}
	p.binding.Store(new(binding))
	return p, nil
}

func (p *port) close() {
	p.mu.Lock()
	p.relay.drops.noPeer.Add(uint64(len(p.early)))
	p.closed, p.early = true, nil
	p.binding.Store(new(binding))
	p.mu.Unlock()
	p.relay.release(p.use, p.conn)
}

func (p *port) read() {
	buffer := make([]byte, MaxPacket+1)
	for {
		n, from, err := p.conn.ReadFrom(buffer)
		if err != nil {
			if !errors.Is(err, net.ErrClosed) {
				p.relay.drops.readFailed.Add(1)
			}
			return
		}
		p.busy.Store(true)
		p.receive(buffer[:n], from)
		p.busy.Store(false)
	}
}

// behind reports whether a packet has come that is not dealt with yet.
func (p *port) behind() bool { return network.Pending(p.conn) || p.busy.Load() }

func (p *port) receive(packet []byte, from netip.AddrPort) {
	if len(packet) > MaxPacket {
		p.relay.drops.oversized.Add(1)
		return
	}
	a := arrival{from: from, header: classify(packet)}
	b := p.binding.Load()
	if !b.source.IsValid() || (from != b.source && from == b.sdp) {
		if b = p.consider(a, packet); !b.connected {
			return
		}
	}
	if from != b.source {
		p.relay.drops.stranger.Add(1)
		return
	}
	p.handle(b, a.kind, packet)
}

// consider takes a packet that may show where the peer is, and returns the
// binding that follows from it.
func (p *port) consider(a arrival, packet []byte) *binding {
	p.mu.Lock()
	defer p.mu.Unlock()
	b := p.binding.Load()
	switch {
	case !b.connected:
		p.remember(a, packet)
	case p.teaches(b, a):
		next := *b
		next.source = a.from
		p.aim(&next)
		b = &next
		p.binding.Store(b)
		if a.from != b.sdp && p.moved != nil {
			p.moved()
		}
	}
	return b
}

// teaches reports whether a makes its source the peer's. The SDP address
// always does. Any other is believed once, and only as far as signalling
// vouches for it.
func (p *port) teaches(b *binding, a arrival) bool {
	switch {
	case a.from == b.sdp:
		return true
	case b.source.IsValid(), a.kind == malformed, !slices.Contains(b.ips, a.from.Addr()):
		return false
	case a.kind == speech && p.use == forFloor:
		return false
	case len(b.ssrcs) == 0:
		return true
	}
	return a.hasSSRC && (slices.Contains(b.ssrcs, a.ssrc) || slices.Contains(p.granted, a.ssrc))
}

// remember keeps a packet that came before the peer's SDP, as one does when a
// keep-alive or a Floor Request outruns the 200 OK.
func (p *port) remember(a arrival, packet []byte) {
	message := p.use == forFloor && a.kind == control
	sameIP, repeated := 0, false
	for _, e := range p.early {
		if e.from.Addr() == a.from.Addr() {
			sameIP++
		}
		repeated = repeated || (e.from == a.from && e.header == a.header && !message)
	}
	if p.closed || repeated || a.kind == malformed || len(p.early) == maxEarly || sameIP == maxEarlyPerIP {
		p.relay.drops.noPeer.Add(1)
		return
	}
	if message {
		a.data = bytes.Clone(packet)
	}
	p.early = append(p.early, a)
}

func (p *port) connect(line Endpoint, peer Peer) {
	next := &binding{connected: true}
	if line.Addr.IsValid() && line.Addr.Port() != 0 {
		next.sends, next.receives = peer.Sends, peer.Receives
		next.sdp, next.ssrcs = network.Unmap(line.Addr), slices.Clone(line.SSRCs)
		if next.inner = peer.Inner; next.inner {
			next.sdp = netip.AddrPortFrom(p.relay.ownAddr(next.sdp.Addr()), next.sdp.Port())
		}
		next.ips = []netip.Addr{next.sdp.Addr()}
		for _, ip := range peer.Signalling {
			next.ips = append(next.ips, ip.Unmap())
		}
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return
	}
	if old := p.binding.Load(); old.sdp == next.sdp && slices.Contains(next.ips, old.source.Addr()) {
		next.source = old.source
	}
	for _, a := range p.early {
		if p.teaches(next, a) {
			next.source = a.from
		}
	}
	p.aim(next)
	// The answer to an early datagram must find the binding, and no later one
	// may pass it: so the read loop is sent through consider, to wait for mu,
	// until the early ones are in line.
	waiting := *next
	waiting.source = netip.AddrPort{}
	p.binding.Store(&waiting)
	p.replayEarly(next)
	p.binding.Store(next)
}

// ownAddr returns where the relay reaches its own sockets, which peers know at told.
func (r *Relay) ownAddr(told netip.Addr) netip.Addr {
	switch bound := r.config.Addr; {
	case bound.IsValid() && !bound.IsUnspecified():
		return bound
	case told.Is4():
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	return netip.IPv6Loopback()
}

func (p *port) replayEarly(b *binding) {
	for _, a := range p.early {
		switch {
		case a.from != b.source:
			p.relay.drops.stranger.Add(1)
		case a.data != nil:
			p.handle(b, a.kind, a.data)
		default:
			p.relay.drops.noPeer.Add(1)
		}
	}
	p.early = nil
}

func (p *port) grant(ssrc uint32) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.granted = append(p.granted[:0], ssrc)
}

// aim sets the destination of a binding that is not yet published.
func (p *port) aim(b *binding) {
	to := b.sdp
	if b.source.IsValid() {
		to = b.source
	}
	if ip := to.Addr(); ip.IsGlobalUnicast() || ip.IsLoopback() || ip.IsLinkLocalUnicast() {
		b.destination, b.local, b.twin = to, !b.inner && p.relay.listensOn(ip), to != b.sdp && ip == b.sdp.Addr()
	}
}

func (p *port) send(b *binding, packet []byte) {
	p.sendTo(b, b.destination, packet)
	if b.twin {
		p.sendTo(b, b.sdp, packet)
	}
}

func (p *port) sendTo(b *binding, to netip.AddrPort, packet []byte) {
	drops := &p.relay.drops
	switch {
	case !to.IsValid():
		drops.noDestination.Add(1)
	case b.local && p.relay.open.has(to.Port()):
		// Asked for each packet, because the port may have opened since.
		drops.loop.Add(1)
	case p.conn.WriteTo(packet, to) != nil:
		drops.sendFailed.Add(1)
	}
}
