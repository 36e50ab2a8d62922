package network

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"
)

// MaxDSCP is the largest code point: the field has six bits (RFC 2474 §3).
const MaxDSCP = 63

var (
	// ErrBusy is how a Network other than System says that a port is taken.
	// Callers ask IsBusy.
	ErrBusy = errors.New("address already in use")
	// ErrDSCP reports a code point above MaxDSCP.
	ErrDSCP = errors.New("DSCP out of range")
)

// IsBusy reports whether err says that another socket holds the port.
func IsBusy(err error) bool {
	return errors.Is(err, ErrBusy) || portTaken(err)
}

// Unmap returns addr with an IPv4-mapped address turned into plain IPv4.
func Unmap(addr netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())
}

// NeverWait makes conn's WriteTo fail when the send buffer is full, instead of
// waiting for room. A single dead host on the local link can fill it, since
// packets stay there while its link address is sought. A PacketConn that can
// wait, or that wraps another, has a method of this name.
func NeverWait(conn PacketConn) {
	if c, ok := conn.(interface{ NeverWait() }); ok {
		c.NeverWait()
	}
}

// System is the operating system's network. 0.0.0.0 binds IPv4 alone; :: and
// the zero Addr bind both families.
type System struct{}

// ListenUDP implements Network.
func (System) ListenUDP(addr netip.AddrPort) (PacketConn, error) {
	addr = Unmap(addr)
	conn, err := net.ListenUDP(family("udp", addr.Addr()), net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	return adopt(conn)
}

func adopt(conn *net.UDPConn) (PacketConn, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		conn.Close()
		return nil, err
	}
	return &udpConn{conn: conn, raw: raw, local: Unmap(conn.LocalAddr().(*net.UDPAddr).AddrPort())}, nil
}

// ListenTCP implements Network.
func (System) ListenTCP(addr netip.AddrPort) (net.Listener, error) {
	addr = Unmap(addr)
	listener, err := net.ListenTCP(family("tcp", addr.Addr()), net.TCPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	return listener, nil
}

// DialTCP implements Network.
func (System) DialTCP(ctx context.Context, local netip.Addr, remote netip.AddrPort) (net.Conn, error) {
	var dialer net.Dialer
	if local.IsValid() && !local.IsUnspecified() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(local.Unmap(), 0))
	}
	return dialer.DialContext(ctx, "tcp", Unmap(remote).String())
}

// Resolve implements Network.
func (System) Resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	if addr, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{addr.Unmap()}, nil
	}
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	for i := range addrs {
		addrs[i] = addrs[i].Unmap()
	}
	return addrs, err
}

// SourceFor implements Network. Connecting a UDP socket consults the routing
// table and sends nothing.
func (System) SourceFor(remote netip.Addr) (netip.Addr, error) {
	const discardPort = 9
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(remote.Unmap(), discardPort)))
	if err != nil {
		return netip.Addr{}, err
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), nil
}

// family keeps package net from widening 0.0.0.0 to both families.
func family(protocol string, addr netip.Addr) string {
	if addr.Is4() {
		return protocol + "4"
	}
	return protocol
}

type udpConn struct {
	conn      *net.UDPConn
	raw       syscall.RawConn
	local     netip.AddrPort
	neverWait atomic.Bool
}

func (c *udpConn) ReadFrom(b []byte) (int, netip.AddrPort, error) {
	for {
		n, from, err := c.conn.ReadFromUDPAddrPort(b)
		if err == nil || !passing(err) {
			return n, Unmap(from), err
		}
	}
}

func (c *udpConn) WriteTo(b []byte, to netip.AddrPort) error {
	to = Unmap(to)
	if c.neverWait.Load() {
		return c.writeNow(b, to)
	}
	return c.write(b, to)
}

func (c *udpConn) write(b []byte, to netip.AddrPort) error {
	_, err := c.conn.WriteToUDPAddrPort(b, to)
	return err
}

func (c *udpConn) NeverWait() { c.neverWait.Store(true) }

func (c *udpConn) LocalAddr() netip.AddrPort { return c.local }

func (c *udpConn) SetDSCP(dscp uint8) error {
	if dscp > MaxDSCP {
		return fmt.Errorf("%w: %d", ErrDSCP, dscp)
	}
	var optionErr error
	// The two low bits of the octet belong to ECN (RFC 3168 §5).
	err := c.raw.Control(func(fd uintptr) { optionErr = setTrafficClass(fd, c.local.Addr().Is4(), int(dscp)<<2) })
	return errors.Join(err, optionErr)
}

func (c *udpConn) Close() error { return c.conn.Close() }
