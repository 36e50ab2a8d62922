package protect

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/internal/wire/xmltree"
)

const cskName = "L78KPg=="

// derived spells out TS 33.180 §F.1.4.
func derived(fc string) []byte {
	h := hmac.New(sha256.New, csk.Secret[:])
	h.Write([]byte(fc + alice + "\x00\x1a" + "\x2f\xbf\x0a\x3e" + "\x00\x04"))
	return h.Sum(nil)[16:]
}

func file(t *testing.T, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestXMLSecVerifiesAndDecryptsWhatWilcoSends(t *testing.T) {
	client, _ := ends(Policy{})
	parts := partsOf(t, client.Wrap(message(sip.INVITE, infoPart, listPart)))
	for i, p := range parts[:2] {
		verify := func(body []byte) []string {
			return []string{
				"--verify", "--hmackey:" + cskName, file(t, derived("\x52")), "--url-map:cid:" + p.ID, file(t, body),
				"--node-xpath", fmt.Sprintf("/*/*[%d]", i+1), file(t, parts[2].Body),
			}
		}
		testkit.Run(t, "xmlsec1", verify(p.Body)...)
		if exec.CommandContext(t.Context(), "xmlsec1", verify(slices.Concat(p.Body, []byte(" ")))...).Run() == nil {
			t.Error("xmlsec1 accepts a changed body, so it has checked nothing")
		}
	}

	doc := parts[0].Body
	for range bytes.Count(doc, []byte("<EncryptedData")) {
		doc = testkit.Run(t, "xmlsec1", "--decrypt", "--aeskey:"+cskName, file(t, derived("\x51")), file(t, doc))
	}
	if doc = bytes.ReplaceAll(doc, []byte(`"Encrypted"`), []byte(`"Normal"`)); !bytes.Equal(bytes.TrimSpace(doc), infoPart.Body) {
		t.Errorf("xmlsec1 decrypts it to\n%s\nwant\n%s", doc, infoPart.Body)
	}
}

func TestWilcoVerifiesAndDecryptsWhatXMLSecSends(t *testing.T) {
	const (
		plain = `<m:mcpttinfo xmlns:m="urn:3gpp:ns:mcpttInfo:1.0" xmlns:z="urn:a" xmlns:a="urn:z" a:x="1" z:x="2&#10;" y='"
	'>
  <m:mcptt-Params><!-- a comment --><m:mc-org>A &amp; <![CDATA[<B>]]></m:mc-org><other xmlns="urn:b"><none xmlns=""/><?go on?></other>
    <m:mcptt-request-uri type="Encrypted"><m:mcpttURI>` + group + `</m:mcpttURI></m:mcptt-request-uri>
  </m:mcptt-Params>
</m:mcpttinfo>`
		encryption = `<x:EncryptedData xmlns:x="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#Content">
  <x:EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/>
  <KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><KeyName>` + cskName + `</KeyName></KeyInfo>
  <x:CipherData><x:CipherValue/></x:CipherData>
</x:EncryptedData>`
		signature = `<signatures xmlns="urn:3gpp:ns:mcpttSignedDoc:1.0" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:unused="urn:c">
  <ds:Signature Id="one">
    <ds:SignedInfo>
      <ds:CanonicalizationMethod Algorithm="%s"/>
      <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"/>
      <ds:Reference URI="cid:info@example.org" Id="r">%s
        <ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue/>
      </ds:Reference>
    </ds:SignedInfo>
    <ds:SignatureValue/><ds:KeyInfo><ds:KeyName>` + cskName + `</ds:KeyName></ds:KeyInfo>
  </ds:Signature>
</signatures>`
	)
	transform := func(algorithm string) string {
		return `<ds:Transforms><ds:Transform Algorithm="` + algorithm + `"/></ds:Transforms>`
	}
	for name, c := range map[string]struct {
		c14n, transforms string
		direct           bool
	}{
		"inclusive":              {c14n: xmltree.Inclusive},
		"exclusive":              {c14n: xmltree.Exclusive, transforms: transform(xmltree.Exclusive)},
		"version 1.1":            {c14n: xmltree.Inclusive11, transforms: transform(xmltree.Inclusive)},
		"under the CSK as it is": {c14n: xmltree.Inclusive, direct: true},
	} {
		t.Run(name, func(t *testing.T) {
			aes, mac := file(t, derived("\x51")), file(t, derived("\x52"))
			if c.direct {
				aes, mac = file(t, csk.Secret[:]), file(t, csk.Secret[:])
			}
			body := testkit.Run(t, "xmlsec1", "--encrypt", "--aeskey:"+cskName, aes, "--xml-data", file(t, []byte(plain)),
				"--node-name", "urn:3gpp:ns:mcpttInfo:1.0:mcptt-request-uri", file(t, []byte(encryption)))
			signatures := testkit.Run(t, "xmlsec1", "--sign", "--hmackey:"+cskName, mac, "--url-map:cid:info@example.org", file(t, body),
				file(t, fmt.Appendf(nil, signature, c.c14n, c.transforms)))
			sent := message(sip.INVITE, multipart.Part{Type: Signed, Body: signatures}, multipart.Part{Type: multipart.Info, ID: "info@example.org", Body: body})
			wantHidden(t, sent)

			_, server := ends(Policy{})
			if info, err := xmldoc.ParseInfo(open(t, server, sent).Body); err != nil || info.RequestURI != group {
				t.Fatalf("got %+v, %v", info, err)
			}
			// The answer is under the same keys.
			answer := partsOf(t, server.Wrap(message(sip.INVITE, infoPart)))[0]
			testkit.Run(t, "xmlsec1", "--decrypt", "--aeskey:"+cskName, aes, file(t, answer.Body))
		})
	}
}
