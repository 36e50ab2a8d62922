package sakke

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"

	"github.com/wilco-mcptt/wilco/mikey/sakke/internal/curve"
)

// maxDroppedZeros is how many leading zero bytes of H, or of g^r, a sender may
// have dropped. More than this happen once in 10^9 messages.
const maxDroppedZeros = 3

// Encapsulate encrypts ssv for the holder of id, in EncapsulatedSize bytes
// (RFC 6508 §6.2.1). The result depends on nothing else, so ssv must be random.
func (p *PublicKey) Encapsulate(id []byte, ssv [SSVSize]byte) ([]byte, error) {
	data, _, err := p.encapsulate(id, ssv)
	return data, err
}

// EncapsulateNew draws a secret and encapsulates it. It draws again if g^r or H
// begins with a zero byte, which some implementations drop; that costs the
// secret less than 0.02 bits.
func (p *PublicKey) EncapsulateNew(id []byte) (ssv [SSVSize]byte, data []byte, err error) {
	for {
		rand.Read(ssv[:])
		data, leadingZero, err := p.encapsulate(id, ssv)
		if err != nil {
			return [SSVSize]byte{}, nil, err
		}
		if !leadingZero {
			return ssv, data, nil
		}
	}
}

func (p *PublicKey) encapsulate(id []byte, ssv [SSVSize]byte) (data []byte, leadingZero bool, err error) {
	if !validID(id) {
		return nil, false, ErrInvalidID
	}
	r := exponent(ssv, id)
	point, finite := p.multiply(r, id)
	if !finite {
		return nil, false, ErrInvalidID
	}
	w := curve.PowerOfG(scalar(r))
	hint := mask(ssv, sha256.Sum256(w))
	zero := subtle.ConstantTimeByteEq(w[0], 0) | subtle.ConstantTimeByteEq(hint[0], 0)
	return append(point.Bytes(), hint[:]...), zero == 1, nil
}

// Decapsulate recovers the secret and checks that data was made from it
// (RFC 6508 §6.2.2). The only error is [ErrDecapsulation].
//
// It also accepts the data of senders that drop the leading zeros of H, or hash
// g^r without them.
func (k *ReceiverKey) Decapsulate(data []byte) ([SSVSize]byte, error) {
	var hint [SSVSize]byte
	dropped := EncapsulatedSize - len(data)
	if dropped < 0 || dropped > maxDroppedZeros {
		return [SSVSize]byte{}, ErrDecapsulation
	}
	encoded := data[:curve.PointSize]
	copy(hint[dropped:], data[curve.PointSize:])
	point, ok := curve.Parse(encoded)
	if !ok {
		return [SSVSize]byte{}, ErrDecapsulation
	}
	w := k.lines().Pair(point)
	if ssv := mask(hint, sha256.Sum256(w)); k.produces(ssv, encoded) {
		return ssv, nil
	}
	// Try again whether or not w has leading zeros, or the time of a refusal
	// would tell a forger something of w.
	if ssv := mask(hint, digestWithoutZeros(w)); k.produces(ssv, encoded) {
		return ssv, nil
	}
	return [SSVSize]byte{}, ErrDecapsulation
}

// produces reports whether a sender of ssv would have sent this R. Hence it also
// refuses any R outside the subgroup.
func (k *ReceiverKey) produces(ssv [SSVSize]byte, encoded []byte) bool {
	test, finite := k.kms.multiply(exponent(ssv, k.id), k.id)
	return finite && subtle.ConstantTimeCompare(test.Bytes(), encoded) == 1
}

// mask turns a secret into H and back, given the digest of g^r.
func mask(value [SSVSize]byte, digest [sha256.Size]byte) [SSVSize]byte {
	v := expand(digest, SSVSize)
	subtle.XORBytes(value[:], value[:], v[len(v)-SSVSize:])
	return value
}

// digestWithoutZeros hashes w less its leading zeros, in constant time.
func digestWithoutZeros(w []byte) [sha256.Size]byte {
	digest, allZero := sha256.Sum256(w), 1
	for i := range maxDroppedZeros {
		allZero &= subtle.ConstantTimeByteEq(w[i], 0)
		shorter := sha256.Sum256(w[i+1:])
		subtle.ConstantTimeCopy(allZero, digest[:], shorter[:])
	}
	return digest
}
