// Package xmldoc reads and writes the XML bodies that MCPTT carries in SIP, and
// holds the decoder and the writer that Wilco's other XML documents share.
//
// Writing is strict: the schema's names, namespaces and order. Reading goes by
// local names, in any order, and ignores what it does not know.
package xmldoc

import (
	"encoding/xml"
	"slices"
)

// Element is a node of a document. The methods that read accept a nil Element,
// which stands for one that is absent, so that they can be chained:
//
//	name := root.Child("list", "display-name").Value()
type Element struct {
	// Space is the namespace. When writing, "" means that of the parent.
	Space    string
	Name     string     // the local name
	Attrs    []xml.Attr // without namespace declarations
	Text     string     // the character data; Decode trims the space round it
	Children []*Element
}

// Child follows a path of local names, taking the first match at each step. It
// returns nil if there is none.
func (e *Element) Child(path ...string) *Element {
	for _, name := range path {
		if e == nil {
			break
		}
		i := slices.IndexFunc(e.Children, func(c *Element) bool { return c.Name == name })
		if i < 0 {
			return nil
		}
		e = e.Children[i]
	}
	return e
}

// All returns the children that have a local name.
func (e *Element) All(name string) []*Element {
	if e == nil {
		return nil
	}
	var all []*Element
	for _, c := range e.Children {
		if c.Name == name {
			all = append(all, c)
		}
	}
	return all
}

// Ext returns the extension element with a local name, whether it is a child of
// e or stands in an <anyExt> of e. It returns nil if there is none.
func (e *Element) Ext(name string) *Element {
	if c := e.Child(name); c != nil {
		return c
	}
	for _, ext := range e.All("anyExt") {
		if c := ext.Ext(name); c != nil {
			return c
		}
	}
	return nil
}

// Value returns the text of e, or "" if e is nil.
func (e *Element) Value() string {
	if e == nil {
		return ""
	}
	return e.Text
}

// Attr returns the value of the attribute with a local name, or "". One without
// a namespace is preferred.
func (e *Element) Attr(name string) (value string) {
	if e == nil {
		return ""
	}
	for _, a := range e.Attrs {
		if a.Name.Local == name && (a.Name.Space == "" || value == "") {
			value = a.Value
		}
	}
	return value
}

// New returns an element with the children that are not nil.
func New(name string, children ...*Element) *Element {
	return (&Element{Name: name}).Add(children...)
}

// Leaf returns an element that holds text, or nil if there is no text. Since
// [New] and [Element.Add] skip nil, an optional element needs no test.
func Leaf(name, text string) *Element {
	if text == "" {
		return nil
	}
	return &Element{Name: name, Text: text}
}

// Group is [New], except that it returns nil if there are no children.
func Group(name string, children ...*Element) *Element {
	if e := New(name, children...); len(e.Children) > 0 {
		return e
	}
	return nil
}

// Add appends the children that are not nil, and returns e.
func (e *Element) Add(children ...*Element) *Element {
	for _, c := range children {
		if c != nil {
			e.Children = append(e.Children, c)
		}
	}
	return e
}

// In sets the namespace of e, which may be nil, and returns e.
func (e *Element) In(space string) *Element {
	if e != nil {
		e.Space = space
	}
	return e
}

// With adds an attribute to e, which may be nil, and returns e. It adds none if
// value is empty.
func (e *Element) With(name, value string) *Element {
	if e != nil && value != "" {
		e.Attrs = append(e.Attrs, xml.Attr{Name: xml.Name{Local: name}, Value: value})
	}
	return e
}

// size returns the bytes of all names, namespaces and values in e.
func (e *Element) size() int {
	n := len(e.Space) + len(e.Name) + len(e.Text)
	for _, a := range e.Attrs {
		n += len(a.Name.Space) + len(a.Name.Local) + len(a.Value)
	}
	for _, c := range e.Children {
		n += c.size()
	}
	return n
}
