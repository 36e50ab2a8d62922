package xmldoc

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// ToUTF8 returns a document in UTF-8 and without its declaration. A byte-order
// mark or the look of UTF-16 overrides the declared encoding (RFC 7303 §3.2).
func ToUTF8(data []byte) ([]byte, error) {
	data, certain := bytes.CutPrefix(data, []byte("\ufeff"))
	if order := utf16Order(data); order != nil && !certain {
		data, certain = bytes.TrimPrefix(fromUTF16(data, order), []byte("\ufeff")), true
	}
	// Stacks written in C may count the NUL that ends their string.
	encoding, data := cutDeclaration(bytes.Trim(data, " \t\r\n\x00"))
	if certain {
		return data, nil
	}
	switch strings.ToLower(encoding) {
	case "", "utf-8", "utf8", "us-ascii", "ascii":
		return data, nil
	case "utf-16": // a writer declared the encoding of its strings, then sent UTF-8
		return data, nil
	case "iso-8859-1", "iso8859-1", "iso_8859-1", "latin1", "latin-1", "windows-1252", "cp1252":
		return fromWindows1252(data), nil
	}
	return nil, fmt.Errorf("%w: unsupported encoding %.40q", ErrMalformed, encoding)
}

// cutDeclaration takes the XML declaration off and returns the encoding in it.
func cutDeclaration(data []byte) (encoding string, rest []byte) {
	if !bytes.HasPrefix(data, []byte("<?xml")) {
		return "", data
	}
	declaration, rest, ok := bytes.Cut(data, []byte("?>"))
	if !ok {
		return "", data
	}
	_, value, _ := bytes.Cut(declaration, []byte("encoding"))
	value = bytes.TrimLeft(value, " \t\r\n=\"'")
	if end := bytes.IndexAny(value, `"'`); end >= 0 {
		value = value[:end]
	}
	return string(value), rest
}

// utf16Order returns nil unless data starts with a byte-order mark or an ASCII
// character in UTF-16.
func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case len(data) < 2:
		return nil
	case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0:
		return binary.BigEndian
	case data[0] == 0xFF && data[1] == 0xFE, data[1] == 0:
		return binary.LittleEndian
	}
	return nil
}

func fromUTF16(data []byte, order binary.ByteOrder) []byte {
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	return []byte(string(utf16.Decode(units)))
}

// windows1252 holds the characters 0x80 to 0x9F. Latin-1 has only control codes
// there, so text that is labelled Latin-1 and uses them means these.
var windows1252 = []rune("€\u0081‚ƒ„…†‡ˆ‰Š‹Œ\u008dŽ\u008f\u0090‘’“”•–—˜™š›œ\u009džŸ")

func fromWindows1252(data []byte) []byte {
	text := make([]byte, 0, len(data))
	for _, b := range data {
		c := rune(b)
		if b >= 0x80 && b < 0xA0 {
			c = windows1252[b-0x80]
		}
		text = utf8.AppendRune(text, c)
	}
	return text
}
