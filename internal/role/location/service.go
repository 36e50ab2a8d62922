// Package location is the participating function's side of the location
// procedures (TS 24.379 §13.2). It configures radios, asks them where they are,
// keeps what they last reported, and tells them of the areas that they enter and
// leave. Nothing of this is stored: a position ends with its radio's binding.
package location

import (
	"cmp"
	"log/slog"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/geo"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const layer = "location"

// settleTime lets the answer to a radio's log-on go ahead of its configuration,
// and makes one of a log-on by REGISTER and the PUBLISH that follows.
const settleTime = 500 * time.Millisecond

// Config describes a Service.
type Config struct {
	Directory *directory.Directory
	Gate      *access.Gate
	// Identity is the participating function's public service identity.
	Identity sip.URI
	// Send is the Send method of the SIP endpoint.
	Send func(req *sip.Request, done func(*sip.Response))
	// Reporting is sent to each radio that comes on the air. With nil, nothing is.
	Reporting *xmldoc.LocationConfiguration
	// Areas holds the areas of groups by group ID, and the emergency alert area
	// under AlertArea.
	Areas map[string]geo.Area

	Log *slog.Logger // may be nil
}

// AlertArea is the key of the emergency alert area in Config.Areas.
const AlertArea = ""

// Position is a radio's report. It must not be changed.
type Position struct {
	User, ClientID string
	Received       time.Time
	xmldoc.LocationReport
}

// client is one user on one radio.
type client struct{ user, id string }

// radio is what is known of a client.
type radio struct {
	client
	latest        *Position
	configuration *errand
	notices       map[string]*errand // by key of Config.Areas
}

// Service serves the users of one directory. It is safe for concurrent use, and
// only Request and Serve wait.
type Service struct {
	cfg           Config
	dir           *directory.Directory
	configuration multipart.Part
	stopWatch     func()

	mu        sync.Mutex
	radios    map[client]*radio    // nil once closed
	questions map[string]*question // by request ID
}

// New starts a Service. It also configures the radios that are on the air
// already, since the last server may have told them something else.
func New(cfg Config) *Service {
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	s := &Service{cfg: cfg, dir: cfg.Directory, radios: make(map[client]*radio), questions: make(map[string]*question)}
	if cfg.Reporting != nil {
		s.configuration = locationPart(xmldoc.LocationInfo{Configuration: cfg.Reporting})
	}
	s.stopWatch = s.dir.Watch(s.changed)
	for _, u := range s.dir.Users() {
		for _, b := range s.dir.Bindings(u.ID) {
			s.locked(func() { s.configure(client{b.User, b.ClientID}) })
		}
	}
	return s
}

// Close stops the service's timers, and fails the requests that wait.
func (s *Service) Close() {
	s.stopWatch()
	s.locked(func() {
		for c := range s.radios {
			s.forget(c)
		}
		s.radios = nil
	})
}

// Latest returns the last report of a user's client that said where it is, or nil.
func (s *Service) Latest(user, clientID string) *Position {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.radios[client{user, clientID}]; r != nil {
		return r.latest
	}
	return nil
}

// Whereabouts returns the coordinate of Latest as a location body, or nil.
func (s *Service) Whereabouts(user, clientID string) []byte {
	p := s.Latest(user, clientID)
	if p == nil {
		return nil
	}
	return (&xmldoc.Location{Coordinate: p.Coordinate, Time: p.Time}).Marshal()
}

// Positions is Latest for every client of a user that has one.
func (s *Service) Positions(user string) (all []*Position) {
	for _, b := range s.dir.Bindings(user) {
		if p := s.Latest(user, b.ClientID); p != nil {
			all = append(all, p)
		}
	}
	return all
}

func (s *Service) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

// changed configures a client upon each service authorisation (TS 24.379 §13.1):
// one that presents a token again may have been restarted.
func (s *Service) changed(c directory.Change) {
	switch d := c.Binding; {
	case d == nil:
	case d.New == nil:
		s.locked(func() { s.forget(client{d.Old.User, d.Old.ClientID}) })
	case d.Old == nil || !d.Old.Authorised.Equal(d.New.Authorised):
		s.locked(func() { s.configure(client{d.New.User, d.New.ClientID}) })
	}
}

// radio returns the record of a client, or nil if that is not on the air.
func (s *Service) radio(c client) *radio {
	if s.radios == nil || s.dir.Binding(c.user, c.id) == nil {
		return nil
	}
	if s.radios[c] == nil {
		s.radios[c] = &radio{client: c, notices: make(map[string]*errand)}
	}
	return s.radios[c]
}

func (s *Service) forget(c client) {
	r := s.radios[c]
	if r == nil {
		return
	}
	delete(s.radios, c)
	r.configuration.stopTimer()
	for _, notice := range r.notices {
		notice.stopTimer()
	}
	for id, q := range s.questions {
		if q.client == c {
			s.settle(id, nil, errNotOnAir)
		}
	}
}

// configure follows TS 24.379 §13.2.2.
func (s *Service) configure(c client) {
	if s.cfg.Reporting == nil {
		return
	}
	r := s.radio(c)
	if r == nil {
		return
	}
	if r.configuration == nil {
		r.configuration = &errand{radio: r, body: func(int) (xmldoc.Info, []multipart.Part) {
			return xmldoc.Info{}, []multipart.Part{s.configuration}
		}}
	}
	r.configuration.want(r.configuration.wanted + 1)
	s.deliverAfter(r.configuration, settleTime)
}

func locationPart(doc xmldoc.LocationInfo) multipart.Part {
	return multipart.Part{Type: multipart.Location, Body: doc.Marshal()}
}
