package sip

import "net/netip"

// origin identifies a request whichever way it came (RFC 3261 §8.2.2.2).
type origin struct {
	callID, fromTag, method string
	seq                     uint32
}

// serverKey identifies a server transaction (RFC 3261 §17.2.3). The origin
// stands in for sent-by, and also tells apart the requests of a peer whose
// branches are not unique.
type serverKey struct {
	origin
	branch string
}

// serverTx is a server transaction (RFC 3261 §17.2, RFC 6026). Once answered,
// it keeps only the bytes of its response.
type serverTx struct {
	e       *Endpoint
	key     serverKey
	reply   Flow
	viaPort uint16
	toTag   string

	registered bool
	pending    *Incoming // until the final response
	status     int       // of the latest response
	data       []byte    // the latest response, until it is acknowledged

	retry, deadline timer
}

// register reports whether the same request has come another way already.
func (tx *serverTx) register(in *Incoming) (merged bool) {
	e := tx.e
	e.servers[tx.key], tx.registered, tx.pending = tx, true, in
	if in.inDialog {
		return false
	}
	if other := e.origins[tx.key.origin]; other != nil && other.status < 300 {
		return true
	}
	e.origins[tx.key.origin] = tx
	return false
}

func (tx *serverTx) remove() {
	tx.retry.stop()
	tx.deadline.stop()
	delete(tx.e.servers, tx.key)
	if tx.e.origins[tx.key.origin] == tx {
		delete(tx.e.origins, tx.key.origin)
	}
}

// tag returns our To tag, which is the same in every response.
func (tx *serverTx) tag() string {
	if tx.toTag == "" {
		tx.toTag = NewID()
	}
	return tx.toTag
}

func (tx *serverTx) respond(status int, data []byte) {
	tx.status, tx.data = status, data
	if tx.resend(); status < 200 || !tx.registered {
		return
	}
	tx.pending = nil
	tx.retry.stop()
	switch invite := tx.key.method == INVITE; {
	case invite && (status < 300 || tx.reply.Transport == UDP):
		// A 2xx is repeated on any transport, as a later hop may be UDP
		// (RFC 3261 §13.3.1.4); otherwise this is timer G.
		tx.e.repeat(&tx.retry, t1, t2, tx.resend)
	case !invite && tx.reply.Transport.isStream():
		tx.remove()
		return
	}
	tx.e.after(&tx.deadline, Timeout, tx.remove) // timer H, J or L
}

// resend opens a connection if the request's own has gone (RFC 3261 §18.2.2).
func (tx *serverTx) resend() {
	data := tx.data
	if data == nil || tx.e.write(tx.reply, data) {
		return
	}
	transport, source := tx.reply.Transport, tx.reply.Remote.Addr()
	tx.e.connect(hopTo(Addr{transport, netip.AddrPortFrom(source, transport.port(tx.viaPort))}, source.String()), func(c *conn, err error) {
		if err != nil {
			tx.e.drop("write_error")
			return
		}
		c.write(data)
	})
}

// repeated handles a retransmission of the request, to be answered on reply.
func (tx *serverTx) repeated(reply Flow) {
	if tx.reply.Transport.isStream() && tx.e.conns[tx.reply] == nil {
		tx.reply = reply
	}
	tx.resend()
}

func (tx *serverTx) acknowledged() {
	tx.retry.stop()
	tx.data = nil
}
