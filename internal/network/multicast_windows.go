package network

import (
	"net"
	"net/netip"
)

// joinGroup binds the wildcard, as Windows requires. A socket there hears only the
// groups that it has joined itself.
func joinGroup(group netip.AddrPort, link *net.Interface) (*net.UDPConn, error) {
	return net.ListenMulticastUDP(family("udp", group.Addr()), link, net.UDPAddrFromAddrPort(group))
}
