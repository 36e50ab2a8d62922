package interop_test

import (
	"bufio"
	"io"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func TestIdentitiesThatAreNoMCPTTIDs(t *testing.T) {
	for name, ip := range map[string]string{"trusted": inCore, "digest": outside} {
		t.Run(name, func(t *testing.T) {
			rig.Simulate(t, station(), func(s *rig.System) {
				carol, dave := newPeer(s, "carol", ip+"3").onAir(), newPeer(s, "dave", ip+"4").onAir()
				for _, pair := range [][2]*peer{{carol, dave}, {dave, carol}} {
					invite := wholeCall(pair[0].session(), pair[1].session())
					s.Want("To", invite.get("To"), "<"+pair[1].identity+">")
					s.Want("the called user", invite.info("mcptt-request-uri"), rig.ID(pair[1].user))
				}
				dave.session().invite(dave.session().sdp(), info(sessionType("private")), recipients(carol.identity)).want("404")
			})
		})
	}
}

func TestAssertedIdentities(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		bob := newPeer(s, "bob", inCore+"2").onAir()
		caller := func(p *peer, lines ...string) string {
			out := p.session().callUser("bob", lines...)
			in := bob.session().answer()
			out.answered().hangUp()
			in.released()
			s.Want("what bob is told", in.opening.get("P-Asserted-Identity"), "<"+participating+">")
			return in.opening.info("mcptt-calling-user-id")
		}
		dave := newPeer(s, "dave", inCore+"4").onAir()
		s.Want("with separators", caller(dave, "P-Asserted-Identity: <tel:+1-555-0104>"), rig.ID("dave"))
		s.Want("beside another", caller(dave, `P-Asserted-Identity: "Dave" <sip:d@ims.example.org>, <tel:+15550104>`), rig.ID("dave"))

		// A core may register any identity: only the token says who the user is.
		alice := newPeer(s, "alice", inCore+"1")
		alice.identity = "sip:001010000000001@ims.example.org"
		alice.session().callUser("bob").want("404 141")
		s.Want("in another domain", caller(alice.onAir()), rig.ID("alice"))

		carol := newPeer(s, "carol", outside+"3").onAir()
		s.Want("asserted from outside", caller(carol, "P-Asserted-Identity: <tel:+15550104>"), rig.ID("carol"))
		out := carol.session()
		out.invite(out.sdp(), info(sessionType("private"), uriParam("mcptt-calling-user-id", rig.ID("dispatch"))), recipients(rig.ID("bob")))
		s.Want("named in the body", bob.receive("INVITE").info("mcptt-calling-user-id"), rig.ID("carol"))
	})
}

func TestServiceAuthorisationByRegister(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := newPeer(s, "alice", outside+"1"), newPeer(s, "bob", inCore+"2")
		alice.register(info(stringParam("mcptt-access-token", "forged"))).want("403 101")
		alice.register().want("200")
		alice.session().callUser("bob").want("404 141")
		alice.register(alice.credentials()).want("200")
		alice.session().callUser("bob").want("404")

		bob.register(bob.credentials()).want("200")
		alice.session().callUser("bob").want("480 146")
		bob.publishSettings(info(uriParam("mcptt-request-uri", rig.ID("bob")), stringParam("mcptt-client-id", bob.clientID))).want("200")
		wholeCall(alice.session(), bob.session())

		bob.register("Expires: 0").want("200")
		alice.session().callUser("bob").want("404")
	})
}

// The core's REGISTER encloses the client's (TS 24.379 §7.3.2, TS 24.229 §5.4.1.7).
func TestThirdPartyRegistration(t *testing.T) {
	for _, withResponse := range []bool{false, true} {
		rig.Simulate(t, station(), func(s *rig.System) {
			alice, core := newPeer(s, "alice", outside+"1").onAir(), newPeer(s, "carol", inCore+"3")
			own := core.begin("sip:"+rig.Domain, core.identity).prepare("REGISTER",
				"Contact: <sip:ue@198.51.100.3:5060>"+featureTags, "Expires: 600000", core.credentials())
			lines := []string{"From: <sip:scscf.example.org>;tag=1", "P-Asserted-Identity: <sip:scscf.example.org>",
				"Contact: <sip:" + core.addr.String() + ">", "Expires: 600000"}
			body := []string{part("message/sip", own)}
			if withResponse {
				body = append(body, part("message/sip", "SIP/2.0 200 OK\r\nContent-Length: 0\r\n\r\n"))
			}
			core.begin(participating, core.identity).open("REGISTER", append(lines, body...)...).want("200")
			wholeCall(core.session(), alice.session())

			core.publishSettings(info(uriParam("mcptt-request-uri", rig.ID("carol")))).want("200")
			invite := wholeCall(alice.session(), core.session())
			s.Want("Request-URI", invite.uri(), core.identity) // §6.3.2.2.5.2
			s.Want("Route", invite.get("Route"), "<sip:"+core.addr.String()+";lr>")

			core.begin(participating, core.identity).open("REGISTER", append(lines, "Expires: 0")...).want("200")
			alice.session().callUser("carol").want("404")
		})
	}
}

