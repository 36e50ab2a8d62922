package floor

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// Location is where a talker is (TS 24.380 §8.2.3.21). The zero Location is
// "not provided". Locations can be compared.
type Location struct {
	kind     rtcpapp.LocationType
	value    string
	altitude string // only with coordinates
}

// The codings of TS 23.032 §6.1 and §6.3.
const (
	halfTurn = 1 << 23 // 180° of longitude; also 90° of latitude, and its sign
	depthBit = 1 << 15
)

// At returns the Location at a latitude and a longitude, in degrees north and
// east. It is the zero Location if there is no such place.
func At(latitude, longitude float64) Location {
	if valid := math.Abs(latitude) <= 90 && math.Abs(longitude) <= 180; !valid {
		return Location{}
	}
	lat := min(int32(math.Abs(latitude)*halfTurn/90), halfTurn-1)
	if latitude < 0 {
		lat |= halfTurn
	}
	lon := int32(math.Floor(longitude * halfTurn / 180))
	value := []byte{byte(lat >> 16), byte(lat >> 8), byte(lat), byte(lon >> 16), byte(lon >> 8), byte(lon)}
	return Location{kind: rtcpapp.LocationCoordinates, value: string(value)}
}

// WithAltitude adds a height in metres to coordinates.
func (l Location) WithAltitude(metres int) Location {
	if l.kind == rtcpapp.LocationCoordinates {
		n := uint16(min(max(metres, -metres), depthBit-1))
		if metres < 0 {
			n |= depthBit
		}
		l.altitude = string(binary.BigEndian.AppendUint16(nil, n))
	}
	return l
}

// Degrees returns the coordinates, if that is what the Location is.
func (l Location) Degrees() (latitude, longitude float64, ok bool) {
	if l.kind != rtcpapp.LocationCoordinates || len(l.value) != 6 {
		return 0, 0, false
	}
	v := []byte(l.value)
	lat, lon := binary.BigEndian.Uint32(v)>>8, int32(binary.BigEndian.Uint32(v[2:])<<8)>>8
	if latitude = float64(lat&^halfTurn) * 90 / halfTurn; lat&halfTurn != 0 {
		latitude = -latitude
	}
	return latitude, float64(lon) * 180 / halfTurn, true
}

// Altitude returns the height in metres, if it is known.
func (l Location) Altitude() (metres int, ok bool) {
	if len(l.altitude) != 2 {
		return 0, false
	}
	n := int(binary.BigEndian.Uint16([]byte(l.altitude)))
	if n >= depthBit {
		n = depthBit - n
	}
	return n, true
}

// Field returns the Location as it is sent, without its altitude. Another
// radio's may be a cell or an area.
func (l Location) Field() rtcpapp.Location {
	return rtcpapp.Location{Type: l.kind, Value: []byte(l.value)}
}

func locationOf(field rtcpapp.Location) Location {
	if field.Type == rtcpapp.LocationAltitude {
		return Location{}
	}
	return Location{kind: field.Type, value: string(field.Value)}
}

// put adds one user's location to a message (TS 24.380 §6.2.4.3.5).
func (l Location) put(m *rtcpapp.Floor) {
	switch {
	case l.altitude != "":
		m.Locations = []rtcpapp.Location{l.Field(), {Type: rtcpapp.LocationAltitude, Value: []byte(l.altitude)}}
	case l != Location{}:
		m.Location = rtcpapp.Some(l.Field())
	}
}

// locationsIn returns a message's locations, one for each user.
func locationsIn(m *rtcpapp.Floor) (locations []Location) {
	if m.Locations == nil && m.Location.Set {
		return []Location{locationOf(m.Location.Value)}
	}
	for _, field := range m.Locations {
		last := len(locations) - 1
		if field.Type == rtcpapp.LocationAltitude && last >= 0 && locations[last].kind == rtcpapp.LocationCoordinates {
			locations[last].altitude = string(field.Value)
		} else {
			locations = append(locations, locationOf(field))
		}
	}
	return locations
}

// SetLocation says where the radio is, for its later requests. It is sent only
// with Config.ShareLocation.
func (p *Participant) SetLocation(l Location) { p.location = l }

func (p *Participant) locate(m *rtcpapp.Floor) {
	if p.config.ShareLocation {
		p.location.put(m)
	}
}

// SetAlias changes the functional alias that later Floor Taken messages give
// for a member.
func (a *Arbiter) SetAlias(id ID, alias string) {
	if m := a.find(id); m != nil {
		m.Alias = alias
	}
}

// SetLocation changes the location that they give.
func (a *Arbiter) SetLocation(id ID, l Location) {
	if m := a.find(id); m != nil {
		m.Location = l
	}
}

// SetShareLocation changes whether they may give it.
func (a *Arbiter) SetShareLocation(id ID, allowed bool) {
	if m := a.find(id); m != nil {
		m.ShareLocation = allowed
	}
}

// locate keeps the location in a member's message, if it has one.
func (m *member) locate(msg *rtcpapp.Floor) {
	if l := at(locationsIn(msg), 0); m.ShareLocation && l != (Location{}) {
		m.Location = l
	}
}

// location returns what the others may know of where the member is.
func (m *member) location() Location {
	if m.Private || !m.ShareLocation {
		return Location{}
	}
	return m.Location
}

// alias returns the functional alias that the others may know the member by.
func (m *member) alias() string {
	if m.Private {
		return ""
	}
	return ifFits(m.Alias)
}

// aliasesOf returns the List of Functional Aliases (TS 24.380 §6.3.4.4.2), or
// nothing if that would say nothing or overflow its field.
func aliasesOf(talkers []*member) []string {
	var aliases []string
	for _, m := range talkers {
		aliases = append(aliases, m.alias())
	}
	if !slices.ContainsFunc(aliases, func(alias string) bool { return alias != "" }) || !rtcpapp.ListFits(aliases) {
		return nil
	}
	return aliases
}

// locationsOf likewise returns the List of Locations, which has one entry for
// each talker and so no altitudes (TS 24.380 §8.2.9).
func locationsOf(talkers []*member) []rtcpapp.Location {
	var fields []rtcpapp.Location
	octets := 0
	for _, m := range talkers {
		l := m.location()
		fields, octets = append(fields, l.Field()), octets+len(l.value)
	}
	if octets == 0 || 1+len(fields)+octets > rtcpapp.MaxValue {
		return nil
	}
	return fields
}
