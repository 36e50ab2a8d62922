package simnet

import (
	"context"
	"net"
	"net/netip"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/network"
)

type listener struct {
	host    *Host
	local   netip.AddrPort
	changed *sync.Cond
	backlog []*conn
	closed  bool
}

// ListenTCP implements network.Network.
func (h *Host) ListenTCP(addr netip.AddrPort) (net.Listener, error) {
	h.net.mu.Lock()
	defer h.net.mu.Unlock()
	local, err := bind(h, h.tcp, addr)
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: "tcp", Addr: net.TCPAddrFromAddrPort(addr), Err: err}
	}
	l := &listener{host: h, local: local, changed: sync.NewCond(&h.net.mu)}
	h.tcp[local.Port()] = l
	h.net.open++
	return l, nil
}

// DialTCP implements network.Network. It takes no time, and is refused
// wherever nothing listens, even where there is no host.
func (h *Host) DialTCP(ctx context.Context, local netip.Addr, remote netip.AddrPort) (net.Conn, error) {
	err := ctx.Err()
	if err == nil {
		var c *conn
		if c, err = h.connect(local, network.Unmap(remote)); err == nil {
			return c, nil
		}
	}
	return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: net.TCPAddrFromAddrPort(remote), Err: err}
}

func (h *Host) connect(local netip.Addr, remote netip.AddrPort) (*conn, error) {
	n := h.net
	n.mu.Lock()
	defer n.mu.Unlock()
	if !h.canRoute(remote.Addr()) {
		return nil, ErrUnreachable
	}
	bound, err := bind(h, h.tcp, netip.AddrPortFrom(local, 0))
	if err != nil {
		return nil, err
	}
	source := netip.AddrPortFrom(h.addr, bound.Port())
	peer, seen := h.neighbour(remote.Addr()), source
	if peer == nil && h.nat != nil {
		peer, seen = n.hosts[remote.Addr()], netip.AddrPortFrom(h.nat.public, h.nat.newPort())
	}
	if peer == nil || peer.tcp[remote.Port()] == nil {
		return nil, ErrRefused
	}
	changed := sync.NewCond(&n.mu)
	near := &conn{net: n, changed: changed, local: source, remote: remote}
	far := &conn{net: n, changed: changed, local: remote, remote: seen, peer: near}
	near.peer = far
	n.open += 2

	l := peer.tcp[remote.Port()]
	l.backlog = append(l.backlog, far)
	l.changed.Signal()
	return near, nil
}

func (l *listener) Accept() (net.Conn, error) {
	l.host.net.mu.Lock()
	defer l.host.net.mu.Unlock()
	for len(l.backlog) == 0 {
		if l.closed {
			return nil, &net.OpError{Op: "accept", Net: "tcp", Addr: l.Addr(), Err: net.ErrClosed}
		}
		l.changed.Wait()
	}
	c := l.backlog[0]
	l.backlog = l.backlog[1:]
	return c, nil
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.local) }

func (l *listener) Close() error {
	l.host.net.mu.Lock()
	defer l.host.net.mu.Unlock()
	if l.closed {
		return net.ErrClosed
	}
	for _, c := range l.backlog {
		c.shut()
	}
	l.closed, l.backlog = true, nil
	delete(l.host.tcp, l.local.Port())
	l.host.net.open--
	l.changed.Broadcast()
	return nil
}
