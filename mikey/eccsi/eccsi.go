// Package eccsi implements the identity-based signatures of RFC 6507, with
// NIST P-256 and SHA-256 as RFC 6509 chooses.
//
// A KMS holds a [MasterKey] and issues a [SigningKey] for each identifier.
// Anyone with the KMS's [PublicKey] can verify a signature knowing only the
// signer's identifier. Secrets are handled in constant time, and all keys are
// safe for concurrent use.
package eccsi

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"slices"

	"filippo.io/bigmod"
	"filippo.io/nistec"
)

// Sizes in bytes.
const (
	MasterKeySize = scalarSize
	PublicKeySize = pointSize
	SignatureSize = 2*scalarSize + pointSize
)

var (
	// ErrInvalidKey means that a key is badly encoded, or does not belong to
	// its identifier and KMS.
	ErrInvalidKey = errors.New("eccsi: invalid key")
	// ErrSignature means that a signature does not verify.
	ErrSignature = errors.New("eccsi: bad signature")
)

// MasterKey is the KMS Secret Authentication Key, KSAK.
type MasterKey struct {
	ksak   *bigmod.Nat
	public *PublicKey
}

// GenerateMasterKey returns a random master key.
func GenerateMasterKey() *MasterKey { return newMasterKey(randomScalar()) }

// ParseMasterKey decodes a big-endian integer from 1 to the group's order less 1.
func ParseMasterKey(b []byte) (*MasterKey, error) {
	ksak, ok := parseScalar(b)
	if !ok {
		return nil, ErrInvalidKey
	}
	return newMasterKey(ksak), nil
}

func newMasterKey(ksak *bigmod.Nat) *MasterKey {
	kpak := baseMult(ksak)
	return &MasterKey{ksak: ksak, public: &PublicKey{point: kpak, encoded: kpak.Bytes()}}
}

// Bytes returns the secret in MasterKeySize bytes.
func (m *MasterKey) Bytes() []byte { return m.ksak.Bytes(order) }

// PublicKey returns the key that verifies this KMS's users' signatures.
func (m *MasterKey) PublicKey() *PublicKey { return m.public }

// Issue returns a new signing key for an identifier (RFC 6507 §5.1.1).
func (m *MasterKey) Issue(id []byte) *SigningKey {
	for {
		if k, ok := m.issue(id, randomScalar()); ok {
			return k
		}
	}
}

func (m *MasterKey) issue(id []byte, v *bigmod.Nat) (*SigningKey, bool) {
	pvt := baseMult(v).Bytes()
	hs := m.public.hashIdentity(id, pvt)
	ssk := reduce(hs).Mul(v, order).Add(m.ksak, order)
	return &SigningKey{ssk: ssk, pvt: pvt, hs: hs}, ssk.IsZero()|reduce(hs).IsZero() == 0
}

// PublicKey is the KMS Public Authentication Key, KPAK.
type PublicKey struct {
	point   *nistec.P256Point
	encoded []byte
}

// ParsePublicKey decodes an uncompressed point, which must be on the curve.
func ParsePublicKey(b []byte) (*PublicKey, error) {
	point, ok := parsePoint(b)
	if !ok {
		return nil, ErrInvalidKey
	}
	return &PublicKey{point: point, encoded: bytes.Clone(b)}, nil
}

// Bytes returns the key as an uncompressed point.
func (p *PublicKey) Bytes() []byte { return bytes.Clone(p.encoded) }

// Verify returns nil if the holder of id signed message, and otherwise
// [ErrSignature] (RFC 6507 §5.2.2).
func (p *PublicKey) Verify(id, message, signature []byte) error {
	if len(signature) != SignatureSize {
		return ErrSignature
	}
	r, s, pvt := signature[:scalarSize], signature[scalarSize:2*scalarSize], signature[2*scalarSize:]
	token, ok := parsePoint(pvt)
	if !ok || reduce(r).IsZero() == 1 {
		return ErrSignature
	}
	hs := p.hashIdentity(id, pvt)
	he := hash(hs, r, message)

	// J = [s]([HE]G + [r]Y), with s multiplied in to save a point multiplication.
	j := mult(p.signerPoint(hs, token), reduce(r).Mul(reduce(s), order))
	j.Add(j, baseMult(reduce(he).Mul(reduce(s), order)))
	if x, err := j.BytesX(); err != nil || !bytes.Equal(x, r) {
		return ErrSignature
	}
	return nil
}

// hashIdentity returns HS.
func (p *PublicKey) hashIdentity(id, pvt []byte) []byte { return hash(generator, p.encoded, id, pvt) }

// signerPoint returns Y = [HS]PVT + KPAK, which is [SSK]G for a true key.
func (p *PublicKey) signerPoint(hs []byte, pvt *nistec.P256Point) *nistec.P256Point {
	y := mult(pvt, reduce(hs))
	return y.Add(y, p.point)
}

// SigningKey is a Secret Signing Key with its Public Validation Token.
type SigningKey struct {
	ssk     *bigmod.Nat
	pvt, hs []byte
}

// NewSigningKey checks that the KMS issued ssk and pvt for id (RFC 6507
// §5.1.2). The SSK is a big-endian integer, with any number of leading zeros.
func NewSigningKey(kms *PublicKey, id, ssk, pvt []byte) (*SigningKey, error) {
	secret, okSecret := parseScalar(ssk)
	token, okToken := parsePoint(pvt)
	if !okSecret || !okToken {
		return nil, ErrInvalidKey
	}
	hs := kms.hashIdentity(id, pvt)
	if kms.signerPoint(hs, token).Equal(baseMult(secret)) != 1 {
		return nil, ErrInvalidKey
	}
	return &SigningKey{ssk: secret, pvt: bytes.Clone(pvt), hs: hs}, nil
}

// SSK returns the secret in 32 bytes.
func (k *SigningKey) SSK() []byte { return k.ssk.Bytes(order) }

// PVT returns the token as an uncompressed point.
func (k *SigningKey) PVT() []byte { return bytes.Clone(k.pvt) }

// Sign returns a randomised signature of SignatureSize bytes (RFC 6507 §5.2.1).
// Anyone can turn it into a second valid signature of the same message.
func (k *SigningKey) Sign(message []byte) []byte {
	for {
		if signature, ok := k.sign(message, randomScalar()); ok {
			return signature
		}
	}
}

func (k *SigningKey) sign(message []byte, j *bigmod.Nat) ([]byte, bool) {
	r := baseMult(j).Bytes()[1 : 1+scalarSize]
	divisor := reduce(r).Mul(k.ssk, order).Add(reduce(hash(k.hs, r, message)), order)
	s := invert(divisor).Mul(j, order)
	return slices.Concat(r, s.Bytes(order), k.pvt), divisor.IsZero()|reduce(r).IsZero() == 0
}

func hash(parts ...[]byte) []byte {
	h := sha256.New()
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}
