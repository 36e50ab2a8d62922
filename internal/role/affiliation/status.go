package affiliation

import (
	"maps"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// subscribe takes a subscription to a user's status (TS 24.379 §9.2.2.2.4), and
// passes one to a group on to its owner (§9.2.2.2.16).
func (s *Service) subscribe(r *request) error {
	filter, _, err := parsePart(r.parts, multipart.Filter, xmldoc.ParseFilter)
	if err != nil {
		return err
	}
	req := subscribeRequest{in: r.Incoming, subscriber: r.sender, target: r.target, filter: filter}
	if s.dir.User(r.target) == nil && (s.dir.Group(r.target) != nil || len(filter.Paths) > 0) {
		return s.owner.subscribe(r, req)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.subscribers.add(req)
}

// userStatus is the topic whose targets are users.
type userStatus struct{ *Service }

// authorise admits those who may change the status, as the clause says, and
// those whose profile lets them ask for it (TS 24.484 §8.3.2.7).
func (s userStatus) authorise(subscriber, user string) error {
	switch {
	case subscriber != user && !may(s.dir, subscriber, rights.RequestToAffiliateOtherUsers) &&
		!may(s.dir, subscriber, rights.RequestAffiliatedGroups):
		return notAuthorised()
	case s.dir.User(user) == nil:
		return warning.UserUnknown
	}
	return nil
}

// document follows TS 24.379 §9.2.2.2.5. A client without groups has a tuple
// too, which is how an authorised user learns its ID.
func (s userStatus) document(user string) *xmldoc.Presence {
	byClient := make(map[string][]xmldoc.Affiliation)
	for _, b := range s.dir.Bindings(user) {
		byClient[b.ClientID] = nil
	}
	st := s.current(user)
	for _, e := range slices.SortedFunc(maps.Keys(st), entry.compare) {
		byClient[e.client] = append(byClient[e.client], xmldoc.Affiliation{Group: e.group, Status: st[e]})
	}
	return &xmldoc.Presence{Entity: user, Tuples: tuples(byClient)}
}

func (userStatus) restrict(doc xmldoc.Presence, f *xmldoc.Filter) xmldoc.Presence {
	if len(f.Tuples) > 0 {
		doc.Tuples = only(doc.Tuples, f.Tuples)
	}
	return doc
}

func tuples(byID map[string][]xmldoc.Affiliation) (all []xmldoc.Tuple) {
	for _, id := range slices.Sorted(maps.Keys(byID)) {
		all = append(all, xmldoc.Tuple{ID: id, Affiliations: byID[id]})
	}
	return all
}

func only(all []xmldoc.Tuple, ids []string) (kept []xmldoc.Tuple) {
	for _, t := range all {
		if slices.Contains(ids, t.ID) {
			kept = append(kept, t)
		}
	}
	return kept
}

func may(dir *directory.Directory, user string, right rights.Right) bool {
	u := dir.User(user)
	return u != nil && u.May(right)
}
