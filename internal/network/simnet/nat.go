package simnet

import "net/netip"

// firstNATPort is odd and outside the dynamic range so that a translated port
// is not by chance the port that it stands for.
const firstNATPort = 1025

// NAT is the strictest kind of translator: every pair of inside socket and
// destination gets a public port of its own, which lets in only what that
// destination sends (RFC 4787 §4.1 and §5, address and port-dependent). TCP
// connections go out through it, and none comes in.
type NAT struct {
	net      *Net
	public   netip.Addr
	hosts    map[netip.Addr]*Host
	ports    map[flow]uint16
	flows    map[uint16]flow
	lastPort uint16
}

type flow struct{ inside, outside netip.AddrPort }

// NAT returns the translator with that public address, adding it if it is new.
// It panics unless public is an IP address.
func (n *Net) NAT(public string) *NAT {
	n.mu.Lock()
	defer n.mu.Unlock()
	ip := netip.MustParseAddr(public).Unmap()
	if n.nats[ip] == nil {
		n.nats[ip] = &NAT{
			net: n, public: ip,
			hosts: make(map[netip.Addr]*Host),
			ports: make(map[flow]uint16),
			flows: make(map[uint16]flow),
		}
	}
	return n.nats[ip]
}

// Addr returns the public address.
func (t *NAT) Addr() netip.Addr { return t.public }

// Host returns the host behind t at a private address, adding it if it is new.
// Only hosts behind t can reach that address.
func (t *NAT) Host(private string) *Host {
	t.net.mu.Lock()
	defer t.net.mu.Unlock()
	return t.net.hostIn(t.hosts, private, t)
}

// Forget drops every UDP mapping, as a timeout or a restart does. What is sent
// afterwards leaves from new ports.
func (t *NAT) Forget() {
	t.net.mu.Lock()
	defer t.net.mu.Unlock()
	clear(t.ports)
	clear(t.flows)
}

// outward returns the public source of a flow's datagrams.
func (t *NAT) outward(f flow) netip.AddrPort {
	port, ok := t.ports[f]
	if !ok {
		port = t.newPort()
		delete(t.ports, t.flows[port])
		t.ports[f], t.flows[port] = port, f
	}
	return netip.AddrPortFrom(t.public, port)
}

// inward returns the socket that a datagram for a public port is let in to.
func (t *NAT) inward(from netip.AddrPort, port uint16) *packetConn {
	f, ok := t.flows[port]
	if !ok || f.outside != from {
		return nil
	}
	return t.hosts[f.inside.Addr()].udp[f.inside.Port()]
}

func (t *NAT) newPort() uint16 {
	t.lastPort = max(t.lastPort+1, firstNATPort)
	return t.lastPort
}
