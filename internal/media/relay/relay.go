// Package relay carries speech between the legs of calls, and floor control
// between a leg and its call (the media distributor of TS 24.380 §4.2.1).
//
// Speech never touches a call's goroutine. That goroutine publishes who hears
// whom, and each leg's read loop forwards by the latest version, without a
// lock or an allocation. Packets leave as they came: the relay has no media
// key, and SRTP authenticates the header.
package relay

import (
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/tally"
)

var (
	// ErrNoPorts reports that every port of the range is in use.
	ErrNoPorts = errors.New("relay: no free media port")
	// ErrClosed reports an attempt to add a leg to a call that has ended.
	ErrClosed = errors.New("relay: call closed")
)

// Config describes a Relay.
type Config struct {
	// Addr is the address that media sockets bind.
	Addr netip.Addr
	// Advertised is the address that peers are told, if it is another.
	Advertised netip.Addr
	// FirstPort and LastPort bound the ports used; if both are 0, any free
	// port is. A leg needs three of them, or two without floor control.
	FirstPort, LastPort uint16
	// SpeechDSCP and FloorDSCP mark what is sent.
	SpeechDSCP, FloorDSCP uint8
	// Tally counts dropped packets under the layer "relay". It may be nil.
	Tally *tally.Set
}

// Relay owns the media ports of a server. It is safe for concurrent use, and
// holds no socket or goroutine once its calls are closed.
type Relay struct {
	network network.Network
	config  Config
	pool    *pool // nil when any port will do
	open    portSet
	drops   drops
	transit *tally.Histogram
	epoch   time.Time
}

// New returns a relay that opens its sockets on n.
func New(n network.Network, config Config) (*Relay, error) {
	if dscp := max(config.SpeechDSCP, config.FloorDSCP); dscp > network.MaxDSCP {
		return nil, fmt.Errorf("relay: %w: %d", network.ErrDSCP, dscp)
	}
	config.Addr, config.Advertised = config.Addr.Unmap(), config.Advertised.Unmap()
	r := &Relay{network: n, config: config, drops: newDrops(config.Tally), transit: config.Tally.Delays(tally.MouthToEar), epoch: time.Now()}
	if config.FirstPort != 0 || config.LastPort != 0 {
		r.pool = newPool(config.FirstPort, config.LastPort)
		if config.FirstPort == 0 || len(r.pool.pairs) == 0 {
			return nil, fmt.Errorf("relay: ports %d-%d: the range must start above 0 and hold an even port and the next",
				config.FirstPort, config.LastPort)
		}
	}
	return r, nil
}

// PortsInUse returns how many speech and floor ports are open.
func (r *Relay) PortsInUse() int { return r.open.len() }

// now is a monotonic time that fits an atomic integer.
func (r *Relay) now() time.Duration { return time.Since(r.epoch) }

// listensOn reports whether what is sent to addr can reach the relay's sockets.
func (r *Relay) listensOn(addr netip.Addr) bool {
	bound := r.config.Addr
	switch {
	case addr == bound || addr == r.config.Advertised:
		return true
	case bound.IsValid() && !bound.IsUnspecified():
		return false
	case addr.IsLoopback():
		return true
	}
	source, err := r.network.SourceFor(addr)
	return err == nil && source == addr
}

// drops holds a counter for each reason to discard a packet.
type drops struct {
	stranger      *atomic.Uint64 // not from the leg's peer
	noPeer        *atomic.Uint64 // before the leg was connected
	malformed     *atomic.Uint64 // nothing that belongs on this port
	oversized     *atomic.Uint64
	unauthentic   *atomic.Uint64 // plain, forged or replayed, where SRTCP is in use
	keepAlive     *atomic.Uint64
	rtcp          *atomic.Uint64 // on the speech port
	notSending    *atomic.Uint64 // against the direction in the peer's SDP
	notTalker     *atomic.Uint64
	floorOverflow *atomic.Uint64
	noDestination *atomic.Uint64 // the peer has no address that may be sent to
	loop          *atomic.Uint64 // the peer's address is one of the relay's
	sendFailed    *atomic.Uint64
	readFailed    *atomic.Uint64
}

func newDrops(set *tally.Set) drops {
	counter := func(reason string) *atomic.Uint64 { return set.Dropped("relay", reason) }
	return drops{
		stranger:      counter("stranger"),
		noPeer:        counter("no_peer"),
		malformed:     counter("malformed"),
		oversized:     counter("oversized"),
		unauthentic:   counter("unauthentic"),
		keepAlive:     counter("keep_alive"),
		rtcp:          counter("rtcp"),
		notSending:    counter("not_sending"),
		notTalker:     counter("not_talker"),
		floorOverflow: counter("floor_overflow"),
		noDestination: counter("no_destination"),
		loop:          counter("loop"),
		sendFailed:    counter("send_failed"),
		readFailed:    counter("read_failed"),
	}
}
