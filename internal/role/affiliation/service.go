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
	"github.com/wilco-mcptt/wilco/internal/peer"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/tally"
)

const layer = "affiliation"

// Config describes a Service.
type Config struct {
	Directory *directory.Directory
	Gate      *access.Gate
	// Peers reaches the users and groups of other servers. It may be nil.
	Peers *peer.Router
	// Identity is the participating function's public service identity.
	Identity sip.URI
	// Send is the Send method of the SIP endpoint.
	Send func(req *sip.Request, done func(*sip.Response))

	Log   *slog.Logger // may be nil
	Tally *tally.Set   // may be nil; the layer is "affiliation"
}

// client is one user on one radio, or with no ID a user for whom a peer speaks.
type client struct{ user, id string }

// publication is the per-group affiliation information of §9.3.1.2.
type publication struct {
	user, group string
	clients     []string
	implicit    bool
	// fresh holds the clients that have started afresh, though they were affiliated.
	fresh []string
}

// Service serves the users of one directory. It is safe for concurrent use, and
// only Close waits.
type Service struct {
	cfg       Config
	dir       *directory.Directory
	owner     *owners
	groups    *groups // the owner of this system's groups
	stopWatch func()

	mu          sync.Mutex
	pending     map[string]map[entry]*transition // by user
	claims      map[string]map[entry]int         // by user
	unanswered  int                              // publications that are with the owner
	subscribers *subscribers
	members     *subscribers // the servers of users in this process's groups
}

// New starts a Service.
func New(cfg Config) *Service {
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	s := &Service{
		cfg: cfg, dir: cfg.Directory, groups: newGroups(cfg),
		pending: make(map[string]map[entry]*transition),
		claims:  make(map[string]map[entry]int),
	}
	s.owner = newOwners(cfg, s.groups)
	s.members = newSubscribers(cfg, memberStatus{s.groups}, s.locked)
	s.subscribers = newSubscribers(cfg, userStatus{s}, s.locked)
	s.stopWatch = s.dir.Watch(func(c directory.Change) { s.locked(func() { s.changed(c) }) })
	return s
}

// Close stores the changes that are under way and tells subscribers to come
// back. Call it before closing the SIP endpoint and the directory.
func (s *Service) Close() {
	s.stopWatch()
	s.owner.close()
	s.groups.close()
	s.locked(s.members.close)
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
		s.members.notify(membership{c.Affiliation.Latest().User, c.Affiliation.Latest().Group}.key(), "")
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
