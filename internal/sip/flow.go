package sip

import (
	"net/netip"
	"strconv"
	"strings"
)

// Transport is a transport protocol.
type Transport string

// The transports.
const (
	UDP Transport = "udp"
	TCP Transport = "tcp"
	TLS Transport = "tls"
)

// Flow is a path to a peer: a TCP connection, or a UDP socket and a remote
// address. The zero Flow means none.
type Flow struct {
	Transport     Transport
	Local, Remote netip.AddrPort
}

// IsZero reports whether f is the zero Flow.
func (f Flow) IsZero() bool { return f == Flow{} }

// String returns the form that ParseFlow reads: "udp LOCAL REMOTE", or "" for
// the zero Flow.
func (f Flow) String() string {
	if f.IsZero() {
		return ""
	}
	return string(f.Transport) + " " + f.Local.String() + " " + f.Remote.String()
}

// ParseFlow is the inverse of Flow.String.
func ParseFlow(s string) (Flow, error) {
	if s == "" {
		return Flow{}, nil
	}
	transport, rest := cutSpace(s)
	from, to := cutSpace(rest)
	local, localErr := netip.ParseAddrPort(from)
	remote, remoteErr := netip.ParseAddrPort(to)
	f := Flow{Transport(transport), local, remote}
	if localErr != nil || remoteErr != nil || !f.Transport.valid() {
		return Flow{}, malformed("flow")
	}
	return f, nil
}

// ReturnFlow returns the Flow for later requests to the sender of req, who gave
// contact as its address, or the zero Flow if they should go by Route and URI.
//
// A request that a proxy relayed says nothing about the path to its sender.
// Otherwise the flow is kept for TCP, and for UDP where there are signs of a
// NAT: the Contact names another host than the source, or the sender asked for
// rport and was wrong about its own port. Since that last is also how a peer
// looks that sends and listens on two ports, requests on such a flow go
// to the Contact as well.
func ReturnFlow(req *Request, contact URI) Flow {
	if req.Header.Has("Record-Route") || req.Header.Has("Path") || len(req.Header.List("Via")) > 1 {
		return Flow{}
	}
	source := req.Flow.Remote
	if addr, ok := contact.Addr(); req.Flow.Transport.isStream() || !ok || addr.Addr() != source.Addr() {
		return req.Flow
	}
	if v, err := topVia(req.Header); err == nil && v.params.Has("rport") && portOrDefault(v.port) != source.Port() {
		return req.Flow
	}
	return Flow{}
}

// via is one element of a Via field.
type via struct {
	text   string // all but the parameters
	host   string
	port   uint16
	params Params
}

func topVia(h Header) (via, error) {
	var v via
	top, _ := cutOutside(h.Get("Via"), ',')
	v.text, v.params = SplitParams(top)
	_, rest, _ := strings.Cut(v.text, "/")
	_, rest, _ = strings.Cut(rest, "/")
	_, sentBy := cutSpace(trim(rest))
	var err error
	if v.host, v.port, err = parseHostPort(sentBy); err != nil {
		return via{}, malformed("Via")
	}
	return v, nil
}

// stamp records a request's source in its top Via, and returns where answers
// go (RFC 3261 §18.2.1, §18.2.2; RFC 3581).
func (v via) stamp(req *Request) Flow {
	reply, source := req.Flow, req.Flow.Remote
	params, rport := v.params, v.params.Has("rport")
	if rport {
		params = params.With("rport", strconv.Itoa(int(source.Port())))
	} else if reply.Transport == UDP {
		reply.Remote = netip.AddrPortFrom(source.Addr(), portOrDefault(v.port))
	}
	if ip := source.Addr().WithZone("").String(); rport || ip != v.host {
		field := &req.Header[req.Header.index("Via")]
		_, others := cutOutside(field.Value, ',')
		if field.Value = v.text + string(params.With("received", ip)); others != "" {
			field.Value += "," + others
		}
	}
	return reply
}
