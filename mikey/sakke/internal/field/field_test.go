package field

import (
	"math/big"
	"math/rand/v2"
	"testing"
)

// integer returns the limbs as they are, without leaving Montgomery form.
func integer(x *Element) *big.Int {
	n := new(big.Int)
	for i := range x {
		n.Lsh(n, 64).Or(n, new(big.Int).SetUint64(x[limbs-1-i]))
	}
	return n
}

func fromInteger(n *big.Int) (x Element) {
	for i := range x {
		x[i] = new(big.Int).Rsh(n, uint(64*i)).Uint64()
	}
	return x
}

var (
	p        = integer(&modulus)
	r        = new(big.Int).Lsh(big.NewInt(1), 8*Size)
	rInverse = new(big.Int).ModInverse(r, p)
)

// samples has the edges of the field, and limbs that provoke long carries.
func samples(n int) []Element {
	xs := []Element{{}, {1}, {2}, one, rSquared, {limbs - 1: 1 << 63}}
	for _, d := range []int64{1, 2} {
		xs = append(xs, fromInteger(new(big.Int).Sub(p, big.NewInt(d))))
	}
	rng := rand.New(rand.NewPCG(1, 2))
	for len(xs) < n {
		var x Element
		kinds := 1 + rng.IntN(5)
		for i := range x {
			x[i] = []uint64{rng.Uint64(), 1<<64 - 1, 1<<64 - 1, 0, modulus[i]}[rng.IntN(kinds)]
		}
		if integer(&x).Cmp(p) < 0 {
			xs = append(xs, x)
		}
	}
	return xs
}

// TestArithmetic holds the assembly, where there is any, and the portable code
// to the same oracle.
func TestArithmetic(t *testing.T) {
	montgomery := func(z, x, y *big.Int) *big.Int { return z.Mul(x, y).Mul(z, rInverse) }
	xs := samples(150)
	for name, op := range map[string]struct {
		native, portable func(z, x, y *Element)
		oracle           func(z, x, y *big.Int) *big.Int
	}{
		"add": {add, addGeneric, (*big.Int).Add},
		"sub": {sub, subGeneric, (*big.Int).Sub},
		"mul": {mul, mulGeneric, montgomery},
	} {
		for _, x := range xs {
			bigX := integer(&x)
			for _, y := range xs {
				n := op.oracle(new(big.Int), bigX, integer(&y))
				want := fromInteger(n.Mod(n, p))
				for i, f := range []func(z, x, y *Element){op.native, op.portable} {
					apart, overX, overY := Element{}, x, y
					f(&apart, &x, &y)
					f(&overX, &overX, &y)
					f(&overY, &x, &overY)
					if apart != want || overX != want || overY != want {
						t.Fatalf("%s %d of %x and %x is wrong", name, i, x, y)
					}
				}
			}
		}
	}
}

func TestInvert(t *testing.T) {
	xs := samples(2000)
	for i := range 8 * Size {
		xs = append(xs, fromInteger(new(big.Int).Lsh(big.NewInt(1), uint(i))))
	}
	if !new(Element).Invert(&xs[0]).IsZero() {
		t.Error("1/0 is not 0")
	}
	xs = xs[1:]
	all := append([]Element(nil), xs...)
	InvertAll(all)
	for i, x := range xs {
		var inverse, product Element
		if *product.Mul(inverse.Invert(&x), &x) != one || inverse != all[i] {
			t.Fatalf("1/%x is wrong", x)
		}
	}
}

func TestEncoding(t *testing.T) {
	for _, x := range samples(50) {
		n := integer(&x)
		var z Element
		if !z.SetBytes((*[Size]byte)(n.FillBytes(make([]byte, Size)))) || new(big.Int).SetBytes(z.Append(nil)).Cmp(n) != 0 {
			t.Fatalf("%x does not survive", n)
		}
		if z != fromInteger(n.Mul(n, r).Mod(n, p)) {
			t.Fatalf("%x is not in Montgomery form", z)
		}
	}
	if new(Element).SetBytes((*[Size]byte)(p.Bytes())) {
		t.Error("p is accepted")
	}
}

func TestLookup(t *testing.T) {
	table := samples(32)
	for _, f := range []func(*Element, []Element, uint32){lookup, lookupGeneric} {
		for _, i := range []uint32{0, 1, 17, 31, 32, 1 << 31, 1<<32 - 1} {
			got, want := modulus, modulus
			if i < uint32(len(table)) {
				want = table[i]
			}
			if f(&got, table, i); got != want {
				t.Errorf("entry %d is %x", i, got)
			}
		}
	}
}

func BenchmarkMul(b *testing.B) {
	x := rSquared
	for b.Loop() {
		x.Mul(&x, &rSquared)
	}
}

func BenchmarkAdd(b *testing.B) {
	x := rSquared
	for b.Loop() {
		x.Add(&x, &rSquared)
	}
}

func BenchmarkInvert(b *testing.B) {
	x := rSquared
	for b.Loop() {
		x.Invert(&x)
	}
}
