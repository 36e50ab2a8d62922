package criteria

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/wilco-mcptt/wilco/internal/geo"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Reader reads the areas of a user profile or a group document, and keeps the
// first error.
type Reader struct{ Err error }

func (r *Reader) fail(format string, args ...any) {
	if r.Err == nil {
		r.Err = fmt.Errorf("%w: %s", xmldoc.ErrMalformed, fmt.Sprintf(format, args...))
	}
}

func (r *Reader) number(parent *xmldoc.Element, name string, bits int) uint32 {
	n, err := strconv.ParseUint(parent.Child(name).Value(), 10, bits)
	if err != nil {
		r.fail("<%s> is not a number of %d bits", name, bits)
	}
	return uint32(n)
}

// point follows TS 23.032 §6.1.
func (r *Reader) point(e *xmldoc.Element) xmldoc.Coordinate {
	const sign = 1 << 23
	latitude, longitude := r.number(e, "Latitude", 24), r.number(e, "Longitude", 24)
	p := xmldoc.Coordinate{
		Latitude:  float64(latitude&^sign) * 90 / sign,
		Longitude: float64(int32(longitude<<8)>>8) * 180 / sign,
	}
	if latitude&sign != 0 {
		p.Latitude = -p.Latitude
	}
	return p
}

// Area returns the shapes among the children of e, which may be nil.
func (r *Reader) Area(e *xmldoc.Element) (a geo.Area) {
	for _, shape := range e.All("PolygonArea") {
		var corners []xmldoc.Coordinate
		for _, corner := range shape.All("Corner") {
			corners = append(corners, r.point(corner))
		}
		if len(corners) < 3 {
			r.fail("a polygon has %d corners", len(corners))
		}
		a = append(a, geo.Polygon(corners))
	}
	for _, shape := range e.All("EllipsoidArcArea") {
		// In steps of 5 m and of 2° (TS 23.032 §6.6, §6.7).
		radius := 5 * float64(r.number(shape, "Radius", 32))
		offset, included := 2*float64(r.number(shape, "OffsetAngle", 8)), 2*float64(r.number(shape, "IncludedAngle", 8)+1)
		a = append(a, geo.Sector(r.point(shape.Child("Center")), radius, offset, included))
	}
	return a
}

// Criteria returns the areas to enter and to leave among the children of lists.
func (r *Reader) Criteria(lists ...*xmldoc.Element) (all Criteria) {
	for _, list := range lists {
		for _, e := range slices.Concat(list.All("EnterSpecificArea"), list.All("ExitSpecificArea")) {
			all = append(all, criterion{r.Area(e), e.Name == "EnterSpecificArea", r.bounds(e, "Speed"), r.bounds(e, "Heading")})
		}
	}
	return all
}

func (r *Reader) bounds(parent *xmldoc.Element, name string) *[2]float64 {
	e := parent.Ext(name)
	if e == nil {
		return nil
	}
	return &[2]float64{float64(r.number(e, "Minimum"+name, 16)), float64(r.number(e, "Maximum"+name, 16))}
}
