package groups_test

import (
	"bytes"
	"math"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func (w *world) wantPosition(e client.Event, latitude, longitude float64) {
	w.T.Helper()
	if p := e.Position; p == nil || math.Hypot(p.Latitude-latitude, p.Longitude-longitude) > 1e-4 {
		w.T.Errorf("the position is %+v, want %v, %v", p, latitude, longitude)
	}
}

func TestAlert(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob, carol := w.radio("alice", ""), w.radio("bob", "fire"), w.radio("carol", "")
		dave := w.peer("dave", "fire")
		w.Must(alice.SetPosition(w.Context(), client.Position{Latitude: -33.9, Longitude: -70.6}))
		w.takes(0, 0, func() { w.Must(alice.Alert(w.Context(), "fire")) })
		w.wantPosition(bob.Expect(client.AlertRaised), -33.9, -70.6)
		m, err := leg.ReadRequest(dave.Request())
		w.Must(err)
		w.Want("the notification", short(m.Info.RequestURI, m.Info.CallingUserID, m.Info.CallingGroupID, m.Info.Organization, flags(&m.Info)),
			"dave alice fire "+rig.Domain+" +alert")
		alice.got("MESSAGE +alert +alert-rcvd")
		alice.isIn("fire", "MEA3")
		w.Want("affiliated by the alert", short(alice.Affiliations()), "[fire]")
		for _, r := range []*radio{alice, bob, carol} {
			r.saw()
		}
		w.WantIdle()

		w.Must(alice.CancelAlert(w.Context(), "fire", ""))
		alice.got("MESSAGE alice -alert", "MESSAGE -alert +alert-rcvd")
		dave.got("MESSAGE alice -alert")
		alice.saw("fire alert-cancelled alice")
		bob.saw("fire alert-cancelled alice")
		alice.isIn("fire", "")

		w.Must(alice.Alert(w.Context(), "fire"))
		w.Must(bob.CancelAlert(w.Context(), "fire", "alice"))
		dave.got("MESSAGE alice +alert", "MESSAGE bob -alert of alice")
		alice.saw("fire alert-cancelled alice")
		bob.saw("fire alert-raised alice", "fire alert-cancelled alice")
		w.Want("in an emergency", alice.InEmergency(), false)
	})
}

func TestAlertCancelledAtOnceOrFromAnotherDevice(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, aliceCar := w.radio("alice", "fire"), w.radio("alice", "fire")
		w.Sim.SetConditions(simnet.Conditions{Delay: 20 * time.Millisecond, Jitter: 10 * time.Millisecond})
		for range 10 {
			w.Must(alice.Alert(w.Context(), "fire"))
			w.Must(alice.CancelAlert(w.Context(), "fire", ""))
			alice.saw("fire alert-cancelled alice")
			alice.isIn("fire", "")
		}
		w.Must(alice.Alert(w.Context(), "fire"))
		w.Must(aliceCar.CancelAlert(w.Context(), "fire", ""))
		alice.saw("fire alert-cancelled alice")
		alice.isIn("fire", "")
	})
}

func TestAlertWhoseReceiptIsLost(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice := w.radio("alice", "fire")
		w.Sim.SetFilter(func(p simnet.Packet) bool {
			return p.To.Addr() != alice.addr || !bytes.HasPrefix(p.Data, []byte(sip.MESSAGE))
		})
		w.takes(0, 5*time.Second, func() { w.Must(alice.Alert(w.Context(), "fire")) })
		alice.isIn("fire", "MEA3")
		w.takes(0, 5*time.Second, func() { w.Must(alice.CancelAlert(w.Context(), "fire", "")) })
		alice.isIn("fire", "")
	})
}

func TestAlertMakesCallsEmergencyCalls(t *testing.T) {
	s := newStation()
	s.user("alice").EmergencyGroup = "fire"
	s.run(t, func(w *world) {
		alice, bob := w.radio("alice", "fire"), w.radio("bob", "fire")
		a, b := alice.call("fire"), bob.accept()
		w.Must(alice.Alert(w.Context(), "canteen")) // her profile sends it to fire
		w.Must(alice.CancelEmergency(w.Context(), "fire"))
		bob.saw("fire alert-raised alice", "fire alert-cancelled alice")
		w.end(a, b)

		w.Must(alice.Alert(w.Context(), ""))
		chat := alice.call("canteen")
		a, b = alice.call("fire"), bob.accept()
		w.Want("levels", short(chat.Info().Level, a.Info().Level), "normal emergency")
		bob.saw("fire alert-raised alice", "fire emergency alice")
		a.speaksTo(b)
		w.end(a, chat)
	})
}

