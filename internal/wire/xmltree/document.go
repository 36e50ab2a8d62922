// Package xmltree holds XML as it was written, for signatures and encryption:
// with its prefixes and offsets, which package xmldoc does not keep.
package xmltree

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

// Document is XML that is edited in its own text, so that all else
// stays as it was written, prefixes included.
type Document struct {
	Source []byte // in UTF-8, without the declaration
	Root   *Node

	edited []byte
	copied int // how much of source has gone into edited
}

// Node is an element, or without a name character data or a processing instruction.
type Node struct {
	Name     xml.Name // Space is the prefix, here and in Attrs
	Attrs    []xml.Attr
	parent   *Node
	children []*Node

	data        string
	instruction bool

	Start, ContentStart, ContentEnd, End int // offsets in the source
}

// Parse has the limits of xmldoc.Decode, and like it refuses a DTD.
func Parse(data []byte) (*Document, error) {
	source, err := xmldoc.ToUTF8(data)
	if err != nil {
		return nil, err
	}
	dec, top := xml.NewDecoder(bytes.NewReader(source)), new(Node)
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
			open = open.add(&Node{Name: t.Name, Attrs: normalised(t.Attr, source[from:to]), Start: from, ContentStart: to})
		case xml.EndElement:
			if t.Name != open.Name {
				return nil, fmt.Errorf("%w: a stray end tag", xmldoc.ErrMalformed)
			}
			open.ContentEnd, open.End = from, to
			open, depth = open.parent, depth-1
		case xml.CharData:
			open.add(&Node{data: string(t)})
		case xml.ProcInst:
			open.add(&Node{data: strings.TrimSuffix(t.Target+" "+string(t.Inst), " "), instruction: true})
		case xml.Directive:
			return nil, fmt.Errorf("%w: a DTD is not allowed", xmldoc.ErrMalformed)
		}
	}
	roots := top.Elements("")
	if open != top || len(roots) != 1 {
		return nil, fmt.Errorf("%w: there must be one whole root element", xmldoc.ErrMalformed)
	}
	return &Document{Source: source, Root: roots[0]}, nil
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

func (n *Node) add(child *Node) *Node {
	child.parent, n.children = n, append(n.children, child)
	return child
}

// Elements returns the child elements with a local name, or with "" all.
func (n *Node) Elements(name string) (found []*Node) {
	if n == nil {
		return nil
	}
	for _, c := range n.children {
		if c.Name.Local != "" && (name == "" || c.Name.Local == name) {
			found = append(found, c)
		}
	}
	return found
}

// Child returns the first child element with a local name, or nil. Like the other
// methods that read, it accepts a nil node.
func (n *Node) Child(name string) *Node {
	if found := n.Elements(name); found != nil {
		return found[0]
	}
	return nil
}

// Attr returns the value of the attribute with a local name, or "".
func (n *Node) Attr(name string) string {
	if n == nil {
		return ""
	}
	for _, a := range n.Attrs {
		if _, declares := Declared(a); a.Name.Local == name && !declares {
			return a.Value
		}
	}
	return ""
}

// Text returns the character data that is directly in an element.
func (n *Node) Text() string {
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

// Declared returns the prefix that an attribute declares, if it does.
func Declared(a xml.Attr) (prefix string, ok bool) {
	if a.Name.Space == "xmlns" {
		return a.Name.Local, true
	}
	return "", a.Name == xml.Name{Local: "xmlns"}
}

// Replace puts text in place of a range of the source. Ranges come in order.
func (d *Document) Replace(from, to int, text []byte) {
	d.edited, d.copied = append(append(d.edited, d.Source[d.copied:from]...), text...), to
}

// Retag writes an element's start tag anew, after its attributes have changed.
func (d *Document) Retag(n *Node) {
	tag := appendStartTag(nil, n.Name, n.Attrs)
	if n.ContentStart == n.End {
		tag = append(tag[:len(tag)-1], "/>"...)
	}
	d.Replace(n.Start, n.ContentStart, tag)
}

// Bytes returns the document with its edits, or original if there are none.
func (d *Document) Bytes(original []byte) []byte {
	if d.copied == 0 {
		return original
	}
	return slices.Concat([]byte(xml.Header), bytes.TrimLeft(d.edited, " \t\r\n"), d.Source[d.copied:])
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
