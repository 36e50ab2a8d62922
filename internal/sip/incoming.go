package sip

import "strings"

// Incoming is a received request that awaits its answer. One that has had no
// final response within Timeout gets 500, unless it has become a Session or is a
// re-INVITE that rings.
type Incoming struct {
	*Request
	tx          *serverTx
	inDialog    bool
	session     *Session // that answers it; may be nil
	cancelledBy *Request
	onCancel    func() // of a re-INVITE; may be nil
}

func (e *Endpoint) newIncoming(req *Request, top via) *Incoming {
	seq, _ := req.CSeq()
	tx := &serverTx{
		e:       e,
		key:     serverKey{origin{req.CallID(), req.tag("From"), req.Method, seq}, top.params.Get("branch")},
		reply:   top.stamp(req),
		viaPort: top.port,
		toTag:   req.tag("To"),
	}
	return &Incoming{Request: req, tx: tx, inDialog: tx.toTag != ""}
}

func (in *Incoming) usageKey() usageKey { return usageKey{in.tx.key.callID, in.tx.tag()} }

func (in *Incoming) answered() bool { return in.tx.status >= 200 }

// handOver gives the request to the owner by way of deliver. An INVITE that the
// owner does not answer on the spot gets 100 (RFC 3261 §17.2.1).
func (in *Incoming) handOver(deliver func()) {
	e := in.tx.e
	e.after(&in.tx.deadline, Timeout, func() {
		e.drop("unanswered")
		in.respond(NewResponse(500))
	})
	e.post(deliver)
	if in.Method != INVITE {
		return
	}
	e.post(func() {
		e.mu.Lock()
		defer e.unlock()
		if in.tx.status == 0 {
			in.send(NewResponse(100))
		}
	})
}

// Respond sends a response. Any after the final one is ignored.
func (in *Incoming) Respond(resp *Response) {
	own := &Response{Status: resp.Status, Reason: resp.Reason, Message: resp.clone()}
	in.tx.e.mu.Lock()
	defer in.tx.e.unlock()
	in.respond(own)
}

// Reply is Respond with NewResponse.
func (in *Incoming) Reply(status int, fields ...Field) { in.Respond(NewResponse(status, fields...)) }

// Unhandled answers a request that the owner has no use for: 200 to OPTIONS,
// 489 to SUBSCRIBE and PUBLISH, 405 to other known methods, and 501 to the rest.
func (in *Incoming) Unhandled() {
	e, resp := in.tx.e, NewResponse(501)
	switch in.Method {
	case OPTIONS:
		resp = e.capabilities()
	case SUBSCRIBE, PUBLISH:
		resp = NewResponse(489)
		resp.Header.include("Allow-Events", e.cfg.Events...)
	case INVITE, INFO, MESSAGE, NOTIFY, REFER, REGISTER, UPDATE:
		resp = NewResponse(405, Field{"Allow", strings.Replace(e.allow(), in.Method+", ", "", 1)})
	}
	if !resp.OK() {
		e.cfg.Tally.Refused("sip", "unhandled").Add(1)
	}
	in.Respond(resp)
}

// capabilities is the answer to OPTIONS (RFC 3261 §11.2).
func (e *Endpoint) capabilities() *Response {
	resp := NewResponse(200)
	e.advertise(&resp.Header)
	resp.Header.include("Allow-Events", e.cfg.Events...)
	resp.Header.include("Accept", e.cfg.Accept...)
	return resp
}

// respond takes resp over.
func (in *Incoming) respond(resp *Response) {
	if in.answered() || in.tx.e.closed {
		return
	}
	if in.session == nil && in.Method == INVITE && resp.OK() {
		in.newSession(SessionOptions{}) // something must see to the ACK and the BYE
	}
	if in.session != nil {
		in.session.respond(in, resp)
	} else {
		in.send(resp)
	}
}

// refuse answers on the endpoint's own behalf, and counts why.
func (in *Incoming) refuse(status int, reason string, fields ...Field) {
	in.tx.e.cfg.Tally.Refused("sip", reason).Add(1)
	in.send(NewResponse(status, fields...))
}

// send completes a response (RFC 3261 §8.2.6) and passes it to the transaction.
func (in *Incoming) send(resp *Response) {
	e := in.tx.e
	if in.answered() || e.closed {
		return
	}
	h := make(Header, 0, len(resp.Header)+8)
	h.Copy(in.Header, "Via")
	for _, name := range [...]string{"From", "To", "Call-ID", "CSeq"} {
		value := in.Header.Get(name)
		if value == "" {
			continue
		}
		if name == "To" && !in.inDialog && resp.Status > 100 {
			value += ";tag=" + in.tx.tag()
		}
		h.Add(name, value)
	}
	own := h
	for _, f := range resp.Header {
		if !own.Has(f.Name) {
			h = append(h, f)
		}
	}
	if e.cfg.UserAgent != "" {
		h.setDefault("Server", e.cfg.UserAgent)
	}
	whole := Response{Status: resp.Status, Reason: resp.Reason, Message: Message{h, resp.Body}}
	whole.Message = wrap(in.Envelope, whole.Message)
	in.tx.respond(resp.Status, whole.Bytes())
}
