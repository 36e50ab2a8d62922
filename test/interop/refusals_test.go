package interop_test

import (
	"bufio"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/test/rig"
)

func TestInvitationsThatAreRefused(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := twoPeers(s)
		sdp, private, toBob := alice.session().sdp(), info(sessionType("private")), recipients(rig.ID("bob"))
		fire := uriParam("mcptt-request-uri", rig.ID("fire"))
		entities := `<!DOCTYPE mcpttinfo [<!ENTITY a "private"><!ENTITY b "&a;&a;">]><mcpttinfo`
		for _, c := range []struct {
			name, want string
			lines      []string
		}{
			{"no body", "403 100", nil},
			{"no SDP", "488", []string{private, toBob}},
			{"no SDP for a group", "488", []string{info(sessionType("prearranged"), fire)}},
			{"no audio", "488", []string{strings.Replace(sdp, "m=audio", "m=video", 1), private, toBob}},
			{"a body of another type", "415", []string{part("text/plain", "hello")}},
			{"no session type", "403 100", []string{sdp, info(), toBob}},
			{"no mcptt-info", "403 100", []string{sdp, toBob}},
			{"an unknown session type", "403 100", []string{sdp, info(sessionType("conference"), fire)}},
			{"no callee", "403 145", []string{sdp, private}},
			{"two callees", "403 145", []string{sdp, private, recipients(rig.ID("bob"), rig.ID("carol"))}},
			{"an unknown callee", "404", []string{sdp, private, recipients(rig.ID("nobody"))}},
			{"an unknown extension", "420", []string{"Require: telepathy", sdp, private, toBob}},
			{"no hops left", "483", []string{"Max-Forwards: 0", sdp, private, toBob}},
			{"no Contact", "400", []string{"Contact:", sdp, private, toBob}},
			{"garbled SDP", "400", []string{part(typeSDP, "\x00\xff"), private, toBob}},
			{"cut XML", "400", []string{sdp, private[:len(private)-9], toBob}},
			{"entities", "400", []string{sdp, strings.Replace(info(sessionType("&b;")), "<mcpttinfo", entities, 1), toBob}},
			{"deep XML", "413", []string{sdp, info(sessionType("private"), strings.Repeat("<a>", 5000), strings.Repeat("</a>", 5000)), toBob}},
			{"many parts", "413", append(slices.Repeat([]string{part("text/plain", "x")}, 1000), sdp, private, toBob)},
			{"many fields", "513", []string{strings.Repeat("X-Filler: x\r\n", 1000) + "Subject: x", sdp, private, toBob}},
		} {
			before := counted(s, "refused_total")
			x := alice.session().invite(c.lines...)
			s.Want(c.name, x.response(200).outcome(), c.want)
			s.Want("refusals counted for "+c.name, counted(s, "refused_total")-before, 1)
		}
		wholeCall(alice.session(), bob.session())
		s.WantIdle()
	})
}

func TestOtherRequests(t *testing.T) {
	for name, ip := range map[string]string{"trusted": inCore, "digest": outside} {
		t.Run(name, func(t *testing.T) {
			rig.Simulate(t, station(), func(s *rig.System) {
				alice := newPeer(s, "alice", ip+"1").onAir()
				for uri, want := range map[string]string{
					rig.ID("nobody"): "404", rig.ID("bob"): "404", "tel:+15550104": "404", rig.ID("controlling"): "403 100",
				} {
					c := alice.session()
					c.uri = uri
					c.callUser("bob").want(want)
				}
				for _, method := range []string{"SUBSCRIBE", "PUBLISH"} {
					events := alice.begin(participating, participating).open(method, alice.contact(), "Event: weather").want("489").get("Allow-Events")
					wantMatch(s, "Allow-Events", events, "poc-settings.*presence")
				}

				// These need no credentials.
				ask := func(method, uri, want string, lines ...string) *message {
					t.Helper()
					x := alice.begin(uri, uri)
					x.send(method, lines...)
					return x.want(want)
				}
				for _, uri := range []string{participating, "sip:" + rig.Domain, "sip:" + alice.server.String()} {
					options := ask("OPTIONS", uri, "200")
					wantMatch(s, "Allow", options.get("Allow"), "INVITE.*PUBLISH")
					wantMatch(s, "Allow", options.get("Allow"), "REGISTER")
					wantMatch(s, "Accept", options.get("Accept"), typeSDP)
				}
				ask("DANCE", participating, "501")
				ask("CANCEL", participating, "481")
				ask("BYE", participating, "481", "To: <"+participating+">;tag=none")
				ask("MESSAGE", "mailto:bob@"+rig.Domain, "416")
			})
		})
	}
}

