// Package throttle slows the guessing of passwords without letting a guesser lock
// a user out: failures elsewhere never count against an address from which the
// user has logged in.
package throttle

import (
	"hash/maphash"
	"maps"
	"net/netip"
	"sync"
	"time"
)

// limit allows a burst of failures, and then one in each interval.
type limit struct {
	burst    int
	interval time.Duration
}

// The limits on one name from one address, on one name, and on one address, which
// may be that of a NAT with a fleet behind it.
var limits = [...]limit{{10, 30 * time.Second}, {50, time.Minute}, {200, time.Second}}

// maxEntries bounds each table.
const maxEntries = 1 << 18

// key has the name as a hash, so that its size is fixed. Either part may be zero.
type key struct {
	name uint64
	from netip.Addr
}

var seed = maphash.MakeSeed()

// Guard counts failures. The zero value is ready, and it is safe for concurrent use.
type Guard struct {
	mu       sync.Mutex
	forgiven map[key]time.Time // when the last failure stops counting
	familiar map[key]bool
}

func keysOf(name string, from netip.Addr) [len(limits)]key {
	if from = from.Unmap(); from.Is6() {
		site, _ := from.Prefix(64) // one machine has all of these
		from = site.Addr()
	}
	hash := maphash.String(seed, name)
	return [...]key{{hash, from}, {name: hash}, {from: from}}
}

// Wait returns how long an attempt has to wait, or 0 if it may be made now.
func (g *Guard) Wait(name string, from netip.Addr) (wait time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	keys := keysOf(name, from)
	for i, k := range keys {
		if forgiven, ok := g.forgiven[k]; ok && (i == 0 || !g.familiar[keys[0]]) {
			wait = max(wait, time.Until(forgiven)-time.Duration(limits[i].burst-1)*limits[i].interval)
		}
	}
	return wait
}

// Record takes the outcome of an attempt.
func (g *Guard) Record(name string, from netip.Addr, right bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.forgiven == nil {
		g.forgiven, g.familiar = map[key]time.Time{}, map[key]bool{}
	}
	keys := keysOf(name, from)
	if right {
		if len(g.familiar) >= maxEntries {
			clear(g.familiar)
		}
		g.familiar[keys[0]] = true
		return
	}
	now := time.Now()
	g.makeRoom(now)
	for i, k := range keys {
		since := g.forgiven[k]
		if since.Before(now) {
			since = now
		}
		g.forgiven[k] = since.Add(limits[i].interval)
	}
}

// makeRoom forgets the lightest debts, so that a flood of names cannot wipe out the
// count of the one that is being guessed at.
func (g *Guard) makeRoom(now time.Time) {
	if len(g.forgiven) < maxEntries {
		return
	}
	for slack := time.Second; len(g.forgiven) > maxEntries/2; slack *= 2 {
		maps.DeleteFunc(g.forgiven, func(_ key, forgiven time.Time) bool { return forgiven.Sub(now) < slack })
	}
}
