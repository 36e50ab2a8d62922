package sip

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/netip"
	"time"
)

// How long a TCP peer may take.
const (
	// MessageTimeout is for sending one message, or for reading what we send.
	MessageTimeout = Timeout
	// SilenceTimeout is for sending anything on a new connection.
	SilenceTimeout = 2 * time.Minute
	// IdleTimeout is between messages; it outlasts the usual registration.
	IdleTimeout = 2 * time.Hour

	pongTimeout  = 10 * time.Second // RFC 5626 §4.4.1
	closeTimeout = time.Second      // to take what is unsent when we close
	acceptPause  = 100 * time.Millisecond
)

var errConnectionLost = errors.New("connection lost")

// conn is a TCP or TLS connection. It has a goroutine to read, and one to write only
// while something is unsent.
type conn struct {
	e      *Endpoint
	flow   Flow
	stream net.Conn          // nil while dialling
	ours   bool              // we dialled it
	to     hop               // where, if so
	peer   *x509.Certificate // nil unless TLS has verified one

	waiting    []func(error)          // for the dial to end
	unanswered map[*clientTx]struct{} // requests to send again if it breaks
	unsent     [][]byte
	unsentSize int
	writing    bool
	closed     bool

	ponged   bool // the peer answers keep-alives, so its silence means something
	pongWait timer
}

func (e *Endpoint) accept(listener net.Listener) {
	for {
		stream, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of descriptors, most likely
			e.drop("accept_error")
			select {
			case <-time.After(acceptPause):
				continue
			case <-e.ctx.Done():
				return
			}
		}
		adopted := false
		e.locked(func() { adopted = e.adopt(&conn{e: e}, stream) == nil })
		if !adopted {
			_ = stream.Close()
		}
	}
}

func (e *Endpoint) adopt(c *conn, stream net.Conn) error {
	if len(e.conns) >= MaxConnections {
		e.drop("too_many_connections")
		return errors.New("too many connections")
	}
	c.stream, c.flow = stream, Flow{TCP, addrPort(stream.LocalAddr()), addrPort(stream.RemoteAddr())}
	if _, secured := stream.(*tls.Conn); secured {
		c.flow.Transport = TLS
	}
	e.conns[c.flow] = c
	e.spawn(c.read)
	return nil
}

// connect calls then with a connection to a hop, at once if there is one.
// An accepted connection never serves: its remote port is not where anyone listens.
func (e *Endpoint) connect(to hop, then func(*conn, error)) {
	c, remote := e.dialled[to], to.AddrPort
	switch {
	case c == nil:
		c = &conn{e: e, ours: true, to: to}
		e.dialled[to] = c
		local := e.boundFor(to.Transport, remote.Addr()).Addr()
		if !local.IsValid() {
			local = e.boundFor(UDP, remote.Addr()).Addr()
		}
		if local.IsUnspecified() {
			local = netip.Addr{}
		}
		e.spawn(func() { c.dial(local, remote) })
	case c.stream != nil:
		then(c, nil)
		return
	}
	c.waiting = append(c.waiting, func(err error) { then(c, err) })
}

func (c *conn) dial(local netip.Addr, remote netip.AddrPort) {
	e := c.e
	ctx, cancel := context.WithTimeout(e.ctx, Timeout/2)
	defer cancel()
	stream, err := e.cfg.Network.DialTCP(ctx, local, remote)
	if err == nil && c.to.Transport == TLS {
		stream, err = e.secure(ctx, stream, c.to.name)
	}
	dialled, adopted := err == nil, false
	e.locked(func() {
		if dialled {
			err = e.adopt(c, stream)
		}
		if adopted = err == nil; adopted {
			delete(e.noTCP, remote)
		} else {
			delete(e.dialled, c.to)
		}
		waiting := c.waiting
		c.waiting = nil
		for _, then := range waiting {
			then(err)
		}
	})
	if dialled && !adopted {
		_ = stream.Close()
	}
}

