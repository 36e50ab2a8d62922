package groups_test

import (
	"errors"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/server"
)

func TestLeaveRejoinAndCallAgain(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob, carol := w.trio("fire")
		a, b, c := alice.call("fire"), bob.accept(), carol.accept()
		a.Hangup()
		b.speaksTo(c)
		a = alice.rejoin(a)
		w.Want("warnings of rejoining", a.Info().Warnings, "[]")
		a.speaksTo(b, c)

		c.Hangup()
		c = carol.call("fire")
		w.Want("warnings of calling again", c.Info().Warnings, "[123]")
		w.Want("the session", c.Info().Session, a.Info().Session)
		b.speaksTo(a, c)

		a.Hangup()
		b.Hangup()
		c.dropped(0, 0)
		_, err := alice.Rejoin(w.Context(), a.Info())
		w.WantRefusal(err, 404, 137)
		w.WantIdle()
	})
}

func TestChat(t *testing.T) {
	s := newStation()
	s.canteen().MaxParticipants = 2
	s.run(t, func(w *world) {
		alice, bob, carol := w.trio("canteen")
		a := alice.call("canteen")
		w.Pass(5 * time.Minute)
		bob.wantNoCall()
		b := bob.call("canteen")
		w.Want("warnings", b.Info().Warnings, "[]")
		a.speaksTo(b)
		carol.refused(486, 122, "canteen")

		a.Hangup()
		c := carol.call("canteen")
		w.Want("the session", c.Info().Session, a.Info().Session)
		c.speaksTo(b)
		w.end(b, c)
	})
}

func TestBroadcast(t *testing.T) {
	s := newStation()
	s.add(server.GroupConfig{ID: "all", Broadcast: true})
	s.run(t, func(w *world) {
		alice, bob, carol := w.trio("fire")
		w.Must(bob.Affiliate(w.Context(), "all"))
		a, b, c := alice.call("fire", client.Broadcast()), bob.accept(), carol.accept()
		w.Want("broadcast", b.Info().Broadcast, true)
		_, err := b.Talk(w.Context())
		w.Want("a listener is denied", errors.Is(err, client.ErrDenied), true)
		_, err = b.Participants(w.Context())
		w.WantRefusal(err, 480, 105)
		a.speaksTo(b, c)
		b.dropped(0, 0)
		c.dropped(0, 0)

		a, b = alice.call("all"), bob.accept()
		w.Want("broadcast by the group's setting", a.Info().Broadcast && b.Info().Broadcast, true)
		a.speaksTo(b)
		w.WantIdle()
	})
}

func TestCallTimers(t *testing.T) {
	s := newStation()
	s.fire().HangTime, s.fire().MaxDuration, s.canteen().MaxDuration = 10*time.Second, 25*time.Second, time.Minute
	s.run(t, func(w *world) {
		alice, bob := w.radio("alice", "fire"), w.radio("bob", "fire")
		const slack = 100 * time.Millisecond
		w.takes(10*time.Second, 10*time.Second+slack, func() {
			alice.call("fire")
			bob.accept().dropped(0, 0)
		})
		w.takes(25*time.Second, 25*time.Second+slack, func() {
			a, b := alice.call("fire"), bob.accept()
			for range 3 {
				w.Pass(7 * time.Second)
				a.speaksTo(b)
			}
			b.dropped(0, 0)
		})
		w.takes(time.Minute, time.Minute+slack, func() { alice.call("canteen").dropped(0, 0) })
		w.WantIdle()
	})
}

func TestLateEntryByAffiliation(t *testing.T) {
	s := newStation()
	s.user("dave").ImplicitAffiliations = []string{"fire"}
	s.run(t, func(w *world) {
		alice, bob, carol := w.radio("alice", "fire"), w.radio("bob", "fire"), w.radio("carol", "")
		a, b := alice.call("fire"), bob.accept()
		a.speaksTo(b)
		w.Must(carol.Affiliate(w.Context(), "fire"))
		c, d := carol.accept(), w.radio("dave", "").accept()
		w.Want("caller", short(c.Info().Caller), "alice")
		w.Pass(time.Second)
		b.speaksTo(a, c, d)
		w.end(a, b, c)
	})
}

// The call has only two parties, so it would end if the dead leg simply left.
func TestLateEntryAfterRadioRestart(t *testing.T) {
	newStation().run(t, func(w *world) {
		state := client.StateDir(w.T.TempDir())
		alice, bob := w.radio("alice", "fire"), w.radio("bob", "fire", state)
		a := alice.call("fire")
		a.speaksTo(bob.accept())
		bob.die()
		bob.Close()

		b := w.radio("bob", "", state).accept()
		w.Want("the session", b.Info().Session, a.Info().Session)
		w.Pass(time.Second)
		a.speaksTo(b)
		w.Want("ports", w.Status().MediaPorts, 4)
		w.end(a)
	})
}