func TestMalformedMessages(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := twoPeers(s)
		invite := func() (*session, string) {
			c := alice.session()
			return c, c.prepare("INVITE", c.inviteFields(c.sdp(), info(sessionType("private")), recipients(rig.ID("bob")))...)
		}
		for name, damage := range map[string]func(string) string{
			"a short body":        func(text string) string { return text[:len(text)-100] },
			"a negative length":   replace("Content-Length: ", "Content-Length: -"),
			"no From":             rewrite(`From: .*\n`, ""),
			"an open bracket":     rewrite(`(To: <.*)>`, "$1"),
			"a line of no field":  replace("Max-Forwards:", "Max Forwards"),
			"no boundary":         replace(";boundary=part", ""),
			"another boundary":    replace("boundary=part", "boundary=other"),
			"a space in the URI":  replace("INVITE sip:", "INVITE sip: "),
			"a port out of range": rewrite(`m=audio \d+`, "m=audio 99999"),
		} {
			c, text := invite()
			alice.write(damage(text))
			s.Want(name, c.response(200).outcome(), "400")
		}

		_, text := invite()
		unanswerable := []string{"\x00\x01\x02\xff", "INVITE", text[:30], rewrite(`Via: .*\n`, "")(text), "SIP/2.0 999999 What\r\n\r\n", strings.Repeat("A", 60000)}
		for _, text := range unanswerable {
			alice.write(text)
		}
		s.Pass(time.Millisecond)
		s.Want("drops counted", counted(s, `dropped_total.*layer="sip",reason="malformed"`), len(unanswerable))

		out, in := connectCall(alice.session(), bob.session())
		out.burst(in)
		request := out.floorPacket(floorRequest, field(fieldPriority, 5, 0))
		otherVersion := append([]byte{0x40}, request[1:]...)
		for _, packet := range [][]byte{request[:7], request[:14], otherVersion, []byte("not RTCP at all")} {
			s.Must(out.floor.WriteTo(packet, out.floorTo))
		}
		s.Must(out.speech.WriteTo([]byte{0x8f, 97, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0}, out.speechTo))
		s.Pass(time.Second)
		s.Want("media drops counted", counted(s, `dropped_total.*layer="(relay|floor)",reason="malformed"`), 5)
		in.burst(out)
	})
}

func TestLargeMessagesOverTCP(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice := newPeer(s, "alice", inCore+"1").onAir()
		alice.header = replace("SIP/2.0/UDP", "SIP/2.0/TCP")
		users := make([]string, 20000)
		for i := range users {
			users[i] = fmt.Sprint("sip:", i, "@x")
		}
		for _, c := range []struct {
			name, want string
			lines      []string
		}{
			{"a long list", "413", []string{info(sessionType("private")), recipients(users...)}},
			{"a large body", "513", []string{part(typeSDP, strings.Repeat("a=x\r\n", 1<<19))}},
			{"a long field", "513", []string{"Subject: " + strings.Repeat("x", 1<<17)}},
		} {
			conn, err := alice.host.DialTCP(s.Context(), netip.Addr{}, alice.server)
			s.Must(err)
			call := alice.session()
			go io.WriteString(conn, call.prepare("INVITE", call.inviteFields(c.lines...)...)) //nolint:errcheck // the server need not read it all
			if resp, err := readMessage(bufio.NewReader(conn)); err != nil {
				t.Errorf("%s: %v", c.name, err)
			} else {
				s.Want(c.name, resp.outcome(), c.want)
			}
			conn.Close()
		}
		s.Want("refusals counted", counted(s, `refused_total.*too_large`), 3)
	})
}

func TestRefusalsOfTheCalleeReachTheCaller(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := twoPeers(s)
		for _, c := range []struct{ status, warning, want string }{
			{"486 Busy Here", "", "486"},
			{"603 ", "", "603"},
			{"480 Temporarily Unavailable", ` 399 ue.example.org "110 user declined the call invitation"`, "480 110"},
			{"488 Not Acceptable Here", ` 399 ue.example.org "136 authentication of the MIKEY-SAKKE I_MESSAGE failed"`, "488 136"},
		} {
			out := alice.session().callUser("bob")
			bob.respond(bob.receive("INVITE"), c.status, "Warning:"+c.warning)
			out.want(c.want)
			bob.receive("ACK")
		}
		alice.session().callUser("bob").want("408")
		s.WantIdle()
	})
}
