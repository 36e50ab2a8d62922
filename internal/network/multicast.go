package network

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// ErrNoInterface reports an address that none of the machine's interfaces has.
var ErrNoInterface = errors.New("no network interface has the address")

// SetHops gives what conn sends, unicast and multicast, a time to live. Its
// multicast then leaves by the interface that it is bound to, whatever the routes
// say. A PacketConn that has these settings, or wraps another, has a method of
// this name.
func SetHops(conn PacketConn, hops uint8) error {
	if c, ok := conn.(interface{ SetHops(uint8) error }); ok {
		return c.SetHops(hops)
	}
	return nil
}

func (c *udpConn) SetHops(hops uint8) error {
	link, err := interfaceWith(c.local.Addr())
	if err != nil {
		return err
	}
	if c.local.Addr().Is4() {
		p := ipv4.NewPacketConn(c.conn)
		return errors.Join(p.SetTTL(int(hops)), p.SetMulticastTTL(int(hops)), p.SetMulticastInterface(link))
	}
	p := ipv6.NewPacketConn(c.conn)
	return errors.Join(p.SetHopLimit(int(hops)), p.SetMulticastHopLimit(int(hops)), p.SetMulticastInterface(link))
}

// ListenGroup implements Network.
func (System) ListenGroup(group netip.AddrPort, local netip.Addr) (PacketConn, error) {
	group, local = Unmap(group), local.Unmap()
	if !group.Addr().IsMulticast() || group.Addr().Is4() != local.Is4() {
		return nil, fmt.Errorf("%v is no multicast address that %v can join", group.Addr(), local)
	}
	link, err := interfaceWith(local)
	if err != nil {
		return nil, err
	}
	conn, err := joinGroup(group, link)
	if err != nil {
		return nil, fmt.Errorf("cannot join %v on %s: %w", group, link.Name, err)
	}
	return adopt(conn)
}

func interfaceWith(addr netip.Addr) (*net.Interface, error) {
	links, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	for _, link := range links {
		if addr.IsLoopback() && link.Flags&net.FlagLoopback != 0 || addr.Zone() == link.Name {
			return &link, nil
		}
		for _, own := range addressesOf(&link) {
			if own == addr {
				return &link, nil
			}
		}
	}
	return nil, fmt.Errorf("%w %v", ErrNoInterface, addr)
}

// InterfaceAddresses returns the addresses of the named interface. With "" they are
// those of every interface that is up and reaches other machines by multicast.
func InterfaceAddresses(name string) ([]netip.Addr, error) {
	links, err := net.Interfaces()
	var addrs []netip.Addr
	for _, link := range links {
		const shared = net.FlagUp | net.FlagMulticast
		if link.Name == name || name == "" && link.Flags&(shared|net.FlagLoopback) == shared {
			addrs = append(addrs, addressesOf(&link)...)
		}
	}
	return addrs, err
}

func addressesOf(link *net.Interface) []netip.Addr {
	found, _ := link.Addrs() // an interface that has just gone has none
	var addrs []netip.Addr
	for _, a := range found {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			addr := prefix.Addr().Unmap()
			if addr.IsLinkLocalUnicast() {
				addr = addr.WithZone(link.Name)
			}
			addrs = append(addrs, addr)
		}
	}
	return addrs
}
