// Package plaintext reads a text file however an editor or a spreadsheet has
// saved it.
package plaintext

import (
	"bytes"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Error is a fault in a file, with its remedy.
type Error struct {
	Line    int // 0 if no line is to blame
	Problem string
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return e.Problem
	}
	return fmt.Sprintf("line %d: %s", e.Line, e.Problem)
}

const (
	byteOrderMark = "\ufeff"
	endOfFile     = "\x1a" // as DOS programs leave it
)

// Decode returns a file in UTF-8, without a byte-order mark and with its lines
// ended by LF. It takes UTF-8, UTF-16 and UTF-32, and any other text for
// Windows-1252. Every error is an *Error.
func Decode(data []byte) ([]byte, error) {
	if wide, unit := wideEncoding(data); wide != nil {
		if len(data)%unit != 0 {
			return nil, &Error{Problem: "the file ends in the middle of a character; save it again, as UTF-8"}
		}
		data, _ = wide.NewDecoder().Bytes(data) // it replaces what it cannot read
	}
	data = unixLines(bytes.TrimRight(data, endOfFile+"\x00"))
	if i := bytes.IndexByte(data, 0); i >= 0 {
		return nil, &Error{1 + bytes.Count(data[:i], []byte("\n")), "this is not text; save the file as plain text in UTF-8"}
	}
	if !utf8.Valid(data) {
		if err := checkSingleByte(data); err != nil {
			return nil, err
		}
		data, _ = charmap.Windows1252.NewDecoder().Bytes(data)
	}
	return bytes.TrimLeft(data, byteOrderMark), nil
}

// wideEncoding goes by the byte-order mark, or else by the zeros around a first
// character in ASCII.
func wideEncoding(data []byte) (_ encoding.Encoding, unit int) {
	starts := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	switch {
	case len(data) < 2:
	case starts("\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case starts("\xff\xfe\x00\x00"), bytes.HasPrefix(data[1:], []byte("\x00\x00\x00")):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case starts("\xfe\xff"), data[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), 2
	case starts("\xff\xfe"), data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 2
	}
	return nil, 0
}

func unixLines(data []byte) []byte {
	if bytes.IndexByte(data, '\r') < 0 {
		return data
	}
	for _, end := range []string{"\r\r\n", "\r\n", "\r"} {
		data = bytes.ReplaceAll(data, []byte(end), []byte("\n"))
	}
	return data
}

// undefined are the bytes that Windows-1252 has no character for.
var undefined = []byte{0x81, 0x8d, 0x8f, 0x90, 0x9d}

// checkSingleByte refuses a file that is not all Windows-1252: read as that, some
// of its names would be garbled.
func checkSingleByte(data []byte) error {
	var number, inUTF8, notInUTF8 int
	for line := range bytes.Lines(data) {
		number++
		switch valid := utf8.Valid(line); {
		case valid && utf8.RuneCount(line) < len(line):
			inUTF8 = number
		case !valid:
			notInUTF8 = number
			for _, b := range undefined {
				if bytes.IndexByte(line, b) >= 0 {
					return &Error{number, "this is neither UTF-8 nor Windows-1252; save the file as UTF-8"}
				}
			}
		}
		if inUTF8 > 0 && notInUTF8 > 0 {
			return &Error{notInUTF8, fmt.Sprintf("this is not UTF-8, but line %d is; save the whole file as UTF-8", inUTF8)}
		}
	}
	if bytes.HasPrefix(data, []byte(byteOrderMark)) {
		return &Error{notInUTF8, "this is not UTF-8, as the file says it is; save the whole file as UTF-8"}
	}
	return nil
}
