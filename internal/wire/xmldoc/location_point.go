package xmldoc

import (
	"fmt"
	"math"
	"strconv"
)

// Coordinate is a point in degrees, north and east being positive. The coding
// keeps it to within 3 m.
type Coordinate struct {
	Latitude, Longitude float64
}

// Valid reports whether c is on the globe. Marshal leaves out one that is not.
func (c Coordinate) Valid() bool {
	return math.Abs(c.Latitude) <= 90 && math.Abs(c.Longitude) <= 180
}

const (
	signBit    = 1 << 23
	threeBytes = 1<<24 - 1
)

// code follows TS 23.032 §6.1: latitude as sign and magnitude, longitude in two's
// complement.
func (c Coordinate) code() (latitude, longitude uint32) {
	latitude = min(uint32(math.Abs(c.Latitude)/90*signBit), signBit-1)
	if c.Latitude < 0 {
		latitude |= signBit
	}
	return latitude, uint32(int32(math.Floor(c.Longitude/180*signBit))) & threeBytes
}

// decodeCoordinate returns the middle of the range that each code stands for,
// so that coding it again gives the same codes.
func decodeCoordinate(latitude, longitude uint32) Coordinate {
	c := Coordinate{
		Latitude:  (float64(latitude&^signBit) + 0.5) * 90 / signBit,
		Longitude: (float64(int32(longitude<<8)>>8) + 0.5) * 180 / signBit,
	}
	if latitude&signBit != 0 {
		c.Latitude = -c.Latitude
	}
	return c
}

// Octets returns the latitude and then the longitude, in three octets each.
func (c Coordinate) Octets() [6]byte {
	north, east := c.code()
	return [6]byte{byte(north >> 16), byte(north >> 8), byte(north), byte(east >> 16), byte(east >> 8), byte(east)}
}

// CoordinateOf is the inverse of [Coordinate.Octets].
func CoordinateOf(b [6]byte) Coordinate {
	return decodeCoordinate(uint32(b[0])<<16|uint32(b[1])<<8|uint32(b[2]), uint32(b[3])<<16|uint32(b[4])<<8|uint32(b[5]))
}

func (c Coordinate) element(name string) *Element {
	latitude, longitude := c.code()
	return New(name,
		inClear("longitude", Leaf("threebytes", formatNumber(&longitude))),
		inClear("latitude", Leaf("threebytes", formatNumber(&latitude))),
	)
}

// inClear wraps a value that could have been encrypted, or returns nil for none.
func inClear(name string, value *Element) *Element { return Group(name, value).With("type", "Normal") }

// wrapped returns the value of e, which is bare or in the child named.
func (r *reader) wrapped(e *Element, name string) string {
	if inner := e.Child(name); inner != nil && !encrypted(e) {
		return inner.Text
	}
	return r.text(e)
}

func (r *reader) coordinate(e *Element) *Coordinate {
	latitude, longitude := r.number(r.text(e.Child("latitude"))), r.number(r.text(e.Child("longitude")))
	if latitude == nil || longitude == nil {
		return nil
	}
	if max(*latitude, *longitude) > threeBytes {
		r.fail(fmt.Errorf("%w: a coordinate has more than three bytes", ErrMalformed))
		return nil
	}
	return new(decodeCoordinate(*latitude, *longitude))
}

// An altitude has a bit for depth and 15 bits of metres (TS 23.032 §6.3), which
// the schema has written as one signed number. Small negative numbers would be
// depths of over 16 km, so they are read as plain metres.
const (
	depthBit = 1 << 15
	maxDepth = depthBit/2 - 1
)

func formatAltitude(metres *float64) string {
	if metres == nil || math.IsNaN(*metres) {
		return ""
	}
	n := int(max(-maxDepth, min(*metres, depthBit-1)))
	if n < 0 {
		n = -n - depthBit
	}
	return strconv.Itoa(n)
}

func (r *reader) altitude(text string) *float64 {
	if text == "" {
		return nil
	}
	n, err := strconv.Atoi(text)
	switch {
	case err != nil || n < -depthBit || n > math.MaxUint16:
		r.fail(fmt.Errorf("%w: %.40q is not an altitude", ErrMalformed, text))
	case n < -maxDepth || n >= depthBit:
		n = -(n & (depthBit - 1))
	}
	return new(float64(n))
}

