package sip

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network/simnet"
)

func TestOurReinviteRingsUntilCancelled(t *testing.T) {
	for _, final := range []int{487, 200} {
		scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
			s := p.called(n, "Require: timer", "x: 90;refresher=uas")
			cancel := s.Reinvite(withBody("again"), n.onAnswer, n.onAnswer)
			invite := p.expect(INVITE)
			for range 2 {
				p.answer(invite, 180, "Require: 100rel", "RSeq: 4")
			}
			prack := p.expect(PRACK)
			equal(t, "RAck", prack.Header.Get("RAck"), "4 "+invite.Header.Get("CSeq"))
			p.answer(prack, 200)
			equal(t, "progress", next(t, n.answers).Status, 180)
			p.silence(time.Hour)

			cancel()
			p.answer(p.expect(CANCEL), 200)
			p.answer(invite, final, "x: 90;refresher=uas")
			p.expect(ACK)
			equal(t, "outcome", next(t, n.answers).Status, final)
			cancel()

			start := time.Now()
			p.expect(BYE)
			equal(t, "the session's life without a refresh", time.Since(start), time.Minute)
			n.ended(CauseExpired)
		})
	}
}

func TestReinviteIsCancelledInTheQueue(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		s := p.called(n)
		s.Send(INFO, Message{}, nil)
		s.Reinvite(withBody("again"), n.onAnswer, n.onAnswer)()
		equal(t, "outcome", next(t, n.answers).Status, 487)
		p.answer(p.expect(INFO), 200)
		p.silence(time.Minute)
	})
}

func TestTheirReinviteRingsUntilCancelled(t *testing.T) {
	for name, early := range map[string]bool{"after OnCancel": false, "before OnCancel": true} {
		t.Run(name, func(t *testing.T) {
			scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
				p.calls(n, n.options(), "k: timer", "x: 90")
				p.confirms(n)
				p.send(INVITE, hasContact, "=again")
				in := n.event(Requested).Incoming
				in.Reply(180)
				equal(t, "a Contact", p.status(180).Header.Has("Contact"), true)
				equal(t, "repetitions in ten minutes", p.skip(10*time.Minute+time.Second), 10)

				cancelled := make(chan bool, 2)
				if early {
					p.sibling(CANCEL)
					synctest.Wait()
				}
				if in.OnCancel(func() { cancelled <- true }); !early {
					p.sibling(CANCEL)
				}
				p.status(200)
				p.status(487)
				p.sibling(ACK)
				next(t, cancelled)
				in.Respond(ok("too late"))

				start := time.Now()
				p.expect(BYE)
				equal(t, "the session's life without a refresh", time.Since(start), time.Minute)
				equal(t, "further calls", len(cancelled), 0)
			})
		})
	}
}

func TestRequestWaitsForTheACKOfAReinvite(t *testing.T) {
	scripted(t, func(_ *testing.T, n *node, p *script, _ *simnet.Net) {
		s, _ := p.calls(n, n.options())
		p.confirms(n)
		p.send(INVITE, hasContact, "=again")
		n.event(Requested).Incoming.Respond(ok("answer"))
		s.Send(INFO, Message{}, nil)
		p.status(200)
		p.silence(t1 / 2)
		p.send(ACK)
		p.expect(INFO)
	})
}
