package sip

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// ErrMalformed is wrapped by every error about SIP syntax.
var ErrMalformed = errors.New("sip: malformed")

func malformed(what string) error { return fmt.Errorf("%w %s", ErrMalformed, what) }

// Params is a run of parameters as on the wire, each led by a semicolon:
// `;lr;+g.3gpp.icsi-ref="urn%3Ax"`. Names match in any case.
type Params string

// SplitParams splits a value such as `1800;refresher=uac` at its first parameter.
func SplitParams(s string) (string, Params) {
	i := indexOutside(s, ';')
	if i < 0 {
		return trim(s), ""
	}
	return trim(s[:i]), Params(trim(s[i:]))
}

// Lookup returns a parameter's value, unquoted, and whether it is present.
func (p Params) Lookup(name string) (string, bool) { return lookup(string(p), ';', name) }

// Get returns a parameter's value, unquoted, or "".
func (p Params) Get(name string) string {
	value, _ := p.Lookup(name)
	return value
}

// Has reports whether a parameter is present.
func (p Params) Has(name string) bool {
	_, ok := p.Lookup(name)
	return ok
}

// With returns p with a parameter set. An empty value gives a bare name, and
// one that is neither a token nor a host is quoted.
func (p Params) With(name, value string) Params {
	switch {
	case value == "":
		return p.Without(name) + Params(";"+name)
	case !consistsOf(value, tokenMarks+":[]"):
		return p.WithQuoted(name, value)
	}
	return p.Without(name) + Params(";"+name+"="+value)
}

// WithQuoted is With for a value that is always quoted, as a feature tag's is.
func (p Params) WithQuoted(name, value string) Params {
	return p.Without(name) + Params(";"+name+"="+Quote(value))
}

// Without returns p less a parameter.
func (p Params) Without(name string) Params {
	if !p.Has(name) {
		return p
	}
	var kept strings.Builder
	for rest := string(p); rest != ""; {
		var param string
		param, rest = cutOutside(rest, ';')
		if key, _, _ := strings.Cut(param, "="); param != "" && !strings.EqualFold(trim(key), name) {
			kept.WriteString(";" + param)
		}
	}
	return Params(kept.String())
}

// lookup finds name in a list of name=value pairs.
func lookup(list string, separator byte, name string) (string, bool) {
	for list != "" {
		var pair string
		pair, list = cutOutside(list, separator)
		if key, value, _ := strings.Cut(pair, "="); strings.EqualFold(trim(key), name) {
			return unquote(trim(value)), true
		}
	}
	return "", false
}

// Quote returns s as a quoted string (RFC 3261 §25.1).
func Quote(s string) string {
	return `"` + strings.ReplaceAll(strings.ReplaceAll(s, `\`, `\\`), `"`, `\"`) + `"`
}

func unquote(s string) string {
	if len(s) < 2 || s[0] != '"' || s[len(s)-1] != '"' {
		return s
	}
	s = s[1 : len(s)-1]
	if !strings.Contains(s, `\`) {
		return s
	}
	text := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		if s[i] == '\\' && i+1 < len(s) {
			i++
		}
		text = append(text, s[i])
	}
	return string(text)
}

// indexOutside finds the first c that is outside quotes and angle brackets.
func indexOutside(s string, c byte) int {
	var closer byte
	for i := 0; i < len(s); i++ {
		switch b := s[i]; {
		case closer == '"' && b == '\\':
			i++
		case closer != 0:
			if b == closer {
				closer = 0
			}
		case b == c:
			return i
		case b == '"':
			closer = '"'
		case b == '<':
			closer = '>'
		}
	}
	return -1
}

func cutOutside(s string, c byte) (before, after string) {
	if i := indexOutside(s, c); i >= 0 {
		return trim(s[:i]), s[i+1:]
	}
	return trim(s), ""
}

// cutSpace splits s at its first run of white space.
func cutSpace(s string) (before, after string) {
	if i := strings.IndexAny(s, " \t"); i >= 0 {
		return s[:i], trim(s[i:])
	}
	return s, ""
}

func trim(s string) string {
	for s != "" && (s[0] == ' ' || s[0] == '\t') {
		s = s[1:]
	}
	for s != "" && (s[len(s)-1] == ' ' || s[len(s)-1] == '\t') {
		s = s[:len(s)-1]
	}
	return s
}

const tokenMarks = "-.!%*_+`'~"

func isToken(s string) bool { return consistsOf(s, tokenMarks) }

// consistsOf reports whether s is one or more letters, digits and marks.
func consistsOf(s, marks string) bool {
	for i := range len(s) {
		if !isAlnumOr(s[i], marks) {
			return false
		}
	}
	return s != ""
}

func isAlnumOr(c byte, marks string) bool {
	return c|0x20-'a' < 26 || c-'0' < 10 || strings.IndexByte(marks, c) >= 0
}

// MaxExpires is the longest interval that SIP can express (RFC 3261 §20.19).
const MaxExpires = math.MaxUint32 * time.Second

// ParseSeconds reads delta-seconds. Larger numbers count as MaxExpires.
func ParseSeconds(s string) (time.Duration, bool) {
	if s == "" || strings.Trim(s, "0123456789") != "" {
		return 0, false
	}
	n, err := strconv.ParseUint(s, 10, 32)
	if err != nil {
		return MaxExpires, true
	}
	return time.Duration(n) * time.Second, true
}

// FormatSeconds writes d as delta-seconds, rounded up.
func FormatSeconds(d time.Duration) string {
	return strconv.FormatInt(int64((min(max(d, 0), MaxExpires)+time.Second-1)/time.Second), 10)
}

// NewID returns an unguessable token for a Call-ID, a tag or an entity tag.
func NewID() string {
	var id [10]byte
	rand.Read(id[:])
	return hex.EncodeToString(id[:])
}
