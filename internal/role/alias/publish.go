package alias

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/presence"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// MaxUnstored bounds the PUBLISH requests that wait for the database. Past it
// one gets 503.
const MaxUnstored = 1 << 14

// tagMark starts our entity tags, which alone tell a refresh without a body from
// one of affiliation.
const tagMark = "fa."

func isOurTag(tag string) bool { return strings.HasPrefix(tag, tagMark) }

// tagPrefix makes an entity tag name its user, so that tags need no storage and
// outlast a restart.
func tagPrefix(user string) string {
	sum := sha256.Sum256([]byte(user))
	return fmt.Sprintf("%s%x.", tagMark, sum[:8])
}

// publish follows TS 24.379 §9A.2.2.2.3.
func (s *Service) publish(r *presence.Request) error {
	if r.Target != r.Sender.User {
		return notAuthorised()
	}
	lasts, err := r.Lasting()
	if err != nil {
		return err
	}
	if tag := r.Header.Get("SIP-If-Match"); tag != "" && !strings.HasPrefix(tag, tagPrefix(r.Target)) {
		return warning.ConditionalRequestFailed
	}
	doc, found, err := presence.Part(r.Parts, multipart.Presence, xmldoc.ParseAliasPresence)
	if err != nil {
		return err
	}
	switch entity, _ := s.dir.Canonical(doc.Entity); {
	case found && entity != r.Target: // step 9
		s.cfg.Tally.Dropped(layer, "wrong_entity").Add(1)
	case !lasts: // step 13
		return s.replace(r, &xmldoc.AliasPresence{PID: doc.PID})
	case found:
		return s.replace(r, doc)
	}
	s.accept(r, nil) // with no body, a refresh (RFC 3903 §4.3)
	return nil
}

// replace makes the aliases of a document the user's only ones (steps 12 to 17).
func (s *Service) replace(r *presence.Request, doc *xmldoc.AliasPresence) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unanswered >= MaxUnstored {
		return warning.ServiceUnavailable.WithRetryAfter(time.Second)
	}
	delete(s.offers, r.Target)
	changes, refusal := s.plan(r.Target, doc)
	s.change(r.Target, changes, doc.PID)
	s.accept(r, refusal)
	s.subscribers.Notify(r.Target, doc.PID)
	return nil
}

// plan returns what the owner is to change, and why the first alias that is sure
// to be refused is.
func (s *Service) plan(user string, doc *xmldoc.AliasPresence) (changes []publication, refusal error) {
	now, wanted := s.current(user), make(map[string]bool)
	for _, a := range doc.Activations {
		alias, _ := s.dir.Canonical(a.Alias) // "" is no alias, and is refused as such
		if !wanted[alias] && now[alias] != xmldoc.Activated {
			p := publication{user: user, alias: alias, active: true, takeOver: doc.TakeOver}
			if err := s.owner.eligible(p); err != nil {
				s.refused(p, err)
				refusal = cmp.Or(refusal, err)
			} else {
				changes = append(changes, p)
			}
		}
		wanted[alias] = true
	}
	for _, alias := range slices.Sorted(maps.Keys(now)) {
		if !wanted[alias] && now[alias] != xmldoc.Deactivating {
			changes = append(changes, publication{user: user, alias: alias})
		}
	}
	return changes, refusal
}

// change sends changes to the owner (TS 24.379 §9A.2.2.2.6), and ends their
// transitions when it has answered (§9A.2.2.2.7).
func (s *Service) change(user string, changes []publication, pid string) {
	if len(changes) == 0 {
		return
	}
	if s.pending[user] == nil {
		s.pending[user] = make(map[string]*publication)
	}
	for i, p := range changes {
		s.pending[user][p.alias] = &changes[i]
	}
	s.unanswered++
	s.owner.publish(changes, func(refusals []error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.unanswered--
		for i, p := range changes {
			if s.pending[user][p.alias] == &changes[i] { // and not a later request's
				delete(s.pending[user], p.alias)
				s.refused(p, refusals[i])
			}
		}
		if len(s.pending[user]) == 0 {
			delete(s.pending, user)
		}
		s.subscribers.Notify(user, pid)
	})
}

// refused counts a refusal, if err is one, and keeps the offer of a take-over.
func (s *Service) refused(p publication, err error) {
	if err != nil {
		s.cfg.Tally.Dropped(layer, "activation_refused").Add(1)
	}
	if errors.Is(err, errTakeOverPossible) {
		s.offers[p.user] = append(s.offers[p.user], p.alias)
	}
}

// accept sends the 200 (step 8), which a refused alias does not prevent. The
// standard leaves the client to guess the reason; a Warning gives it.
func (s *Service) accept(r *presence.Request, refusal error) {
	expires, _ := r.Expires()
	resp := sip.NewResponse(200)
	resp.Header.Add("Expires", sip.FormatSeconds(expires))
	resp.Header.Add("SIP-ETag", tagPrefix(r.Target)+sip.NewID())
	if refusal != nil {
		resp.Header.Add("Warning", warning.From(refusal).Header(s.dir.Domain()))
	}
	r.Respond(resp)
}
