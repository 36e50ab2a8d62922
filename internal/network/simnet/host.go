package simnet

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/network"
)

// The ports that a host hands out when asked for any (RFC 6335 §6).
const (
	firstDynamicPort = 49152
	dynamicPorts     = 16384
)

// Host is a machine with one address, and the network.Network of the programs
// on it. For a loopback address, make a host with that address.
type Host struct {
	net      *Net
	addr     netip.Addr
	nat      *NAT // nil for a public host
	udp      map[uint16]*packetConn
	tcp      map[uint16]*listener
	nextPort int
}

var _ network.Network = (*Host)(nil)

// Addr returns the host's own address.
func (h *Host) Addr() netip.Addr { return h.addr }

// Resolve implements network.Network with the names given to Net.Host.
func (h *Host) Resolve(_ context.Context, host string) ([]netip.Addr, error) {
	if addr, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{addr.Unmap()}, nil
	}
	h.net.mu.Lock()
	defer h.net.mu.Unlock()
	addrs := h.net.names[strings.ToLower(host)]
	if addrs == nil {
		return nil, &net.DNSError{Err: "no such host", Name: host, IsNotFound: true}
	}
	return slices.Clone(addrs), nil
}

// SourceFor implements network.Network.
func (h *Host) SourceFor(remote netip.Addr) (netip.Addr, error) {
	if !h.canRoute(remote.Unmap()) {
		return netip.Addr{}, ErrUnreachable
	}
	return h.addr, nil
}

func (h *Host) canRoute(remote netip.Addr) bool {
	return remote.IsValid() && remote.Is4() == h.addr.Is4()
}

// bind returns the address that a new socket gets among those in use. As on a
// real host, a wildcard stays a wildcard.
func bind[S any](h *Host, inUse map[uint16]*S, addr netip.AddrPort) (netip.AddrPort, error) {
	ip := addr.Addr().Unmap()
	switch {
	case !ip.IsValid():
		ip = netip.IPv6Unspecified()
	case !ip.IsUnspecified() && ip != h.addr:
		return netip.AddrPort{}, ErrNotLocal
	}
	port := addr.Port()
	if port == 0 {
		for range dynamicPorts {
			if port = h.dynamicPort(); inUse[port] == nil {
				break
			}
		}
	}
	if inUse[port] != nil {
		return netip.AddrPort{}, network.ErrBusy
	}
	return netip.AddrPortFrom(ip, port), nil
}

func (h *Host) dynamicPort() uint16 {
	port := firstDynamicPort + h.nextPort
	h.nextPort = (h.nextPort + 1) % dynamicPorts
	return uint16(port)
}

// neighbour returns the host at addr that h reaches without translation.
func (h *Host) neighbour(addr netip.Addr) *Host {
	if h.nat != nil {
		return h.nat.hosts[addr]
	}
	return h.net.hosts[addr]
}
