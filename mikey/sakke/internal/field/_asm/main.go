// Command _asm generates the amd64 assembly of package field. It is a module of
// its own so that users of Wilco do not depend on avo.
package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const (
	limbs = 16
	half  = limbs / 2 // as many limbs as fit in registers beside the operands
)

func main() {
	ConstraintExpr("!purego")
	add()
	sub()
	mul()
	lookup()
	Generate()
}

func limb(m Mem, i int) Mem { return m.Offset(8 * i) }

func pointer(name string) Mem { return Mem{Base: Load(Param(name), GP64())} }

// chain emits first for the lowest limb and rest, which takes a carry, for the
// others.
func chain(i int, first, rest func(Op, Op), from, to Op) {
	if i == 0 {
		first(from, to)
	} else {
		rest(from, to)
	}
}

// reduceOnce stores top·2^1024 + t modulo p in z, given that it is less than 2p.
func reduceOnce(z, t, p Mem, top Register) {
	Comment("Subtract p, and take the difference unless it is negative.")
	r := GP64()
	for i := range limbs {
		MOVQ(limb(t, i), r)
		chain(i, SUBQ, SBBQ, limb(p, i), r)
		MOVQ(r, limb(z, i))
	}
	SBBQ(Imm(0), top)
	for i := range limbs {
		MOVQ(limb(z, i), r)
		CMOVQCS(limb(t, i), r)
		MOVQ(r, limb(z, i))
	}
}

func add() {
	TEXT("addAMD64", NOSPLIT, "func(z, x, y, p *[16]uint64)")
	Pragma("noescape")
	Doc("addAMD64 sets z = x + y modulo p.")
	x, y, t := pointer("x"), pointer("y"), AllocLocal(8*limbs)
	r, top := GP64(), GP64()
	XORL(top.As32(), top.As32())
	for i := range limbs {
		MOVQ(limb(x, i), r)
		chain(i, ADDQ, ADCQ, limb(y, i), r)
		MOVQ(r, limb(t, i))
	}
	ADCQ(Imm(0), top)
	reduceOnce(pointer("z"), t, pointer("p"), top)
	RET()
}

func sub() {
	TEXT("subAMD64", NOSPLIT, "func(z, x, y, p *[16]uint64)")
	Pragma("noescape")
	Doc("subAMD64 sets z = x - y modulo p.")
	z, x, y, p, t := pointer("z"), pointer("x"), pointer("y"), pointer("p"), AllocLocal(8*limbs)
	r := GP64()
	for i := range limbs {
		MOVQ(limb(x, i), r)
		chain(i, SUBQ, SBBQ, limb(y, i), r)
		MOVQ(r, limb(t, i))
	}
	Comment("Add p, and take the sum if the difference was negative.")
	borrow := GP64()
	MOVQ(U32(0), borrow)
	ADCQ(Imm(0), borrow)
	for i := range limbs {
		MOVQ(limb(t, i), r)
		chain(i, ADDQ, ADCQ, limb(p, i), r)
		MOVQ(r, limb(z, i))
	}
	TESTQ(borrow, borrow)
	for i := range limbs {
		MOVQ(limb(z, i), r)
		CMOVQEQ(limb(t, i), r)
		MOVQ(r, limb(z, i))
	}
	RET()
}

// window is half a number in registers, which slides up a sum limb by limb.
type window struct {
	w            []GPVirtual
	zero, lo, hi GPVirtual
}

func newWindow() *window {
	w := &window{zero: GP64(), lo: GP64(), hi: GP64()}
	for range half {
		w.w = append(w.w, GP64())
	}
	return w
}

func (w *window) clear() {
	for _, r := range w.w {
		XORL(r.As32(), r.As32())
	}
}

func (w *window) load(from Mem) {
	for i, r := range w.w {
		MOVQ(limb(from, i), r)
	}
}

func (w *window) store(to Mem) {
	for i, r := range w.w {
		MOVQ(r, limb(to, i))
	}
}

