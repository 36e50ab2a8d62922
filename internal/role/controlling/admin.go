package controlling

import (
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Summary describes a call as it began.
type Summary struct {
	Session string
	Kind    xmldoc.SessionType
	Caller  string
	// Called is the group, or the users who were invited to any other call.
	Called []string
	Began  time.Time
}

// hosted is what a Function knows of a call from outside its room.
type hosted struct {
	Summary
	room string
}

// Calls returns the calls, oldest first.
func (f *Function) Calls() []Summary {
	f.mu.Lock()
	defer f.mu.Unlock()
	calls := make([]Summary, 0, len(f.sessions))
	for _, h := range f.sessions {
		calls = append(calls, h.Summary)
	}
	slices.SortFunc(calls, func(a, b Summary) int { return a.Began.Compare(b.Began) })
	return calls
}

// Release ends a call on the word of an administrator, and reports whether there
// was such a call.
func (f *Function) Release(session string) bool {
	return f.tell(f.roomOf(session), func(r *room) {
		if r.call != nil && r.call.id == session {
			r.call.releaseFor(xmldoc.ReleaseByAdministrator)
		}
	})
}

func (c *call) summary() Summary {
	s := Summary{Session: c.id, Kind: c.info.SessionType, Caller: c.originator.user.ID, Called: c.originator.request.Targets, Began: time.Now()}
	if c.prearranged() || c.chat() {
		s.Called = []string{c.info.CallingGroupID}
	}
	return s
}
