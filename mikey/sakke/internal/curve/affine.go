// Package curve holds the groups of SAKKE's parameter set 1: the points of
// order q on y² = x³ - 3x, their pairing, and the group PF_p that it maps to.
//
// Points travel in affine coordinates, are multiplied in Edwards form, and are
// paired in Jacobian coordinates. Time does not depend on a scalar or on a
// valid point.
package curve

import "github.com/wilco-mcptt/wilco/mikey/sakke/internal/field"

// PointSize is the size in bytes of an encoded point.
const PointSize = 1 + 2*field.Size

const uncompressed = 0x04

// Scalar is a big-endian integer less than q.
type Scalar [field.Size]byte

// Order returns q, big-endian.
func Order() []byte { q := order; return q[:] }

func (k *Scalar) bit(i int) uint32 {
	if i >= 8*len(k) {
		return 0
	}
	return uint32(k[len(k)-1-i/8]>>(i%8)) & 1
}

// Affine is a point on the curve other than infinity.
type Affine struct{ x, y field.Element }

// Parse decodes a point (RFC 6508 §4), and reports whether it is on the curve.
// It may yet be outside the subgroup.
func Parse(b []byte) (*Affine, bool) {
	var p Affine
	if len(b) != PointSize || b[0] != uncompressed ||
		!p.x.SetBytes((*[field.Size]byte)(b[1:])) || !p.y.SetBytes((*[field.Size]byte)(b[1+field.Size:])) {
		return nil, false
	}
	var left, right field.Element
	right.Square(&p.x).Mul(&right, &p.x).Sub(&right, triple(&left, &p.x))
	return &p, left.Square(&p.y).Equal(&right)
}

// Bytes encodes the point.
func (p *Affine) Bytes() []byte {
	return p.y.Append(p.x.Append(append(make([]byte, 0, PointSize), uncompressed)))
}

// InSubgroup reports whether the point has order q.
func (p *Affine) InSubgroup() bool {
	e := p.edwards()
	addend, sum := e.addend(), identity()
	for i := 8*len(order) - 1; i >= 0; i-- {
		sum.double()
		if order.bit(i) == 1 {
			sum.addProjective(&addend, &e.z)
		}
	}
	// Outside the subgroup an addition may fail, and leave all zeros for good.
	return sum.x.IsZero() && sum.y.Equal(&sum.z) && !sum.z.IsZero()
}

func triple(z, x *field.Element) *field.Element {
	var twice field.Element
	return z.Add(twice.Add(x, x), x)
}
