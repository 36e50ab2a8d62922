package sip

import "time"

// Notifier is the notifier's side of a subscription (RFC 6665 §4.2).
type Notifier struct {
	owner
	d       *dialog
	event   string // the Event field of our NOTIFYs
	limit   time.Duration
	until   time.Time
	fetch   bool
	expiry  timer
	queue   []notification // the first is under way
	closing bool           // the last NOTIFY is queued
}

type notification struct {
	Message
	last   bool
	reason string
}

// Notifier accepts a SUBSCRIBE outside a dialog with a 200 that has the given
// fields. The owner must Notify at once. For a fetch, that ends it as expired.
func (in *Incoming) Notifier(opts SubscriptionOptions, fields ...Field) *Notifier {
	e := in.tx.e
	e.mu.Lock()
	defer e.unlock()
	n := &Notifier{owner: e.newOwner(in.usageKey(), in.Envelope, opts.Events), limit: opts.Limit}
	switch {
	case e.closed:
		n.finish(Event{Cause: CauseClosed})
		return n
	case in.answered() || in.inDialog || in.Method != SUBSCRIBE:
		in.refuse(403, "dialog_sharing") // RFC 6665 §4.5.2
		n.finish(Event{Cause: CauseLocal})
		return n
	}
	name, params := SplitParams(in.Header.Get("Event"))
	if n.event = name; params.Has("id") {
		n.event += string(Params("").With("id", params.Get("id")))
	}
	n.d = in.acceptDialog(e.completeContact(opts.Contact, in.Flow))
	e.usages[n.key] = n
	n.fetch = n.grant(in, Header(fields).Clone()) == 0
	return n
}

// grant answers a SUBSCRIBE (RFC 6665 §4.2.1.1, §4.2.1.4).
func (n *Notifier) grant(in *Incoming, h Header) time.Duration {
	life, ok := in.Expires()
	if !ok {
		life = DefaultExpires
	}
	if n.limit > 0 {
		life = min(life, n.limit)
	}
	resp := NewResponse(200, h...)
	resp.Header.Set("Expires", FormatSeconds(life))
	n.d.establish(in, resp)
	in.send(resp)
	n.until = time.Now().Add(life)
	wait := life
	if life == 0 {
		wait = Timeout / 2 // for the owner's answer to a fetch
	}
	n.e.after(&n.expiry, wait, func() { n.terminate(Event{Cause: CauseExpired}, "timeout", Message{}) })
	return life
}

// Notify sends the state. NOTIFYs go one at a time, in order. A subscriber that
// falls MaxQueued behind is told to subscribe afresh.
func (n *Notifier) Notify(m Message) {
	m = m.clone()
	n.e.mu.Lock()
	defer n.e.unlock()
	switch {
	case n.closing:
	case n.fetch:
		n.terminate(Event{Cause: CauseExpired}, "timeout", m)
	case len(n.queue) >= MaxQueued:
		n.e.drop("queue_full")
		n.queue = n.queue[:1]
		n.terminate(Event{Cause: CauseLost, Response: failure(ErrTimeout)}, "deactivated", Message{})
	default:
		n.enqueue(notification{Message: m})
	}
}

// End sends the last NOTIFY, with a reason of RFC 6665 §4.1.3 such as
// "noresource", or none. The only event after it is Ended.
func (n *Notifier) End(reason string, m Message) {
	m = m.clone()
	n.e.mu.Lock()
	defer n.e.unlock()
	n.terminate(Event{Cause: CauseLocal}, reason, m)
}

func (n *Notifier) terminate(ev Event, reason string, m Message) {
	if n.closing {
		return
	}
	n.closing = true
	n.expiry.stop()
	if ev.Cause != CauseLocal {
		n.emitEnded(ev)
	}
	n.enqueue(notification{m, true, reason})
}

func (n *Notifier) finish(ev Event) {
	if ev.Cause == CauseClosed && n.closing && len(n.queue) > 1 {
		// The last NOTIFY cannot wait its turn, or the subscriber would never know.
		n.queue = n.queue[len(n.queue)-1:]
		n.sendFirst()
	}
	n.closing, n.queue = true, nil
	n.expiry.stop()
	n.release(n, ev)
}

func (n *Notifier) enqueue(next notification) {
	if n.queue = append(n.queue, next); len(n.queue) == 1 {
		n.sendFirst()
	}
}

// sendFirst follows RFC 6665 §4.2.2.
func (n *Notifier) sendFirst() {
	next := n.queue[0]
	state := "active;expires=" + FormatSeconds(time.Until(n.until))
	if next.last {
		if state = "terminated"; next.reason != "" {
			state += string(Params("").With("reason", next.reason))
		}
	}
	req := n.d.request(NOTIFY, next.Message)
	req.Header.setDefault("Event", n.event)
	req.Header.Set("Subscription-State", state)
	n.d.send(req, func(resp *Response) {
		gone := resp.Err != nil || endsSubscription(resp)
		switch {
		case n.finished:
		case next.last, gone && n.closing:
			n.finish(Event{Cause: CauseLocal, Response: resp})
		case gone:
			n.finish(Event{Cause: CauseLost, Response: resp})
		case len(n.queue) == 1:
			n.queue = nil
		default:
			n.queue = n.queue[1:]
			n.sendFirst()
		}
	})
}

func (n *Notifier) receive(in *Incoming) {
	switch {
	case !n.d.admit(in):
	case in.Method != SUBSCRIBE:
		in.refuse(405, "method", Field{"Allow", SUBSCRIBE})
	case n.closing:
		in.refuse(481, "no_dialog")
	case !sameEvent(in.Header.Get("Event"), n.event):
		in.refuse(489, "event")
	default:
		n.d.retarget(in.Request)
		if n.grant(in, nil) == 0 {
			n.terminate(Event{Cause: CausePeer, Request: in.Request}, "timeout", Message{})
		} else {
			n.emit(Event{Kind: Refreshed, Request: in.Request})
		}
	}
}
