package sip

import (
	"cmp"
	"errors"
	"net/netip"
	"strings"
	"time"
)

const (
	// maxUDPRequest is the size past which TCP is preferred (RFC 3261 §18.1.1).
	maxUDPRequest = 1300
	// maxDatagram is the most that UDP carries.
	maxDatagram = 65507
	// tcpPatience is how long a large request waits for a connection before it
	// takes UDP. The dial goes on, for the sake of later requests.
	tcpPatience = 100 * time.Millisecond
	// noTCPMemory is how long a peer is remembered as having no TCP.
	noTCPMemory = 5 * time.Minute
)

// nextHop returns the URI that req goes to, and first rewrites req if that is
// a strict router (RFC 3261 §8.1.2, §12.2.1.1).
func nextHop(req *Request) URI {
	routes := req.Header.List("Route")
	if len(routes) == 0 {
		return req.URI
	}
	first, _ := ParseAddress(routes[0]) // the zero URI is unreachable
	if !first.URI.Params.Has("lr") {
		req.Header.Set("Route", strings.Join(append(routes[1:], Address{URI: req.URI}.String()), ", "))
		req.URI = first.URI
		req.URI.Headers = ""
	}
	return first.URI
}

// route finds the way for a request, and sends it.
func (tx *clientTx) route() {
	e, flow := tx.e, tx.req.Flow
	switch {
	case e.suspended:
		tx.unreachable(errSuspended)
	case e.firstHop.AddrPort.IsValid():
		tx.toward(e.firstHop, e.firstHost)
	case e.conns[flow] != nil:
		tx.overTCP(e.conns[flow])
	case flow.Transport == UDP && e.sockets[flow.Local] != nil:
		target, _ := tx.next.Addr()
		if target != flow.Remote && target.Addr() == flow.Remote.Addr() {
			tx.alternate = target // see ReturnFlow
		}
		tx.overUDP(flow, target == flow.Remote) // no connection gets in through a NAT
	case flow.Transport == TLS && tx.next.Scheme != "sips" && !strings.EqualFold(tx.next.Params.Get("transport"), string(TLS)):
		tx.unreachable(errConnectionLost) // what was meant for TLS never goes in the clear
	default:
		tx.locate()
	}
}

// locate goes by the next hop's URI, with address records only.
func (tx *clientTx) locate() {
	e, uri := tx.e, tx.next
	transport := Transport(strings.ToLower(cmp.Or(uri.Params.Get("transport"), string(UDP))))
	if uri.Scheme == "sips" {
		transport = TLS
	}
	if uri.Host == "" || !transport.valid() || transport == TLS && e.cfg.TLS == nil {
		tx.unreachable(errors.New("no address with a usable transport"))
		return
	}
	if addr, ok := uri.Addr(); ok {
		tx.toward(Addr{transport, netip.AddrPortFrom(addr.Addr(), transport.port(uri.Port))}, uri.Host)
		return
	}
	e.spawn(func() {
		ip, err := e.resolve(e.ctx, uri.Host)
		e.locked(func() {
			if err != nil {
				tx.unreachable(err)
			} else if tx.state == calling {
				tx.toward(Addr{transport, netip.AddrPortFrom(ip, transport.port(uri.Port))}, uri.Host)
			}
		})
	})
}

func (tx *clientTx) toward(hop Addr, host string) {
	if local := tx.e.boundFor(UDP, hop.AddrPort.Addr()); hop.Transport == UDP && local.IsValid() {
		tx.overUDP(Flow{UDP, local, hop.AddrPort}, true)
		return
	}
	tx.e.connect(hopTo(hop, host), func(c *conn, err error) {
		if err != nil {
			tx.unreachable(err)
		} else if tx.state == calling {
			tx.overTCP(c)
		}
	})
}

// overUDP sends on flow, or on TCP to the same address if the request is large
// and the peer is quick to accept a connection.
func (tx *clientTx) overUDP(flow Flow, mayUpgrade bool) {
	e := tx.e
	tx.prepare(flow)
	size := len(tx.data)
	if !mayUpgrade || size <= maxUDPRequest || e.cfg.UDPOnly ||
		size <= maxDatagram && (tx.rerouted || time.Now().Before(e.noTCP[flow.Remote])) {
		tx.launch()
		return
	}
	decided := false
	fallBack := func() {
		decided = true
		if len(e.noTCP) >= maxCached {
			clear(e.noTCP)
		}
		e.noTCP[flow.Remote] = time.Now().Add(noTCPMemory)
		tx.launch()
	}
	if size <= maxDatagram {
		e.after(&tx.retry, tcpPatience, fallBack)
	}
	e.connect(hop{Addr: Addr{TCP, flow.Remote}}, func(c *conn, err error) {
		switch {
		case decided || tx.state != calling:
		case err != nil:
			fallBack()
		default:
			tx.upgraded = true
			tx.overTCP(c)
		}
	})
}

func (tx *clientTx) overTCP(c *conn) {
	tx.prepare(c.flow)
	if tx.req.Method != ACK {
		if c.unanswered == nil {
			c.unanswered = map[*clientTx]struct{}{}
		}
		c.unanswered[tx], tx.conn = struct{}{}, c
	}
	tx.launch()
}

// prepare encodes the request for a flow. The Contact is that of the first
// flow tried, so a request that only its size put on TCP still names UDP.
func (tx *clientTx) prepare(flow Flow) {
	if tx.contact != nil && !tx.req.Header.Has("Contact") {
		tx.req.Header.Add("Contact", tx.e.completeContact(*tx.contact, flow))
	}
	own := tx.e.contact(flow)
	protocol := "SIP/2.0/UDP "
	switch flow.Transport {
	case TCP:
		protocol = "SIP/2.0/TCP "
	case TLS:
		protocol = "SIP/2.0/TLS "
	}
	tx.via = protocol + string(appendHostPort(nil, own.Host, own.Port)) + ";branch=" + tx.key.branch + ";rport"
	if tx.wrapped == nil {
		tx.wrapped = &Request{Method: tx.req.Method, URI: tx.req.URI, Message: wrap(tx.req.Envelope, tx.req.Message)}
	}
	tx.flow, tx.data = flow, tx.wrapped.encode(tx.via)
}

// connectionLost gives an unanswered request one more try, since a connection
// can die unnoticed while idle. The branch stays, so the peer acts only once.
func (tx *clientTx) connectionLost() {
	tx.detach()
	if tx.rerouted {
		tx.unreachable(errConnectionLost)
		return
	}
	tx.rerouted, tx.upgraded = true, false
	tx.route()
}

func (tx *clientTx) detach() {
	if tx.conn != nil {
		delete(tx.conn.unanswered, tx)
		tx.conn = nil
	}
}
