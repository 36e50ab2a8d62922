package groups_test

import (
	"errors"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
)

var (
	emergency = client.AtLevel(client.Emergency)
	peril     = client.AtLevel(client.ImminentPeril)
)

func TestEmergencyCall(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob, carol := w.radio("alice", ""), w.radio("bob", "fire"), w.radio("carol", "")
		w.Must(alice.SetPosition(w.Context(), client.Position{Latitude: 48.2, Longitude: 16.4}))
		a, b := alice.call("fire", emergency, client.WithAlert(), client.TalkFirst()), bob.accept()
		a.speaksTo(b)
		alice.sent("INVITE mcpttp.15 +emergency +alert")
		bob.got("INVITE mcpttp.15 alice +emergency +alert")
		alice.saw("fire emergency alice")
		w.Want("the level", short(bob.Expect(client.LevelChanged).Level, b.Info().Level), "emergency emergency")
		w.wantPosition(bob.Expect(client.AlertRaised), 48.2, 16.4)
		bob.saw()
		alice.isIn("fire", "MEG2 MEGC3 MEA3")
		bob.isIn("fire", "MEG2")
		w.Want("in an emergency", short(alice.InEmergency(), bob.InEmergency()), "true false")
		w.Want("affiliated by the call", short(alice.Affiliations()), "[fire]")

		w.Must(carol.Affiliate(w.Context(), "fire"))
		c := carol.accept()
		carol.got("INVITE mcpttp.15 alice +emergency -alert")
		carol.saw("fire emergency alice")
		c.Hangup()

		w.Must(a.Downgrade(w.Context()))
		alice.sent("re-INVITE mcpttp.0 -emergency -alert")
		bob.got("re-INVITE mcpttp.0 alice -emergency -alert")
		carol.got("MESSAGE alice -emergency -alert")
		for _, r := range []*radio{alice, bob, carol} {
			r.saw("fire normal alice", "fire alert-cancelled alice")
			r.isIn("fire", "")
		}
		b.speaksTo(a)
		w.end(a)
	})
}

func TestUpgradePreemptsTheTalker(t *testing.T) {
	inBoth(t, func(t *testing.T, group string) {
		for _, level := range []client.Level{client.ImminentPeril, client.Emergency} {
			t.Run(level.String(), func(t *testing.T) {
				s := newStation()
				s.user("bob").Priority = new(199)
				s.run(t, func(w *world) {
					alice, bob := w.radio("alice", group), w.radio("bob", group)
					a, b := alice.call(group), bob.call(group)
					talk := w.Press(b.Call)
					w.Must(a.Upgrade(w.Context(), level, client.TalkFirst()))
					w.takes(0, time.Second, func() { <-talk.Done() })
					_, err := talk.WriteSamples(word)
					w.Want("revoked", errors.Is(err, client.ErrRevoked), true)
					a.speaksTo(b)
					w.end(a, b)
				})
			})
		}
	})
}

