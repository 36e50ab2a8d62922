package sip

import (
	"cmp"
	"net/url"
	"regexp"
	"strings"
)

// firstHeader tells the start of a URI's headers from a "?" in its user part.
var firstHeader = regexp.MustCompile(`\?[^?@=]+=`)

// CutHeaders splits the text of a URI, which need not be valid, at its headers.
func CutHeaders(uri string) (rest, headers string) {
	if at := firstHeader.FindStringIndex(uri); at != nil {
		return uri[:at[0]], uri[at[0]+1:]
	}
	return uri, ""
}

// URIHeaders returns a message as the headers of a URI (RFC 3261 §19.1.1).
func (m *Message) URIHeaders() string {
	var uri URI
	for _, f := range m.Header {
		uri = uri.WithHeader(f.Name, f.Value)
	}
	if len(m.Body) > 0 {
		uri = uri.WithHeader("body", string(m.Body))
	}
	return uri.Headers
}

// ParseURIHeaders is the inverse of Message.URIHeaders. Of several bodies the
// first counts.
func ParseURIHeaders(headers string) (Message, error) {
	var m Message
	for pair := range strings.SplitSeq(headers, "&") {
		name, value, _ := strings.Cut(pair, "=")
		// A body has spaces, so one that shows none was escaped as a web form.
		if strings.EqualFold(name, "body") && !strings.Contains(value, "%20") && !strings.Contains(value, " ") {
			value = strings.ReplaceAll(value, "+", " ")
		}
		name, badName := url.PathUnescape(name)
		value, badValue := url.PathUnescape(value)
		if err := cmp.Or(badName, badValue); err != nil {
			return Message{}, err
		}
		m.Header.Add(name, value)
	}
	m.Body = []byte(m.Header.Get("body"))
	m.Header.Del("body")
	return m, nil
}
