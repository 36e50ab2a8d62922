package eccsi

import (
	"crypto/rand"
	"encoding/hex"

	"filippo.io/bigmod"
	"filippo.io/nistec"
)

const (
	scalarSize = 32
	pointSize  = 1 + 2*scalarSize
)

var (
	order       = must(bigmod.NewModulus(must(hex.DecodeString("ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551"))))
	orderMinus2 = order.Nat().SubOne(order).SubOne(order).Bytes(order)
	generator   = nistec.NewP256Point().SetGenerator().Bytes()
)

// must is for calls that fail only on input of the wrong size, where the size
// is fixed.
func must[T any](v T, err error) T {
	if err != nil {
		panic("eccsi: " + err.Error())
	}
	return v
}

// parseScalar decodes an integer from 1 to the order less 1.
func parseScalar(b []byte) (*bigmod.Nat, bool) {
	for len(b) > scalarSize && b[0] == 0 {
		b = b[1:]
	}
	n, err := bigmod.NewNat().SetBytes(b, order)
	return n, err == nil && n.IsZero() == 0
}

func randomScalar() *bigmod.Nat {
	var b [scalarSize]byte
	for {
		rand.Read(b[:])
		if n, ok := parseScalar(b[:]); ok {
			return n
		}
	}
}

// reduce returns scalarSize bytes modulo the order.
func reduce(b []byte) *bigmod.Nat { return must(bigmod.NewNat().SetOverflowingBytes(b, order)) }

func invert(n *bigmod.Nat) *bigmod.Nat { return bigmod.NewNat().Exp(n, orderMinus2, order) }

// parsePoint accepts only the uncompressed form, so never the point at infinity.
func parsePoint(b []byte) (*nistec.P256Point, bool) {
	if len(b) != pointSize {
		return nil, false
	}
	p, err := nistec.NewP256Point().SetBytes(b)
	return p, err == nil
}

func baseMult(n *bigmod.Nat) *nistec.P256Point {
	return must(nistec.NewP256Point().ScalarBaseMult(n.Bytes(order)))
}

func mult(p *nistec.P256Point, n *bigmod.Nat) *nistec.P256Point {
	return must(nistec.NewP256Point().ScalarMult(p, n.Bytes(order)))
}
