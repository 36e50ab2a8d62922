// Package field is arithmetic modulo the 1024-bit prime of SAKKE's parameter
// set 1. No branch and no memory address depends on an element's value.
//
// Methods set their receiver and return it. Any arguments may alias.
package field

import (
	"encoding/binary"
	"math/bits"
)

const (
	// Size is the size in bytes of an encoded element.
	Size  = 128
	limbs = Size / 8
)

// Element is a fully reduced residue in Montgomery form, least significant limb
// first. The zero value is 0.
type Element [limbs]uint64

// One returns 1.
func One() Element { return one }

// SetBytes decodes a big-endian integer, and reports whether it is less than p.
// If not, z is left alone.
func (z *Element) SetBytes(b *[Size]byte) bool {
	var x Element
	var borrow uint64
	for i := range x {
		x[i] = binary.BigEndian.Uint64(b[Size-8*(i+1):])
		_, borrow = bits.Sub64(x[i], modulus[i], borrow)
	}
	if borrow == 0 {
		return false
	}
	z.Mul(&x, &rSquared)
	return true
}

// Append appends z as a big-endian integer of Size bytes.
func (z *Element) Append(b []byte) []byte {
	var x Element
	x.Mul(z, &Element{1})
	for i := range x {
		b = binary.BigEndian.AppendUint64(b, x[limbs-1-i])
	}
	return b
}

// Equal reports whether z = x.
func (z *Element) Equal(x *Element) bool {
	var difference uint64
	for i := range z {
		difference |= z[i] ^ x[i]
	}
	return difference == 0
}

// IsZero reports whether z = 0.
func (z *Element) IsZero() bool { return z.Equal(&Element{}) }

// Add sets z = x + y.
func (z *Element) Add(x, y *Element) *Element { add(z, x, y); return z }

// Sub sets z = x - y.
func (z *Element) Sub(x, y *Element) *Element { sub(z, x, y); return z }

// Neg sets z = -x.
func (z *Element) Neg(x *Element) *Element { return z.Sub(&Element{}, x) }

// Mul sets z = x·y.
func (z *Element) Mul(x, y *Element) *Element { mul(z, x, y); return z }

// Square sets z = x².
func (z *Element) Square(x *Element) *Element { return z.Mul(x, x) }

// Lookup sets z = table[i], reading all of the table, which must not be empty.
// If i is out of range, z is left alone.
func (z *Element) Lookup(table []Element, i uint32) *Element { lookup(z, table, i); return z }

// Swap exchanges x and y if condition is 1, and leaves them if it is 0.
//
//go:norace
func Swap(x, y *Element, condition uint32) {
	mask := -uint64(condition)
	for i := range x {
		t := (x[i] ^ y[i]) & mask
		x[i] ^= t
		y[i] ^= t
	}
}

// NegateIf sets z = -z if condition is 1, and leaves it if it is 0.
func (z *Element) NegateIf(condition uint32) *Element {
	var negated Element
	Swap(z, negated.Neg(z), condition)
	return z
}

// InvertAll inverts every element for the price of one inversion. If any is 0,
// all become 0.
func InvertAll(xs []Element) {
	before := make([]Element, len(xs)) // the product of the elements before each
	product := one
	for i := range xs {
		before[i] = product
		product.Mul(&product, &xs[i])
	}
	product.Invert(&product)
	for i := len(xs) - 1; i >= 0; i-- {
		before[i].Mul(&before[i], &product)
		product.Mul(&product, &xs[i])
		xs[i] = before[i]
	}
}
