package sip

import (
	"math/rand/v2"
	"strconv"
	"time"
)

const (
	// maxRetries bounds the new attempts at one request after 491, 422, or 500
	// with Retry-After.
	maxRetries = 6
	// maxRetryAfter is the longest Retry-After that a busy dialog sends (RFC 3261 §14.2).
	maxRetryAfter = 10
)

// queued is one of our requests in a session's dialog.
type queued struct {
	method  string
	message Message
	done    func(*Response)
	refresh bool // the session timer's; its method and body are chosen on sending
	retries int

	progress func(*Response) // set for a re-INVITE that may ring
	exchange *exchange       // while it is under way
	rseq     uint64          // of its latest reliable provisional response
}

// negotiates reports whether the request takes part in offer and answer.
func negotiates(method string, m *Message) bool {
	return method == INVITE || method == UPDATE && len(m.Body) > 0
}

// Send sends a request such as INVITE, UPDATE, INFO or REFER in the dialog.
// Requests go one at a time, in order, once the session is answered, and are
// tried again after glare. A callee's UPDATE goes as soon as a reliable
// provisional response has its PRACK (RFC 3311 §5.1). A 2xx to an INVITE is
// acknowledged. done, which may be nil, gets the final response exactly once.
func (s *Session) Send(method string, m Message, done func(*Response)) {
	s.enqueue(&queued{method: method, message: m.clone(), done: done})
}

func (s *Session) enqueue(q *queued) {
	s.e.mu.Lock()
	defer s.e.unlock()
	switch {
	case s.ending != nil:
		s.e.report(q.done, failure(ErrEnded))
	case len(s.queue) >= MaxQueued:
		s.e.drop("queue_full")
		s.e.report(q.done, failure(ErrTransport))
	default:
		s.queue = append(s.queue, q)
		s.advance()
	}
}

// advance sends the first queued request if its time has come (RFC 3261 §14.1).
func (s *Session) advance() {
	if len(s.queue) == 0 || s.queue[0].exchange != nil || s.pause.t != nil {
		return
	}
	q := s.queue[0]
	if q.refresh {
		s.composeRefresh(q)
	}
	early := s.first != nil && q.method == UPDATE && s.reliable.acknowledged()
	// Before its ACK, a request could overtake our 2xx.
	if !early && (!s.established || !s.confirmed || s.unacked != nil) || negotiates(q.method, &q.message) && s.offered != nil {
		return
	}
	req := s.d.request(q.method, q.message)
	if q.method == INVITE || q.method == UPDATE {
		s.e.advertise(&req.Header)
		if !early {
			s.timing.ask(&req.Header, s.timing.refresher())
		}
		s.d.contact = req.Header.Get("Contact")
	}
	var x *exchange
	var ack *clientTx
	x = s.d.send(req, func(resp *Response) {
		switch {
		case resp.Status < 200:
			s.proceeds(q, resp)
		case ack != nil:
			ack.resend()
		default:
			if resp.OK() && (q.method == INVITE || q.method == UPDATE) {
				s.d.takeTarget(&resp.Message) // RFC 3261 §12.2.1.2
			}
			if resp.OK() && q.method == INVITE {
				ack = s.d.acknowledge(x.tx.req)
			}
			s.concluded(q, resp)
		}
	})
	q.exchange, q.rseq = x, 0
}

// concluded handles the final response to the first queued request.
func (s *Session) concluded(q *queued, resp *Response) {
	if s.ending != nil {
		return
	}
	s.resumeTimer()
	if delay, again := s.retryDelay(q, resp); again && q.retries < maxRetries && !q.exchange.cancelling {
		q.exchange = nil
		q.retries++
		s.e.after(&s.pause, delay, s.advance)
		return
	}
	s.queue[0], s.queue = nil, s.queue[1:]
	s.e.report(q.done, resp)
	switch {
	case resp.Status == 408 || resp.Status == 481 || q.refresh && resp.Err != nil: // RFC 3261 §12.2.1.2
		s.abort(Event{Cause: CauseLost, Response: resp}, Ending{})
	case resp.OK() && (q.method == INVITE || q.method == UPDATE):
		s.described(&q.message)
		if s.established {
			s.takeTimer(resp)
		}
	case q.refresh:
		s.refreshRefused()
	}
	s.advance()
}

// retryDelay follows RFC 3261 §14.1 and RFC 4028 §7.3.
func (s *Session) retryDelay(q *queued, resp *Response) (delay time.Duration, again bool) {
	const unit = 10 * time.Millisecond
	if q.method != INVITE && q.method != UPDATE {
		return 0, false
	}
	switch resp.Status {
	case 491:
		if s.invite != nil { // we made the Call-ID
			return (210 + rand.N[time.Duration](191)) * unit, true
		}
		return rand.N[time.Duration](201) * unit, true
	case 500:
		value, _ := SplitParams(resp.Header.Get("Retry-After"))
		delay, ok := ParseSeconds(value)
		return delay, ok && delay <= maxRetryAfter*time.Second
	case 405, 501:
		if q.refresh && q.method == UPDATE {
			s.timing.byUpdate = false
			return 0, true
		}
	}
	return 0, s.timing.raise(resp)
}

// receiveChange handles a re-INVITE or an UPDATE (RFC 3261 §14.2, RFC 3311 §5.2).
func (s *Session) receiveChange(in *Incoming) {
	ours := len(s.queue) > 0 && s.queue[0].exchange != nil && negotiates(s.queue[0].method, &s.queue[0].message)
	switch {
	case !negotiates(in.Method, &in.Message):
		s.accept(in, NewResponse(200))
	case s.offered != nil, in.Method == INVITE && s.first != nil:
		in.refuse(500, "request_pending", Field{"Retry-After", strconv.Itoa(rand.IntN(maxRetryAfter + 1))})
	case ours, in.Method == INVITE && !s.established:
		in.refuse(491, "glare")
	case len(in.Body) == 0:
		resp := NewResponse(200)
		resp.SetBody(s.lastType, s.lastBody)
		s.accept(in, resp)
	default:
		s.offered, in.session = in, s
		s.ask(in)
	}
}

func (s *Session) answerChange(in *Incoming, resp *Response) {
	switch {
	case resp.OK():
		s.accept(in, resp)
	case resp.Status > 100 && resp.Status < 200:
		s.ring(in, resp)
	default:
		in.send(resp)
	}
	if in.answered() {
		s.offered = nil
		s.resumeTimer()
		s.advance()
	}
}
