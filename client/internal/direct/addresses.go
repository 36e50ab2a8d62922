package direct

import (
	"net/netip"
	"sync"
)

// maxLearnt bounds the addresses that are remembered.
const maxLearnt = 1024

// addresses are where users have been heard from.
type addresses struct {
	mu sync.Mutex
	of map[string]netip.Addr
}

func (a *addresses) learn(user string, addr netip.Addr) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.of == nil {
		a.of = make(map[string]netip.Addr)
	}
	if _, known := a.of[user]; !known && len(a.of) == maxLearnt {
		for any := range a.of {
			delete(a.of, any)
			break
		}
	}
	a.of[user] = addr
}

// Heard returns the address from which a user has last called, joined a call or
// answered an alert. Nothing authenticates that: a forger can have a call go astray,
// but cannot open its key.
func (s *Station) Heard(user string) (netip.Addr, bool) {
	s.learnt.mu.Lock()
	defer s.learnt.mu.Unlock()
	addr, ok := s.learnt.of[user]
	return addr, ok
}
