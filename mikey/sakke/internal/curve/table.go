package curve

import (
	"sync"

	"github.com/wilco-mcptt/wilco/mikey/sakke/internal/field"
)

// A fixed base is multiplied by a comb. The scalar is cut into signed digits of
// windowBits, and a table has a row of multiples for every passes-th of them.
// More passes would shrink the tables, at windowBits doublings each.
const (
	windowBits = 6
	passes     = 4
	rows       = 43 // 43·4·6 bits hold a scalar and the carry out of it
	rowSize    = 1 << (windowBits - 1)
)

// digit is a number from -rowSize to rowSize.
type digit struct {
	index    uint32 // in a row: the magnitude less 1, so out of range for 0
	negative uint32 // 1 or 0
}

func (k *Scalar) digits() (ds [rows * passes]digit) {
	var carry uint32
	for i := range ds {
		v := carry
		for j := range windowBits {
			v += k.bit(i*windowBits+j) << j
		}
		carry = (v + rowSize) >> windowBits
		magnitude := v + -carry&(2*rowSize-2*v)
		ds[i] = digit{index: magnitude - 1, negative: carry}
	}
	return ds
}

// Table holds multiples of a point, in about 530 kB: for each row i, the addends
// of 1 to rowSize times 2^(i·passes·windowBits) times the point.
type Table struct {
	sum, difference, twoT [rows * rowSize]field.Element
}

var generatorTable = sync.OnceValue(func() *Table { return NewTable(&generator) })

// NewTable returns the table of a point of order q.
func NewTable(p *Affine) *Table {
	t := new(Table)
	zs := make([]field.Element, rows*rowSize)
	base := p.edwards()
	for row := range rows {
		step, multiple := base.addend(), identity()
		for i := row * rowSize; i < (row+1)*rowSize; i++ {
			multiple.addProjective(&step, &base.z)
			a := multiple.addend()
			t.sum[i], t.difference[i], t.twoT[i], zs[i] = a.sum, a.difference, a.twoT, multiple.z
		}
		base = multiple
		for range passes*windowBits - (windowBits - 1) {
			base.double()
		}
	}
	field.InvertAll(zs)
	for i := range zs {
		t.sum[i].Mul(&t.sum[i], &zs[i])
		t.difference[i].Mul(&t.difference[i], &zs[i])
		t.twoT[i].Mul(&t.twoT[i], &zs[i])
	}
	return t
}

func (t *Table) lookup(a *addend, row int, d digit) *addend {
	from, to := row*rowSize, (row+1)*rowSize
	*a = addend{sum: field.One(), difference: field.One()}
	a.sum.Lookup(t.sum[from:to], d.index)
	a.difference.Lookup(t.difference[from:to], d.index)
	a.twoT.Lookup(t.twoT[from:to], d.index).NegateIf(d.negative)
	field.Swap(&a.sum, &a.difference, d.negative)
	return a
}

// term is a point's table and the digits of its factor.
type term struct {
	table  *Table
	digits [rows * passes]digit
}

// BaseMult returns [a]P, and whether that is finite.
func BaseMult(a *Scalar) (*Affine, bool) { return sumOf(term{generatorTable(), a.digits()}) }

// Combine returns [a]P + [b]Q for the table's point Q, and whether that is finite.
func (t *Table) Combine(a, b *Scalar) (*Affine, bool) {
	return sumOf(term{generatorTable(), a.digits()}, term{t, b.digits()})
}

func sumOf(terms ...term) (*Affine, bool) {
	var a addend
	sum := identity()
	for pass := passes - 1; pass >= 0; pass-- {
		for i := range terms {
			for row := range rows {
				sum.add(terms[i].table.lookup(&a, row, terms[i].digits[row*passes+pass]))
			}
		}
		if pass > 0 {
			for range windowBits {
				sum.double()
			}
		}
	}
	return sum.affine()
}
