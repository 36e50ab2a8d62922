package relay

import (
	"slices"
	"sync"
	"sync/atomic"
)

// Call is a set of legs that can hear each other. Its methods and those of its
// legs are safe for concurrent use, and none waits for the network.
type Call struct {
	relay        *Relay
	floorControl bool
	routes       atomic.Pointer[routes]

	mu     sync.Mutex // orders changes to routes; the read loops never take it
	closed bool
}

// routes says who hears whom. It is never changed once published.
type routes struct {
	legs    []*Leg
	allTalk bool
	talkers []Talker
	shared  *shared // nil without a bearer
}

// Talker is a leg whose speech is forwarded, and who hears it.
type Talker struct {
	leg       *Leg
	toAll     bool
	listeners []*Leg
}

// ToAll makes leg a talker heard by all other connected legs, including those
// that connect later.
func ToAll(leg *Leg) Talker { return Talker{leg: leg, toAll: true} }

// To makes leg a talker heard by listeners alone. It never hears itself.
func To(leg *Leg, listeners ...*Leg) Talker {
	return Talker{leg: leg, listeners: slices.Clone(listeners)}
}

// NewCall returns a call without legs. With floor control, each leg gets a
// floor port and nobody is heard until SetTalkers. Without, all legs talk.
func (r *Relay) NewCall(floorControl bool) *Call {
	c := &Call{relay: r, floorControl: floorControl}
	c.routes.Store(&routes{allTalk: !floorControl})
	return c
}

// SetTalkers replaces the set of talkers, from the next packet on. Call it
// before sending the Floor Granted, so that the first frame finds its way.
func (c *Call) SetTalkers(talkers ...Talker) {
	c.publish(func(next *routes) { next.allTalk, next.talkers = false, slices.Clone(talkers) })
}

// SetAllTalk lets every leg be heard by all others, as without floor control.
func (c *Call) SetAllTalk() {
	c.publish(func(next *routes) { next.allTalk, next.talkers = true, nil })
}

// Close closes every leg.
func (c *Call) Close() {
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	for _, leg := range c.routes.Load().legs {
		leg.Close()
	}
}

// publish replaces the routes by a changed copy, unless the call has ended.
func (c *Call) publish(change func(next *routes)) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return false
	}
	next := *c.routes.Load()
	change(&next)
	c.routes.Store(&next)
	return true
}

// audience returns who hears leg, or false if it may not talk. The list may
// include leg itself.
func (r *routes) audience(leg *Leg) ([]*Leg, bool) {
	if r.allTalk {
		return r.legs, true
	}
	for _, t := range r.talkers {
		switch {
		case t.leg != leg:
		case t.toAll:
			return r.legs, true
		default:
			return t.listeners, true
		}
	}
	return nil, false
}
