package location

import (
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
)

// Path is where Serve belongs.
const Path = "/locations"

// entry is a Position in JSON.
type entry struct {
	User             string    `json:"user"`
	ClientID         string    `json:"client_id"`
	Received         time.Time `json:"received"`
	Measured         time.Time `json:"measured,omitzero"`
	Emergency        bool      `json:"emergency"`
	Triggers         []string  `json:"triggers,omitempty"`
	Latitude         *float64  `json:"latitude,omitempty"`
	Longitude        *float64  `json:"longitude,omitempty"`
	Altitude         *float64  `json:"altitude,omitempty"`
	Accuracy         *float64  `json:"accuracy,omitempty"`
	AltitudeAccuracy *float64  `json:"altitude_accuracy,omitempty"`
	Cell             string    `json:"cell,omitempty"`
	Neighbours       []string  `json:"neighbours,omitempty"`
	ServiceArea      string    `json:"mbms_area,omitempty"`
	MBSFNArea        string    `json:"mbsfn_area,omitempty"`
}

func entryOf(p *Position) entry {
	e := entry{
		User: p.User, ClientID: p.ClientID, Received: p.Received.UTC(), Measured: p.Time, Emergency: p.Emergency, Triggers: p.TriggerIDs,
		Altitude: p.Altitude, Accuracy: p.Accuracy, AltitudeAccuracy: p.AltitudeAccuracy,
		Cell: p.Cell, Neighbours: p.Neighbours, ServiceArea: p.ServiceArea, MBSFNArea: p.MBSFNArea,
	}
	if c := p.Coordinate; c != nil {
		e.Latitude, e.Longitude = &c.Latitude, &c.Longitude
	}
	return e
}

// Serve shows positions to an administrator, for whom TS 24.379 has no procedure.
// by is the user who has been authenticated. GET gives the latest positions of
// all users, or of the one in the "user" parameter. POST asks that user's radios.
func (s *Service) Serve(w http.ResponseWriter, r *http.Request, by *directory.User) {
	positions, status, err := s.lookUp(r, by)
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Allow", "GET, POST")
	w.WriteHeader(status)
	var body any
	if err != nil {
		body = map[string]string{"error": err.Error()}
	} else {
		entries := make([]entry, len(positions))
		for i, p := range positions {
			entries[i] = entryOf(p)
		}
		body = map[string][]entry{"positions": entries}
	}
	_ = json.NewEncoder(w).Encode(body) // it fails only if the peer has gone
}

func (s *Service) lookUp(r *http.Request, by *directory.User) (positions []*Position, status int, err error) {
	name, fresh := r.URL.Query().Get("user"), r.Method == http.MethodPost
	user := s.dir.FindUser(name)
	switch {
	case !by.Admin:
		return nil, http.StatusForbidden, errors.New("only an administrator may see positions")
	case !fresh && r.Method != http.MethodGet:
		return nil, http.StatusMethodNotAllowed, errors.New("use GET or POST")
	case fresh && name == "":
		return nil, http.StatusBadRequest, errors.New(`name the user to ask, as in "?user=alice"`)
	case user == nil && name != "":
		return nil, http.StatusNotFound, errors.New("no such user")
	}
	s.cfg.Log.Info("positions were looked up", "by", by.ID, "user", name, "fresh", fresh)
	switch {
	case fresh:
		if positions, err = s.Request(r.Context(), user.ID); err != nil {
			return nil, statusOf(err), err
		}
	case name != "":
		positions = s.Positions(user.ID)
	default:
		for _, u := range s.dir.Users() {
			positions = append(positions, s.Positions(u.ID)...)
		}
	}
	return positions, http.StatusOK, nil
}

func statusOf(err error) int {
	switch {
	case errors.Is(err, errSilent):
		return http.StatusGatewayTimeout
	case errors.Is(err, errNotOnAir):
		return http.StatusConflict
	}
	return http.StatusBadGateway
}
