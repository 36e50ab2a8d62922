package curve

import "github.com/wilco-mcptt/wilco/mikey/sakke/internal/field"

// edwards is a point of the equivalent curve -x² + y² = 1 + x²y², in the
// extended coordinates of Hisil, Wong, Carter and Dawson, "Twisted Edwards
// curves revisited" (2008): x/z, y/z and t = xy/z. Among points of odd order
// their formulas have no special cases.
type edwards struct{ x, y, z, t field.Element }

// addend is y+x, y-x and 2t of a point: what an addition needs of it.
type addend struct{ sum, difference, twoT field.Element }

func identity() edwards { return edwards{y: field.One(), z: field.One()} }

// edwards maps (X, Y) to (cX/sY, (X-s)/(X+s)).
func (p *Affine) edwards() (e edwards) {
	var cx, sy, plus, minus field.Element
	cx.Mul(&mapC, &p.x)
	sy.Mul(&mapS, &p.y)
	plus.Add(&p.x, &mapS)
	minus.Sub(&p.x, &mapS)
	e.setRatios(&cx, &sy, &minus, &plus)
	return e
}

// affine maps the point back, and reports whether it is finite.
func (p *edwards) affine() (*Affine, bool) {
	var a Affine
	var ratio, plus field.Element // ratio is (z+y) / (z-y)x
	ratio.Sub(&p.z, &p.y).Mul(&ratio, &p.x).Invert(&ratio).Mul(&ratio, plus.Add(&p.z, &p.y))
	a.x.Mul(&ratio, &p.x).Mul(&a.x, &mapS)
	a.y.Mul(&ratio, &p.z).Mul(&a.y, &mapC)
	return &a, !ratio.IsZero()
}

// setRatios sets p to (e/g, h/f).
func (p *edwards) setRatios(e, g, h, f *field.Element) {
	p.x.Mul(e, f)
	p.y.Mul(g, h)
	p.z.Mul(f, g)
	p.t.Mul(e, h)
}

func (p *edwards) addend() (a addend) {
	a.sum.Add(&p.y, &p.x)
	a.difference.Sub(&p.y, &p.x)
	a.twoT.Add(&p.t, &p.t)
	return a
}

// add adds a point whose z is 1.
func (p *edwards) add(q *addend) {
	var a, b, c, d, e, f, g, h field.Element
	a.Sub(&p.y, &p.x).Mul(&a, &q.difference)
	b.Add(&p.y, &p.x).Mul(&b, &q.sum)
	c.Mul(&p.t, &q.twoT)
	d.Add(&p.z, &p.z)
	p.setRatios(e.Sub(&b, &a), g.Add(&d, &c), h.Add(&b, &a), f.Sub(&d, &c))
}

// addProjective adds a point with any z, which enters the sum only as a factor
// of p's own.
func (p *edwards) addProjective(q *addend, z *field.Element) {
	p.z.Mul(&p.z, z)
	p.add(q)
}

func (p *edwards) double() {
	var xx, yy, e, f, g, h field.Element
	xx.Square(&p.x)
	yy.Square(&p.y)
	e.Mul(&p.x, &p.y).Add(&e, &e)
	g.Sub(&yy, &xx)
	f.Square(&p.z).Add(&f, &f).Sub(&f, &g)
	p.setRatios(&e, &g, h.Add(&yy, &xx), &f)
}
