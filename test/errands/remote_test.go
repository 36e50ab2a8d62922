package errands_test

import (
	"context"
	"database/sql"
	"errors"
	"io"
	"path/filepath"
	"testing"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/audit"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/store"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
)

var saysWord = client.AllowRemoteCalls(deck.Microphone(word))

// trail reads the audit log as another process would.
func (w *world) trail() (records []string) {
	st, err := store.Open(w.Context(), w.Config.Data)
	w.Must(err)
	defer st.Close()
	w.Must(audit.Read(w.Context(), st, audit.Filter{}, func(r audit.Record) error {
		records = append(records, string(r.Kind)+": "+r.Who+" "+r.Whom+" "+r.Detail)
		return nil
	}))
	return records
}

func TestRemotePrivateCall(t *testing.T) {
	eitherWay(t, func(t *testing.T, way client.Option, placing string) {
		newStation().allow("alice", "request-remote-init-private-call").allow("bob", "force-auto-answer").run(t, func(w *world) {
			var onRecord []string
			alice, carol, ctx := w.radio("alice", way), w.radio("carol", way, client.ManualAnswer()), w.Context()
			bob := w.radio("bob", way, client.AllowRemoteCalls(func(ctx context.Context, speech io.Writer) {
				onRecord = w.trail()
				deck.Microphone(word)(ctx, speech)
			}))
			w.Must(alice.RequestCall(ctx, client.RemoteCall{User: "bob", Target: "carol", Priority: "mcpttp.4", Options: []client.CallOption{client.ForceAnswer()}}))
			e := bob.Expect(client.RemoteCallRequested)
			w.is("the request", []any{e.User, e.Target, e.Err}, "[alice carol <nil>]")
			call, taken := bob.MustAccept(), carol.MustAccept()
			w.Hear(taken, "bob", word)
			w.is("on record when the microphone opens", onRecord, "[remotely-initiated-private-call: alice bob to carol]")
			w.Want("carol is told", taken.Info().RemotelyInitiated, true)
			w.speak("carol", taken, call)

			alice.sent(sip.MESSAGE, "").isErrandFor("bob").
				has("003 §11.1.7.2.1 step 2d i", "<request-type>remotely-initiated-private-call-request<").
				has("003 §11.1.7.2.1 step 2d ii", "<mcptt-called-party-id>carol<").
				has("003 §11.1.7.2.1 step 2d iii", "<notify-remote-user>true<").
				has("§11.1.7.2.1 step 2d ii D and E", "<ric-app-level-priority>mcpttp.4<", "<ric-commencement-mode>force-auto-mode")
			bob.sent(placing, `uri="carol`).has("§11.1.7.2.2 steps 3 and 4",
				"Resource-Priority: mcpttp.4", "Priv-Answer-Mode(: |=)Auto", "<remotely-initiated-call-request-ind>true")
			bob.sent(sip.MESSAGE, "").isErrandFor("alice").has("§11.1.7.2.2",
				"<mcptt-called-party-id>carol<", "<response-type>remotely-initiated-private-call-response<", "<remotely-initiated-call-outcome>success")

			err := alice.RequestCall(ctx, client.RemoteCall{User: "bob", Target: "dave"})
			w.Want("003 §11.1.7.2.1, on a response that says fail", errors.Is(err, client.ErrNotDone), true)
			w.WantRefusal(alice.RequestCall(ctx, client.RemoteCall{User: "dave"}), 404, 0) // 003, on a 4xx
			w.WantRefusal(carol.RequestCall(ctx, client.RemoteCall{User: "bob"}), 403, 158)
			w.Want("003 §11.1.7.2.1 step 1: requests sent without the right", carol.count(sip.MESSAGE, ""), 0)
		})
	})
}

func TestSilentRemoteCall(t *testing.T) {
	newStation().allow("alice", "request-remote-init-private-call").run(t, func(w *world) {
		alice, ctx := w.radio("alice", client.ManualAnswer()), w.Context()
		bob, second := w.radio("bob", saysWord), w.radio("bob", saysWord)
		w.Must(alice.RequestCall(ctx, client.RemoteCall{User: "bob", Silently: true}))
		w.Want("while it rings", []int{len(bob.kinds()), len(second.kinds()), len(bob.Calls()), len(second.Calls())}, "[0 0 0 0]")
		call := alice.answered()
		w.Hear(call, "bob", word)
		w.Ended(call)
		w.Want("afterwards, on one radio", append(bob.kinds(), second.kinds()...), "[listened-to]")
		alice.sent(sip.MESSAGE, "").has("003 §11.1.7.2.1 step 2d iv", "<notify-remote-user>false")
		w.Want("§11.1.7.2.2: responses to the one who is called", bob.count(sip.MESSAGE, "")+second.count(sip.MESSAGE, ""), 0)
		w.is("the log", w.trail(), "[remotely-initiated-private-call: alice bob to alice, without notice]")
		w.WantIdle()
	})
}

