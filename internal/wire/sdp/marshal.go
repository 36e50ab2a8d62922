package sdp

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// Marshal returns d as SDP. It needs at least one speech format.
func (d *Description) Marshal() []byte {
	w := writer{buf: make([]byte, 0, 512+2*len(d.MIKEY)), session: d.Speech.Addr.Addr()}
	origin := d.Origin.Addr
	if !origin.IsValid() {
		origin = w.session
	}
	w.line("v=0")
	w.line("o=%s %d %d %s", cmp.Or(word(d.Origin.Username), "-"), d.Origin.SessionID, d.Origin.Version, connection(origin))
	w.line("s=-")
	w.line("c=%s%s", connection(w.session), scope(w.session))
	w.line("t=0 0")
	if len(d.MIKEY) > 0 {
		// TS 24.379 §6.2.1 lists the attribute beside the media sections, not in one.
		w.line("a=key-mgmt:mikey %s", base64.StdEncoding.EncodeToString(d.MIKEY))
	}
	for _, m := range d.layout() {
		switch {
		case m.kind == speechStream:
			w.speech(&d.Speech)
		case m.kind == floorStream && d.Floor != nil:
			w.floor(d.Floor)
		default:
			w.line("m=%s", m.rejected)
		}
	}
	return w.buf
}

type writer struct {
	buf     []byte
	session netip.Addr // the address of the session-level c= line
}

// line writes one line, whatever its arguments hold.
func (w *writer) line(format string, args ...any) {
	start := len(w.buf)
	w.buf = fmt.Appendf(w.buf, format, args...)
	for i := start; i < len(w.buf); i++ {
		if c := w.buf[i]; c == '\r' || c == '\n' || c == 0 {
			w.buf[i] = ' '
		}
	}
	w.buf = append(w.buf, "\r\n"...)
}

func (w *writer) speech(s *Speech) {
	var types []byte
	for _, f := range s.Formats {
		types = strconv.AppendUint(append(types, ' '), uint64(f.PayloadType), 10)
	}
	w.line("m=audio %d %s%s", s.Addr.Port(), cmp.Or(s.Protocol, AVP), types)
	w.line("i=speech") // TS 24.379 §6.2.1, §6.2.2
	if s.Bandwidth > 0 {
		w.line("b=AS:%d", s.Bandwidth)
	}
	for _, f := range s.Formats {
		if f.Name != "" {
			w.line("a=rtpmap:%d %s", f.PayloadType, f)
		}
		if f.Params != "" {
			w.line("a=fmtp:%d %s", f.PayloadType, f.Params)
		}
	}
	w.milliseconds("ptime", s.Ptime)
	w.milliseconds("maxptime", s.MaxPtime)
	w.rtcp(s)
	if s.Direction != SendRecv {
		w.line("a=%s", s.Direction)
	}
	for _, attribute := range s.Attributes {
		w.line("a=%s", attribute)
	}
}

func (w *writer) milliseconds(name string, d time.Duration) {
	if d > 0 {
		w.line("a=%s:%g", name, float64(d)/float64(time.Millisecond))
	}
}

func (w *writer) rtcp(s *Speech) {
	if s.SSRC != nil { // RFC 5576 §4.1 wants a cname for every source
		w.line("a=ssrc:%d cname:%s", *s.SSRC, cmp.Or(s.CNAME, plain(w.session).String()))
	}
	switch {
	case s.RTCP.Port() == 0:
	case s.RTCP.Addr() == w.session || !s.RTCP.Addr().IsValid():
		w.line("a=rtcp:%d", s.RTCP.Port())
	default:
		w.line("a=rtcp:%d %s", s.RTCP.Port(), connection(s.RTCP.Addr()))
	}
	if s.RTCPMux {
		w.line("a=rtcp-mux")
	}
}

// floor follows TS 24.380 §4.3.3.1.
func (w *writer) floor(f *Floor) {
	w.line("m=application %d udp MCPTT", f.Addr.Port())
	if f.Addr.Addr() != w.session {
		w.line("c=%s", connection(f.Addr.Addr())+scope(f.Addr.Addr()))
	}
	if params := f.params(); params != "" {
		w.line("a=fmtp:MCPTT %s", params)
	}
}

func connection(addr netip.Addr) string {
	if addr = plain(addr); addr.Is6() {
		return "IN IP6 " + addr.String()
	}
	return "IN IP4 " + addr.String()
}

// scope is the TTL that an IPv4 multicast address has to have (RFC 4566 §5.7).
func scope(addr netip.Addr) string {
	if addr = plain(addr); addr.Is4() && addr.IsMulticast() {
		return "/255"
	}
	return ""
}

// plain returns addr in a form that means something to another host.
func plain(addr netip.Addr) netip.Addr {
	if !addr.IsValid() {
		return netip.IPv4Unspecified()
	}
	return addr.Unmap().WithZone("")
}

// word makes s fit in a field of a line that is split at spaces.
func word(s string) string {
	return strings.Map(func(c rune) rune {
		if unicode.IsSpace(c) || unicode.IsControl(c) {
			return '_'
		}
		return c
	}, s)
}
