package sip

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network/simnet"
)

func TestCalleeKeepsOneTagThroughCancel(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		invite := p.send(INVITE, hasContact)
		p.status(100)
		opts := n.options()
		opts.Contact = Address{URI: URI{User: "id 1"}, Params: Params("").WithQuoted("+tag", "a;b")}
		next(t, n.requests).Session(opts).Respond(NewResponse(180))
		ringing := p.status(180)
		equal(t, "Contact", ringing.Header.Get("Contact"), `<sip:id%201@192.0.2.1:5060>;+tag="a;b"`)
		p.raw(invite)
		p.status(180)
		p.sibling(CANCEL)
		equal(t, "tag of 200", p.status(200).tag("To"), ringing.tag("To"))
		equal(t, "tag of 487", p.status(487).tag("To"), ringing.tag("To"))
		n.ended(CauseCancelled)
		p.to = p.status(487).Header.Get("To")
		p.sibling(ACK)
		p.silence(time.Minute)
		equal(t, "state held", n.held(), 0)
	})
}

func TestCancelBeforeTheOwnerMakesASession(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		p.send(INVITE, hasContact)
		p.sibling(CANCEL)
		p.status(200)
		p.status(487)
		s := next(t, n.requests).Session(n.options())
		s.Respond(ok("late"))
		n.ended(CauseCancelled)
		next(t, s.Done())
		p.silence(t1 / 2)
	})
}

func TestByeWaitsForACK(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		s, _ := p.calls(n, n.options())
		s.End(Ending{Message: withBody("why")})
		p.status(200)
		p.send(ACK)
		bye := p.expect(BYE)
		equal(t, "body", string(bye.Body), "why")
		p.answer(bye, 200)
		equal(t, "answer", n.ended(CauseLocal).Response.Status, 200)
	})
}

func TestPeersByeBeforeACK(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		p.calls(n, n.options())
		p.send(BYE, "=reason")
		p.status(200)
		equal(t, "body", string(n.ended(CausePeer).Request.Body), "reason")
		p.silence(time.Minute)
	})
}

func TestMissingACKEndsTheSession(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		s, _ := p.calls(n, n.options())
		equal(t, "retransmissions", p.skip(Timeout-time.Millisecond), 10)
		n.ended(CauseNoACK)
		p.answer(p.expect(BYE), 200)
		next(t, s.Done())
		equal(t, "further events", len(n.events), 0)
	})
}

func TestCancelWaitsForProvisionalAndCrosses200(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		n.Invite(request(INVITE, scriptURI), n.options()).End(Ending{})
		p.expect(INVITE)
		invite := p.expect(INVITE)
		p.answer(invite, 180)
		cancel := p.expect(CANCEL)
		equal(t, "Via", cancel.Header.Get("Via"), invite.Header.Get("Via"))
		p.answer(invite, 200, hasContact)
		p.answer(cancel, 200)
		p.expect(ACK)
		p.answer(p.expect(BYE), 200)
		n.ended(CauseLocal)
		p.answer(invite, 200, hasContact)
		p.expect(ACK)
	})
}

func TestInviteFailures(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		n.Invite(request(INVITE, "sip:bob@peer.example.org"), n.options())
		invite := p.expect(INVITE)
		for range 2 {
			p.answer(invite, 486)
			ack := p.expect(ACK)
			equal(t, "Via", ack.Header.Get("Via"), invite.Header.Get("Via"))
			equal(t, "tag", ack.tag("To"), "b")
		}
		equal(t, "status", n.event(Failed).Response.Status, 486)
		n.ended(CauseFailed)

		for to, want := range map[string]error{
			scriptURI: ErrTimeout, scriptURI + ";transport=tcp": ErrTransport,
			"sip:nowhere.example.org": ErrTransport, "tel:+1555": ErrTransport, "sips:" + scriptAddr: ErrTransport,
		} {
			n.Invite(request(INVITE, to), n.options())
			if resp := n.event(Failed).Response; !errors.Is(resp.Err, want) || resp.Status != failure(want).Status {
				t.Errorf("%s: %d %v, want %v", to, resp.Status, resp.Err, want)
			}
			n.ended(CauseFailed)
		}
		equal(t, "transmissions", len(p.inbox), 7)
	})
}

