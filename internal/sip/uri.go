package sip

import (
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// URI is a sip, sips or tel URI, or one of another scheme kept opaque. Its
// parts are held escaped, and String escapes whatever else is not allowed in them.
type URI struct {
	Scheme   string // lower case; "" is written as sip
	User     string // for tel, the number
	Password string
	Host     string // IPv6 without brackets
	Port     uint16 // 0 if absent
	Params   Params
	Headers  string // what follows "?"; see Header and WithHeader
	Opaque   string // what follows the colon in any other scheme
}

// What may stand unescaped besides letters and digits (RFC 3261 §25.1).
const (
	unreservedMarks = "-_.!~*'()"
	userMarks       = unreservedMarks + "&=+$,;?/"
	passwordMarks   = unreservedMarks + "&=+$,"
	paramMarks      = unreservedMarks + "[]/:&+$;="
	headerMarks     = unreservedMarks + "[]/?:+$"
	numberMarks     = "-.()+*#%"
	opaqueMarks     = userMarks + ":@[]#"
)

// ParseURI reads a URI (RFC 3261 §19.1, RFC 3966).
func ParseURI(s string) (URI, error) {
	scheme, rest, _ := strings.Cut(s, ":")
	if !consistsOf(scheme, "+-.") || rest == "" ||
		strings.ContainsFunc(rest, func(r rune) bool { return r <= ' ' || r == 0x7f || r == '<' || r == '>' }) {
		return URI{}, malformed("URI")
	}
	u := URI{Scheme: strings.ToLower(scheme)}
	switch u.Scheme {
	case "sip", "sips":
		return parseSIPURI(u, rest)
	case "tel":
		if u.User, u.Params = SplitParams(rest); !consistsOf(u.User, numberMarks) {
			return URI{}, malformed("telephone number")
		}
	default:
		u.Opaque = rest
	}
	return u, nil
}

func parseSIPURI(u URI, s string) (URI, error) {
	// Some peers leave an @ unescaped in a header, so one after "?name=" that
	// follows a host is not the end of a user.
	if userinfo, rest, ok := strings.Cut(s, "@"); ok && !endsInHeader(userinfo) {
		if u.User, u.Password, _ = strings.Cut(userinfo, ":"); u.User == "" {
			return URI{}, malformed("URI user")
		}
		s = rest
	}
	s, u.Headers, _ = strings.Cut(s, "?")
	if i := strings.IndexByte(s, ';'); i >= 0 {
		s, u.Params = s[:i], Params(s[i:])
	}
	var err error
	if u.Host, u.Port, err = parseHostPort(s); err != nil {
		return URI{}, err
	}
	return u, nil
}

func endsInHeader(userinfo string) bool {
	_, query, _ := strings.Cut(userinfo, "?")
	return strings.Contains(query, "=sip:")
}

func parseHostPort(s string) (host string, port uint16, err error) {
	host = s
	if i := strings.LastIndexByte(s, ':'); i > strings.LastIndexByte(s, ']') {
		n, err := strconv.ParseUint(trim(s[i+1:]), 10, 16)
		if err != nil {
			return "", 0, malformed("port")
		}
		host, port = trim(s[:i]), uint16(n)
	}
	if len(host) > 2 && host[0] == '[' && host[len(host)-1] == ']' {
		host = host[1 : len(host)-1]
		if ip, err := netip.ParseAddr(host); err == nil && ip.Is6() && ip.Zone() == "" {
			return host, port, nil
		}
	} else if consistsOf(host, "-._") {
		return host, port, nil
	}
	return "", 0, malformed("host")
}

func appendHostPort(b []byte, host string, port uint16) []byte {
	if strings.Contains(host, ":") {
		b = append(appendEscaped(append(b, '['), host, ":."), ']')
	} else {
		b = appendEscaped(b, host, "-._")
	}
	if port != 0 {
		b = strconv.AppendUint(append(b, ':'), uint64(port), 10)
	}
	return b
}

// IsZero reports whether u is the zero URI.
func (u URI) IsZero() bool { return u == URI{} }

func (u URI) isSIP() bool { return u.Scheme == "sip" || u.Scheme == "sips" || u.Scheme == "" }

// String returns the URI as on the wire, or "" for the zero URI.
func (u URI) String() string { return string(u.append(make([]byte, 0, 96))) }

func (u URI) append(b []byte) []byte {
	switch {
	case u.IsZero():
		return b
	case u.Scheme == "":
		u.Scheme = "sip"
	}
	b = append(appendEscaped(b, u.Scheme, "+-."), ':')
	switch {
	case u.Scheme == "tel":
		b = appendEscaped(b, u.User, numberMarks)
	case !u.isSIP():
		return appendEscaped(b, u.Opaque, opaqueMarks+"%")
	case u.User != "":
		b = appendEscaped(b, u.User, userMarks+"%")
		if u.Password != "" {
			b = appendEscaped(append(b, ':'), u.Password, passwordMarks+"%")
		}
		b = append(b, '@')
		fallthrough
	default:
		b = appendHostPort(b, u.Host, u.Port)
	}
	b = appendEscaped(b, string(u.Params), paramMarks+"%")
	if u.Headers != "" {
		b = appendEscaped(append(b, '?'), u.Headers, headerMarks+"&=%")
	}
	return b
}

// AOR returns the address of record, for comparing and as a key: no
// parameters or headers, the host in lower case, escapes in one form (RFC 3261
// §10.3), and a telephone number without its visual separators.
func (u URI) AOR() string {
	switch {
	case u.Scheme == "tel":
		number := strings.Map(func(r rune) rune {
			if strings.ContainsRune("-.()", r) {
				return -1
			}
			return r
		}, u.User)
		if context, local := u.Params.Lookup("phone-context"); local {
			number += ";phone-context=" + context
		}
		return "tel:" + strings.ToLower(number)
	case u.isSIP():
		user := string(appendEscaped(nil, unescape(u.User), userMarks))
		u = URI{Scheme: u.Scheme, User: user, Host: strings.ToLower(u.Host), Port: u.Port}
	}
	return u.String()
}

// Addr returns the host and port, 5060 by default, if the host is an IP address.
func (u URI) Addr() (netip.AddrPort, bool) {
	ip, err := netip.ParseAddr(u.Host)
	return netip.AddrPortFrom(ip.Unmap(), portOrDefault(u.Port)), err == nil
}

func portOrDefault(port uint16) uint16 {
	if port == 0 {
		return 5060
	}
	return port
}

// Header returns the headers of the URI, unescaped.
func (u URI) Header() Header {
	var h Header
	for pair := range strings.SplitSeq(u.Headers, "&") {
		if name, value, _ := strings.Cut(pair, "="); name != "" {
			h.Add(unescape(name), unescape(value))
		}
	}
	return h
}

// WithHeader returns u with one more header, which it escapes.
func (u URI) WithHeader(name, value string) URI {
	b := []byte(u.Headers)
	if len(b) > 0 {
		b = append(b, '&')
	}
	b = append(appendEscaped(b, name, headerMarks), '=')
	u.Headers = string(appendEscaped(b, value, headerMarks))
	return u
}

func appendEscaped(b []byte, s, marks string) []byte {
	const digits = "0123456789ABCDEF"
	for i := range len(s) {
		if c := s[i]; isAlnumOr(c, marks) {
			b = append(b, c)
		} else {
			b = append(b, '%', digits[c>>4], digits[c&15])
		}
	}
	return b
}

func unescape(s string) string {
	if text, err := url.PathUnescape(s); err == nil {
		return text
	}
	return s
}

// Address is a URI with a display name and header parameters, as in From, To,
// Contact and Route.
type Address struct {
	Name   string // unquoted
	URI    URI
	Params Params
}

// ParseAddress reads a name-addr or an addr-spec (RFC 3261 §20.10).
func ParseAddress(s string) (Address, error) {
	var a Address
	uri, params := SplitParams(s)
	if open := indexOutside(uri, '<'); open >= 0 {
		if !strings.HasSuffix(uri, ">") {
			return Address{}, malformed("address")
		}
		a.Name, uri = unquote(trim(uri[:open])), trim(uri[open+1:len(uri)-1])
	}
	var err error
	if a.URI, err = ParseURI(uri); err != nil {
		return Address{}, err
	}
	a.Params = params
	return a, nil
}

// Tag returns the tag parameter.
func (a Address) Tag() string { return a.Params.Get("tag") }

// String returns the address as a name-addr.
func (a Address) String() string {
	b := make([]byte, 0, 192)
	if a.Name != "" {
		b = append(append(b, Quote(a.Name)...), ' ')
	}
	b = append(a.URI.append(append(b, '<')), '>')
	return string(append(b, a.Params...))
}