func TestRemoteCallsNeedConsentAndARecord(t *testing.T) {
	newStation().allow("alice", "request-remote-init-private-call", "request-remote-init-group-call").run(t, func(w *world) {
		alice, ctx := w.radio("alice"), w.Context()
		bob := w.radio("bob", client.AllowAmbientListening(deck.Microphone(word))).in("fire")
		carol := w.radio("carol", client.AllowRemoteCalls(nil))
		for _, c := range []client.RemoteCall{{User: "bob"}, {User: "bob", Target: "fire"}, {User: "carol", Silently: true}} {
			w.WantRefusal(alice.RequestCall(ctx, c), 403, 0)
		}
		w.Want("bob is told", bob.Expect(client.RemoteCallRequested).Err != nil, true)
		w.Want("calls", bob.count(sip.INVITE, "")+carol.count(sip.INVITE, ""), 0)
		w.Want("records, of each request and its refusal", len(w.trail()), 6)

		db, err := sql.Open("sqlite", filepath.Join(w.Config.Data, store.DatabaseFile))
		w.Must(err)
		defer db.Close()
		_, err = db.ExecContext(ctx, `CREATE TRIGGER full BEFORE INSERT ON audit BEGIN SELECT RAISE(FAIL, 'the disk is full'); END`)
		w.Must(err)
		w.ExpectErrors("cannot write the audit log")
		carol.Drain()
		w.WantRefusal(alice.RequestCall(ctx, client.RemoteCall{User: "carol"}), 500, 0)
		w.Want("what carol's radio has heard of it", carol.kinds(), "[]")
	})
}

func TestRemoteGroupCall(t *testing.T) {
	s := newStation().allow("alice", "request-remote-init-group-call", "request-affiliated-groups", "request-to-affiliate-other-users")
	s.allow("dave", "request-remote-init-group-call").run(t, func(w *world) {
		alice, bob, carol, ctx := w.radio("alice"), w.radio("bob", saysWord), w.radio("carol").in("fire"), w.Context()
		request := client.RemoteCall{User: "bob", Target: "fire"}
		w.WantRefusal(alice.RequestCall(ctx, request), 403, 120)
		w.WantRefusal(carol.RequestCall(ctx, request), 403, 157)
		request.Affiliate = true
		w.WantRefusal(w.radio("dave").RequestCall(ctx, request), 403, 0) // §10.1.5.2.1 step 2b

		w.Must(alice.RequestCall(ctx, request))
		call, taken := bob.MustAccept(), carol.MustAccept()
		w.Hear(taken, "bob", word)
		alice.sent(sip.MESSAGE, "").isErrandFor("bob").
			has("§10.1.5.2.1 step 3d", "<mcptt-request-uri>fire<", "<request-type>remotely-initiated-group-call-request<", "<notify-remote-user>true")
		bob.got(sip.MESSAGE, "").has("§10.1.5.4 step 7", "<mcptt-request-uri>bob<", "<mcptt-calling-group-id>fire<")
		bob.sent(sip.INVITE, "").has("§10.1.1.2.1.1 step 14g", "<remotely-initiated-call-request-ind>true")
		bob.sent(sip.MESSAGE, "").isErrandFor("alice").has("§10.1.5.2.2",
			"<mcptt-request-uri>fire<", "<response-type>remotely-initiated-group-call-response<", "<remotely-initiated-call-outcome>success")
		call.Hangup()
		w.Ended(taken)
		bob.kinds()

		request.Silently = true
		w.Must(alice.RequestCall(ctx, request))
		taken = carol.MustAccept()
		w.Hear(taken, "bob", word)
		w.Ended(taken)
		w.Want("bob's events", bob.kinds(), "[listened-to]")
		w.is("the log", w.trail(), "[remotely-initiated-group-call: alice bob to fire remotely-initiated-group-call: alice bob to fire, without notice]")

		call, taken = bob.MustCall("fire"), carol.MustAccept()
		w.Must(alice.RequestCall(ctx, request))
		w.Hear(taken, "bob", word)
		w.is("told afterwards, in a call of his own too", bob.Expect(client.ListenedTo).User, "alice")
		w.speak("carol", taken, call)
	})
}
