package groups_test

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

func (r *radio) wantGroups(want string) {
	r.w.T.Helper()
	r.w.Pass(time.Second)
	r.w.Want("the groups of "+r.name, short(r.Affiliations()), want)
}

func TestImplicitAffiliation(t *testing.T) {
	s := newStation()
	s.canteen().MaxParticipants = 2
	s.run(t, func(w *world) {
		alice, bob, carol := w.trio("")
		a, b := alice.call("canteen"), bob.call("canteen")
		carol.refused(486, 122, "canteen")
		carol.refused(480, 0, "fire", peril)
		carol.wantGroups("[]")
		a.speaksTo(b)
		w.end(a, b)
		alice.wantGroups("[canteen]")
	})
}

// Each PUBLISH lists all groups, also one of which the radio has yet to be notified.
func TestAffiliatingRightAfterAnImplicitAffiliation(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob := w.radio("alice", ""), w.radio("bob", "")
		b := bob.call("canteen")
		w.Pass(time.Second)
		w.Sim.SetFilter(func(p simnet.Packet) bool {
			return p.To.Addr() != alice.addr || !bytes.HasPrefix(p.Data, []byte(sip.NOTIFY))
		})
		time.AfterFunc(100*time.Millisecond, func() { w.Sim.SetFilter(nil) })
		a := alice.call("canteen")
		w.Must(alice.Affiliate(w.Context(), "fire"))
		alice.wantGroups("[canteen fire]")
		a.speaksTo(b)
		w.end(a, b)
	})
}

func TestAffiliationRefusals(t *testing.T) {
	s := newStation()
	s.user("alice").MaxAffiliations = 1
	s.run(t, func(w *world) {
		alice, erin := w.radio("alice", "fire"), w.radio("erin", "")
		for r, group := range map[*radio]string{alice: "canteen", erin: "fire"} {
			err := r.Affiliate(w.Context(), group)
			if refusal, ok := errors.AsType[*client.AffiliationError](err); !ok || short(refusal.Groups) != "["+group+"]" {
				w.T.Errorf("%s got %v, want a refusal of %s", r.name, err, group)
			}
		}
		alice.wantGroups("[fire]")
		w.Must(alice.ChangeAffiliation(w.Context(), client.AffiliationChange{Affiliate: []string{"canteen"}, Deaffiliate: []string{"fire"}}))
		alice.wantGroups("[canteen]")
	})
}

func TestAffiliatingOthers(t *testing.T) {
	s := newStation()
	s.user("alice").Allow = []string{"request-affiliated-groups", "request-to-affiliate-other-users", "recommend-to-affiliate-other-users"}
	s.run(t, func(w *world) {
		alice, bob, bobCar, carol := w.radio("alice", "fire"), w.radio("bob", "canteen"), w.radio("bob", ""), w.radio("carol", "")
		join, leave := client.AffiliationChange{Affiliate: []string{"fire"}}, client.AffiliationChange{Deaffiliate: []string{"fire"}}
		w.WantRefusal(carol.ImposeAffiliation(w.Context(), "bob", join), 403, 100)
		w.WantRefusal(carol.ProposeAffiliation(w.Context(), "bob", join), 403, 100)
		_, err := carol.AffiliationsOf(w.Context(), "bob")
		w.WantRefusal(err, 403, 100)

		w.Must(alice.ImposeAffiliation(w.Context(), "bob", join))
		bob.wantGroups("[canteen fire]")
		groups, err := alice.AffiliationsOf(w.Context(), "bob")
		w.Must(err)
		w.Want("bob's groups", short(len(groups), groups[bob.ClientID()], groups[bobCar.ClientID()]), "2 [canteen fire] [fire]")

		a, b, b2 := alice.call("fire"), bob.accept(), bobCar.accept()
		w.Must(alice.ProposeAffiliation(w.Context(), "carol", join))
		proposal := carol.Expect(client.AffiliationProposed)
		w.Want("the proposal", short(proposal.User, *proposal.Change), "alice {[fire] []}")
		carol.wantNoCall()
		w.Must(carol.ChangeAffiliation(w.Context(), *proposal.Change))
		c := carol.accept()
		w.Pass(time.Second)
		a.speaksTo(b, b2, c)

		w.Must(alice.ImposeAffiliation(w.Context(), "bob", leave))
		b.dropped(403, 120)
		b2.dropped(403, 120)
		bob.wantGroups("[canteen]")
		w.end(a)
	})
}

func TestWatchGroup(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob, carol := w.radio("alice", "fire"), w.radio("bob", ""), w.radio("carol", "")
		_, err := w.radio("erin", "").WatchGroup(w.Context(), "fire")
		w.WantRefusal(err, 403, 116)
		statuses, err := carol.WatchGroup(w.Context(), "fire")
		w.Must(err)
		want := func(status string) {
			w.T.Helper()
			w.Pass(time.Second)
			s := <-statuses
			w.Want("the status", short(s.Affiliated, s.CallOngoing, s.Level, s.RaisedBy), status)
		}
		want("[alice] false normal")
		b := bob.call("fire")
		want("[alice bob] true normal")
		w.Must(b.Upgrade(w.Context(), client.ImminentPeril))
		want("[alice bob] true imminent-peril bob")
		w.Must(alice.accept().Upgrade(w.Context(), client.Emergency))
		w.end(b)
		want("[alice bob] false emergency alice")
		w.Must(alice.CancelEmergency(w.Context(), "fire"))
		bob.Close()
		want("[alice] false normal")
	})
}

func TestSetPositionOffTheGlobe(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob := w.radio("alice", "fire"), w.radio("bob", "fire")
		w.Want("invalid", errors.Is(alice.SetPosition(w.Context(), client.Position{Latitude: 91}), client.ErrInvalid), true)
		w.Must(alice.Alert(w.Context(), "fire"))
		w.Want("the position", bob.Expect(client.AlertRaised).Position, nil)
	})
}

// Dave's client sends nothing after the restart, so it is the server that remembers.
func TestAffiliationSurvivesRestart(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob, carol := w.radio("alice", "fire"), w.radio("bob", "fire"), w.radio("carol", "canteen")
		dave := w.peer("dave", "fire")
		a, b := alice.call("fire"), bob.accept()
		w.Restart()
		b.dropped(0, 0)
		a.dropped(0, 0)

		a, b = alice.call("fire"), bob.accept()
		a.speaksTo(b)
		carol.wantNoCall()
		w.Must(alice.Alert(w.Context(), "fire"))
		dave.got("MESSAGE alice +alert")
		w.end(a)
	})
}
