package kmsdoc

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// MaxKeySets bounds the key sets of a response, each of which costs its
// receiver a pairing to check.
const MaxKeySets = 64

// The bytes of a user's keys in parameter set 1.
const rskSize, sskSize, pvtSize = 257, 32, 65

// ParseRequest reads a request. A signature round it is not checked.
func ParseRequest(data []byte) (*Request, error) {
	root, signed, err := decode(data, "KmsRequest")
	if err != nil {
		return nil, err
	}
	return &Request{
		UserURI:        root.Child("UserUri").Value(),
		KMSURI:         root.Child("KmsUri").Value(),
		Time:           readTime(root.Child("Time")),
		ClientID:       root.Child("ClientId").Value(),
		URL:            root.Child("ClientReqUrl").Value(),
		TransportKeyID: root.Child("TrK-ID").Value(),
		Signed:         signed,
		Redirect:       readRedirect(root.Child("KrrList")),
	}, nil
}

// readRedirect takes the response as the list's content, as the schema has it, or
// as its child.
func readRedirect(list *xmldoc.Element) *Redirect {
	if list == nil {
		return nil
	}
	e := cmp.Or(list.Child("KmsRedirectResponse"), list)
	return &Redirect{
		Creator:   e.Child("KRRCreatorUri").Value(),
		Initiator: e.Child("InitiatorUri").Value(), InitiatorKMS: e.Child("InitiatorKmsUri").Value(),
		Receiver: e.Child("ReceiverUri").Value(), ReceiverKMS: e.Child("ReceiverKmsUri").Value(),
	}
}

// ParseResponse reads a response. A signature round it is not checked.
func ParseResponse(data []byte) (*Response, error) { return OpenResponse(data, nil) }

// OpenResponse is ParseResponse for a client with transport keys, unless t is nil.
// It takes no response without their signature.
func OpenResponse(data []byte, t *Transport) (*Response, error) {
	if t != nil {
		if err := t.Verify(data); err != nil {
			return nil, err
		}
	}
	root, _, err := decode(data, "KmsResponse")
	if err != nil {
		return nil, err
	}
	response := &Response{
		UserURI: root.Child("UserUri").Value(),
		KMSURI:  root.Child("KmsUri").Value(),
		Time:    readTime(root.Child("Time")),
		URL:     root.Child("ClientReqUrl").Value(),
	}
	if e := root.Child("KmsError"); e != nil {
		code, _ := strconv.Atoi(e.Child("ErrorCode").Value()) // it is a failure with any code
		response.Failure = &Failure{code, e.Child("ErrorMsg").Value()}
	}
	r := reader{transport: t}
	response.NewKeys = r.successor(cmp.Or(root.Child("KmsMessage", "KmsInit"), root.Child("KmsMessage", "KmsKeyProv")))
	if found := certificateElements(root.Child("KmsMessage", "KmsInit")); len(found) > 0 {
		response.Certificate = new(r.certificate(found[0]))
	}
	if e := root.Child("KmsMessage", "KmsCertCache"); e != nil {
		response.Cache = r.cache(e)
	}
	for _, e := range root.Child("KmsMessage", "KmsLookup").All("KmsUri") {
		response.Lookup = append(response.Lookup, e.Value())
	}
	sets := root.Child("KmsMessage", "KmsKeyProv").All("KmsKeySet")
	if len(sets) > MaxKeySets {
		return nil, fmt.Errorf("%w: more than %d key sets", xmldoc.ErrLimit, MaxKeySets)
	}
	for _, e := range sets {
		response.KeySets = append(response.KeySets, r.keySet(e))
	}
	if r.err != nil {
		return nil, r.err
	}
	return response, nil
}

// decode returns the element called name, be it the root or in a signed wrapper.
func decode(data []byte, name string) (root *xmldoc.Element, signed bool, err error) {
	if root, err = xmldoc.Decode(data, ""); err != nil {
		return nil, false, err
	}
	if signed = root.Name == "Signed"+name; signed {
		root = root.Child(name)
	}
	if root == nil || root.Name != name {
		return nil, false, fmt.Errorf("%w: no %s", ErrInvalid, name)
	}
	return root, signed, nil
}

// readTime takes a time without a zone as UTC, and gives zero for nonsense.
func readTime(e *xmldoc.Element) time.Time {
	t, err := time.Parse(time.RFC3339, e.Value())
	if err != nil {
		t, _ = time.Parse(time.RFC3339, e.Value()+"Z")
	}
	return t
}

// reader keeps the first error of a series of values. Errors name an element
// and never its content, which may be a key.
type reader struct {
	transport *Transport // may be nil
	err       error
}

func (r *reader) require(ok bool, name string) {
	if !ok && r.err == nil {
		r.err = fmt.Errorf("%w: %s is missing, malformed or not supported", ErrInvalid, name)
	}
}

// cache leaves out a certificate that cannot be used, which must not cost the others.
func (r *reader) cache(e *xmldoc.Element) *Cache {
	cache := new(Cache)
	cache.Number, _ = strconv.ParseUint(e.Attr("CacheNum"), 10, 64) // it is optional
	found := certificateElements(e)
	r.require(len(found) <= MaxCertificates, "KmsCertCache")
	for _, e := range found {
		var one reader
		if c := one.certificate(e); one.err == nil {
			cache.Certificates = append(cache.Certificates, c)
		}
	}
	return cache
}

func (r *reader) keySet(e *xmldoc.Element) KeySet {
	return KeySet{
		KMSURI:  r.text(e, "KmsUri"),
		UserURI: r.text(e, "UserUri"),
		UID:     readUID(e.Child("UserID").Value()),
		Period:  r.number(e, "KeyPeriodNo"),
		Revoked: r.flag("Revoked", e.Child("Revoked").Value()),
		RSK:     r.secret(e, "UserDecryptKey", rskSize),
		SSK:     r.secret(e, "UserSigningKeySSK", sskSize),
		PVT:     r.secret(e, "UserPubTokenPVT", pvtSize),
	}
}

// readUID takes the base64 of the specification and the hexadecimal of some
// servers. Anything else gives nil: the UID follows from the other fields.
func readUID(s string) []byte {
	for _, decode := range []func(string) ([]byte, error){base64.StdEncoding.DecodeString, hex.DecodeString} {
		if uid, err := decode(s); err == nil && len(uid) == sha256.Size {
			return uid
		}
	}
	return nil
}

func (r *reader) text(parent *xmldoc.Element, name string) string {
	s := parent.Child(name).Value()
	r.require(s != "", name)
	return s
}

func (r *reader) number(parent *xmldoc.Element, name string) uint64 {
	n, err := strconv.ParseUint(parent.Child(name).Value(), 10, 64)
	r.require(err == nil, name)
	return n
}

func (r *reader) flag(name, text string) bool {
	flag, err := xmldoc.ParseFlag(text)
	r.require(err == nil, name)
	return flag == xmldoc.True
}

// secret reads a key that may be wrapped, and then has to be of a size.
func (r *reader) secret(parent *xmldoc.Element, name string, size int) []byte {
	wrapped := parent.Child(name, "EncryptedKey")
	if wrapped == nil {
		return r.key(parent, name)
	}
	key, err := r.transport.unwrap(wrapped, size)
	r.err = cmp.Or(r.err, err)
	return key
}

func (r *reader) key(parent *xmldoc.Element, name string) []byte {
	key, err := hex.DecodeString(strings.Join(strings.Fields(r.text(parent, name)), ""))
	r.require(err == nil, name)
	return key
}
