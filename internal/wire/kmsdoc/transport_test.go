package kmsdoc

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

var transport = &Transport{Key: NewSharedKey(), Integrity: NewSharedKey()}

func realKeys() *Response {
	set := keySet
	set.RSK, set.SSK, set.PVT = bytes.Repeat([]byte{4}, rskSize), make([]byte, sskSize), append([]byte{4}, make([]byte, pvtSize-1)...)
	return respond(Response{KeySets: []KeySet{set}})
}

func file(t *testing.T, data []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestProtectedResponses(t *testing.T) {
	want := realKeys()
	doc := want.Protect(transport)
	if got, err := OpenResponse(doc, transport); err != nil || !reflect.DeepEqual(got, want) || bytes.Contains(doc, []byte("0404")) {
		t.Errorf("got %+v, %v from %s", got, err, doc)
	}
	if _, err := ParseResponse(doc); !errors.Is(err, ErrWrapped) {
		t.Errorf("without the key: %v", err)
	}
	if _, err := OpenResponse(doc, &Transport{NewSharedKey(), transport.Integrity}); !errors.Is(err, ErrWrapped) {
		t.Errorf("with another key: %v", err)
	}
	for name, bad := range map[string][]byte{
		"plain":       want.Marshal(),
		"changed":     bytes.Replace(doc, []byte("1514"), []byte("1515"), 1),
		"stripped":    regexp.MustCompile(`<Signature .*</Signature>`).ReplaceAll(doc, nil),
		"added to":    bytes.Replace(doc, []byte("<KmsResponse"), []byte("<KmsResponse/><KmsResponse"), 1),
		"not the InK": want.Protect(&Transport{Key: transport.Key}),
	} {
		if _, err := OpenResponse(bad, transport); !errors.Is(err, ErrSignature) {
			t.Errorf("%s: %v", name, err)
		}
	}
	testkit.ValidXML(t, doc)
	testkit.ValidXML(t, request.Sign(transport))
}

func TestNewKeysAreTaken(t *testing.T) {
	next, root := NewSharedKey(), certified.element(transport)
	carried := transport.keyElement("NewTransportKey", next.Secret[:])
	carried.Child("EncryptedKey").Add(xmldoc.Leaf("CarriedKeyName", next.ID))
	root.Child("KmsMessage", "KmsInit").Add(carried)
	got, err := OpenResponse(transport.encode(root), transport)
	if err != nil || got.NewKeys == nil || *got.NewKeys != (Transport{next, transport.Integrity}) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestXMLSecAgrees(t *testing.T) {
	want := realKeys()
	doc := want.Protect(transport)
	key := []string{"--id-attr:Id", "SignedKmsResponse", "--hmackey:" + transport.Integrity.ID, file(t, transport.Integrity.Secret[:])}
	testkit.Run(t, "xmlsec1", append(append([]string{"--verify"}, key...), file(t, doc))...)

	template := regexp.MustCompile(`(<(?:Digest|Signature)Value>)[^<]*`).ReplaceAll(doc, []byte("$1"))
	template = bytes.ReplaceAll(template, []byte("><"), []byte(">\n <"))
	theirs := testkit.Run(t, "xmlsec1", append(append([]string{"--sign"}, key...), file(t, template))...)
	if got, err := OpenResponse(theirs, transport); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v from %s", got, err, theirs)
	}

	wrapped := regexp.MustCompile(`<EncryptedKey.*?</EncryptedKey>`).Find(doc)
	plain := testkit.Run(t, "xmlsec1", "--decrypt", "--aeskey:"+transport.Key.ID, file(t, transport.Key.Secret[:]),
		file(t, bytes.ReplaceAll(wrapped, []byte("EncryptedKey"), []byte("EncryptedData"))))
	if !bytes.HasPrefix(plain, want.KeySets[0].RSK) {
		t.Errorf("xmlsec1 unwraps %x", plain)
	}
}

func FuzzOpenResponse(f *testing.F) {
	f.Add(realKeys().Protect(&Transport{Key: NewSharedKey()}))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := OpenResponse(data, transport); err == nil {
			t.Error("opened without the key")
		}
	})
}

func FuzzParseTransport(f *testing.F) {
	f.Add("tk:1:" + strings.Repeat("ab", 32) + "\r\n2:" + strings.Repeat("CD", 32))
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := ParseTransport(text); err == nil {
			if again, err := ParseTransport(got.Text()); err != nil || *again != *got {
				t.Errorf("%q does not read back", got.Text())
			}
		}
	})
}
