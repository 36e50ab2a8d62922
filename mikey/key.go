package mikey

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"log/slog"

	"github.com/wilco-mcptt/wilco/mikey/sakke"
)

// Purpose says what a key is for.
type Purpose uint8

// The purposes of TS 33.180 annex G.
const (
	GMK   Purpose = iota // group communications
	PCK                  // a private call
	CSK                  // signalling between a client and its server
	SPK                  // signalling between servers
	MKFC                 // multicast floor control
	MSCCK                // multicast subchannel control
	MuSiK                // multicast signalling
)

var purposeNames = [...]string{"GMK", "PCK", "CSK", "SPK", "MKFC", "MSCCK", "MuSiK"}

// String returns the purpose's abbreviation.
func (p Purpose) String() string {
	if !p.defined() {
		return fmt.Sprintf("purpose %d", uint8(p))
	}
	return purposeNames[p]
}

func (p Purpose) defined() bool { return int(p) < len(purposeNames) }

// KeyID names a key: a purpose in the top four bits, then 28 random bits.
type KeyID uint32

const (
	purposeShift = 28
	randomBits   = 1<<purposeShift - 1
)

// Purpose returns the ID's purpose tag.
func (id KeyID) Purpose() Purpose { return Purpose(id >> purposeShift) }

// String returns the ID as eight hexadecimal digits.
func (id KeyID) String() string { return fmt.Sprintf("%08x", uint32(id)) }

func (id KeyID) append(b []byte) []byte { return binary.BigEndian.AppendUint32(b, uint32(id)) }

// CSID names a crypto session: one use of a key.
type CSID uint8

// The crypto sessions of MCPTT (TS 33.180 §E.1.3).
const (
	CSCaller CSID = 0 // a private call, from its initiator
	CSCallee CSID = 1 // a private call, from its receiver
	CSGroup  CSID = 4 // a group call
	CSCSK    CSID = 6 // SRTCP under a CSK
	CSMuSiK  CSID = 7 // SRTCP under a MuSiK
)

// KeySize is the size in bytes of a key's secret.
const KeySize = sakke.SSVSize

const (
	// randSize is the size of the RAND that is sent. Some peers take the size
	// of the key from it.
	randSize       = KeySize
	masterKeySize  = 16
	masterSaltSize = 12
)

// Key is what an I_MESSAGE delivers. Printing or logging one shows only its ID.
type Key struct {
	// ID is the same for every holder: for a GMK, it is the GMK-ID.
	ID     KeyID
	Secret [KeySize]byte
	// RAND goes into every derived key, so it stays with the key: all members
	// of a group get the same one.
	RAND []byte

	_ struct{}
}

// NewKey returns a random key. It panics if the purpose is not one of this
// package's constants.
func NewKey(purpose Purpose) Key {
	if !purpose.defined() {
		panic("mikey: NewKey of undefined " + purpose.String())
	}
	var id [4]byte
	k := Key{RAND: make([]byte, randSize)}
	rand.Read(id[:])
	rand.Read(k.Secret[:])
	rand.Read(k.RAND)
	k.ID = KeyID(purpose)<<purposeShift | KeyID(binary.BigEndian.Uint32(id[:]))&randomBits
	return k
}

// String names the key without giving it away.
func (k Key) String() string { return k.ID.Purpose().String() + " " + k.ID.String() }

// GoString is like String.
func (k Key) GoString() string { return k.String() }

// LogValue is like String.
func (k Key) LogValue() slog.Value { return slog.StringValue(k.String()) }

// CSBID returns the ID under which a user holds the key and sends with it. For
// a GMK that is the user's GUK-ID (TS 33.180 §5.2.3); for any other key, k.ID.
func (k Key) CSBID(uri string) KeyID { return k.diversify(k.ID, uri) }

// GMKID is the inverse of [Key.CSBID]: it returns the GMK-ID behind the GUK-ID
// of the user with this URI. That is k.ID if guk is that user's for this key.
func (k Key) GMKID(guk KeyID, uri string) KeyID { return k.diversify(guk, uri) }

// diversify turns a GMK-ID into a user's GUK-ID, and back (TS 33.180 §F.1.3).
func (k Key) diversify(id KeyID, uri string) KeyID {
	if id.Purpose() != GMK {
		return id
	}
	const fcUserSalt = 0x50
	salt := k.mac(appendParameter([]byte{fcUserSalt}, []byte(uri)))
	return id ^ KeyID(binary.BigEndian.Uint32(salt[len(salt)-4:]))&randomBits
}

// MKI returns the SRTP master key identifier of packets sent under csb: the
// key's ID, followed for a GMK by csb (TS 33.180 §7.4.1, §7.4.2).
func (k Key) MKI(csb KeyID) []byte {
	mki := k.ID.append(nil)
	if k.ID.Purpose() == GMK {
		mki = csb.append(mki)
	}
	return mki
}

// SRTP derives the master key and salt of one crypto session, for
// AEAD_AES_128_GCM (RFC 3830 §4.1.3, TS 33.180 §7.4). For a GMK, csb is the
// GUK-ID of the sender, from [Key.CSBID] or the last four bytes of a packet's
// MKI; for any other key it is k.ID.
func (k Key) SRTP(cs CSID, csb KeyID) (masterKey, masterSalt []byte) {
	const constantTEK, constantSalt = 0x2AD01C64, 0x39A2C14B
	return k.prf(constantTEK, cs, csb)[:masterKeySize:masterKeySize],
		k.prf(constantSalt, cs, csb)[:masterSaltSize:masterSaltSize]
}

// prf returns the first block of PRF-HMAC-SHA-256 (RFC 6043 §6.1).
func (k Key) prf(constant uint32, cs CSID, csb KeyID) []byte {
	label := append(binary.BigEndian.AppendUint32(nil, constant), byte(cs))
	label = append(csb.append(label), k.RAND...)
	return k.mac(append(k.mac(label), label...))
}

func (k Key) mac(data []byte) []byte {
	h := hmac.New(sha256.New, k.Secret[:])
	h.Write(data)
	return h.Sum(nil)
}

// appendParameter appends an input of the 3GPP key derivation function: the
// value, and after it the length.
func appendParameter(b, value []byte) []byte {
	return binary.BigEndian.AppendUint16(append(b, value...), uint16(len(value)))
}
