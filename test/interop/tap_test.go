package interop_test

import (
	"bytes"
	"encoding/base64"
	"html"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// tapped is an SDK radio whose SIP is plain, which a test reads, and may change on its way in.
type tapped struct {
	*rig.Radio
	s  *rig.System
	ip string

	mu      sync.Mutex
	out, in []*message
	alter   func(m *message, datagram []byte) []byte // nil loses it
}

// tap needs a system that has SIP on UDP alone.
func tap(s *rig.System, user, ip string, options ...client.Option) *tapped {
	t := &tapped{s: s, ip: ip}
	t.Radio = s.RadioOn(tappedHost{s.Sim.Host(ip), t}, user, append(options, client.PlainSignalling())...)
	return t
}

type tappedHost struct {
	network.Network
	t *tapped
}

func (h tappedHost) ListenUDP(addr netip.AddrPort) (network.PacketConn, error) {
	conn, err := h.Network.ListenUDP(addr)
	return tappedConn{conn, h.t}, err
}

type tappedConn struct {
	network.PacketConn
	t *tapped
}

func (c tappedConn) WriteTo(b []byte, to netip.AddrPort) error {
	if m, err := parseMessage(b); err == nil {
		c.t.mu.Lock()
		c.t.out = append(c.t.out, m)
		c.t.mu.Unlock()
	}
	return c.PacketConn.WriteTo(b, to)
}

func (c tappedConn) ReadFrom(b []byte) (int, netip.AddrPort, error) {
	for {
		n, from, err := c.PacketConn.ReadFrom(b)
		m, notSIP := parseMessage(b[:max(n, 0)])
		if err != nil || notSIP != nil {
			return n, from, err
		}
		c.t.mu.Lock()
		c.t.in = append(c.t.in, m)
		alter := c.t.alter
		c.t.mu.Unlock()
		if alter == nil {
			return n, from, nil
		}
		if altered := alter(m, bytes.Clone(b[:n])); altered != nil {
			return copy(b, altered), from, nil
		}
	}
}

func (t *tapped) altering(alter func(m *message, datagram []byte) []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.alter = alter
}

// sent and got return the latest message that starts with some words, and is of a method.
func (t *tapped) sent(start, method string) *message {
	t.s.T.Helper()
	return t.latest(&t.out, start, method)
}
func (t *tapped) got(start, method string) *message {
	t.s.T.Helper()
	return t.latest(&t.in, start, method)
}

func (t *tapped) latest(log *[]*message, start, method string) *message {
	t.s.T.Helper()
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, m := range slices.Backward(*log) {
		if strings.HasPrefix(m.start, start) && strings.HasSuffix(m.get("CSeq"), method) {
			return m
		}
	}
	t.s.T.Fatalf("%s has seen no %q of %s", t.ID(), start, method)
	return nil
}

// forgeKey damages the signature of each I_MESSAGE.
func forgeKey(m *message, datagram []byte) []byte {
	text := keyIn(m)
	raw, err := base64.StdEncoding.DecodeString(text)
	if text == "" || err != nil {
		return datagram
	}
	raw[len(raw)-100] ^= 1
	return bytes.Replace(datagram, []byte(text), []byte(base64.StdEncoding.EncodeToString(raw)), 1)
}

func keyIn(m *message) string { return find(`a=key-mgmt:mikey (\S+)`, m.parts[typeSDP]) }

// entries returns the URIs in the resource list of a request, without their headers,
// and the request that the first of them stands for (RFC 3261 §19.1.5).
func entries(s *rig.System, req *message) (uris []string, first *message) {
	s.T.Helper()
	for _, rest := range strings.Split(req.parts[typeList], ` uri="`)[1:] {
		uri, headers, _ := strings.Cut(html.UnescapeString(rest[:strings.IndexByte(rest, '"')]), "?")
		if uris = append(uris, uri); first != nil || headers == "" {
			continue
		}
		first = &message{header: map[string][]string{}, parts: map[string]string{}}
		for header := range strings.SplitSeq(headers, "&") {
			name, value, _ := strings.Cut(header, "=")
			value, err := url.PathUnescape(value)
			s.Must(err)
			first.header.Add(name, value)
		}
		s.Must(first.addBody(first.get("Content-Type"), []byte(first.get("body"))))
	}
	return uris, first
}