func TestSeveralCallsAtOnce(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob, carol := w.radio("alice", "fire"), w.radio("bob", "fire"), w.radio("carol", "")
		aFire, bFire := alice.call("fire"), bob.accept()
		aChat, cChat := alice.call("canteen"), carol.call("canteen")

		talks := []*client.Talk{w.Press(bFire.Call), w.Press(cChat.Call)}
		errs := make(chan error)
		for _, talk := range talks {
			go func() {
				_, err := talk.WriteSamples(word)
				errs <- errors.Join(err, talk.Close())
			}()
		}
		w.Must(errors.Join(<-errs, <-errs))
		w.Hear(aFire.Call, "bob", word)
		w.Hear(aChat.Call, "carol", word)

		aFire.Hangup()
		aChat.speaksTo(cChat)
		bFire.dropped(0, 0)
		w.end(aChat, cChat)
	})
}

func TestSeveralDevices(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, aliceCar := w.radio("alice", "fire"), w.radio("alice", "fire")
		bob, bobCar, bobDesk := w.radio("bob", "fire"), w.radio("bob", "fire"), w.radio("bob", "")
		a, a2, b, b2 := alice.call("fire"), aliceCar.accept(), bob.accept(), bobCar.accept()
		bobDesk.wantNoCall()
		a.speaksTo(a2, b, b2)

		w.Must(bobCar.Deaffiliate(w.Context(), "fire"))
		b2.dropped(403, 120)
		b.speaksTo(a, a2)
		w.end(a, b)
	})
}

func TestLosingOnesPlaceDuringACall(t *testing.T) {
	inBoth(t, func(t *testing.T, group string) {
		s := newStation()
		s.run(t, func(w *world) {
			alice, bob, carol := w.trio(group)
			dave, aliceCar := w.radio("dave", group), w.radio("alice", group)
			a, b, c, d, a2 := alice.call(group), bob.call(group), carol.call(group), dave.call(group), aliceCar.call(group)

			w.Must(bob.Deaffiliate(w.Context(), group))
			b.dropped(403, 120)
			for i := range w.Config.Groups {
				w.Config.Groups[i].Members = server.Members("alice", "bob", "dave")
			}
			w.Reload()
			c.dropped(403, 116)
			carol.refused(403, 116, group)
			w.Pass(10 * time.Second)
			a.speaksTo(d, a2)

			w.Must(a.Upgrade(w.Context(), client.Emergency, client.WithAlert()))
			w.forget(dave)
			w.Config.Groups[0].Disabled, w.Config.Groups[1].Disabled = true, true
			w.Reload()
			a.dropped(403, 115)
			d.dropped(403, 115)
			dave.saw(group+" normal", group+" alert-cancelled alice")
			alice.isIn(group, "")
			w.WantIdle()
		})
	})
}

func TestConferenceEvents(t *testing.T) {
	inBoth(t, func(t *testing.T, group string) {
		newStation().run(t, func(w *world) {
			alice, bob, carol := w.radio("alice", group), w.radio("bob", group), w.radio("carol", "")
			a, b := alice.call(group), bob.call(group)
			users, err := a.Participants(w.Context())
			w.Must(err)
			w.Want("participants", short(users), "[alice bob]")
			alice.saw("participants-changed [alice bob]")

			c := carol.call(group)
			alice.saw("participants-changed [alice bob carol]")
			second := w.radio("carol", "").call(group)
			alice.saw()
			b.Hangup()
			alice.saw("participants-changed [alice carol]")
			bob.saw()
			w.end(a, c, second)
			_, err = a.Participants(w.Context())
			w.Want("afterwards", err, client.ErrEnded)
		})
	})
}

func TestConferenceSubscriptions(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob := w.peer("alice"), w.peer("bob", "canteen")
		answer := alice.ask("200", sip.INVITE, alice.call("chat", "canteen", "")...)
		subscribe := func(p *peer, want, expires string) {
			w.T.Helper()
			p.at(answer, func() {
				p.ask(want, sip.SUBSCRIBE, "Event: conference", expires, "Accept: application/conference-info+xml", p.info(about("canteen")))
			})
		}
		wantNotify := func(want string) {
			w.T.Helper()
			notify := alice.Request()
			state, _ := sip.SplitParams(notify.Header.Get("Subscription-State"))
			parts, err := multipart.Parse(notify.ContentType(), notify.Body)
			w.Must(err)
			got := []any{notify.Header.Get("Event"), state}
			if body, ok := parts.Find(multipart.Conference); ok {
				doc, err := xmldoc.ParseConference(body)
				w.Must(err)
				got = append(got, doc.Entity, doc.Users[0].Entity, len(doc.Users))
			}
			w.Want("the notification", short(got...), want)
		}
		subscribe(bob, "403 138", forever)
		subscribe(alice, "200", "Expires: 0")
		wantNotify("conference terminated canteen alice 1")
		subscribe(alice, "200", forever)
		wantNotify("conference active canteen alice 1")

		w.Config.Groups[1].Deny = []string{"conference-state"}
		w.Reload()
		subscribe(alice, "403 138", forever)
		alice.within(answer, "200", sip.BYE)
		wantNotify("conference terminated")
		subscribe(alice, "404 137", forever)
		w.WantIdle()
	})
}
