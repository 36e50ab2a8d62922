package field

import "math/bits"

// These loops are exempt from the race detector, as their assembly
// counterparts are: it would slow them twentyfold.

//go:norace
func addGeneric(z, x, y *Element) {
	var sum Element
	var carry uint64
	for i := range sum {
		sum[i], carry = bits.Add64(x[i], y[i], carry)
	}
	reduceOnce(z, &sum, carry)
}

//go:norace
func subGeneric(z, x, y *Element) {
	var borrow, carry uint64
	for i := range z {
		z[i], borrow = bits.Sub64(x[i], y[i], borrow)
	}
	for i := range z {
		z[i], carry = bits.Add64(z[i], modulus[i]&-borrow, carry)
	}
}

// reduceOnce sets z to top·2^1024 + x modulo p, given that it is less than 2p.
// z must not alias x.
//
//go:norace
func reduceOnce(z, x *Element, top uint64) {
	var borrow uint64
	for i := range z {
		z[i], borrow = bits.Sub64(x[i], modulus[i], borrow)
	}
	keep := -(borrow &^ top)
	for i := range z {
		z[i] ^= (z[i] ^ x[i]) & keep
	}
}

// mulGeneric is Montgomery multiplication, a limb of y at a time.
//
//go:norace
func mulGeneric(z, x, y *Element) {
	var t [2 * limbs]uint64
	var top uint64
	for i := range limbs {
		window := (*Element)(t[i:])
		c1 := addMul(window, x, y[i])
		c2 := addMul(window, &modulus, t[i]*negInverse)
		t[i+limbs], top = bits.Add64(c1, c2, top)
	}
	reduceOnce(z, (*Element)(t[limbs:]), top)
}

// addMul adds x·y to z and returns the limb that overflows. It takes four limbs
// at a time so that the compiler can keep each chain of carries in the flags.
//
//go:norace
func addMul(z, x *Element, y uint64) (carry uint64) {
	for i := 0; i <= limbs-4; i += 4 {
		h0, l0 := bits.Mul64(x[i], y)
		h1, l1 := bits.Mul64(x[i+1], y)
		h2, l2 := bits.Mul64(x[i+2], y)
		h3, l3 := bits.Mul64(x[i+3], y)
		l0, c := bits.Add64(l0, carry, 0)
		l1, c = bits.Add64(l1, h0, c)
		l2, c = bits.Add64(l2, h1, c)
		l3, c = bits.Add64(l3, h2, c)
		h3, _ = bits.Add64(h3, 0, c)
		l0, c = bits.Add64(l0, z[i], 0)
		l1, c = bits.Add64(l1, z[i+1], c)
		l2, c = bits.Add64(l2, z[i+2], c)
		l3, c = bits.Add64(l3, z[i+3], c)
		carry, _ = bits.Add64(h3, 0, c)
		z[i], z[i+1], z[i+2], z[i+3] = l0, l1, l2, l3
	}
	return carry
}

//go:norace
func lookupGeneric(z *Element, table []Element, index uint32) {
	for i := range table {
		entry := &table[i]
		mask := uint64((int64(uint32(i)^index) - 1) >> 63)
		for j := 0; j <= limbs-4; j += 4 {
			z[j] ^= (z[j] ^ entry[j]) & mask
			z[j+1] ^= (z[j+1] ^ entry[j+1]) & mask
			z[j+2] ^= (z[j+2] ^ entry[j+2]) & mask
			z[j+3] ^= (z[j+3] ^ entry[j+3]) & mask
		}
	}
}
