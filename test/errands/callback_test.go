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

func (r *radio) callBacksAre(want string) {
	r.w.T.Helper()
	var got []any
	for _, c := range r.CallBacks() {
		got = append(got, c.User, c.Urgency, c.Outgoing, c.State)
	}
	r.w.is("the call-backs of "+r.name, got, want)
}

func TestCallBack(t *testing.T) {
	newStation().allow("alice", "request-private-call-call-back", "cancel-private-call-call-back").run(t, func(w *world) {
		alice, bob, ctx := w.radio("alice"), w.radio("bob"), w.Context()
		asked := time.Now().Truncate(time.Second)
		w.Must(alice.RequestCallBack(ctx, "bob", client.HighUrgency))
		e := bob.Expect(client.CallBackRequested)
		w.is("the request", []any{e.User, e.Urgency, e.Time.Equal(asked)}, "[alice high true]")
		alice.callBacksAre("[bob high true 3]")
		bob.callBacksAre("[alice high false 2]")
		alice.sent(sip.MESSAGE, "").isErrandFor("bob").
			has("§11.1.5.2.1 step 6a", "<request-type>private-call-call-back-request<", "<urgency-ind>high<", `<time-of-request>\d{4}-`)
		bob.sent(sip.MESSAGE, "").isErrandFor("alice").has("§11.1.5.2.2 step 7a", "<response-type>private-call-call-back-response")

		alice.MustCall("bob").Hangup() // the wrong way round, so it fulfils nothing
		bob.MustAccept()
		called := begin(func() error {
			_, err := bob.CallBack(ctx, "alice")
			return err
		})
		ringing := alice.MustAccept()
		w.Want("it rings", ringing.Info().Ringing, true)
		bob.callBacksAre("[alice high false 2]")
		w.Must(errors.Join(ringing.Answer(ctx), <-called))
		alice.callBacksAre("[]")
		bob.callBacksAre("[]")

		w.Must(alice.RequestCallBack(ctx, "bob", ""))
		w.drop(func(p simnet.Packet) bool {
			return p.From.Addr() == bob.addr && bytes.HasPrefix(p.Data, []byte(sip.MESSAGE))
		})
		cancelled := begin(func() error { return alice.CancelCallBack(ctx, "bob") })
		bob.Expect(client.CallBackCancelled)
		alice.callBacksAre("[bob normal true 4]")
		w.drop(nil)
		w.Must(<-cancelled)
		alice.callBacksAre("[]")
		bob.callBacksAre("[]")

		w.WantRefusal(alice.RequestCallBack(ctx, "carol", client.LowUrgency), 404, 0)
		w.Want("an unknown urgency", errors.Is(alice.RequestCallBack(ctx, "bob", "now"), client.ErrInvalid), true)
		alice.callBacksAre("[]")
		w.WantRefusal(bob.RequestCallBack(ctx, "alice", ""), 403, 151)
		w.WantRefusal(bob.CancelCallBack(ctx, "alice"), 403, 152)
	})
}

func TestRemoteGroupSelection(t *testing.T) {
	s := newStation()
	s.user("alice").MaySelectGroupOf, s.user("carol").MaxAffiliations = []string{"bob", "carol", "dave"}, 1
	s.Groups = append(s.Groups,
		server.GroupConfig{ID: "police", Members: server.Members("carol")},
		server.GroupConfig{ID: "template", PreconfiguredOnly: true, Members: server.Members("bob")})
	s.run(t, func(w *world) {
		alice, bob, carol, ctx := w.radio("alice").in("fire"), w.radio("bob"), w.radio("carol").in("police"), w.Context()
		w.Must(alice.SelectGroupOf(ctx, "bob", "fire"))
		w.is("bob", []any{bob.SelectedGroup(), bob.Affiliations(), bob.Expect(client.GroupSelected).User}, "[fire [fire] alice]")
		alice.sent(sip.MESSAGE, "").isErrandFor("bob").has("§10.1.4.2.1 step 2d", "<mcptt-request-uri>fire<", "<request-type>group-selection-change-request")
		bob.got(sip.MESSAGE, "").has("§10.1.4.4 steps 7 and 8", "<mcptt-request-uri>bob<", "<mcptt-calling-group-id>fire<", "<affiliation-required>true")
		bob.sent(sip.MESSAGE, "").isErrandFor("alice").
			has("§10.1.4.2.2 step 3e", "<mcptt-request-uri>fire<", "<response-type>group-selection-change-response<", "<selected-group-change-outcome>success")
		w.Must(alice.SelectGroupOf(ctx, "bob", "fire"))
		bob.got(sip.MESSAGE, "").lacks("§10.1.4.4 step 8", "affiliation-required")

		w.Must(bob.Alert(ctx, ""))
		w.is("the alert's group", alice.Expect(client.AlertRaised).Group, "fire")

		w.Want("beyond N2", errors.Is(alice.SelectGroupOf(ctx, "carol", "fire"), client.ErrNotDone), true)
		w.Want("carol", []any{carol.SelectedGroup(), carol.Expect(client.GroupSelected).Err != nil}, []any{"", true})
		w.WantRefusal(alice.SelectGroupOf(ctx, "dave", "fire"), 403, 120)
		w.WantRefusal(alice.SelectGroupOf(ctx, "bob", "template"), 403, 167)
		w.WantRefusal(bob.SelectGroupOf(ctx, "carol", "fire"), 403, 155)
	})
}