func TestUnauthorisedAlerts(t *testing.T) {
	s := newStation()
	s.user("alice").Deny = []string{"activate-emergency-alert"}
	s.user("bob").Deny = []string{"cancel-emergency-alert"}
	s.user("dave").Deny = []string{"activate-emergency-alert", "cancel-emergency-alert"}
	s.run(t, func(w *world) {
		alice, bob, carol := w.radio("alice", ""), w.radio("bob", "fire"), w.radio("carol", "fire")
		w.WantRefusal(alice.Alert(w.Context(), "fire"), 403, 0)
		alice.isIn("fire", "")
		carol.saw()
		w.Want("affiliated by a refused alert", alice.Affiliations(), "[]")

		w.end(bob.call("fire", emergency, client.WithAlert()))
		w.WantRefusal(bob.CancelAlert(w.Context(), "fire", ""), 403, 0)
		bob.isIn("fire", "MEG2 MEGC3 MEA3")
		dave := w.peer("dave", "fire")
		for asked, want := range map[string]string{
			"+alert": "403 -alert", "-alert": "403 +alert", "-emergency": "403 +emergency", "-emergency -alert": "403 +emergency +alert",
		} {
			dave.ask(want, sip.MESSAGE, dave.info(about("fire"), indications(asked)))
		}

		// Each may cancel only one of the two.
		w.Must(carol.Alert(w.Context(), "fire"))
		w.forget(carol)
		w.WantRefusal(carol.CancelEmergency(w.Context(), "fire"), 403, 0)
		carol.got("MESSAGE carol -alert", "MESSAGE +emergency -alert +emergency-rcvd +alert-rcvd")
		carol.isIn("fire", "MEG2")
		w.forget(carol)
		w.WantRefusal(bob.CancelEmergency(w.Context(), "fire"), 403, 0)
		bob.got("MESSAGE bob -emergency", "MESSAGE -emergency +alert +emergency-rcvd +alert-rcvd")
		bob.isIn("fire", "MEA3")
		carol.saw("fire normal bob")
	})
}

// This server does not watch areas, so the test speaks from its address.
func TestAreaNotifications(t *testing.T) {
	s := newStation()
	s.SIP.Listen = []string{"udp://" + rig.ServerIP + ":5070"}
	s.user("alice").EmergencyGroup = "fire"
	s.run(t, func(w *world) {
		var aliceSIP atomic.Pointer[netip.AddrPort]
		w.Sim.SetFilter(func(p simnet.Packet) bool {
			if p.To.Port() == 5070 {
				aliceSIP.CompareAndSwap(nil, &p.From)
			}
			return true
		})
		alice, bob := w.radio("alice", "", client.PlainSignalling()), w.radio("bob", "fire")
		locator := siptest.NewPeer(w.T, w.Sim.Host(rig.ServerIP), participating, *aliceSIP.Load(), rig.ID("alice"))
		tell := func(group, element, value string) {
			locator.Do("200", sip.MESSAGE, siptest.Info(about("alice")+group+"<anyExt><"+element+">"+value+"</"+element+"></anyExt>"))
			w.Pass(time.Second)
		}
		canteen := "<associated-group-id>" + rig.ID("canteen") + "</associated-group-id>"
		tell(canteen, "group-geo-area-ind", "true")
		w.Want("inside", short(alice.Affiliations()), "[canteen]")
		tell(canteen, "group-geo-area-ind", "false")
		w.Want("outside", alice.Affiliations(), "[]")

		tell("", "emergency-alert-area-ind", "true")
		w.Must(alice.Expect(client.AlertAreaEntered).Err)
		tell("", "emergency-alert-area-ind", "false")
		tell("", "emergency-alert-area-ind", "true")
		alice.saw("alert-area-left", "alert-area-entered")
		bob.saw("fire alert-raised alice")
	})
}
