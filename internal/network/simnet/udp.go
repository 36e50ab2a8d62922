package simnet

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network"
)

const (
	// maxDatagram is the most that UDP over IPv4 carries.
	maxDatagram = 65507
	// maxQueued is how many datagrams may be on their way to a socket or
	// unread in it. More are dropped, as by a full receive buffer.
	maxQueued = 4096
)

type datagram struct {
	due  time.Time
	from netip.AddrPort
	data []byte
}

type packetConn struct {
	host    *Host
	local   netip.AddrPort
	dice    *rand.Rand
	changed *sync.Cond
	queue   []datagram // by due time
	dscp    uint8
	hops    uint8
	closed  bool
}

// ListenUDP implements network.Network.
func (h *Host) ListenUDP(addr netip.AddrPort) (network.PacketConn, error) {
	h.net.mu.Lock()
	defer h.net.mu.Unlock()
	local, err := bind(h, h.udp, addr)
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: "udp", Addr: net.UDPAddrFromAddrPort(addr), Err: err}
	}
	c := &packetConn{host: h, local: local, changed: sync.NewCond(&h.net.mu)}
	c.dice = h.net.dice(c.source())
	h.udp[local.Port()] = c
	h.net.open++
	return c, nil
}

func (c *packetConn) LocalAddr() netip.AddrPort { return c.local }

func (c *packetConn) source() netip.AddrPort {
	return netip.AddrPortFrom(c.host.addr, c.local.Port())
}

func (c *packetConn) ReadFrom(b []byte) (int, netip.AddrPort, error) {
	n := c.host.net
	n.mu.Lock()
	defer n.mu.Unlock()
	for !c.closed {
		if len(c.queue) == 0 {
			c.changed.Wait()
			continue
		}
		d := c.queue[0]
		if d.due.After(time.Now()) {
			n.await(c.changed, d.due)
			continue
		}
		c.queue[0] = datagram{}
		c.queue = c.queue[1:]
		return copy(b, d.data), d.from, nil
	}
	return 0, netip.AddrPort{}, net.ErrClosed
}

func (c *packetConn) WriteTo(b []byte, to netip.AddrPort) error {
	n := c.host.net
	n.mu.Lock()
	closed, keep := c.closed, n.filter
	p := Packet{From: c.source(), To: network.Unmap(to), DSCP: c.dscp, Hops: c.hops, Data: bytes.Clone(b)}
	n.mu.Unlock()

	switch {
	case closed:
		return net.ErrClosed
	case len(b) > maxDatagram:
		return ErrTooLong
	case !c.host.canRoute(p.To.Addr()):
		return ErrUnreachable
	case keep == nil || keep(p):
		c.transmit(p)
	}
	return nil
}

func (c *packetConn) transmit(p Packet) {
	n := c.host.net
	n.mu.Lock()
	defer n.mu.Unlock()
	if p.To.Addr().IsMulticast() {
		c.multicast(p)
	} else if receiver, from := c.host.route(p.From, p.To); receiver != nil {
		c.deliver(receiver, from, p.Data)
	}
}

func (c *packetConn) deliver(receiver *packetConn, from netip.AddrPort, data []byte) {
	n := c.host.net
	if c.dice.Float64() < n.conditions.Loss {
		return
	}
	copies := 1
	if c.dice.Float64() < n.conditions.Duplicate {
		copies = 2
	}
	for range copies {
		delay := n.conditions.Delay + time.Duration(c.dice.Float64()*float64(n.conditions.Jitter))
		receiver.enqueue(datagram{due: time.Now().Add(delay), from: from, data: data})
	}
}

// route returns the socket that a datagram reaches, if any, and the source
// that it shows there.
func (h *Host) route(from, to netip.AddrPort) (*packetConn, netip.AddrPort) {
	if h.nat != nil && h.neighbour(to.Addr()) == nil {
		from = h.nat.outward(flow{from, to})
	} else if peer := h.neighbour(to.Addr()); peer != nil {
		return peer.udp[to.Port()], from
	}
	if peer := h.net.hosts[to.Addr()]; peer != nil {
		return peer.udp[to.Port()], from
	}
	if nat := h.net.nats[to.Addr()]; nat != nil {
		return nat.inward(from, to.Port()), from
	}
	return nil, from
}

func (c *packetConn) enqueue(d datagram) {
	if len(c.queue) >= maxQueued {
		return
	}
	i := len(c.queue)
	for i > 0 && c.queue[i-1].due.After(d.due) {
		i--
	}
	c.queue = slices.Insert(c.queue, i, d)
	c.changed.Broadcast()
}

func (c *packetConn) SetDSCP(dscp uint8) error {
	c.host.net.mu.Lock()
	defer c.host.net.mu.Unlock()
	switch {
	case c.closed:
		return net.ErrClosed
	case dscp > network.MaxDSCP:
		return fmt.Errorf("%w: %d", network.ErrDSCP, dscp)
	}
	c.dscp = dscp
	return nil
}

func (c *packetConn) Close() error {
	c.host.net.mu.Lock()
	defer c.host.net.mu.Unlock()
	if c.closed {
		return net.ErrClosed
	}
	c.closed, c.queue = true, nil
	if c.local.Addr().IsMulticast() {
		c.leaveGroup()
	} else {
		delete(c.host.udp, c.local.Port())
	}
	c.host.net.open--
	c.changed.Broadcast()
	return nil
}
