// Package interworking_test tries the interworking function from both sides.
package interworking_test

import (
	"math"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/narrowband"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

var (
	radioCheck   = voice.Low.Say(voice.RadioCheck)
	loudAndClear = voice.High.Say(voice.LoudAndClear)
)

// station has the user "yard" on one link.
func station(link server.LinkConfig) server.Config {
	link.User = "yard"
	users := rig.Users("alice", "bob", "yard")
	users[0].Allow = []string{"force-auto-answer", "request-remote-initiated-ambient-listening"}
	return server.Config{
		Users: users,
		Groups: []server.GroupConfig{
			{ID: "fire", Members: server.Members("alice", "bob", "yard")},
			{ID: "canteen", Type: "chat", Members: server.Members("alice", "yard")},
			{ID: "office", Members: server.Members("alice", "bob")},
		},
		IWF: server.IWFConfig{Links: []server.LinkConfig{link}},
	}
}

func narrow(speech []int16) []int16 { return new(narrowband.Narrower).Append(nil, speech) }
func widen(speech []int16) []int16  { return new(narrowband.Widener).Append(nil, speech) }

// contains reports an error unless all of said is somewhere in heard, by the measure of
// voice.Check. What was said is first cut to the telephone band, which takes the hiss out.
func contains(heard, said []int16) (err error) {
	const step, lead = 80, 160 // samples: 5 and 10 ms
	said = widen(narrow(said))
	heard = slices.Concat(make([]int16, lead), heard, make([]int16, lead))
	best := math.Inf(-1)
	_, err = voice.Check(said, nil)
	for at := 0; at+len(said) <= len(heard); at += step {
		m, mismatch := voice.Check(said, heard[at:at+len(said)])
		if mismatch == nil {
			return nil
		}
		if m.Correlation > best {
			best, err = m.Correlation, mismatch
		}
	}
	return err
}

// hear reads a call until it has had all of said, which must be talker's.
func hear(s *rig.System, call *client.Call, talker string, said []int16) {
	s.T.Helper()
	var heard []int16
	for ctx := s.Context(); ; {
		frame, err := call.ReadFrame(ctx)
		if err != nil {
			s.T.Fatalf("%v, after %d samples of which %v", err, len(heard), contains(heard, said))
		}
		if !slices.Equal(frame.Talkers, []string{talker}) {
			s.T.Fatalf("heard %q, want %s", frame.Talkers, talker)
		}
		// Speech starts with its first sound, so no silence need be searched.
		if heard = append(heard, frame.Samples...); !slices.ContainsFunc(heard, func(v int16) bool { return v > 100 }) {
			heard = frame.Samples
		}
		if len(heard) >= len(said) && contains(heard[max(0, len(heard)-len(said)-2*client.FrameSamples):], said) == nil {
			return
		}
	}
}

func wantWarning(s *rig.System, call *client.Call) {
	s.T.Helper()
	if info := call.Info(); !info.Encrypted || !info.Gateway {
		s.T.Errorf("the call is not marked as encrypted up to a gateway: %+v", info)
	}
}

func wantLink(s *rig.System, connected bool, calls int, emergency bool) {
	s.T.Helper()
	s.Pass(10 * time.Millisecond)
	s.Want("the link", s.Links(), []server.LinkStatus{{User: rig.ID("yard"), Connected: connected, Calls: calls, Emergency: emergency}})
}
