package participating

import (
	"cmp"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

// quota is something whose simultaneous calls are limited. Exactly one field is set.
type quota struct {
	groupCallsOf     radio
	privateCallsOf   string // a user
	emergenciesUnder string // a functional alias
}

// counts knows how many calls stand against each quota. Several legs in one call
// count once.
type counts struct {
	mu   sync.Mutex
	legs map[quota]map[string]int // by call
}

// track counts one of a radio's legs until end is called. call names its call: by
// the group, or else by the session if that is known.
func (f *Function) track(r radio, m *leg.Message, call string) (end func()) {
	call = cmp.Or(call, m.Session, sip.NewID())
	quotas := []quota{{groupCallsOf: r}}
	switch {
	case leg.TwoParty(m.Info.SessionType):
		quotas = []quota{{privateCallsOf: r.user}}
	case m.Info.CallingUserID == r.user && m.Info.FunctionalAlias != "" && emergency.Of(&m.Info).Raises() == emergency.Emergency:
		quotas = append(quotas, quota{emergenciesUnder: m.Info.FunctionalAlias})
	}
	f.counts.add(quotas, call, 1)
	return sync.OnceFunc(func() { f.counts.add(quotas, call, -1) })
}

func (c *counts) add(quotas []quota, call string, n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.legs == nil {
		c.legs = make(map[quota]map[string]int)
	}
	for _, q := range quotas {
		if c.legs[q] == nil {
			c.legs[q] = make(map[string]int)
		}
		if c.legs[q][call] += n; c.legs[q][call] == 0 {
			delete(c.legs[q], call)
		}
		if len(c.legs[q]) == 0 {
			delete(c.legs, q)
		}
	}
}

// full reports whether a quota has reached its limit with other calls than this
// one. A limit of 0 is none.
func (c *counts) full(q quota, call string, limit int) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return limit > 0 && len(c.legs[q])-min(c.legs[q][call], 1) >= limit
}
