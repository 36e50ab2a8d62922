package dissect

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// Fields are named values in order. As JSON they are an object.
type Fields []Field

// Field holds a string, a number, a boolean, Fields, or a []any of those.
type Field struct {
	Name  string
	Value any
}

func (f *Fields) add(name string, value any) { *f = append(*f, Field{name, value}) }

// addText leaves out an empty value.
func (f *Fields) addText(name, value string) {
	if value != "" {
		f.add(name, value)
	}
}

// MarshalJSON keeps the order.
func (f Fields) MarshalJSON() ([]byte, error) {
	var b bytes.Buffer
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	b.WriteByte('{')
	for i, field := range f {
		if i > 0 {
			b.WriteByte(',')
		}
		err := encoder.Encode(field.Name)
		b.WriteByte(':')
		if err := errors.Join(err, encoder.Encode(field.Value)); err != nil {
			return nil, err
		}
	}
	return append(b.Bytes(), '}'), nil
}

// String returns a line for each value, with those inside another indented.
func (f Fields) String() string {
	var b strings.Builder
	f.write(&b, "")
	return b.String()
}

func (f Fields) write(b *strings.Builder, indent string) {
	for _, field := range f {
		writeValue(b, indent, field.Name+":", field.Value)
	}
}

func writeValue(b *strings.Builder, indent, lead string, value any) {
	switch v := value.(type) {
	case Fields:
		fmt.Fprintf(b, "%s%s\n", indent, lead)
		v.write(b, indent+"  ")
	case []any:
		fmt.Fprintf(b, "%s%s\n", indent, lead)
		for _, item := range v {
			writeValue(b, indent+"  ", "-", item)
		}
	default:
		text := strings.TrimRight(fmt.Sprint(v), "\r\n")
		if !strings.Contains(text, "\n") {
			fmt.Fprintf(b, "%s%s %s\n", indent, lead, text)
			return
		}
		fmt.Fprintf(b, "%s%s\n", indent, lead)
		for line := range strings.Lines(text) {
			fmt.Fprintf(b, "%s  | %s\n", indent, strings.TrimRight(line, "\r\n"))
		}
	}
}
