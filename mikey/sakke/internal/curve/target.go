package curve

import (
	"sync"

	"github.com/wilco-mcptt/wilco/mikey/sakke/internal/field"
)

// target is a + bi, where i² = -1, up to a factor in F_p: an element of PF_p
// (RFC 6508 §2.1). Its inverse is a - bi.
type target struct{ a, b field.Element }

func (v *target) square() {
	var sum, difference field.Element
	sum.Add(&v.a, &v.b)
	difference.Sub(&v.a, &v.b)
	v.b.Mul(&v.a, &v.b).Add(&v.b, &v.b)
	v.a.Mul(&sum, &difference)
}

func (v *target) mul(w *target) {
	var ab, bb field.Element
	ab.Mul(&v.a, &w.b)
	bb.Mul(&v.b, &w.b)
	v.a.Mul(&v.a, &w.a).Sub(&v.a, &bb)
	v.b.Mul(&v.b, &w.a).Add(&v.b, &ab)
}

// mulSlope multiplies by 1 + ti.
func (v *target) mulSlope(t *field.Element) {
	var at, bt field.Element
	at.Mul(&v.a, t)
	bt.Mul(&v.b, t)
	v.a.Sub(&v.a, &bt)
	v.b.Add(&v.b, &at)
}

// bytes encodes the element as b/a (RFC 6508 §3.2).
func (v *target) bytes() []byte {
	var slope field.Element
	return slope.Invert(&v.a).Mul(&slope, &v.b).Append(make([]byte, 0, field.Size))
}

// powersOfG is laid out like a Table, with b/a for each power of g.
var powersOfG = sync.OnceValue(func() []field.Element {
	as, bs := make([]field.Element, rows*rowSize), make([]field.Element, rows*rowSize)
	base := target{field.One(), pairingOfGenerator}
	for row := range rows {
		power := target{a: field.One()}
		for i := row * rowSize; i < (row+1)*rowSize; i++ {
			power.mul(&base)
			as[i], bs[i] = power.a, power.b
		}
		base = power
		for range passes*windowBits - (windowBits - 1) {
			base.square()
		}
	}
	field.InvertAll(as)
	for i := range bs {
		bs[i].Mul(&bs[i], &as[i])
	}
	return bs
})

// G returns the encoding of g = <P,P>.
func G() []byte { return pairingOfGenerator.Append(nil) }

// PowerOfG returns the encoding of g^k.
func PowerOfG(k *Scalar) []byte {
	table, digits := powersOfG(), k.digits()
	v := target{a: field.One()}
	for pass := passes - 1; pass >= 0; pass-- {
		for range windowBits {
			v.square()
		}
		for row := range rows {
			var slope field.Element
			d := digits[row*passes+pass]
			v.mulSlope(slope.Lookup(table[row*rowSize:(row+1)*rowSize], d.index).NegateIf(d.negative))
		}
	}
	return v.bytes()
}
