package calls_test

import (
	"testing"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func TestPrivateCall(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, carol := s.Radio("alice"), s.Radio("carol")
		out := alice.MustCall("carol", client.TalkFirst())
		in := carol.MustAccept()
		s.Want("caller", in.Info().Caller, rig.ID("alice"))
		s.Want("encrypted", out.Info().Encrypted && in.Info().Encrypted, true)

		s.Say(out, radioCheck)
		s.Hear(in, "alice", radioCheck)
		s.Say(in, loudAndClear)
		in.Hangup()
		s.Hear(out, "carol", loudAndClear)
		s.Want("frames beyond the speech", len(s.Ended(out))+len(s.Ended(in)), 0)
		s.Must(out.Err())
		s.WantIdle()
	})
}

func TestGroupCall(t *testing.T) {
	for _, group := range []string{"fire", "canteen"} {
		t.Run(group, func(t *testing.T) {
			rig.Simulate(t, station(), func(s *rig.System) {
				alice, bob, carol := s.Radio("alice"), s.Member("bob", group), s.Member("carol", group)
				a := alice.MustCall(group, client.TalkFirst())
				b, c := bob.MustCall(group), carol.MustCall(group)
				s.Want("encrypted", a.Info().Encrypted && b.Info().Encrypted, true)

				s.Say(a, radioCheck)
				s.Hear(b, "alice", radioCheck)
				s.Hear(c, "alice", radioCheck)
				s.Say(c, loudAndClear)
				s.Hear(a, "carol", loudAndClear)
				s.Hear(b, "carol", loudAndClear)
				for _, call := range []*client.Call{a, b, c} {
					call.Hangup()
				}
				s.WantIdle()
			})
		})
	}
}
