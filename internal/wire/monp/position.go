package monp

import (
	"encoding/xml"
	"math"
	"time"
)

// Position is the content of a User location element. TS 24.379 §15.2.12 names a
// LocationInfo structure but no coding for it; Wilco writes it as XML.
type Position struct {
	XMLName   xml.Name  `xml:"LocationInfo"`
	Latitude  float64   `xml:"latitude"`
	Longitude float64   `xml:"longitude"`
	Time      time.Time `xml:"timestamp"`
}

// Element returns the position as the Location of a Message.
func (p Position) Element() string {
	p.Time = p.Time.UTC().Truncate(time.Second)
	b, _ := xml.Marshal(p) // fails only beyond the year 9999, and then there is no location
	return string(b)
}

// Position returns the sender's position, if the message has one in this coding.
func (m *Message) Position() (Position, bool) {
	p := Position{Latitude: math.NaN(), Longitude: math.NaN()}
	if xml.Unmarshal([]byte(m.Location), &p) != nil || !(math.Abs(p.Latitude) <= 90 && math.Abs(p.Longitude) <= 180) {
		return Position{}, false
	}
	return p, true
}
