package multipart

import (
	"bytes"
	"errors"
	"io"
	"mime"
	stdmultipart "mime/multipart"
	"reflect"
	"slices"
	"strings"
	"testing"
)

const (
	strictType = "multipart/mixed;boundary=mcptt"
	strictBody = "--mcptt\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n" +
		"\r\n--mcptt\r\nContent-Type: application/resource-lists+xml\r\nContent-ID: <a/b@c>\r\n" +
		"Content-Disposition: recipient-list\r\n\r\n<a/>" +
		"\r\n--mcptt--\r\n"
)

var (
	sdpPart  = Part{Type: SDP, Body: []byte("v=0\r\n")}
	listPart = Part{ResourceLists, "a/b@c", RecipientList, []byte("<a/>")}
)

func TestMarshal(t *testing.T) {
	for _, c := range []struct {
		parts             Parts
		contentType, body string
	}{
		{nil, "", ""},
		{Parts{listPart}, ResourceLists, "<a/>"},
		{Parts{listPart, sdpPart}, strictType, strictBody},
	} {
		if contentType, body := Marshal(c.parts...); contentType != c.contentType || string(body) != c.body {
			t.Errorf("got %q\n%q", contentType, body)
		}
	}
}

func TestStandardLibraryReadsHostileParts(t *testing.T) {
	parts := Parts{
		{Type: MIKEY, Body: []byte("\x00\r\n--mcptt--\r\n\xff\r")},
		{Type: Info, ID: "x\r\n\r\ny", Body: []byte("<a/>")},
	}
	contentType, body := Marshal(parts...)
	_, params, err := mime.ParseMediaType(contentType)
	if err != nil {
		t.Fatal(err)
	}
	r := stdmultipart.NewReader(bytes.NewReader(body), params["boundary"])
	for _, want := range parts {
		p, err := r.NextPart()
		if err != nil {
			t.Fatal(err)
		}
		if got, err := io.ReadAll(p); err != nil || !bytes.Equal(got, want.Body) {
			t.Errorf("got %q, %v", got, err)
		}
	}
}

// Each habit rewrites the strict message without changing its meaning.
var habits = map[string][]string{
	"strict":             {},
	"quoted boundary":    {"=mcptt", `="a b;c"`, "--mcptt", "--a b;c"},
	"unquoted specials":  {"=mcptt", "=--=_Part/1", "--mcptt", "----=_Part/1"},
	"other parameters":   {";boundary=", `; x; start="; boundary=no" ; Boundary = `},
	"preamble, epilogue": {"--mcptt\r\nContent-Type: application/sdp", "Hello\r\n--mcpttx\r\n--mcptt\r\nContent-Type: application/sdp", "--\r\n", "--\r\nBye"},
	"case and charset":   {"multipart/mixed", "Multipart/Related", "Content-Type: application/sdp", "content-type:Application/SDP; charset=UTF-8"},
	"compact and folded": {"Content-Type: application/sdp", "c:\r\n\tapplication/sdp\r\nContent-Length: 5"},
	"LF":                 {"v=0\r\n", "v=0\r\n", "\r\n", "\n"},
	"padding":            {"--mcptt\r\n", "--mcptt \t\r\n"},
	"no final newline":   {"--\r\n", "--"},
	"misspelt type":      {"resource-lists+xml", "resources-list+xml"},
	"base64":             {"\r\n\r\n<a/>", "\r\nContent-Transfer-Encoding: BASE64\r\n\r\nPGEv\r\nPg=="},
	"quoted-printable":   {"\r\n\r\n<a/>", "\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n=3Ca/>"},
	"nested": {"Content-Type: application/sdp\r\n\r\nv=0\r\n",
		"Content-Type: multipart/alternative;boundary=mcptt2\r\n\r\n--mcptt2\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n\r\n--mcptt2--"},
}

func TestParseHabits(t *testing.T) {
	for name, pairs := range habits {
		r := strings.NewReplacer(pairs...)
		got, err := Parse(r.Replace(strictType), []byte(r.Replace(strictBody)))
		if err != nil || !reflect.DeepEqual(got, Parts{sdpPart, listPart}) {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestParse(t *testing.T) {
	for _, c := range []struct {
		contentType, body string
		want              Parts
	}{
		{"", "", nil},
		{"Application/SDP; charset=utf-8", "v=0\r\n", Parts{sdpPart}},
		{strictType, "--mcptt\n\nhi\r\n--mcptt\nc: application/sdp\n\nv=0\r\n\n--mcptt--", Parts{{Type: "text/plain", Body: []byte("hi\r")}, sdpPart}},
	} {
		if got, err := Parse(c.contentType, []byte(c.body)); err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%q: got %q, %v", c.body, got, err)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	deepType, deep := SDP, []byte("v=0")
	for range MaxDepth + 1 {
		deepType, deep = Marshal(sdpPart, Part{Type: deepType, Body: deep})
	}
	_, many := Marshal(slices.Repeat(Parts{sdpPart}, MaxParts+1)...)
	for name, c := range map[string]struct {
		contentType, body string
		want              error
	}{
		"no type":        {"", "x", ErrMalformed},
		"no boundary":    {Mixed, strictBody, ErrMalformed},
		"other boundary": {Mixed + ";boundary=x", strictBody, ErrMalformed},
		"cut short":      {strictType, strings.TrimSuffix(strictBody, "--mcptt--\r\n"), ErrMalformed},
		"no empty line":  {strictType, "--mcptt\r\nc: application/sdp\r\nv=0\r\n--mcptt--", ErrMalformed},
		"bad base64":     {strictType, "--mcptt\nContent-Transfer-Encoding: base64\n\n!\n--mcptt--", ErrMalformed},
		"long header":    {strictType, "--mcptt\nX: " + strings.Repeat("x", MaxHeaderSize) + "\n\n--mcptt--", ErrLimit},
		"deep":           {deepType, string(deep), ErrLimit},
		"many":           {strictType, string(many), ErrLimit},
	} {
		if _, err := Parse(c.contentType, []byte(c.body)); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestFind(t *testing.T) {
	parts := Parts{listPart, sdpPart}
	if body, ok := parts.Find(SDP); !ok || string(body) != "v=0\r\n" {
		t.Errorf("SDP: %q, %v", body, ok)
	}
	if _, ok := parts.Find(Info); ok {
		t.Error("found a part that is not there")
	}
	for id, want := range map[string]bool{"a/b@c": true, "CID:a%2Fb@c": true, "b@c": false, "": false, "cid:%": false} {
		if p, ok := parts.ByID(id); ok != want || ok && p.Type != ResourceLists {
			t.Errorf("%q: got %q, %v", id, p, ok)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, pairs := range habits {
		r := strings.NewReplacer(pairs...)
		f.Add(r.Replace(strictType), []byte(r.Replace(strictBody)))
	}
	f.Fuzz(func(t *testing.T, contentType string, body []byte) {
		parts, err := Parse(contentType, body)
		if err != nil {
			return
		}
		for _, p := range parts {
			again, err := Parse(Marshal(sdpPart, p))
			if errors.Is(err, ErrLimit) {
				continue
			}
			if err != nil || len(again) != 2 || again[1].Type != p.Type || !bytes.Equal(again[1].Body, p.Body) {
				t.Errorf("%q came back as %q, %v", p, again, err)
			}
		}
	})
}
