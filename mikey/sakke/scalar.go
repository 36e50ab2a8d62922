package sakke

import (
	"crypto/sha256"

	"filippo.io/bigmod"

	"github.com/wilco-mcptt/wilco/mikey/sakke/internal/curve"
)

const scalarSize = len(curve.Scalar{})

var (
	order       = must(bigmod.NewModulus(curve.Order()))
	orderMinus2 = order.Nat().SubOne(order).SubOne(order).Bytes(order)
	// wide is above any integer of scalarSize bytes. bigmod needs such a
	// modulus to read one.
	wide = must(bigmod.NewModulus(append([]byte{1}, make([]byte, scalarSize)...)))
)

// must is for calls that fail only on input of the wrong size, where the size
// has been checked.
func must[T any](v T, err error) T {
	if err != nil {
		panic("sakke: " + err.Error())
	}
	return v
}

// reduce returns an integer of up to scalarSize bytes modulo q.
func reduce(b []byte) *bigmod.Nat {
	return bigmod.NewNat().Mod(must(bigmod.NewNat().SetBytes(b, wide)), order)
}

func scalar(n *bigmod.Nat) *curve.Scalar { return (*curve.Scalar)(n.Bytes(order)) }

// expand is HashToIntegerRange (RFC 6508 §5.1) from its second step and without
// its last: it stretches the digest to at least size bytes.
func expand(digest [sha256.Size]byte, size int) []byte {
	var h [sha256.Size]byte
	v := make([]byte, 0, size+sha256.Size)
	for len(v) < size {
		h = sha256.Sum256(h[:])
		block := sha256.Sum256(append(h[:], digest[:]...))
		v = append(v, block[:]...)
	}
	return v
}

// exponent returns r for a secret and its receiver.
func exponent(ssv [SSVSize]byte, id []byte) *bigmod.Nat {
	return reduce(expand(sha256.Sum256(append(ssv[:], id...)), scalarSize))
}
