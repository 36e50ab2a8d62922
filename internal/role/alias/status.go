package alias

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/presence"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// subscribe takes a subscription to a user's status (TS 24.379 §9A.2.2.2.4), and
// passes one to an alias on to its owner. This server also serves the other user
// that a subscription may name, so the forwarding of §9A.2.2.2.9 ends here.
func (s *Service) subscribe(r *presence.Request) error {
	if s.dir.User(r.Target) == nil && (s.dir.Alias(r.Target) != nil || r.Info.RequestType != xmldoc.RequestAliasStatus) {
		return s.owner.subscribe(r)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.subscribers.Add(r)
}

// changed is the serving half's subscription to the owner (TS 24.379 §9A.2.2.3.4),
// which the directory notifies (§9A.2.2.3.5). So it hears of a take-over, and of
// what the directory ends by itself.
func (s *Service) changed(c directory.Change) {
	s.subscribers.Review(c)
	// The owner's answer will cover a change that was asked for here.
	if c.Activation != nil {
		if a := c.Activation.Latest(); s.pending[a.User][a.Alias] == nil {
			s.subscribers.Notify(a.User, "")
		}
	}
	switch {
	case c.Binding != nil:
		s.reviewOffers(c.Binding.Latest().User)
	case c.User != nil:
		s.reviewOffers(c.User.Latest().ID)
	case c.Alias != nil || c.Activation != nil && c.Activation.New == nil:
		for user := range s.offers {
			s.reviewOffers(user)
		}
	}
}

// reviewOffers withdraws those that no longer stand.
func (s *Service) reviewOffers(user string) {
	before := len(s.offers[user])
	left := slices.DeleteFunc(s.offers[user], func(alias string) bool {
		err := s.owner.eligible(publication{user: user, alias: alias, active: true})
		return !errors.Is(err, errTakeOverPossible) || len(s.dir.Bindings(user)) == 0
	})
	if len(left) == before {
		return
	}
	if s.offers[user] = left; len(left) == 0 {
		delete(s.offers, user)
	}
	s.subscribers.Notify(user, "")
}

// current returns the status of each alias that a user has, or is offered.
func (s *Service) current(user string) map[string]xmldoc.AliasStatus {
	now := make(map[string]xmldoc.AliasStatus)
	for _, alias := range s.offers[user] {
		now[alias] = xmldoc.TakeOverPossible
	}
	for _, a := range s.dir.Activations(user) {
		now[a.Alias] = xmldoc.Activated
	}
	for alias, p := range s.pending[user] {
		if now[alias] = xmldoc.Deactivating; p.active {
			now[alias] = xmldoc.Activating
		}
	}
	return now
}

// userStatus is the topic whose targets are users.
type userStatus struct {
	*Service
	stamper
}

func (s userStatus) Authorise(subscriber, user string) error {
	switch {
	case subscriber != user && !may(s.dir, subscriber, rights.QueryFunctionalAliasOtherUser):
		return notAuthorised()
	case s.dir.User(user) == nil:
		return warning.UserUnknown
	}
	return nil
}

// Document follows TS 24.379 §9A.2.2.2.5.
func (s userStatus) Document(user string) xmldoc.AliasPresence {
	doc := xmldoc.AliasPresence{Entity: user}
	if clients := s.dir.Bindings(user); len(clients) > 0 {
		doc.Tuple = clients[0].ClientID
	}
	now := s.current(user)
	for _, alias := range slices.Sorted(maps.Keys(now)) {
		doc.Activations = append(doc.Activations, xmldoc.Activation{Alias: alias, Status: now[alias]})
	}
	return doc
}

// Restrict gives the one tuple to whichever of the user's clients is asking, since
// an alias is the user's on them all.
func (userStatus) Restrict(doc xmldoc.AliasPresence, to presence.Subscriber) xmldoc.AliasPresence {
	if to.User == doc.Entity {
		doc.Tuple = to.ClientID
	}
	return doc
}

// stamper marshals the documents of both topics. An activation needs no refresh
// while its user is logged on, so its whole interval always remains.
type stamper struct{}

func (stamper) Marshal(doc xmldoc.AliasPresence, pid string) []byte {
	expires := time.Now().Add(sip.MaxExpires).Truncate(time.Second)
	doc.PID, doc.Activations = pid, slices.Clone(doc.Activations)
	for i, a := range doc.Activations {
		if a.Status == xmldoc.Activating || a.Status == xmldoc.Activated {
			doc.Activations[i].Expires = expires
		}
	}
	return doc.Marshal()
}

func may(dir *directory.Directory, user string, right rights.Right) bool {
	u := dir.User(user)
	return u != nil && u.May(right)
}
