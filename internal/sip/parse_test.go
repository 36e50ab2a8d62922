package sip

import (
	"archive/tar"
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"io"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/testkit"
)

const habits = "\r\nINVITE tel:+1-555-0100 SIP/2.0\r\n" +
	"v: SIP/2.0/UDP 192.0.2.2;branch=z9hG4bK1\r\n" +
	"f: \"A, \\\"B\\\" <c>\" <tel:+15550101>;tag=1\r\n" +
	"TO : sip:bob@example.org\r\ni: x\r\ncseq: 1\r\n\tINVITE\r\n" +
	"m: <sip:a,b@192.0.2.2;lr>;+g.3gpp.icsi-ref=\"urn%3Ax; y,z\";expires=5,\r\n <sip:[::1]:7>\r\n" +
	"l: 2\r\n\r\nhi and more"

func TestHabitsOfOtherStacks(t *testing.T) {
	req, _, err := Parse([]byte(habits))
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "URI", req.URI.AOR(), "tel:+15550100")
	equal(t, "name", req.From().Name, `A, "B" <c>`)
	equal(t, "tag", req.From().Tag(), "1")
	equal(t, "To", req.To().URI.User, "bob")
	equal(t, "body", string(req.Body), "hi")
	contacts := must(req.Header.Addresses("contact"))
	equal(t, "feature tag", contacts[0].Params.Get("+G.3gpp.icsi-ref"), "urn%3Ax; y,z")
	equal(t, "first", contacts[0].String(), `<sip:a,b@192.0.2.2;lr>;+g.3gpp.icsi-ref="urn%3Ax; y,z";expires=5`)
	equal(t, "second", contacts[1].URI, URI{Scheme: "sip", Host: "::1", Port: 7})
}

func TestEmptyReasonPhrase(t *testing.T) {
	for _, line := range []string{"SIP/2.0 200 ", "SIP/2.0 200"} {
		_, resp, err := Parse([]byte(line + "\r\nv: SIP/2.0/UDP h\r\nf: sip:a\r\nt: sip:b\r\ni: 1\r\nCSeq: 1 BYE\r\n\r\n"))
		if err != nil || resp.Status != 200 || resp.Reason != "" {
			t.Errorf("%q: got %+v, %v", line, resp, err)
		}
	}
}

func TestURIs(t *testing.T) {
	for text, aor := range map[string]string{
		"sip:%61lice:pw@EXAMPLE.org:5070;transport=tcp?a=b": "sip:alice@example.org:5070",
		"sips:a%40b@[2001:db8::1]":                          "sips:a%40b@[2001:db8::1]",
		"sip:+1;npdi@h;user=phone":                          "sip:+1;npdi@h",
		"tel:70-42;phone-context=Example.org":               "tel:7042;phone-context=example.org",
		"cid:part@example.org":                              "cid:part@example.org",
	} {
		equal(t, "text", uri(text).String(), text)
		equal(t, "AOR", uri(text).AOR(), aor)
	}
	for _, bad := range []string{"", "bob", "sip:", "sip:@h", "sip:a@", "sip:h:99999", "sip:a b@h", "sip:::1", "sip:[x]", "tel:;a"} {
		if u, err := ParseURI(bad); err == nil {
			t.Errorf("%q read as %#v", bad, u)
		}
	}
	u := uri("sip:h").WithHeader("body", "a&b=c d").WithHeader("Answer-Mode", "Auto")
	equal(t, "text", u.String(), "sip:h?body=a%26b%3Dc%20d&Answer-Mode=Auto")
	equal(t, "header", uri(u.String()).Header().Get("body"), "a&b=c d")
}

func TestTextCannotAddLines(t *testing.T) {
	const evil = "x\r\nEvil: 1\n"
	req := &Request{Method: evil, URI: URI{User: evil, Host: evil, Params: evil, Headers: evil}}
	req.Header.Add(evil, Address{Name: evil, Params: Params("").With("p", evil)}.String())
	for _, data := range [][]byte{req.Bytes(), (&Response{Status: 200, Reason: evil, Message: req.Message}).Bytes()} {
		equal(t, "line feeds", bytes.Count(data, []byte("\n")), 4)
		equal(t, "carriage returns", bytes.Count(data, []byte("\r")), 4)
	}
}

func TestHeaderSet(t *testing.T) {
	h := Header{{"k", "a"}, {"X", "1"}, {"supported", "b"}, {"Y", "2"}}
	h.Set("Supported", "c")
	if want := (Header{{"k", "c"}, {"X", "1"}, {"Y", "2"}}); !slices.Equal(h, want) {
		t.Errorf("got %v, want %v", h, want)
	}
}

// tortureMessages unpacks the archive in RFC 4475's appendix.
func tortureMessages(t *testing.T) map[string][]byte {
	text := string(testkit.ReadReference(t, "specs/rfc/rfc4475.txt"))
	text = text[strings.LastIndex(text, "-- BEGIN MESSAGE ARCHIVE --"):strings.LastIndex(text, "-- END MESSAGE ARCHIVE --")]
	encoded := strings.Join(regexp.MustCompile(`(?m)^   [A-Za-z0-9+/=]+$`).FindAllString(text, -1), "")
	packed := must(base64.StdEncoding.DecodeString(strings.ReplaceAll(encoded, " ", "")))
	archive := tar.NewReader(must(gzip.NewReader(bytes.NewReader(packed))))
	messages := map[string][]byte{}
	for file, err := archive.Next(); err == nil; file, err = archive.Next() {
		if name, isMessage := strings.CutSuffix(path.Base(file.Name), ".dat"); isMessage {
			messages[name] = must(io.ReadAll(archive))
		}
	}
	return messages
}

