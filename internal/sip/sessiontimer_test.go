package sip

import (
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network/simnet"
)

func TestTimerNegotiation(t *testing.T) {
	for name, c := range map[string]struct {
		lines         []string
		prefer        Refresher
		want, require string
	}{
		"unsupported":   {nil, RefresherUAC, "1800;refresher=uas", ""},
		"proxy asks":    {[]string{"x: 300"}, "", "300;refresher=uas", ""},
		"open":          {[]string{"k: timer", "x: 300"}, "", "300;refresher=uac", "timer"},
		"our choice":    {[]string{"k: timer", "Min-SE: 4000"}, RefresherUAS, "4000;refresher=uas", "timer"},
		"peer's choice": {[]string{"k: timer", "x: 90;refresher=uac"}, RefresherUAS, "90;refresher=uac", "timer"},
	} {
		t.Run(name, func(t *testing.T) {
			scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
				_, resp := p.calls(n, SessionOptions{Refresher: c.prefer}, c.lines...)
				equal(t, "Session-Expires", resp.Header.Get("Session-Expires"), c.want)
				equal(t, "Require", resp.Header.Get("Require"), c.require)
			})
		})
	}
}

func TestSessionExpiresUnlessRefreshed(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		p.calls(n, n.options(), "k: timer", "x: 120")
		p.confirms(n)
		p.silence(time.Minute)
		p.send(UPDATE, "k: timer", "x: 120;refresher=uac")
		p.status(200)
		start := time.Now()
		p.expect(BYE)
		equal(t, "wait", time.Since(start), 88*time.Second)
		n.ended(CauseExpired)
	})
}

func TestRefreshFallsBackFromUpdateToInvite(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		start := time.Now()
		p.called(n, "Allow: INVITE, UPDATE", "Require: timer", "x: 100;refresher=uac")
		update := p.expect(UPDATE)
		equal(t, "wait", time.Since(start), 50*time.Second)
		equal(t, "Session-Expires", update.Header.Get("Session-Expires"), "100;refresher=uac")
		p.answer(update, 405)
		invite := p.expect(INVITE)
		equal(t, "body", string(invite.Body), "offer")
		p.answer(invite, 200, "x: 100;refresher=uac")
		p.expect(ACK)
		p.expect(INVITE)
		equal(t, "wait", time.Since(start), 100*time.Second)
		equal(t, "status", n.ended(CauseLost).Response.Status, 408)
	})
}

func TestPeerWithoutTimersMayRefuseRefreshes(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		p.called(n)
		for range 4 {
			p.answer(p.expect(INVITE), 488)
			p.expect(ACK)
		}
		equal(t, "events", len(n.events), 0)
	})
}

func TestInviteIsRepeatedAfter422(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		n.Invite(request(INVITE, scriptURI), SessionOptions{Refresher: RefresherUAC, Events: n.onEvent})
		p.answer(p.expect(INVITE), 422, "Min-SE: 3600")
		p.expect(ACK)
		again := p.expect(INVITE)
		equal(t, "Session-Expires", again.Header.Get("Session-Expires"), "3600;refresher=uac")
		equal(t, "Min-SE", again.Header.Get("Min-SE"), "3600")
		p.answer(again, 422, "Min-SE: 3600")
		equal(t, "status", n.event(Failed).Response.Status, 422)
	})
}

func TestRefusedRefreshIsTriedOnceMore(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		p.called(n, "x: 90;refresher=uac").SetDescription("text/plain", []byte("media only"))
		for range 2 {
			invite := p.expect(INVITE)
			equal(t, "body", string(invite.Body), "media only")
			p.answer(invite, 488)
			p.expect(ACK)
		}
		p.expect(BYE)
		n.ended(CauseExpired)
	})
}
