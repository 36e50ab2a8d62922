package sip

import "context"

// maxChallenges bounds the challenges answered for one request: a proxy's, the
// server's, and a stale nonce from each.
const maxChallenges = 4

// exchange is one request and the transactions that it takes to get it past
// digest challenges (RFC 3261 §22.2, §22.3).
type exchange struct {
	e          *Endpoint
	req        *Request // without credentials
	contact    *Address
	nextSeq    func() uint32
	onResponse func(*Response)

	tx         *clientTx
	challenges int
	answered   [2]bool // which of authHeaders has had a fresh challenge answered

	cancelling, cancelSent bool
	cancelHeader           Header
}

// newExchange prepares a request outside a dialog (RFC 3261 §8.1.1).
func (e *Endpoint) newExchange(req *Request, onResponse func(*Response)) *exchange {
	req = req.Clone()
	req.URI.Headers = ""
	e.outbound.preload(req)
	if req.Envelope == nil {
		req.Envelope = e.cfg.Envelope
	}
	if !req.Header.Has("To") {
		req.Header.Add("To", Address{URI: req.URI}.String())
	}
	req.Header.setDefault("From", "<sip:anonymous@anonymous.invalid>")
	if req.tag("From") == "" {
		req.Header.Set("From", req.Header.Get("From")+";tag="+NewID())
	}
	if !req.Header.Has("Call-ID") {
		req.Header.Add("Call-ID", NewID())
	}
	// One rising number for all lets an owner keep a Call-ID, as REGISTER must,
	// without knowing how many challenges each request met.
	given, _ := req.CSeq()
	nextSeq := func() uint32 {
		if seq := given; seq > 0 {
			given, e.seq = 0, max(e.seq, seq)
			return seq
		}
		e.seq = e.seq%(1<<30) + 1
		return e.seq
	}
	return &exchange{e: e, req: req, nextSeq: nextSeq, onResponse: onResponse}
}

func (x *exchange) start() {
	req := x.req.Clone()
	req.Header.Set("CSeq", formatCSeq(x.nextSeq(), req.Method))
	x.e.authorize(req)
	x.tx = x.e.newClientTx(req, x.receive)
	x.tx.contact = x.contact
	x.tx.start()
}

func (x *exchange) receive(resp *Response) {
	switch {
	case resp.Status < 200:
		x.sendCancel()
	case !x.cancelling && x.takeChallenge(resp):
		x.start()
		return
	}
	x.onResponse(resp)
}

// takeChallenge reports whether resp has a challenge worth answering. A second
// one of a kind means that the password is wrong, unless it says "stale".
func (x *exchange) takeChallenge(resp *Response) (taken bool) {
	if resp.Status != 401 && resp.Status != 407 || x.e.cfg.Credentials.User == "" || x.challenges == maxChallenges {
		return false
	}
	x.challenges++
	for i, names := range authHeaders {
		if c := bestChallenge(resp.Header.Values(names.challenge)); c != nil && (c.stale || !x.answered[i]) {
			x.e.challenges[i], x.answered[i], taken = c, true, true
		}
	}
	return taken
}

func (x *exchange) cancel(extra Header) {
	x.cancelling, x.cancelHeader = true, extra
	x.sendCancel()
}

// sendCancel holds a CANCEL back until a provisional response has come (RFC 3261 §9.1).
func (x *exchange) sendCancel() {
	if x.cancelling && !x.cancelSent && x.tx.state == proceeding {
		x.cancelSent = true
		x.tx.cancel(x.cancelHeader)
	}
}

// Send sends a request other than INVITE outside a dialog. done, which may be
// nil, gets the final response exactly once.
//
// For REGISTER, keep one Call-ID and leave CSeq out: the numbers only rise.
func (e *Endpoint) Send(req *Request, done func(*Response)) {
	e.mu.Lock()
	defer e.unlock()
	if e.closed {
		e.report(done, failure(ErrClosed))
		return
	}
	e.newExchange(req, func(resp *Response) {
		if resp.Status >= 200 {
			e.report(done, resp)
			done = nil
		}
	}).start()
}

func (e *Endpoint) report(done func(*Response), resp *Response) {
	if done != nil {
		e.post(func() { done(resp) })
	}
}

// Do is Send that waits. The error is the context's or the response's Err; a
// refusal by the peer is not an error. A callback must not call it.
func (e *Endpoint) Do(ctx context.Context, req *Request) (*Response, error) {
	final := make(chan *Response, 1)
	e.Send(req, func(resp *Response) { final <- resp })
	select {
	case resp := <-final:
		return resp, resp.Err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
