package sip

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"syscall"

	"github.com/wilco-mcptt/wilco/internal/network"
)

// The keep-alive and its answer (RFC 5626 §3.5.1).
const (
	crlfPing = "\r\n\r\n"
	crlfPong = "\r\n"
)

type datagram struct {
	flow Flow
	data []byte
	tx   *clientTx // fails if the write does; may be nil
}

func (e *Endpoint) readDatagrams(socket network.PacketConn, local netip.AddrPort) {
	buf := make([]byte, 1<<16)
	for {
		n, from, err := socket.ReadFrom(buf)
		flow := Flow{UDP, local, from}
		switch data := buf[:n]; {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // some systems report an earlier datagram's ICMP error here
			e.drop("read_error")
		case string(data) == crlfPing:
			e.locked(func() { e.write(flow, []byte(crlfPong)) })
		case isSTUN(data):
			e.locked(func() { e.receiveSTUN(data, flow) })
		case len(bytes.Trim(data, "\r\n\x00")) > 0:
			e.trace(flow, false, data)
			e.receive(parseDatagram(data), flow)
		}
	}
}

// write queues data on a flow, and reports whether the flow still exists.
func (e *Endpoint) write(f Flow, data []byte) bool {
	if f.Transport == UDP {
		e.trace(f, true, data)
		e.outbox = append(e.outbox, datagram{flow: f, data: data})
		return true
	}
	c := e.conns[f]
	if c != nil {
		c.write(data)
	}
	return c != nil
}

// trace passes over keep-alives.
func (e *Endpoint) trace(f Flow, sent bool, data []byte) {
	if e.cfg.Trace != nil && len(data) > len(crlfPing) && !isSTUN(data) {
		e.cfg.Trace(f, sent, data)
	}
}

// flush sends the queued datagrams in order, with the mutex released, unless
// another goroutine is at it already.
func (e *Endpoint) flush() {
	if e.flushing {
		return
	}
	e.flushing = true
	for len(e.outbox) > 0 {
		batch := e.outbox
		e.outbox = nil
		sockets, addrs := e.sockets, e.addrs // Rebind replaces them, and never changes them
		e.mu.Unlock()
		for _, d := range batch {
			if err := socketFor(sockets, addrs, d.flow).WriteTo(d.data, d.flow.Remote); err != nil {
				e.writeFailed(d, err)
			}
		}
		e.mu.Lock()
	}
	e.flushing = false
	e.flushed.Broadcast()
}

func (e *Endpoint) writeFailed(d datagram, err error) {
	e.drop("write_error")
	// A full buffer, or a socket that has just been replaced, is only loss, which retransmission mends.
	if d.tx != nil && !errors.Is(err, syscall.EAGAIN) && !errors.Is(err, syscall.ENOBUFS) && !errors.Is(err, net.ErrClosed) {
		e.mu.Lock()
		defer e.mu.Unlock()
		d.tx.unreachable(err)
	}
}

// ping keeps the way back from the first hop open, and finds out when a
// connection to it has died (RFC 5626 §4.4.1).
func (e *Endpoint) ping() {
	e.after(&e.keepAlive, e.keepAliveGap(), e.ping)
	if e.suspended {
		return
	}
	hop := e.firstHop.AddrPort
	if local := e.boundFor(UDP, hop.Addr()); e.firstHop.Transport == UDP && local.IsValid() {
		e.pingUDP(Flow{UDP, local, hop})
	}
	if c := e.dialled[hopTo(e.firstHop, e.firstHost)]; c != nil && c.stream != nil {
		c.ping()
	}
}
