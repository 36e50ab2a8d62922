package sip

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network"
)

// maxUnponged is how many STUN keep-alives in a row may go unanswered.
const maxUnponged = 3

// outbound is what a client has learnt of the way to its first hop.
type outbound struct {
	route     []string      // preloaded
	flowTimer time.Duration // 0 unless the first hop has named one

	stun     bool // the first hop answers STUN
	asked    stunID
	unponged int
	mapped   netip.AddrPort // where it sees us
}

// Registered takes the 2xx to a client's REGISTER. From now on requests outside a
// dialog follow its Service-Route (RFC 3608; TS 24.229 §5.1.2A.1.1), and if the
// registrar has confirmed "outbound", a UDP flow is kept alive with STUN, which
// shows when a NAT has moved it (RFC 5626 §4.4).
func (e *Endpoint) Registered(resp *Response) {
	e.mu.Lock()
	defer e.unlock()
	o := &e.outbound
	if o.route = resp.Header.List("Service-Route"); len(o.route) > 0 {
		hop := URI{Host: e.firstHop.AddrPort.Addr().String(), Port: e.firstHop.AddrPort.Port(), Params: ";lr"}
		if e.firstHop.Transport != UDP {
			hop.Params = hop.Params.With("transport", string(e.firstHop.Transport))
		}
		o.route = append([]string{Address{URI: hop}.String()}, o.route...)
	}
	o.stun, o.unponged, o.mapped = resp.Header.Contains("Require", "outbound"), 0, SeenAt(resp)
	o.flowTimer, _ = ParseSeconds(resp.Header.Get("Flow-Timer"))
	if e.cfg.KeepAlive > 0 && !e.closed {
		e.after(&e.keepAlive, e.keepAliveGap(), e.ping)
	}
}

func (e *Endpoint) keepAliveGap() time.Duration {
	return min(e.cfg.KeepAlive, cmp.Or(e.outbound.flowTimer*4/5, e.cfg.KeepAlive))
}

func (o *outbound) preload(req *Request) {
	if len(o.route) > 0 && req.Method != REGISTER && !req.Header.Has("Route") {
		req.Header.Add("Route", strings.Join(o.route, ", "))
	}
}

// SeenAt returns where the first hop has had a request from, by its response
// (RFC 3581), or the zero AddrPort if that does not say.
func SeenAt(resp *Response) netip.AddrPort {
	v, _ := topVia(resp.Header) // the zero via has no address
	ip, err := netip.ParseAddr(strings.Trim(cmp.Or(v.params.Get("received"), v.host), "[]"))
	port, portErr := strconv.ParseUint(v.params.Get("rport"), 10, 16)
	if err != nil || portErr != nil {
		return netip.AddrPort{}
	}
	return network.Unmap(netip.AddrPortFrom(ip, uint16(port)))
}

// Stranded reports whether another local address than the bound one now leads to the
// first hop.
func (e *Endpoint) Stranded() bool {
	addrs := e.Addrs()
	if len(addrs) == 0 {
		return false
	}
	source, err := e.cfg.Network.SourceFor(e.FirstHop().AddrPort.Addr())
	return err == nil && source != addrs[0].AddrPort.Addr()
}

// Rebind moves a client to new sockets, at the address that now leads to its first
// hop. Requests under way carry on from there. Dialogs do too, but their peers still
// have the old Contact. If it fails, the old sockets stay.
func (e *Endpoint) Rebind() error {
	spare := &Endpoint{cfg: e.cfg, sockets: map[netip.AddrPort]network.PacketConn{}}
	spare.cfg.FirstHop = e.FirstHop().String() // no name is looked up
	defer spare.unbind()
	if err := spare.bind(e.ctx); err != nil {
		return err
	}
	e.mu.Lock()
	defer e.unlock()
	if e.closed {
		return ErrClosed
	}
	e.addrs, e.sockets, spare.sockets = spare.addrs, spare.sockets, e.sockets
	e.listeners, spare.listeners = spare.listeners, e.listeners
	e.serve()
	clear(e.sources)
	clear(e.noTCP)
	clear(e.dialled)
	for _, c := range e.conns {
		c.shut()
		for tx := range c.unanswered {
			tx.connectionLost()
		}
	}
	return nil
}

