package kmsdoc

import (
	"encoding/base64"
	"fmt"
	"strconv"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	namespace         = "urn:3gpp:ns:mcsecKMSInterface:1.0"
	instanceNamespace = "http://www.w3.org/2001/XMLSchema-instance"
	// Annex D names <KmsLookup>, but its schema has room for it only in another namespace.
	lookupNamespace = "https://github.com/wilco-mcptt/wilco/ns/kms"

	userIDFormat = "2" // the UID of TS 33.180 §F.2.1
	parameterSet = "1" // of RFC 6509 appendix A
)

// Marshal returns the document.
func (r *Request) Marshal() []byte { return r.Sign(nil) }

// Sign is Marshal with the security extension, unless t is nil.
func (r *Request) Sign(t *Transport) []byte {
	return t.encode(xmldoc.New("KmsRequest",
		xmldoc.Leaf("UserUri", r.UserURI),
		xmldoc.Leaf("KmsUri", r.KMSURI),
		xmldoc.Leaf("Time", r.Time.UTC().Format(time.RFC3339)),
		xmldoc.Leaf("ClientId", r.ClientID),
		xmldoc.Leaf("ClientReqUrl", r.URL),
	).In(namespace).With("Version", "1.1.0"))
}

// Marshal returns the document.
func (r *Response) Marshal() []byte { return r.Protect(nil) }

// Protect is Marshal with the keys wrapped and the whole signed, unless t is nil.
func (r *Response) Protect(t *Transport) []byte { return t.encode(r.element(t)) }

func (r *Response) element(t *Transport) *xmldoc.Element {
	return xmldoc.New("KmsResponse",
		xmldoc.Leaf("UserUri", r.UserURI),
		xmldoc.Leaf("KmsUri", r.KMSURI),
		xmldoc.Leaf("Time", r.Time.UTC().Format(time.RFC3339)),
		xmldoc.Leaf("ClientReqUrl", r.URL),
		r.content(t),
	).In(namespace).With("Version", "1.0.0")
}

func (r *Response) content(t *Transport) *xmldoc.Element {
	switch {
	case r.Failure != nil:
		return xmldoc.New("KmsError",
			xmldoc.Leaf("ErrorCode", strconv.Itoa(r.Failure.Code)), xmldoc.Leaf("ErrorMsg", r.Failure.Message))
	case r.Certificate != nil:
		return xmldoc.New("KmsMessage", xmldoc.New("KmsInit", r.Certificate.element(roleRoot)).With("Version", "1.0.0"))
	case r.Cache != nil:
		cache := xmldoc.New("KmsCertCache").With("Version", "1.0.0").With("CacheNum", strconv.FormatUint(r.Cache.Number, 10))
		for _, c := range r.Cache.Certificates {
			cache.Add(c.element(roleExternal))
		}
		return xmldoc.New("KmsMessage", cache)
	case r.Lookup != nil:
		lookup := xmldoc.New("KmsLookup").In(lookupNamespace)
		for _, uri := range r.Lookup {
			lookup.Add(xmldoc.Leaf("KmsUri", uri))
		}
		return xmldoc.New("KmsMessage", lookup)
	}
	provision := xmldoc.New("KmsKeyProv").With("Version", "1.0.0")
	for _, set := range r.KeySets {
		provision.Add(set.element(t))
	}
	return xmldoc.New("KmsMessage", provision)
}

func (s *KeySet) element(t *Transport) *xmldoc.Element {
	return xmldoc.New("KmsKeySet",
		xmldoc.Leaf("KmsUri", s.KMSURI),
		xmldoc.Leaf("UserUri", s.UserURI),
		xmldoc.Leaf("UserID", base64.StdEncoding.EncodeToString(s.UID)),
		xmldoc.Leaf("KeyPeriodNo", strconv.FormatUint(s.Period, 10)),
		xmldoc.Leaf("Revoked", strconv.FormatBool(s.Revoked)),
		t.keyElement("UserDecryptKey", s.RSK),
		t.keyElement("UserSigningKeySSK", s.SSK),
		t.keyElement("UserPubTokenPVT", s.PVT),
	).With("Version", "1.1.0")
}

func timeElement(name string, t time.Time) *xmldoc.Element {
	if t.IsZero() {
		return nil
	}
	return xmldoc.Leaf(name, t.UTC().Format(time.RFC3339))
}

func hexElement(name string, value []byte) *xmldoc.Element {
	return xmldoc.Leaf(name, fmt.Sprintf("%X", value))
}
