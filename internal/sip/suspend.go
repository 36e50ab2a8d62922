package sip

import (
	"context"
	"errors"
	"net/netip"

	"github.com/wilco-mcptt/wilco/internal/network"
)

var errSuspended = errors.New("the endpoint is suspended")

// Suspend is for a client that has left its network. Until Resume, every request fails
// at once with ErrTransport, as do those under way, and no keep-alive is sent.
func (e *Endpoint) Suspend() {
	e.mu.Lock()
	defer e.unlock()
	e.suspended = true
	for _, tx := range e.clients {
		if tx.state <= proceeding {
			e.after(&tx.deadline, 0, func() { tx.fail(errors.Join(ErrTransport, errSuspended)) })
		}
	}
}

// Resume undoes Suspend. An endpoint that began suspended binds its addresses now, and
// stays suspended if it cannot. Resume is not for several goroutines at once.
func (e *Endpoint) Resume(ctx context.Context) error {
	var fresh *Endpoint
	if len(e.Addrs()) == 0 {
		fresh = &Endpoint{cfg: e.cfg, sockets: map[netip.AddrPort]network.PacketConn{}}
		if err := fresh.bind(ctx); err != nil {
			fresh.unbind()
			return err
		}
	}
	e.mu.Lock()
	defer e.unlock()
	switch {
	case fresh == nil:
	case e.closed:
		fresh.unbind()
		return ErrClosed
	default:
		e.addrs, e.sockets, e.listeners = fresh.addrs, fresh.sockets, fresh.listeners
		e.firstHop, e.firstHost, e.advertised = fresh.firstHop, fresh.firstHost, fresh.advertised
		e.serve()
	}
	e.suspended = false
	return nil
}
