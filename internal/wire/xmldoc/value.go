package xmldoc

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Flag is a boolean that can be absent, which the procedures tell from false.
type Flag uint8

// The values of a Flag.
const (
	Absent Flag = iota
	False
	True
)

// FlagOf returns True or False.
func FlagOf(b bool) Flag {
	if b {
		return True
	}
	return False
}

// ParseFlag reads an xs:boolean in any case. Empty text is Absent.
func ParseFlag(text string) (Flag, error) {
	switch strings.ToLower(text) {
	case "":
		return Absent, nil
	case "true", "1":
		return True, nil
	case "false", "0":
		return False, nil
	}
	return Absent, fmt.Errorf("%w: %.40q is not a boolean", ErrMalformed, text)
}

// String returns "true", "false", or "" for Absent.
func (f Flag) String() string {
	if f == Absent {
		return ""
	}
	return strconv.FormatBool(f == True)
}

// reader converts the values of one document and keeps the first error, so that
// a parser reads like the schema and checks once.
type reader struct{ err error }

func (r *reader) fail(err error) { r.err = cmp.Or(r.err, err) }

// result returns doc unless reading it has failed.
func result[T any](r *reader, doc *T) (*T, error) {
	if r.err != nil {
		return nil, r.err
	}
	return doc, nil
}

// text returns the content of e, which may be bare or wrapped in an element
// that names its type (TS 24.379 §F.1.3, §F.3.3).
func (r *reader) text(e *Element) string {
	if e == nil {
		return ""
	}
	if encrypted(e) {
		r.fail(fmt.Errorf("%w: <%.40s>", ErrEncrypted, e.Name))
		return ""
	}
	for _, c := range e.Children {
		switch c.Name {
		case "mcpttURI", "mcpttString", "mcpttBoolean", "threebytes":
			return c.Text
		}
	}
	return e.Text
}

func encrypted(e *Element) bool {
	return strings.EqualFold(e.Attr("type"), "Encrypted") || e.Child("EncryptedData") != nil
}

// uri returns an attribute that identifies something. Confidentiality protection
// turns it into a URI of the form "sip:data;iv=…;key-id=…;alg=…@domain"
// (TS 24.379 §6.6.2.3.4), which must not be taken for an identity.
func (r *reader) uri(e *Element, name string) string {
	value := e.Attr(name)
	if user, _, _ := strings.Cut(value, "@"); strings.Contains(user, ";iv=") && strings.Contains(user, ";key-id=") {
		r.fail(fmt.Errorf("%w: %q of <%s>", ErrEncrypted, name, e.Name))
	}
	return value
}

// requiredURI is uri for an attribute that must be there.
func (r *reader) requiredURI(e *Element, name string) string {
	value := r.uri(e, name)
	if value == "" {
		r.fail(fmt.Errorf("%w: <%s> has no %q", ErrMalformed, e.Name, name))
	}
	return value
}

func (r *reader) flag(text string) Flag {
	f, err := ParseFlag(text)
	r.fail(err)
	return f
}

// number reads a non-negative integer. Empty text gives nil.
func (r *reader) number(text string) *uint32 {
	if text == "" {
		return nil
	}
	n, err := strconv.ParseUint(strings.TrimPrefix(text, "+"), 10, 32)
	if err != nil {
		r.fail(fmt.Errorf("%w: %.40q is not a number of 32 bits", ErrMalformed, text))
		return nil
	}
	return new(uint32(n))
}

func formatNumber(n *uint32) string {
	if n == nil {
		return ""
	}
	return strconv.FormatUint(uint64(*n), 10)
}

// time reads an xs:dateTime. One without a zone is taken as UTC.
func (r *reader) time(text string) time.Time {
	if text == "" {
		return time.Time{}
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04:05Z0700"} {
		if t, err := time.Parse(layout, text); err == nil && t.UTC().Year() >= 1 && t.UTC().Year() <= 9999 {
			return t.UTC()
		}
	}
	r.fail(fmt.Errorf("%w: %.40q is not a date and time", ErrMalformed, text))
	return time.Time{}
}

func formatTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339Nano)
}

// oneOf reads a value of an enumeration in any case. Empty text gives "".
func oneOf[T ~string](r *reader, text string, values ...T) T {
	i := slices.IndexFunc(values, func(v T) bool { return strings.EqualFold(string(v), text) })
	if i >= 0 {
		return values[i]
	}
	if text != "" {
		r.fail(fmt.Errorf("%w: %.40q is not one of %v", ErrMalformed, text, values))
	}
	return ""
}

// appendText adds the content of e to a list, unless it is empty.
func (r *reader) appendText(list []string, e *Element) []string {
	switch text := r.text(e); {
	case text == "":
	case len(list) == MaxEntries:
		r.fail(errTooManyEntries)
	default:
		return append(list, text)
	}
	return list
}
