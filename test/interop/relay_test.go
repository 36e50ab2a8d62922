package interop_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/test/rig"
)

func twoPeers(s *rig.System) (alice, bob *peer) {
	return newPeer(s, "alice", inCore+"1").onAir("fire"), newPeer(s, "bob", inCore+"2").onAir("fire")
}

func TestImplicitFloorRequest(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := twoPeers(s)
		out := alice.session()
		out.fmtp += ";mc_implicit_request"
		out, in := connectCall(out, bob.session())
		wantMatch(s, "the answer", out.opening.parts[typeSDP], `a=fmtp:MCPTT .*mc_implicit_request`)
		out.granted()
		s.Want("the talker", string(in.wantFloor(floorTaken)[fieldGrantedParty]), rig.ID("alice"))
		out.speak(in)
	})
}

func TestSpeechWithoutTheFloorIsNotForwarded(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := twoPeers(s)
		out, in := alice.session(), bob.session()
		in.fmtp = "mc_priority=5"
		connectCall(out, in)
		in.speak()
		s.Want("the cause of Floor Revoke", in.wantFloor(floorRevoke)[fieldCause][:2], []byte{0, 3}) // TS 24.380 §8.2.10.2
		in.sendFloor(floorRelease)
		out.wantSilence()

		out.press()
		in.wantFloor(floorTaken)
		in.sendFloor(floorRequest)
		s.Want("the cause of Floor Deny", in.wantFloor(floorDeny)[fieldCause][:2], []byte{0, 1}) // §8.2.6.2
		s.Pass(time.Second)
		in.speak()
		s.Want("the cause of Floor Revoke", in.wantFloor(floorRevoke)[fieldCause][:2], []byte{0, 3})
		in.sendFloor(floorRelease)
		out.speak(in)
		out.wantSilence()

		out.sendFloor(floorRelease)
		out.wantFloor(floorIdle)
		out.speak()
		in.wantSilence()
		s.Want("packets counted", counted(s, `reason="not_talker"`), 15)
	})
}

func TestStrangerCannotTakeALeg(t *testing.T) {
	for name, c := range map[string]struct {
		ip   string
		late bool // the peer has sent on both ports before
	}{
		"another host": {ip: outside + "66"}, "another host, late": {outside + "66", true}, "the peer's host, late": {inCore + "1", true},
	} {
		t.Run(name, func(t *testing.T) {
			rig.Simulate(t, station(), func(s *rig.System) {
				alice, bob := twoPeers(s)
				out, in := connectCall(alice.session(), bob.session())
				if c.late {
					out.burst(in)
				}
				in.press()
				stranger := newPeer(s, "carol", c.ip).session()
				stranger.speechTo, stranger.floorTo, stranger.floorSSRC = out.speechTo, out.floorTo, out.floorSSRC
				stranger.speak()
				stranger.sendFloor(floorRequest)
				s.Pass(time.Millisecond)
				in.speak(out)
				in.sendFloor(floorRelease)
				in.wantFloor(floorIdle)

				out.press()
				stranger.ssrc = out.ssrc
				stranger.speak()
				stranger.sendFloor(floorRelease)
				in.wantSilence()
				out.speak(in)
				s.Want("packets for the stranger", len(stranger.speechIn)+len(stranger.floorIn), 0)
				s.Want("packets counted", counted(s, `reason="stranger"`), 12)
			})
		})
	}
}

func TestPeerBehindNAT(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		host := s.Sim.NAT(outside + "1").Host("10.0.0.2")
		alice, bob := newPeerOn(s, "alice", host, host.Addr()).onAir(), newPeer(s, "bob", inCore+"2").onAir()
		wholeCall(alice.session(), bob.session())

		// As callee it only listens, so its keep-alives have to show where it is.
		out, in := connectCall(bob.session(), alice.session())
		out.press()
		s.Must(in.speech.WriteTo(in.frame()[:12], in.speechTo))
		s.Must(in.floor.WriteTo([]byte{0x80, 201, 0, 1, 1, 2, 3, 4}, in.floorTo))
		s.Want("the talker", string(in.wantFloor(floorTaken)[fieldGrantedParty]), rig.ID("bob"))
		s.Pass(time.Millisecond)
		out.speak(in)
		out.hangUp()
		in.released()
	})
}

