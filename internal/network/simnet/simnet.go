// Package simnet is a network in memory, for tests. Everything in it blocks
// durably and it starts no goroutine, so a whole system can run on it in the
// virtual time of a testing/synctest bubble. Create it inside the bubble.
//
//	sim := simnet.New(1)
//	server := sim.Host("192.0.2.1", "mcptt.example.org")
//	radio := sim.NAT("198.51.100.1").Host("10.0.0.2")
//	sim.SetConditions(simnet.Conditions{Loss: 0.1, Delay: 30 * time.Millisecond})
package simnet

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync"
	"time"
)

// Errors that stand for those of an operating system.
var (
	ErrRefused     = errors.New("connection refused")
	ErrReset       = errors.New("connection reset by peer")
	ErrUnreachable = errors.New("network is unreachable")
	ErrNotLocal    = errors.New("cannot assign requested address")
	ErrTooLong     = errors.New("message too long")
)

// Conditions say how the network treats UDP. TCP feels only Delay.
type Conditions struct {
	Loss      float64       // the probability that a datagram is lost
	Duplicate float64       // the probability that it arrives twice
	Delay     time.Duration // one way
	Jitter    time.Duration // up to this much more delay, so that datagrams overtake each other
}

// Packet is a UDP datagram as its sender wrote it.
type Packet struct {
	From, To netip.AddrPort // From is the sender's own address, before any NAT
	DSCP     uint8
	Hops     uint8  // 0 unless network.SetHops has set them
	Data     []byte // may be kept, but not changed
}

// Net is a set of hosts that reach each other. It is safe for concurrent use.
type Net struct {
	// mu guards the whole network: hosts, NATs, sockets and their queues.
	mu         sync.Mutex
	seed       uint64
	conditions Conditions
	filter     func(Packet) bool
	hosts      map[netip.Addr]*Host
	nats       map[netip.Addr]*NAT
	names      map[string][]netip.Addr
	groups     map[netip.AddrPort][]*packetConn
	open       int
}

// New returns a perfect network without hosts. The seed decides what happens
// to each datagram once SetConditions has made it imperfect.
func New(seed uint64) *Net {
	return &Net{
		seed:   seed,
		hosts:  make(map[netip.Addr]*Host),
		nats:   make(map[netip.Addr]*NAT),
		names:  make(map[string][]netip.Addr),
		groups: make(map[netip.AddrPort][]*packetConn),
	}
}

// Host returns the host at addr, adding it if it is new, and makes names
// resolve to it. It panics unless addr is an IP address.
func (n *Net) Host(addr string, names ...string) *Host {
	n.mu.Lock()
	defer n.mu.Unlock()
	h := n.hostIn(n.hosts, addr, nil)
	for _, name := range names {
		name = strings.ToLower(name)
		n.names[name] = append(n.names[name], h.addr)
	}
	return h
}

func (n *Net) hostIn(realm map[netip.Addr]*Host, addr string, nat *NAT) *Host {
	ip := netip.MustParseAddr(addr).Unmap()
	if realm[ip] == nil {
		realm[ip] = &Host{
			net: n, addr: ip, nat: nat,
			udp: make(map[uint16]*packetConn),
			tcp: make(map[uint16]*listener),
		}
	}
	return realm[ip]
}

// SetConditions applies to everything sent from now on.
func (n *Net) SetConditions(c Conditions) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.conditions = c
}

// SetFilter shows keep every datagram sent from now on, before Conditions
// apply, and drops those for which it returns false. It is called on the
// sender's goroutine, so concurrently, and may use the network. Nil keeps all.
func (n *Net) SetFilter(keep func(Packet) bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.filter = keep
}

// OpenSockets returns how many UDP sockets, listeners and ends of TCP
// connections have not been closed.
func (n *Net) OpenSockets() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.open
}

// dice returns the random numbers of one socket. Each has its own so that the
// fate of its datagrams does not depend on how goroutines were scheduled.
func (n *Net) dice(local netip.AddrPort) *rand.Rand {
	stream := uint64(local.Port())
	for _, b := range local.Addr().As16() {
		stream = stream*65599 + uint64(b)
	}
	return rand.New(rand.NewPCG(n.seed, stream))
}

// await waits until changed is signalled or, unless it is zero, until limit.
func (n *Net) await(changed *sync.Cond, limit time.Time) {
	if !limit.IsZero() {
		timer := time.AfterFunc(time.Until(limit), func() {
			n.mu.Lock()
			defer n.mu.Unlock()
			changed.Broadcast()
		})
		defer timer.Stop()
	}
	changed.Wait()
}
