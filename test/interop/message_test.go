package interop_test

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/netip"
	"net/textproto"
	"strconv"
	"strings"
)

// message is a SIP message as the standard library reads it, in the strict form only.
type message struct {
	start  string
	header textproto.MIMEHeader
	parts  map[string]string // by media type
	from   netip.AddrPort
}

func parseMessage(datagram []byte) (*message, error) {
	return readMessage(bufio.NewReader(bytes.NewReader(datagram)))
}

func readMessage(r *bufio.Reader) (m *message, err error) {
	text := textproto.NewReader(r)
	m = &message{parts: map[string]string{}}
	for m.start == "" { // keep-alives
		if m.start, err = text.ReadLine(); err != nil {
			return nil, err
		}
	}
	if m.header, err = text.ReadMIMEHeader(); err != nil {
		return nil, err
	}
	length, err := strconv.Atoi(m.get("Content-Length"))
	if err != nil || length == 0 {
		return m, err
	}
	body := make([]byte, length)
	if _, err := io.ReadFull(r, body); err != nil {
		return nil, err
	}
	return m, m.addBody(m.get("Content-Type"), body)
}

func (m *message) addBody(contentType string, body []byte) error {
	mediaType, params, err := mime.ParseMediaType(contentType)
	if err != nil || mediaType != "multipart/mixed" {
		m.parts[mediaType] = string(body)
		return err
	}
	for parts := multipart.NewReader(bytes.NewReader(body), params["boundary"]); ; {
		part, err := parts.NextRawPart()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		content, err := io.ReadAll(part)
		if err := errors.Join(err, m.addBody(part.Header.Get("Content-Type"), content)); err != nil {
			return err
		}
	}
}

// get returns all values of a header field as one list.
func (m *message) get(name string) string { return strings.Join(m.header.Values(name), ", ") }

// status is 0 for a request.
func (m *message) status() int {
	status, _ := strconv.Atoi(find(`^SIP/2.0 (\d+) `, m.start))
	return status
}

// outcome is the status, and the MCPTT warning code if there is one.
func (m *message) outcome() string {
	return strings.TrimSpace(fmt.Sprint(m.status(), " ", find(`399 \S+ "(\d{3}) `, m.get("Warning"))))
}

func (m *message) is(method string) bool { return strings.HasPrefix(m.start, method+" ") }
func (m *message) uri() string           { return strings.Fields(m.start)[1] }
func (m *message) contact() string       { return find(`<(.*?)>`, m.get("Contact")) }

// info returns the value of an element of the mcptt-info body.
func (m *message) info(element string) string {
	return find(`<`+element+`(?: [^>]*)?>\s*(?:<mcptt\w+>)?([^<]*)`, m.parts[typeInfo])
}

// echo returns the lines that a response to m repeats (RFC 3261 §8.2.6.2).
func (m *message) echo() []string {
	to := m.get("To")
	if !strings.Contains(to, ";tag=") {
		to += ";tag=callee"
	}
	return []string{"Via: " + m.get("Via"), "From: " + m.get("From"), "To: " + to, "Call-ID: " + m.get("Call-ID"), "CSeq: " + m.get("CSeq")}
}

// habit is how a stack departs from the strict form. Each field may be nil.
type habit struct {
	header func(string) string // the start line and the header fields
	part   func(string) string // each body part, with its own header
	pack   func(parts []string) (contentType, body string)
}

func part(mediaType, content string) string {
	return "Content-Type: " + mediaType + "\r\n\r\n" + content
}

func pack(boundary string, parts []string) string {
	return "--" + boundary + "\r\n" + strings.Join(parts, "\r\n--"+boundary+"\r\n") + "\r\n--" + boundary + "--\r\n"
}

// compose writes a message. Each of lines is a header field or what part returns.
// A field replaces any earlier line that starts with its name, and without a value
// only removes it.
func (h habit) compose(start string, lines ...string) string {
	var fields, parts []string
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ":")
		if name == "Content-Type" {
			parts = append(parts, apply(h.part, line))
			continue
		}
		kept := fields[:0]
		for _, field := range fields {
			if !strings.HasPrefix(field, name+":") {
				kept = append(kept, field)
			}
		}
		if fields = kept; value != "" {
			fields = append(fields, line)
		}
	}
	var head, body string
	switch {
	case len(parts) == 1:
		head, body, _ = strings.Cut(parts[0], "\r\n\r\n")
		fields = append(fields, head)
	case len(parts) > 1 && h.pack != nil:
		head, body = h.pack(parts)
		fields = append(fields, "Content-Type: "+head)
	case len(parts) > 1:
		body = pack("part", parts)
		fields = append(fields, "Content-Type: multipart/mixed;boundary=part")
	}
	fields = append(fields, fmt.Sprint("Content-Length: ", len(body)))
	return apply(h.header, start+"\r\n"+strings.Join(fields, "\r\n")+"\r\n") + "\r\n" + body
}

func apply(change func(string) string, text string) string {
	if change == nil {
		return text
	}
	return change(text)
}

const declaration = `<?xml version="1.0" encoding="UTF-8"?>` + "\r\n"

// info returns an mcptt-info part (TS 24.379 §F.1).
func info(params ...string) string {
	return part(typeInfo, declaration+`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>`+
		strings.Join(params, "")+`</mcptt-Params></mcpttinfo>`)
}

func uriParam(name, uri string) string {
	return fmt.Sprintf(`<%s type="Normal"><mcpttURI>%s</mcpttURI></%[1]s>`, name, uri)
}

func stringParam(name, value string) string {
	return fmt.Sprintf(`<%s type="Normal"><mcpttString>%s</mcpttString></%[1]s>`, name, value)
}

func sessionType(kind string) string { return "<session-type>" + kind + "</session-type>" }

// recipients returns a resource list (RFC 5366).
func recipients(uris ...string) string {
	return part(typeList+"\r\nContent-Disposition: recipient-list", declaration+
		`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="`+
		strings.Join(uris, `"/><entry uri="`)+`"/></list></resource-lists>`)
}
