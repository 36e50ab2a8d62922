package sip

import (
	"iter"
	"slices"
	"strings"
)

// Field is one header line.
type Field struct{ Name, Value string }

// Header is a message's fields in order. Names match in any case, and compact
// names match their long forms. Encoding turns control characters into spaces,
// so no value can start a line of its own.
type Header []Field

// compactNames holds the one-letter names of RFC 3261 §7.3.3 and later RFCs.
var compactNames = [256]string{
	'a': "Accept-Contact", 'b': "Referred-By", 'c': "Content-Type",
	'd': "Request-Disposition", 'e': "Content-Encoding", 'f': "From",
	'i': "Call-ID", 'j': "Reject-Contact", 'k': "Supported",
	'l': "Content-Length", 'm': "Contact", 'o': "Event",
	'r': "Refer-To", 's': "Subject", 't': "To",
	'u': "Allow-Events", 'v': "Via", 'x': "Session-Expires",
	'y': "Identity",
}

func longName(name string) string {
	const lowerCase = 0x20
	if len(name) == 1 && compactNames[name[0]|lowerCase] != "" {
		return compactNames[name[0]|lowerCase]
	}
	return name
}

func (f Field) is(name string) bool {
	a, b := longName(f.Name), longName(name)
	return len(a) == len(b) && strings.EqualFold(a, b)
}

func (h Header) index(name string) int {
	for i := range h {
		if h[i].is(name) {
			return i
		}
	}
	return -1
}

// Has reports whether a field of that name is present.
func (h Header) Has(name string) bool { return h.index(name) >= 0 }

// Get returns the value of the first field of that name, or "".
func (h Header) Get(name string) string {
	if i := h.index(name); i >= 0 {
		return h[i].Value
	}
	return ""
}

// Values returns the value of every field of that name, unsplit.
func (h Header) Values(name string) []string {
	var values []string
	for _, f := range h {
		if f.is(name) {
			values = append(values, f.Value)
		}
	}
	return values
}

// List returns the comma-separated elements of every field of that name.
// Commas within quotes or angle brackets do not separate.
func (h Header) List(name string) []string { return slices.Collect(h.elements(name)) }

func (h Header) elements(name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, f := range h {
			if !f.is(name) {
				continue
			}
			for rest := f.Value; rest != ""; {
				var element string
				if element, rest = cutOutside(rest, ','); element != "" && !yield(element) {
					return
				}
			}
		}
	}
}

// Contains reports whether a list such as Supported or Allow has the token, in
// any case and with any parameters.
func (h Header) Contains(name, token string) bool {
	for element := range h.elements(name) {
		if value, _ := SplitParams(element); strings.EqualFold(value, token) {
			return true
		}
	}
	return false
}

// Addresses parses a list such as Contact, Path or P-Asserted-Identity.
func (h Header) Addresses(name string) ([]Address, error) {
	var list []Address
	for element := range h.elements(name) {
		a, err := ParseAddress(element)
		if err != nil {
			return nil, err
		}
		list = append(list, a)
	}
	return list, nil
}

// Add appends a field.
func (h *Header) Add(name, value string) { *h = append(*h, Field{name, value}) }

// Set replaces every field of that name with one.
func (h *Header) Set(name, value string) {
	i := h.index(name)
	if i < 0 {
		h.Add(name, value)
		return
	}
	(*h)[i].Value = value
	tail := (*h)[i+1:]
	tail.Del(name)
	*h = (*h)[:i+1+len(tail)]
}

// Del removes every field of that name.
func (h *Header) Del(name string) {
	*h = slices.DeleteFunc(*h, func(f Field) bool { return f.is(name) })
}

// Copy appends the fields of from that have one of the names.
func (h *Header) Copy(from Header, names ...string) {
	for _, f := range from {
		if slices.ContainsFunc(names, f.is) {
			*h = append(*h, f)
		}
	}
}

// Clone returns a copy with room for the fields that sending adds.
func (h Header) Clone() Header { return append(make(Header, 0, len(h)+10), h...) }

func (h *Header) setDefault(name, value string) {
	if !h.Has(name) {
		h.Add(name, value)
	}
}

// include adds to a list the tokens that it lacks.
func (h *Header) include(name string, tokens ...string) {
	for _, token := range tokens {
		switch i := h.index(name); {
		case i < 0:
			h.Add(name, token)
		case (*h)[i].Value == "":
			(*h)[i].Value = token
		case !h.Contains(name, token):
			(*h)[i].Value += ", " + token
		}
	}
}
