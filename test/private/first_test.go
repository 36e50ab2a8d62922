package private_test

import (
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func ringBoth(s *rig.System, alice, bob, carol *rig.Radio, options ...client.CallOption) (out *placing, b, c *client.Call) {
	out = place(func() (*client.Call, error) {
		return alice.CallFirst(s.Context(), []string{"bob", "carol"}, options...)
	})
	b, c = bob.MustAccept(), carol.MustAccept()
	s.Pass(time.Second)
	return out, b, c
}

func TestTwoAnswersAtOnceLeaveOneCall(t *testing.T) {
	onEachPath(t, station(), nil, func(s *rig.System, _ paths, alice, bob *rig.Radio) {
		carol := s.Radio("carol")
		s.Sim.SetConditions(simnet.Conditions{Delay: 10 * time.Millisecond})
		placed, b, c := ringBoth(s, alice, bob, carol, client.AtLevel(client.Emergency))
		s.Want("MEPP while it rings", []int{b.EmergencyState().MEPP, c.EmergencyState().MEPP}, []int{2, 2})
		s.Must(b.Answer(s.Context())) // each has sent its 200 before either arrives
		s.Must(c.Answer(s.Context()))
		out := placed.answered(s)

		winner, loser, name, lost := b, c, "bob", carol
		if out.Info().Callee == carol.ID() {
			winner, loser, name, lost = c, b, "carol", bob
		}
		s.Want("what the loser hears", len(s.Ended(loser)), 0)
		s.Want("why it has ended", loser.Info().Reason, "not selected for call")
		s.Want("the loser's calls, and its emergency", []any{len(lost.Calls()), lost.InEmergency()}, []any{0, false})
		s.Say(winner, loudAndClear)
		s.Hear(out, name, loudAndClear)
		s.Want("calls in the server", s.Status().Calls, 1)

		// The state of TS 24.379 §11.1.1.2.1.2 step 3 b is as it was.
		next := lost.MustCall(name)
		s.Want("the loser's next call", next.EmergencyState().MEPP, 1)
	})
}

func TestFirstToAnswerThatNobodyTakes(t *testing.T) {
	config := station()
	config.Calls.RingTimeout = 2 * time.Minute
	onEachPath(t, config, nil, func(s *rig.System, _ paths, alice, bob *rig.Radio) {
		carol := s.Radio("carol")
		placed, b, c := ringBoth(s, alice, bob, carol)
		b.Hangup()
		s.Pass(time.Second)
		s.Want("carol's radio rings on", c.Info().Ringing, true)
		<-placed.done // after a minute, her radio gives up
		s.Want("the call has failed", placed.err != nil, true)
		s.WantRefusal(c.Err(), 480, 0)

		_, err := bob.CallFirst(s.Context(), []string{"alice", "carol"})
		s.WantRefusal(err, 403, 156)
	})
}