func (c *conn) read() {
	defer c.e.locked(c.lost)
	if !c.handshake() {
		return
	}
	r := bufio.NewReaderSize(c.stream, 1024) // small, as most connections are idle
	blanks := 0
	for patience := SilenceTimeout; ; patience = IdleTimeout {
		_ = c.stream.SetReadDeadline(time.Now().Add(patience)) // if it fails, so does the read
		next, err := r.Peek(1)
		if err != nil {
			return
		}
		if first := next[0]; first == '\r' || first == '\n' {
			_, _ = r.Discard(1)
			if first == '\n' {
				blanks++
				c.e.locked(func() { c.blankLine(blanks) })
			}
			continue
		}
		blanks = 0
		_ = c.stream.SetReadDeadline(time.Now().Add(MessageTimeout))
		p, framed, err := readMessage(r)
		if err != nil {
			c.e.drop("incomplete_message")
			return
		}
		if c.e.cfg.Trace != nil {
			c.e.trace(c.flow, false, append(p.head, p.message().Body...))
		}
		if c.e.receive(p, c.flow); !framed {
			// Closing with input unread would reset the connection, and lose the refusal.
			_ = c.stream.SetReadDeadline(time.Now().Add(closeTimeout))
			_, _ = io.Copy(io.Discard, r)
			return
		}
	}
}

// readMessage reads one message from a stream (RFC 3261 §18.3). If it is not
// framed, there is no telling where the next one starts.
func readMessage(r *bufio.Reader) (p parsed, framed bool, err error) {
	head := make([]byte, 0, 1024)
	for start := 0; !isBlank(head[start:]) && len(head) <= MaxHeaderSize; {
		if len(head) > 0 && head[len(head)-1] == '\n' {
			start = len(head)
		}
		part, err := r.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return p, false, err
		}
		head = append(head, part...)
	}
	p = parseHead(string(head))
	p.head = head
	length, err := contentLength(p.message().Header)
	if p.fault(err); err != nil || errors.Is(p.err, ErrTooLarge) {
		return p, false, nil
	}
	if length > 0 {
		// Memory is spent as bytes arrive, not as they are promised.
		body, err := io.ReadAll(io.LimitReader(r, int64(length)))
		if err != nil || len(body) < length {
			return p, false, io.ErrUnexpectedEOF
		}
		p.message().Body = body
	}
	return p, true, nil
}

// blankLine handles the nth empty line in a row: a pong if we ping, else half a ping.
func (c *conn) blankLine(n int) {
	if c.ours && c.e.cfg.KeepAlive > 0 {
		c.ponged = true
		c.pongWait.stop()
	} else if n%2 == 0 {
		c.write([]byte(crlfPong))
	}
}

func (c *conn) ping() {
	if c.ponged && c.pongWait.t == nil {
		c.e.after(&c.pongWait, pongTimeout, c.lost)
	}
	c.write([]byte(crlfPing))
}

func (c *conn) write(data []byte) {
	if c.unsentSize += len(data); c.unsentSize > MaxUnsent {
		c.e.drop("slow_connection")
		_ = c.stream.SetDeadline(time.Now()) // the reader then reports the loss
		return
	}
	c.e.trace(c.flow, true, data)
	c.unsent = append(c.unsent, data)
	c.startWriter()
}

func (c *conn) startWriter() {
	if !c.writing {
		c.writing = true
		c.e.spawn(c.drain)
	}
}

// drain writes what is unsent, and closes the socket if that is due.
func (c *conn) drain() {
	for {
		c.e.mu.Lock()
		batch, closed := net.Buffers(c.unsent), c.closed
		c.unsent, c.unsentSize = nil, 0
		c.writing = len(batch) > 0 || closed
		if !closed {
			_ = c.stream.SetWriteDeadline(time.Now().Add(MessageTimeout))
		}
		c.e.mu.Unlock()
		if len(batch) == 0 && !closed {
			return
		}
		if _, err := batch.WriteTo(c.stream); err != nil || closed {
			_ = c.stream.Close()
			return
		}
	}
}

// shut closes the connection once what is unsent has gone.
func (c *conn) shut() {
	c.closed = true
	c.pongWait.stop()
	delete(c.e.conns, c.flow)
	if c.e.dialled[c.to] == c {
		delete(c.e.dialled, c.to)
	}
	_ = c.stream.SetWriteDeadline(time.Now().Add(closeTimeout))
	c.startWriter()
}

func (c *conn) lost() {
	if c.closed {
		return
	}
	c.shut()
	for tx := range c.unanswered {
		tx.connectionLost()
	}
	if tell := c.e.cfg.Disconnected; tell != nil {
		c.e.post(func() { tell(c.flow) })
	}
}
