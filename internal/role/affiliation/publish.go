package affiliation

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// MaxUnstored bounds the changes that wait for the database. Past it a PUBLISH
// gets 503.
const MaxUnstored = 1 << 17

// publish follows TS 24.379 §9.2.2.2.3.
func (s *Service) publish(r *request) error {
	if r.target != r.sender.user && !may(s.dir, r.sender.user, rights.RequestToAffiliateOtherUsers) {
		return notAuthorised()
	}
	lasts, err := lasting(r.Request)
	if err != nil {
		return err
	}
	doc, found, err := parsePart(r.parts, multipart.Presence, xmldoc.ParsePresence)
	if err != nil {
		return err
	}
	if aboutAliases(r.parts, doc) {
		return errAlias
	}
	if entity, _ := s.dir.Canonical(doc.Entity); found && entity != r.target { // step 9
		s.cfg.Tally.Dropped(layer, "wrong_entity").Add(1)
		s.accept(r, r.sender, nil)
		return nil
	}
	c, err := s.servedClient(r, doc)
	if err != nil {
		return err
	}
	switch {
	case !lasts:
		return s.replace(r, c, nil, doc.PID)
	case found:
		return s.replace(r, c, s.groupsIn(doc), doc.PID)
	case r.Header.Has("SIP-If-Match"): // a refresh (RFC 3903 §4.3)
		s.accept(r, c, nil)
	default:
		return warning.BadRequest.Becausef("no %s body", multipart.Presence)
	}
	return nil
}

// aboutAliases tells the document of TS 24.379 §9A.3.1.2 by its own p-id, since
// it lists nothing when the last alias is given up.
func aboutAliases(parts multipart.Parts, doc *xmldoc.Presence) bool {
	if doc.PID != "" {
		return false
	}
	body, _ := parts.Find(multipart.Presence)
	root, _ := xmldoc.Decode(body, "presence") // nil if there is no such body
	return root.Ext("p-id-fa") != nil
}

// servedClient returns the client that a PUBLISH is about. It must be logged
// on, since logging off is what ends an affiliation.
func (s *Service) servedClient(r *request, doc *xmldoc.Presence) (client, error) {
	c := client{user: r.target}
	if tag := r.Header.Get("SIP-If-Match"); tag != "" {
		for _, b := range s.dir.Bindings(c.user) {
			if strings.HasPrefix(tag, tagPrefix(client{c.user, b.ClientID})) {
				c.id = b.ClientID
			}
		}
		if c.id == "" {
			return c, warning.ConditionalRequestFailed
		}
	}
	switch {
	case len(doc.Tuples) > 1:
		return c, warning.BadRequest.Becausef("a PUBLISH is about one client, not %d", len(doc.Tuples))
	case len(doc.Tuples) == 1 && s.dir.Binding(c.user, doc.Tuples[0].ID) != nil:
		c.id = doc.Tuples[0].ID
	case c.id != "":
	case c.user == r.sender.user && (len(doc.Tuples) == 0 || r.unnamed):
		c = r.sender
	default:
		return c, warning.UserUnknown.Becausef("%s has no such client", c.user)
	}
	return c, nil
}

// tagPrefix makes an entity tag name its client, so that tags need no storage
// and outlast a restart. A client's earlier tags therefore stay valid.
func tagPrefix(c client) string {
	sum := sha256.Sum256([]byte(c.user + "\x00" + c.id))
	return fmt.Sprintf("%x.", sum[:8])
}

// groupsIn returns the groups that a client wants, in its order.
func (s *Service) groupsIn(doc *xmldoc.Presence) (groups []string) {
	for _, t := range doc.Tuples {
		for _, a := range t.Affiliations {
			group, _ := s.dir.Canonical(a.Group) // "" is no group, and is refused as such
			groups = append(groups, group)
		}
	}
	return groups
}

// replace makes wanted the groups of a client (steps 13 to 19).
func (s *Service) replace(r *request, c client, wanted []string, pid string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unanswered >= MaxUnstored {
		return warning.ServiceUnavailable.WithRetryAfter(time.Second)
	}
	changes, refusal := s.plan(c, wanted)
	s.change(c.user, changes, false, pid)
	s.accept(r, c, refusal)
	s.subscribers.notify(c.user, pid)
	return nil
}

// plan returns the entries that change, and why the first group that does not
// get in is refused. Within N2, the groups that the client has come first, and
// then the new ones in the order asked.
func (s *Service) plan(c client, wanted []string) (changes statuses, refusal error) {
	held := slices.DeleteFunc(s.committed(c.user).activeEntries(), func(e entry) bool { return e.client != c.id })
	room, changes := s.quota(c.user, held...), make(statuses)
	for _, e := range held {
		if slices.Contains(wanted, e.group) {
			err := s.admit(c.user, e.group, room)
			if refusal = cmp.Or(refusal, err); err == nil {
				continue
			}
		}
		changes[e] = xmldoc.Deaffiliating
	}
	for _, group := range wanted {
		if e := (entry{c.id, group}); !slices.Contains(held, e) {
			err := s.admit(c.user, group, room)
			if refusal = cmp.Or(refusal, err); err == nil {
				changes[e] = xmldoc.Affiliating
			}
		}
	}
	return changes, refusal
}

// accept sends the 200 (step 8), which a refused group does not prevent. The
// standard leaves the client to guess the reason; a Warning gives it.
func (s *Service) accept(r *request, c client, refusal error) {
	expires, _ := r.Expires()
	resp := sip.NewResponse(200)
	resp.Header.Add("Expires", sip.FormatSeconds(expires))
	resp.Header.Add("SIP-ETag", tagPrefix(c)+sip.NewID())
	if refusal != nil {
		resp.Header.Add("Warning", warning.From(refusal).Header(s.dir.Domain()))
	}
	r.Respond(resp)
}
