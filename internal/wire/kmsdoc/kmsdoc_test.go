package kmsdoc

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

var (
	noon    = time.Date(2026, 3, 4, 12, 0, 0, 0, time.UTC)
	request = Request{UserURI: "sip:a@example.org", KMSURI: "kms.example.org", Time: noon, ClientID: "radio <1>", URL: "https://example.org" + InitPath}
	keySet  = KeySet{
		KMSURI: "kms.example.org", UserURI: "sip:a@example.org", UID: bytes.Repeat([]byte{7}, 32), Period: 1514,
		RSK: []byte{4, 0xaa}, SSK: []byte{0, 0xbb}, PVT: []byte{4, 0xcc},
	}
	certificate = Certificate{
		KMSURI: "kms.example.org", KeyPeriod: 315360000000, KeyOffset: 5, PubEncKey: []byte{4, 1}, PubAuthKey: []byte{4, 2},
		Revoked: true, ValidFrom: noon, ValidTo: noon.Add(time.Hour), Domains: []string{"example.org", "sip:b@example.net"}, Gateway: true,
	}
	certified   = respond(Response{Certificate: &certificate})
	cached      = respond(Response{Cache: &Cache{7, Certificates{certificate, certificate}}})
	lookedUp    = respond(Response{Lookup: []string{"kms.example.org"}})
	provisioned = respond(Response{KeySets: []KeySet{keySet, keySet}})
	failed      = respond(Response{Failure: &Failure{403, "not <yours>"}})
)

func respond(r Response) *Response {
	r.UserURI, r.KMSURI, r.Time, r.URL = request.UserURI, request.KMSURI, noon, request.URL
	return &r
}

func TestWrittenDocumentsAreValidAndReadBack(t *testing.T) {
	if got, err := ParseRequest(request.Marshal()); err != nil || *got != request {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, want := range []*Response{certified, cached, lookedUp, provisioned, failed} {
		doc := want.Marshal()
		signed := append(bytes.Replace(doc, []byte("<KmsResponse"), []byte("<SignedKmsResponse><KmsResponse"), 1), "</SignedKmsResponse>"...)
		for _, data := range [][]byte{doc, signed} {
			if got, err := ParseResponse(data); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("got %+v, %v from %s", got, err, data)
			}
		}
		testkit.ValidXML(t, doc)
	}
	testkit.ValidXML(t, request.Marshal())
}

// The vectors are read rightly if the keys in one fit the certificate in the other.
func TestVectors(t *testing.T) {
	var vectors []struct{ Name, XML string }
	if err := json.Unmarshal(testkit.ReadReference(t, "vectors/kms_xml.json"), &vectors); err != nil {
		t.Fatal(err)
	}
	read := map[string]*Response{}
	for _, v := range vectors {
		var err error
		if read[v.Name], err = ParseResponse([]byte(v.XML)); err != nil {
			t.Fatal(err)
		}
	}
	c, set := read["init"].Certificate, read["key_prov"].KeySets[0]
	if c.KMSURI != "localhost:8080" || c.KeyPeriod != 2592000 || set.Period != 625 ||
		!read["init"].Time.Equal(time.Date(2021, 5, 10, 11, 23, 2, 0, time.UTC)) ||
		!strings.HasPrefix(hex.EncodeToString(set.UID), "060c5cddd13b") {
		t.Errorf("got %+v and %+v", read["init"], set)
	}
	err := mikey.NewKeyring("alice@org.com").Add(
		mikey.Certificate{KMSURI: c.KMSURI, PubEncKey: c.PubEncKey, PubAuthKey: c.PubAuthKey, KeyPeriod: c.KeyPeriod, KeyOffset: c.KeyOffset},
		mikey.KeySet{URI: set.UserURI, Period: set.Period, RSK: set.RSK, SSK: set.SSK, PVT: set.PVT})
	if err != nil {
		t.Error(err)
	}
}

func TestBadResponses(t *testing.T) {
	for _, c := range []struct {
		from     *Response
		old, new string
		want     error
	}{
		{certified, "315360000000", "0", ErrInvalid},
		{certified, ">2<", ">1<", ErrInvalid},
		{certified, ">1<", ">2<", ErrInvalid},
		{certified, "KmsResponse", "Other", ErrInvalid},
		{provisioned, "04AA", "secret", ErrInvalid},
		{provisioned, "04AA", "", ErrInvalid},
		{provisioned, "1514", "-1", ErrInvalid},
		{provisioned, "04AA", "<EncryptedKey/>", ErrWrapped},
		{provisioned, "</KmsKeyProv>", strings.Repeat("<KmsKeySet/>", MaxKeySets) + "</KmsKeyProv>", xmldoc.ErrLimit},
	} {
		_, err := ParseResponse(bytes.ReplaceAll(c.from.Marshal(), []byte(c.old), []byte(c.new)))
		if !errors.Is(err, c.want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q as %.30q: got %v, want %v", c.old, c.new, err, c.want)
		}
	}
}

func FuzzParseResponse(f *testing.F) {
	for _, r := range []*Response{certified, cached, lookedUp, provisioned, failed} {
		f.Add(r.Marshal())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, err := ParseResponse(data); err == nil {
			if _, err := ParseResponse(r.Marshal()); err != nil {
				t.Fatalf("%v in %s", err, r.Marshal())
			}
		}
	})
}

func FuzzParseCertificate(f *testing.F) {
	f.Add(certificate.Marshal())
	f.Add(certified.Marshal())
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, err := ParseCertificate(data); err == nil {
			if _, err := ParseCertificate(c.Marshal()); err != nil {
				t.Fatalf("%v in %s", err, c.Marshal())
			}
		}
	})
}

func FuzzParseRequest(f *testing.F) {
	f.Add(request.Marshal())
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, err := ParseRequest(data); err == nil {
			if _, err := ParseRequest(r.Marshal()); err != nil {
				t.Fatalf("%v in %s", err, r.Marshal())
			}
		}
	})
}
