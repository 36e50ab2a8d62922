package sip

import (
	"strconv"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network/simnet"
)

func (n *node) subscribe(to, expires string) *Subscription {
	req := request(SUBSCRIBE, to)
	req.Header.Add("Event", "presence")
	req.Header.Add("Expires", expires)
	return n.Subscribe(req, SubscriptionOptions{Events: n.onEvent})
}

func (p *script) subscribes(n *node, expires string) *Notifier {
	p.t.Helper()
	p.send(SUBSCRIBE, hasContact, "o: presence;id=7", "Expires: "+expires)
	notifier := next(p.t, n.requests).Notifier(SubscriptionOptions{Events: n.onEvent})
	resp := p.status(200)
	equal(p.t, "Expires", resp.Header.Get("Expires"), expires)
	p.to = resp.Header.Get("To")
	return notifier
}

func (p *script) notified(state, body string) *Request {
	p.t.Helper()
	req := p.expect(NOTIFY)
	equal(p.t, "state", req.Header.Get("Subscription-State"), state)
	equal(p.t, "event", req.Header.Get("Event"), "presence;id=7")
	equal(p.t, "body", string(req.Body), body)
	return req
}

func TestNotifyBefore200(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		s := n.subscribe(scriptURI, "4294967295")
		subscribe := p.expect(SUBSCRIBE)
		p.send(NOTIFY, hasContact, "o: presence", "Subscription-State: active;expires=4294967295", "=state")
		p.status(200)
		n.event(Notified)
		p.answer(subscribe, 200, hasContact, "Expires: 4294967295")
		n.event(Answered)
		p.send(NOTIFY, "o: conference", "Subscription-State: active")
		p.status(489)
		p.silence(patience)

		s.End()
		last := p.expect(SUBSCRIBE)
		equal(t, "Expires", last.Header.Get("Expires"), "0")
		equal(t, "CSeq", last.Header.Get("CSeq"), "2 SUBSCRIBE")
		p.answer(last, 200)
		p.send(NOTIFY, "o: presence", "Subscription-State: terminated")
		p.status(200)
		n.ended(CauseLocal)
	})
}

func TestSubscriberRefreshesDespiteNotifies(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		start := time.Now()
		n.subscribe(scriptURI, "600")
		p.answer(p.expect(SUBSCRIBE), 200, hasContact, "Expires: 100")
		n.event(Answered)
		for left := 100; left > 60; left -= 10 {
			p.send(NOTIFY, "o: presence", "Subscription-State: active;expires="+strconv.Itoa(left))
			p.status(200)
			n.event(Notified)
			p.silence(10 * time.Second)
		}
		p.answer(p.expect(SUBSCRIBE), 200, "Expires: 100")
		equal(t, "wait", time.Since(start), 50*time.Second)
		p.send(NOTIFY, "o: presence", "Subscription-State: terminated;reason=noresource")
		equal(t, "reason", n.ended(CausePeer).Reason, "noresource")
	})
}

func TestSubscriptionWithoutNotifyEnds(t *testing.T) {
	scripted(t, func(_ *testing.T, n *node, p *script, _ *simnet.Net) {
		n.subscribe(scriptURI, "600")
		p.answer(p.expect(SUBSCRIBE), 200, hasContact)
		n.event(Answered)
		n.ended(CauseLost)
	})
}

func TestNotifiesGoOneAtATime(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		notifier := p.subscribes(n, "4294967295")
		notifier.Notify(withBody("one"))
		notifier.End("noresource", withBody("two"))
		p.notified("active;expires=4294967295", "one")
		p.answer(p.notified("active;expires=4294967295", "one"), 200)
		p.answer(p.notified("terminated;reason=noresource", "two"), 200)
		n.ended(CauseLocal)
		next(t, notifier.Done())
	})
}

func TestNotifierEndings(t *testing.T) {
	for name, test := range map[string]func(*node, *script){
		"fetch": func(n *node, p *script) {
			p.subscribes(n, "0").Notify(withBody("state"))
			p.notified("terminated;reason=timeout", "state")
			n.ended(CauseExpired)
		},
		"expiry after a refresh": func(n *node, p *script) {
			p.subscribes(n, "60")
			p.send(SUBSCRIBE, "o: presence;id=7", "Expires: 100")
			p.status(200)
			n.event(Refreshed)
			p.silence(99 * time.Second)
			p.notified("terminated;reason=timeout", "")
			n.ended(CauseExpired)
		},
		"unsubscribe": func(n *node, p *script) {
			p.subscribes(n, "60")
			p.send(SUBSCRIBE, "o: presence;id=7", "Expires: 0")
			p.status(200)
			p.notified("terminated;reason=timeout", "")
			n.ended(CausePeer)
		},
		"subscriber gone": func(n *node, p *script) {
			p.subscribes(n, "60").Notify(Message{})
			p.answer(p.expect(NOTIFY), 481)
			n.ended(CauseLost)
		},
	} {
		t.Run(name, func(t *testing.T) {
			scripted(t, func(_ *testing.T, n *node, p *script, _ *simnet.Net) { test(n, p) })
		})
	}
}

func TestRefreshWaitsItsTurnAndCarriesTheNewBody(t *testing.T) {
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		n.subscribe(scriptURI, "600").Refresh(withBody("filter"))
		p.answer(p.expect(SUBSCRIBE), 200, hasContact)
		refresh := p.expect(SUBSCRIBE)
		event, _ := refresh.Event()
		equal(t, "refresh", event+" "+refresh.tag("To")+" "+string(refresh.Body), "presence b filter")
		p.answer(refresh, 481)
		n.event(Answered)
		equal(t, "status", n.ended(CauseLost).Response.Status, 481)
	})
}

func TestSlowSubscriberIsDeactivated(t *testing.T) {
	scripted(t, func(_ *testing.T, n *node, p *script, _ *simnet.Net) {
		notifier := p.subscribes(n, "60")
		for range MaxQueued + 1 {
			notifier.Notify(withBody("state"))
		}
		n.ended(CauseLost)
		p.answer(p.expect(NOTIFY), 200)
		p.notified("terminated;reason=deactivated", "")
	})
}
