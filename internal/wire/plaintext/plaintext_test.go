package plaintext

import (
	"bytes"
	"strings"
	"testing"
	"unicode/utf8"
)

var files = map[string]string{ // to the text, or to the error after "!"
	"é\r\nb\rc\r\r\nd\n\x1a":           "é\nb\nc\nd\n",
	"\ufeff\ufeffé":                    "é",
	"\xff\xfe\xe9\x00\r\x00\n\x00":     "é\n",
	"\xfe\xff\x00\xe9":                 "é",
	"a\x00\xe9\x00":                    "aé",
	"\x00a\x00\xe9":                    "aé",
	"\xff\xfe\x00\x00\xe9\x00\x00\x00": "é",
	"\x00\x00\x00a":                    "a",
	"\x80\xe9":                         "€é",
	"\xff\xfea":                        "!in the middle of a character",
	"ab\nc\x00d":                       "!line 2: this is not text",
	"a\n\x81":                          "!line 2: this is neither",
	"\xe9\né":                          "!line 1: this is not UTF-8, but line 2 is",
	"\ufeff\xe9":                       "!line 1: this is not UTF-8, as the file says",
}

func TestDecode(t *testing.T) {
	for file, want := range files {
		got, err := Decode([]byte(file))
		if problem, bad := strings.CutPrefix(want, "!"); bad != (err != nil) || bad && !strings.Contains(err.Error(), problem) || !bad && string(got) != want {
			t.Errorf("%q: got %q, %v; want %q", file, got, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for file := range files {
		f.Add([]byte(file))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, err := Decode(data); err == nil && (!utf8.Valid(text) || bytes.ContainsAny(text, "\r\x00")) {
			t.Errorf("%q became %q", data, text)
		}
	})
}
