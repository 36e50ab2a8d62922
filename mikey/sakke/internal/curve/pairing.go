package curve

import (
	"slices"

	"github.com/wilco-mcptt/wilco/mikey/sakke/internal/field"
)

// step is one move of Miller's algorithm from a point K to [q-1]K.
type step int8

const (
	stepSubtract step = iota - 1
	stepDouble
	stepAdd
)

// millerSteps spells q-1 in non-adjacent form, which has the fewest additions.
var millerSteps = func() []step {
	n := order
	n[len(n)-1]-- // q is odd
	var steps []step
	var carry uint32
	for i := range 8 * len(n) {
		switch v := n.bit(i) + carry; {
		case v != 1:
			carry = v / 2
		case n.bit(i+1) == 1:
			steps, carry = append(steps, stepSubtract), 1
		default:
			steps, carry = append(steps, stepAdd), 0
		}
		steps = append(steps, stepDouble)
	}
	slices.Reverse(steps)
	return steps[slices.Index(steps, stepAdd)+1:] // the walk starts at K
}()

// Lines holds the lines that Miller's algorithm draws for a point K, in about
// 350 kB. They are as secret as K.
type Lines []line

// line is y = slope·x - offset.
type line struct{ slope, offset field.Element }

// NewLines prepares a point for pairing, and reports whether it has order q.
func NewLines(k *Affine) (Lines, bool) {
	lines := make(Lines, len(millerSteps))
	denominators := make([]field.Element, len(millerSteps))
	minusK := *k
	minusK.y.Neg(&k.y)
	c := jacobian{k.x, k.y, field.One()}
	for i, s := range millerSteps {
		switch s {
		case stepDouble:
			c.double(&lines[i], &denominators[i])
		case stepAdd:
			c.add(k, &lines[i], &denominators[i])
		case stepSubtract:
			c.add(&minusK, &lines[i], &denominators[i])
		}
	}
	field.InvertAll(denominators)
	for i := range lines {
		l := &lines[i]
		l.slope.Mul(&l.slope, &denominators[i])
		l.offset.Mul(&l.offset, &denominators[i])
	}
	return lines, c.is(&minusK)
}

// Pair returns the encoding of <K,Q> (RFC 6508 §3.2), which is also <Q,K>. If Q
// is not of order q the result means nothing.
func (lines Lines) Pair(q *Affine) []byte {
	// At the distorted point (-x, iy), a line has the value
	// slope·x + offset + iy. Up to a factor in F_p that is i(1 + ti), with t as
	// below, and the final fourth power removes the factors i.
	var yInverse, xByY, t, u field.Element
	yInverse.Neg(&q.y).Invert(&yInverse)
	xByY.Mul(&q.x, &yInverse)
	v := target{a: field.One()}
	for i, s := range millerSteps {
		if s == stepDouble {
			v.square()
		}
		t.Mul(&lines[i].slope, &xByY)
		u.Mul(&lines[i].offset, &yInverse)
		v.mulSlope(t.Add(&t, &u))
	}
	v.square()
	v.square()
	return v.bytes()
}

// jacobian is the point (x/z², y/z³). A step that meets a special case, as none
// does for a point of order q, leaves z zero for good.
type jacobian struct{ x, y, z field.Element }

// double doubles c, and gives its tangent as fractions.
func (c *jacobian) double(l *line, denominator *field.Element) {
	var zz, twoYY, m, s, t field.Element
	zz.Square(&c.z)
	twoYY.Square(&c.y).Add(&twoYY, &twoYY)
	triple(&m, m.Sub(&c.x, &zz).Mul(&m, t.Add(&c.x, &zz))) // 3(x² - z⁴)
	c.z.Mul(&c.y, &c.z).Add(&c.z, &c.z)

	l.slope.Mul(&m, &zz)
	l.offset.Mul(&m, &c.x).Sub(&l.offset, &twoYY)
	denominator.Mul(&c.z, &zz)

	s.Mul(&c.x, &twoYY).Add(&s, &s) // 4xy²
	c.x.Square(&m).Sub(&c.x, &s).Sub(&c.x, &s)
	t.Square(&twoYY).Add(&t, &t) // 8y⁴
	c.y.Sub(&s, &c.x).Mul(&c.y, &m).Sub(&c.y, &t)
}

// add adds p to c, and gives the line through both as fractions.
func (c *jacobian) add(p *Affine, l *line, denominator *field.Element) {
	var hh, hhh, v, t field.Element
	h, r := c.distance(p)
	c.z.Mul(&c.z, &h)

	l.slope = r
	l.offset.Mul(&r, &p.x).Sub(&l.offset, t.Mul(&p.y, &c.z))
	*denominator = c.z

	hh.Square(&h)
	hhh.Mul(&hh, &h)
	v.Mul(&c.x, &hh)
	c.x.Square(&r).Sub(&c.x, &hhh).Sub(&c.x, &v).Sub(&c.x, &v)
	t.Mul(&c.y, &hhh)
	c.y.Sub(&v, &c.x).Mul(&c.y, &r).Sub(&c.y, &t)
}

// distance returns p's coordinates less c's, at c's scale.
func (c *jacobian) distance(p *Affine) (dx, dy field.Element) {
	var zz field.Element
	zz.Square(&c.z)
	dx.Mul(&p.x, &zz).Sub(&dx, &c.x)
	dy.Mul(&p.y, &zz).Mul(&dy, &c.z).Sub(&dy, &c.y)
	return dx, dy
}

func (c *jacobian) is(p *Affine) bool {
	dx, dy := c.distance(p)
	return dx.IsZero() && dy.IsZero() && !c.z.IsZero()
}
