package client

import (
	"slices"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
)

// views holds what the radio knows and has asked of each group's priority.
type views struct {
	mu      sync.Mutex
	groups  map[string]emergency.View // only those that are not calm
	changed chan struct{}             // closed at the next change; nil if nobody waits
}

func (s *views) get(group string) emergency.View {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.groups[group]
}

// watch returns a view, and a channel that is closed when any has changed.
func (s *views) watch(group string) (emergency.View, <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	return s.groups[group], s.changed
}

// change edits a view, and returns it as it was and as it is.
func (s *views) change(group string, edit func(*emergency.View)) (before, after emergency.View) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before = s.groups[group]
	after = before
	edit(&after)
	if s.groups == nil {
		s.groups = make(map[string]emergency.View)
	}
	if s.groups[group] = after; after == (emergency.View{}) {
		delete(s.groups, group)
	}
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
	return before, after
}

func (s *views) level(group string) Level {
	v := s.get(group)
	return Level(v.Level())
}

// declared reports whether this radio has itself put a group at a level.
func (s *views) declared(group string, level Level) bool {
	v := s.get(group)
	return v.Emergency.Call == emergency.Granted || level == ImminentPeril && v.ImminentPeril.Call == emergency.Granted
}

// forgetLevel takes a group to be back to normal, and reports whether that is news.
func (s *views) forgetLevel(group string) bool {
	before, after := s.change(group, calm)
	return before != after
}

func calm(v *emergency.View) {
	if v.RequestLevel() == v.Level() { // else a request of ours is about to say
		*v = emergency.View{Alert: v.Alert}
	}
}

// keepOnly forgets the level of all other groups, of which no news will come. What
// this radio has declared stays, since its affiliation may follow the request.
func (s *views) keepOnly(groups []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for group, v := range s.groups {
		if !slices.Contains(groups, group) && !v.InEmergency() && v.ImminentPeril.Call == emergency.Capable {
			delete(s.groups, group)
		}
	}
}

// inEmergency is the user's emergency state (TS 24.379 §G.1).
func (s *views) inEmergency() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, v := range s.groups {
		if v.InEmergency() {
			return true
		}
	}
	return false
}
