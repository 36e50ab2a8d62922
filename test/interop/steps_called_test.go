package interop_test

// These tests go through the numbered steps by which a client takes a private call
// (TS 24.379 §11.1.1.2.1.2, §11.1.6.2.1.2).

import (
	"fmt"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func TestStepsOfRefusing(t *testing.T) {
	config := privateStation()
	config.Users[2].Allow = []string{"failure-restriction"}
	rig.Simulate(t, config, func(s *rig.System) {
		alice := s.Radio("alice")
		busy := []client.Option{client.MaxPrivateCalls(0), client.AllowAmbientListening(nil)}
		for user, want := range map[string]string{"bob": "486 124", "carol": "480"} {
			callee := tap(s, user, fmt.Sprint(outside, 10+len(user)), busy...)
			_, private := alice.Call(s.Context(), user)
			s.Want("1 a and 2, "+user, []any{private != nil, callee.sent("SIP/2.0 4", "INVITE").outcome()}, []any{true, want})
			_, ambient := alice.OpenMicrophone(s.Context(), user)
			s.Want("1 a and 2, ambient, "+user, []any{ambient != nil, callee.sent("SIP/2.0 4", "INVITE").outcome()}, []any{true, want})
		}

		dispatch := tap(s, "dispatch", outside+"3")
		dispatch.altering(forgeKey)
		_, err := alice.Call(s.Context(), "dispatch")
		s.WantRefusal(err, 488, 136)
		wantMatch(s, "4 d", dispatch.sent("SIP/2.0 488", "INVITE").get("Warning"), `^399 \S+ "136 authentication of the MIKEY-SAKKE I_MESSAGE failed"$`)
	})
}

func TestStepsOfCommencement(t *testing.T) {
	config := privateStation()
	config.Calls.RingTimeout = 90 * time.Second // longer than the radio's own
	rig.Simulate(t, config, func(s *rig.System) {
		p := pair{System: s, alice: tap(s, "alice", outside+"1"), bob: tap(s, "bob", outside+"2")}
		for _, c := range []struct {
			step          string
			dial          func() (*client.Call, error)
			manual, rings bool
			header        string
		}{
			{"9 a", p.call(client.AutoAnswer()), false, false, "Auto/"},
			{"9 b: this radio is not willing", p.call(client.AutoAnswer()), true, true, "Auto/"},
			{"9 c", p.call(client.ForceAnswer()), true, false, "/Auto"},
			{"10 a", p.call(client.Ring()), true, true, "Manual/"},
			{"10 b", p.call(client.Ring()), false, true, "Manual/"},
			{"10 c", p.callFirst(), false, true, "/Manual"},
		} {
			s.Must(p.bob.SetManualAnswer(s.Context(), c.manual))
			out, outcome := p.start(c.dial)
			in := p.bob.MustAccept()
			s.Pass(time.Second)
			invite := p.bob.got("INVITE", "")
			s.Want(c.step+": the header", invite.get("Answer-Mode")+"/"+invite.get("Priv-Answer-Mode"), c.header)
			s.Want(c.step+": it rings", []any{in.Info().Ringing, p.bob.sent("SIP/2.0", "INVITE").status() == 180}, []any{c.rings, c.rings})
			s.Must(in.Answer(s.Context()))
			s.Must(outcome())
			p.hangUp(out)
			s.Want("at the BYE, 2", p.bob.sent("SIP/2.0", "BYE").status(), 200)
		}

		_, outcome := p.start(p.callFirst())
		s.Want("8 d", []any{outcome() != nil, p.bob.sent("SIP/2.0", "INVITE").status()}, []any{true, 480})
	})
}

func TestStepsOfLosingAFirstToAnswerCall(t *testing.T) {
	rig.Simulate(t, privateStation(), func(s *rig.System) {
		p := pair{System: s, alice: tap(s, "alice", outside+"1"), bob: tap(s, "bob", outside+"2")}
		carol := tap(s, "carol", outside+"3")
		for _, late := range []bool{false, true} {
			out, outcome := p.start(p.callFirst(client.AtLevel(client.Emergency), client.WithAlert()))
			won, lost := p.bob.MustAccept(), carol.MustAccept()
			s.Want("3 a i", carol.Expect(client.LevelChanged).User, rig.ID("alice"))
			s.Want("3 a ii", carol.Expect(client.AlertRaised).User, rig.ID("alice"))
			s.Want("3 c", lost.EmergencyState().MEPP, 2)
			s.Want("6", carol.got("INVITE", "").get("Resource-Priority"), "mcpttp.15")
			if late { // her 200 crosses the CANCEL
				carol.altering(func(m *message, datagram []byte) []byte { return map[bool][]byte{false: datagram}[m.is("CANCEL")] })
			}
			s.Must(won.Answer(s.Context()))
			s.Must(outcome())
			if late {
				s.Must(lost.Answer(s.Context()))
			}
			s.Want("the user is told", carol.Expect(client.CallEnded).Call == lost, true)
			if late {
				s.Want("at the BYE, 1 a", []string{carol.got("BYE", "").info("release-reason"), lost.Info().Reason}, "[not selected for call not selected for call]")
			} else {
				s.Want("at the CANCEL, 3", carol.sent("SIP/2.0", "CANCEL").status(), 200)
				s.Want("at the CANCEL, 4", carol.sent("SIP/2.0", "INVITE").status(), 487)
			}
			p.hangUp(out)

			next := carol.MustCall("bob")
			s.Want("the state is restored", []any{next.EmergencyState().MEPP, carol.InEmergency()}, []any{1, false})
			s.Want("and so is the priority", carol.sent("INVITE", "").get("Resource-Priority"), "mcpttp.0")
			p.bob.MustAccept()
			p.hangUp(next)
		}
	})
}