// An uncertainty of 10·(1.1ᴷ − 1) metres is coded as K (TS 23.032 §6.2).
const (
	uncertaintyScale = 10
	uncertaintyBase  = 1.1
	maxUncertainty   = 127
)

// formatUncertainty rounds up, so as to claim no more than was measured.
func formatUncertainty(metres *float64) string {
	if metres == nil || *metres < 0 || math.IsNaN(*metres) {
		return ""
	}
	const slack = 1e-9 // keeps a decoded value in its own step
	k := math.Ceil(math.Log1p(*metres/uncertaintyScale)/math.Log(uncertaintyBase) - slack)
	return strconv.Itoa(int(min(k, maxUncertainty)))
}

func (r *reader) uncertainty(text string) *float64 {
	k := r.number(text)
	if k == nil {
		return nil
	}
	if *k > maxUncertainty {
		r.fail(fmt.Errorf("%w: an uncertainty has more than seven bits", ErrMalformed))
	}
	return new(uncertaintyScale * (math.Pow(uncertaintyBase, float64(*k)) - 1))
}

// The bounds on the corners of a polygon (TS 23.032 §5.4).
const (
	MinCorners = 3
	MaxCorners = 15
)

// Area is a <GeographicalArea>: a polygon, an arc, or the union of both.
type Area struct {
	Polygon []Coordinate
	Arc     *Arc
}

// Arc is a sector of a circle (TS 23.032 §5.7). The coding widens it to steps of
// 5 m and 2°.
type Arc struct {
	Centre Coordinate
	Radius float64 // metres
	// It starts Offset degrees clockwise from north, and takes in Included degrees.
	Offset, Included float64
}

// The steps of TS 23.032 §6.6 and §6.7.
const (
	radiusStep = 5
	angleStep  = 2
	angleSteps = 360 / angleStep
)

func (a Area) element() *Element {
	e := New("GeographicalArea")
	if len(a.Polygon) >= MinCorners && len(a.Polygon) <= MaxCorners {
		polygon := New("PolygonArea")
		for _, corner := range a.Polygon {
			polygon.Add(corner.element("Corner"))
		}
		e.Add(polygon)
	}
	if arc := a.Arc; arc != nil {
		whole := func(n float64) string { return strconv.FormatFloat(max(n, 0), 'f', 0, 64) }
		offset := math.Floor(arc.Offset / angleStep)
		included := math.Ceil((arc.Offset+arc.Included)/angleStep) - offset
		e.Add(New("EllipsoidArcArea", arc.Centre.element("Center"),
			Leaf("Radius", whole(math.Ceil(arc.Radius/radiusStep))),
			Leaf("OffsetAngle", whole(math.Mod(offset, angleSteps))),
			Leaf("IncludedAngle", whole(min(included, angleSteps)-1)),
		))
	}
	return e
}

func (r *reader) area(e *Element) (a Area) {
	point := func(e *Element) Coordinate { return needed(r, "point", r.coordinate(e)) }
	if polygon := e.Child("PolygonArea"); polygon != nil {
		for _, corner := range polygon.All("Corner") {
			a.Polygon = append(a.Polygon, point(corner))
		}
		if len(a.Polygon) < MinCorners || len(a.Polygon) > MaxCorners {
			r.fail(fmt.Errorf("%w: a polygon has %d corners", ErrMalformed, len(a.Polygon)))
		}
	}
	if arc := e.Child("EllipsoidArcArea"); arc != nil {
		number := func(name string) float64 { return float64(needed(r, name, r.number(arc.Child(name).Value()))) }
		a.Arc = &Arc{
			Centre: point(arc.Child("Center")), Radius: radiusStep * number("Radius"),
			Offset: angleStep * number("OffsetAngle"), Included: angleStep * (number("IncludedAngle") + 1),
		}
	}
	return a
}

// needed returns a value that must be there.
func needed[T any](r *reader, what string, value *T) (zero T) {
	if value == nil {
		r.fail(fmt.Errorf("%w: no %s", ErrMalformed, what))
		return zero
	}
	return *value
}
