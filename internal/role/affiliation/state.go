package affiliation

import (
	"cmp"
	"maps"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// entry names one of a user's affiliations.
type entry struct{ client, group string }

func (e entry) compare(other entry) int {
	return cmp.Or(cmp.Compare(e.client, other.client), cmp.Compare(e.group, other.group))
}

// transition is a change of an entry that the owner has yet to answer.
type transition struct{ status xmldoc.AffiliationStatus }

// statuses is the information stored for a user (TS 24.379 §9.2.2.2.2). An
// entry that is "deaffiliated" is absent.
type statuses map[entry]xmldoc.AffiliationStatus

func (st statuses) active(e entry) bool {
	return st[e] == xmldoc.Affiliating || st[e] == xmldoc.Affiliated
}

// activeEntries returns what is affiliated or affiliating, in order.
func (st statuses) activeEntries() []entry {
	return slices.DeleteFunc(slices.SortedFunc(maps.Keys(st), entry.compare), func(e entry) bool { return !st.active(e) })
}

// committed returns what the owner holds for a user or has been asked for.
func (s *Service) committed(user string) statuses {
	st := make(statuses)
	for _, a := range s.dir.Affiliations(user) {
		st[entry{a.ClientID, a.Group}] = xmldoc.Affiliated
	}
	for e, t := range s.pending[user] {
		st[e] = t.status
	}
	return st
}

// current is committed together with the claims of calls being set up.
func (s *Service) current(user string) statuses {
	st := s.committed(user)
	for e := range s.claims[user] {
		if !st.active(e) {
			st[e] = xmldoc.Affiliating
		}
	}
	return st
}

// Affiliated reports whether a user is affiliated, or affiliating, to a group on
// a client (TS 24.379 §9.2.2.2.11), or on any if clientID is empty. Calls ask
// this and not the directory, which is behind while a change is being stored.
func (s *Service) Affiliated(user, clientID, group string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.pending[user])+len(s.claims[user]) == 0 {
		return s.dir.Affiliated(user, clientID, group)
	}
	return slices.ContainsFunc(s.current(user).activeEntries(), func(e entry) bool {
		return e.group == group && (clientID == "" || e.client == clientID)
	})
}

// Affiliates is the directory's method of that name as it will be once the
// changes under way are stored. It leaves out claims that are not confirmed.
func (s *Service) Affiliates(group string) []*directory.Affiliation {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := slices.DeleteFunc(s.dir.Affiliates(group), func(a *directory.Affiliation) bool {
		return s.pending[a.User][entry{a.ClientID, group}] != nil
	})
	for user, transitions := range s.pending {
		for e, t := range transitions {
			if e.group == group && t.status == xmldoc.Affiliating {
				all = append(all, &directory.Affiliation{User: user, ClientID: e.client, Group: group})
			}
		}
	}
	slices.SortFunc(all, func(a, b *directory.Affiliation) int {
		return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.ClientID, b.ClientID))
	})
	return all
}

// quota is the groups that count against a user's N2: each once, on however
// many clients it is (TS 24.379 §9.2.2.2.3, step 14).
type quota struct {
	limit  int
	groups map[string]bool
}

// quota starts from the user's active entries, less those to be decided anew.
func (s *Service) quota(user string, except ...entry) quota {
	q := quota{groups: make(map[string]bool)}
	if u := s.dir.User(user); u != nil {
		q.limit = u.MaxAffiliations
	}
	for _, e := range s.current(user).activeEntries() {
		if !slices.Contains(except, e) {
			q.groups[e.group] = true
		}
	}
	return q
}

// take reports whether there is room for a group, which then counts.
func (q quota) take(group string) bool {
	if len(q.groups) < q.limit {
		q.groups[group] = true
	}
	return q.groups[group]
}

// change moves a user's entries into the statuses given and tells the owner of
// each group (TS 24.379 §9.2.2.2.6). When all have answered, the subscribers
// are notified with pid.
func (s *Service) change(user string, changes statuses, implicit bool, pid string) {
	byGroup := make(map[string]map[entry]*transition)
	for e, status := range changes {
		t := &transition{status}
		put(s.pending, user, e, t)
		put(byGroup, e.group, e, t)
	}
	clients := make(map[string][]string)
	for _, e := range s.committed(user).activeEntries() {
		clients[e.group] = append(clients[e.group], e.client)
	}
	waiting := len(byGroup)
	s.unanswered += waiting
	for group, transitions := range byGroup {
		s.owner.publish(publication{user: user, group: group, clients: clients[group], implicit: implicit}, func(err error) {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.answered(user, transitions, err)
			if waiting--; waiting == 0 {
				s.subscribers.notify(user, pid)
			}
		})
	}
}

// answered ends the transitions that no later one has replaced. What the owner
// has recorded then shows through: "affiliated", or nothing if it let the entry
// go or refused it (TS 24.379 §9.2.2.2.7).
func (s *Service) answered(user string, transitions map[entry]*transition, err error) {
	s.unanswered--
	if err != nil {
		s.count(err)
	}
	for e, t := range transitions {
		if s.pending[user][e] == t {
			remove(s.pending, user, e)
		}
	}
}

func put[K comparable, V any](m map[string]map[K]V, outer string, inner K, v V) {
	if m[outer] == nil {
		m[outer] = make(map[K]V)
	}
	m[outer][inner] = v
}

func remove[K comparable, V any](m map[string]map[K]V, outer string, inner K) {
	if delete(m[outer], inner); len(m[outer]) == 0 {
		delete(m, outer)
	}
}
