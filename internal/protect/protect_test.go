package protect

import (
	"bytes"
	"encoding/xml"
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/internal/wire/xmltree"
	"github.com/wilco-mcptt/wilco/mikey"
)

// Whatever must not be seen has "hush" in it.
const (
	alice, bob = "sip:hush-alice@example.org", "sip:hush-bob@example.org"
	group      = "sip:hush-fire@example.org"
)

var csk = mikey.Key{ID: 0x2fbf0a3e, Secret: [16]byte([]byte("0123456789abcdef")), RAND: make([]byte, 16)}

func ends(policy Policy) (client, server *Link) {
	return NewLink(NewCSK(csk, alice, Client), policy), NewLink(NewCSK(csk, alice, Server), policy)
}

var (
	sdpPart  = multipart.Part{Type: multipart.SDP, Body: []byte("v=0\r\n")}
	infoPart = multipart.Part{Type: multipart.Info, Body: (&xmldoc.Info{
		AccessToken: "hush", SessionType: xmldoc.Private, RequestURI: group, ClientID: "hush", Emergency: xmldoc.True, FunctionalAlias: bob,
	}).Marshal()}
	listPart = multipart.Part{Type: multipart.ResourceLists, Body: (&xmldoc.ResourceLists{URIs: []string{bob}}).Marshal()}
)

func message(method string, parts ...multipart.Part) sip.Message {
	m := sip.Message{Header: sip.Header{{Name: "CSeq", Value: "1 " + method}}}
	m.SetBody(multipart.Marshal(parts...))
	return m
}

func partsOf(t testing.TB, m sip.Message) multipart.Parts {
	t.Helper()
	parts, err := multipart.Parse(m.ContentType(), m.Body)
	if err != nil {
		t.Fatal(err)
	}
	return parts
}

func open(t testing.TB, l *Link, m sip.Message) sip.Message {
	t.Helper()
	opened, err := l.Open(m)
	if err != nil {
		t.Fatalf("%v\n%s", err, m.Body)
	}
	return opened
}

func wantHidden(t *testing.T, m sip.Message) {
	t.Helper()
	if wire := (&sip.Request{Message: m}).Bytes(); regexp.MustCompile(`hush[^a-zA-Z0-9]|threebytes|>true</mcpttBoolean`).Match(wire) {
		t.Errorf("a secret shows:\n%s", wire)
	}
}

func TestBodiesAreHiddenAndComeBackAsTheyWere(t *testing.T) {
	text := func(s string) []byte { return []byte(xml.Header + s) }
	for name, c := range map[string]struct {
		kind    string
		body    []byte
		invalid bool // its schema has no place for <EncryptedData>
	}{
		"info": {kind: infoPart.Type, body: infoPart.Body},
		"list": {kind: listPart.Type, body: listPart.Body},
		"presence": {kind: multipart.Presence, invalid: true, body: (&xmldoc.Presence{
			Entity: alice, Tuples: []xmldoc.Tuple{{ID: "hush", Affiliations: []xmldoc.Affiliation{{Group: group}}}},
		}).Marshal()},
		"conference": {kind: multipart.Conference, body: (&xmldoc.Conference{Entity: group, Users: []xmldoc.ConferenceUser{{Entity: bob}}}).Marshal()},
		"command":    {kind: multipart.AffiliationCommand, invalid: true, body: (&xmldoc.AffiliationCommand{Affiliate: []string{group}}).Marshal()},
		"filter":     {kind: multipart.Filter, invalid: true, body: xmldoc.AliasFilter("hush")},
		"forwarding": {kind: multipart.Info, invalid: true, body: (&xmldoc.Info{ForwardedBy: bob, PreconfiguredGroupID: group}).Marshal()},
		"location": {kind: multipart.Location, body: text(`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="NonEmergency">` +
			`<CurrentLocation><CurrentCoordinate><longitude type="Normal"><threebytes>1</threebytes></longitude>` +
			`<latitude type="Normal"><threebytes>2</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report></location-info>`)},
		"a body that is in no table": {kind: "application/vnd.example+xml", invalid: true, body: text(
			`<p:new xmlns:p="urn:example" by="` + alice + `"><p:who>` + bob + `</p:who><p:x type="Normal"><p:y>hush</p:y></p:x><p:e to="tel:hush"/></p:new>`)},
	} {
		t.Run(name, func(t *testing.T) {
			client, server := ends(Policy{})
			sent := client.Wrap(message(sip.MESSAGE, multipart.Part{Type: c.kind, Body: c.body}))
			wantHidden(t, sent)
			if got := open(t, server, sent); got.ContentType() != c.kind || !bytes.Equal(got.Body, c.body) {
				t.Errorf("got %s\n%s\nwant\n%s", got.ContentType(), got.Body, c.body)
			}
			if parts := partsOf(t, sent); !c.invalid {
				testkit.ValidXML(t, parts[0].Body)
				testkit.ValidXML(t, parts[1].Body)
			}
		})
	}
}