func TestSecondForkIsHungUp(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		s := n.Invite(request(INVITE, scriptURI), n.options())
		invite := p.expect(INVITE)
		p.answer(invite, 200, hasContact)
		p.expect(ACK)
		p.from = "<sip:bob@example.org>;tag=other"
		p.answer(invite, 200, hasContact)
		equal(t, "ACK's tag", p.expect(ACK).tag("To"), "other")
		equal(t, "BYE's tag", p.expect(BYE).tag("To"), "other")
		p.send(BYE)
		p.status(481)
		n.event(Answered)
		equal(t, "dialog", s.ID().RemoteTag, "b")
		equal(t, "further events", len(n.events), 0)
	})
}

func TestCallerSendsPRACK(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		s := n.Invite(request(INVITE, scriptURI), n.options())
		invite := p.expect(INVITE)
		for _, rseq := range []string{"7", "7", "9"} {
			p.answer(invite, 183, hasContact, "Require: 100rel", "RSeq: "+rseq)
		}
		prack := p.expect(PRACK)
		equal(t, "RAck", prack.Header.Get("RAck"), "7 1 INVITE")
		p.answer(prack, 200)
		p.answer(invite, 200, hasContact)
		equal(t, "ACK", p.expect(ACK).Header.Get("CSeq"), "1 ACK")
		n.event(Provisional)
		n.event(Answered)
		s.End(Ending{})
		equal(t, "BYE", p.expect(BYE).Header.Get("CSeq"), "3 BYE")
	})
}

func TestCalleeHolds200UntilPRACK(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		p.send(INVITE, hasContact, "Require: 100rel")
		s := next(t, n.requests).Session(n.options())
		s.Respond(&Response{Status: 183, Message: withBody("early")})
		s.Respond(ok("answer"))
		p.status(183)
		progress := p.status(183)
		p.to = progress.Header.Get("To")
		p.send(PRACK, "RAck: 0 1 INVITE")
		p.status(481)
		p.send(PRACK, "RAck: "+progress.Header.Get("RSeq")+"  1 INVITE")
		equal(t, "first", p.status(200).Header.Get("CSeq"), "3 PRACK")
		equal(t, "second", p.status(200).Header.Get("CSeq"), "1 INVITE")
	})
}

func TestMissingPRACKRefusesTheInvite(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		p.send(INVITE, hasContact, "Supported: 100rel")
		next(t, n.requests).Session(n.options()).Respond(NewResponse(180, Field{"Require", "100rel"}))
		p.skip(Timeout - time.Millisecond)
		p.status(504)
		n.ended(CauseNoACK)
	})
}

func TestGlare(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		s := p.called(n)
		s.Send(INVITE, withBody("ours"), n.onAnswer)
		ours := p.expect(INVITE)
		p.send(INVITE, "=theirs")
		p.status(491)
		p.sibling(ACK)
		p.answer(ours, 491)
		p.expect(ACK)
		p.silence(2099 * time.Millisecond)
		p.answer(p.expect(INVITE), 200)
		equal(t, "ACK", p.expect(ACK).Header.Get("CSeq"), "3 ACK")
		equal(t, "status", next(t, n.answers).Status, 200)

		p.send(INVITE, "=first")
		n.event(Requested)
		p.send(UPDATE, "=second")
		equal(t, "has Retry-After", p.status(500).Header.Has("Retry-After"), true)
		p.send(BYE)
		p.status(200)
		p.status(487)
		n.ended(CausePeer)
	})
}