func TestUpgradesAndCancellations(t *testing.T) {
	s := newStation()
	s.user("dave").Admin = true
	s.run(t, func(w *world) {
		alice, bob, carol := w.trio("fire")
		dave := w.radio("dave", "fire")
		a, b, d := alice.call("fire"), bob.accept(), dave.accept()
		carol.accept().Hangup()
		w.forget()
		all := func(want string) {
			w.T.Helper()
			for _, r := range []*radio{alice, bob, carol, dave} {
				r.saw(want)
			}
		}
		told := func(inCall, outside string) {
			w.T.Helper()
			dave.got(inCall)
			carol.got(outside)
		}

		w.Must(a.Upgrade(w.Context(), client.ImminentPeril))
		alice.sent("re-INVITE mcpttp.8 +peril")
		told("re-INVITE mcpttp.8 alice +peril", "MESSAGE alice +peril")
		all("fire imminent-peril alice")
		alice.isIn("fire", "MIG2 MIGC3")
		carol.isIn("fire", "MIG2")

		w.Must(b.Upgrade(w.Context(), client.ImminentPeril))
		told("MESSAGE bob +peril", "MESSAGE bob +peril")
		all("fire imminent-peril bob")

		w.Must(a.Downgrade(w.Context()))
		alice.sent("re-INVITE mcpttp.0 -peril")
		told("re-INVITE mcpttp.0 alice -emergency -peril", "MESSAGE alice -peril")
		all("fire normal alice")
		bob.isIn("fire", "")

		w.Must(b.Upgrade(w.Context(), client.ImminentPeril))
		w.forget(alice, bob, carol, dave)
		w.Must(a.Upgrade(w.Context(), client.Emergency))
		told("re-INVITE mcpttp.15 alice +emergency -alert -peril", "MESSAGE alice +emergency -peril")
		all("fire emergency alice")
		bob.isIn("fire", "MEG2")

		w.WantRefusal(b.Downgrade(w.Context()), 403, 0)
		bob.isIn("fire", "MEG2")
		w.Must(b.Upgrade(w.Context(), client.Emergency))
		told("MESSAGE bob +emergency", "MESSAGE bob +emergency")
		all("fire emergency bob")

		talk := w.Press(b.Call)
		w.WantRefusal(a.Downgrade(w.Context()), 403, 0) // another user in an emergency has the floor
		alice.isIn("fire", "MEG2 MEGC3")
		w.Must(talk.Close())

		w.Must(d.Downgrade(w.Context()))
		carol.got("MESSAGE dave -emergency")
		all("fire normal dave")
		alice.isIn("fire", "")
		a.speaksTo(b, d)
		w.end(a, b)
	})
}

func TestPendingStates(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice := w.radio("alice", "canteen")
		a := alice.call("canteen")
		w.Sim.SetConditions(simnet.Conditions{Delay: 100 * time.Millisecond})
		during := func(want string, request func() error) {
			w.T.Helper()
			done := make(chan error)
			go func() { done <- request() }()
			w.Pass(50 * time.Millisecond)
			alice.isIn("canteen", want)
			w.Must(<-done)
			w.Pass(time.Second)
		}
		downgrade := func() error { return a.Downgrade(w.Context()) }
		during("MIG4 MIGC2", func() error { return a.Upgrade(w.Context(), client.ImminentPeril) })
		during("MIG3 MIGC3", downgrade)
		during("MEG4 MEGC2 MEA2", func() error { return a.Upgrade(w.Context(), client.Emergency, client.WithAlert()) })
		during("MEG3 MEGC3 MEA4", downgrade)
		alice.isIn("canteen", "")
		w.end(a)
	})
}

func TestEmergencyOutlastsItsCall(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob, carol := w.trio("fire")
		w.end(alice.call("fire", emergency), bob.accept(), carol.accept())
		w.forget(alice, bob, carol)

		b, a, c := bob.call("fire"), alice.accept(), carol.accept()
		bob.sent("INVITE mcpttp.15")
		carol.got("INVITE mcpttp.15 bob")
		carol.saw()
		alice.isIn("fire", "MEG2 MEGC3")
		dave := w.radio("dave", "fire")
		d := dave.accept()
		dave.saw("fire emergency alice")
		b.speaksTo(a, c, d)

		// While she is in an emergency, each call of hers is an emergency call.
		a.Hangup()
		w.forget(alice, bob, carol)
		a = alice.call("fire")
		carol.got("MESSAGE alice +emergency")
		carol.saw()
		w.end(a, b, c)
		w.forget()
		a = alice.call("fire", client.WithAlert(), emergency)
		carol.got("INVITE mcpttp.15 alice +emergency +alert")
		carol.saw("fire alert-raised alice")
		w.end(a, bob.accept(), carol.accept())

		w.forget(alice, bob, carol)
		w.WantRefusal(bob.CancelEmergency(w.Context(), "fire"), 403, 0)
		bob.isIn("fire", "MEG2")
		w.Must(alice.CancelEmergency(w.Context(), "fire"))
		alice.sent("MESSAGE -emergency -alert")
		alice.got("MESSAGE alice -emergency -alert", "MESSAGE -emergency -alert +emergency-rcvd +alert-rcvd")
		carol.got("MESSAGE alice -emergency -alert")
		for _, r := range []*radio{alice, bob, carol} {
			r.saw("fire normal alice", "fire alert-cancelled alice")
			r.isIn("fire", "")
		}
	})
}

