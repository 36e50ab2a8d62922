package lmr

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/media/ports"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// Exchange is where radio gateways and desk phones call and are called. It has
// sockets of its own, so that they never reach those of MCPTT.
type Exchange struct {
	endpoint *sip.Endpoint
	network  network.Network
	tally    *tally.Set

	mu    sync.Mutex
	lines []*line
}

// Listen binds addresses such as "udp://127.0.0.1:5070". counters may be nil.
func Listen(ctx context.Context, addresses []string, log *slog.Logger, counters *tally.Set) (_ *Exchange, err error) {
	x := &Exchange{network: network.From(ctx), tally: counters}
	x.endpoint, err = sip.Listen(ctx, sip.Config{
		Listen: addresses, Handler: x.handle, Supported: []string{"answermode"}, Accept: []string{multipart.SDP, dtmfRelay},
		UserAgent: "Wilco", Log: log, Tally: counters,
	})
	if err != nil {
		return nil, err
	}
	return x, nil
}

// Addrs returns the bound addresses.
func (x *Exchange) Addrs() []sip.Addr { return x.endpoint.Addrs() }

// Close frees the sockets, once the channels are closed.
func (x *Exchange) Close() { _ = x.endpoint.Close() } // nothing is lost with a socket

// SIP describes a channel behind a peer that speaks SIP and G.711.
type SIP struct {
	// Peer is called, and may call. Its host is an IP address. A call is the peer's
	// if it comes from there, and its From has Peer's user part, if that has one.
	Peer sip.URI
	// User is the user part under which the peer is called.
	User string

	// On and Off, if set, are the DTMF digits that key and unkey, both ways.
	// Otherwise speech above Threshold, in dB of full scale, keys until it has
	// been below for Hang.
	On, Off   byte
	Threshold int
	Hang      time.Duration
}

// Opener returns the Opener of a channel.
func (x *Exchange) Opener(config SIP) Opener {
	return func(l *loop.Loop, listener Listener) (Channel, error) {
		c := newLine(x, config, l, listener)
		x.mu.Lock()
		defer x.mu.Unlock()
		x.lines = append(x.lines, c)
		return c, nil
	}
}

func (x *Exchange) handle(in *sip.Incoming) {
	switch c := x.lineOf(in.Request); {
	case c == nil:
		x.tally.Refused(layer, "stranger").Add(1)
		in.Reply(warning.Forbidden.Status)
	case in.Method != sip.INVITE:
		in.Unhandled()
	case !c.loop.Offer(func() { c.invited(in) }):
		in.Reply(warning.ServiceUnavailable.Status)
	}
}

// lineOf prefers the line that names the sender to one that takes anyone there.
func (x *Exchange) lineOf(req *sip.Request) *line {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, user := range []string{req.From().URI.User, ""} {
		if i := slices.IndexFunc(x.lines, func(c *line) bool { return c.ip == req.Flow.Remote.Addr() && c.Peer.User == user }); i >= 0 {
			return x.lines[i]
		}
	}
	return nil
}

// listenRTP binds a port at the address that the peer has SIP from.
func (x *Exchange) listenRTP(peer netip.Addr) (network.PacketConn, error) {
	addrs := x.Addrs()
	i := slices.IndexFunc(addrs, func(a sip.Addr) bool { return a.AddrPort.Addr().Is4() == peer.Is4() })
	local := addrs[max(i, 0)].AddrPort.Addr()
	if local.IsUnspecified() {
		var err error
		if local, err = x.network.SourceFor(peer); err != nil {
			return nil, err
		}
	}
	return ports.ListenEven(x.network, local)
}
