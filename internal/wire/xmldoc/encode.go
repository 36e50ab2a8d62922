package xmldoc

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"strconv"
)

// XMLNamespace is the namespace of attributes such as xml:lang.
const XMLNamespace = "http://www.w3.org/XML/1998/namespace"

// Prefix is the prefix by which a document refers to a namespace.
type Prefix struct{ Name, Space string }

// Encode writes root as a UTF-8 document, without indentation. The prefixes are
// declared on the root; any other namespace is made the default where it is
// used. Text and attribute values are escaped. Names are written as they are.
func Encode(root *Element, prefixes ...Prefix) []byte {
	w := writer{prefixes: prefixes}
	w.Grow(512)
	w.WriteString(xml.Header)
	w.element(root, "", "", prefixes)
	return w.Bytes()
}

type writer struct {
	bytes.Buffer
	prefixes []Prefix
}

func (w *writer) element(e *Element, parentSpace, defaultSpace string, declare []Prefix) {
	space, name := cmp.Or(e.Space, parentSpace), e.Name
	prefix := w.prefix(space)
	if prefix != "" {
		name = prefix + ":" + name
	}
	w.WriteString("<" + name)
	if prefix == "" && space != defaultSpace {
		defaultSpace = space
		w.attribute("xmlns", space)
	}
	for _, p := range declare {
		w.attribute("xmlns:"+p.Name, p.Space)
	}
	w.attributes(e.Attrs)
	if e.Text == "" && len(e.Children) == 0 {
		w.WriteString("/>")
		return
	}
	w.WriteByte('>')
	w.escape(e.Text)
	for _, c := range e.Children {
		w.element(c, space, defaultSpace, nil)
	}
	w.WriteString("</" + name + ">")
}

func (w *writer) prefix(space string) string {
	if space == XMLNamespace {
		return "xml"
	}
	for _, p := range w.prefixes {
		if p.Space == space {
			return p.Name
		}
	}
	return ""
}

func (w *writer) attributes(attrs []xml.Attr) {
	for i, a := range attrs {
		name := a.Name.Local
		if a.Name.Space != "" {
			prefix := w.prefix(a.Name.Space)
			if prefix == "" { // the default namespace does not apply to attributes
				prefix = "ns" + strconv.Itoa(i)
				w.attribute("xmlns:"+prefix, a.Name.Space)
			}
			name = prefix + ":" + name
		}
		w.attribute(name, a.Value)
	}
}

func (w *writer) attribute(name, value string) {
	w.WriteString(" " + name + `="`)
	w.escape(value)
	w.WriteByte('"')
}

func (w *writer) escape(text string) {
	_ = xml.EscapeText(w, []byte(text)) // a bytes.Buffer does not fail
}
