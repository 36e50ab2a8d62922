package sip

import (
	"bytes"
	"errors"
	"strconv"
	"strings"
)

var errVersion = malformed("SIP version")

// Parse reads one whole message, as from a datagram, and returns it as either
// a request or a response. It keeps no reference to data.
func Parse(data []byte) (*Request, *Response, error) {
	p := parseDatagram(data)
	if p.err != nil {
		return nil, nil, p.err
	}
	return p.req, p.resp, nil
}

// parsed is as much of a message as could be read, so that a faulty request
// can still be answered.
type parsed struct {
	req  *Request
	resp *Response
	via  via
	err  error  // the first fault
	head []byte // as it came, if from a stream
}

func (p *parsed) message() *Message {
	if p.req != nil {
		return &p.req.Message
	}
	return &p.resp.Message
}

func (p *parsed) fault(err error) {
	if p.err == nil {
		p.err = err
	}
}

// parseDatagram frames by RFC 3261 §18.3.
func parseDatagram(data []byte) parsed {
	data = bytes.TrimLeft(data, "\r\n")
	end, whole := headEnd(data)
	p := parseHead(string(data[:end]))
	body := data[end:]
	switch length, err := contentLength(p.message().Header); {
	case !whole:
		p.fault(malformed("header: no end"))
	case err != nil:
		p.fault(err)
	case length > len(body):
		p.fault(malformed("body: shorter than Content-Length"))
	case length >= 0:
		body = body[:length]
	}
	if len(body) > 0 {
		p.message().Body = bytes.Clone(body)
	}
	return p
}

// headEnd finds the end of the first empty line.
func headEnd(data []byte) (end int, found bool) {
	for line := range bytes.Lines(data) {
		if end += len(line); isBlank(line) {
			return end, true
		}
	}
	return end, false
}

func isBlank(line []byte) bool { return string(line) == "\r\n" || string(line) == "\n" }

// contentLength returns -1 if there is none.
func contentLength(h Header) (int, error) {
	length := -1
	for _, f := range h {
		if !f.is("Content-Length") {
			continue
		}
		n, err := strconv.ParseUint(f.Value, 10, 31)
		switch {
		case errors.Is(err, strconv.ErrRange), n > MaxBodySize:
			return 0, ErrTooLarge
		case err != nil, length >= 0 && length != int(n):
			return 0, malformed("Content-Length")
		}
		length = int(n)
	}
	return length, nil
}

// parseHead reads a start line and a header. Every string of the result is a
// slice of text.
func parseHead(text string) parsed {
	var p parsed
	if len(text) > MaxHeaderSize {
		p.fault(ErrTooLarge)
	}
	start, fields := cutLine(text)
	if first, rest := cutSpace(start); len(first) > 4 && strings.EqualFold(first[:4], "SIP/") {
		p.readStatusLine(first, rest)
	} else {
		p.readRequestLine(first, rest)
	}
	p.readFields(fields)
	p.checkFields()
	return p
}

func cutLine(text string) (line, rest string) {
	line, rest, _ = strings.Cut(text, "\n")
	return strings.TrimSuffix(line, "\r"), rest
}

func (p *parsed) readStatusLine(version, rest string) {
	code, reason := cutSpace(rest)
	status, err := strconv.Atoi(code)
	p.resp = &Response{Status: status, Reason: trim(reason)}
	if err != nil || len(code) != 3 || status < 100 || status > 699 || !strings.EqualFold(version, "SIP/2.0") {
		p.fault(malformed("status line"))
	}
}

func (p *parsed) readRequestLine(method, rest string) {
	target, version := cutSpace(rest)
	uri, err := ParseURI(target)
	p.req = &Request{Method: method, URI: uri}
	switch version = strings.ToUpper(version); {
	case !isToken(method) || !strings.HasPrefix(version, "SIP/"):
		p.fault(malformed("request line"))
	case version != "SIP/2.0":
		p.fault(errVersion)
	case err != nil:
		p.fault(err)
	}
}

func (p *parsed) readFields(text string) {
	h := make(Header, 0, min(strings.Count(text, "\n"), MaxFields))
	for lines := 0; ; lines++ {
		var line string
		if line, text = cutLine(text); line == "" {
			break
		}
		if lines == MaxFields {
			p.fault(ErrTooLarge)
			break
		}
		if (line[0] == ' ' || line[0] == '\t') && len(h) > 0 { // folded: RFC 3261 §7.3.1
			last := &h[len(h)-1]
			last.Value = trim(last.Value + " " + trim(line))
			continue
		}
		name, value, ok := strings.Cut(line, ":")
		if name = trim(name); !ok || !isToken(name) {
			p.fault(malformed("header line"))
			continue
		}
		h = append(h, Field{longName(name), trim(value)})
	}
	p.message().Header = h
}

// checkFields checks what every message needs (RFC 3261 §8.1.1).
func (p *parsed) checkFields() {
	m := p.message()
	var err error
	p.via, err = topVia(m.Header)
	p.fault(err)
	for _, name := range [...]string{"From", "To", "Call-ID", "CSeq"} {
		if i := m.Header.index(name); i < 0 || m.Header[i].Value == "" || m.Header[i+1:].Has(name) {
			p.fault(malformed(name))
		}
	}
	for _, name := range [...]string{"From", "To"} {
		if _, err := ParseAddress(m.Header.Get(name)); err != nil {
			p.fault(malformed(name))
		}
	}
	if _, method := m.CSeq(); method == "" || p.req != nil && method != p.req.Method {
		p.fault(malformed("CSeq"))
	}
}
