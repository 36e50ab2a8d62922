package participating

import (
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// tracked is a leg that counts towards a radio's limit N6 until it ends. The nil
// one counts for nothing.
type tracked struct {
	f     *Function
	radio radio
	group string
}

// track counts a leg of a group call. Legs in one group count once, since the
// later takes the place of the earlier.
func (f *Function) track(r radio, kind xmldoc.SessionType, group string) *tracked {
	if kind == xmldoc.Private {
		return nil
	}
	if group == "" { // an ad hoc group has no name yet
		group = sip.NewID()
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.groupCalls[r] == nil {
		f.groupCalls[r] = make(map[string]int)
	}
	f.groupCalls[r][group]++
	return &tracked{f, r, group}
}

func (t *tracked) end() {
	if t == nil {
		return
	}
	t.f.mu.Lock()
	defer t.f.mu.Unlock()
	legs := t.f.groupCalls[t.radio]
	if legs[t.group]--; legs[t.group] == 0 {
		delete(legs, t.group)
	}
	if len(legs) == 0 {
		delete(t.f.groupCalls, t.radio)
	}
}

// otherGroupCalls returns how many group calls a radio is in beside that of group.
func (f *Function) otherGroupCalls(r radio, group string) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	legs := f.groupCalls[r]
	return len(legs) - min(legs[group], 1)
}
