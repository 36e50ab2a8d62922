package interop_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/network/capture"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/test/rig"
)

var radioCheck = voice.Low.Say(voice.RadioCheck)

// shift is some radios that go through all that the system does.
type shift struct {
	*rig.System
	alice, bob, carol, dispatch *rig.Radio
}

// record returns the pcap of a shift in virtual time, on the usual ports of a
// simulated host, so that tshark needs no hints.
func record(t *testing.T, transport string) []byte {
	config := station()
	config.SIP.Listen, config.HTTP.Listen = []string{transport + "://127.0.0.1:5060"}, "127.0.0.1:80"
	config.Users[1].Deny = []string{"private-call"}
	config.Users[4].Allow = []string{
		"adhoc-group-call", "to-modify-adhoc-group-call-participants-info",
		"request-affiliated-groups", "request-to-affiliate-other-users", "recommend-to-affiliate-other-users",
	}
	config.Users[0].Allow = []string{"adhoc-group-call-participation"}
	config.Users[1].Allow = config.Users[0].Allow
	config.Users[2].Allow = config.Users[0].Allow

	var pcap bytes.Buffer
	synctest.Test(t, func(t *testing.T) {
		recorder := capture.New(&pcap)
		t.Cleanup(func() {
			time.Sleep(time.Minute) // virtual: connections that are closing
			if err := recorder.Close(); err != nil {
				t.Error(err)
			}
		})
		system := rig.Loopback(t, config, recorder.Wrap(simnet.New(1).Host("127.0.0.1")))
		radio := func(user string) *rig.Radio { return system.Radio(user, client.PlainSignalling()) } // for the judges to read
		s := shift{system, radio("alice"), radio("bob"), radio("carol"), radio("dispatch")}
		for _, step := range []func(){s.privateCalls, s.affiliations, s.queue, s.emergencies, s.otherGroupCalls, s.rekey} {
			step()
			s.hangUpAll()
		}
	})
	return pcap.Bytes()
}

func (s shift) hangUpAll() {
	for _, radio := range []*rig.Radio{s.alice, s.bob, s.carol, s.dispatch} {
		for _, call := range radio.Calls() {
			call.Hangup()
		}
	}
	time.Sleep(time.Second)
}

func (s shift) privateCalls() {
	out, in := s.alice.MustCall("carol", client.TalkFirst()), s.carol.MustAccept()
	s.Say(out, radioCheck)
	s.Hear(in, "alice", radioCheck)
	out.Hangup()

	out, in = s.carol.MustCall("alice", client.Duplex()), s.alice.MustAccept()
	s.Say(in, radioCheck)
	s.Hear(out, "alice", radioCheck)

	_, err := s.bob.Call(s.Context(), "alice")
	s.WantRefusal(err, 403, 107)
	s.Must(s.bob.SetManualAnswer(s.Context(), true))
	go func() { s.bob.MustAccept().Hangup() }()
	_, err = s.alice.Call(s.Context(), "bob", client.Ring())
	s.WantRefusal(err, 480, 110)
	s.Must(s.bob.SetManualAnswer(s.Context(), false))
}

func (s shift) affiliations() {
	fire := client.AffiliationChange{Affiliate: []string{"fire"}}
	s.Must(errors.Join(s.alice.Affiliate(s.Context(), "fire"), s.dispatch.Affiliate(s.Context(), "fire")))
	s.Must(s.dispatch.ImposeAffiliation(s.Context(), "bob", fire))
	s.Must(s.dispatch.ProposeAffiliation(s.Context(), "carol", fire))
	s.Must(s.carol.ChangeAffiliation(s.Context(), *s.carol.Expect(client.AffiliationProposed).Change))
	_, err := s.dispatch.AffiliationsOf(s.Context(), "bob")
	s.Must(err)
	status, err := s.dispatch.WatchGroup(s.Context(), "fire")
	s.Must(err)
	s.Want("affiliated users", len((<-status).Affiliated), 4)
}

// fireCall has alice call the group, and returns everyone's part in it.
func (s shift) fireCall(options ...client.CallOption) (a, b, c, d *client.Call) {
	return s.alice.MustCall("fire", options...), s.bob.MustCall("fire"), s.carol.MustCall("fire"), s.dispatch.MustCall("fire")
}

func (s shift) queue() {
	a, b, c, d := s.fireCall()
	users, err := d.Participants(s.Context())
	s.Must(err)
	s.Want("participants", len(users), 4)
	s.Must(errors.Join(c.Mute(s.Context(), true), c.Mute(s.Context(), false)))

	first := s.Press(a)
	queued := make(chan error)
	go func() {
		_, err := b.Talk(s.Context())
		queued <- err
	}()
	s.bob.Expect(client.FloorQueued)
	s.Must(d.CancelQueued(s.Context(), "bob"))
	s.Want("bob's request", <-queued, client.ErrDequeued)

	s.Say(d, radioCheck)
	<-first.Done()
	s.Hear(c, "dispatch", radioCheck)
}

func (s shift) emergencies() {
	a, b, _, _ := s.fireCall()
	s.Must(a.Upgrade(s.Context(), client.ImminentPeril))
	s.Must(a.Upgrade(s.Context(), client.Emergency, client.TalkFirst()))
	s.Say(a, radioCheck)
	s.Hear(b, "alice", radioCheck)
	s.Must(a.Downgrade(s.Context()))

	s.Must(s.carol.SetPosition(s.Context(), client.Position{Latitude: 48.2, Longitude: -16.4, Speed: 30, Heading: 90}))
	s.Must(s.carol.Alert(s.Context(), "fire"))
	s.Want("the alert has a position", s.dispatch.Expect(client.AlertRaised).Position != nil, true)
	s.Must(s.carol.CancelAlert(s.Context(), "fire", ""))
	s.dispatch.Expect(client.AlertCancelled)
}

func (s shift) otherGroupCalls() {
	a := s.alice.MustCall("canteen")
	_, err := a.Talk(s.Context())
	s.Want("a lone talker is denied", errors.Is(err, client.ErrDenied), true)
	b := s.bob.MustCall("canteen")
	s.Say(b, radioCheck)
	s.Hear(a, "bob", radioCheck)
	s.hangUpAll()

	s.Say(s.dispatch.MustCall("fire", client.Broadcast(), client.TalkFirst()), radioCheck)
	s.hangUpAll()

	d, err := s.dispatch.CallAdHoc(s.Context(), []string{"alice", "bob"})
	s.Must(err)
	s.Must(errors.Join(d.Invite(s.Context(), "carol"), d.Remove(s.Context(), "bob")))
	s.Say(d, radioCheck)
}

func (s shift) rekey() {
	a, b, c, _ := s.fireCall()
	fire := &s.Config.Groups[0]
	fire.Members = slices.Delete(fire.Members, 2, 3)
	s.Reload()
	s.Ended(c)
	time.Sleep(10 * time.Second)
	s.Say(a, radioCheck)
	s.Hear(b, "alice", radioCheck)
}
