package sip

import (
	"slices"
	"strings"
)

// usageKey finds what a request in a dialog belongs to. It leaves out the
// remote tag, which is not known before the first answer and varies by fork.
type usageKey struct{ callID, localTag string }

// usage is a Session, a Subscription or a Notifier.
type usage interface {
	receive(*Incoming)
	// finish forgets the usage, and reports ev as its end unless one was reported.
	finish(ev Event)
	wrapping() Envelope
}

// owner is the way from a usage to whoever holds it.
type owner struct {
	e        *Endpoint
	key      usageKey
	envelope Envelope
	events   func(Event)
	done     chan struct{}
	ended    bool // Ended was reported
	finished bool
}

func (e *Endpoint) newOwner(key usageKey, envelope Envelope, events func(Event)) owner {
	return owner{e: e, key: key, envelope: envelope, events: events, done: make(chan struct{})}
}

// Done returns a channel that is closed once Ended has been delivered and the
// closing exchange with the peer is over.
func (o *owner) Done() <-chan struct{} { return o.done }

func (o *owner) wrapping() Envelope { return o.envelope }

func (o *owner) emit(ev Event) {
	if events := o.events; events != nil && !o.ended {
		o.e.post(func() { events(ev) })
	}
}

func (o *owner) emitEnded(ev Event) {
	ev.Kind = Ended
	o.emit(ev)
	o.ended, o.events = true, nil
}

// release is the common part of finish.
func (o *owner) release(u usage, ev Event) {
	if o.finished {
		return
	}
	o.finished = true
	if o.e.usages[o.key] == u {
		delete(o.e.usages, o.key)
	}
	o.emitEnded(ev)
	o.e.post(func() { close(o.done) })
}

// dialog is the state of RFC 3261 §12.
type dialog struct {
	e             *Endpoint
	id            DialogID
	local, remote string // From and To of our requests
	contact       string
	target        URI
	routes        []string
	flow          Flow // zero to go by routes and target
	envelope      Envelope
	localSeq      uint32
	remoteSeq     int64 // -1 until the peer's first request
}

// acceptDialog makes the dialog of a received request (RFC 3261 §12.1.1).
func (in *Incoming) acceptDialog(contact string) *dialog {
	tx := in.tx
	d := &dialog{
		e:         tx.e,
		id:        DialogID{tx.key.callID, tx.tag(), tx.key.fromTag},
		local:     in.Header.Get("To"),
		remote:    in.Header.Get("From"),
		contact:   contact,
		envelope:  in.Envelope,
		routes:    in.Header.List("Record-Route"),
		remoteSeq: int64(tx.key.seq),
	}
	if !in.inDialog {
		d.local += ";tag=" + tx.tag()
	}
	d.retarget(in.Request)
	return d
}

// openDialog makes the dialog of a response to our request (RFC 3261 §12.1.2).
func (tx *clientTx) openDialog(resp *Response) *dialog {
	req := tx.req
	d := &dialog{
		e:         tx.e,
		id:        DialogID{req.CallID(), req.tag("From"), resp.tag("To")},
		local:     req.Header.Get("From"),
		remote:    resp.Header.Get("To"),
		contact:   req.Header.Get("Contact"),
		target:    req.URI,
		envelope:  req.Envelope,
		remoteSeq: -1,
	}
	d.localSeq, _ = req.CSeq()
	d.follow(tx, resp)
	return d
}

// follow takes the route set and the target from a response to the first request.
func (d *dialog) follow(tx *clientTx, resp *Response) {
	d.routes = resp.Header.List("Record-Route")
	slices.Reverse(d.routes)
	d.takeTarget(&resp.Message)
	d.flow = Flow{}
	if len(d.routes) > 0 || tx.req.Header.Has("Route") {
		return
	}
	// The way that reached the peer is kept, unless it was only its address and
	// it now names another.
	asked, _ := tx.next.Addr()
	named, _ := d.target.Addr()
	switch {
	case tx.upgraded:
	case tx.flow.Transport.isStream(), !tx.req.Flow.IsZero() && asked != tx.flow.Remote:
		d.flow = tx.flow
	case !tx.req.Flow.IsZero() && named.Addr() != asked.Addr():
		d.flow = tx.flow
	}
}

func (d *dialog) takeTarget(m *Message) bool {
	contact, ok := m.Contact()
	if ok = ok && contact.URI.isSIP(); ok {
		d.target = contact.URI
		d.target.Headers = ""
	}
	return ok
}

// retarget applies a target refresh request (RFC 3261 §12.2.2).
func (d *dialog) retarget(req *Request) {
	if d.takeTarget(&req.Message) && len(d.routes) == 0 {
		d.flow = ReturnFlow(req, d.target)
	}
}

// admit refuses a request of another fork, or one out of order (RFC 3261 §12.2.2).
func (d *dialog) admit(in *Incoming) bool {
	seq := int64(in.tx.key.seq)
	switch {
	case d == nil || in.tx.key.fromTag != d.id.RemoteTag:
		in.refuse(481, "no_dialog")
	case seq < d.remoteSeq:
		in.refuse(500, "out_of_order")
	default:
		d.remoteSeq = seq
		return true
	}
	return false
}

// request builds a request but for its CSeq (RFC 3261 §12.2.1.1).
func (d *dialog) request(method string, m Message) *Request {
	h := make(Header, 0, len(m.Header)+10)
	if len(d.routes) > 0 {
		h.Add("Route", strings.Join(d.routes, ", "))
	}
	h = append(h, Field{"From", d.local}, Field{"To", d.remote}, Field{"Call-ID", d.id.CallID})
	own := h
	for _, f := range m.Header {
		if !own.Has(f.Name) {
			h = append(h, f)
		}
	}
	switch method {
	case INVITE, UPDATE, SUBSCRIBE, NOTIFY, REFER:
		h.setDefault("Contact", d.contact)
	}
	return &Request{Method: method, URI: d.target, Message: Message{h, m.Body}, Flow: d.flow, Envelope: d.envelope}
}

func (d *dialog) nextSeq() uint32 {
	d.localSeq++
	return d.localSeq
}

// send starts a request. onResponse is not called before send returns.
func (d *dialog) send(req *Request, onResponse func(*Response)) *exchange {
	x := &exchange{e: d.e, req: req, nextSeq: d.nextSeq, onResponse: onResponse}
	x.start()
	return x
}

// acknowledge sends the ACK for a 2xx to invite (RFC 3261 §13.2.2.4).
func (d *dialog) acknowledge(invite *Request) *clientTx {
	req := d.request(ACK, Message{})
	seq, _ := invite.CSeq()
	req.Header.Add("CSeq", formatCSeq(seq, ACK))
	req.Header.Copy(invite.Header, "Authorization", "Proxy-Authorization")
	ack := d.e.newClientTx(req, nil)
	ack.start()
	return ack
}

// establish adds to a response what makes or refreshes the dialog (RFC 3261 §12.1.1).
func (d *dialog) establish(in *Incoming, resp *Response) {
	if !in.inDialog {
		resp.Header.Del("Record-Route")
		resp.Header.Copy(in.Header, "Record-Route")
	}
	if own := resp.Header.Get("Contact"); own != "" {
		d.contact = own
	} else {
		resp.Header.Set("Contact", d.contact)
	}
}
