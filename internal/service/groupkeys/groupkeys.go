// Package groupkeys is the key side of the group management server (GMS). It
// keeps a group master key (GMK) for each group, replaces it when a member
// leaves, and delivers it to the members who subscribe (TS 33.180 §5.7,
// TS 24.481 §6.3.13 and §7.7, RFC 5875). One subscription may name keys and
// documents alike, so it tells of changes to those too.
//
// One goroutine owns all of its state and does all of its cryptography.
package groupkeys

import (
	"context"
	"log/slog"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/peer"
	"github.com/wilco-mcptt/wilco/internal/service/documents"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	"github.com/wilco-mcptt/wilco/internal/service/web"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/store"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/mikey"
)

// Event is the event package of the SUBSCRIBE requests that are for this
// service. Their Request-URI is keys.GMSIdentity.
const Event = "xcap-diff"

// Config describes a Service.
type Config struct {
	Directory *directory.Directory
	Store     *store.Store
	Identity  *identity.Service
	Keys      *keys.Service
	Documents *documents.Service // may be nil
	// Challenged, if set, reports whether a request has had to prove a password. Its
	// token then has to be the same user's.
	Challenged func(*sip.Request) bool
	BaseURL    web.Base
	// Peers reaches the GMSs of partners. It may be nil if there are none.
	Peers *peer.Router

	Log   *slog.Logger // may be nil
	Tally *tally.Set   // may be nil; the layer is "groupkeys"
}

// Service is the GMS's notifier.
type Service struct {
	cfg       Config
	loop      *loop.Loop
	stopWatch func()
	signer    *mikey.Keyring
	cert      mikey.Certificate

	// Only the loop touches the rest.
	groups      map[string]*group          // those that someone has asked for
	subscribers map[string][]*subscription // by MCPTT ID, oldest first
	shares      []*share
	sources     map[string]*source // by the ID of a partner's group
	review      *loop.Timer        // for groups whose upkeep had to wait
	stale       map[string]bool    // subscribers whose documents may have changed
	settle      *loop.Timer        // for telling them
}

// New starts the service, which must be closed before the store is.
func New(cfg Config) *Service {
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	s := &Service{
		cfg:         cfg,
		signer:      mikey.NewKeyring(keys.GMSIdentity(cfg.Directory.Domain())),
		cert:        cfg.Keys.Certificate(),
		groups:      map[string]*group{},
		subscribers: map[string][]*subscription{},
		sources:     map[string]*source{},
	}
	s.loop = loop.Start(func(err error) { cfg.Log.Error("group keys", "error", err) })
	s.review = s.loop.NewTimer(s.reviewGroups)
	s.stale, s.settle = map[string]bool{}, s.loop.NewTimer(s.publishDocuments)
	s.stopWatch = cfg.Directory.Watch(s.directoryChanged)
	s.loop.Post(func() {
		for _, g := range cfg.Directory.Groups() {
			s.follow(g.ID)
		}
	})
	return s
}

// Subscribe takes a SUBSCRIBE for Event from an authenticated public user
// identity. It returns at once, and answers the request later.
func (s *Service) Subscribe(in *sip.Incoming, publicID string) {
	if !s.loop.Offer(func() { s.accept(in, publicID) }) {
		s.refuse(in, &refusal{503, "busy"}, sip.Field{Name: "Retry-After", Value: "5"})
	}
}

// Close tells the subscribers to try again later, and waits for the service's
// goroutine.
func (s *Service) Close() {
	s.stopWatch()
	s.loop.Post(func() {
		for _, src := range s.sources {
			src.stop()
		}
		for _, subscriptions := range s.subscribers {
			for _, sub := range subscriptions {
				sub.notifier.End("probation", sip.Message{})
			}
		}
	})
	s.loop.Stop()
	<-s.loop.Done()
}

func (s *Service) directoryChanged(c directory.Change) {
	if s.cfg.Documents != nil && (c.User != nil || c.Group != nil || c.Alias != nil) {
		readers := s.cfg.Documents.Readers(c)
		s.loop.Post(func() { s.documentsChanged(readers) })
	}
	switch {
	case c.Group != nil:
		s.loop.Post(func() { s.groupChanged(c.Group) })
	case c.User != nil && c.User.Old != nil && (c.User.New == nil || c.User.New.Disabled != c.User.Old.Disabled):
		s.loop.Post(func() { s.userChanged(c.User.Old.ID) })
	}
}

func (s *Service) groupChanged(delta *directory.Delta[directory.Group]) {
	id := delta.Latest().ID
	s.follow(id)
	if s.cfg.Directory.Group(id) == nil {
		delete(s.groups, id)
		if err := s.cfg.Store.DeleteSecret(context.Background(), secretName(id)); err != nil {
			s.cfg.Log.Error("cannot delete the key of a removed group", "group", id, "error", err)
		}
	} else if g := s.groups[id]; g != nil {
		s.maintain(g)
	}
	s.publish(delta.Old)
	s.publish(delta.New)
}

func (s *Service) userChanged(id string) {
	if !s.enabled(id) {
		for _, sub := range s.subscribers[id] {
			sub.notifier.End("rejected", sip.Message{})
		}
		delete(s.subscribers, id)
	}
	for _, entry := range s.cfg.Directory.GroupsOf(id) {
		if g := s.groups[entry.ID]; g != nil {
			s.maintain(g)
			s.publish(entry)
		}
	}
}

// reviewGroups takes up the upkeep that had to wait.
func (s *Service) reviewGroups() {
	for id, g := range s.groups {
		if !g.due.IsZero() {
			s.maintain(g)
			s.publish(s.cfg.Directory.Group(id))
		}
	}
}

// publish brings the subscriptions of a group's members up to date about it.
func (s *Service) publish(entry *directory.Group) {
	if entry == nil {
		return
	}
	s.publishShares(entry.ID)
	for _, sub := range s.subscribers[s.signer.URI()] {
		s.notifyChange(sub, entry.ID)
	}
	for _, m := range entry.Members {
		for _, sub := range s.subscribers[s.holderFor(m.ID)] {
			s.notifyChange(sub, entry.ID)
		}
	}
}

func (s *Service) enabled(userID string) bool {
	user := s.cfg.Directory.User(userID)
	return user != nil && !user.Disabled
}
