package xmldoc

import (
	"cmp"
	"fmt"
	"math"
	"time"
)

const locationNamespace = "urn:3gpp:ns:mcpttLocationInfo:1.0"

// Location is the <Report> of an application/vnd.3gpp.mcptt-location-info+xml
// body (TS 24.379 §F.3), as an emergency alert carries it (§6.2.9.1).
type Location struct {
	Emergency  bool
	ReportID   string
	TriggerIDs []string
	Coordinate *Coordinate // nil if the client does not know where it is
	Time       time.Time   // of the measurement; zero if absent
}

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

// Marshal returns the document.
func (l *Location) Marshal() []byte {
	kind := "NonEmergency"
	if l.Emergency {
		kind = "Emergency"
	}
	current := New("CurrentLocation")
	if c := l.Coordinate; c != nil && c.Valid() {
		latitude, longitude := c.code()
		current.Add(New("CurrentCoordinate",
			New("longitude", Leaf("threebytes", formatNumber(&longitude))).With("type", "Normal"),
			New("latitude", Leaf("threebytes", formatNumber(&latitude))).With("type", "Normal"),
		))
	}
	current.Add(Group("anyExt", Leaf("locTimestamp", formatTime(l.Time))))
	report := New("Report", leaves("TriggerId", l.TriggerIDs)...).Add(current).
		With("ReportID", l.ReportID).With("ReportType", kind)
	return Encode(New("location-info", report).In(locationNamespace))
}

// ParseLocation reads a location-info body that holds a report.
func ParseLocation(data []byte) (*Location, error) {
	root, err := Decode(data, "location-info")
	if err != nil {
		return nil, err
	}
	report := root.Child("Report")
	if report == nil {
		return nil, fmt.Errorf("%w: <location-info> has no <Report>", ErrMalformed)
	}
	var r reader
	current := report.Child("CurrentLocation")
	l := &Location{
		Emergency:  oneOf(&r, report.Attr("ReportType"), "Emergency", "NonEmergency") == "Emergency",
		ReportID:   cmp.Or(report.Attr("ReportID"), report.Attr("ReportId")), // §F.3.2, §F.3.3
		Coordinate: r.coordinate(current.Child("CurrentCoordinate")),
		Time:       r.time(r.text(current.Ext("locTimestamp"))),
	}
	for _, e := range report.All("TriggerId") {
		l.TriggerIDs = r.appendText(l.TriggerIDs, e)
	}
	return result(&r, l)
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
