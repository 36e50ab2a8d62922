package controlling

import (
	"crypto/rand"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// errOverloaded refuses what there are no resources for.
var errOverloaded = warning.ServerInternalError.WithRetryAfter(5 * time.Second)

// room owns at most one call. A group has one room, so it never has two calls,
// and the room stays after the call while an emergency or an alert is
// outstanding. Any other call has a room to itself.
type room struct {
	f    *Function
	key  string
	loop *loop.Loop
	call *call

	priority emergency.Group
	tng2     *loop.Timer

	visitors int // work that enter has queued and that has not run; under f.mu
}

func newSessionID() string { return leg.SessionPrefix + strings.ToLower(rand.Text()) }

// enter runs work in the room with that key, opening it if need be.
func (f *Function) enter(key string, work func(*room)) (*room, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return nil, warning.ServiceUnavailable
	}
	r := f.rooms[key]
	if r == nil {
		r = f.open(key)
	}
	visit := func() {
		defer r.vacate(1)
		work(r)
	}
	if !r.loop.Offer(visit) {
		return nil, errOverloaded
	}
	r.visitors++
	return r, nil
}

// tell runs work in the room with that key, if it is open.
func (f *Function) tell(key string, work func(*room)) bool {
	f.mu.Lock()
	r := f.rooms[key]
	f.mu.Unlock()
	return r != nil && r.loop.Post(func() { work(r) })
}

// tellAll runs work in every room.
func (f *Function) tellAll(work func(*room)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, r := range f.rooms {
		r.loop.Post(func() { work(r) })
	}
}

func (f *Function) open(key string) *room {
	r := &room{f: f, key: key}
	r.loop = loop.Start(func(err error) {
		f.Log.Error("a call has failed and is released", "room", key, "error", err)
		r.endCall()
	})
	r.tng2 = r.loop.NewTimer(r.emergencyExpired)
	f.rooms[key] = r
	f.running.Go(func() { <-r.loop.Done() })
	return r
}

// vacate notes that visitors have left, and closes a room that nothing needs.
func (r *room) vacate(visitors int) {
	r.f.mu.Lock()
	defer r.f.mu.Unlock()
	r.visitors -= visitors
	if r.visitors == 0 && r.call == nil && r.priority.Calm() && r.f.rooms[r.key] == r {
		delete(r.f.rooms, r.key)
		r.loop.Stop()
	}
}

// host makes c the room's call, or with nil forgets the one that it had.
func (r *room) host(c *call) {
	r.f.mu.Lock()
	if c != nil {
		r.f.sessions[c.id] = r.key
	} else {
		delete(r.f.sessions, r.call.id)
	}
	r.f.mu.Unlock()
	if r.call = c; c == nil && leg.IsSession(r.key) {
		r.priority = emergency.Group{} // outside a group, a priority ends with its call
	}
	r.publishStatus()
	r.vacate(0)
}

func (f *Function) roomOf(session string) string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.sessions[session]
}

func (r *room) endCall() {
	if r.call != nil {
		r.call.end(warning.ServiceUnavailable.Because(ending("the server has stopped or failed")), &leg.Message{})
	}
}

// rejoin takes an INVITE to the identity of a session.
func (r *room) rejoin(p *party) error {
	if r.call == nil || r.call.id != p.request.Session {
		return warning.GroupCallUnknown
	}
	return r.call.policy.rejoin(p)
}
