package geo

import (
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// ToFloor returns the Location field of floor control (TS 24.380 §8.2.3.21). It
// says "not provided" for nil, and for a point that is not on the globe.
func ToFloor(c *xmldoc.Coordinate) rtcpapp.Location {
	if c == nil || !c.Valid() {
		return rtcpapp.Location{Type: rtcpapp.LocationNotProvided}
	}
	octets := c.Octets()
	return rtcpapp.Location{Type: rtcpapp.LocationCoordinates, Value: octets[:]}
}

// FromFloor returns the coordinate in a Location field, or nil if it holds none.
func FromFloor(l rtcpapp.Location) *xmldoc.Coordinate {
	if l.Type != rtcpapp.LocationCoordinates || len(l.Value) != 6 {
		return nil
	}
	return new(xmldoc.CoordinateOf([6]byte(l.Value)))
}
