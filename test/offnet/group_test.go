package offnet_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func TestAGroupCallWithAQueue(t *testing.T) {
	simulate(t, config(), func(w *world) {
		alice, bob, carol, dave := w.off("alice"), w.off("bob"), w.off("carol"), w.off("dave")
		a := alice.MustCall("fire")
		b, c, d := w.answered(bob), w.answered(carol), w.answered(dave)
		alice.Expect(client.MemberJoined)
		first := w.Press(a)

		turns := make(chan *client.Talk, 2)
		for place, queued := range []struct {
			*rig.Radio
			call *client.Call
		}{{bob, b}, {carol, c}} {
			go func() { turns <- w.Press(queued.call) }()
			w.Want("the place", queued.Expect(client.FloorQueued).Place, place+1)
		}
		w.Say(d, low) // dave pre-empts, and is handed the queue
		w.revoked(first)
		for _, call := range []*client.Call{a, b, c} {
			w.Hear(call, "dave", low)
		}
		for _, user := range []string{"bob", "carol"} {
			talk := <-turns
			_, err := talk.WriteSamples(high)
			w.Must(err)
			w.Must(talk.Close())
			w.Hear(d, user, high)
		}

		packets := w.seen()
		for _, p := range packets {
			if p.Hops != 255 || !p.To.Addr().IsMulticast() || p.To.Port() != monp.Port && bytes.Contains(p.Data, []byte("MCPT")) {
				t.Fatalf("%d bytes to %v with TTL %d: %q", len(p.Data), p.To, p.Hops, p.Data)
			}
		}
		announcement := messagesIn(packets)[4] // after four probes
		if want := fmt.Sprintf("\nc=IN IP4 %v/255\r", packets[0].To.Addr()); !strings.Contains(announcement.SDP, want) {
			t.Errorf("the %v lacks %q:\n%s", announcement.Type, want, announcement.SDP)
		}

		late := w.off("erin").MustCall("fire")
		w.Want("whose call erin has joined", late.Info().Caller, rig.ID("alice"))
		w.Say(late, low)
		w.Hear(d, "erin", low)
	})
}

func TestGroupEmergenciesAndAlerts(t *testing.T) {
	simulate(t, config(), func(w *world) {
		alice, bob := w.off("alice"), w.off("bob", client.ManualAnswer())
		a := alice.MustCall("fire", client.AtLevel(client.ImminentPeril))
		b := bob.Expect(client.CallRinging).Call
		w.Want("the level of the call that rings", b.Info().Level, client.ImminentPeril)
		w.Must(b.Answer(w.Context()))
		talk := w.Press(a)

		w.Must(bob.SetPosition(w.Context(), client.Position{Latitude: 51.5, Longitude: -0.125}))
		w.Must(b.Upgrade(w.Context(), client.Emergency, client.WithAlert(), client.TalkFirst()))
		alert := alice.Expect(client.AlertRaised)
		w.Want("the alert", fmt.Sprint(alert.User, alert.Position), fmt.Sprint(rig.ID("bob"), &client.Position{Latitude: 51.5, Longitude: -0.125}))
		w.Want("who has heard it", bob.Expect(client.AlertAcknowledged).User, rig.ID("alice"))
		w.revoked(talk)
		w.Say(b, low)
		w.Hear(a, "bob", low)
		w.Want("alice's level", a.Info().Level, client.Emergency)

		w.Must(b.Downgrade(w.Context()))
		w.Must(alice.Expect(client.AlertCancelled).Err)
		w.Pass(0)
		w.Want("the levels", fmt.Sprint(a.Info().Level, b.Info().Level, bob.InEmergency()), "normal normal false")
		a.Hangup()
		b.Hangup()
		w.Pass(time.Minute)

		w.Must(alice.Alert(w.Context(), "fire"))
		bob.Expect(client.AlertRaised)
		w.wantError(bob.CancelAlert(w.Context(), "fire", "alice"), client.ErrOffNetwork)
		a = alice.MustCall("fire")
		w.Want("the level of her next call", bob.Expect(client.CallRinging).Call.Info().Level, client.Emergency)
		a.Hangup()
		w.Want("the group's level after it", alice.EmergencyState("fire").Level, client.Normal)
		w.Pass(time.Minute)
		began := time.Now()
		alice.Close()
		w.wantError(bob.Expect(client.AlertCancelled).Err, client.ErrAlertLapsed)
		if lasted := time.Since(began); lasted < 25*time.Second || lasted > 31*time.Second {
			t.Errorf("the alert has lasted %v after its radio", lasted)
		}
	})
}

