package field

import "math/bits"

// Inversion follows Bernstein and Yang, "Fast constant-time gcd computation and
// modular inversion" (2019). It is ten times as fast as raising to p-2.

const (
	batch     = 62 // division steps between updates of the full numbers
	batchMask = 1<<batch - 1
	// batches covers the paper's bound of (49·1024+57)/17 steps.
	batches = ((49*8*Size+57)/17 + batch - 1) / batch
)

// signed is an integer in limbs of batch bits. The last limb has the sign.
type signed [8*Size/batch + 1]int64

var signedModulus = toSigned(&modulus)

// Invert sets z = 1/x, or 0 if x = 0.
func (z *Element) Invert(x *Element) *Element {
	// Throughout, d·x = f·R² and e·x = g·R² modulo p. In the end f is ±1, and
	// so ±d is the inverse in Montgomery form.
	f, g := signedModulus, toSigned(x)
	d, e := signed{}, toSigned(&rSquared)
	delta := int64(1)
	for range batches {
		var t transition
		delta, t = divisionSteps(delta, f[0], g[0])
		t.apply(&f, &g, 0, 0)
		t.apply(&d, &e, exactMultiple(t.u, t.v, &d, &e), exactMultiple(t.q, t.r, &d, &e))
	}
	d.addModulusIfNegative()
	d.negateIf(f.sign())
	d.addModulusIfNegative()
	*z = d.element()
	return z
}

// transition is the matrix of one batch of steps, scaled by 2^batch.
type transition struct{ u, v, q, r int64 }

// divisionSteps runs a batch of steps, which depend only on the lowest limbs.
func divisionSteps(delta, f, g int64) (int64, transition) {
	var u, v, q, r int64 = 1, 0, 0, 1
	for range batch {
		odd, positive := -(g & 1), -delta>>63
		// If g is odd, subtract f from it when delta is positive, else add f.
		g += ((f ^ positive) - positive) & odd
		q += ((u ^ positive) - positive) & odd
		r += ((v ^ positive) - positive) & odd
		// After a subtraction, f becomes the old g.
		swap := odd & positive
		delta = (delta ^ swap) - swap + 1
		f, u, v = f+g&swap, (u+q&swap)<<1, (v+r&swap)<<1
		g >>= 1
	}
	return delta, transition{u, v, q, r}
}

// exactMultiple returns the m that makes a·d + b·e + m·p divisible by 2^batch,
// and keeps the quotient between -2p and p if d and e are.
func exactMultiple(a, b int64, d, e *signed) int64 {
	const inverse = -negInverse & batchMask
	m := a&d.sign() + b&e.sign()
	return m - (inverse*(a*d[0]+b*e[0])+m)&batchMask
}

// apply sets x to (u·x + v·y + mx·p) / 2^batch, and y likewise with q, r and my.
//
//go:norace
func (t transition) apply(x, y *signed, mx, my int64) {
	var sx, sy int128
	for i := range x {
		sx = sx.addMul(t.u, x[i]).addMul(t.v, y[i]).addMul(mx, signedModulus[i])
		sy = sy.addMul(t.q, x[i]).addMul(t.r, y[i]).addMul(my, signedModulus[i])
		if i > 0 {
			x[i-1], y[i-1] = int64(sx.lo&batchMask), int64(sy.lo&batchMask)
		}
		sx, sy = sx.shift(), sy.shift()
	}
	x[len(x)-1], y[len(y)-1] = int64(sx.lo), int64(sy.lo)
}

// int128 is in two's complement.
type int128 struct{ hi, lo uint64 }

func (s int128) addMul(a, b int64) int128 {
	hi, lo := bits.Mul64(uint64(a), uint64(b))
	lo, carry := bits.Add64(s.lo, lo, 0)
	return int128{s.hi + hi + carry - uint64(a>>63&b+b>>63&a), lo}
}

func (s int128) shift() int128 {
	return int128{uint64(int64(s.hi) >> batch), s.hi<<(64-batch) | s.lo>>batch}
}

// sign returns -1 if s is negative, and otherwise 0.
func (s *signed) sign() int64 { return s[len(s)-1] >> 63 }

func (s *signed) addModulusIfNegative() {
	mask := s.sign()
	for i := range s {
		s[i] += signedModulus[i] & mask
	}
	s.carry()
}

func (s *signed) negateIf(mask int64) {
	for i := range s {
		s[i] = (s[i] ^ mask) - mask
	}
	s.carry()
}

func (s *signed) carry() {
	for i := range len(s) - 1 {
		s[i+1] += s[i] >> batch
		s[i] &= batchMask
	}
}

func toSigned(x *Element) (s signed) {
	for i := range s {
		limb, shift := i*batch/64, i*batch%64
		v := x[limb] >> shift
		if limb+1 < limbs {
			v |= x[limb+1] << (64 - shift)
		}
		s[i] = int64(v & batchMask)
	}
	return s
}

// element is the inverse of toSigned.
func (s *signed) element() (x Element) {
	for i, v := range s {
		limb, shift := i*batch/64, i*batch%64
		x[limb] |= uint64(v) << shift
		if limb+1 < limbs {
			x[limb+1] |= uint64(v) >> (64 - shift)
		}
	}
	return x
}
