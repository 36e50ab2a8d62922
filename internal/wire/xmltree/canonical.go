package xmltree

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// The canonical forms. Comments are no part of any.
const (
	Inclusive   = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	Inclusive11 = "http://www.w3.org/2006/12/xml-c14n11"
	Exclusive   = "http://www.w3.org/2001/10/xml-exc-c14n#"
)

// Canonical returns an element in the form that method, a <CanonicalizationMethod>
// or a <Transform>, names. Without one it is Canonical XML 1.0.
// The elements in omit are left out, as an enveloped signature is.
func Canonical(n, method *Node, omit ...*Node) ([]byte, error) {
	c := canonicaliser{omit: omit}
	switch algorithm := cmp.Or(method.Attr("Algorithm"), Inclusive); algorithm {
	case Inclusive, Inclusive11:
	case Exclusive:
		c.exclusive = true
		c.inclusive = strings.Fields(method.Child("InclusiveNamespaces").Attr("PrefixList"))
		if len(c.inclusive) > xmldoc.MaxAttributes {
			return nil, xmldoc.ErrLimit
		}
	default:
		return nil, fmt.Errorf("the algorithm %.80q is not supported", algorithm)
	}
	c.element(n, scopeOf(n.parent), nil)
	if c.crowded {
		return nil, xmldoc.ErrLimit
	}
	return c.out, nil
}

// scope maps prefixes to namespaces. One is never changed once it has been passed on.
type scope map[string]string

func scopeOf(n *Node) scope {
	if n == nil {
		return nil
	}
	return scopeOf(n.parent).with(n.Attrs)
}

// with returns the scope after the declarations among attrs.
func (s scope) with(attrs []xml.Attr) scope {
	var added scope
	for _, a := range attrs {
		if prefix, ok := Declared(a); ok {
			if added == nil {
				added = scope{}
				maps.Copy(added, s)
			}
			added[prefix] = a.Value
		}
	}
	if added == nil {
		return s
	}
	return added
}

type canonicaliser struct {
	exclusive bool
	inclusive []string // the prefixes that an exclusive form treats as the inclusive one does
	omit      []*Node
	out       []byte
	crowded   bool // by namespaces, with which a small document could cost much
}

// element writes n, given the namespaces of its parent and those written so far.
func (c *canonicaliser) element(n *Node, inScope, written scope) {
	inScope = inScope.with(n.Attrs)
	if c.crowded = c.crowded || len(inScope) > xmldoc.MaxAttributes || len(c.out) > xmldoc.MaxSize; c.crowded {
		return
	}
	attrs := slices.DeleteFunc(slices.Clone(n.Attrs), func(a xml.Attr) bool {
		_, declares := Declared(a)
		return declares
	})
	space := func(a xml.Attr) string {
		switch a.Name.Space {
		case "":
			return ""
		case "xml":
			return xmldoc.XMLNamespace
		}
		return inScope[a.Name.Space]
	}
	slices.SortFunc(attrs, func(a, b xml.Attr) int {
		return cmp.Or(cmp.Compare(space(a), space(b)), cmp.Compare(a.Name.Local, b.Name.Local))
	})

	var declarations []xml.Attr
	for _, prefix := range slices.Sorted(maps.Keys(inScope)) {
		if inScope[prefix] == written[prefix] || prefix == "xml" || c.exclusive && !c.needs(n, attrs, prefix) {
			continue
		}
		name := xml.Name{Space: "xmlns", Local: prefix}
		if prefix == "" {
			name = xml.Name{Local: "xmlns"}
		}
		declarations = append(declarations, xml.Attr{Name: name, Value: inScope[prefix]})
	}
	written = written.with(declarations)
	c.out = appendStartTag(c.out, n.Name, append(declarations, attrs...))
	for _, child := range n.children {
		switch {
		case slices.Contains(c.omit, child):
		case child.Name.Local != "":
			c.element(child, inScope, written)
		case child.instruction:
			c.out = append(c.out, "<?"+child.data+"?>"...)
		default:
			c.out = append(c.out, textEscaper.Replace(child.data)...)
		}
	}
	c.out = append(appendName(append(c.out, "</"...), n.Name), '>')
}

// needs reports whether the exclusive form declares a prefix on an element.
func (c *canonicaliser) needs(n *Node, attrs []xml.Attr, prefix string) bool {
	return n.Name.Space == prefix || slices.Contains(c.inclusive, cmp.Or(prefix, "#default")) ||
		prefix != "" && slices.ContainsFunc(attrs, func(a xml.Attr) bool { return a.Name.Space == prefix })
}