// step adds RDX times the half number at x, and the limb in if it is not nil.
// Then it shifts the lowest limb out, to out if that is not nil. The sum always
// fits in the window and that limb.
func (w *window) step(x Mem, in, out Op) {
	XORL(w.zero.As32(), w.zero.As32()) // clears both carries
	if in != nil {
		ADOXQ(in, w.w[0])
	}
	for i := range half - 1 {
		MULXQ(limb(x, i), w.lo, w.hi)
		ADCXQ(w.lo, w.w[i])
		ADOXQ(w.hi, w.w[i+1])
	}
	top := w.w[0]
	if out != nil {
		MOVQ(top, out)
	}
	MULXQ(limb(x, half-1), w.lo, top)
	ADCXQ(w.lo, w.w[half-1])
	ADOXQ(w.zero, top)
	ADCXQ(w.zero, top)
	w.w = append(w.w[1:], top)
}

func mul() {
	TEXT("mulADX", NOSPLIT, "func(z, x, y, p *[16]uint64, negInverse uint64)")
	Pragma("noescape")
	Doc("mulADX sets z = x·y/2^1024 modulo p, where negInverse is -1/p modulo 2^64.")
	t, w := AllocLocal(8*2*limbs), newWindow()
	multiply(w, t, pointer("x"), pointer("y"))
	p := pointer("p")
	top := montgomeryReduce(w, t, p)
	reduceOnce(pointer("z"), limb(t, limbs), p, top)
	RET()
}

// multiply stores x·y in t.
func multiply(w *window, t, x, y Mem) {
	for _, h := range []int{0, half} {
		Commentf("Multiply y by limbs %d to %d of x.", h, h+half-1)
		w.clear()
		for i := range limbs {
			var in Op
			if h > 0 {
				in = limb(t, h+i)
			}
			MOVQ(limb(y, i), RDX)
			w.step(limb(x, h), in, limb(t, h+i))
		}
		w.store(limb(t, h+limbs))
	}
}

// montgomeryReduce adds to t the multiple of p that clears its lower half, and
// returns the carry.
func montgomeryReduce(w *window, t, p Mem) Register {
	negInverse, err := Param("negInverse").Resolve()
	if err != nil {
		panic(err)
	}
	carry := GP64()
	XORL(carry.As32(), carry.As32())
	for _, h := range []int{0, half} {
		Commentf("Clear limbs %d to %d, whose place the multipliers of p take.", h, h+half-1)
		m := limb(t, h)
		w.load(m)
		for i := range half {
			MOVQ(w.w[0], RDX)
			IMULQ(negInverse.Addr, RDX)
			MOVQ(RDX, limb(m, i))
			w.step(p, nil, nil)
		}
		Comment("Add the multipliers times the upper half of p.")
		for i := half; i < limbs; i++ {
			MOVQ(limb(p, i), RDX)
			w.step(m, limb(t, h+i), limb(t, h+i))
		}
		NEGQ(carry) // into the carry flag
		for i, r := range w.w {
			ADCQ(limb(t, h+limbs+i), r)
		}
		MOVQ(U32(0), carry)
		ADCQ(Imm(0), carry)
		w.store(limb(t, h+limbs))
	}
	return carry
}

func lookup() {
	const vectorSize, vectors = 32, 8 * limbs / 32
	TEXT("lookupAVX2", NOSPLIT, "func(z, table *[16]uint64, n int, index uint32)")
	Pragma("noescape")
	Doc("lookupAVX2 reads all n > 0 entries of a table, and copies that at index to z.")
	z, table, n := pointer("z"), pointer("table"), Load(Param("n"), GP64())
	wanted, current, minusOne, mask := YMM(), YMM(), YMM(), YMM()
	VMOVD(Load(Param("index"), GP32()), wanted.AsX())
	VPBROADCASTD(wanted.AsX(), wanted)
	VPXOR(current, current, current)
	VPCMPEQD(current, current, minusOne)
	var result [vectors]VecVirtual
	for i := range result {
		result[i] = YMM()
		VMOVDQU(z.Offset(vectorSize*i), result[i])
	}
	Label("entry")
	VPCMPEQD(current, wanted, mask)
	for i, r := range result {
		VPBLENDVB(mask, table.Offset(vectorSize*i), r, r)
	}
	VPSUBD(minusOne, current, current)
	ADDQ(U32(8*limbs), table.Base)
	DECQ(n)
	JNZ(LabelRef("entry"))
	for i, r := range result {
		VMOVDQU(r, z.Offset(vectorSize*i))
	}
	VZEROUPPER()
	RET()
}
