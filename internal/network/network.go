// Package network is where every Wilco socket comes from. The default is the
// operating system; a context can carry another network, which is how a whole
// system runs in virtual time (simnet) or under a packet capture (capture).
package network

import (
	"context"
	"net"
	"net/netip"
)

// Network opens sockets. Addresses that it returns are never IPv4-mapped.
type Network interface {
	// ListenUDP binds addr. Port 0 takes a free port; a busy port gives an
	// error for which IsBusy is true.
	ListenUDP(addr netip.AddrPort) (PacketConn, error)
	// ListenGroup receives what is sent to a multicast address and port, on the
	// interface that has the address local. Any number of sockets may. To send
	// there, use one from ListenUDP and see SetHops.
	ListenGroup(group netip.AddrPort, local netip.Addr) (PacketConn, error)
	// ListenTCP is ListenUDP for streams. Its addresses are *net.TCPAddr.
	ListenTCP(addr netip.AddrPort) (net.Listener, error)
	// DialTCP connects to remote, from local unless that is the zero Addr.
	DialTCP(ctx context.Context, local netip.Addr, remote netip.AddrPort) (net.Conn, error)
	// Resolve returns the addresses of a name, or of a literal address.
	Resolve(ctx context.Context, host string) ([]netip.Addr, error)
	// SourceFor returns the local address that traffic to remote leaves from.
	SourceFor(remote netip.Addr) (netip.Addr, error)
}

// PacketConn is a bound UDP socket, safe for concurrent use. After Close, its
// methods return net.ErrClosed.
type PacketConn interface {
	ReadFrom(b []byte) (int, netip.AddrPort, error)
	WriteTo(b []byte, to netip.AddrPort) error
	LocalAddr() netip.AddrPort
	// SetDSCP marks what is sent from now on with a code point, 0 to 63.
	SetDSCP(dscp uint8) error
	Close() error
}

// Pending reports whether a datagram waits in conn. A PacketConn that can tell, or that
// wraps another, has a method of this name.
func Pending(conn PacketConn) bool {
	c, ok := conn.(interface{ Pending() bool })
	return ok && c.Pending()
}

type contextKey struct{}

// With returns a context that makes servers and radios started with it use n.
func With(ctx context.Context, n Network) context.Context {
	return context.WithValue(ctx, contextKey{}, n)
}

// From returns the network that ctx carries, or System.
func From(ctx context.Context) Network {
	if n, ok := ctx.Value(contextKey{}).(Network); ok {
		return n
	}
	return System{}
}
