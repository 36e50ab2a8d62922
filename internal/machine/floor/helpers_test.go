package floor

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

const (
	ms  = time.Millisecond
	sec = time.Second
)

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// overTheWire returns a message as its receiver would see it.
func overTheWire(t *testing.T, m *rtcpapp.Floor) *rtcpapp.Floor {
	datagram, err := m.MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	parsed, err := rtcpapp.ParseFloor(datagram)
	if err != nil || len(parsed) != 1 {
		t.Fatalf("%x: %d messages, %v", datagram, len(parsed), err)
	}
	return &parsed[0]
}

// words builds the short descriptions that the tests compare.
type words []string

func (w *words) add(when bool, format string, args ...any) {
	if when {
		*w = append(*w, fmt.Sprintf(format, args...))
	}
}

// letters spells a Floor Indicator with the specification's names for its bits.
func letters(i rtcpapp.Indicator) string {
	var s []byte
	for n := range 9 {
		if i.Has(0x8000 >> n) {
			s = append(s, byte('A'+n))
		}
	}
	return string(s)
}

var shortNames = map[rtcpapp.Type]string{
	rtcpapp.QueuePositionRequest: "Position?", rtcpapp.QueuePositionInfo: "Position",
	rtcpapp.MediaFlowControl: "Flow", rtcpapp.QueuedRequests: "Cancel", rtcpapp.ReleaseMultiTalker: "Gone",
}

// describe shows all that a message carries but its SSRCs, sequence number and
// duration.
func describe(m *rtcpapp.Floor) string {
	w := words{strings.TrimPrefix(m.Type.String(), "Floor ")}
	if name, ok := shortNames[m.Type]; ok {
		w[0] = name
	}
	w.add(m.Priority.Value != 0, "p%d", m.Priority.Value)
	w.add(m.Cause != 0, "#%d", m.Cause)
	w.add(m.Queue.Set, "%d", m.Queue.Value.Position)
	w.add(m.Queue.Value.Priority != 0, "p%d", m.Queue.Value.Priority)
	w.add(m.Purpose.Set, "%s", at([]string{"request", "result", "notice"}, int(m.Purpose.Value)))
	w.add(m.Result.Set, "%d", m.Result.Value)
	w.add(m.GrantedParty+m.UserID != "", "%s", m.GrantedParty+m.UserID)
	w.add(m.GrantedUsers != nil, "%v", m.GrantedUsers)
	w.add(m.QueuedUsers != nil, "%v", m.QueuedUsers)
	w.add(m.MayRequest.Set, "may=%v", m.MayRequest.Value)
	w.add(m.Acked.Set, "%d from %d", m.Acked.Value, m.Source.Value)
	w.add(m.MediaFlow.Set, "%v", m.MediaFlow.Value)
	w.add(m.Indicator != 0, "+%s", letters(m.Indicator))
	return strings.Join(w, " ")
}

func expect(t *testing.T, got words, want string) {
	t.Helper()
	if s := strings.Join(got, "; "); s != want {
		t.Fatalf("\n got %q\nwant %q", s, want)
	}
}
