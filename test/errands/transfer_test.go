package errands_test

import (
	"errors"
	"regexp"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

// Bob may call only alice, and be in one call at a time. Neither stands in the way.
func TestTransfer(t *testing.T) {
	eitherWay(t, func(t *testing.T, way client.Option, placing string) {
		s := newStation().allow("bob", "force-auto-answer")
		s.user("alice").MayTransferTo = []string{"duty", "dave"}
		s.user("bob").MayCall, s.user("bob").MaxPrivateCalls = []string{"alice"}, 1
		s.run(t, func(w *world) {
			alice, bob, carol := w.radio("alice", way), w.radio("bob", way).holding("duty"), w.radio("carol", way, client.ManualAnswer())
			first := bob.MustCall("alice", client.ForceAnswer(), client.AsAlias("duty"))
			call, ctx := alice.MustAccept(), w.Context()
			w.Must(call.Answer(ctx))

			w.WantRefusal(first.Transfer(ctx, "carol"), 403, 170)
			w.WantRefusal(call.Transfer(ctx, "carol"), 403, 170)
			w.WantRefusal(call.Transfer(ctx, "duty", client.ToAlias()), 403, 145)
			w.Want("to a user off the air", errors.Is(call.Transfer(ctx, "dave"), client.ErrNotDone), true)
			bob.sent(sip.MESSAGE, "transfer-private-call-response").has("§11.1.8.2.2", "<transfer-call-outcome>fail")
			w.speak("alice", call, first)

			carol.holding("duty")
			bob.Drain()
			w.Must(call.Transfer(ctx, "duty", client.ToAlias()))
			asked := bob.Expect(client.TransferRequested)
			w.is("the request", []any{asked.User, asked.Target, asked.Call == first}, "[alice carol true]")
			w.Ended(first)
			second, taken := bob.MustAccept(), carol.MustAccept()
			w.speak("bob", second, taken)
			info := taken.Info()
			w.is("carol's call", []any{info.Caller, info.CallerAlias, info.Transferred, info.Encrypted}, "[bob duty true true]")
			w.Want("alice's calls", len(alice.Calls()), 0)

			alice.sent(sip.MESSAGE, "").isErrandFor("bob").has("§11.1.8.2.1 step 3d",
				"<mcptt-called-party-id>duty<", "<request-type>transfer-private-call-request", "<call-to-functional-alias-ind>true<")
			bob.got(sip.MESSAGE, "").has("§11.1.8.4 steps 8 and 9",
				"<mcptt-request-uri>bob<", "<mcptt-calling-user-id>alice<", "<mcptt-called-party-id>carol<", "<call-to-functional-alias-ind>false<")
			bob.sent(placing, `uri="carol`).
				has("003 §11.1.1.2.1.1 step 14A a, §11.1.1.2.2.1 step 8a", "Priv-Answer-Mode(: |=)Auto").
				has("003 step 14A b i; step 8c ii A", "<session-type>private<").
				has("003 step 14A b ii; step 8c ii B", "<functional-alias-URI>duty<").
				has("003 step 14A b iii; step 8c ii C", "<call-transfer-ind>true")
			bob.sent(sip.MESSAGE, "").isErrandFor("alice").has("§11.1.8.2.2",
				"<mcptt-called-party-id>carol<", "<response-type>transfer-private-call-response<", "<transfer-call-outcome>success")
		})
	})
}

func TestAnnouncedTransfer(t *testing.T) {
	eitherWay(t, func(t *testing.T, way client.Option, placing string) {
		s := newStation().allow("alice", "call-transfer", "call-transfer-to-any-user")
		s.Calls.HangTime, s.user("carol").MaxPrivateCalls = 10*time.Second, 1
		s.run(t, func(w *world) {
			alice, bob := w.radio("alice", way), w.radio("bob", way)
			carol := w.radio("carol", way, client.ManualAnswer(), client.MaxPrivateCalls(1))
			call, first, ctx := alice.MustCall("bob"), bob.answered(), w.Context()

			var consultation *client.Call
			consulted := begin(func() (err error) {
				consultation, err = call.Consult(ctx, "carol")
				return err
			})
			announcing := carol.answered()
			w.Must(<-consulted)
			w.Want("the two calls", []bool{call.Info().OnHold, announcing.Info().Consultation}, []bool{true, true})
			w.Say(first, word) // nobody listens
			for range 4 {
				w.speak("alice", consultation, announcing)
				w.Pass(6 * time.Second) // the held call outlasts its hang time
			}
			other := w.radio("carol", way) // it answers anything, but has no call to replace

			w.Must(call.TransferTo(ctx, consultation))
			w.Want("heard on hold", len(w.Ended(call)), 0)
			for _, over := range []*client.Call{first, consultation, announcing} {
				w.Ended(over)
			}
			w.speak("carol", carol.MustAccept(), bob.MustAccept()) // it has not rung
			w.Want("calls of carol's other radio", len(other.Calls()), 0)

			alice.sent(sip.INVITE, "a=sendonly")
			alice.sent(sip.INVITE, `uri="carol"`).has("§11.1.8.2.3 step 2a", "<transfer-announced-ind>true")
			dialog := regexp.QuoteMeta(replacesIn(carol.sent("200", "<replaces-header-value>")))
			alice.sent(sip.MESSAGE, "").has("§11.1.8.2.1 step 3d ii C", "<replaces-header-value>"+dialog)
			bob.sent(placing, "<call-transfer-ind>true").has("§11.1.1.2.1.1 step 14 b1, §11.1.1.2.2.1 step 8 b1", "Replaces(: |=)"+dialog)
		})
	})
}

func replacesIn(b bytesOf) string {
	return regexp.MustCompile(`<replaces-header-value>([^<\s]+;to-tag=[^<\s;]+;from-tag=\w+)`).FindStringSubmatch(b.text)[1]
}

// §11.1.8.2.3 step 3: the transferring user is in a call with the target already.
func TestTransferToAnExistingCall(t *testing.T) {
	eitherWay(t, func(t *testing.T, way client.Option, _ string) {
		newStation().allow("alice", "call-transfer", "call-transfer-to-any-user").run(t, func(w *world) {
			alice, bob, carol := w.radio("alice", way), w.radio("bob", way), w.radio("carol", way)
			first, call := bob.MustCall("alice"), alice.answered()
			theirs, second := carol.MustCall("alice"), alice.answered()
			w.Must(call.Hold(w.Context(), true))
			w.Must(call.Hold(w.Context(), false))
			w.speak("bob", first, call)
			w.speak("alice", call, first)

			w.Must(carol.SetManualAnswer(w.Context(), true))
			w.Must(call.TransferTo(w.Context(), second))
			w.Ended(first)
			w.Ended(theirs)
			w.speak("bob", bob.MustAccept(), carol.MustAccept())
			alice.sent(sip.INVITE, "<transfer-announced-ind>true").has("step 3a", `To: [^\r]*tag=`, "m=audio")
			carol.got(sip.INVITE, "<call-transfer-ind>true").
				has("§11.1.1.2.1.3 step 5A", "Replaces: "+regexp.QuoteMeta(replacesIn(carol.sent("200", "<replaces-header-value>"))))
		})
	})
}

func TestFailedConsultationReturnsToTheCall(t *testing.T) {
	newStation().allow("alice", "call-transfer").run(t, func(w *world) {
		alice, bob := w.radio("alice"), w.radio("bob")
		call, first := alice.MustCall("bob", client.Duplex()), bob.answered()
		_, err := call.Consult(w.Context(), "carol")
		w.WantRefusal(err, 404, 0)
		w.speak("alice", call, first)
		w.speak("bob", first, call)
	})
}
