package groups_test

import (
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/server"
)

// Most requests here have a second fault too, which a later step would refuse.
func TestParticipatingRefusals(t *testing.T) {
	s := newStation()
	s.user("bob").Barred = []string{"prearranged", "chat", "adhoc"}
	s.user("carol").MaxAffiliations = 1
	s.user("dave").MaxGroupCalls = 1
	s.add(server.GroupConfig{ID: "lobby", Type: "chat"})
	s.run(t, func(w *world) {
		stranger := w.stranger("alice")
		stranger.ask("404 141", sip.INVITE, stranger.call("prearranged", "fire", "")...)
		stranger.ask("404 141", sip.INVITE, stranger.call("chat", "canteen", "")...)
		stranger.ask("404 141", sip.MESSAGE, stranger.info(about("fire"), indications("+alert")))

		bob := w.peer("bob")
		for kind, want := range map[string]string{"prearranged": "403 109", "chat": "403 108", "adhoc": "403 184"} {
			bob.ask(want, sip.INVITE, bob.offer("PCMU/8000"), bob.info("<session-type>"+kind+"</session-type>", about("fire")))
		}

		carol := w.peer("carol", "lobby")
		carol.ask("488", sip.INVITE, carol.offer("PCMU/8000"), carol.info("<session-type>chat</session-type>", about("canteen")))
		carol.ask("486 102", sip.INVITE, carol.call("chat", "canteen", "")...)
		carol.ask("486 102", sip.INVITE, carol.call("prearranged", "fire", "+emergency -alert")...)
		carol.ask("486 102", sip.MESSAGE, carol.info(about("fire"), indications("+alert")))
		carol.ask("403 185", sip.INVITE, carol.call("adhoc", "any", "")...)
		carol.URI = strings.Replace(participating, "participating", "nobody", 1)
		carol.ask("404", sip.INVITE, carol.call("chat", "lobby", "")...)

		dave := w.radio("dave", "")
		first := dave.call("canteen")
		dave.refused(486, 103, "lobby")
		dave.refused(486, 103, "fire")
		first.Hangup()
		second := dave.call("lobby")
		w.end(second, dave.call("canteen", client.AtLevel(client.Emergency)))
	})
}

func TestControllingRefusals(t *testing.T) {
	s := newStation()
	s.user("alice").Deny = []string{"emergency-group-call", "imminent-peril-call"}
	s.add(server.GroupConfig{ID: "closed", Disabled: true, Members: server.Members("bob")})
	s.add(server.GroupConfig{ID: "others", Members: server.Members("bob")})
	s.add(server.GroupConfig{ID: "template", PreconfiguredOnly: true})
	s.add(server.GroupConfig{ID: "listeners", Deny: []string{"initiate"}})
	s.add(server.GroupConfig{ID: "locked", Type: "chat", Deny: []string{"join"}})
	s.run(t, func(w *world) {
		alice := w.peer("alice")
		invite := func(want, kind, group, flags string, more ...string) {
			w.T.Helper()
			alice.ask(want, sip.INVITE, alice.call(kind, group, flags, more...)...)
		}
		invite("403", "prearranged", "nowhere", "+emergency", "Accept-Contact: *;+g.3gpp.mcptt")
		for _, flags := range []string{"+emergency", "+emergency -alert +peril", "+peril -alert", "-emergency -peril"} {
			invite("403 150", "prearranged", "nowhere", flags)
		}
		invite("404 113", "prearranged", "nowhere", "")
		invite("404 113", "chat", "nowhere", "")
		invite("403 115", "prearranged", "closed", "")
		invite("403 116", "chat", "others", "")
		invite("404 117", "chat", "template", "")
		invite("404 118", "prearranged", "canteen", "")
		invite("403 167", "prearranged", "template", "+emergency -alert")
		invite("403 106", "chat", "locked", "")
		for _, to := range [][2]string{{"prearranged", "fire"}, {"chat", "canteen"}} {
			invite("403 -emergency -alert", to[0], to[1], "+emergency +alert", "Resource-Priority: mcpttp.8")
			invite("403 -peril", to[0], to[1], "+peril", "Resource-Priority: mcpttp.15")
			invite("403", to[0], to[1], "", "Resource-Priority: mcpttp.15")
			invite("403", to[0], to[1], "", "Resource-Priority: mcpttp.8")
		}
		invite("403 120", "prearranged", "listeners", "")
		alice.ask("403 168", sip.MESSAGE, alice.info(about("template"), indications("+alert")))
		alice.ask("403 120", sip.MESSAGE, alice.info(about("others"), indications("+alert")))
		alice.ask("403", sip.MESSAGE, "Accept-Contact: *;+g.3gpp.mcptt", alice.info(about("fire"), indications("+alert")))

		groups, err := w.radio("alice", "").AffiliationsOf(w.Context(), "alice")
		w.Must(err)
		w.Want("what the refused requests affiliated", groups[alice.clientID()], "[]")

		w.radio("bob", "").refused(403, 119, "listeners")
		w.radio("carol", "").refused(480, 0, "fire") // nobody else is affiliated
		w.WantIdle()
	})
}

func TestCalleeWithoutSettings(t *testing.T) {
	newStation().run(t, func(w *world) {
		bob := w.peer("bob", "fire")
		w.radio("alice", "fire").refused(480, 146, "fire")
		bob.got()
		w.WantIdle()
	})
}

func TestJoinRefusals(t *testing.T) {
	s := newStation()
	s.fire().Codec = "opus"
	s.run(t, func(w *world) {
		bob, carol, dave, erin := w.radio("bob", "fire"), w.radio("carol", "fire"), w.peer("dave"), w.peer("erin")
		alice := w.peer("alice", "fire")
		answer := alice.ask("200", sip.INVITE, alice.call("prearranged", "fire", "")...)
		b, c := bob.accept(), carol.accept()

		dave.ask("403 120", sip.INVITE, dave.call("prearranged", "fire", "")...)
		dave.at(answer, func() { dave.ask("403 120", sip.INVITE, dave.call("prearranged", "fire", "")...) })
		erin.at(answer, func() { erin.ask("403 121", sip.INVITE, erin.call("prearranged", "fire", "")...) })
		alice.within(answer, "403 150", sip.INVITE, alice.call("prearranged", "fire", "+emergency")...)
		alice.within(answer, "403", sip.INVITE, alice.call("prearranged", "fire", "", "Resource-Priority: mcpttp.15")...)
		alice.within(answer, "200", sip.BYE)

		w.Config.Groups[0].Deny = []string{"join"}
		w.Reload()
		alice.ask("403 121", sip.INVITE, alice.call("prearranged", "fire", "")...)
		dave.at(answer, func() { dave.ask("403 121", sip.INVITE, dave.call("prearranged", "fire", "")...) })
		b.speaksTo(c)
		w.end(b)
		alice.at(answer, func() {
			alice.ask("404 137", sip.INVITE, alice.call("prearranged", "fire", "", "Accept-Contact: *")...)
		})
	})
}
