package groups_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

func TestInvitation(t *testing.T) {
	newStation().run(t, func(w *world) {
		bob, carol, dave := w.radio("bob", "fire"), w.radio("carol", "fire"), w.radio("dave", "")
		alice := w.peer("alice", "fire")
		w.forget()
		answer := alice.ask("200", sip.INVITE, "Answer-Mode: Manual", "Supported: timer", alice.offer("opus/48000/2"), alice.info(
			"<session-type>prearranged</session-type>", about("fire"), "<anyExt><user-requested-priority>7</user-requested-priority></anyExt>"))
		contact, _ := answer.Contact()
		w.Want("the answer", short(contact.Params.Has("isfocus"), answer.Header.Get("Require")), "true timer")

		invite := w.take(func(p simnet.Packet) bool { return p.To.Addr() == bob.addr })[0]
		m, err := leg.ReadRequest(invite)
		w.Must(err)
		w.Want("the invitation", short(m.Info.SessionType, m.Info.RequestURI, m.Info.CallingUserID, m.Info.CallingGroupID, m.AnswerMode),
			"prearranged bob alice fire Auto")
		if p := m.Info.UserRequestedPriority; p == nil || *p != 7 {
			w.T.Errorf("the caller's mcptt-info is not passed on: %s", invite.Body)
		}
		b, c := bob.accept(), carol.accept()
		b.speaksTo(c)
		dave.wantNoCall()
		alice.within(answer, "200", sip.BYE)
		w.end(b)
	})
}

func TestRequiredMemberIsAwaited(t *testing.T) {
	s := newStation()
	s.member("carol").Required = true
	s.run(t, func(w *world) {
		alice, bob, carol := w.radio("alice", "fire"), w.radio("bob", "fire"), w.radio("carol", "fire", client.ManualAnswer())
		time.AfterFunc(3*time.Second, func() { w.Want("answering", carol.Calls()[0].Answer(w.Context()), nil) })
		var a seat
		w.takes(3*time.Second, 3100*time.Millisecond, func() { a = alice.call("fire") })
		w.Want("warnings", a.Info().Warnings, "[]")
		b, c := bob.accept(), carol.accept()
		a.speaksTo(b, c)
		w.end(a, b)
	})
}

func TestProceedWithoutRequiredMember(t *testing.T) {
	s := newStation()
	s.member("carol").Required, s.fire().RequiredTimeout = true, 2*time.Second
	s.user("alice").Allow = []string{"to-receive-non-acknowledged-users-information"}
	s.run(t, func(w *world) {
		alice, bob, carol := w.radio("alice", "fire"), w.radio("bob", "fire"), w.radio("carol", "fire", client.ManualAnswer())
		w.peer("dave", "fire") // refuses at once
		var a seat
		w.takes(2*time.Second, 2*time.Second, func() { a = alice.call("fire") })
		w.Want("warnings", a.Info().Warnings, "[111]")
		alice.saw("members-absent [carol dave]")
		b, c := bob.accept(), carol.accept()
		w.Must(c.Answer(w.Context()))
		a.speaksTo(b, c)
		w.end(a, b)

		// Carol declines, so there is nothing to wait for; and bob is not told who is absent.
		time.AfterFunc(time.Second, func() { carol.Calls()[0].Hangup() })
		w.takes(time.Second, time.Second, func() { b = bob.call("fire") })
		w.Want("warnings", b.Info().Warnings, "[111]")
		bob.saw()
		b.speaksTo(alice.accept())
		w.end(b)
	})
}

func TestAbandonWithoutRequiredMember(t *testing.T) {
	s := newStation()
	s.member("carol").Required, s.fire().OnRequiredTimeout = true, "abandon"
	s.run(t, func(w *world) {
		alice, bob, carol := w.radio("alice", "fire"), w.radio("bob", "fire"), w.radio("carol", "fire", client.ManualAnswer())
		w.takes(5*time.Second, 5*time.Second, func() { alice.refused(480, 112, "fire") })
		bob.accept().dropped(0, 0)
		carol.accept().dropped(0, 0)

		time.AfterFunc(time.Second, func() { carol.Calls()[0].Hangup() })
		w.takes(time.Second, time.Second, func() { alice.refused(480, 112, "fire") })
		bob.accept().dropped(0, 0)
		w.WantIdle()

		// A required member who calls does not wait for her own other radio.
		c := w.radio("carol", "fire").call("fire")
		a, b := alice.accept(), bob.accept()
		c.speaksTo(a, b)
		w.end(a, b)
	})
}