func TestABroadcastDisplacesACall(t *testing.T) {
	simulate(t, config(), func(w *world) {
		alice, bob := w.off("alice"), w.off("bob")
		ordinary := bob.MustCall("fire")
		w.answered(alice)
		out := alice.MustCall("fire", client.Broadcast())
		w.Ended(ordinary)
		in := w.answered(bob)
		_, err := in.Talk(w.Context())
		w.wantError(err, client.ErrDenied)
		w.Say(out, high)
		w.Hear(in, "alice", high)
		w.Ended(in)
		w.Ended(out)

		bob.MustCall("fire")
		w.Want("the call after it is a broadcast", w.answered(alice).Info().Broadcast, false)
	})
}

func TestCallsMergeWhenALinkHeals(t *testing.T) {
	simulate(t, config(), func(w *world) {
		alice, bob := w.off("alice"), w.off("bob")
		w.filter(func(simnet.Packet) bool { return false })
		a := alice.MustCall("fire")
		w.Pass(time.Second)
		b := bob.MustCall("fire")
		talk := w.Press(b)
		w.filter(nil)
		w.revoked(talk)
		w.Want("whose call bob is in", b.Info().Caller, rig.ID("alice"))
		w.Say(b, low)
		w.Hear(a, "bob", low)
	})
}

func TestAnIdleCallEndsAndTheNextIsHeard(t *testing.T) {
	simulate(t, config(func(c *server.Config) { c.Groups[0].HangTime = 5 * time.Second }), func(w *world) {
		alice, bob := w.off("alice"), w.off("bob")
		for range 2 {
			out := alice.MustCall("fire")
			in := w.answered(bob)
			w.Say(out, high)
			w.Hear(in, "alice", high)
			began := time.Now()
			w.Ended(in)
			w.Ended(out)
			w.Want("the hang time", time.Since(began).Round(time.Second), 5*time.Second)
		}
		w.Must(bob.Deaffiliate(w.Context(), "fire"))
		alice.MustCall("fire")
		w.Pass(time.Second)
		w.Want("bob's groups and calls", fmt.Sprint(bob.Affiliations(), bob.Calls()), "[] []")
	})
}

// The keys come from a file, since the server has IPv4 alone.
func TestIPv6(t *testing.T) {
	simulate(t, config(), func(w *world) {
		var radios []*client.Radio
		for i, user := range users[:2] {
			file, addr := t.TempDir()+"/keys", netip.MustParseAddr(fmt.Sprint("2001:db8::", i+1))
			w.Must(client.ExportKeys(network.With(w.Context(), w.host(user)), w.URL(), client.Password(user, rig.Password), file, "open sesame"))
			radio, err := client.Dial(network.With(w.Context(), w.Sim.Host(addr.String())), "", client.Credentials{},
				client.KeyFile(file, "open sesame"), client.StateDir(""), client.Direct(client.DirectLink{Address: addr}))
			w.Must(err)
			w.T.Cleanup(radio.Close)
			radios = append(radios, radio)
		}
		for _, target := range []string{"fire", "bob"} { // whose address the group's call has shown
			out, err := radios[0].Call(w.Context(), target)
			w.Must(err)
			in, err := radios[1].Accept(w.Context())
			w.Must(err)
			w.Say(out, high)
			w.Hear(in, "alice", high)
		}
	})
}
