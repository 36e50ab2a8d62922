package sip

import "cmp"

// Session is one INVITE dialog usage, from either side. It sees to
// retransmissions, ACK, PRACK, CANCEL, forks, glare and the session timer, and
// tells its owner the rest as Events.
type Session struct {
	owner
	opts        SessionOptions
	d           *dialog // for a caller, nil until the 2xx
	established bool    // the first INVITE has its 2xx
	ending      *Ending // set once the session is being ended
	byeSent     bool

	// The caller's side of the first INVITE.
	invite *exchange
	forks  map[string]*fork // by remote tag

	// The callee's side of the first INVITE.
	first     *Incoming // until it is answered
	reliable  reliable
	confirmed bool

	offered  *Incoming // the peer's re-INVITE or UPDATE that the owner has yet to answer
	unacked  *serverTx // our latest 2xx to an INVITE, until its ACK
	ackWait  timer
	queue    []*queued // our requests; only the first can be under way
	pause    timer     // before the first is tried again
	timing   sessionTimer
	lastType string // our latest description
	lastBody []byte
	pinned   bool // the owner sets the description
}

// ID returns the dialog's identifiers. A caller has no RemoteTag before Answered.
func (s *Session) ID() DialogID {
	s.e.mu.Lock()
	defer s.e.mu.Unlock()
	if s.d == nil {
		return DialogID{CallID: s.key.callID, LocalTag: s.key.localTag}
	}
	return s.d.id
}

// SetDescription sets the body of the re-INVITEs that refresh the session, and
// of the answers to re-INVITEs without one. Until it is first called, that is
// the body of our latest successful INVITE, UPDATE or answer to one.
func (s *Session) SetDescription(contentType string, body []byte) {
	s.e.mu.Lock()
	defer s.e.mu.Unlock()
	s.lastType, s.lastBody, s.pinned = contentType, body, true
}

func (s *Session) described(m *Message) {
	if len(m.Body) > 0 && !s.pinned {
		s.lastType, s.lastBody = m.ContentType(), m.Body
	}
}

// End ends the session from any state: by CANCEL, by refusing the INVITE, or by
// BYE. The only event after it is Ended. Calling it again does nothing.
func (s *Session) End(how Ending) {
	how.Message = how.clone()
	s.e.mu.Lock()
	defer s.e.unlock()
	s.end(how)
}

func (s *Session) end(how Ending) {
	if s.ending != nil {
		return
	}
	s.ending = &how
	s.quiesce()
	switch {
	case s.established:
		s.bye()
	case s.invite != nil:
		s.invite.cancel(how.Header)
	default:
		if how.Status < 300 {
			how.Status = 480
		}
		s.first.send(&Response{Status: how.Status, Message: how.Message})
		s.finish(Event{Cause: CauseLocal})
	}
}

// abort tells the owner at once, since a peer that is gone makes a BYE slow.
func (s *Session) abort(ev Event, how Ending) {
	if s.ending == nil {
		s.emitEnded(ev)
		s.end(how)
	}
}

// bye waits for the ACK of our first 2xx, which it must not overtake (RFC 3261 §15).
func (s *Session) bye() {
	if s.byeSent || s.finished || s.unacked != nil && !s.confirmed {
		return
	}
	s.byeSent = true
	req := s.d.request(BYE, s.ending.Message)
	req.Header.include("Supported", "timer")
	s.d.send(req, func(resp *Response) { s.finish(Event{Cause: CauseLocal, Response: resp}) })
}

// quiesce stops all that has no place in a session that is ending.
func (s *Session) quiesce() {
	s.timing.stop()
	s.pause.stop()
	s.reliable.stop()
	if s.offered != nil { // RFC 3261 §15.1.2
		s.offered.send(NewResponse(487))
		s.offered = nil
	}
	for _, q := range s.queue {
		s.e.report(q.done, failure(ErrEnded))
	}
	s.queue = nil
}

func (s *Session) finish(ev Event) {
	s.ending = cmp.Or(s.ending, &Ending{})
	s.quiesce()
	s.stopAwaitingACK()
	s.first = nil
	s.release(s, ev)
}

// receive handles a request in the dialog, other than ACK and CANCEL.
func (s *Session) receive(in *Incoming) {
	d := s.d
	if f := s.forks[in.tx.key.fromTag]; d == nil && f != nil {
		d = f.d
	}
	if !d.admit(in) {
		return
	}
	switch {
	case in.Method == BYE:
		s.receiveBYE(in)
	case in.Method == PRACK:
		s.receivePRACK(in)
	case in.Method == OPTIONS: // a 481 before our BYE would say that the session was lost
		in.send(s.e.capabilities())
	case s.ending != nil:
		in.refuse(481, "no_dialog")
	case in.Method == INVITE || in.Method == UPDATE:
		s.receiveChange(in)
	default:
		s.ask(in)
	}
}

// ask passes a request to the owner.
func (s *Session) ask(in *Incoming) {
	if events := s.events; events != nil {
		in.handOver(func() { events(Event{Kind: Requested, Incoming: in}) })
	} else {
		in.handOver(in.Unhandled)
	}
}

// receiveBYE follows RFC 3261 §15.1.2.
func (s *Session) receiveBYE(in *Incoming) {
	in.send(NewResponse(200))
	ev := Event{Cause: CausePeer, Request: in.Request}
	if s.ending != nil {
		ev.Cause = CauseLocal
	}
	if s.first != nil {
		s.first.send(NewResponse(487))
	}
	if s.invite != nil && !s.established { // the BYE has overtaken its 2xx
		s.forks[in.tx.key.fromTag].hungUp = true
		s.invite.cancel(nil)
	}
	s.finish(ev)
}
