package simnet

import (
	"bytes"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"
)

// window is how many bytes may be unread before a writer blocks.
const window = 1 << 20

// segment is what one Write sent. Without data it is the end of the stream.
type segment struct {
	due  time.Time
	data []byte
}

// conn is one end of a TCP connection.
type conn struct {
	net           *Net
	changed       *sync.Cond // shared with peer
	peer          *conn
	local, remote netip.AddrPort

	inbox  []segment
	unread int
	closed bool

	readDeadline, writeDeadline time.Time
}

func (c *conn) Read(b []byte) (int, error) {
	c.net.mu.Lock()
	defer c.net.mu.Unlock()
	for {
		switch {
		case c.closed:
			return 0, c.failure("read", net.ErrClosed)
		case passed(c.readDeadline):
			return 0, c.failure("read", os.ErrDeadlineExceeded)
		case len(c.inbox) == 0:
			c.net.await(c.changed, c.readDeadline)
		case !passed(c.inbox[0].due):
			c.net.await(c.changed, earlier(c.inbox[0].due, c.readDeadline))
		case c.inbox[0].data == nil:
			return 0, io.EOF
		default:
			return c.take(b), nil
		}
	}
}

func (c *conn) take(b []byte) int {
	first := &c.inbox[0]
	n := copy(b, first.data)
	if first.data = first.data[n:]; len(first.data) == 0 {
		*first = segment{}
		c.inbox = c.inbox[1:]
	}
	c.unread -= n
	c.changed.Broadcast()
	return n
}

// Write sends b whole once the window is open, so concurrent writes never
// interleave.
func (c *conn) Write(b []byte) (int, error) {
	c.net.mu.Lock()
	defer c.net.mu.Unlock()
	for {
		switch {
		case c.closed:
			return 0, c.failure("write", net.ErrClosed)
		case passed(c.writeDeadline):
			return 0, c.failure("write", os.ErrDeadlineExceeded)
		case c.peer.closed:
			return 0, c.failure("write", ErrReset)
		case len(b) == 0:
			return 0, nil
		case c.peer.unread < window:
			c.send(bytes.Clone(b))
			return len(b), nil
		}
		c.net.await(c.changed, c.writeDeadline)
	}
}

func (c *conn) send(data []byte) {
	c.peer.inbox = append(c.peer.inbox, segment{time.Now().Add(c.net.conditions.Delay), data})
	c.peer.unread += len(data)
	c.changed.Broadcast()
}

func (c *conn) Close() error {
	c.net.mu.Lock()
	defer c.net.mu.Unlock()
	if c.closed {
		return c.failure("close", net.ErrClosed)
	}
	c.shut()
	return nil
}

func (c *conn) shut() {
	c.closed, c.inbox = true, nil
	c.net.open--
	c.send(nil)
}

func (c *conn) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(c.local) }
func (c *conn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.remote) }

func (c *conn) SetDeadline(t time.Time) error      { return c.set(t, &c.readDeadline, &c.writeDeadline) }
func (c *conn) SetReadDeadline(t time.Time) error  { return c.set(t, &c.readDeadline) }
func (c *conn) SetWriteDeadline(t time.Time) error { return c.set(t, &c.writeDeadline) }

func (c *conn) set(t time.Time, deadlines ...*time.Time) error {
	c.net.mu.Lock()
	defer c.net.mu.Unlock()
	if c.closed {
		return c.failure("set", net.ErrClosed)
	}
	for _, d := range deadlines {
		*d = t
	}
	c.changed.Broadcast()
	return nil
}

func (c *conn) failure(op string, err error) error {
	return &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
}

// passed reports whether t has come. The zero time never does.
func passed(t time.Time) bool { return !t.IsZero() && !t.After(time.Now()) }

func earlier(t, deadline time.Time) time.Time {
	if !deadline.IsZero() && deadline.Before(t) {
		return deadline
	}
	return t
}