func TestPathAndRecordRoute(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, proxy := newPeer(s, "alice", outside+"1").onAir(), newPeer(s, "bob", inCore+"2")
		const contact, edge = "sip:ue@10.1.2.3:5062", "<sip:edge.example.org;lr>"
		hop := "<sip:term@" + proxy.addr.String() + ";lr;ob>"
		registered := proxy.register("Contact: <"+contact+">"+featureTags, "Supported: path", "Path: "+hop+", "+edge).want("200")
		s.Want("Path", registered.get("Path"), hop+", "+edge)
		proxy.publishSettings(proxy.credentials()).want("200")

		out := alice.session().callUser("bob")
		in := proxy.session().answer("Contact: <"+contact+">", "Record-Route: "+edge+", "+hop)
		out.answered().hangUp()
		back := proxy.session().callUser("alice", "Contact: <"+contact+">", "Record-Route: "+hop+", "+edge)
		out = alice.session().answer()
		s.Want("Record-Route", back.answered().opening.get("Record-Route"), hop+", "+edge)
		out.hangUp()
		for _, m := range []*message{in.opening, in.released(), back.released()} {
			s.Want("Request-URI", m.uri(), contact)
			s.Want("Route", m.get("Route"), hop+", "+edge)
		}
	})
}

func TestRequestsFromAnotherPortThanContact(t *testing.T) {
	for name, c := range map[string]struct {
		ip    string
		habit habit
	}{
		"trusted": {ip: inCore}, "digest": {ip: outside},
		"trusted without rport": {inCore, habits["no rport"]}, "digest without rport": {outside, habits["no rport"]},
	} {
		t.Run(name, func(t *testing.T) {
			rig.Simulate(t, station(), func(s *rig.System) {
				alice, bob := newPeer(s, "alice", inCore+"1").onAir(), newPeer(s, "bob", c.ip+"2")
				// Only responses are read at the port that sends.
				sending := make(chan datagram, 64)
				bob.habit, bob.out = c.habit, bob.listen(sending)
				go func() {
					for {
						select {
						case d := <-sending:
							if strings.HasPrefix(string(d.data), "SIP/2.0") {
								bob.arrivals <- d
							}
						case <-s.T.Context().Done():
							return
						}
					}
				}()
				bob.onAir()
				began := time.Now()
				wholeCall(alice.session(), bob.session())
				out, in := connectCall(bob.session(), alice.session())
				in.hangUp()
				out.released()
				if took := time.Since(began); took > 450*time.Millisecond {
					t.Errorf("the calls took %v, so a request had to be repeated", took)
				}
			})
		})
	}
}

func TestIPv6(t *testing.T) {
	config := station()
	config.SIP = server.SIPConfig{Listen: []string{"udp://[::1]:0", "tcp://[::1]:0"}}
	config.Media.Address, config.HTTP.Listen = "::1", "[::1]:0"
	needIPv6(t)
	s := rig.Loopback(t, config, nil)
	invite := wholeCall(newPeer(s, "alice", "::1").onAir().session(), newPeer(s, "bob", "::1").onAir().session())
	wantMatch(s, "Contact", invite.get("Contact"), `@\[::1\]:\d+`)
	wantMatch(s, "SDP", invite.parts[typeSDP], `\nc=IN IP6 ::1\r`)

	carol, dave := s.Radio("carol"), s.Radio("dave")
	s.Must(s.Press(carol.MustCall("dave")).Close())
	s.Want("encrypted", dave.MustAccept().Info().Encrypted, true)
}

func needIPv6(t *testing.T) {
	conn, err := network.System{}.ListenUDP(netip.MustParseAddrPort("[::1]:0"))
	if err != nil {
		t.Skip("no IPv6 on loopback:", err)
	}
	conn.Close()
}

