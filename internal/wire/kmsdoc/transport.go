package kmsdoc

import (
	"bytes"
	"cmp"
	"crypto/aes"
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"slices"
	"strings"

	josecipher "github.com/go-jose/go-jose/v4/cipher"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	encryptionNamespace = "http://www.w3.org/2001/04/xmlenc#"
	extensionNamespace  = "urn:3gpp:ns:mcsecKMSInterface:extensions:1.0"
	keyWrap             = encryptionNamespace + "kw-aes256"

	sharedKeySize = 32 // TS 33.180 §5.3.3
	wrapBlock     = 8  // RFC 3394 wraps whole blocks
)

// SharedKey is a key that a KMS and one client have, with its ID.
type SharedKey struct {
	ID     string
	Secret [sharedKeySize]byte
}

// NewSharedKey returns a random key with a random ID of 32 bits.
func NewSharedKey() SharedKey {
	var k SharedKey
	var id [4]byte
	rand.Read(k.Secret[:])
	rand.Read(id[:])
	k.ID = hex.EncodeToString(id[:])
	return k
}

// String names the key without giving it away.
func (k SharedKey) String() string { return "key " + k.ID }

// Transport holds the keys of the security extension (TS 33.180 §D.1): the transport
// key (TrK), and the integrity key (InK), which is zero if the TrK signs too.
type Transport struct{ Key, Integrity SharedKey }

func (t *Transport) signer() SharedKey { return cmp.Or(t.Integrity, t.Key) }

// Text returns the keys as they are handed over: "ID:KEY" in hexadecimal for the
// TrK, and after a space for any InK.
func (t *Transport) Text() string {
	text := fmt.Sprintf("%s:%x", t.Key.ID, t.Key.Secret)
	if t.Integrity.ID != "" {
		text += fmt.Sprintf(" %s:%x", t.Integrity.ID, t.Integrity.Secret)
	}
	return text
}

// ParseTransport is the inverse of [Transport.Text].
func ParseTransport(text string) (*Transport, error) {
	var keys [2]SharedKey
	fields := strings.Fields(text)
	ok := len(fields) == 1 || len(fields) == len(keys)
	for i := 0; ok && i < len(fields); i++ {
		colon := strings.LastIndexByte(fields[i], ':')
		secret, err := hex.DecodeString(fields[i][colon+1:])
		if ok = colon > 0 && err == nil && len(secret) == sharedKeySize; ok {
			keys[i] = SharedKey{fields[i][:colon], [sharedKeySize]byte(secret)}
		}
	}
	if !ok {
		return nil, errors.New("a transport key is an ID, a colon and 64 hexadecimal digits")
	}
	return &Transport{keys[0], keys[1]}, nil
}

// identifiers returns the elements of TS 33.180 §D.3.5.3, or none for a nil t.
func (t *Transport) identifiers() []*xmldoc.Element {
	if t == nil {
		return nil
	}
	return []*xmldoc.Element{
		xmldoc.Leaf("TrK-ID", t.Key.ID).In(extensionNamespace), xmldoc.Leaf("Signature-ID", t.signer().ID).In(extensionNamespace),
	}
}

// keyElement names the key's type, because the schema declares an abstract one. With
// a t, it wraps the key, after filling its last block with zeros.
func (t *Transport) keyElement(name string, key []byte) *xmldoc.Element {
	typed := func(e *xmldoc.Element, kind string) *xmldoc.Element {
		e.Attrs = []xml.Attr{{Name: xml.Name{Space: instanceNamespace, Local: "type"}, Value: kind}}
		return e
	}
	if t == nil {
		return typed(&xmldoc.Element{Name: name, Text: fmt.Sprintf("%X", key)}, "KeyContentType")
	}
	// Neither can fail: the key has a size of AES's, and the blocks are whole.
	block, _ := aes.NewCipher(t.Key.Secret[:])
	wrapped, _ := josecipher.KeyWrap(block, slices.Concat(key, make([]byte, -len(key)&(wrapBlock-1))))
	return typed(xmldoc.New(name, xmldoc.New("EncryptedKey",
		xmldoc.New("EncryptionMethod").With("Algorithm", keyWrap),
		xmldoc.New("KeyInfo", xmldoc.Leaf("KeyName", t.Key.ID)).In(signatureNamespace),
		xmldoc.New("CipherData", xmldoc.Leaf("CipherValue", base64.StdEncoding.EncodeToString(wrapped))),
	).In(encryptionNamespace)), "EncKeyContentType")
}

// unwrap opens an <EncryptedKey> that holds size bytes. Annex D does not say which
// end of a point is filled out to whole blocks, so both are taken.
func (t *Transport) unwrap(e *xmldoc.Element, size int) ([]byte, error) {
	if t == nil {
		return nil, ErrWrapped
	}
	wrapped := decode64(e.Child("CipherData", "CipherValue").Value())
	if cmp.Or(e.Child("EncryptionMethod").Attr("Algorithm"), keyWrap) != keyWrap || len(wrapped) < size+wrapBlock {
		return nil, fmt.Errorf("%w: a key is not wrapped with AES-256", ErrInvalid)
	}
	block, _ := aes.NewCipher(t.Key.Secret[:]) // it has a size of AES's
	key, err := josecipher.KeyUnwrap(block, wrapped)
	if err != nil {
		return nil, ErrWrapped
	}
	if fill := len(key) - size; bytes.Equal(key[:fill], make([]byte, fill)) {
		return key[fill:], nil
	}
	return key[:size], nil
}

// successor returns the keys that a message brings in place of t's, or nil
// (TS 33.180 §D.3.1).
func (r *reader) successor(message *xmldoc.Element) *Transport {
	if r.transport == nil {
		return nil
	}
	next := *r.transport
	for name, key := range map[string]*SharedKey{"NewTransportKey": &next.Key, "NewIntegrityKey": &next.Integrity} {
		if e := message.Child(name, "EncryptedKey"); e != nil {
			id := r.text(e, "CarriedKeyName")
			if secret := r.secret(message, name, sharedKeySize); r.err == nil {
				*key = SharedKey{id, [sharedKeySize]byte(secret)}
			}
		}
	}
	if next == *r.transport {
		return nil
	}
	return &next
}

func decode64(text string) []byte {
	data, _ := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(text), "")) // nonsense then fails its check
	return data
}