// socketFor returns the socket of a flow, or the one that has taken its place.
func socketFor(sockets map[netip.AddrPort]network.PacketConn, addrs []Addr, f Flow) network.PacketConn {
	return cmp.Or(sockets[f.Local], sockets[addrs[0].AddrPort])
}

// The part of STUN that a keep-alive needs (RFC 8489 §5, §14.2).
const (
	stunHeaderSize = 20
	stunCookie     = 0x2112a442
	bindingRequest = 0x0001
	bindingSuccess = 0x0101
	xorMapped      = 0x0020
)

// stunID is the cookie and a transaction ID, which together mask an address.
type stunID [16]byte

// isSTUN tells STUN from SIP, which starts with a letter (RFC 5626 §8).
func isSTUN(data []byte) bool {
	return len(data) >= stunHeaderSize && data[0] <= 1 && binary.BigEndian.Uint32(data[4:]) == stunCookie
}

func stunMessage(kind uint16, id stunID, attributes []byte) []byte {
	b := binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, kind), uint16(len(attributes)))
	return append(append(b, id[:]...), attributes...)
}

// mask hides or reveals a port and an address, in place.
func (id stunID) mask(value []byte) []byte {
	value[0], value[1] = value[0]^id[0], value[1]^id[1]
	for i := range value[2:] {
		value[2+i] ^= id[i]
	}
	return value
}

func stunAnswer(id stunID, source netip.AddrPort) []byte {
	ip := source.Addr().AsSlice()
	family := byte(1 + len(ip)/16)
	value := id.mask(append(binary.BigEndian.AppendUint16(nil, source.Port()), ip...))
	return stunMessage(bindingSuccess, id, append([]byte{0, xorMapped, 0, byte(2 + len(value)), 0, family}, value...))
}

// mappedIn returns the address in a binding response, which it changes.
func mappedIn(data []byte) (netip.AddrPort, bool) {
	for rest := data[stunHeaderSize:]; len(rest) >= 4; {
		kind, size := binary.BigEndian.Uint16(rest), int(binary.BigEndian.Uint16(rest[2:]))
		if rest = rest[4:]; kind == xorMapped && (size == 8 || size == 20) && size <= len(rest) {
			value := stunID(data[4:]).mask(rest[2:size])
			ip, _ := netip.AddrFromSlice(value[2:])
			return netip.AddrPortFrom(ip.Unmap(), binary.BigEndian.Uint16(value)), true
		}
		rest = rest[min(len(rest), (size+3)&^3):]
	}
	return netip.AddrPort{}, false
}

func (e *Endpoint) receiveSTUN(data []byte, flow Flow) {
	o, id := &e.outbound, stunID(data[4:])
	switch kind := binary.BigEndian.Uint16(data); {
	case kind == bindingRequest:
		e.write(flow, stunAnswer(id, flow.Remote))
	case kind == bindingSuccess && id == o.asked && o.unponged > 0:
		mapped, ok := mappedIn(data)
		if o.unponged = 0; ok && o.mapped.IsValid() && mapped != o.mapped {
			e.flowFailed(flow)
		}
		o.mapped = mapped
	default:
		e.drop("stray_stun")
	}
}

// pingUDP follows RFC 5626 §4.4.2, with the next keep-alive in place of a
// retransmission. A first hop that may not know STUN gets empty lines.
func (e *Endpoint) pingUDP(flow Flow) {
	o := &e.outbound
	if !o.stun {
		e.write(flow, []byte(crlfPing))
		return
	}
	if o.unponged++; o.unponged == maxUnponged+1 {
		e.flowFailed(flow)
	}
	binary.BigEndian.PutUint32(o.asked[:], stunCookie)
	rand.Read(o.asked[4:])
	e.write(flow, stunMessage(bindingRequest, o.asked, nil))
}

func (e *Endpoint) flowFailed(flow Flow) {
	if tell := e.cfg.Disconnected; tell != nil {
		e.post(func() { tell(flow) })
	}
}
