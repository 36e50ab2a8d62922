package sip

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/network"
)

// Addr is a transport address.
type Addr struct {
	Transport Transport
	AddrPort  netip.AddrPort
}

// String returns the form of Config.Listen, such as "udp://127.0.0.1:5060".
func (a Addr) String() string { return string(a.Transport) + "://" + a.AddrPort.String() }

// Addrs returns the bound addresses, in the order of Config.Listen.
func (e *Endpoint) Addrs() []Addr {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.Clone(e.addrs)
}

// FirstHop returns the resolved Config.FirstHop, or the zero Addr.
func (e *Endpoint) FirstHop() Addr {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.firstHop
}

func (e *Endpoint) bind(ctx context.Context) (err error) {
	if e.cfg.Advertise != "" {
		if ip, err := netip.ParseAddr(e.cfg.Advertise); err == nil {
			e.advertised.Host = ip.String()
		} else if e.advertised.Host, e.advertised.Port, err = parseHostPort(e.cfg.Advertise); err != nil {
			return fmt.Errorf("advertised address %q: %w", e.cfg.Advertise, err)
		}
	}
	wanted, err := e.wantedAddrs(ctx)
	if err != nil {
		return err
	}
	// A port that was free for one transport may be taken for the other.
	const attempts = 16
	for attempt := 1; ; attempt++ {
		failed, err := e.bindAll(wanted)
		if !errors.Is(err, ErrBusy) || failed.AddrPort.Port() != 0 || attempt == attempts {
			return err
		}
		e.unbind()
		e.addrs, e.listeners = nil, nil
		clear(e.sockets)
	}
}

func (e *Endpoint) wantedAddrs(ctx context.Context) (wanted []Addr, err error) {
	for _, s := range e.cfg.Listen {
		a, _, err := e.parseAddr(ctx, s)
		if err != nil {
			return nil, err
		}
		wanted = append(wanted, a)
	}
	if e.cfg.FirstHop != "" {
		if e.firstHop, e.firstHost, err = e.parseAddr(ctx, e.cfg.FirstHop); err != nil {
			return nil, err
		}
	}
	switch {
	case len(wanted) > 0:
		return wanted, nil
	case e.cfg.FirstHop == "":
		return nil, errors.New("sip: neither an address to listen on nor a first hop")
	}
	source, err := e.cfg.Network.SourceFor(e.firstHop.AddrPort.Addr())
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrTransport, err)
	}
	wanted = []Addr{{e.firstHop.Transport, netip.AddrPortFrom(source, 0)}}
	if e.firstHop.Transport == UDP && !e.cfg.UDPOnly {
		wanted = append(wanted, Addr{TCP, wanted[0].AddrPort})
	}
	return wanted, nil
}

// parseAddr also returns the host as it is written.
func (e *Endpoint) parseAddr(ctx context.Context, s string) (Addr, string, error) {
	scheme, hostPort, _ := strings.Cut(s, "://")
	if strings.HasPrefix(hostPort, ":") {
		hostPort = "0.0.0.0" + hostPort
	}
	host, port, err := parseHostPort(hostPort)
	transport := Transport(strings.ToLower(scheme))
	if err != nil || !transport.valid() {
		return Addr{}, "", fmt.Errorf("%w address %q: want udp://HOST:PORT, or the like with tcp or tls", ErrMalformed, s)
	}
	if transport == TLS && e.cfg.TLS == nil {
		return Addr{}, "", errNoTLS
	}
	if !strings.HasSuffix(hostPort, ":0") {
		port = transport.port(port)
	}
	ip, err := netip.ParseAddr(host)
	if err != nil {
		if ip, err = e.resolve(ctx, host); err != nil {
			return Addr{}, "", fmt.Errorf("%w: %w", ErrTransport, err)
		}
	}
	return Addr{transport, netip.AddrPortFrom(ip.Unmap(), port)}, host, nil
}

// resolve prefers IPv4, unless the endpoint is bound to IPv6 alone.
func (e *Endpoint) resolve(ctx context.Context, host string) (netip.Addr, error) {
	ips, err := e.cfg.Network.Resolve(ctx, host)
	if err != nil {
		return netip.Addr{}, err
	}
	if len(ips) == 0 {
		return netip.Addr{}, fmt.Errorf("%s has no address", host)
	}
	want4 := len(e.addrs) == 0 || slices.ContainsFunc(e.addrs, func(a Addr) bool { return a.AddrPort.Addr().Is4() })
	return ips[max(0, slices.IndexFunc(ips, func(ip netip.Addr) bool { return ip.Is4() == want4 }))], nil
}

func (e *Endpoint) bindAll(wanted []Addr) (failed Addr, err error) {
	for i, want := range wanted {
		a := want
		if twin := slices.IndexFunc(wanted[:i], func(w Addr) bool { return w.AddrPort == a.AddrPort && w.Transport != TLS }); twin >= 0 &&
			a.Transport != TLS && !slices.Contains(wanted[:i], want) {
			a.AddrPort = e.addrs[twin].AddrPort
		}
		port, err := e.bindOne(a)
		if network.IsBusy(err) {
			err = busyError{err}
		}
		if err != nil {
			return want, fmt.Errorf("SIP on %s: %w", a, err)
		}
		e.addrs = append(e.addrs, Addr{a.Transport, netip.AddrPortFrom(a.AddrPort.Addr(), port)})
	}
	return Addr{}, nil
}

