package xmldoc

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Limits on every document that is read. They leave room for the document of a
// group with thousands of members; SIP has its own, lower limit on size.
const (
	MaxSize       = 4 << 20 // bytes
	MaxDepth      = 32      // nested elements
	MaxEntries    = 10_000  // children of one element, or entries of one list
	MaxElements   = 100_000 // in all
	MaxAttributes = 64      // of one element
)

// Every error of this package wraps one of these.
var (
	ErrMalformed = errors.New("malformed XML")
	ErrLimit     = errors.New("XML exceeds a limit")
	ErrEncrypted = errors.New("XML content is encrypted") // TS 24.379 §4.8
)

// Decode reads a document whose root has the local name root, or any name if
// root is "". It accepts UTF-8, UTF-16, Latin-1 and Windows-1252, with or
// without a byte-order mark or a declaration. It refuses a DTD.
func Decode(data []byte, root string) (*Element, error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("%w: more than %d bytes", ErrLimit, MaxSize)
	}
	text, err := ToUTF8(data)
	if err != nil {
		return nil, err
	}
	dec := xml.NewDecoder(bytes.NewReader(text))
	var b builder
	for {
		token, err := dec.Token()
		if errors.Is(err, io.EOF) {
			return b.finish(root)
		}
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
		}
		if err := b.take(token); err != nil {
			return nil, err
		}
	}
}

// builder makes a tree of tokens.
type builder struct {
	root     *Element
	open     []openElement
	text     []byte // of the open elements, outermost first
	elements int
}

type openElement struct {
	*Element
	textStart int
}

func (b *builder) take(token xml.Token) error {
	switch t := token.(type) {
	case xml.StartElement:
		return b.start(t)
	case xml.EndElement:
		top := b.open[len(b.open)-1] // the decoder has matched the tags
		top.Text = string(bytes.TrimSpace(b.text[top.textStart:]))
		b.open, b.text = b.open[:len(b.open)-1], b.text[:top.textStart]
	case xml.CharData:
		if len(b.open) == 0 && len(bytes.TrimSpace(t)) > 0 {
			return fmt.Errorf("%w: text outside the root element", ErrMalformed)
		}
		b.text = append(b.text, t...)
	case xml.Directive:
		return fmt.Errorf("%w: a DTD is not allowed", ErrMalformed)
	}
	return nil
}

func (b *builder) start(t xml.StartElement) error {
	b.elements++
	switch {
	case len(b.open) == MaxDepth:
		return fmt.Errorf("%w: more than %d levels", ErrLimit, MaxDepth)
	case b.elements > MaxElements:
		return fmt.Errorf("%w: more than %d elements", ErrLimit, MaxElements)
	case len(t.Attr) > MaxAttributes:
		return fmt.Errorf("%w: more than %d attributes", ErrLimit, MaxAttributes)
	case !standsAlone(t.Name):
		return fmt.Errorf("%w: bad name %.40q", ErrMalformed, t.Name.Local)
	}
	attrs, err := attributes(t.Attr)
	if err != nil {
		return err
	}
	e := &Element{Space: t.Name.Space, Name: t.Name.Local, Attrs: attrs}
	switch {
	case len(b.open) > 0:
		parent := b.open[len(b.open)-1]
		if len(parent.Children) == MaxEntries {
			return errTooManyEntries
		}
		parent.Children = append(parent.Children, e)
	case b.root != nil:
		return fmt.Errorf("%w: more than one root element", ErrMalformed)
	default:
		b.root = e
	}
	b.open = append(b.open, openElement{e, len(b.text)})
	return nil
}

var errTooManyEntries = fmt.Errorf("%w: more than %d entries", ErrLimit, MaxEntries)

// standsAlone reports whether a local name is still a name without its prefix, as
// it must be to be written again. encoding/xml checks only the two together.
func standsAlone(name xml.Name) bool {
	first, _ := utf8.DecodeRuneInString(name.Local)
	return (unicode.IsLetter(first) && !unicode.Is(unicode.Lm, first) || first == '_') && !strings.Contains(name.Local, ":")
}

// attributes drops the namespace declarations, and refuses a repeated name,
// which encoding/xml lets through.
func attributes(all []xml.Attr) ([]xml.Attr, error) {
	var kept []xml.Attr
	for _, a := range all {
		if a.Name.Space == "xmlns" || a.Name.Local == "xmlns" {
			continue
		}
		if !standsAlone(a.Name) || slices.ContainsFunc(kept, func(b xml.Attr) bool { return a.Name == b.Name }) {
			return nil, fmt.Errorf("%w: bad or repeated attribute %.40q", ErrMalformed, a.Name.Local)
		}
		kept = append(kept, xml.Attr{Name: a.Name, Value: strings.TrimSpace(a.Value)})
	}
	return kept, nil
}

func (b *builder) finish(root string) (*Element, error) {
	switch {
	case b.root == nil:
		return nil, fmt.Errorf("%w: no root element", ErrMalformed)
	case root != "" && b.root.Name != root:
		return nil, fmt.Errorf("%w: the root is %.40q, not %q", ErrMalformed, b.root.Name, root)
	}
	return b.root, nil
}
