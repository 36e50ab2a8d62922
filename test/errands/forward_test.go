package errands_test

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/server"
)

// Two immediate hops, the second to an alias, to a user whom the caller may not call.
func TestImmediateForwarding(t *testing.T) {
	eitherWay(t, func(t *testing.T, way client.Option, placing string) {
		s := newStation().allow("alice", "force-auto-answer")
		s.user("alice").MayCall, s.user("dave").MayBeCalledBy = []string{"bob"}, []string{"carol"}
		s.user("bob").Forward.To, s.user("carol").Forward.To = "carol", "duty"
		s.run(t, func(w *world) {
			alice, bob, dave := w.radio("alice", way).holding("chief"), w.radio("bob", way), w.radio("dave", way).holding("duty")
			call := alice.MustCall("bob", client.ForceAnswer(), client.AsAlias("chief"))
			taken := dave.MustAccept()
			w.speak("alice", call, taken)
			w.Want("encrypted", taken.Info().Encrypted, true)
			w.is("the caller's hops", call.Info().Forwardings, "[{bob carol  immediate} {carol dave duty immediate}]")
			w.Want("the callee's hops", taken.Info().Forwardings, call.Info().Forwardings)
			w.is("the first event", alice.Expect(client.CallForwarded).Target, "carol")
			away := bob.Expect(client.ForwardedAway)
			w.is("what bob learns", []string{away.User, away.Target}, "[alice carol]")
			w.Want("bob's calls", len(bob.Calls()), 0)

			alice.sent(placing, "<forwarding-sequence-number>0").lacks("§11.1.1.2.1.1 step 14B", "call-forwarding-ind")
			alice.got(sip.MESSAGE, "<forwarded-by-mcptt-id>carol").has("§6.3.2.6 and §11.1.9.4 step 8",
				"<request-type>forward-private-call-request<", "<forwarding-reason>immediate<", "<forwarding-target-orig-id>duty",
				"<forwarding-target-id>dave<", "<forwarding-target-is-functional-alias>true<", "<call-to-functional-alias-ind>false<")
			alice.sent(placing, `uri="dave`).
				has("003 §11.1.1.2.1.1 step 14B a, §11.1.1.2.2.1 step 8a", "Priv-Answer-Mode(: |=)Auto").
				has("003 step 14B b, d and e iv; step 8c ii D x1, x3 and x5",
					`<forwarding-immediate-list><entry><uri-entry>bob<anyExt><forwarding-sequence-number>1<.*<entry><uri-entry>carol<anyExt><forwarding-sequence-number>2<`).
				has("003 step 14B e i; step 8c ii A", "<session-type>private<").
				has("003 step 14B e ii; step 8c ii B", "<functional-alias-URI>chief<").
				has("003 step 14B e iii; step 8c ii D x4", "<call-forwarding-ind>true<")
			alice.sent(sip.MESSAGE, `uri="bob"`).isErrandFor("bob").
				has("§11.1.9.2.2", "<response-type>forward-private-call-response<", "<forwarding-call-outcome>success")
			call.Hangup()
			_, err := alice.Call(w.Context(), "dave")
			w.WantRefusal(err, 403, 144)
		})
	})
}

func TestForwardingOnNoAnswer(t *testing.T) {
	eitherWay(t, func(t *testing.T, way client.Option, placing string) {
		s := newStation()
		s.user("bob").Forward = server.ForwardConfig{To: "carol", When: "no-answer", After: 5 * time.Second}
		s.run(t, func(w *world) {
			alice, carol := w.radio("alice", way), w.radio("carol", way)
			began := time.Now()
			call := alice.MustCall("bob")
			w.Want("at once for a user who is off the air", time.Since(began) < time.Second, true)
			w.is("the hops", carol.MustAccept().Info().Forwardings, "[{bob carol  no-answer}]")
			call.Hangup()

			bob := w.radio("bob", way, client.ManualAnswer())
			began = time.Now()
			call = alice.MustCall("bob")
			w.Want("TNP1", time.Since(began).Round(time.Second), 5*time.Second)
			w.Want("frames for bob", len(w.Ended(bob.MustAccept())), 0)
			w.speak("carol", carol.MustAccept(), call)
			bob.got(sip.CANCEL, "")
			alice.sent(placing, `uri="carol`).has("003 §11.1.1.2.1.1 step 14B c and e v, §11.1.1.2.2.1 step 8c ii D x2 and x6",
				`<forwarding-other-list><entry><uri-entry>bob<anyExt>.*<forwarding-reason>no-answer`)
			call.Hangup()

			outcome := alice.dial("bob")
			taken := bob.answered()
			call, err := outcome()
			w.Must(err)
			w.Pass(10 * time.Second) // an answer has stopped TNP1
			w.speak("bob", taken, call)
			w.Want("carol's calls", len(carol.Calls()), 0)
			call.Hangup()

			outcome = alice.dial("bob")
			bob.MustAccept().Hangup()
			_, err = outcome()
			w.WantRefusal(err, 480, 110)
		})
	})
}

