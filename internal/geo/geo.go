// Package geo measures distances on the globe, and says whether a point is in one
// of the shapes of TS 23.032.
package geo

import (
	"math"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// earthRadius is the mean, in metres. Taking the globe for a sphere puts
// distances out by at most 0.6%.
const earthRadius = 6_371_000

// Shape says whether it holds a point.
type Shape func(xmldoc.Coordinate) bool

// Area is a union of shapes.
type Area []Shape

// AreaOf returns the shapes of an area in a document.
func AreaOf(doc xmldoc.Area) (a Area) {
	if len(doc.Polygon) > 0 {
		a = append(a, Polygon(doc.Polygon))
	}
	if arc := doc.Arc; arc != nil {
		a = append(a, Sector(arc.Centre, arc.Radius, arc.Offset, arc.Included))
	}
	return a
}

// Holds reports whether any of the shapes holds p.
func (a Area) Holds(p xmldoc.Coordinate) bool {
	return slices.ContainsFunc(a, func(holds Shape) bool { return holds(p) })
}

// Polygon holds the points that its corners go once round (TS 23.032 §5.4). It
// is the smaller part of the globe, whichever way they run. It needs a corner.
func Polygon(corners []xmldoc.Coordinate) Shape {
	return func(p xmldoc.Coordinate) bool {
		// The corners also go round the point opposite, from far away.
		turned, nearest := 0.0, math.Inf(1)
		_, last := Course(p, corners[len(corners)-1])
		for _, corner := range corners {
			metres, bearing := Course(p, corner)
			turned, last, nearest = turned+math.Remainder(bearing-last, 360), bearing, min(nearest, metres)
		}
		return math.Abs(turned) > 180 && nearest < earthRadius*math.Pi/2
	}
}

// Sector is the ellipsoid arc of TS 23.032 §5.7 with the one radius that the
// documents give it. The radius is in metres, and the angles are in degrees.
func Sector(centre xmldoc.Coordinate, radius, offset, included float64) Shape {
	return func(p xmldoc.Coordinate) bool {
		metres, bearing := Course(centre, p)
		return metres <= radius && Clockwise(offset, bearing) <= included
	}
}

// Course returns the great-circle distance in metres, and the bearing in degrees.
func Course(from, to xmldoc.Coordinate) (metres, bearing float64) {
	const radians = math.Pi / 180
	sinFrom, cosFrom := math.Sincos(from.Latitude * radians)
	sinTo, cosTo := math.Sincos(to.Latitude * radians)
	sinAcross, cosAcross := math.Sincos((to.Longitude - from.Longitude) * radians)
	east, north := cosTo*sinAcross, cosFrom*sinTo-sinFrom*cosTo*cosAcross
	up := sinFrom*sinTo + cosFrom*cosTo*cosAcross
	return earthRadius * math.Atan2(math.Hypot(east, north), up), math.Atan2(east, north) / radians
}

// Clockwise returns the turn from one bearing to another, from 0 up to 360.
func Clockwise(from, to float64) float64 { return math.Mod(math.Mod(to-from, 360)+360, 360) }
