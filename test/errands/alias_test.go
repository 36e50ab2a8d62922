package errands_test

import (
	"errors"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/server"
)

func TestActivatingAndTakingOver(t *testing.T) {
	s := newStation().allow("carol", "takeover-functional-alias-other-user", "query-functional-alias-other-user")
	s.Aliases[1].MaxHolders, s.Aliases[1].TakeOver = 1, true
	s.run(t, func(w *world) {
		bob, carol, dave, ctx := w.radio("bob").holding("duty"), w.radio("carol"), w.radio("dave"), w.Context()
		w.is("bob's", []any{bob.AvailableAliases(), bob.Aliases(), bob.Expect(client.AliasesChanged).Aliases}, "[[duty] [duty] [duty]]")
		w.is("those of his second radio", w.radio("bob").Aliases(), "[duty]")

		refused := func(err error) []any {
			e, ok := errors.AsType[*client.AliasError](err)
			if !ok {
				t.Fatalf("got %v, want an AliasError", err)
			}
			return []any{e.Aliases, e.TakeOverPossible}
		}
		w.is("an alias of others", refused(bob.ActivateAlias(ctx, "chief")), "[[chief] []]")
		w.is("without the right", refused(dave.TakeOverAlias(ctx, "duty")), "[[duty] []]")
		w.is("a full one", refused(carol.ActivateAlias(ctx, "duty")), "[[duty] [duty]]")
		of, err := carol.AliasesOf(ctx, "bob")
		w.is("bob's, as carol sees them", []any{of, err}, "[[duty] <nil>]")
		_, err = dave.AliasesOf(ctx, "bob")
		w.WantRefusal(err, 403, 100)

		w.Must(carol.TakeOverAlias(ctx, "duty"))
		w.is("bob's, once displaced", bob.Expect(client.AliasesChanged).Aliases, "[]")
		holders, err := carol.AliasHolders(ctx, "duty")
		w.is("the holders", []any{holders, err}, "[[carol] <nil>]")

		w.Restart()
		w.Pass(time.Minute)
		call := dave.MustCall("duty", client.ToAlias())
		w.is("after a restart", call.Info().Callee, "carol")
		w.Must(carol.DeactivateAlias(w.Context(), "duty"))
		_, err = dave.Call(w.Context(), "duty", client.ToAlias())
		w.WantRefusal(err, 403, 145)
	})
}

func TestCallingFromAndToAnAlias(t *testing.T) {
	eitherWay(t, func(t *testing.T, way client.Option, placing string) {
		s := newStation().allow("alice", "request-first-to-answer-call")
		s.Aliases = append(s.Aliases,
			server.AliasConfig{ID: "trainee", Users: []string{"alice"}, MayCall: []string{"chief"}},
			server.AliasConfig{ID: "vault", Users: []string{"bob"}, MayBeCalledBy: []string{"duty"}})
		s.run(t, func(w *world) {
			alice, bob, ctx := w.radio("alice", way), w.radio("bob", way).holding("duty").holding("vault"), w.Context()
			_, err := alice.Call(ctx, "bob", client.AsAlias("chief"))
			w.Want("under an alias that is not active", errors.Is(err, client.ErrInvalid), true)
			alice.holding("chief").holding("trainee")

			call, taken := alice.MustCall("duty", client.ToAlias(), client.AsAlias("chief")), bob.MustAccept()
			for _, info := range []client.CallInfo{call.Info(), taken.Info()} { // 003 §11.1.1.2.1.2 step 7A
				w.is("the call", []any{info.Caller, info.CallerAlias, info.Callee, info.CalleeAlias, info.Encrypted}, "[alice chief bob duty true]")
			}
			w.speak("alice", call, taken)
			w.is("the talker", bob.Expect(client.FloorTaken).Talkers, "[{alice chief <nil>}]")
			call.Hangup()
			alice.sent(placing, `uri="duty`).has("§11.1.1.2.1.1 step 14c", "<call-to-functional-alias-ind>true<")
			alice.sent(placing, `uri="bob`).has("003 §11.1.1.2.1.1 step 14c ii, §11.1.1.2.2.1 step 8c ii B", "<functional-alias-URI>chief<")

			for target, options := range map[string][]client.CallOption{"duty": {client.ToAlias()}, "bob": nil} {
				started := begin(func() (err error) {
					call, err = alice.CallFirst(ctx, []string{target}, append(options, client.AsAlias("chief"))...)
					return err
				})
				w.is("the caller", bob.answered().Info().CallerAlias, "chief")
				w.Must(<-started)
				call.Hangup()
				alice.sent(placing, "<session-type>first-to-answer<").
					has("003 §11.1.1.2.1.1 step 9b, §11.1.1.2.2.1 step 9", `uri="`+target).
					has("003 step 15b; step 9b ii", "<call-to-functional-alias-ind>"+map[string]string{"duty": "true", "bob": "false"}[target]).
					has("003 step 15c; step 9b iii", "<functional-alias-URI>chief<")
			}

			_, err = alice.Call(ctx, "duty", client.ToAlias(), client.AsAlias("trainee"))
			w.WantRefusal(err, 403, 171)
			_, err = alice.Call(ctx, "vault", client.ToAlias(), client.AsAlias("chief"))
			w.WantRefusal(err, 403, 172)
		})
	})
}

func TestAnAliasInAGroup(t *testing.T) {
	s := newStation().allow("bob", "functional-alias-binding-with-group")
	s.Aliases = append(s.Aliases, server.AliasConfig{ID: "medic", Users: []string{"bob"}})
	s.run(t, func(w *world) {
		alice, bob, ctx := w.radio("alice").holding("chief"), w.radio("bob").in("fire").holding("duty"), w.Context()
		w.WantRefusal(alice.BindAlias(ctx, "chief", "fire"), 403, 176)
		w.Want("one that is not active", errors.Is(bob.BindAlias(ctx, "medic", "fire"), client.ErrInvalid), true)
		w.Must(bob.BindAlias(ctx, "duty", "fire"))
		w.WantRefusal(bob.holding("medic").BindAlias(ctx, "medic", "fire"), 403, 178)

		for _, want := range []string{"[{bob duty <nil>}]", "[{bob  <nil>}]"} {
			call, taken := alice.MustCall("fire", client.AsAlias("chief")), bob.MustAccept()
			w.is("the caller", taken.Info().CallerAlias, "chief")
			w.speak("bob", taken, call)
			w.is("the talker", alice.Expect(client.FloorTaken).Talkers, want)
			call.Hangup()
			w.Ended(taken)
			w.Must(bob.UnbindAlias(ctx, "duty", "fire"))
		}
		alice.sent(sip.INVITE, "").has("§10.1.1.2.1.1 step 14e", "<functional-alias-URI>chief")
	})
}