func TestWrongAddressInSDP(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := twoPeers(s)
		out := alice.session()
		out.sdpIP = netip.MustParseAddr("10.0.0.2")
		wholeCall(out, bob.session())
	})
}

func TestOlderPeerKeepsItsOwnSSRC(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := twoPeers(s)
		out, in := alice.session(), bob.session()
		out.ownSSRC, in.ownSSRC, in.ssrc = true, true, 7
		wholeCall(out, in)
	})
}

func TestEVSIsRelayed(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := twoPeers(s)
		out, in := alice.session(), bob.session()
		out.formats, in.formats = []format{evs, amrAligned, pcmu}, []format{evs}
		wantMatch(s, "the offer", wholeCall(out, in).parts[typeSDP], `(?s)RTP/AVP 110 97\r.*a=fmtp:110 br=9.6-24.4\r`)
		wantMatch(s, "the answer", out.opening.parts[typeSDP], `(?s)RTP/AVP 110\r.*a=rtpmap:110 EVS/16000`)

		out, in = alice.session(), bob.session()
		out.formats, in.formats = []format{evs}, []format{evs}
		out.callGroup("prearranged", "fire")
		in.answer()
		out.answered().burst(in)
	})
}

func TestNoCommonCodec(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := twoPeers(s)
		out, in := alice.session(), bob.session()
		out.formats, in.formats = []format{pcmu}, []format{evs}
		out.callUser("bob").want("488")

		out = alice.session().callUser("bob")
		bob.respond(bob.receive("INVITE"), "488 Not Acceptable Here")
		out.want("488")

		out = alice.session().callUser("bob")
		wantMatch(s, "Reason", in.answer().released().get("Reason"), `^SIP;cause=488`)
		out.want("488")

		out, in = alice.session().callGroup("chat", "canteen").answered(), bob.session()
		in.formats = []format{evs}
		wantMatch(s, "Warning", in.callGroup("chat", "canteen").want("488").get("Warning"), "AMR-WB")
		out.burst(bob.session().callGroup("chat", "canteen").answered())
	})
}

// The relay changes no packet, so a member that chose otherwise is offered the
// call's format again, and is sent away if it will not have it.
func TestMemberWithAnotherFormat(t *testing.T) {
	for name, other := range map[string]format{"payload type": {99, amrAligned.name, amrAligned.params}, "bandwidth-efficient": amrEfficient} {
		for _, kind := range []string{"prearranged", "chat"} {
			for _, reply := range []string{"takes it", "insists", "refuses"} {
				t.Run(name+" "+kind+" "+reply, func(t *testing.T) {
					rig.Simulate(t, station(), func(s *rig.System) { offerAgain(s, other, kind, reply) })
				})
			}
		}
	}
}

func offerAgain(s *rig.System, other format, kind, reply string) {
	alice, bob := twoPeers(s)
	a, b, c := alice.session(), bob.session(), newPeer(s, "carol", outside+"3").onAir("fire").session()
	c.formats = []format{other}
	if kind == "chat" {
		for _, member := range []*session{a, b, c} {
			member.callGroup(kind, "canteen").answered()
		}
	} else {
		a.callGroup(kind, "fire")
		b.answer()
		c.answer()
		a.answered()
	}
	again := c.request("INVITE")
	wantMatch(s, "the new offer", again.parts[typeSDP], `(?s)RTP/AVP 97\r.*a=fmtp:97 octet-align=1\r`)
	switch reply {
	case "takes it":
		c.formats = a.formats
		c.p.respond(again, "200 OK", c.p.contact(), c.sdp())
		s.Pass(time.Millisecond)
		a.burst(b, c)
		c.burst(a, b)
		return
	case "insists":
		c.p.respond(again, "200 OK", c.p.contact(), c.sdp())
	case "refuses":
		c.p.respond(again, "488 Not Acceptable Here")
	}
	bye := c.released()
	wantMatch(s, "Reason", bye.get("Reason"), `^SIP;cause=488`)
	wantMatch(s, "Warning", bye.get("Warning"), `AMR-WB.* 97 `)
	a.burst(b)
	c.wantSilence()
}
