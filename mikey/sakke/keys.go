// Package sakke implements Sakai-Kasahara key encryption (RFC 6508) with
// parameter set 1 of RFC 6509.
//
// A KMS holds a [MasterKey] and issues a [ReceiverKey] for each identifier.
// Anyone with the KMS's [PublicKey] can encapsulate a secret knowing only the
// receiver's identifier. Secrets are handled in constant time.
//
// Keys build tables when they are first used, which takes some milliseconds, so
// keep them. All keys are safe for concurrent use. On amd64 the arithmetic is in
// assembly, unless the build has the tag purego.
package sakke

import (
	"bytes"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"sync"

	"filippo.io/bigmod"

	"github.com/wilco-mcptt/wilco/mikey/sakke/internal/curve"
)

// Sizes in bytes.
const (
	SSVSize          = 16 // the Shared Secret Value
	MasterKeySize    = scalarSize
	PublicKeySize    = curve.PointSize
	ReceiverKeySize  = curve.PointSize
	EncapsulatedSize = curve.PointSize + SSVSize
	MaxIDSize        = scalarSize
)

var (
	// ErrInvalidKey means that a key is badly encoded, is not in the group, or
	// does not belong to its identifier and KMS.
	ErrInvalidKey = errors.New("sakke: invalid key")
	// ErrInvalidID means that an identifier is empty, is longer than MaxIDSize,
	// or is the one for which the KMS can make no key.
	ErrInvalidID = errors.New("sakke: invalid identifier")
	// ErrDecapsulation means that data was not encapsulated for this receiver.
	ErrDecapsulation = errors.New("sakke: data does not decapsulate")
)

func validID(id []byte) bool { return len(id) > 0 && len(id) <= MaxIDSize }

// MasterKey is the KMS Master Secret, z.
type MasterKey struct {
	z      *bigmod.Nat
	public *PublicKey
}

// GenerateMasterKey returns a random master key (RFC 6508 §6.1).
func GenerateMasterKey() *MasterKey {
	var b [MasterKeySize]byte
	for {
		rand.Read(b[:])
		b[0] >>= 8*MasterKeySize - order.BitLen()
		if m, err := ParseMasterKey(b[:]); err == nil {
			return m
		}
	}
}

// ParseMasterKey decodes a big-endian integer from 2 to q-1.
func ParseMasterKey(b []byte) (*MasterKey, error) {
	z, err := bigmod.NewNat().SetBytes(b, order)
	if err != nil || z.IsZero()|z.IsOne() == 1 {
		return nil, ErrInvalidKey
	}
	point, _ := curve.BaseMult(scalar(z)) // finite, as z is not 0
	return &MasterKey{z: z, public: recent.add(newPublicKey(point))}, nil
}

// Bytes returns the secret in MasterKeySize bytes.
func (m *MasterKey) Bytes() []byte { return m.z.Bytes(order) }

// PublicKey returns the key that encapsulates to this KMS's users.
func (m *MasterKey) PublicKey() *PublicKey { return m.public }

// Issue returns the key of an identifier (RFC 6508 §6.1.1).
func (m *MasterKey) Issue(id []byte) (*ReceiverKey, error) {
	if !validID(id) {
		return nil, ErrInvalidID
	}
	inverse := bigmod.NewNat().Exp(reduce(id).Add(m.z, order), orderMinus2, order)
	point, finite := curve.BaseMult(scalar(inverse))
	if !finite {
		return nil, ErrInvalidID
	}
	return newReceiverKey(m.public, id, point), nil
}

// PublicKey is the KMS Public Key, Z. Its table takes about 530 kB.
type PublicKey struct {
	encoded []byte
	table   func() *curve.Table
}

// ParsePublicKey decodes an uncompressed point, which must have order q. Users
// in one process who parse the same key get to share its table.
func ParsePublicKey(b []byte) (*PublicKey, error) {
	if p := recent.find(b); p != nil {
		return p, nil
	}
	point, ok := curve.Parse(b)
	if !ok || !point.InSubgroup() {
		return nil, ErrInvalidKey
	}
	return recent.add(newPublicKey(point)), nil
}

func newPublicKey(point *curve.Affine) *PublicKey {
	return &PublicKey{
		encoded: point.Bytes(),
		table:   sync.OnceValue(func() *curve.Table { return curve.NewTable(point) }),
	}
}

// Bytes returns the key as an uncompressed point.
func (p *PublicKey) Bytes() []byte { return bytes.Clone(p.encoded) }

// multiply returns [r]([id]P + Z), and whether that is finite. Written as
// [r·id]P + [r]Z it has fixed bases, so that a new receiver costs no more than
// a known one.
func (p *PublicKey) multiply(r *bigmod.Nat, id []byte) (*curve.Affine, bool) {
	return p.table().Combine(scalar(reduce(id).Mul(r, order)), scalar(r))
}

// ReceiverKey is a Receiver Secret Key, RSK. Once it has decapsulated it takes
// about 350 kB.
type ReceiverKey struct {
	kms   *PublicKey
	id    []byte
	point *curve.Affine
	lines func() curve.Lines
}

// NewReceiverKey checks that the KMS issued rsk, an uncompressed point, for id
// (RFC 6508 §6.1.2).
func NewReceiverKey(kms *PublicKey, id, rsk []byte) (*ReceiverKey, error) {
	if !validID(id) {
		return nil, ErrInvalidID
	}
	point, ok := curve.Parse(rsk)
	if !ok {
		return nil, ErrInvalidKey
	}
	// These lines are not kept: many keys never decapsulate.
	lines, inSubgroup := curve.NewLines(point)
	public, finite := kms.multiply(reduce([]byte{1}), id)
	if !inSubgroup || !finite || subtle.ConstantTimeCompare(lines.Pair(public), curve.G()) != 1 {
		return nil, ErrInvalidKey
	}
	return newReceiverKey(kms, id, point), nil
}

// newReceiverKey takes a point of order q.
func newReceiverKey(kms *PublicKey, id []byte, point *curve.Affine) *ReceiverKey {
	return &ReceiverKey{kms: kms, id: bytes.Clone(id), point: point, lines: sync.OnceValue(func() curve.Lines {
		lines, _ := curve.NewLines(point)
		return lines
	})}
}

// Bytes returns the secret as an uncompressed point.
func (k *ReceiverKey) Bytes() []byte { return k.point.Bytes() }
