package client

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/affiliation"
	"github.com/wilco-mcptt/wilco/client/internal/alias"
	"github.com/wilco-mcptt/wilco/client/internal/location"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Position is where a radio is, and how it moves.
type Position struct {
	Latitude, Longitude float64 // degrees north and east
	Speed               float64 // km/h
	Heading             float64 // degrees clockwise from north
	// Altitude and Accuracy are in metres; 0 is unknown.
	Altitude, Accuracy float64
}

func (p Position) coordinate() xmldoc.Coordinate {
	return xmldoc.Coordinate{Latitude: p.Latitude, Longitude: p.Longitude}
}

// Cell is what a radio's modem knows of its place. An empty field is unknown.
type Cell struct {
	// ID is an ECGI: three digits each of MCC and MNC, then 28 binary digits.
	ID         string
	Neighbours []string
	// TrackingArea is the same six digits, then 16 binary digits.
	TrackingArea string
	// ServiceArea is the MBMS service area, and MBSFNArea the MBSFN area, in decimal.
	ServiceArea, MBSFNArea string
}

// Talker is someone else who has the floor.
type Talker struct {
	User  string // "" if it is not known
	Alias string // the functional alias that the user goes by, if any
	// Position is given for a user with the right location-info-when-talking.
	Position *Position
}

// whereabouts is what the application has told the radio. Its lock also keeps what
// is passed on to the location client in order.
type whereabouts struct {
	mu       sync.Mutex
	position *Position
	cell     Cell
}

func (r *Radio) newLocation() *location.Client {
	c := location.New(location.Config{
		Endpoint: r.agent.Endpoint, Identity: r.agent.Identity, Service: r.service, User: r.ID(), ClientID: r.ClientID(),
		GroupArea: func(group string, entered bool) { r.crossedGroupArea(r.spelt(group), entered) },
		AlertArea: r.crossedAlertArea,
	})
	c.Signal(xmldoc.OnLogOn, "")
	return c
}

// SetPosition tells the radio where it is. It reports that as the server has configured
// (TS 24.379 §13.3), with its emergency alerts, and with the floor if the user has the
// right location-info-when-talking. It also joins and leaves the groups, and takes and
// gives up the functional aliases, that its profile ties to places.
func (r *Radio) SetPosition(ctx context.Context, p Position) error {
	if !p.coordinate().Valid() {
		return invalid("%v, %v is not on the globe: give the latitude and then the longitude, in degrees", p.Latitude, p.Longitude)
	}
	if sum := p.Altitude + p.Accuracy; math.IsNaN(sum) || math.IsInf(sum, 0) || p.Accuracy < 0 {
		return invalid("an altitude of %v and an accuracy of %v: give them in metres, or 0 if unknown", p.Altitude, p.Accuracy)
	}
	r.move(func(w *whereabouts) { w.position = &p })
	if r.OffNetwork() {
		return nil
	}
	return errors.Join(
		r.public(r.affiliation.Move(ctx, affiliation.Position{Coordinate: p.coordinate(), Speed: p.Speed, Heading: p.Heading})),
		r.aliasError(r.aliases.Move(ctx, alias.Position{Coordinate: p.coordinate(), Speed: p.Speed, Heading: p.Heading})),
	)
}

// SetCell tells the radio which cell serves it, for its location reports. An identity
// that does not have the form of [Cell] is left out of them.
func (r *Radio) SetCell(cell Cell) {
	cell.Neighbours = slices.Clone(cell.Neighbours)
	r.move(func(w *whereabouts) { w.cell = cell })
}

// Position returns the radio's position, or nil if it has not been set.
func (r *Radio) Position() *Position {
	r.whereabouts.mu.Lock()
	defer r.whereabouts.mu.Unlock()
	if p := r.whereabouts.position; p != nil {
		return new(*p)
	}
	return nil
}

func (r *Radio) move(change func(*whereabouts)) {
	w := &r.whereabouts
	w.mu.Lock()
	defer w.mu.Unlock()
	change(w)
	place := location.Place{TrackingArea: w.cell.TrackingArea}
	place.Cell, place.Neighbours, place.ServiceArea, place.MBSFNArea = w.cell.ID, w.cell.Neighbours, w.cell.ServiceArea, w.cell.MBSFNArea
	if p := w.position; p != nil {
		place.Coordinate, place.Altitude, place.Accuracy = new(p.coordinate()), known(p.Altitude), known(p.Accuracy)
	}
	_ = r.location.Move(place) // the coordinate has been checked
}

