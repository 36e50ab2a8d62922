package protect

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// document is XML that is edited in its own text, so that all that is not
// protected stays as it was written, prefixes included.
type document struct {
	source []byte // in UTF-8, without the declaration
	root   *node

	edited []byte
	copied int // how much of source has gone into edited
}

// node is an element, or without a name character data or a processing instruction.
type node struct {
	name     xml.Name // Space is the prefix, here and in attrs
	attrs    []xml.Attr
	parent   *node
	children []*node

	data        string
	instruction bool

	start, contentStart, contentEnd, end int // offsets in the source
}

// parse has the limits of xmldoc.Decode, and like it refuses a DTD.
func parse(data []byte) (*document, error) {
	source, err := xmldoc.ToUTF8(data)
	if err != nil {
		return nil, err
	}
	dec, top := xml.NewDecoder(bytes.NewReader(source)), new(node)
	open, depth, count := top, 0, 0
	for {
		from := int(dec.InputOffset())
		token, err := dec.RawToken()
		to := int(dec.InputOffset())
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, fmt.Errorf("%w: %w", xmldoc.ErrMalformed, err)
		}
		switch t := token.(type) {
		case xml.StartElement:
			if depth, count = depth+1, count+1; depth > xmldoc.MaxDepth || count > xmldoc.MaxElements || len(t.Attr) > xmldoc.MaxAttributes {
				return nil, xmldoc.ErrLimit
			}
			open = open.add(&node{name: t.Name, attrs: normalised(t.Attr, source[from:to]), start: from, contentStart: to})
		case xml.EndElement:
			if t.Name != open.name {
				return nil, fmt.Errorf("%w: a stray end tag", xmldoc.ErrMalformed)
			}
			open.contentEnd, open.end = from, to
			open, depth = open.parent, depth-1
		case xml.CharData:
			open.add(&node{data: string(t)})
		case xml.ProcInst:
			open.add(&node{data: strings.TrimSuffix(t.Target+" "+string(t.Inst), " "), instruction: true})
		case xml.Directive:
			return nil, fmt.Errorf("%w: a DTD is not allowed", xmldoc.ErrMalformed)
		}
	}
	roots := top.elements("")
	if open != top || len(roots) != 1 {
		return nil, fmt.Errorf("%w: there must be one whole root element", xmldoc.ErrMalformed)
	}
	return &document{source: source, root: roots[0]}, nil
}

var toSpaces = strings.NewReplacer("\r\n", " ", "\r", " ", "\n", " ", "\t", " ")

// normalised makes spaces of the line ends and tabs in the values of a start tag
// (XML 1.0 §3.3.3), which encoding/xml does not tell from references to them.
func normalised(attrs []xml.Attr, tag []byte) []xml.Attr {
	if !slices.ContainsFunc(attrs, func(a xml.Attr) bool { return strings.ContainsAny(a.Value, "\r\n\t") }) {
		return attrs
	}
	token, _ := xml.NewDecoder(strings.NewReader(toSpaces.Replace(string(tag)))).RawToken()
	start, _ := token.(xml.StartElement) // it has been read once
	return start.Attr
}

func (n *node) add(child *node) *node {
	child.parent, n.children = n, append(n.children, child)
	return child
}

// elements returns the child elements with a local name, or with "" all.
func (n *node) elements(name string) (found []*node) {
	if n == nil {
		return nil
	}
	for _, c := range n.children {
		if c.name.Local != "" && (name == "" || c.name.Local == name) {
			found = append(found, c)
		}
	}
	return found
}

// child returns the first child element with a local name, or nil. Like the other
// methods that read, it accepts a nil node.
func (n *node) child(name string) *node {
	if found := n.elements(name); found != nil {
		return found[0]
	}
	return nil
}

func (n *node) attr(name string) string {
	if n == nil {
		return ""
	}
	for _, a := range n.attrs {
		if _, declares := declared(a); a.Name.Local == name && !declares {
			return a.Value
		}
	}
	return ""
}

// text returns the character data that is directly in an element.
func (n *node) text() string {
	if n == nil {
		return ""
	}
	var b strings.Builder
	for _, c := range n.children {
		if !c.instruction {
			b.WriteString(c.data)
		}
	}
	return b.String()
}

// declared returns the prefix that an attribute declares, if it does.
func declared(a xml.Attr) (prefix string, ok bool) {
	if a.Name.Space == "xmlns" {
		return a.Name.Local, true
	}
	return "", a.Name == xml.Name{Local: "xmlns"}
}

// replace puts text in place of a range of the source. Ranges come in order.
func (d *document) replace(from, to int, text []byte) {
	d.edited, d.copied = append(append(d.edited, d.source[d.copied:from]...), text...), to
}

// retag writes an element's start tag anew, after its attributes have changed.
func (d *document) retag(n *node) {
	tag := appendStartTag(nil, n.name, n.attrs)
	if n.contentStart == n.end {
		tag = append(tag[:len(tag)-1], "/>"...)
	}
	d.replace(n.start, n.contentStart, tag)
}

// bytes returns the document with its edits, or original if there are none.
func (d *document) bytes(original []byte) []byte {
	if d.copied == 0 {
		return original
	}
	return slices.Concat([]byte(xml.Header), bytes.TrimLeft(d.edited, " \t\r\n"), d.source[d.copied:])
}

// The escapes of Canonical XML 1.0 §2.3.
var (
	textEscaper      = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "\r", "&#xD;")
	attributeEscaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", `"`, "&quot;", "\t", "&#x9;", "\n", "&#xA;", "\r", "&#xD;")
)

func appendStartTag(b []byte, name xml.Name, attrs []xml.Attr) []byte {
	b = appendName(append(b, '<'), name)
	for _, a := range attrs {
		b = append(appendName(append(b, ' '), a.Name), `="`...)
		b = append(append(b, attributeEscaper.Replace(a.Value)...), '"')
	}
	return append(b, '>')
}

func appendName(b []byte, name xml.Name) []byte {
	if name.Space != "" {
		b = append(append(b, name.Space...), ':')
	}
	return append(b, name.Local...)
}
