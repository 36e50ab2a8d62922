// Package protect gives the XML in SIP messages confidentiality and integrity
// (TS 24.379 §4.8, §6.6; TS 33.180 §9.3).
//
// A [Link] is the association with one peer, under a CSK or an SPK. It is the
// sip.Envelope of the messages exchanged with that peer and the srtcp.Keys of
// its floor control, so procedures see everything in the clear. What a server
// copies from one peer to another is thus decrypted and encrypted anew, or sent
// plain, as each link has it (TS 24.379 §6.6.2.5).
package protect

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/media/srtcp"
	"github.com/wilco-mcptt/wilco/mikey"
)

// Key is an XPK with what is derived from it. It prints as its ID.
type Key struct {
	mikey.Key
	name []byte // the XPK-ID
	// TS 33.180 §9.3.3 derives two keys from the XPK, where TS 24.379 §6.6.2.3.3
	// and §6.6.3.3.3 use the XPK itself. Either is accepted.
	derived, direct suite
	floor           *srtcp.Key
}

// suite is a pair of keys for XML.
type suite struct {
	aead cipher.AEAD
	mac  []byte
}

// End is an end of the link under a CSK.
type End bool

// The ends.
const (
	Client End = false
	Server End = true
)

// NewCSK returns the key between a user's client and its server, for one end.
func NewCSK(key mikey.Key, user string, end End) *Key {
	const fcConfidentiality, fcIntegrity = 0x51, 0x52
	// Both ends send SRTCP under one master key (TS 33.180 §9.4.2), so they share
	// out the indexes. A server cannot know where it stood before a restart.
	var after uint32
	if end == Server {
		after = 1<<30 + rand.Uint32N(1<<29)
	}
	k := newKey(key, after)
	k.derived = newSuite(k.derive(fcConfidentiality, user), k.derive(fcIntegrity, user))
	return k
}

// NewSPK returns the key between two servers. It is used as it is, since the
// derivation takes a user's ID.
func NewSPK(key mikey.Key) *Key {
	k := newKey(key, rand.Uint32N(1<<30))
	k.derived = k.direct
	return k
}

// ParseSPK is NewSPK for the three values that are provisioned, in hexadecimal
// (TS 33.180 §5.5). The error shows none of them.
func ParseSPK(id, secret, random string) (*Key, error) {
	i, idErr := hex.DecodeString(id)
	s, secretErr := hex.DecodeString(secret)
	r, randomErr := hex.DecodeString(random)
	switch {
	case idErr != nil || len(i) != 4 || mikey.KeyID(binary.BigEndian.Uint32(i)).Purpose() != mikey.SPK:
		return nil, errors.New("the ID of an SPK is 8 hexadecimal digits, of which the first is 3")
	case secretErr != nil || len(s) != mikey.KeySize:
		return nil, errors.New("an SPK is 32 hexadecimal digits")
	case randomErr != nil || len(r) != mikey.KeySize:
		return nil, errors.New("the RAND of an SPK is 32 hexadecimal digits")
	}
	return NewSPK(mikey.Key{ID: mikey.KeyID(binary.BigEndian.Uint32(i)), Secret: [mikey.KeySize]byte(s), RAND: r}), nil
}

// newKey derives the SRTCP master key as well (TS 24.380 §13.2, TS 33.180 §9.4.6).
func newKey(key mikey.Key, after uint32) *Key {
	k := &Key{Key: key, name: binary.BigEndian.AppendUint32(nil, uint32(key.ID)), direct: newSuite(key.Secret[:], key.Secret[:])}
	master, salt := key.SRTP(mikey.CSCSK, key.ID)
	k.floor, _ = srtcp.NewKey(master, salt, k.name, after) // the sizes are fixed
	return k
}

// derive follows TS 33.180 §F.1.4.
func (k *Key) derive(fc byte, user string) []byte {
	s := []byte{fc}
	for _, p := range [][]byte{[]byte(user), k.name} {
		s = binary.BigEndian.AppendUint16(append(s, p...), uint16(len(p)))
	}
	return k.direct.sign(s)[sha256.Size-mikey.KeySize:]
}

func newSuite(secret, mac []byte) suite {
	block, _ := aes.NewCipher(secret) // the size is fixed
	aead, _ := cipher.NewGCM(block)
	return suite{aead, mac}
}

func (s suite) sign(data []byte) []byte {
	h := hmac.New(sha256.New, s.mac)
	h.Write(data)
	return h.Sum(nil)
}

var toStandardAlphabet = strings.NewReplacer("-", "+", "_", "/", "=", "", " ", "", "\t", "", "%3D", "", "%2B", "+", "%2F", "/")

// decode64 reads either alphabet of RFC 4648, with or without padding and white
// space. It returns nil for anything else.
func decode64(text string) []byte {
	data, err := base64.RawStdEncoding.DecodeString(toStandardAlphabet.Replace(text))
	if err != nil {
		return nil
	}
	return data
}
