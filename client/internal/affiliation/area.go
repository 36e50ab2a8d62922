package affiliation

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// earthRadius is the mean, in metres. Taking the globe for a sphere puts
// distances out by at most 0.6%.
const earthRadius = 6_371_000

// area is a union of shapes, each of which says whether it holds a point.
type area []func(xmldoc.Coordinate) bool

func (a area) holds(p xmldoc.Coordinate) bool {
	return slices.ContainsFunc(a, func(holds func(xmldoc.Coordinate) bool) bool { return holds(p) })
}

// polygon holds the points that its corners go once round (TS 23.032 §5.4). It
// is the smaller part of the globe, whichever way they run.
func polygon(corners []xmldoc.Coordinate) func(xmldoc.Coordinate) bool {
	return func(p xmldoc.Coordinate) bool {
		// The corners also go round the point opposite, from far away.
		turned, nearest := 0.0, math.Inf(1)
		_, last := course(p, corners[len(corners)-1])
		for _, corner := range corners {
			metres, bearing := course(p, corner)
			turned, last, nearest = turned+math.Remainder(bearing-last, 360), bearing, min(nearest, metres)
		}
		return math.Abs(turned) > 180 && nearest < earthRadius*math.Pi/2
	}
}

// sector is the ellipsoid arc of TS 23.032 §5.7 with the one radius that the
// documents give it.
func sector(centre xmldoc.Coordinate, radius, offset, included float64) func(xmldoc.Coordinate) bool {
	return func(p xmldoc.Coordinate) bool {
		metres, bearing := course(centre, p)
		return metres <= radius && clockwise(offset, bearing) <= included
	}
}

// course returns the great-circle distance in metres, and the bearing in degrees.
func course(from, to xmldoc.Coordinate) (metres, bearing float64) {
	const radians = math.Pi / 180
	sinFrom, cosFrom := math.Sincos(from.Latitude * radians)
	sinTo, cosTo := math.Sincos(to.Latitude * radians)
	sinAcross, cosAcross := math.Sincos((to.Longitude - from.Longitude) * radians)
	east, north := cosTo*sinAcross, cosFrom*sinTo-sinFrom*cosTo*cosAcross
	up := sinFrom*sinTo + cosFrom*cosTo*cosAcross
	return earthRadius * math.Atan2(math.Hypot(east, north), up), math.Atan2(east, north) / radians
}

// clockwise returns the turn from one bearing to another, from 0 up to 360.
func clockwise(from, to float64) float64 { return math.Mod(math.Mod(to-from, 360)+360, 360) }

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
		a = append(a, polygon(corners))
	}
	for _, shape := range e.All("EllipsoidArcArea") {
		// In steps of 5 m and of 2° (TS 23.032 §6.6, §6.7).
		radius := 5 * float64(r.number(shape, "Radius", 32))
		offset, included := 2*float64(r.number(shape, "OffsetAngle", 8)), 2*float64(r.number(shape, "IncludedAngle", 8)+1)
		a = append(a, sector(r.point(shape.Child("Center")), radius, offset, included))
	}
	return a
}