func known(metres float64) *float64 {
	if metres == 0 {
		return nil
	}
	return &metres
}

// noteEmergency has the triggers for an emergency hold while the user is in one.
func (r *Radio) noteEmergency() {
	r.whereabouts.mu.Lock()
	defer r.whereabouts.mu.Unlock()
	r.location.SetEmergency(r.InEmergency())
}

// locate adds a report to an INVITE that has none: if the call is a trigger (TS 24.379
// §13.3.4.2), or if it asks for the floor for a user who is to be located when talking
// (§10.1.1.2.1.1, §11.1.1.2.1.1, §11.1.6.2.1.1).
func (c *Call) locate(m *leg.Message, askFloor bool) {
	r := c.radio
	r.noteEmergency()
	if event := callEvent(c.info.Kind, &m.Info, isClosed(c.started)); m.Location == nil && event != "" {
		m.Location = r.location.Attach(event)
	}
	talks := askFloor && !c.info.Duplex && (c.info.Kind != Ambient || c.info.ListenedTo)
	if m.Location == nil && talks && r.may(rights.LocationInfoWhenTalking) {
		m.Location = r.location.Talking()
	}
}

// callEvent returns the trigger that an INVITE fires, or "".
func callEvent(kind CallKind, info *xmldoc.Info, inCall bool) xmldoc.TriggerKind {
	switch private := kind.TwoParty(); {
	case info.Emergency == xmldoc.True && private:
		return xmldoc.OnEmergencyPrivateCall
	case info.Emergency == xmldoc.True:
		return xmldoc.OnEmergencyGroupCall
	case info.ImminentPeril == xmldoc.True:
		return xmldoc.OnImminentPerilCall
	case inCall:
		return ""
	case private:
		return xmldoc.OnPrivateCall
	}
	return xmldoc.OnGroupCall
}

// floorLocation is the radio's position as a Floor Request gives it (TS 24.380 §8.2.3.21).
func (r *Radio) floorLocation() floor.Location {
	switch p := r.Position(); {
	case p == nil:
		return floor.Location{}
	case p.Altitude == 0:
		return floor.At(p.Latitude, p.Longitude)
	default:
		return floor.At(p.Latitude, p.Longitude).WithAltitude(int(p.Altitude))
	}
}

func describeTalkers(talkers []floor.Talker) []Talker {
	described := make([]Talker, len(talkers))
	for i, t := range talkers {
		described[i] = Talker{User: t.UserID, Alias: t.Alias}
		if latitude, longitude, ok := t.Location.Degrees(); ok {
			altitude, _ := t.Location.Altitude()
			described[i].Position = &Position{Latitude: latitude, Longitude: longitude, Altitude: float64(altitude)}
		}
	}
	return described
}

// Sighting is the latest location report of a radio.
type Sighting struct {
	User, ClientID string
	Time           time.Time // at which the server got it
	Emergency      bool
	// Position is nil if the radio does not know it, or was not to report it.
	Position *Position
	Cell     Cell
}

// Sightings returns what a Wilco server last heard from a user's radios, or with "" from
// everyone's. It is for an administrator.
func (r *Radio) Sightings(ctx context.Context, user string) ([]Sighting, error) {
	return r.sightings(ctx, user, false)
}

// Locate is Sightings that has the server ask the user's radios now.
func (r *Radio) Locate(ctx context.Context, user string) ([]Sighting, error) {
	return r.sightings(ctx, user, true)
}

func (r *Radio) sightings(ctx context.Context, user string, fresh bool) (sightings []Sighting, err error) {
	if user != "" || fresh {
		if user, err = r.Resolve(user); err != nil {
			return nil, err
		}
	}
	reports, err := r.account.FetchLocations(ctx, user, fresh)
	for _, l := range reports {
		s := Sighting{
			User: l.User, ClientID: l.ClientID, Time: l.Received, Emergency: l.Emergency,
			Cell: Cell{ID: l.Cell, Neighbours: l.Neighbours, ServiceArea: l.ServiceArea, MBSFNArea: l.MBSFNArea},
		}
		if l.Latitude != nil {
			s.Position = &Position{Latitude: *l.Latitude, Longitude: l.Longitude, Altitude: l.Altitude, Accuracy: l.Accuracy}
		}
		sightings = append(sightings, s)
	}
	return sightings, err
}
