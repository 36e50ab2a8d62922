package sip

import (
	"errors"
	"fmt"
	"net/netip"
)

type clientKey struct{ branch, method string }

// clientState follows RFC 3261 §17.1 and RFC 6026.
type clientState uint8

const (
	calling clientState = iota
	proceeding
	accepted  // an INVITE got a 2xx; more may come
	completed // an INVITE was refused; the refusal may come again
	terminated
)

// clientTx is a client transaction. An ACK for a 2xx borrows its routing, but
// is never registered and has no timers.
type clientTx struct {
	e          *Endpoint
	key        clientKey
	req        *Request
	wrapped    *Request        // req in its envelope, once it has been encoded
	contact    *Address        // to complete once the flow is known; may be nil
	onResponse func(*Response) // gets each 1xx, then one failure or any number of 2xx
	state      clientState

	next      URI
	flow      Flow
	alternate netip.AddrPort // where each datagram goes as well
	conn      *conn          // while unanswered on it
	upgraded  bool           // on TCP only for its size
	rerouted  bool
	via       string
	data      []byte // the request, or once completed its ACK

	retry, deadline timer
}

// newClientTx takes req over.
func (e *Endpoint) newClientTx(req *Request, onResponse func(*Response)) *clientTx {
	req.Header.setDefault("Max-Forwards", "70")
	if e.cfg.UserAgent != "" {
		req.Header.setDefault("User-Agent", e.cfg.UserAgent)
	}
	return &clientTx{e: e, key: clientKey{"z9hG4bK" + NewID(), req.Method}, req: req, onResponse: onResponse}
}

// start sends the request. It never calls onResponse itself.
func (tx *clientTx) start() {
	if tx.req.Method != ACK {
		tx.register()
	}
	tx.next = nextHop(tx.req)
	tx.route()
}

func (tx *clientTx) register() {
	tx.e.clients[tx.key] = tx
	tx.expectFinal()
}

// expectFinal starts timer B or F.
func (tx *clientTx) expectFinal() {
	tx.e.after(&tx.deadline, Timeout, func() { tx.fail(ErrTimeout) })
}

// launch sends for the first time, and starts timer A or E.
func (tx *clientTx) launch() {
	tx.retry.stop()
	if tx.flow.Transport.isStream() {
		if !tx.e.write(tx.flow, tx.data) {
			tx.unreachable(errConnectionLost)
		}
		return
	}
	tx.e.outbox = append(tx.e.outbox, datagram{tx.flow, tx.data, tx})
	tx.copyToAlternate()
	switch tx.req.Method {
	case ACK:
	case INVITE:
		tx.e.repeat(&tx.retry, t1, Timeout, tx.resend)
	default:
		tx.e.repeat(&tx.retry, t1, t2, tx.resend)
	}
}

func (tx *clientTx) resend() {
	if tx.data == nil {
		return // an ACK whose way is still being found
	}
	if !tx.e.write(tx.flow, tx.data) && tx.req.Method == ACK {
		tx.route()
	}
	tx.copyToAlternate()
}

func (tx *clientTx) copyToAlternate() {
	if tx.alternate.IsValid() {
		tx.e.write(Flow{UDP, tx.flow.Local, tx.alternate}, tx.data)
	}
}

// unreachable fails the transaction from a timer, so that whoever started it
// is not re-entered (RFC 3261 §17.1.4).
func (tx *clientTx) unreachable(cause error) {
	if tx.state == calling && tx.req.Method != ACK {
		tx.e.after(&tx.deadline, 0, func() { tx.fail(fmt.Errorf("%w: %w", ErrTransport, cause)) })
	}
}

func (tx *clientTx) fail(err error) {
	pending := tx.state <= proceeding
	if tx.remove(); pending {
		tx.onResponse(failure(err))
	}
}

// failure is the response that stands in for an error (RFC 3261 §8.1.3.1).
func failure(err error) *Response {
	status := 503
	switch {
	case errors.Is(err, ErrTimeout):
		status = 408
	case errors.Is(err, ErrEnded):
		status = 481
	}
	resp := NewResponse(status)
	resp.Err = err
	return resp
}

func (tx *clientTx) remove() {
	tx.state = terminated
	tx.retry.stop()
	tx.deadline.stop()
	tx.detach()
	delete(tx.e.clients, tx.key)
}

func (tx *clientTx) receive(resp *Response) {
	tx.detach()
	tx.unwrap(resp)
	switch {
	case tx.req.Method == INVITE:
		tx.receiveForInvite(resp)
	case resp.Status >= 200:
		tx.remove() // timer K would only absorb what is dropped anyway
		tx.onResponse(resp)
	case tx.state == calling:
		if tx.state = proceeding; tx.flow.Transport == UDP {
			tx.e.repeat(&tx.retry, t2, t2, tx.resend)
		}
	}
}

func (tx *clientTx) receiveForInvite(resp *Response) {
	tx.retry.stop()
	switch {
	case tx.state == completed:
		if resp.Status >= 300 {
			tx.resend()
		}
		return
	case tx.state == accepted:
		if !resp.OK() {
			return
		}
	case resp.Status < 200:
		// Ringing may last, but a re-INVITE keeps its deadline: it blocks the dialog.
		if tx.state == calling && tx.req.tag("To") == "" {
			tx.deadline.stop()
		}
		tx.state = proceeding
	case resp.OK():
		tx.state, tx.data = accepted, nil
		tx.e.after(&tx.deadline, Timeout, tx.remove) // timer M
	default:
		ack := tx.sibling(ACK)
		ack.Header.Set("To", resp.Header.Get("To"))
		tx.state, tx.data = completed, ack.encode(tx.via)
		tx.resend()
		tx.e.after(&tx.deadline, Timeout, tx.remove) // timer D
	}
	tx.onResponse(resp)
}

// sibling returns the CANCEL or ACK of this transaction (RFC 3261 §9.1, §17.1.1.3).
func (tx *clientTx) sibling(method string) *Request {
	req := &Request{Method: method, URI: tx.req.URI, Flow: tx.flow}
	req.Header.Copy(tx.req.Header, "Route", "Max-Forwards", "From", "To", "Call-ID")
	seq, _ := tx.req.CSeq()
	req.Header.Add("CSeq", formatCSeq(seq, method))
	return req
}

// cancel sends a CANCEL the way that the INVITE went (RFC 3261 §9.1).
func (tx *clientTx) cancel(extra Header) {
	req := tx.sibling(CANCEL)
	req.Header = append(req.Header, extra...)
	req.SetBody("", nil)
	c := tx.e.newClientTx(req, func(*Response) {})
	c.key.branch, c.next, c.alternate = tx.key.branch, tx.next, tx.alternate
	c.register()
	tx.expectFinal()
	if tx.flow.Transport.isStream() && tx.e.conns[tx.flow] == nil {
		c.route()
		return
	}
	c.flow, c.data = tx.flow, req.encode(tx.via)
	c.launch()
}
