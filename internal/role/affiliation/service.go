// Package affiliation is the server's side of affiliation (TS 24.379 §9.2.2).
//
// It has two halves. Service is the server that serves the user (§9.2.2.2): it
// faces the clients, applies their limit N2 and tells them their status. An
// owner is the server that owns the group (§9.2.2.3): it decides who may be
// affiliated, keeps the record, and reports the group's dynamic data.
//
// The directory holds what is affiliated. Only what is on its way there, or
// out, is kept here, so no request waits for the database and a restart loses
// nothing that a client was told is "affiliated".
package affiliation

import (
	"cmp"
	"log/slog"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/tally"
)

const layer = "affiliation"

// Config describes a Service.
type Config struct {
	Directory *directory.Directory
	Gate      *access.Gate
	// Identity is the participating function's public service identity.
	Identity sip.URI
	// Send is the Send method of the SIP endpoint.
	Send func(req *sip.Request, done func(*sip.Response))

	Log   *slog.Logger // may be nil
	Tally *tally.Set   // may be nil; the layer is "affiliation"
}

// client is one user on one radio.
type client struct{ user, id string }

// owner is all that the serving half asks of the server that owns a group. No
// method blocks, and each stands for an exchange that SIP can carry.
type owner interface {
	// eligible returns why a user cannot be affiliated to a group, if that is
	// known without asking another server.
	eligible(user, group string) error
	// publish says on which clients a user now wants a group. done is called
	// later and in order, once the directory shows the outcome.
	publish(p publication, done func(error))
	// subscribe answers a client's SUBSCRIBE to a group's dynamic data.
	subscribe(s subscribeRequest)
}

// publication is the per-group affiliation information of §9.3.1.2.
type publication struct {
	user, group string
	clients     []string
	implicit    bool
}

// Service serves the users of one directory. It is safe for concurrent use, and
// only Close waits.
type Service struct {
	cfg       Config
	dir       *directory.Directory
	owner     owner
	groups    *groups // the owner of this system's groups
	stopWatch func()

	mu          sync.Mutex
	pending     map[string]map[entry]*transition // by user
	claims      map[string]map[entry]int         // by user
	unanswered  int                              // publications that are with the owner
	subscribers *subscribers
}

// New starts a Service.
func New(cfg Config) *Service {
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	s := &Service{
		cfg: cfg, dir: cfg.Directory, groups: newGroups(cfg),
		pending: make(map[string]map[entry]*transition),
		claims:  make(map[string]map[entry]int),
	}
	s.owner = s.groups
	s.subscribers = newSubscribers(cfg, userStatus{s}, s.locked)
	s.stopWatch = s.dir.Watch(func(c directory.Change) { s.locked(func() { s.changed(c) }) })
	return s
}

// Close stores the changes that are under way and tells subscribers to come
// back. Call it before closing the SIP endpoint and the directory.
func (s *Service) Close() {
	s.stopWatch()
	s.groups.close()
	s.locked(s.subscribers.close)
}

func (s *Service) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

// changed follows the directory, which itself removes affiliations when they
// expire, their client logs off, or their user leaves the group.
func (s *Service) changed(c directory.Change) {
	switch {
	case c.Affiliation != nil:
		// The owner's answer will cover a change that was asked for here.
		if a := c.Affiliation.Latest(); s.pending[a.User][entry{a.ClientID, a.Group}] == nil {
			s.subscribers.notify(a.User, "")
		}
	case c.Binding != nil:
		s.subscribers.review(c)
		s.subscribers.notify(c.Binding.Latest().User, "")
	default:
		s.subscribers.review(c)
	}
}