func TestForwardingByHand(t *testing.T) {
	eitherWay(t, func(t *testing.T, way client.Option, placing string) {
		newStation().allow("bob", "call-forward-manual-input").allow("carol", "call-forward-manual-input").run(t, func(w *world) {
			alice, bob := w.radio("alice", way), w.radio("bob", way, client.ManualAnswer()).holding("duty")
			carol, dave := w.radio("carol", way, client.ManualAnswer()), w.radio("dave", way, client.ManualAnswer())
			outcome := alice.dial("duty", client.ToAlias())
			ringing, ctx := bob.MustAccept(), w.Context()
			w.WantRefusal(ringing.Forward(ctx, "chief", client.ToAlias()), 403, 145)
			w.Want("it rings on", ringing.Info().Ringing, true)

			forwarded := begin(func() error { return ringing.Forward(ctx, "carol") })
			taken := carol.MustAccept()
			w.WantRefusal(taken.Forward(ctx, "dave"), 403, 174)
			w.Must(taken.Answer(ctx))
			call, err := outcome()
			w.Must(errors.Join(err, <-forwarded))
			w.speak("alice", call, taken)
			w.Want("an answered call", errors.Is(taken.Forward(ctx, "dave"), client.ErrInvalid), true)

			bob.sent("480", "").has("§6.2.3.2.1", "175 call is forwarded")
			bob.sent(sip.MESSAGE, "carol").isErrandFor("alice").has("§11.1.9.2.1 step 2d",
				"<request-type>forward-private-call-request<", "<call-to-functional-alias-ind>false<", "<forwarding-reason>manual-input<",
				"<forwarded-by-functional-alias>duty<", "<forwarded-by-mcptt-id>bob<", "<forwarding-target-orig-id>carol")
			alice.sent(placing, `uri="carol`).has("003 §11.1.1.2.1.1 step 14B c, §11.1.1.2.2.1 step 8c ii D x2",
				`<forwarding-other-list><entry><uri-entry>bob<anyExt>.*<forwarded-by-functional-alias>duty<.*<forwarding-reason>manual-input`)
			call.Hangup()

			outcome = alice.dial("dave")
			ringing = dave.MustAccept()
			w.WantRefusal(ringing.Forward(ctx, "carol"), 403, 173)
			ringing.Hangup()
			_, _ = outcome()

			outcome = alice.dial("bob")
			ringing = bob.MustAccept()
			forwarded = begin(func() error { return ringing.Forward(ctx, "dave") })
			dave.MustAccept().Hangup()
			_, err = outcome()
			w.WantRefusal(err, 480, 110)
			w.Want("bob learns of the failure", errors.Is(<-forwarded, client.ErrNotDone), true)
		})
	})
}

func TestForwardingLoopsEnd(t *testing.T) {
	s := newStation()
	s.Calls.MaxForwardings = 3
	s.user("bob").Forward.To, s.user("carol").Forward.To = "carol", "bob"
	s.user("dave").Forward = server.ForwardConfig{To: "erin", When: "no-answer"}
	s.Users = append(s.Users, server.UserConfig{ID: "erin", Forward: server.ForwardConfig{To: "dave", When: "no-answer"}})
	s.run(t, func(w *world) {
		alice := w.radio("alice")
		_, err := alice.Call(w.Context(), "bob")
		w.WantRefusal(err, 403, 174)
		w.Want("immediate hops", len(w.find("480", "175 call is forwarded", anywhere)), 3)

		erin := w.radio("erin", client.ManualAnswer())
		_, err = alice.Call(w.Context(), "dave")
		w.WantRefusal(err, 403, 174)
		w.Ended(erin.MustAccept())
		w.WantIdle()
	})
}

func anywhere(simnet.Packet) bool { return true }

func TestForwardingThatLeadsNowhere(t *testing.T) {
	s := newStation()
	s.user("bob").Forward.To = "duty"
	s.run(t, func(w *world) {
		alice := w.radio("alice")
		_, err := alice.Call(w.Context(), "bob")
		w.WantRefusal(err, 480, 175)
		alice.sent(sip.MESSAGE, "").isErrandFor("bob").has("§11.1.1.2.1.1, on a 480 with no MESSAGE", "<forwarding-call-outcome>fail")
	})
}

// The 480 and the MESSAGE race, and either may be late.
func TestForwardingInEitherOrder(t *testing.T) {
	s := newStation()
	s.user("bob").Forward.To = "carol"
	s.run(t, func(w *world) {
		alice, carol := w.radio("alice"), w.radio("carol")
		for _, late := range []string{"SIP/2.0 480", sip.MESSAGE} {
			lost := 0
			w.drop(func(p simnet.Packet) bool {
				if p.To.Addr() == alice.addr && bytes.HasPrefix(p.Data, []byte(late)) && lost < 2 {
					lost++
					return true
				}
				return false
			})
			call := alice.MustCall("bob")
			w.speak("alice", call, carol.MustAccept())
			w.drop(nil)
			w.Want("losses of "+late, lost, 2)
			call.Hangup()
		}
		w.WantIdle()
	})
}