func TestImplicitAffiliationOnServiceAuthorisation(t *testing.T) {
	for name, onAir := range map[string]func(*peer){
		"by PUBLISH": func(p *peer) { p.onAir() },
		"by REGISTER": func(p *peer) {
			p.register(p.credentials()).want("200")
			p.publishSettings(info(uriParam("mcptt-request-uri", rig.ID(p.user)))).want("200")
		},
	} {
		t.Run(name, func(t *testing.T) {
			config := station()
			config.Users[2].ImplicitAffiliations = []string{"fire"}
			rig.Simulate(t, config, func(s *rig.System) {
				alice, carol := newPeer(s, "alice", inCore+"1").onAir("fire"), newPeer(s, "carol", outside+"3")
				alice.session().callGroup("prearranged", "fire").want("480")
				onAir(carol)
				out := alice.session().callGroup("prearranged", "fire")
				in := carol.session().answer()
				out.answered().burst(in)
			})
		})
	}
}

func TestSessionTimers(t *testing.T) {
	config := station()
	config.SIP.SessionExpires, config.Calls.HangTime = 90*time.Second, 10*time.Minute
	rig.Simulate(t, config, func(s *rig.System) {
		alice, bob := newPeer(s, "alice", outside+"1").onAir(), newPeer(s, "bob", inCore+"2").onAir()
		s.Want("Min-SE", bob.session().callUser("alice", "Session-Expires: 30").want("422").get("Min-SE"), 90)

		out := alice.session().callUser("bob", "Session-Expires: 120")
		in := bob.session().answer("Session-Expires: 90;refresher=uac")
		s.Want("Session-Expires for the callee", in.opening.get("Session-Expires"), "90")
		s.Want("Session-Expires for the caller", out.answered().opening.get("Session-Expires"), "120;refresher=uac")

		var refreshed time.Time
		for _, refresh := range [][]string{
			{"UPDATE"}, {"UPDATE", out.sdp()}, {"INVITE", out.sdp()},
			{"INVITE", out.sdp(), info(sessionType("private")), recipients(rig.ID("bob"))},
		} {
			ours := in.request("INVITE")
			s.Want("the SDP of the server's refresh", ours.parts[typeSDP], in.opening.parts[typeSDP])
			bob.respond(ours, "200 OK", bob.contact(), "Session-Expires: 90;refresher=uac", in.sdp())

			out.send(refresh[0], append(out.inviteFields("Session-Expires: 120;refresher=uac"), refresh[1:]...)...)
			resp := out.want("200")
			s.Want("Session-Expires", resp.get("Session-Expires"), "120;refresher=uac")
			s.Want("the session identity", resp.contact(), out.opening.contact())
			refreshed = time.Now()
		}
		out.burst(in)

		bob.respond(in.request("INVITE"), "200 OK", bob.contact(), "Session-Expires: 90;refresher=uas", in.sdp())
		out.released()
		s.Want("BYE after the last refresh", time.Since(refreshed).Round(time.Second), 88*time.Second) // RFC 4028 §10
		in.released()
		s.WantIdle()
	})
}

func TestCallerWithoutSessionTimerKeepsItsCall(t *testing.T) {
	config := station()
	config.SIP.SessionExpires, config.Calls.HangTime = 90*time.Second, 10*time.Minute
	rig.Simulate(t, config, func(s *rig.System) {
		alice := newPeer(s, "alice", inCore+"1").onAir()
		alice.habit = habits["no session timer"]
		c := alice.session().callGroup("chat", "canteen").answered()
		s.Want("Require", c.opening.get("Require"), "") // RFC 4028 §9
		for range 3 {
			refresh := c.request("INVITE")
			s.Want("the session identity", refresh.contact(), c.opening.contact())
			alice.respond(refresh, "200 OK", alice.contact(), c.sdp())
		}
		c.hangUp()
	})
}

func TestLargeRequestGoesOverTCPWhereOffered(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := twoPeers(s)
		listener, err := bob.host.ListenTCP(bob.addr)
		s.Must(err)
		defer listener.Close()
		out := alice.session().callUser("bob")
		conn, err := listener.Accept()
		s.Must(err)
		defer conn.Close()
		invite, err := readMessage(bufio.NewReader(conn))
		s.Must(err)
		wantMatch(s, "Via", invite.get("Via"), "^SIP/2.0/TCP ")

		in := bob.session()
		in.join(invite)
		_, err = io.WriteString(conn, bob.compose("SIP/2.0 200 OK", append(invite.echo(), bob.contact(), in.sdp())...))
		s.Must(err)
		in.request("ACK") // small, so by UDP
		out.answered().burst(in)
		out.hangUp()
		in.released()
	})
}