func TestOrderAndTargetRefresh(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		s, _ := p.calls(n, n.options())
		p.confirms(n)
		p.seq = 10
		p.send(INVITE, "Contact: <sip:moved@"+scriptAddr+">")
		equal(t, "offer", string(p.status(200).Body), "answer")
		p.send(ACK, "=late answer")
		equal(t, "answer", string(n.event(Confirmed).Request.Body), "late answer")
		p.seq = 5
		p.send(INFO)
		p.status(500)
		s.Send(INFO, Message{}, n.onAnswer)
		info := p.expect(INFO)
		equal(t, "target", info.URI.User, "moved")
		p.answer(info, 481)
		n.ended(CauseLost)
	})
}

func TestRouteSets(t *testing.T) {
	const target = "<sip:bob@203.0.113.9>"
	for name, c := range map[string]struct{ recorded, uri, route string }{
		"loose":  {"<sip:far;lr>, <sip:192.0.2.2;lr>;x=1", "sip:bob@203.0.113.9", "<sip:192.0.2.2;lr>;x=1, <sip:far;lr>"},
		"strict": {"<sip:far;lr>, <sip:192.0.2.2>", "sip:192.0.2.2", "<sip:far;lr>, " + target},
	} {
		t.Run(name, func(t *testing.T) {
			scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
				s := p.called(n, "Record-Route: "+c.recorded, "Contact: "+target)
				s.End(Ending{})
				bye := p.expect(BYE)
				equal(t, "URI", bye.URI.String(), c.uri)
				equal(t, "Route", bye.Header.Get("Route"), c.route)
			})
		})
	}
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		const routes = "<sip:192.0.2.2;lr>, <sip:far;lr>"
		s, resp := p.calls(n, n.options(), "Record-Route: "+routes, "Contact: "+target)
		equal(t, "Record-Route", resp.Header.Get("Record-Route"), routes)
		p.confirms(n)
		s.End(Ending{})
		equal(t, "Route", p.expect(BYE).Header.Get("Route"), routes)
	})
}

func TestRequestsReachAPeerElsewhere(t *testing.T) {
	for name, c := range map[string]struct {
		via, contact string
		atContact    bool
	}{
		"other port":            {"192.0.2.2:5060", "192.0.2.2:7000", true},
		"other port with rport": {"192.0.2.2:7000;rport", "192.0.2.2:7000", true},
		"NAT":                   {"10.0.0.2:7000;rport", "10.0.0.2:7000", false},
		"NAT, public address":   {"192.0.2.2:7000;rport", "192.0.2.2:7000", false},
	} {
		t.Run(name, func(t *testing.T) {
			scripted(t, func(t *testing.T, n *node, p *script, sim *simnet.Net) {
				listener := p
				if c.atContact {
					listener = newScript(t, sim.Host("192.0.2.2"), c.contact)
				}
				p.seq = 1
				p.raw(strings.Replace(p.text(INVITE, 0, 1, "m: <sip:"+c.contact+">"), scriptAddr, c.via, 1))
				s := next(t, n.requests).Session(n.options())
				s.Respond(ok("answer"))
				p.to = p.status(200).Header.Get("To")
				p.confirms(n)
				s.End(Ending{})
				listener.answer(listener.expect(BYE), 200)
				equal(t, "answer", n.ended(CauseLocal).Response.Status, 200)
			})
		})
	}
}

func TestCloseEndsEverything(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, sim *simnet.Net) {
		s := p.called(n)
		n.Send(request(MESSAGE, scriptURI), n.onAnswer)
		_ = n.Close()
		equal(t, "events", len(n.events), 1)
		n.ended(CauseClosed)
		equal(t, "error", next(t, n.answers).Err, ErrClosed)
		s.Send(INFO, Message{}, n.onAnswer)
		equal(t, "error", next(t, n.answers).Err, ErrEnded)
		n.Invite(request(INVITE, scriptURI), n.options())
		n.ended(CauseClosed)
		equal(t, "sockets, the script's included", sim.OpenSockets(), 1)
	})
}
