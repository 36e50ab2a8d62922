package bearer

import (
	"math/rand/v2"
	"net/netip"
	"sync"
)

// Range hands out the multicast addresses of a prefix in turn, so that one rests as
// long as can be between two calls.
type Range struct {
	prefix netip.Prefix

	mu    sync.Mutex
	next  netip.Addr
	taken map[netip.Addr]bool
}

// NewRange starts at a random address, lest two servers on one network go in step.
func NewRange(prefix netip.Prefix) *Range {
	r := &Range{prefix: prefix.Masked(), next: prefix.Masked().Addr(), taken: map[netip.Addr]bool{}}
	for range rand.N(256) {
		r.advance()
	}
	return r
}

func (r *Range) advance() {
	if r.next = r.next.Next(); !r.prefix.Contains(r.next) {
		r.next = r.prefix.Addr()
	}
}

// Take returns a free address, or ErrNoneFree.
func (r *Range) Take() (netip.Addr, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for range len(r.taken) + 1 {
		addr := r.next
		if r.advance(); !r.taken[addr] {
			r.taken[addr] = true
			return addr, nil
		}
	}
	return netip.Addr{}, ErrNoneFree
}

// Return undoes Take.
func (r *Range) Return(addr netip.Addr) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.taken, addr)
}
