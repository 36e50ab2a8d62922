package warning

import (
	"strconv"
	"strings"
	"unicode"
)

// MaxText is the length in bytes at which a received warning text is cut. The
// longest text of the standard has about 120.
const MaxText = 512

// miscellaneous is the SIP warn-code under which MCPTT warnings travel
// (TS 24.379 §4.4.1).
const miscellaneous = "399"

// Header returns the value of the Warning header field that host sends for r
// (TS 24.379 §4.4.1, RFC 3261 §20.43), or "" for a bare status.
func (r *Refusal) Header(host string) string {
	text := r.Warning()
	if text == "" {
		return ""
	}
	return miscellaneous + " " + agent(host) + ` "` + escape.Replace(printable(text)) + `"`
}

var escape = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// agent makes a warn-agent of host, which the grammar does not let be empty.
func agent(host string) string {
	host = strings.Map(func(c rune) rune {
		if c < unicode.MaxASCII && (unicode.IsLetter(c) || unicode.IsDigit(c) || strings.ContainsRune("-._:[]", c)) {
			return c
		}
		return -1
	}, host)
	switch {
	case host == "":
		return "-"
	case strings.Count(host, ":") > 1 && host[0] != '[':
		return "[" + host + "]"
	}
	return host
}

// printable keeps line breaks out of header fields, and escape sequences out
// of terminals.
func printable(s string) string {
	return strings.Map(func(c rune) rune {
		if unicode.IsControl(c) {
			return ' '
		}
		return c
	}, s)
}

// Parse returns what a response says, given its status and the values of its
// Warning header fields. The first warning with an MCPTT code wins; failing
// that, the first text is kept without a code. What cannot be read is ignored,
// so the result is never nil.
func Parse(status int, headers ...string) *Refusal {
	r := &Refusal{Status: status}
	for _, rest := range headers {
		for rest != "" {
			var text string
			text, rest = nextText(rest)
			code, text := splitCode(tidy(text))
			if code != 0 {
				r.Code, r.Text = code, text
				return r
			}
			if r.Text == "" {
				r.Text = text
			}
		}
	}
	return r
}

// nextText returns the text of the first warning in a comma-separated list, and
// what follows it. The agent may be missing, as in the example of TS 24.379
// §4.4.1, and so may the quotes.
func nextText(list string) (text, rest string) {
	_, quoted, ok := strings.Cut(list, `"`)
	if !ok {
		return unquotedText(list), ""
	}
	var b strings.Builder
	for i := 0; i < len(quoted); i++ {
		if quoted[i] == '"' {
			return b.String(), quoted[i+1:]
		}
		if quoted[i] == '\\' && i+1 < len(quoted) {
			i++
		}
		b.WriteByte(quoted[i])
	}
	return b.String(), ""
}

func unquotedText(value string) string {
	words := strings.Fields(value)
	if len(words) < 2 || words[0] != miscellaneous {
		return ""
	}
	if code, _ := splitCode(words[1]); code == 0 {
		return strings.Join(words[2:], " ")
	}
	return strings.Join(words[1:], " ")
}

func tidy(text string) string {
	text = strings.Join(strings.Fields(printable(text)), " ")
	if len(text) > MaxText {
		text = strings.TrimSpace(strings.ToValidUTF8(text[:MaxText], ""))
	}
	return text
}

// splitCode takes the three-digit code off a text (TS 24.379 §4.4.2).
func splitCode(text string) (int, string) {
	first, rest, _ := strings.Cut(text, " ")
	code, err := strconv.Atoi(first)
	if err != nil || len(first) != 3 || code < 100 {
		return 0, text
	}
	return code, rest
}
