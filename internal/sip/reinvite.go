package sip

import (
	"slices"
	"strconv"
)

// Reinvite is Send for a re-INVITE that may ring. progress gets its responses
// from 101 to 199, after the first of which nothing limits the wait but cancel.
// done then gets 487, or the final response that crossed the CANCEL.
func (s *Session) Reinvite(m Message, progress, done func(*Response)) (cancel func()) {
	q := &queued{method: INVITE, message: m.clone(), progress: progress, done: done}
	s.enqueue(q)
	return func() {
		s.e.mu.Lock()
		defer s.e.unlock()
		s.withdraw(q)
	}
}

func (s *Session) withdraw(q *queued) {
	i := slices.Index(s.queue, q)
	switch {
	case i < 0:
	case q.exchange != nil:
		q.exchange.cancel(nil)
	default:
		if i == 0 {
			s.pause.stop()
		}
		s.queue = slices.Delete(s.queue, i, i+1)
		s.e.report(q.done, NewResponse(487))
		s.advance()
	}
}

// proceeds takes a provisional response to our re-INVITE.
func (s *Session) proceeds(q *queued, resp *Response) {
	x := q.exchange
	if resp.Status == 100 || s.ending != nil || !s.d.acknowledgeProvisional(&q.rseq, x.tx, resp) || q.progress == nil {
		return
	}
	if !x.cancelling {
		x.tx.deadline.stop()
	}
	s.timing.suspend()
	s.e.report(q.progress, resp)
}

// acknowledgeProvisional sends the PRACK for a reliable response, and rejects one
// that is repeated or out of order (RFC 3262 §4). latest is the previous RSeq, or 0.
func (d *dialog) acknowledgeProvisional(latest *uint64, invite *clientTx, resp *Response) bool {
	rseq, err := strconv.ParseUint(resp.Header.Get("RSeq"), 10, 32)
	if err != nil || !resp.Header.Contains("Require", "100rel") {
		return true
	}
	if *latest != 0 && rseq != *latest+1 {
		return false
	}
	*latest = rseq
	if invite.req.tag("To") == "" {
		d.follow(invite, resp)
	}
	prack := d.request(PRACK, Message{})
	prack.Header.Add("RAck", strconv.FormatUint(rseq, 10)+" "+invite.req.Header.Get("CSeq"))
	d.send(prack, func(*Response) {})
	return true
}

// ring sends a provisional response to the peer's re-INVITE, which may then wait
// for as long as the owner likes. A peer that requires reliable ones gets none.
func (s *Session) ring(in *Incoming, resp *Response) {
	if in.Method != INVITE {
		return
	}
	in.tx.deadline.stop()
	s.timing.suspend()
	if !in.Header.Contains("Require", "100rel") {
		s.d.establish(in, resp)
		in.send(resp)
		s.e.repeat(&in.tx.retry, progressInterval, progressInterval, in.tx.resend)
	}
}

// OnCancel lets a CANCEL end a re-INVITE with 487, and has f called then, also if
// the CANCEL has come already. Without it a re-INVITE runs its course, since the
// owner may have acted on it.
func (in *Incoming) OnCancel(f func()) {
	in.tx.e.mu.Lock()
	defer in.tx.e.unlock()
	in.onCancel = f
	in.cancelChange()
}

func (in *Incoming) cancelChange() {
	if in.cancelledBy != nil && in.onCancel != nil && !in.answered() {
		in.respond(NewResponse(487))
		in.tx.e.post(in.onCancel)
	}
}

// suspend holds the timer while a re-INVITE rings, since no refresh can pass that.
func (t *sessionTimer) suspend() {
	t.stop()
	t.suspended = true
}

// resumeTimer follows the final response to a re-INVITE.
func (s *Session) resumeTimer() {
	if s.timing.suspended && s.ending == nil {
		s.restartTimer(nil)
	}
}