func TestCancelByMessageDuringACall(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob, carol := w.trio("fire")
		a, b, c := alice.call("fire", emergency), bob.accept(), carol.accept()
		a.Hangup()
		w.forget(bob)
		w.Must(alice.CancelEmergency(w.Context(), "fire"))
		bob.got("re-INVITE mcpttp.0 alice -emergency")
		bob.saw("fire normal alice")
		b.speaksTo(c)
		w.end(b)
	})
}

func TestEmergencyTimeout(t *testing.T) {
	s := newStation()
	s.fire().EmergencyTimeout, s.fire().MaxDuration, s.fire().HangTime = 40*time.Second, 10*time.Second, 5*time.Minute
	s.run(t, func(w *world) {
		alice, bob, carol := w.trio("fire")
		w.takes(55*time.Second, 55100*time.Millisecond, func() {
			a, b := alice.call("fire"), bob.accept()
			carol.accept().Hangup()
			w.Pass(5 * time.Second)
			w.Must(a.Upgrade(w.Context(), client.Emergency)) // TNG2 takes the place of TNG3
			w.Pass(38 * time.Second)
			a.speaksTo(b)
			w.forget(alice, bob, carol)
			w.Pass(2 * time.Second)
			alice.got("re-INVITE mcpttp.0 -emergency")
			carol.got("MESSAGE -emergency")
			for _, r := range []*radio{alice, bob, carol} {
				r.saw("fire normal")
				r.isIn("fire", "")
			}
			b.dropped(0, 0)
		})

		w.end(alice.call("fire", emergency), bob.accept())
		w.forget(bob)
		w.Pass(40 * time.Second)
		bob.saw("fire normal")
	})
}

func TestEmergencyDrawsIntoChat(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob, carol := w.radio("alice", ""), w.radio("bob", "canteen"), w.radio("carol", "canteen", client.ManualAnswer())
		dave := w.radio("dave", "")
		b := bob.call("canteen")
		a, c := alice.call("canteen", peril), carol.accept()
		bob.got("re-INVITE mcpttp.8 alice +peril")
		carol.got("INVITE mcpttp.8 alice +peril")
		a.speaksTo(b, c)
		dave.wantNoCall()

		c.Hangup()
		w.Must(b.Upgrade(w.Context(), client.Emergency))
		c = carol.accept()
		carol.got("INVITE mcpttp.15 bob +emergency -alert -peril")
		carol.saw("canteen imminent-peril alice", "canteen emergency bob")
		w.Must(dave.Affiliate(w.Context(), "canteen"))
		d := dave.accept()
		w.Pass(time.Second)
		b.speaksTo(a, c, d)
		w.end(a, b, c, d)
	})
}

func TestRingingMemberLearnsOfAnUpgrade(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, _, carol := w.radio("alice", "fire"), w.radio("bob", "fire"), w.radio("carol", "fire", client.ManualAnswer())
		a, c := alice.call("fire"), carol.accept()
		w.Must(a.Upgrade(w.Context(), client.Emergency))
		w.Pass(time.Second)
		w.Must(c.Answer(w.Context()))
		carol.got("INVITE alice", "MESSAGE alice +emergency", "re-INVITE mcpttp.15 alice +emergency -alert")
		carol.saw("fire emergency alice")
		a.speaksTo(c)
		w.end(a, c)
	})
}

func TestServerRestartEndsAnEmergency(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob, carol := w.trio("fire")
		w.end(alice.call("fire", emergency), bob.accept(), carol.accept())
		w.Restart()
		w.forget(alice, bob, carol)
		b, a, c := bob.call("fire"), alice.accept(), carol.accept()
		for _, r := range []*radio{alice, bob, carol} {
			r.saw("fire normal")
			r.isIn("fire", "")
		}
		b.speaksTo(a, c)
		w.end(a, b)
	})
}
