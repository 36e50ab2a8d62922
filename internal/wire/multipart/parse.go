package multipart

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"mime/quotedprintable"
	"strings"
)

// Limits on what Parse accepts. An MCPTT request has at most about six parts.
const (
	MaxParts      = 32      // in all, counting those that hold others
	MaxDepth      = 4       // multiparts within each other
	MaxHeaderSize = 4 << 10 // bytes in the header of one part
)

// Every error of Parse wraps one of these.
var (
	ErrMalformed = errors.New("malformed message body")
	ErrLimit     = errors.New("message body exceeds a limit")
)

// Parse returns the parts of a message body in order, given the value of its
// Content-Type. A body that is not multipart is one part, an empty one is none,
// and nested multiparts are flattened. The parts refer to body.
func Parse(contentType string, body []byte) (Parts, error) {
	if len(body) == 0 {
		return nil, nil
	}
	if mediaType(contentType) == "" {
		return nil, fmt.Errorf("%w: it has no Content-Type", ErrMalformed)
	}
	var p parser
	if err := p.entity(header{contentType: contentType}, body, 0); err != nil {
		return nil, err
	}
	return p.parts, nil
}

type parser struct {
	parts Parts
	seen  int
}

func (p *parser) entity(h header, body []byte, depth int) error {
	kind := mediaType(h.contentType)
	if strings.HasPrefix(kind, "multipart/") { // any subtype is read as mixed (RFC 2046 §5.1.7)
		return p.multipart(parameter(h.contentType, "boundary"), body, depth+1)
	}
	if kind == "" {
		kind = "text/plain" // RFC 2046 §5.1
	}
	body, err := decode(h.encoding, body)
	if err != nil {
		return fmt.Errorf("%w: Content-Transfer-Encoding: %w", ErrMalformed, err)
	}
	p.parts = append(p.parts, Part{Type: kind, ID: strings.Trim(h.id, "<> "), Disposition: h.disposition, Body: body})
	return nil
}

func (p *parser) multipart(boundary string, body []byte, depth int) error {
	switch {
	case depth > MaxDepth:
		return fmt.Errorf("%w: more than %d levels", ErrLimit, MaxDepth)
	case boundary == "":
		return fmt.Errorf("%w: multipart without a boundary", ErrMalformed)
	}
	delimiter := []byte("--" + boundary)
	start, offset := -1, 0 // of the current part, and of the current line
	crlf := false          // how the last delimiter's line ended
	for line := range bytes.Lines(body) {
		end := offset
		offset += len(line)
		rest, ok := bytes.CutPrefix(line, delimiter)
		if !ok {
			continue
		}
		rest, last := bytes.CutPrefix(rest, []byte("--"))
		if len(bytes.Trim(rest, " \t\r\n\x00")) > 0 {
			continue
		}
		if start >= 0 {
			if err := p.part(withoutLineEnd(body[start:end], crlf), depth); err != nil {
				return err
			}
		}
		if last {
			return nil
		}
		start, crlf = offset, bytes.HasSuffix(line, []byte("\r\n"))
	}
	return fmt.Errorf("%w: the closing boundary is missing", ErrMalformed)
}

// withoutLineEnd removes the line end that belongs to the next delimiter. Where
// lines end in LF alone, a CR before it is data.
func withoutLineEnd(part []byte, crlf bool) []byte {
	part = bytes.TrimSuffix(part, []byte("\n"))
	if crlf {
		part = bytes.TrimSuffix(part, []byte("\r"))
	}
	return part[:len(part):len(part)]
}

func (p *parser) part(data []byte, depth int) error {
	if p.seen++; p.seen > MaxParts {
		return fmt.Errorf("%w: more than %d parts", ErrLimit, MaxParts)
	}
	h, body, err := cutHeader(data)
	if err != nil {
		return err
	}
	return p.entity(h, body, depth)
}

// decode undoes a transfer encoding, which SIP does not need (RFC 5621 §3.2) but
// a MIME library may apply.
func decode(encoding string, body []byte) ([]byte, error) {
	switch strings.ToLower(encoding) {
	case "base64":
		return base64.StdEncoding.AppendDecode(nil, bytes.TrimSpace(body))
	case "quoted-printable":
		return io.ReadAll(quotedprintable.NewReader(bytes.NewReader(body)))
	}
	return body, nil
}
