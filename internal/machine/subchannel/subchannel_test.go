package subchannel

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// runOut ticks until no timer runs. It counts the mappings, and lists all else with its time.
func runOut(m *Machine, start time.Time, heard bool) (maps int, others []string) {
	for now := m.Deadline(); !now.IsZero(); now = m.Deadline() {
		for _, kind := range m.Tick(now, heard) {
			if kind == rtcpapp.MapGroup {
				maps++
			} else {
				others = append(others, fmt.Sprint(now.Sub(start), " ", kind))
			}
		}
	}
	return maps, others
}

func TestSilenceEndsAConversation(t *testing.T) {
	const unmap = " Unmap Group To Bearer"
	for heard, want := range map[bool][]string{false: nil, true: {"30s" + unmap, "30.2s" + unmap, "30.4s" + unmap, "30.6s" + unmap}} {
		var m Machine
		start := time.Now()
		if first, second := m.Talk(start), m.Talk(start); len(first) != 1 || second != nil {
			t.Errorf("talking sends %v, then %v", first, second)
		}
		if maps, others := runOut(&m, start, heard); maps != 59 || !slices.Equal(others, want) || m.Release() != nil {
			t.Errorf("heard %v: %d repeats, then %q", heard, maps, others)
		}
	}
}

func TestTalkingInterruptsTheUnmapping(t *testing.T) {
	var m Machine
	now := time.Now()
	m.Talk(now)
	if got := m.ToUnicast(now); !slices.Equal(got, []rtcpapp.BearerKind{rtcpapp.Paging, rtcpapp.UnmapGroup}) || m.Mapped() {
		t.Errorf("moving to unicast sends %v", got)
	}
	if got := m.Talk(now); len(got) != 1 || !m.Deadline().Equal(now.Add(T16)) {
		t.Errorf("talking sends %v, and the next is due after %v", got, m.Deadline().Sub(now))
	}
}