func TestBothLevelsOfAREFER(t *testing.T) {
	client, server := ends(Policy{})
	inner := message("", sdpPart, infoPart)
	inner.Header.Del("CSeq")
	list := xmldoc.ResourceLists{URIs: []string{bob + "?" + inner.URIHeaders()}}
	refer := message(sip.REFER, multipart.Part{Type: multipart.ResourceLists, Body: list.Marshal()})
	refer.Header.Add("Refer-To", "<cid:list@example.org>")
	refer.Header.Add("Content-ID", "<list@example.org>")
	refer.Header.Add("Content-Disposition", multipart.RecipientList)

	sent := client.Wrap(refer)
	wantHidden(t, sent)
	outer := partsOf(t, sent)
	if len(outer) != 2 || outer[0].ID != "list@example.org" || outer[0].Disposition != multipart.RecipientList || outer[1].Type != Signed {
		t.Fatalf("the outer level is %q", outer)
	}
	d, _ := xmltree.Parse(outer[0].Body)
	target, headers := sip.CutHeaders(d.Root.Child("list").Child("entry").Attr("uri"))
	carried, _ := sip.ParseURIHeaders(headers)
	if parts := partsOf(t, carried); !isEncryptedURI(target) || len(parts) != 3 || parts[2].Type != Signed {
		t.Fatalf("the inner level is %s with %q", target, parts)
	}

	got := open(t, server, sent)
	read, err := xmldoc.ParseResourceLists(got.Body)
	if err != nil || got.Header.Get("Content-ID") != "<list@example.org>" {
		t.Fatalf("%v in %v", err, got.Header)
	}
	target, headers = sip.CutHeaders(read.URIs[0])
	carried, _ = sip.ParseURIHeaders(headers)
	if info, _ := partsOf(t, carried).Find(multipart.Info); target != bob || !bytes.Equal(info, infoPart.Body) {
		t.Errorf("got %s with %s", target, info)
	}

	// To rejoin a call, the bodies are in Refer-To itself.
	rejoin := message(sip.REFER)
	rejoin.Header.Add("Refer-To", "<sip:session@example.org?"+inner.URIHeaders()+">")
	if _, err := server.Open(rejoin); !errors.Is(err, warning.IntegrityCheckFailed) {
		t.Errorf("a plain Refer-To: %v", err)
	}
	sent = client.Wrap(rejoin)
	wantHidden(t, sent)
	if to, _ := url.PathUnescape(open(t, server, sent).Header.Get("Refer-To")); !strings.Contains(to, string(infoPart.Body)) {
		t.Errorf("Refer-To is %s", to)
	}
}

