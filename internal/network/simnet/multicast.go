package simnet

import (
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/network"
)

// ListenGroup implements network.Network. Multicast reaches the hosts on the same
// side of any NAT, the sender among them, and each loses datagrams of its own.
func (h *Host) ListenGroup(group netip.AddrPort, local netip.Addr) (network.PacketConn, error) {
	if local != h.addr || !group.Addr().IsMulticast() || !h.canRoute(group.Addr()) {
		return nil, &net.OpError{Op: "join", Net: "udp", Addr: net.UDPAddrFromAddrPort(group), Err: ErrNotLocal}
	}
	n := h.net
	n.mu.Lock()
	defer n.mu.Unlock()
	c := &packetConn{host: h, local: group, changed: sync.NewCond(&n.mu)}
	c.dice = n.dice(c.source())
	n.groups[group] = append(n.groups[group], c)
	n.open++
	return c, nil
}

func (c *packetConn) multicast(p Packet) {
	for _, member := range c.host.net.groups[p.To] {
		if member.host.nat == c.host.nat {
			c.deliver(member, p.From, p.Data)
		}
	}
}

func (c *packetConn) leaveGroup() {
	groups := c.host.net.groups
	groups[c.local] = slices.DeleteFunc(groups[c.local], func(member *packetConn) bool { return member == c })
}

// SetHops is for network.SetHops. It only shows in each Packet.
func (c *packetConn) SetHops(hops uint8) error {
	c.host.net.mu.Lock()
	defer c.host.net.mu.Unlock()
	c.hops = hops
	return nil
}
