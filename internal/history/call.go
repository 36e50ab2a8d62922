package history

import (
	"slices"
	"strings"
	"sync"
	"time"
)

// Call describes a call, in progress or past.
type Call struct {
	ID       string   `json:"id" doc:"The user part of the MCPTT session identity. The log has it as call_id."`
	Number   int64    `json:"number,omitzero" doc:"Its place among the records."`
	Kind     string   `json:"kind" doc:"The session type, such as private or prearranged."`
	Caller   string   `json:"caller"`
	Called   []string `json:"called" nullable:"false" doc:"The group, or the users who were invited to any other call."`
	Priority string   `json:"priority" enum:"normal,imminent-peril,emergency" doc:"Once it has ended, the highest that it had."`

	Began    time.Time `json:"began"`
	Answered time.Time `json:"answered,omitzero"`
	Ended    time.Time `json:"ended,omitzero"`
	Outcome  string    `json:"outcome,omitzero" doc:"Why it ended; if it was never answered, with the status and the warning."`

	Participants []string `json:"participants" nullable:"false" doc:"Those who are in it; once it has ended, all who were."`
	Talkers      []string `json:"talkers" nullable:"false"`
	Queue        []string `json:"queue" nullable:"false" doc:"Those who wait for the floor, the next first."`
	Bursts       int      `json:"bursts" doc:"How often the floor was granted."`

	Bearer *Bearer `json:"bearer,omitempty" doc:"Its multicast bearer, while it has one."`

	SIPCallID string `json:"sip_call_id,omitzero" doc:"That of the caller's request."`
}

// The priorities of a call.
const (
	Normal        = "normal"
	ImminentPeril = "imminent-peril"
	Emergency     = "emergency"
)

var priorities = []string{Normal, ImminentPeril, Emergency}

// Bounds on what a caller can make a record hold.
const (
	maxCalled = 256
	maxText   = 512
)

// clip also copies the text, which would otherwise keep its whole message in memory.
func (c *Call) clip() {
	clip := func(s string) string { return strings.Clone(s[:min(len(s), maxText)]) }
	c.Kind, c.Caller, c.Outcome, c.SIPCallID = clip(c.Kind), clip(c.Caller), clip(c.Outcome), clip(c.SIPCallID)
	c.Called = slices.Clone(c.Called[:min(len(c.Called), maxCalled)])
	for i, called := range c.Called {
		c.Called[i] = clip(called)
	}
}

func (c *Call) attributes() []any {
	return []any{"call_id", c.ID, "kind", c.Kind, "caller", c.Caller, "called", strings.Join(c.Called, " "), "priority", c.Priority, "sip_call_id", c.SIPCallID}
}

// Live is a call's entry, which its owner keeps up to date until End. A nil Live
// ignores all.
type Live struct {
	recorder *Recorder

	mu      sync.Mutex // ID and Began never change, and need it not
	call    Call
	units   map[string]int // in the call now, of each user who ever was
	highest int            // of priorities
}

func (l *Live) change(edit func(*Call) (changed bool)) {
	if l == nil {
		return
	}
	l.mu.Lock()
	changed := l.call.Ended.IsZero() && edit(&l.call)
	l.mu.Unlock()
	if changed {
		l.announce()
	}
}

func (l *Live) announce() {
	if notify := l.recorder.watcher.Load(); notify != nil {
		(*notify)(l)
	}
}

// Answer notes that the caller has been answered.
func (l *Live) Answer() {
	l.change(func(c *Call) bool {
		c.Answered = time.Now().UTC()
		return true
	})
}

// Join notes that a unit of a user has come into the call.
func (l *Live) Join(user string) { l.count(user, 1) }

// Leave undoes Join.
func (l *Live) Leave(user string) { l.count(user, -1) }

func (l *Live) count(user string, units int) {
	l.change(func(*Call) bool {
		if l.units == nil {
			l.units = map[string]int{}
		}
		l.units[user] += units
		return true
	})
}

// SetPriority takes Normal, ImminentPeril or Emergency.
func (l *Live) SetPriority(priority string) {
	l.change(func(c *Call) bool {
		was := c.Priority
		l.highest = max(l.highest, slices.Index(priorities, was), slices.Index(priorities, priority))
		c.Priority = priority
		return was != priority
	})
}

// SetFloor says who talks and who waits. It keeps neither slice.
func (l *Live) SetFloor(talkers, queue []string) {
	l.change(func(c *Call) bool {
		if slices.Equal(c.Talkers, talkers) && slices.Equal(c.Queue, queue) {
			return false
		}
		for _, user := range talkers {
			if !slices.Contains(c.Talkers, user) {
				c.Bursts++
			}
		}
		c.Talkers, c.Queue = append(c.Talkers[:0], talkers...), append(c.Queue[:0], queue...)
		return true
	})
}

// End makes the call's record.
func (l *Live) End(outcome string) {
	if l == nil {
		return
	}
	l.mu.Lock()
	c := &l.call
	c.Ended, c.Outcome, c.Talkers, c.Queue, c.Bearer = time.Now().UTC(), outcome, nil, nil, nil
	c.Priority = priorities[max(l.highest, slices.Index(priorities, c.Priority))]
	l.mu.Unlock()
	l.recorder.Log.Info("call ended", "call_id", c.ID, "outcome", outcome, "duration", c.Ended.Sub(c.Began).Round(time.Millisecond).String(), "bursts", c.Bursts)
	l.recorder.finish(l)
}

// Snapshot returns the call as it is now.
func (l *Live) Snapshot() Call {
	l.mu.Lock()
	defer l.mu.Unlock()
	c := l.call
	c.Called, c.Talkers, c.Queue = append([]string{}, c.Called...), append([]string{}, c.Talkers...), append([]string{}, c.Queue...)
	c.Participants = make([]string, 0, len(l.units))
	for user, units := range l.units {
		if units > 0 || !c.Ended.IsZero() {
			c.Participants = append(c.Participants, user)
		}
	}
	slices.Sort(c.Participants)
	return c
}

// Trace keeps a datagram of the call's media plane control, if signalling is kept.
func (l *Live) Trace(p Packet) {
	if l != nil {
		p.Call = l.call.ID
		l.recorder.Trace.Add(p)
	}
}
