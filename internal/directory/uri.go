package directory

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
)

// MaxURILength bounds an MCPTT ID, a group ID or a public user identity.
const MaxURILength = 512

// ErrBadURI is the cause of every error of Canonical.
var ErrBadURI = errors.New("not a name, a sip: URI or a tel: URI")

var (
	hostPort  = regexp.MustCompile(`^([a-z0-9_]([a-z0-9_.-]*[a-z0-9_])?|\[([0-9a-f:.]+)\])(:[0-9]{1,5})?$`)
	telNumber = regexp.MustCompile(`^(\+[0-9]+|[0-9a-f*#]+)$`)
)

// Canonical returns the one spelling under which the directory knows a URI, or
// a bare name within domain. It drops angle brackets, parameters and needless
// escapes, and puts scheme and host in lower case; the user part keeps its case
// (RFC 3261 §10.3, §19.1.4).
func Canonical(domain, name string) (string, error) {
	s := strings.TrimSpace(name)
	if strings.HasPrefix(s, "<") && strings.HasSuffix(s, ">") {
		s = s[1 : len(s)-1]
	}
	var uri string
	scheme, rest, hasColon := strings.Cut(s, ":")
	switch scheme = strings.ToLower(scheme); {
	case hasColon && (scheme == "sip" || scheme == "sips"):
		uri = canonicalSIP(scheme, rest)
	case hasColon && scheme == "tel":
		uri = canonicalTel(rest)
	case strings.Contains(s, "@"):
		uri = canonicalSIP("sip", s)
	default:
		uri = canonicalSIP("sip", s+"@"+domain)
	}
	if uri == "" || len(uri) > MaxURILength {
		return "", fmt.Errorf("%.80q is %w", name, ErrBadURI)
	}
	return uri, nil
}

// UserPart returns the unescaped user part of a canonical sip: URI, or the
// number of a tel: URI.
func UserPart(uri string) string {
	scheme, rest, _ := strings.Cut(uri, ":")
	if scheme == "tel" {
		number, _, _ := strings.Cut(rest, ";")
		return number
	}
	user, _, _ := strings.Cut(rest, "@")
	if plain, err := url.PathUnescape(user); err == nil {
		return plain
	}
	return user
}

// canonicalSIP returns "" for what is not user@host.
func canonicalSIP(scheme, s string) string {
	user, host, _ := strings.Cut(s, "@")
	if i := strings.IndexAny(host, ";?"); i >= 0 {
		host = host[:i]
	}
	host = strings.ToLower(host)
	match := hostPort.FindStringSubmatch(host)
	if match == nil || strings.ContainsAny(user, ` :<>"`) {
		return ""
	}
	if literal := match[3]; literal != "" {
		addr, err := netip.ParseAddr(literal)
		if err != nil || !addr.Is6() {
			return ""
		}
		host = "[" + addr.String() + "]" + match[4]
	}
	user, err := url.PathUnescape(user)
	if err != nil || user == "" || strings.ContainsFunc(user, func(r rune) bool { return r < ' ' || r == 0x7f }) {
		return ""
	}
	return scheme + ":" + escapeUser(user) + "@" + host
}

// escapeUser escapes what the user rule of RFC 3261 §25.1 does not allow.
func escapeUser(user string) string {
	var b strings.Builder
	for _, c := range []byte(user) {
		alphanumeric := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9'
		if alphanumeric || strings.IndexByte("-_.!~*'()&=+$,;?/", c) >= 0 {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, "%%%02X", c)
		}
	}
	return b.String()
}

// canonicalTel drops visual separators, and every parameter but the context
// that a local number is meaningless without (RFC 3966 §4, §5.1.5).
func canonicalTel(s string) string {
	number, params, _ := strings.Cut(strings.ToLower(s), ";")
	if number = withoutSeparators(number); !telNumber.MatchString(number) {
		return ""
	}
	for param := range strings.SplitSeq(params, ";") {
		context, ok := strings.CutPrefix(param, "phone-context=")
		if !ok || number[0] == '+' {
			continue
		}
		if strings.HasPrefix(context, "+") {
			context = withoutSeparators(context)
		}
		if !telNumber.MatchString(context) && !hostPort.MatchString(context) {
			return ""
		}
		return "tel:" + number + ";phone-context=" + context
	}
	return "tel:" + number
}

func withoutSeparators(number string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune("-.()", r) {
			return -1
		}
		return r
	}, number)
}