// busyError matches both ErrBusy and network.IsBusy.
type busyError struct{ cause error }

func (busyError) Error() string     { return ErrBusy.Error() }
func (b busyError) Unwrap() []error { return []error{ErrBusy, b.cause} }

func (e *Endpoint) bindOne(a Addr) (port uint16, err error) {
	if a.Transport == UDP {
		socket, err := e.cfg.Network.ListenUDP(a.AddrPort)
		if err != nil {
			return 0, err
		}
		network.NeverWait(socket) // one dead peer must not hold up the rest
		port = socket.LocalAddr().Port()
		e.sockets[netip.AddrPortFrom(a.AddrPort.Addr(), port)] = socket
		return port, nil
	}
	listener, err := e.cfg.Network.ListenTCP(a.AddrPort)
	if err != nil {
		return 0, err
	}
	if a.Transport == TLS {
		listener = tlsListener{listener, e.cfg.TLS}
	}
	e.listeners = append(e.listeners, listener)
	return addrPort(listener.Addr()).Port(), nil
}

func addrPort(a net.Addr) netip.AddrPort {
	tcp, _ := a.(*net.TCPAddr)
	return network.Unmap(tcp.AddrPort())
}

func (e *Endpoint) unbind() {
	for _, socket := range e.sockets {
		_ = socket.Close() // nothing is left to do about it
	}
	for _, listener := range e.listeners {
		_ = listener.Close()
	}
}

// maxCached bounds each cache of facts about peers' addresses.
const maxCached = 4096

// sourceFor returns the local address towards remote, or the zero Addr.
func (e *Endpoint) sourceFor(remote netip.Addr) netip.Addr {
	source, ok := e.sources[remote]
	if ok {
		return source
	}
	source, err := e.cfg.Network.SourceFor(remote) // asks the routing table; does not wait
	if err == nil {
		if len(e.sources) >= maxCached {
			clear(e.sources)
		}
		e.sources[remote] = source
	}
	return source
}

// boundFor picks the bound address of a transport that best reaches remote.
func (e *Endpoint) boundFor(transport Transport, remote netip.Addr) (best netip.AddrPort) {
	for _, a := range e.addrs {
		ip := a.AddrPort.Addr()
		switch {
		case a.Transport != transport:
		case ip.Is4() == remote.Is4():
			if !best.IsValid() || best.Addr().Is4() != ip.Is4() || ip == e.sourceFor(remote) {
				best = a.AddrPort
			}
		case ip == netip.IPv6Unspecified() && !best.IsValid(): // may serve IPv4 as well
			best = a.AddrPort
		}
	}
	return best
}

// Contact returns the URI, without a user, at which the peer on f reaches this
// endpoint. The zero Flow stands for the first hop, or else for any peer.
func (e *Endpoint) Contact(f Flow) URI {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.addrs) == 0 { // it is suspended, and nothing that names it will be sent
		return URI{Scheme: "sip", Host: "invalid"}
	}
	if f.IsZero() {
		f = Flow{e.addrs[0].Transport, e.addrs[0].AddrPort, e.firstHop.AddrPort}
		if local := e.boundFor(e.firstHop.Transport, f.Remote.Addr()); local.IsValid() {
			f.Transport, f.Local = e.firstHop.Transport, local
		}
	}
	return e.contact(f)
}

func (e *Endpoint) contact(f Flow) URI {
	ip, port := f.Local.Addr(), f.Local.Port()
	u := URI{Scheme: "sip"}
	if f.Transport.isStream() {
		u.Params = Params(";transport=" + f.Transport)
		// A dialled connection's own port accepts nothing.
		if listener := e.boundFor(f.Transport, ip); listener.IsValid() && !slices.Contains(e.addrs, Addr{f.Transport, f.Local}) {
			port = listener.Port()
		}
	}
	if ip.IsUnspecified() {
		loopback := netip.IPv6Loopback()
		if ip.Is4() {
			loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})
		}
		ip = cmp.Or(e.sourceFor(cmp.Or(f.Remote.Addr(), loopback)), loopback)
	}
	u.Host = cmp.Or(e.advertised.Host, ip.WithZone("").String())
	if u.Port = port; f.Transport != TLS { // which cannot share a port with TCP
		u.Port = cmp.Or(e.advertised.Port, port)
	}
	return u
}

// completeContact fills the endpoint's address into an owner's Contact.
func (e *Endpoint) completeContact(a Address, f Flow) string {
	if a.URI.Host == "" {
		own := e.contact(f)
		own.User = a.URI.User
		own.Params += a.URI.Params
		a.URI = own
	}
	return a.String()
}
