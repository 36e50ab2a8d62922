package sip

import "cmp"

// fork is one of the dialogs that our INVITE has created.
type fork struct {
	d      *dialog
	rseq   uint64    // of its latest reliable provisional response
	ack    *clientTx // once it has sent a 2xx
	hungUp bool
}

// Invite starts a session. req should carry the offer. Nothing limits how long
// the peer may ring: that is for the owner to End.
func (e *Endpoint) Invite(req *Request, opts SessionOptions) *Session {
	e.mu.Lock()
	defer e.unlock()
	s := &Session{opts: opts, forks: map[string]*fork{}, confirmed: true}
	s.invite = e.newExchange(req, s.inviteResponse)
	s.invite.contact = &s.opts.Contact
	req = s.invite.req
	req.Method = INVITE
	s.owner = e.newOwner(usageKey{req.CallID(), req.tag("From")}, req.Envelope, opts.Events)
	if e.closed {
		s.finish(Event{Cause: CauseClosed})
		return s
	}
	e.usages[s.key] = s
	e.advertise(&req.Header)
	s.timing.interval = max(cmp.Or(opts.Interval, DefaultInterval), MinInterval)
	s.timing.ask(&req.Header, opts.Refresher)
	s.described(&req.Message)
	s.invite.start()
	return s
}

// inviteResponse follows RFC 3261 §13.2.2.
func (s *Session) inviteResponse(resp *Response) {
	switch {
	case resp.Status == 100:
	case resp.Status < 200:
		if s.acceptProvisional(resp) && s.ending == nil {
			s.emit(Event{Kind: Provisional, Response: resp})
		}
	case resp.OK():
		s.inviteAccepted(resp)
	case s.ending != nil:
		s.finish(Event{Cause: CauseLocal, Response: resp})
	case s.timing.raise(resp):
		clear(s.forks)
		s.timing.ask(&s.invite.req.Header, s.opts.Refresher)
		s.invite.start()
	default:
		s.emit(Event{Kind: Failed, Response: resp})
		s.finish(Event{Cause: CauseFailed, Response: resp})
	}
}

// forkOf returns nil if there are too many. Early dialogs get only half of the
// places, so that they cannot crowd out an answer.
func (s *Session) forkOf(resp *Response) *fork {
	tag, limit := resp.tag("To"), MaxForks
	if !resp.OK() {
		limit /= 2
	}
	if s.forks[tag] == nil && len(s.forks) < limit {
		s.forks[tag] = &fork{d: s.invite.tx.openDialog(resp)}
	}
	return s.forks[tag]
}

// acceptProvisional reports whether a provisional response is to be passed on.
func (s *Session) acceptProvisional(resp *Response) bool {
	if resp.tag("To") == "" {
		return true
	}
	f := s.forkOf(resp)
	if f == nil {
		s.e.drop("too_many_forks")
		return false
	}
	return f.d.acknowledgeProvisional(&f.rseq, s.invite.tx, resp)
}

// inviteAccepted acknowledges every 2xx, and keeps the first (RFC 3261 §13.2.2.4).
func (s *Session) inviteAccepted(resp *Response) {
	tx, f := s.invite.tx, s.forkOf(resp)
	switch {
	case f == nil:
		s.e.drop("too_many_forks")
		return
	case f.ack != nil:
		f.ack.resend()
		return
	}
	f.d.follow(tx, resp)
	seq, _ := tx.req.CSeq() // higher than the early dialog knew, after a challenge
	f.d.localSeq = max(f.d.localSeq, seq)
	f.ack = f.d.acknowledge(tx.req)
	if s.established || s.finished {
		if !f.hungUp {
			f.d.send(f.d.request(BYE, Message{}), func(*Response) {})
		}
		return
	}
	s.d, s.established = f.d, true
	if s.ending != nil { // the 2xx crossed our CANCEL
		s.bye()
		return
	}
	s.timing.floor = 0 // RFC 4028 §7.4: a 422 before the dialog does not carry over
	s.takeTimer(resp)
	s.emit(Event{Kind: Answered, Response: resp})
	s.advance()
}
