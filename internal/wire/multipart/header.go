package multipart

import (
	"bytes"
	"fmt"
	"strings"
)

// header holds the fields of a part that matter.
type header struct {
	contentType, id, disposition, encoding string
}

// cutHeader splits a part at its first empty line.
func cutHeader(data []byte) (h header, body []byte, err error) {
	var (
		ignored string
		field   = &ignored // the one that a folded line continues
		size    int
	)
	for raw := range bytes.Lines(data) {
		if size += len(raw); size > MaxHeaderSize {
			return h, nil, fmt.Errorf("%w: a part's header has more than %d bytes", ErrLimit, MaxHeaderSize)
		}
		line := strings.TrimSpace(string(raw))
		name, value, isField := strings.Cut(line, ":")
		switch {
		case line == "":
			return h, data[size:], nil
		case strings.Contains(line, "\r"):
			return h, nil, fmt.Errorf("%w: a bare CR in a part's header", ErrMalformed)
		case raw[0] == ' ' || raw[0] == '\t':
			*field = strings.TrimSpace(*field + " " + line)
		case isField:
			field = h.field(strings.TrimSpace(name), &ignored)
			*field = strings.TrimSpace(value)
		default:
			return h, nil, fmt.Errorf("%w: a line of a part's header is not a field", ErrMalformed)
		}
	}
	return h, nil, nil // RFC 2046 §5.1.1 lets a part end with its header
}

func (h *header) field(name string, otherwise *string) *string {
	switch strings.ToLower(name) {
	case "content-type", "c":
		return &h.contentType
	case "content-id":
		return &h.id
	case "content-disposition":
		return &h.disposition
	case "content-transfer-encoding":
		return &h.encoding
	}
	return otherwise
}

// mediaType returns the type of a Content-Type value in its normal form.
func mediaType(contentType string) string {
	kind, _, _ := strings.Cut(contentType, ";")
	kind = strings.ToLower(strings.Join(strings.Fields(kind), ""))
	switch kind {
	case "application/resource-lists", "application/resources-list+xml": // both occur in 3GPP's texts
		return ResourceLists
	}
	return kind
}

// parameter returns a parameter of a Content-Type value. Unlike package mime, it
// accepts a value that should have been quoted, such as boundary=--=_Part_1.
func parameter(contentType, name string) string {
	_, rest, _ := strings.Cut(contentType, ";")
	for rest != "" {
		end := strings.IndexAny(rest, "=;")
		if end < 0 {
			break
		}
		key, hasValue := rest[:end], rest[end] == '='
		if rest = rest[end+1:]; !hasValue {
			continue
		}
		var value string
		if value, rest = cutValue(strings.TrimSpace(rest)); strings.EqualFold(strings.TrimSpace(key), name) {
			return value
		}
	}
	return ""
}

func cutValue(s string) (value, rest string) {
	if quoted, ok := strings.CutPrefix(s, `"`); ok {
		value, rest, _ = strings.Cut(quoted, `"`)
		return value, rest
	}
	value, rest, _ = strings.Cut(s, ";")
	return strings.TrimSpace(value), rest
}