func TestMinimumToStart(t *testing.T) {
	s := newStation()
	s.fire().MinToStart = 2
	s.run(t, func(w *world) {
		alice, bob, carol := w.radio("alice", "fire"), w.radio("bob", "fire"), w.radio("carol", "fire", client.ManualAnswer())
		time.AfterFunc(time.Second, func() { carol.Calls()[0].Hangup() })
		alice.refused(480, 110, "fire")
		bob.accept().dropped(0, 0)
		carol.accept()

		time.AfterFunc(8*time.Second, func() { w.Want("answering", carol.Calls()[0].Answer(w.Context()), nil) })
		var a seat
		w.takes(8*time.Second, 8*time.Second, func() { a = alice.call("fire") })
		b, c := bob.accept(), carol.accept()
		a.speaksTo(b, c)
		w.end(a, b)
	})
}

func TestMinimumAffiliated(t *testing.T) {
	s := newStation()
	s.fire().MinAffiliated = 3
	s.member("dave").AffiliationRequired = true
	s.run(t, func(w *world) {
		alice, bob, carol := w.trio("fire")
		alice.refused(480, 112, "fire")
		w.Must(carol.Deaffiliate(w.Context(), "fire"))
		w.Must(bob.Deaffiliate(w.Context(), "fire"))
		dave := w.radio("dave", "fire")
		alice.refused(480, 112, "fire")

		w.Must(bob.Affiliate(w.Context(), "fire"))
		a, b, d := alice.call("fire"), bob.accept(), dave.accept()
		a.speaksTo(b, d)
		w.Must(bob.Deaffiliate(w.Context(), "fire"))
		a.dropped(0, 0)
		d.dropped(0, 0)
		w.WantIdle()
	})
}

func TestMaximumParticipants(t *testing.T) {
	s := newStation()
	s.fire().MaxParticipants = 3
	s.member("dave").Required, s.member("bob").Priority = true, new(10)
	s.run(t, func(w *world) {
		alice, bob, carol := w.trio("fire")
		dave := w.radio("dave", "fire")
		a, b, d := alice.call("fire"), bob.accept(), dave.accept()
		w.Want("warnings", a.Info().Warnings, "[122]")
		carol.wantNoCall()
		carol.refused(486, 122, "fire")

		c := carol.call("fire", client.AtLevel(client.Emergency))
		b.dropped(486, 122)
		c.speaksTo(a, d)
		w.end(a, c)
	})
}

func TestDeadAndRingingMembersHoldNobodyUp(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob, carol := w.trio("fire")
		dave := w.radio("dave", "fire", client.ManualAnswer())
		carol.die()
		var a seat
		w.takes(0, 200*time.Millisecond, func() { a = alice.call("fire", client.TalkFirst()) })
		b, d := bob.accept(), dave.accept()
		a.speaksTo(b)
		for range 4 { // until both invitations have lapsed
			w.Pass(20 * time.Second)
			b.speaksTo(a)
		}
		d.dropped(0, 0)
		w.Want("ports", w.Status().MediaPorts, 4)
		w.end(a)
	})
}

func TestMemberDiesInTheCall(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob, carol := w.trio("fire")
		a, b := alice.call("fire"), bob.accept()
		carol.die()
		w.takes(0, 0, func() { w.Must(a.Upgrade(w.Context(), client.Emergency)) })
		for range 2 {
			a.speaksTo(b)
			w.Pass(20 * time.Second)
		}
		w.Want("ports", w.Status().MediaPorts, 4)
		w.end(a)
	})
}

