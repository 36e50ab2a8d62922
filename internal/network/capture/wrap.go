package capture

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/wilco-mcptt/wilco/internal/network"
)

// Wrap returns n with everything sent through it recorded. Any number of
// networks may be wrapped.
func (c *Capture) Wrap(n network.Network) network.Network {
	return &wrapped{Network: n, capture: c}
}

type wrapped struct {
	network.Network
	capture *Capture
	sources sync.Map // remote netip.Addr → local netip.Addr
}

func (w *wrapped) ListenUDP(addr netip.AddrPort) (network.PacketConn, error) {
	conn, err := w.Network.ListenUDP(addr)
	if err != nil {
		return nil, err
	}
	return &packetConn{PacketConn: conn, network: w}, nil
}

func (w *wrapped) ListenTCP(addr netip.AddrPort) (net.Listener, error) {
	l, err := w.Network.ListenTCP(addr)
	if err != nil {
		return nil, err
	}
	return &listener{Listener: l, capture: w.capture}, nil
}

func (w *wrapped) DialTCP(ctx context.Context, local netip.Addr, remote netip.AddrPort) (net.Conn, error) {
	if w.capture.omits(remote.Port()) {
		return w.Network.DialTCP(ctx, local, remote)
	}
	e := w.capture.reserve()
	conn, err := w.Network.DialTCP(ctx, local, remote)
	if err != nil {
		w.capture.fill(e, nil)
		return nil, err
	}
	s := &stream{Conn: conn, capture: w.capture}
	path := pathOf(conn)
	w.capture.fill(e, func(f *file) { s.end = f.dialled(path) })
	return s, nil
}

// source returns the address that a socket bound to local sends to remote from.
func (w *wrapped) source(local netip.AddrPort, remote netip.Addr) netip.AddrPort {
	if !local.Addr().IsUnspecified() {
		return local
	}
	ip, ok := w.sources.Load(remote)
	if !ok {
		found, err := w.SourceFor(remote)
		if err != nil {
			return local
		}
		ip, _ = w.sources.LoadOrStore(remote, found)
	}
	return netip.AddrPortFrom(ip.(netip.Addr), local.Port())
}

type packetConn struct {
	network.PacketConn
	network *wrapped
	dscp    atomic.Uint32
}

func (c *packetConn) WriteTo(b []byte, to netip.AddrPort) error {
	capture := c.network.capture
	if _, omitted := capture.unseen.Load(to.Port()); omitted {
		return c.PacketConn.WriteTo(b, to)
	}
	e := capture.reserve()
	if err := c.PacketConn.WriteTo(b, to); err != nil {
		capture.fill(e, nil)
		return err
	}
	to = network.Unmap(to)
	p := path{from: c.network.source(c.LocalAddr(), to.Addr()), to: to}
	dscp, data := uint8(c.dscp.Load()), bytes.Clone(b)
	capture.fill(e, func(f *file) { f.udp(p, dscp, data) })
	return nil
}

func (c *packetConn) SetDSCP(dscp uint8) error {
	err := c.PacketConn.SetDSCP(dscp)
	if err == nil {
		c.dscp.Store(uint32(dscp))
	}
	return err
}

func (c *packetConn) NeverWait() { network.NeverWait(c.PacketConn) }

func (c *packetConn) Pending() bool { return network.Pending(c.PacketConn) }

func (c *packetConn) SetHops(hops uint8) error { return network.SetHops(c.PacketConn, hops) }

type listener struct {
	net.Listener
	capture *Capture
}

func (l *listener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	path := pathOf(conn)
	if l.capture.omits(path.from.Port()) {
		return conn, nil
	}
	s := &stream{Conn: conn, capture: l.capture}
	l.capture.fill(l.capture.reserve(), func(f *file) { s.end = f.accepted(path) })
	return s, nil
}

type stream struct {
	net.Conn
	capture *Capture
	end     *tcpEnd // used only by entries, which are written in order
}

func (s *stream) Write(b []byte) (int, error) {
	e := s.capture.reserve()
	n, err := s.Conn.Write(b)
	data := bytes.Clone(b[:n])
	s.capture.fill(e, func(f *file) { f.data(s.end, data) })
	return n, err
}

func (s *stream) Close() error {
	s.capture.fill(s.capture.reserve(), func(f *file) { f.finish(s.end) })
	return s.Conn.Close()
}

func pathOf(conn net.Conn) path {
	return path{
		from: network.Unmap(conn.LocalAddr().(*net.TCPAddr).AddrPort()),
		to:   network.Unmap(conn.RemoteAddr().(*net.TCPAddr).AddrPort()),
	}
}
