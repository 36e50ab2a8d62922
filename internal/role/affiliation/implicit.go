package affiliation

import (
	"context"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Claim is an implicit affiliation that waits for the outcome of the request
// that caused it, and meanwhile counts as "affiliating". It must be confirmed or
// cancelled. Only the first of those counts, and on nil they do nothing.
type Claim struct {
	service *Service
	user    string
	entry   entry
	settled bool
}

// Implicit starts to affiliate a client that joins a chat group, or makes an
// emergency or imminent-peril call or an alert (TS 24.379 §9.2.2.2.12). The claim
// is nil if the client is affiliated already.
//
// The error is warning 120 if the user is not eligible for the group
// (§9.2.2.3.6), and 102 if the user has N2 groups: none is given up to make room.
func (s *Service) Implicit(user, clientID, group string) (*Claim, error) {
	if err := s.owner.eligible(user, group); err != nil {
		return nil, warning.NotAffiliated.Becausef("not eligible: %s", err.Error())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	e := entry{clientID, group}
	switch {
	case s.committed(user).active(e):
		return nil, nil
	case s.cfg.serves(user) && !s.quota(user).take(group):
		return nil, warning.TooManyAffiliations
	}
	put(s.claims, user, e, s.claims[user][e]+1)
	return &Claim{service: s, user: user, entry: e}, nil
}

// Confirm completes the affiliation, once the request has been accepted
// (TS 24.379 §9.2.2.2.13). It is stored and notified in the background.
func (c *Claim) Confirm() { c.settle(true) }

// Cancel undoes the affiliation, when the request fails (TS 24.379 §9.2.2.2.14).
func (c *Claim) Cancel() { c.settle(false) }

func (c *Claim) settle(accepted bool) {
	if c == nil {
		return
	}
	s := c.service
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.settled {
		return
	}
	c.settled = true
	if s.claims[c.user][c.entry]--; s.claims[c.user][c.entry] == 0 {
		remove(s.claims, c.user, c.entry)
	}
	if accepted && !s.committed(c.user).active(c.entry) {
		s.change(c.user, statuses{c.entry: xmldoc.Affiliating}, true, "")
	} else {
		s.subscribers.notify(c.user, "")
	}
}

// Authorised adds the groups of the profile to those of a client that has just
// been authorised (TS 24.379 §9.2.2.2.15). It fits the registrar's hook.
func (s *Service) Authorised(_ context.Context, b *directory.Binding) {
	c, u := client{b.User, b.ClientID}, s.dir.User(b.User)
	if u == nil || len(u.ImplicitAffiliations) == 0 {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	st, room, changes := s.committed(c.user), s.quota(c.user), make(statuses)
	for _, group := range u.ImplicitAffiliations {
		if e := (entry{c.id, group}); !st.active(e) && s.admit(c.user, group, room) == nil {
			changes[e] = xmldoc.Affiliating
		}
	}
	s.change(c.user, changes, true, "")
}

// admit decides on one group of several, so a refusal is only counted. A group
// that the owner would refuse takes no room from those after it.
func (s *Service) admit(user, group string, room quota) error {
	err := s.owner.eligible(user, group)
	if err == nil && !room.take(group) {
		err = warning.TooManyAffiliations
	}
	if err != nil {
		s.count(err)
	}
	return err
}

func (s *Service) count(err error) {
	s.cfg.Tally.Refused(layer, warning.From(err).Reason()).Add(1)
}
