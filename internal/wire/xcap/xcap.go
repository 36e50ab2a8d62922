// Package xcap reads XCAP URIs, and finds in a document what their node selectors
// select (RFC 4825 §6).
package xcap

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"html"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/internal/wire/xmltree"
)

// The media types of a document's parts (RFC 4825 §15.2).
const (
	ElementType    = "application/xcap-el+xml"
	AttributeType  = "application/xcap-att+xml"
	NamespacesType = "application/xcap-ns+xml"
)

var (
	// ErrMalformed reports a URI that makes no sense, or has a prefix that it does not bind.
	ErrMalformed = errors.New("malformed XCAP URI")
	// ErrNoMatch reports a selector that selects no node, or more than one.
	ErrNoMatch = errors.New("the node selector selects no single node")
)

// URI is an XCAP URI, relative to its root.
type URI struct {
	// Document holds the unescaped segments of the document selector. The last one
	// of a collection is empty.
	Document []string

	steps    []step
	terminal string // "@name", "namespace::*" or ""
	prefixes map[string]string
}

type step struct {
	name             string // with its prefix, or "*"
	position         int    // from 1; 0 is any
	attribute, value string
}

const qName = `(?:[\pL_][\pL\pN._-]*:)?[\pL_][\pL\pN._-]*`

var (
	separator      = regexp.MustCompile(`/(?:~|%7[eE]){2}/`)
	stepSyntax     = regexp.MustCompile(`^(\*|` + qName + `)(?:\[(\d{1,9})\])?(?:\[@(` + qName + `)=("[^"<]*"|'[^'<]*')\])?(?:/|$)`)
	terminalSyntax = regexp.MustCompile(`^(?:@` + qName + `|namespace::\*)$`)
	binding        = regexp.MustCompile(`xmlns\(\s*([^=\s()]+)\s*=\s*([^()\s]*)\s*\)`)
)

// Parse reads a URI as it is on the wire, with any query.
func Parse(text string) (*URI, error) {
	path, query, _ := strings.Cut(text, "?")
	parts := separator.Split(path, 2)
	u := &URI{prefixes: map[string]string{"xml": xmldoc.XMLNamespace}}
	for escaped := range strings.SplitSeq(parts[0], "/") {
		segment, err := url.PathUnescape(escaped)
		if err != nil {
			return nil, ErrMalformed
		}
		u.Document = append(u.Document, segment)
	}
	if len(parts) == 1 {
		return u, nil
	}
	selector, selectorErr := url.PathUnescape(parts[1])
	query, queryErr := url.PathUnescape(query)
	if selectorErr != nil || queryErr != nil {
		return nil, ErrMalformed
	}
	for _, match := range binding.FindAllStringSubmatch(query, -1) { // RFC 4825 §6.4
		u.prefixes[match[1]] = match[2]
	}
	return u, u.parseSelector(selector)
}

// parseSelector follows RFC 4825 §6.3.
func (u *URI) parseSelector(rest string) error {
	for len(u.steps) == 0 || rest != "" && !terminalSyntax.MatchString(rest) {
		match := stepSyntax.FindStringSubmatch(rest)
		if match == nil || len(u.steps) == xmldoc.MaxDepth {
			return ErrMalformed
		}
		s := step{name: match[1], attribute: match[3]}
		if match[2] != "" {
			s.position, _ = strconv.Atoi(match[2]) // nine digits fit
			s.position = cmp.Or(s.position, -1)    // no element is the 0th
		}
		if quoted := match[4]; quoted != "" {
			s.value = html.UnescapeString(quoted[1 : len(quoted)-1])
		}
		if !u.binds(s.name) || !u.binds(s.attribute) {
			return fmt.Errorf("%w: a prefix is not bound by xmlns() in the query", ErrMalformed)
		}
		u.steps, rest = append(u.steps, s), rest[len(match[0]):]
	}
	if u.terminal = rest; strings.HasPrefix(rest, "@") && !u.binds(rest[1:]) {
		return ErrMalformed
	}
	return nil
}

func (u *URI) binds(name string) bool {
	prefix, _, has := strings.Cut(name, ":")
	return !has || u.prefixes[prefix] != ""
}

