package xmldoc

import (
	"encoding/binary"
	"encoding/xml"
	"errors"
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"
)

func inUTF16(order binary.AppendByteOrder, s string) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

const sample = `<a xmlns="urn:a"><b>é€</b></a>`

var encodings = map[string]string{
	"no declaration":    sample,
	"declaration":       xml.Header + sample + "\r\n\x00",
	"space before it":   "\r\n" + xml.Header + sample,
	"version 1.1":       `<?xml version="1.1"?>` + sample,
	"mark":              "\ufeff" + xml.Header + sample,
	"mark wins":         "\ufeff<?xml version='1.0' encoding='ISO-8859-1'?>" + sample,
	"UTF-16LE":          inUTF16(binary.LittleEndian, "\ufeff<?xml version='1.0' encoding='UTF-16'?>"+sample),
	"UTF-16BE":          inUTF16(binary.BigEndian, "\ufeff"+sample),
	"UTF-16LE, no mark": inUTF16(binary.LittleEndian, sample),
	"UTF-16BE, no mark": inUTF16(binary.BigEndian, sample),
	"UTF-16 in name":    `<?xml version="1.0" encoding="utf-16"?>` + sample,
	"Latin-1":           "<?xml version='1.0' encoding = 'ISO-8859-1'?><a xmlns='urn:a'><b>\xe9&#x20AC;</b></a>",
	"Windows-1252":      "<?xml version='1.0' encoding='Windows-1252'?><a xmlns='urn:a'><b>\xe9\x80</b></a>",
	"prefix and noise":  "<!-- x --><p:a xmlns:p='urn:a'>\n<?pi?><p:b>\n é<!-- y --><![CDATA[€]]> </p:b></p:a>",
}

func TestDecodeEncodings(t *testing.T) {
	for name, doc := range encodings {
		root, err := Decode([]byte(doc), "a")
		if err != nil || string(Encode(root)) != xml.Header+sample {
			t.Errorf("%s: got %+v, %v", name, root.Child("b"), err)
		}
	}
}

func TestDecodeRefuses(t *testing.T) {
	nested := func(n int) string { return strings.Repeat("<a>", n) + strings.Repeat("</a>", n) }
	wide := func(n int) string { return "<a>" + strings.Repeat("<b/>", n) + "</a>" }
	var attrs strings.Builder
	for i := range MaxAttributes + 1 {
		fmt.Fprintf(&attrs, " a%d=''", i)
	}
	for doc, want := range map[string]error{
		"":                                   ErrMalformed,
		"<b/>":                               ErrMalformed,
		"<a>":                                ErrMalformed,
		"<a></b>":                            ErrMalformed,
		"<a/><a/>":                           ErrMalformed,
		"<a/>x":                              ErrMalformed,
		"<a>&x;</a>":                         ErrMalformed,
		"<a>\xe9</a>":                        ErrMalformed,
		"<a b='1' b='2'/>":                   ErrMalformed,
		"<a><p:1 xmlns:p='u'/></a>":          ErrMalformed,
		`<!DOCTYPE a [<!ENTITY x "y">]><a/>`: ErrMalformed,
		"<?xml version='1.0' encoding='KOI8-R'?><a/>": ErrMalformed,
		nested(MaxDepth):                      nil,
		nested(MaxDepth + 1):                  ErrLimit,
		wide(MaxEntries):                      nil,
		wide(MaxEntries + 1):                  ErrLimit,
		"<a" + attrs.String() + "/>":          ErrLimit,
		"<a/>" + strings.Repeat(" ", MaxSize): ErrLimit,
		"<a>" + strings.Repeat(wide(MaxEntries), MaxElements/MaxEntries) + "</a>": ErrLimit,
	} {
		if _, err := Decode([]byte(doc), "a"); !errors.Is(err, want) {
			t.Errorf("%.50q: got %v, want %v", doc, err, want)
		}
	}
}

func TestEncode(t *testing.T) {
	root := New("a",
		Leaf("absent", ""), Group("absent"),
		New("b", Leaf("c", "<&>\x00"), New("d").In("urn:a")).In("urn:p").With("q", "\"\n").With("absent", ""),
		New("e", New("f")).In("urn:e"),
	).In("urn:a")
	root.Attrs = []xml.Attr{
		{Name: xml.Name{Space: XMLNamespace, Local: "lang"}, Value: "en"},
		{Name: xml.Name{Space: "urn:x", Local: "y"}, Value: "z"},
	}
	const want = `<a xmlns="urn:a" xmlns:p="urn:p" xml:lang="en" xmlns:ns1="urn:x" ns1:y="z">` +
		`<p:b q="&#34;&#xA;"><p:c>&lt;&amp;&gt;` + "\ufffd" + `</p:c><d/></p:b><e xmlns="urn:e"><f/></e></a>`
	if got := string(Encode(root, Prefix{"p", "urn:p"})); got != xml.Header+want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func FuzzDecode(f *testing.F) {
	for _, doc := range encodings {
		f.Add([]byte(doc))
	}
	f.Add([]byte(`<a xmlns:p="u" p:b="1" xml:lang="en"><p:c>x<d xmlns="v"/>y</p:c></a>`))
	f.Fuzz(func(t *testing.T, data []byte) {
		root, err := Decode(data, "")
		if err != nil {
			return
		}
		written := Encode(root)
		again, err := Decode(written, "")
		if errors.Is(err, ErrLimit) {
			return
		}
		if err != nil || string(Encode(again)) != string(written) {
			t.Errorf("not stable (%v):\n%s", err, written)
		}
	})
}
