package sip

import (
	"slices"
	"strings"
	"time"
)

const (
	// DefaultExpires is the life of a subscription for which none is given.
	DefaultExpires = time.Hour
	// refreshLead is how long before its end a long subscription is refreshed.
	refreshLead = 10 * time.Minute
)

// Subscription is the subscriber's side of a subscription (RFC 6665 §4.1). Of a
// forked SUBSCRIBE it keeps the first dialog.
type Subscription struct {
	owner
	first   *exchange
	d       *dialog // nil until the first 2xx or NOTIFY
	event   string  // the Event field
	expires string  // the Expires field, or ""
	content Message // the owner's part of each SUBSCRIBE

	notified bool
	busy     bool // a SUBSCRIBE is under way
	due      bool // another must follow it
	ending   bool

	refreshAt                   time.Time
	refresh, expiry, notifyWait timer
}

// Subscribe sends a SUBSCRIBE and keeps the subscription refreshed. req has
// the Event and the Expires, which is 0 for a fetch. A last NOTIFY comes with
// Ended, and before that as Notified if it has a body.
func (e *Endpoint) Subscribe(req *Request, opts SubscriptionOptions) *Subscription {
	e.mu.Lock()
	defer e.unlock()
	s := &Subscription{event: req.Header.Get("Event"), expires: req.Header.Get("Expires"), busy: true}
	s.setContent(req.Message)
	s.first = e.newExchange(req, s.firstResponse)
	s.first.contact = &opts.Contact
	s.first.req.Method = SUBSCRIBE
	s.owner = e.newOwner(usageKey{s.first.req.CallID(), s.first.req.tag("From")}, s.first.req.Envelope, opts.Events)
	if e.closed {
		s.finish(Event{Cause: CauseClosed})
		return s
	}
	e.usages[s.key] = s
	s.first.start()
	return s
}

func (s *Subscription) setContent(m Message) {
	s.content = m.clone()
	for _, name := range []string{"Route", "Event", "Expires"} {
		s.content.Header.Del(name)
	}
}

// Refresh renews the subscription now. Unless m is empty, it replaces the
// first request's body and extra fields from now on.
func (s *Subscription) Refresh(m Message) {
	s.e.mu.Lock()
	defer s.e.unlock()
	if len(m.Header) > 0 || len(m.Body) > 0 {
		s.setContent(m)
	}
	if !s.ending {
		s.renew()
	}
}

// End unsubscribes. The only event after it is Ended.
func (s *Subscription) End() {
	s.e.mu.Lock()
	defer s.e.unlock()
	if !s.ending {
		s.ending, s.expires = true, "0"
		s.refresh.stop()
		s.renew()
	}
}

func (s *Subscription) finish(ev Event) {
	if s.ending && ev.Cause != CauseClosed {
		ev.Cause = CauseLocal
	}
	s.ending = true
	s.refresh.stop()
	s.expiry.stop()
	s.notifyWait.stop()
	s.release(s, ev)
}

func (s *Subscription) tell(ev Event) {
	if !s.ending {
		s.emit(ev)
	}
}

func (s *Subscription) firstResponse(resp *Response) {
	tx := s.first.tx
	s.first = nil
	switch {
	case s.finished:
		return
	case resp.OK():
		if s.d == nil {
			s.d = tx.openDialog(resp)
		}
		if !s.notified { // timer N: RFC 6665 §4.1.2.4
			s.e.after(&s.notifyWait, Timeout, func() { s.finish(Event{Cause: CauseLost, Response: failure(ErrTimeout)}) })
		}
		s.tell(Event{Kind: Answered, Response: resp})
		s.granted(resp)
	case !s.notified || resp.Err == nil: // a NOTIFY makes up for a lost 2xx
		s.tell(Event{Kind: Failed, Response: resp})
		s.finish(Event{Cause: CauseFailed, Response: resp})
		return
	}
	s.idle()
}

