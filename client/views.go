package client

import (
	"slices"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
)

// views holds what the radio knows and has asked of each group's priority. A call
// between two users has one to itself, with its view under "".
type views struct {
	mu       sync.Mutex
	groups   map[string]groupView // only those that are not calm
	receipts []*receipt           // oldest first
}

type groupView struct {
	emergency.View
	declarers []string // known to have declared the present level
}

// receipt awaits the server's word on an emergency notification.
type receipt struct {
	group string
	says  chan emergency.Indications
}

func (s *views) get(group string) emergency.View {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.groups[group].View
}

// change edits a view, and returns it as it was and as it is.
func (s *views) change(group string, edit func(*emergency.View)) (before, after emergency.View) {
	s.mu.Lock()
	defer s.mu.Unlock()
	v := s.groups[group]
	before = v.View
	if edit(&v.View); v.Level() != before.Level() {
		v.declarers = nil
	}
	if s.groups == nil {
		s.groups = make(map[string]groupView)
	}
	if s.groups[group] = v; v.View == (emergency.View{}) {
		delete(s.groups, group)
	}
	return before, v.View
}

// declares notes that a user has declared a level, and reports whether that is
// news of the level that the group is at.
func (s *views) declares(group, user string, level emergency.Level) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	v := s.groups[group]
	if level == emergency.Normal || level != v.Level() || user == "" || slices.Contains(v.declarers, user) {
		return false
	}
	v.declarers = append(v.declarers, user)
	s.groups[group] = v
	return true
}

// expect returns where a group's next receipt goes, until forget is called.
func (s *views) expect(group string) (says <-chan emergency.Indications, forget func()) {
	awaited := &receipt{group, make(chan emergency.Indications, 1)}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.receipts = append(s.receipts, awaited)
	return awaited.says, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.receipts = slices.DeleteFunc(s.receipts, func(r *receipt) bool { return r == awaited })
	}
}

// expected takes the longest awaited of a group's receipts, or with "" of all. It
// returns nil if there is none.
func (s *views) expected(group string) *receipt {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.IndexFunc(s.receipts, func(r *receipt) bool { return group == "" || r.group == group })
	if i < 0 {
		return nil
	}
	awaited := s.receipts[i]
	s.receipts = slices.Delete(s.receipts, i, i+1)
	return awaited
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
