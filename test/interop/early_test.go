package interop_test

import (
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/test/rig"
)

// A callee may answer in a reliable provisional response, change its mind in an
// UPDATE, and leave SDP out of its 200 (RFC 3262 §5, RFC 3311 §5.1).
func TestAnswerBeforeThe200(t *testing.T) {
	for name, moves := range map[string]bool{"in a 183": false, "in an UPDATE": true} {
		t.Run(name, func(t *testing.T) {
			rig.Simulate(t, station(), func(s *rig.System) {
				alice, bob := twoPeers(s)
				out, in := alice.session().callUser("bob"), bob.session()
				invite := bob.receive("INVITE")
				in.join(invite)
				first := in
				if moves {
					first = bob.session()
				}
				bob.respond(invite, "183 Session Progress", bob.contact(), "Require: 100rel", "RSeq: 7", first.sdp())
				prack := in.request("PRACK")
				s.Want("RAck", prack.get("RAck"), "7 "+invite.get("CSeq"))
				bob.respond(prack, "200 OK")
				if moves {
					in.send("UPDATE", bob.contact(), in.sdp())
					s.Want("the server's SDP", in.want("200").parts[typeSDP], invite.parts[typeSDP])
				}
				bob.respond(invite, "200 OK", bob.contact())
				out.answered().burst(in)
			})
		})
	}
}

func TestCallerRequiresReliableRinging(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := twoPeers(s)
		out := alice.session().callUser("bob", "Require: 100rel", "Answer-Mode: Manual")
		invite := bob.receive("INVITE")
		bob.respond(invite, "180 Ringing", bob.contact())
		out.acknowledge(out.response(180))
		in := bob.session().accept(invite)
		out.answered().burst(in)
	})
}

// TS 24.379 §6.3.3.1.8
func TestResourcePriorityIsCorrectedBeforeThe200(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := twoPeers(s)
		other, c := bob.session().callGroup("chat", "canteen").answered(), alice.session()
		c.invite("Supported: timer, 100rel", "Resource-Priority: mcpttp.0", c.sdp(), info(sessionType("chat"),
			uriParam("mcptt-request-uri", rig.ID("canteen")), `<emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>`,
			`<alert-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></alert-ind>`))
		progress := c.response(183)
		s.Want("status and Require", progress.outcome()+" "+progress.get("Require"), "183 100rel")
		c.connect(progress)
		c.acknowledge(progress)

		update := c.request("UPDATE")
		s.Want("Resource-Priority", update.get("Resource-Priority"), "mcpttp.15")
		wantMatch(s, "the offer", update.parts[typeSDP], "m=audio")
		alice.respond(update, "200 OK", alice.contact(), c.sdp())
		s.Want("SDP in the 200", c.want("200").parts[typeSDP], "")
		bob.respond(other.request("INVITE"), "200 OK", bob.contact(), other.sdp())
		s.Pass(time.Millisecond)
		c.burst(other)
	})
}

// acknowledge sends the PRACK for a reliable response (RFC 3262 §7.2).
func (c *session) acknowledge(resp *message) {
	c.s.T.Helper()
	early := *c.exchange
	early.uri, early.to = resp.contact(), resp.get("To")
	early.send("PRACK", "RAck: "+resp.get("RSeq")+" "+resp.get("CSeq"))
	early.want("200")
}
