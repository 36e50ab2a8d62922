package affiliation

import (
	"fmt"
	"strconv"

	"github.com/wilco-mcptt/wilco/internal/geo"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// area is a place that a rule names.
type area geo.Area

func (a area) holds(p xmldoc.Coordinate) bool { return geo.Area(a).Holds(p) }

var clockwise = geo.Clockwise

// reader reads the numbers of a document, and keeps the first error.
type reader struct{ err error }

func (r *reader) fail(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf("%w: %s", xmldoc.ErrMalformed, fmt.Sprintf(format, args...))
	}
}

func (r *reader) number(parent *xmldoc.Element, name string, bits int) uint32 {
	n, err := strconv.ParseUint(parent.Child(name).Value(), 10, bits)
	if err != nil {
		r.fail("<%s> is not a number of %d bits", name, bits)
	}
	return uint32(n)
}

// point follows TS 23.032 §6.1.
func (r *reader) point(e *xmldoc.Element) xmldoc.Coordinate {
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

// area returns the shapes among the children of e, which may be nil.
func (r *reader) area(e *xmldoc.Element) (a area) {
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