func TestCallerGivesUp(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob := w.radio("alice", "fire"), w.radio("bob", "fire", client.ManualAnswer())
		ctx, cancel := context.WithTimeout(w.Context(), 3*time.Second)
		defer cancel()
		_, err := alice.Call(ctx, "fire")
		w.Want("gave up", errors.Is(err, context.DeadlineExceeded), true)
		bob.accept().dropped(0, 0)
		w.WantIdle()
	})
}

func TestCallingAtTheSameInstant(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"udp", "tcp"} {
		s := newStation()
		s.SIP.Listen = []string{transport + "://" + serverSIP.String()}
		t.Run(transport, func(t *testing.T) {
			s.run(t, func(w *world) {
				radios := []*radio{w.radio("alice", "fire"), w.radio("bob", "fire")}
				w.Sim.SetConditions(simnet.Conditions{Delay: 20 * time.Millisecond, Jitter: 15 * time.Millisecond})
				for lag := time.Duration(0); lag < 80*time.Millisecond; lag += 8 * time.Millisecond {
					seats, errs := make([]seat, 2), make([]error, 2)
					var both sync.WaitGroup
					for i, r := range radios {
						both.Go(func() {
							time.Sleep(time.Duration(i) * lag)
							seats[i].radio = r
							seats[i].Call, errs[i] = r.Call(w.Context(), "fire")
						})
					}
					both.Wait()
					w.Must(errors.Join(errs...))
					w.Want("calls", w.Status().Calls, 1)
					w.Pass(time.Second)
					seats[1].speaksTo(seats[0])
					w.end(seats...)
				}
			})
		})
	}
}

func TestBusyMemberMayBeCallingItself(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob := w.radio("alice", "fire", client.Codecs("opus")), w.peer("bob", "fire")
		bob.ask("200", sip.PUBLISH, "Event: poc-settings", forever, bob.info(about("bob")), siptest.Part("application/poc-settings+xml",
			`<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="e">`+
				`<am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>`))
		bob.Status.Store(486)
		w.takes(0, time.Second, func() { alice.refused(486, 0, "fire") })

		called := make(chan error)
		go func() {
			_, err := alice.Call(w.Context(), "fire")
			called <- err
		}()
		w.Pass(300 * time.Millisecond)
		answer := bob.ask("200 123", sip.INVITE, bob.call("prearranged", "fire", "")...)
		w.Must(<-called)
		bob.within(answer, "200", sip.BYE)
		w.WantIdle()
	})
}

func TestOtherPayloadTypeIsOfferedAgain(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, dave := w.peer("alice"), w.peer("dave")
		lines := alice.call("chat", "canteen", "")
		lines[0] = strings.ReplaceAll(lines[0], "111", "123")
		answer := alice.ask("200", sip.INVITE, lines...)

		bob, carol := w.radio("bob", ""), w.radio("carol", "")
		b, c := bob.call("canteen"), carol.call("canteen")
		bob.got("re-INVITE mcpttp.0")
		b.speaksTo(c)

		dave.ask("200", sip.INVITE, dave.call("chat", "canteen", "")...) // and never takes the new offer
		dave.got("re-INVITE mcpttp.0", "BYE")
		alice.within(answer, "200", sip.BYE)
		w.end(b, c)
	})
}

func TestMemberWithoutTheCodec(t *testing.T) {
	if len(codec.Formats()) < 2 {
		t.Skip("this takes a second codec, and the AMR-WB libraries are missing")
	}
	s := newStation()
	s.fire().Codec = "AMR-WB"
	s.run(t, func(w *world) {
		alice, bob, carol := w.radio("alice", "fire"), w.radio("bob", "fire"), w.radio("carol", "fire", client.Codecs("opus"))
		a, b := alice.call("fire"), bob.accept()
		w.WantRefusal(carol.Expect(client.CallMissed).Err, 488, 0)
		_, err := carol.Call(w.Context(), "fire")
		refusal, _ := errors.AsType[*client.RefusedError](err)
		if refusal == nil || refusal.Status != 488 || !strings.Contains(refusal.Text, "AMR-WB") {
			w.T.Errorf("got %v, want a 488 that names the codec", err)
		}
		a.speaksTo(b)
		w.end(a)
	})
}