func TestTortureMessages(t *testing.T) {
	messages := tortureMessages(t)
	for _, name := range strings.Fields(`wsinv intmeth esc01 escnull esc02 lwsdisp longreq dblreq semiuri
		transports mpart01 unreason noreason`) {
		if _, _, err := Parse(messages[name]); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	for _, name := range strings.Fields(`clerr ncl scalar02 scalarlg quotbal ltgtruri lwsruri badvers mismatch01
		mismatch02 bigcode insuf multi01 mcl01`) {
		if _, _, err := Parse(messages[name]); err == nil || messages[name] == nil {
			t.Errorf("%s: accepted or missing", name)
		}
	}
	scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
		for _, data := range messages {
			p.raw(string(data))
		}
		time.Sleep(3 * Timeout)
		equal(t, "state held", n.held(), 0)
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(habits))
	f.Add([]byte("SIP/2.0 200\nv: SIP/2.0/TCP h\nf: sip:a\nt: sip:b\ni: 1\nCSeq: 1 BYE\n\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _, _ = readMessage(bufio.NewReaderSize(bytes.NewReader(data), 16))
		req, _, err := Parse(data)
		if err != nil || req == nil {
			return
		}
		again := parseDatagram(req.Bytes())
		if again.req == nil || len(again.req.Header) > len(req.Header)+1 || again.err == nil && !bytes.Equal(again.req.Body, req.Body) {
			t.Errorf("encoding changed the framing: %q", req.Bytes())
		}
	})
}

func FuzzAddress(f *testing.F) {
	f.Add(`"A \"B\"" <sip:a:b@[::1]:5;lr?x=y>;tag=1;q="a;b"`)
	f.Add("udp 127.0.0.1:1 [::1]:2")
	f.Fuzz(func(t *testing.T, text string) {
		if flow, err := ParseFlow(text); err == nil {
			equal(t, "flow", must(ParseFlow(flow.String())), flow)
		}
		if a, err := ParseAddress(text); err == nil {
			again := must(ParseAddress(a.String()))
			equal(t, "name", again.Name, a.Name)
			equal(t, "URI", again.URI.String(), a.URI.String())
		}
	})
}

// FuzzEndpoint sends a request into an established session, with any method and
// fields, and checks that the endpoint lets go of everything in the end.
func FuzzEndpoint(f *testing.F) {
	f.Add(INVITE, "x: 90;refresher=uas\r\nk: timer\r\nm: <sip:h>", true)
	f.Add(PRACK, "RAck: 1 1 INVITE", true)
	f.Add(SUBSCRIBE, "m: <sip:h>\r\no: presence", false)
	f.Fuzz(func(t *testing.T, method, fields string, inDialog bool) {
		if len(method)+len(fields) > 9000 {
			t.Skip()
		}
		scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
			s, _ := p.calls(n, n.options())
			if !inDialog {
				p.to = "<sip:alice@example.org>"
			}
			p.send(method, "X: y\r\n"+fields)
			synctest.Wait()
			s.End(Ending{})
			p.skip(4 * Timeout)
			equal(t, "state held", n.held(), 0)
		})
	})
}

// FuzzAnswers answers an INVITE and a SUBSCRIBE with any status and fields,
// which a NOTIFY then has too.
func FuzzAnswers(f *testing.F) {
	f.Add(uint16(200), "x: 90;refresher=uac\r\nRequire: timer\r\nm: <sip:h>\r\nRecord-Route: <sip:r>")
	f.Add(uint16(183), "Require: 100rel\r\nRSeq: 1\r\n"+hasContact)
	f.Add(uint16(422), "Min-SE: 3600")
	f.Add(uint16(202), "Expires: 60\r\nSubscription-State: active;expires=30\r\n"+hasContact)
	f.Fuzz(func(t *testing.T, status uint16, fields string) {
		if len(fields) > 9000 {
			t.Skip()
		}
		fields = "X: y\r\n" + fields
		scripted(t, func(t *testing.T, n *node, p *script, _ *simnet.Net) {
			s := n.Invite(request(INVITE, scriptURI), n.options())
			invite := p.expect(INVITE)
			req := request(SUBSCRIBE, scriptURI)
			req.Header.Add("Event", "presence")
			sub := n.Subscribe(req, SubscriptionOptions{Events: n.onEvent})
			p.answer(p.expect(SUBSCRIBE), int(status), fields)
			p.send(NOTIFY, "Event: presence", fields)
			p.answer(invite, int(status), fields)
			synctest.Wait()
			s.End(Ending{})
			sub.End()
			p.skip(4 * Timeout)
			equal(t, "state held", n.held(), 0)
		})
	})
}

// FuzzFieldValues covers what is parsed only when it is asked for.
func FuzzFieldValues(f *testing.F) {
	f.Add(`1800;refresher=uac;p="a;\"b", <sip:a,b@h>;q`)
	f.Add("sip:%61@H;lr?a=%3C&b")
	f.Add("4294967296")
	f.Fuzz(func(t *testing.T, text string) {
		if d, ok := ParseSeconds(text); ok {
			again, _ := ParseSeconds(FormatSeconds(d))
			equal(t, "seconds", again, d)
		}
		for _, element := range (Header{{"X", text}}).List("X") {
			_, params := SplitParams(element)
			equal(t, "removed parameter", params.Without("p").Has("p"), false)
		}
		equal(t, "parameter", Params("").With("p", text).Get("p"), text)
		equal(t, "URI header", uri(uri("sip:h").WithHeader("h", text).String()).Header().Get("h"), text)
		if u, err := ParseURI(text); err == nil {
			equal(t, "AOR has a scheme", strings.HasPrefix(u.AOR(), u.Scheme+":"), true)
			equal(t, "URI headers", len(uri(u.String()).Header()), len(u.Header()))
		}
	})
}
