package sip

import (
	"math/rand/v2"
	"strconv"
	"time"
)

// progressInterval is how often a provisional response is repeated, to keep
// proxies from giving up (RFC 3261 §13.3.1.1).
const progressInterval = time.Minute

// Session makes a session of an INVITE outside a dialog, which the owner then
// answers with Respond. If the INVITE is over by now, Ended comes at once.
func (in *Incoming) Session(opts SessionOptions) *Session {
	in.tx.e.mu.Lock()
	defer in.tx.e.unlock()
	return in.newSession(opts)
}

func (in *Incoming) newSession(opts SessionOptions) *Session {
	e := in.tx.e
	s := &Session{owner: e.newOwner(in.usageKey(), in.Envelope, opts.Events), opts: opts, first: in}
	s.d = in.acceptDialog(e.completeContact(opts.Contact, in.Flow))
	switch {
	case e.closed:
		s.finish(Event{Cause: CauseClosed})
	case in.cancelledBy != nil:
		s.finish(Event{Cause: CauseCancelled, Request: in.cancelledBy})
	case in.answered() || in.session != nil || in.inDialog || in.Method != INVITE:
		s.finish(Event{Cause: CauseLocal})
	default:
		in.session, e.usages[s.key] = s, s
		in.tx.deadline.stop()
	}
	return s
}

// Respond answers the first INVITE, with a provisional response, a 2xx or a
// refusal. A provisional response goes reliably if the caller requires that, or
// if it has "Require: 100rel" and the caller supports it.
func (s *Session) Respond(resp *Response) {
	s.e.mu.Lock()
	first := s.first
	s.e.mu.Unlock()
	if first != nil {
		first.Respond(resp)
	}
}

// respond sends the owner's response to an INVITE or UPDATE.
func (s *Session) respond(in *Incoming, resp *Response) {
	switch {
	case in != s.first:
		s.answerChange(in, resp)
	case resp.Status >= 300:
		in.send(resp)
		s.finish(Event{Cause: CauseLocal})
	case s.reliable.holds(resp):
	case resp.OK():
		s.reliable.stop()
		s.first, s.established = nil, true
		s.accept(in, resp)
		s.advance()
	case resp.Status == 100:
		in.send(resp)
	default:
		s.progress(in, resp)
	}
}

// accept sends a 2xx to an INVITE or UPDATE.
func (s *Session) accept(in *Incoming, resp *Response) {
	if s.d != nil { // a caller has none yet for an UPDATE in an early dialog
		s.d.establish(in, resp)
		s.d.retarget(in.Request)
	} else {
		resp.Header.setDefault("Contact", s.invite.tx.req.Header.Get("Contact"))
	}
	s.e.advertise(&resp.Header)
	s.described(&resp.Message)
	if s.established {
		s.grantTimer(in.Request, resp)
	}
	if in.Method == INVITE {
		s.stopAwaitingACK() // a re-INVITE shows that the earlier 2xx arrived
		s.unacked = in.tx
		s.e.after(&s.ackWait, Timeout, s.missedACK)
	}
	in.send(resp)
}

func (s *Session) stopAwaitingACK() {
	if s.unacked != nil {
		s.unacked.acknowledged()
		s.unacked = nil
		s.ackWait.stop()
	}
}

// missedACK follows RFC 3261 §13.3.1.4.
func (s *Session) missedACK() {
	s.stopAwaitingACK()
	s.abort(Event{Cause: CauseNoACK}, Ending{})
	s.bye()
}

func (s *Session) receiveACK(in *Incoming) {
	if s.unacked == nil || in.tx.key.seq != s.unacked.key.seq || in.tx.key.fromTag != s.d.id.RemoteTag {
		return
	}
	first := !s.confirmed
	s.confirmed = true
	s.stopAwaitingACK()
	if s.ending != nil {
		s.bye()
		return
	}
	if first || len(in.Body) > 0 {
		s.emit(Event{Kind: Confirmed, Request: in.Request})
	}
	s.advance()
}

// reliable is the callee's state for RFC 3262 §3.
type reliable struct {
	rseq     uint32
	rack     string      // the RAck that is awaited, or ""
	hasBody  bool        // of the response that it is for
	held     []*Response // until then
	deadline timer
}

func (r *reliable) stop() {
	r.held = nil
	r.deadline.stop()
}

func (r *reliable) acknowledged() bool { return r.rseq != 0 && r.rack == "" }

// holds keeps resp back if it must wait for a PRACK.
func (r *reliable) holds(resp *Response) bool {
	if r.rack == "" || resp.OK() && !r.hasBody && len(r.held) == 0 {
		return false
	}
	if len(r.held) < MaxQueued || resp.OK() {
		r.held = append(r.held, resp)
	}
	return true
}

func (s *Session) progress(in *Incoming, resp *Response) {
	s.d.establish(in, resp)
	resp.Header.setDefault("Allow", s.e.allow())
	wanted := resp.Header.Contains("Require", "100rel")
	if !in.Header.Contains("Require", "100rel") && (!wanted || !in.Header.Contains("Supported", "100rel")) {
		if wanted {
			resp.Header.Del("Require")
		}
		in.send(resp)
		s.e.repeat(&in.tx.retry, progressInterval, progressInterval, in.tx.resend)
		return
	}
	r := &s.reliable
	if r.rseq == 0 {
		r.rseq = rand.Uint32N(1 << 30)
	}
	r.rseq++
	rseq := strconv.FormatUint(uint64(r.rseq), 10)
	r.rack, r.hasBody = rseq+" "+formatCSeq(in.tx.key.seq, INVITE), len(resp.Body) > 0
	resp.Header.include("Require", "100rel")
	resp.Header.Set("RSeq", rseq)
	s.described(&resp.Message)
	in.send(resp)
	s.e.repeat(&in.tx.retry, t1, Timeout, in.tx.resend)
	s.e.after(&r.deadline, Timeout, func() { s.abort(Event{Cause: CauseNoACK}, Ending{Status: 504}) })
}

func (s *Session) receivePRACK(in *Incoming) {
	r := &s.reliable
	rseq, cseq := cutSpace(in.Header.Get("RAck"))
	if r.rack != rseq+" "+formatCSeq(parseCSeq(cseq)) {
		in.refuse(481, "no_transaction")
		return
	}
	in.send(NewResponse(200))
	first, held := s.first, r.held
	r.rack = ""
	if r.stop(); first == nil {
		return
	}
	s.e.repeat(&first.tx.retry, progressInterval, progressInterval, first.tx.resend)
	for _, resp := range held {
		first.respond(resp)
	}
	s.advance()
}
