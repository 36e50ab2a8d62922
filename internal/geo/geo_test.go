package geo

import (
	"math"
	"slices"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

func at(latitude, longitude float64) xmldoc.Coordinate {
	return xmldoc.Coordinate{Latitude: latitude, Longitude: longitude}
}

// The distances are those on the WGS 84 ellipsoid.
func TestCourse(t *testing.T) {
	for name, c := range map[string]struct {
		from, to        xmldoc.Coordinate
		metres, bearing float64
	}{
		"a degree of the equator": {at(0, 0), at(0, 1), 111_319, 90},
		"across the date line":    {at(0, -179.5), at(0, 179.5), 111_319, 270},
		"equator to pole":         {at(0, 30), at(90, -100), 10_001_966, 0},
		"over the north pole":     {at(89.5, 10), at(89.5, -170), 111_694, 0},
		"over the south pole":     {at(-89.5, 10), at(-89.5, -170), 111_694, 180},
		"a nautical mile":         {at(45, 7), at(45+1.0/60, 7), 1852, 0},
		"London to Paris":         {at(51.5074, -0.1278), at(48.8566, 2.3522), 343_900, 148},
	} {
		metres, bearing := Course(c.from, c.to)
		if math.Abs(metres/c.metres-1) > 0.006 || math.Abs(math.Remainder(bearing-c.bearing, 360)) > 0.5 {
			t.Errorf("%s: %.0f m at %.1f°, want %.0f m at %.0f°", name, metres, bearing, c.metres, c.bearing)
		}
	}
	for _, same := range [][2]xmldoc.Coordinate{{at(90, 0), at(90, 77)}, {at(10, 180), at(10, -180)}} {
		if metres, _ := Course(same[0], same[1]); metres > 0.001 {
			t.Errorf("%v are %v m apart", same, metres)
		}
	}
}

func TestAreas(t *testing.T) {
	type points = []xmldoc.Coordinate
	for name, c := range map[string]struct {
		area            xmldoc.Area
		inside, outside points
	}{
		"across the date line": {
			xmldoc.Area{Polygon: points{at(-18, 179), at(-18, -179), at(-16, -179), at(-16, 179)}},
			points{at(-17, 180), at(-17, -180), at(-17, 179.1), at(-17, -179.1)}, points{at(-17, 0), at(17, 0), at(-17, 178.9), at(-15.9, 180)},
		},
		"round a pole": {
			xmldoc.Area{Polygon: points{at(80, 0), at(80, 90), at(80, 180), at(80, -90)}},
			points{at(90, 0), at(90, 123), at(81, 90), at(84, 45)}, points{at(-90, 0), at(79, 0), at(82, 45)},
		},
		"concave": {
			xmldoc.Area{Polygon: points{at(0, 0), at(0, 2), at(1, 2), at(1, 1), at(2, 1), at(2, 0)}},
			points{at(0.5, 1.5), at(1.5, 0.5)}, points{at(1.5, 1.5), at(-0.5, -178.5)},
		},
		"a circle at a pole": {
			xmldoc.Area{Arc: &xmldoc.Arc{Centre: at(-90, 0), Radius: 100_000, Included: 360}},
			points{at(-90, 50), at(-89.2, 0), at(-89.2, 180)}, points{at(-89, 0), at(90, 0)},
		},
		"a sector through north": {
			xmldoc.Area{Arc: &xmldoc.Arc{Centre: at(0, 180), Radius: 10_000, Offset: 330, Included: 60}},
			points{at(0.08, 179.98), at(0.08, -179.98)}, points{at(0.1, 180), at(0.04, -179.96), at(-0.01, 180)},
		},
		"nothing": {outside: points{at(0, 0)}},
	} {
		for range 2 { // the corners may run either way
			for i, p := range slices.Concat(c.inside, c.outside) {
				if got := AreaOf(c.area).Holds(p); got != (i < len(c.inside)) {
					t.Errorf("%s holds %v: %v", name, p, got)
				}
			}
			slices.Reverse(c.area.Polygon)
		}
	}
}