// Whole reports whether the URI has no node selector.
func (u *URI) Whole() bool { return len(u.steps) == 0 }

// Part is what a node selector selects.
type Part struct {
	Type string
	Body []byte // as HTTP returns it (RFC 4825 §8.3)
	// Node is the element, or the one that has the attribute or the namespaces.
	Node *xmltree.Node
	// Value is that of an attribute.
	Value string
}

// scope holds the namespaces that are in force at an element, by prefix.
type scope map[string]string

func (outer scope) at(n *xmltree.Node) scope {
	inner, shared := outer, true
	for _, a := range n.Attrs {
		if prefix, ok := xmltree.Declared(a); ok {
			if shared {
				inner, shared = maps.Clone(outer), false
			}
			inner[prefix] = a.Value
		}
	}
	return inner
}

// Select finds the selected part of a document. A name without a prefix is in the
// default namespace of the application usage, which for those here is the root's.
func (u *URI) Select(document []byte) (*Part, error) {
	d, err := xmltree.Parse(document)
	if err != nil {
		return nil, err
	}
	in := scope{"xml": xmldoc.XMLNamespace}
	usage := in.at(d.Root)[d.Root.Name.Space]
	n, candidates := d.Root, []*xmltree.Node{d.Root}
	for _, s := range u.steps {
		if n = u.pick(s, candidates, in, usage); n == nil {
			return nil, ErrNoMatch
		}
		in, candidates = in.at(n), n.Elements("")
	}
	switch name, isAttribute := strings.CutPrefix(u.terminal, "@"); {
	case u.terminal == "":
		return &Part{Type: ElementType, Body: d.Source[n.Start:n.End], Node: n}, nil
	case isAttribute:
		value, ok := u.attribute(n, in, name)
		if !ok {
			return nil, ErrNoMatch
		}
		return &Part{Type: AttributeType, Body: []byte(quote(value)), Node: n, Value: value}, nil
	}
	return &Part{Type: NamespacesType, Body: namespaces(n, in), Node: n}, nil
}

func (u *URI) pick(s step, candidates []*xmltree.Node, in scope, usage string) *xmltree.Node {
	if want := u.expand(s.name, usage); s.name != "*" {
		candidates = slices.DeleteFunc(candidates, func(n *xmltree.Node) bool {
			return want != xml.Name{Space: in.at(n)[n.Name.Space], Local: n.Name.Local}
		})
	}
	if s.position != 0 {
		if s.position < 0 || s.position > len(candidates) {
			return nil
		}
		candidates = candidates[s.position-1 : s.position]
	}
	if s.attribute != "" {
		candidates = slices.DeleteFunc(candidates, func(n *xmltree.Node) bool {
			value, ok := u.attribute(n, in.at(n), s.attribute)
			return !ok || value != s.value
		})
	}
	if len(candidates) != 1 {
		return nil
	}
	return candidates[0]
}

func (u *URI) expand(name, unprefixed string) xml.Name {
	if prefix, local, has := strings.Cut(name, ":"); has {
		return xml.Name{Space: u.prefixes[prefix], Local: local}
	}
	return xml.Name{Space: unprefixed, Local: name}
}

func (u *URI) attribute(n *xmltree.Node, in scope, name string) (value string, ok bool) {
	want := u.expand(name, "")
	for _, a := range n.Attrs {
		if _, declares := xmltree.Declared(a); a.Name.Space != "" && !declares {
			a.Name.Space = in[a.Name.Space]
		} else if declares {
			continue
		}
		if a.Name == want {
			return a.Value, true
		}
	}
	return "", false
}

// namespaces writes the element with nothing but its bindings (RFC 4825 §10).
func namespaces(n *xmltree.Node, in scope) []byte {
	text := "<" + strings.TrimPrefix(n.Name.Space+":"+n.Name.Local, ":")
	for _, prefix := range slices.Sorted(maps.Keys(in)) {
		if prefix != "xml" {
			text += " " + strings.TrimSuffix("xmlns:"+prefix, ":") + "=" + quote(in[prefix])
		}
	}
	return []byte(text + "/>")
}

func quote(value string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(value)) // a strings.Builder does not fail
	return `"` + b.String() + `"`
}