func (s *Subscription) idle() {
	if s.busy = false; s.due {
		s.renew()
	}
}

// renew follows RFC 6665 §4.1.2.2 and §4.1.2.3.
func (s *Subscription) renew() {
	if s.due = s.busy; s.busy {
		return
	}
	s.busy = true
	req, last := s.d.request(SUBSCRIBE, s.content), s.ending
	req.Header.Add("Event", s.event)
	if s.expires != "" {
		req.Header.Add("Expires", s.expires)
	}
	s.d.send(req, func(resp *Response) {
		switch {
		case s.finished:
		case endsSubscription(resp) || last && !resp.OK():
			s.finish(Event{Cause: CauseLost, Response: resp})
		case last: // stay a moment to answer the last NOTIFY
			s.e.after(&s.expiry, t4, func() { s.finish(Event{Response: resp}) })
		case resp.OK():
			s.d.takeTarget(&resp.Message)
			s.granted(resp)
			s.idle()
		default:
			s.e.after(&s.refresh, Timeout, s.renew)
			s.idle()
		}
	})
}

// endsSubscription has the statuses of RFC 6665 §4.1.2.2 and §4.2.2.
func endsSubscription(resp *Response) bool {
	return resp.Status >= 480 && resp.Status <= 485 || slices.Contains([]int{404, 405, 410, 416, 489, 501, 604}, resp.Status)
}

func (s *Subscription) granted(resp *Response) {
	life, ok := resp.Expires()
	if !ok {
		if life, ok = ParseSeconds(s.expires); !ok {
			life = DefaultExpires
		}
	}
	s.refresh.stop()
	s.lasts(life)
}

func (s *Subscription) lasts(life time.Duration) {
	wait := life - min(life/2, refreshLead)
	switch at := time.Now().Add(wait); {
	case s.ending:
		return
	case life == 0:
		s.refresh.stop()
		life = Timeout // the last NOTIFY is on its way
	case s.refresh.t == nil || at.Before(s.refreshAt): // a stream of NOTIFYs must not put it off
		s.refreshAt = at
		s.e.after(&s.refresh, wait, s.renew)
	}
	s.e.after(&s.expiry, life, func() { s.finish(Event{Cause: CauseExpired}) })
}

// receive follows RFC 6665 §4.1.3.
func (s *Subscription) receive(in *Incoming) {
	state, params := SplitParams(in.Header.Get("Subscription-State"))
	switch {
	case in.Method != NOTIFY:
		in.refuse(405, "method", Field{"Allow", NOTIFY})
		return
	case !sameEvent(in.Header.Get("Event"), s.event):
		in.refuse(489, "event")
		return
	case state == "":
		in.refuse(400, "malformed")
		return
	case s.d == nil: // it has overtaken the 2xx: RFC 6665 §4.1.2.4
		sent := s.first.tx.req
		s.d = in.acceptDialog(sent.Header.Get("Contact"))
		s.d.localSeq, _ = sent.CSeq()
	case !s.d.admit(in):
		return
	}
	s.notified = true
	s.notifyWait.stop()
	s.d.retarget(in.Request)
	in.send(NewResponse(200, Field{"Contact", s.d.contact}))
	last := strings.EqualFold(state, "terminated")
	if !last || len(in.Body) > 0 {
		s.tell(Event{Kind: Notified, Request: in.Request})
	}
	if last {
		s.finish(Event{Cause: CausePeer, Request: in.Request, Reason: strings.ToLower(params.Get("reason"))})
	} else if life, ok := ParseSeconds(params.Get("expires")); ok {
		s.lasts(life)
	}
}

// sameEvent compares two Event fields by package and id (RFC 6665 §8.2.1).
func sameEvent(a, b string) bool {
	nameA, paramsA := SplitParams(a)
	nameB, paramsB := SplitParams(b)
	return strings.EqualFold(nameA, nameB) && paramsA.Get("id") == paramsB.Get("id")
}
