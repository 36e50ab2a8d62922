//go:build !purego

package field

import "golang.org/x/sys/cpu"

//go:generate go run -C _asm . -out ../asm_amd64.s -stubs ../asm_amd64.go -pkg field

var (
	hasADX  = cpu.X86.HasADX && cpu.X86.HasBMI2
	hasAVX2 = cpu.X86.HasAVX2
)

func add(z, x, y *Element) { addAMD64(z.limbs(), x.limbs(), y.limbs(), modulus.limbs()) }
func sub(z, x, y *Element) { subAMD64(z.limbs(), x.limbs(), y.limbs(), modulus.limbs()) }

func mul(z, x, y *Element) {
	if hasADX {
		mulADX(z.limbs(), x.limbs(), y.limbs(), modulus.limbs(), negInverse)
	} else {
		mulGeneric(z, x, y)
	}
}

func lookup(z *Element, table []Element, i uint32) {
	if hasAVX2 {
		lookupAVX2(z.limbs(), table[0].limbs(), len(table), i)
	} else {
		lookupGeneric(z, table, i)
	}
}

func (z *Element) limbs() *[limbs]uint64 { return (*[limbs]uint64)(z) }
