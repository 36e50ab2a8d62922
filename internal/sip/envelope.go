package sip

// Envelope changes the bodies that are exchanged with one peer, as signing and
// encryption do. The envelope of a request also serves its responses and the
// dialog that it starts, so the owner sees every body in the clear.
//
// Its methods may run under the endpoint's mutex. They must not block, call the
// endpoint, or change the message that they are given.
type Envelope interface {
	// Wrap returns a message as it goes on the wire.
	Wrap(Message) Message
	// Unwrap returns a received message in the clear, or else the response that
	// refuses it.
	Unwrap(Message) (Message, *Response)
}

// Opened replaces a request outside a dialog by what its owner has taken out of
// an envelope, which may be nil. It is for an owner that must first learn who
// the sender is, and comes before any other use of the request.
func (in *Incoming) Opened(envelope Envelope, m Message) {
	in.tx.e.mu.Lock()
	defer in.tx.e.unlock()
	in.Envelope, in.Message = envelope, m
}

// Redeliver gives a request outside a dialog to the Handler again, which has put
// it aside for work that takes too long for a callback.
func (in *Incoming) Redeliver() {
	e := in.tx.e
	e.mu.Lock()
	defer e.unlock()
	if !e.closed {
		e.post(func() { e.cfg.Handler(in) })
	}
}

func wrap(envelope Envelope, m Message) Message {
	if envelope == nil {
		return m
	}
	return envelope.Wrap(m)
}

// unwrap reports whether a request has come out of its envelope. If not, it has
// been refused, or if it is an ACK has lost its body.
func (in *Incoming) unwrap(envelope Envelope) bool {
	if in.Envelope = envelope; envelope == nil {
		return true
	}
	m, refusal := envelope.Unwrap(in.Message)
	switch {
	case refusal == nil:
		in.Message = m
	case in.Method == ACK:
		in.tx.e.drop("envelope")
		in.SetBody("", nil)
	default:
		in.refuse(refusal.Status, "envelope", refusal.Header...)
	}
	return refusal == nil
}

// unwrap opens a response. One that does not open loses its body. Unless it has
// to be acknowledged, a 2xx also becomes the refusal that a request would get.
func (tx *clientTx) unwrap(resp *Response) {
	if resp.Envelope = tx.req.Envelope; resp.Envelope == nil {
		return
	}
	m, refusal := resp.Envelope.Unwrap(resp.Message)
	if refusal == nil {
		resp.Message = m
		return
	}
	tx.e.drop("envelope")
	if resp.SetBody("", nil); resp.OK() && tx.req.Method != INVITE {
		resp.Status, resp.Reason, resp.Header = refusal.Status, refusal.Reason, append(resp.Header, refusal.Header...)
	}
}
