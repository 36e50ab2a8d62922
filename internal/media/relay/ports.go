package relay

import (
	"errors"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/wilco-mcptt/wilco/internal/network"
)

// maxAnyPortTries bounds the search for an even port when there is no range.
const maxAnyPortTries = 64

// use says what a port is for.
type use uint8

const (
	forSpeech use = iota
	forFloor
)

// pool hands out the ports of a range, which it sees as pairs of an even port
// and the next. Speech takes a whole pair, since peers send their RTCP to the
// odd port (RFC 3550 §11); two floor ports share one. Free ports wait in line,
// so that the stragglers of one call do not arrive in the next.
type pool struct {
	mu     sync.Mutex
	pairs  []uint16 // the even ports of free pairs, longest free first
	spare  uint16   // the unused half of the pair last split, or 0
	halves []uint16 // freed floor ports whose other half is still in use
}

func newPool(first, last uint16) *pool {
	p := new(pool)
	for port := int(first) + int(first%2); port < int(last); port += 2 {
		p.pairs = append(p.pairs, uint16(port))
	}
	return p
}

func (p *pool) take(u use) (port uint16, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case u == forFloor && p.spare != 0:
		port, p.spare = p.spare, 0
	case len(p.pairs) > 0:
		port, p.pairs = p.pairs[0], p.pairs[1:]
		if u == forFloor {
			p.spare = port + 1
		}
	case u == forFloor && len(p.halves) > 0:
		port, p.halves = p.halves[0], p.halves[1:]
	}
	return port, port != 0
}

func (p *pool) free(u use, port uint16) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if u == forFloor {
		other := port ^ 1
		switch i := slices.Index(p.halves, other); {
		case i >= 0:
			p.halves = slices.Delete(p.halves, i, i+1)
		case p.spare == other:
			p.spare = 0
		default:
			p.halves = append(p.halves, port)
			return
		}
	}
	p.pairs = append(p.pairs, port&^1)
}

// portSet is a set of ports that is read without a lock.
type portSet [1 << 16 / 64]atomic.Uint64

func (s *portSet) add(port uint16)      { s[port/64].Or(1 << (port % 64)) }
func (s *portSet) remove(port uint16)   { s[port/64].And(^uint64(1 << (port % 64))) }
func (s *portSet) has(port uint16) bool { return s[port/64].Load()&(1<<(port%64)) != 0 }

func (s *portSet) len() (n int) {
	for i := range s {
		n += bits.OnesCount64(s[i].Load())
	}
	return n
}

// listen opens a socket for speech or floor control. It goes back by release.
func (r *Relay) listen(u use) (network.PacketConn, error) {
	conn, err := r.bind(u)
	if err != nil {
		return nil, err
	}
	r.open.add(conn.LocalAddr().Port())
	dscp := r.config.SpeechDSCP
	if u == forFloor {
		dscp = r.config.FloorDSCP
	}
	if err := conn.SetDSCP(dscp); err != nil {
		r.release(u, conn)
		return nil, fmt.Errorf("relay: %w", err)
	}
	network.NeverWait(conn)
	return conn, nil
}

func (r *Relay) release(u use, conn network.PacketConn) {
	port := conn.LocalAddr().Port()
	r.open.remove(port) // first, because the port is anybody's once it is closed
	conn.Close()
	if r.pool != nil {
		r.pool.free(u, port)
	}
}

func (r *Relay) bind(u use) (network.PacketConn, error) {
	if r.pool == nil {
		return r.bindAny()
	}
	for {
		port, ok := r.pool.take(u)
		if !ok {
			return nil, fmt.Errorf("%w in %d-%d", ErrNoPorts, r.config.FirstPort, r.config.LastPort)
		}
		conn, err := r.network.ListenUDP(netip.AddrPortFrom(r.config.Addr, port))
		if err == nil {
			return conn, nil
		}
		// Kept out of the pool until the search ends, so that it does end.
		defer r.pool.free(u, port)
		if !network.IsBusy(err) {
			return nil, fmt.Errorf("relay: %w", err)
		}
	}
}

// bindAny takes even ports only, so no floor port lies above a speech port.
func (r *Relay) bindAny() (network.PacketConn, error) {
	for range maxAnyPortTries {
		conn, err := r.network.ListenUDP(netip.AddrPortFrom(r.config.Addr, 0))
		switch {
		case network.IsBusy(err):
			return nil, errors.Join(ErrNoPorts, err)
		case err != nil:
			return nil, fmt.Errorf("relay: %w", err)
		case conn.LocalAddr().Port()%2 == 0:
			return conn, nil
		}
		defer conn.Close() // not yet, or the same port could come again
	}
	return nil, ErrNoPorts
}