func TestWhatWasTamperedWithIsRefused(t *testing.T) {
	client, server := ends(Policy{})
	signed := func() multipart.Parts {
		return partsOf(t, client.Wrap(message(sip.INVITE, sdpPart, infoPart, listPart)))
	}
	p, other := signed(), signed()
	info, list, signatures := p[1], p[2], p[3]
	edit := func(p multipart.Part, pattern, with string) multipart.Part {
		p.Body = regexp.MustCompile(pattern).ReplaceAll(p.Body, []byte(with))
		return p
	}
	invite := func(parts ...multipart.Part) sip.Message { return message(sip.INVITE, parts...) }
	const two = `(<Signature .*?</Signature>)(<Signature .*</Signature>)`
	second := regexp.MustCompile(two).FindSubmatch(other[3].Body)[2]
	retyped, inner := info, invite(info, list, signatures)
	retyped.Type = multipart.Location
	wrapped := invite(sdpPart, multipart.Part{Type: "multipart/mixed;boundary=x", Body: bytes.ReplaceAll(inner.Body, []byte("--mcptt"), []byte("--x"))})

	open(t, server, invite(sdpPart, info, list, signatures))
	for name, m := range map[string]sip.Message{
		"plain":                          invite(sdpPart, infoPart, listPart),
		"plain, of a misspelt type":      invite(multipart.Part{Type: "application/vnd.3gpp.mcptt-info", Body: infoPart.Body}),
		"changed":                        invite(edit(info, "private", "chat"), list, signatures),
		"elements re-ordered":            invite(edit(info, `(<session-type>.*?</session-type>)(.*)(</mcptt-Params>)`, "$2$1$3"), list, signatures),
		"digest changed":                 invite(info, list, edit(signatures, `<DigestValue>`, "<DigestValue>AAAA")),
		"signature cut short":            invite(info, list, edit(signatures, `(<SignatureValue>.{16})[^<]*`, "$1")),
		"signatures stripped":            invite(info, list),
		"signatures emptied":             invite(info, list, edit(signatures, two, "")),
		"one signature stripped":         invite(info, list, edit(signatures, two, "$1")),
		"one body stripped":              invite(info, signatures),
		"stripped with its signature":    invite(info, edit(signatures, two, "$1")),
		"all bodies stripped":            invite(sdpPart, signatures),
		"bodies re-ordered":              invite(list, info, signatures),
		"re-ordered with the signatures": invite(list, info, edit(signatures, two, "$2$1")),
		"body duplicated":                invite(info, info, list, signatures),
		"plain body in front":            invite(infoPart, info, list, signatures),
		"unsigned filter added":          invite(info, list, multipart.Part{Type: multipart.Filter, Body: []byte("<filter-set/>")}, signatures),
		"signature duplicated":           invite(info, list, edit(signatures, two, "$1$1$2")),
		"signatures duplicated":          invite(info, list, signatures, signatures),
		"SignedInfo duplicated":          invite(info, list, edit(signatures, `<SignedInfo>.*?</SignedInfo>`, "$0$0")),
		"signature wrapped in another":   invite(info, list, edit(signatures, two, "$1<anyExt>$2</anyExt>")),
		"wrapped in another multipart":   wrapped,
		"given another type":             invite(retyped, list, signatures),
		"in another method":              message(sip.MESSAGE, info, list, signatures),
		"with a body of another message": invite(info, other[2], edit(signatures, two, "${1}"+string(second))),
		"signatures with a DTD":          invite(info, list, edit(signatures, `<signatures`, "<!DOCTYPE signatures><signatures")),
		"under another key":              NewLink(NewCSK(mikey.NewKey(mikey.CSK), alice, Client), Policy{}).Wrap(invite(infoPart)),
		"under another user's keys":      NewLink(NewCSK(csk, bob, Client), Policy{}).Wrap(invite(infoPart)),
	} {
		if _, err := server.Open(m); !errors.Is(err, warning.IntegrityCheckFailed) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestWhatIsSignedButCannotBeRead(t *testing.T) {
	client, server := ends(Policy{})
	encrypted := string(partsOf(t, client.Wrap(message(sip.PUBLISH, infoPart)))[0].Body)
	edit := func(pattern, with string) string {
		return regexp.MustCompile(pattern).ReplaceAllString(encrypted, with)
	}
	key, _ := client.Keys()
	w := wrapper{key: key, suite: key.derived}
	for name, c := range map[string]struct {
		body string
		want error
	}{
		"cipher text changed":    {edit(`<CipherValue>`, "<CipherValue>AAAA"), warning.DecryptionFailed},
		"no cipher text":         {edit(`<CipherData>.*?</CipherData>`, ""), warning.DecryptionFailed},
		"no EncryptedData":       {edit(`<EncryptedData.*?</EncryptedData>`, "x"), warning.DecryptionFailed},
		"another algorithm":      {edit(`aes128-gcm`, "aes128-cbc"), warning.DecryptionFailed},
		"another key":            {edit(`<KeyName>.`, "<KeyName>A"), warning.DecryptionFailed},
		"only the token hidden":  {edit(`<mcptt-client-id.*</mcptt-client-id>`, "<mcptt-client-id>x</mcptt-client-id>"), warning.DecryptionFailed},
		"URI changed":            {`<a b="sip:AAAA` + w.encryptURI(bob)[4:] + `"/>`, warning.DecryptionFailed},
		"a DTD":                  {`<!DOCTYPE a [<!ENTITY b "c">]><a/>`, warning.BadRequest},
		"two roots":              {`<a/><a/>`, warning.BadRequest},
		"nested beyond all need": {strings.Repeat("<a>", 99), warning.TooLarge},
	} {
		parts := multipart.Parts{{Type: multipart.Info, ID: "a@b", Body: []byte(c.body)}}
		if _, err := server.Open(message(sip.PUBLISH, parts[0], w.sign(sip.PUBLISH, parts))); !errors.Is(err, c.want) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestOneKindOfProtectionAlone(t *testing.T) {
	plain := message(sip.PUBLISH, infoPart)
	for _, policy := range []Policy{{NoIntegrity: true}, {NoConfidentiality: true}} {
		client, server := ends(policy)
		sent := client.Wrap(plain)
		if Inspect(sent).Signed == policy.NoIntegrity || bytes.Contains(sent.Body, []byte(group)) != policy.NoConfidentiality {
			t.Errorf("%+v gives %s", policy, sent.Body)
		}
		if got := open(t, server, sent); !bytes.Equal(got.Body, plain.Body) {
			t.Errorf("%+v: got %s", policy, got.Body)
		}
		if _, err := server.Open(plain); err == nil {
			t.Errorf("%+v lets a plain message in", policy)
		}
	}
}

func TestAKeyIsReplacedWithoutAGap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := ends(Policy{})
		m, fresh := message(sip.MESSAGE, infoPart), mikey.NewKey(mikey.CSK)
		oldUp, oldDown := client.Wrap(m), server.Wrap(m)
		server.Offer(NewCSK(fresh, alice, Server))
		client.Replace(NewCSK(fresh, alice, Client))

		time.Sleep(time.Hour) // the client's answer is lost
		open(t, client, server.Wrap(m))
		open(t, server, client.Wrap(m))
		if current, next := server.Keys(); current.ID != fresh.ID || next != nil {
			t.Fatalf("the server has %v and %v", current, next)
		}
		open(t, client, server.Wrap(m))
		open(t, server, oldUp)

		time.Sleep(grace + time.Second)
		_, up := server.Open(oldUp)
		_, down := client.Open(oldDown)
		if up == nil || down == nil {
			t.Errorf("the old key still opens: %v, %v", up, down)
		}
	})
}

func TestProvisionedSPK(t *testing.T) {
	secret := strings.Repeat("5a", 16)
	for _, bad := range [][3]string{{"20000001", secret, secret}, {"3001", secret, secret}, {"30000001", secret[2:], secret}, {"30000001", secret, "x"}} {
		if _, err := ParseSPK(bad[0], bad[1], bad[2]); err == nil || strings.Contains(err.Error(), "5a") {
			t.Errorf("%q: %v", bad, err)
		}
	}
	var links []*Link
	for range 2 {
		key, err := ParseSPK("30000001", secret, secret)
		if err != nil {
			t.Fatal(err)
		}
		links = append(links, NewLink(key, Policy{}))
	}
	sent := links[0].Wrap(message(sip.INVITE, infoPart))
	wantHidden(t, sent)
	open(t, links[1], sent)
}

// FuzzOpen signs what the fuzzer makes, so that it gets past the signature.
func FuzzOpen(f *testing.F) {
	client, _ := ends(Policy{})
	for _, p := range slices.Concat(partsOf(f, client.Wrap(message(sip.REFER, infoPart, listPart))), multipart.Parts{infoPart}) {
		f.Add(p.Body)
	}
	f.Add([]byte(`<l><entry uri="sip:a@b?body=%3Ca%20b='sip:c'/%3E"/></l>`))
	f.Fuzz(func(t *testing.T, body []byte) {
		client, server := ends(Policy{})
		key, _ := client.Keys()
		parts := multipart.Parts{{Type: multipart.ResourceLists, ID: "a@b", Body: body}}
		signatures := (&wrapper{key: key, suite: key.derived}).sign(sip.REFER, parts)
		_, _ = server.Open(message(sip.REFER, parts[0], signatures))
		_, _ = server.Open(client.Wrap(message(sip.REFER, parts[0])))
		if _, err := server.Open(message(sip.REFER, multipart.Part{Type: multipart.Info, ID: "a@b", Body: []byte("<a/>")}, multipart.Part{Type: Signed, Body: body})); err == nil {
			t.Error("a signature was forged")
		}
	})
}

func BenchmarkInvitation(b *testing.B) {
	client, server := ends(Policy{})
	m := message(sip.INVITE, sdpPart, infoPart, listPart)
	b.Run("wrap", func(b *testing.B) {
		for b.Loop() {
			client.Wrap(m)
		}
	})
	b.Run("open", func(b *testing.B) {
		for sent := client.Wrap(m); b.Loop(); {
			open(b, server, sent)
		}
	})
}
