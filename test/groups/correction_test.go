package groups_test

import (
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/service/servicetest/siptest"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

func TestUnauthorisedPriority(t *testing.T) {
	s := newStation()
	s.user("alice").Deny = []string{"emergency-group-call", "imminent-peril-call", "cancel-imminent-peril"}
	s.user("carol").EmergencyGroup = "canteen"
	s.canteen().Deny = []string{"imminent-peril-call"}
	s.run(t, func(w *world) {
		alice, bob, carol := w.trio("fire")
		alice.refused(403, 0, "fire", emergency, client.WithAlert())
		alice.refused(403, 0, "fire", peril)
		carol.refused(403, 0, "fire", emergency)
		bob.refused(403, 0, "canteen", peril)

		a, b, c := alice.call("fire"), bob.accept(), carol.accept()
		w.WantRefusal(a.Upgrade(w.Context(), client.Emergency, client.TalkFirst()), 403, 0)
		w.WantRefusal(a.Upgrade(w.Context(), client.ImminentPeril), 403, 0)
		for _, r := range []*radio{alice, bob, carol} {
			r.saw()
			r.isIn("fire", "")
		}
		w.Must(b.Upgrade(w.Context(), client.ImminentPeril))
		alice.saw("fire imminent-peril bob")
		w.WantRefusal(a.Downgrade(w.Context()), 403, 0)
		alice.isIn("fire", "MIG2")
		a.speaksTo(b, c)
		w.end(a, b)
	})
}

func TestPartlyGrantedRequests(t *testing.T) {
	inBoth(t, func(t *testing.T, group string) {
		s := newStation()
		s.user("alice").Deny = []string{"activate-emergency-alert"}
		s.user("carol").Deny = []string{"cancel-emergency-alert"}
		s.run(t, func(w *world) {
			alice, bob, carol := w.trio(group)
			a, b, c := alice.call(group, emergency, client.WithAlert()), bob.accept(), carol.accept()
			w.Want("warnings", a.Info().Warnings, "[149]")
			alice.got("INFO +emergency -alert")
			alice.isIn(group, "MEG2 MEGC3")
			bob.got("INVITE mcpttp.15 alice +emergency -alert")

			w.Must(b.Upgrade(w.Context(), client.ImminentPeril))
			bob.got("INFO +emergency -peril")
			bob.isIn(group, "MEG2")
			bob.saw(group + " emergency alice")

			w.Must(c.Upgrade(w.Context(), client.Emergency, client.WithAlert()))
			w.forget(bob, carol)
			w.Must(c.Downgrade(w.Context()))
			carol.got("INFO +alert")
			carol.isIn(group, "MEA3")
			carol.saw(group + " normal carol")
			bob.saw(group + " normal carol")
			a.speaksTo(b, c)
			w.end(a, b, c)
		})
	})
}

func TestUnauthorisedAlertInReinvite(t *testing.T) {
	s := newStation()
	s.user("alice").Deny = []string{"activate-emergency-alert"}
	s.run(t, func(w *world) {
		alice, bob := w.peer("alice"), w.peer("bob")
		first := alice.ask("200", sip.INVITE, alice.call("chat", "canteen", "")...)
		second := bob.ask("200", sip.INVITE, bob.call("chat", "canteen", "")...)
		alice.at(first, func() {
			resp := alice.final(sip.INVITE, alice.call("chat", "canteen", "+emergency +alert",
				append(siptest.Dialog(first), alice.Contact(), "Resource-Priority: mcpttp.15")...)...)
			w.Want("the answer", alice.summary(resp), "200 149")
			alice.got()
			alice.acknowledge(resp)
		})
		info := alice.Request()
		w.Want("after the ACK", short(w.describe(info), info.Header.Get("Info-Package")), "INFO +emergency -alert g.3gpp.mcptt-info")

		bob.ask("200", sip.MESSAGE, bob.info(about("canteen"), indications("+alert")))
		bob.within(second, "403 +emergency +alert", sip.INVITE, bob.call("chat", "canteen", "-emergency -alert")...)
		bob.within(second, "200", sip.BYE)
		alice.within(first, "200", sip.BYE)
		w.WantIdle()
	})
}

func TestPriorityCorrection(t *testing.T) {
	newStation().run(t, func(w *world) {
		alice, bob := w.peer("alice"), w.peer("bob")
		first := alice.ask("200", sip.INVITE, alice.call("chat", "canteen", "+peril", "Resource-Priority: mcpttp.8")...)
		alice.got()
		second := bob.ask("200", sip.INVITE, bob.call("chat", "canteen", "")...)
		bob.got("UPDATE mcpttp.8")
		bob.within(second, "200", sip.BYE)
		w.Pass(time.Second)
		alice.within(first, "200", sip.INVITE, alice.call("chat", "canteen", "+emergency -alert")...)
		alice.got("UPDATE mcpttp.15")

		// A radio that knows nothing of the emergency joins with the normal priority.
		carol, dave := w.radio("carol", ""), w.radio("dave", "")
		c, d := carol.call("canteen"), dave.call("canteen")
		carol.saw("canteen emergency")
		var exchange []string
		for _, req := range w.take(func(p simnet.Packet) bool { return p.To.Addr() == carol.addr || p.From.Addr() == carol.addr }) {
			if priority := req.Header.Get("Resource-Priority"); priority != "" || req.Method == sip.PRACK || req.Method == sip.ACK {
				exchange = append(exchange, short(req.Method, priority))
			}
		}
		w.Want("carol's exchange", exchange, "[INVITE mcpttp.0 PRACK UPDATE mcpttp.15 ACK]")
		c.speaksTo(d)
		alice.within(first, "200", sip.BYE)
		w.end(c, d)
	})
}
