package groupkeys

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/documents"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

const (
	// maxExpires makes subscribers come back, which renews their messages when
	// a key period has ended.
	maxExpires = 6 * time.Hour
	// maxEntries bounds a subscription's list, and maxSelector one entry.
	maxEntries  = 1024
	maxSelector = 2048
	// maxSubscriptions bounds those of one user. One more displaces the oldest,
	// which is most likely that of a radio that has crashed.
	maxSubscriptions = 256
	// batchSize is how many groups' keys go in one NOTIFY, to keep it within a
	// datagram.
	batchSize = 8
)

// subscription is one device's.
type subscription struct {
	recipient
	notifier *sip.Notifier
	selection
	documents   *documents.Watch
	withoutKeys bool               // its token is for the CMS alone
	told        map[string]version // the groups that the subscriber has been told of
}

// recipient is whom an I_MESSAGE is made for.
type recipient struct {
	user string
	// hidden keeps the identities out of it, as they are out of the XML around it
	// (TS 33.180 §5.2.6).
	hidden bool
}

// version tells apart the states of a group that a subscriber can be told.
type version struct {
	protected bool
	key       mikey.KeyID
}

// selection is what a subscriber has asked for.
type selection struct {
	selectors map[string]string // by group ID, as the subscriber wrote them
	// all is set by the collection, and stands for every group of the user's,
	// present and future. A GKTP document cannot be fetched over HTTP, so these
	// too are reported as elements, with their content.
	all bool
	// others are the entries that are not about keys.
	others []string
}

type refusal struct {
	status int
	reason string // for the counter
}

func (s *Service) refuse(in *sip.Incoming, r *refusal, fields ...sip.Field) {
	s.cfg.Tally.Refused("groupkeys", r.reason).Add(1)
	in.Reply(r.status, fields...)
}

// accept follows TS 24.481 §6.3.13.3.2.2.
func (s *Service) accept(in *sip.Incoming, publicID string) {
	sub, refused := s.admit(in.Request, publicID)
	if refused != nil {
		s.refuse(in, refused)
		return
	}
	s.add(in, sub)
}

func (s *Service) add(in *sip.Incoming, sub *subscription) {
	sub.notifier = in.Notifier(sip.SubscriptionOptions{
		Limit:  maxExpires,
		Events: func(ev sip.Event) { s.subscriptionEvent(sub, ev) },
	})
	own := s.subscribers[sub.user]
	if len(own) == maxSubscriptions {
		own[0].notifier.End("probation", sip.Message{})
		own = own[1:]
	}
	s.subscribers[sub.user] = append(own, sub)
	s.notifyAll(sub)
}

func (s *Service) admit(req *sip.Request, publicID string) (*subscription, *refusal) {
	if !acceptsDiff(req.Header) {
		return nil, &refusal{406, "not_acceptable"}
	}
	parts, err := multipart.Parse(req.ContentType(), req.Body)
	if err != nil {
		return nil, &refusal{400, "malformed"}
	}
	selected, ok := s.readSelection(parts)
	if !ok {
		return nil, &refusal{400, "malformed"}
	}
	user, scopes, refused := s.subscriber(parts, publicID)
	if refused != nil {
		return nil, refused
	}
	if holder := s.cfg.Directory.User(user); s.cfg.Challenged != nil && s.cfg.Challenged(req) && (holder == nil || holder.Identity != publicID) {
		return nil, &refusal{403, "invalid_token"}
	}
	sub := &subscription{recipient: recipient{user, req.Envelope != nil}, selection: selected, told: map[string]version{}}
	if s.cfg.Documents != nil {
		sub.documents = s.cfg.Documents.Watch(user, func(scope string) bool { return slices.Contains(scopes, scope) }, selected.others)
	}
	sub.withoutKeys = !slices.Contains(scopes, identity.ScopeGroups)
	// With one entry allowed, the others wait for access (RFC 5875 §4.7).
	if (!sub.all || sub.withoutKeys) && len(s.selectedGroups(sub)) == 0 && len(sub.documents.Changes(true)) == 0 {
		return nil, &refusal{403, "not_member"}
	}
	return sub, nil
}

// acceptsDiff applies RFC 5875 §4.4.
func acceptsDiff(h sip.Header) bool {
	return !h.Has("Accept") || slices.ContainsFunc([]string{multipart.XCAPDiff, "application/*", "*/*"},
		func(mediaType string) bool { return h.Contains("Accept", mediaType) })
}

// subscriber returns the MCPTT ID in the access token, with those of the token's scopes
// that count here. For a request without one it is the user who is authorised at the
// public user identity.
func (s *Service) subscriber(parts multipart.Parts, publicID string) (user string, scopes []string, _ *refusal) {
	info := new(xmldoc.Info)
	if body, ok := parts.Find(multipart.Info); ok {
		var err error
		if info, err = xmldoc.ParseInfo(body); err != nil {
			return "", nil, &refusal{400, "malformed"}
		}
	}
	both := []string{identity.ScopeGroups, identity.ScopeConfig}
	if info.AccessToken == "" {
		binding := s.cfg.Directory.BindingFor(directory.Origin{Identity: publicID, ClientID: info.ClientID})
		if binding == nil {
			return "", nil, &refusal{403, "no_token"}
		}
		return binding.User, both, nil
	}
	for _, scope := range both {
		if holder, err := s.cfg.Identity.Verify(info.AccessToken, scope); err == nil {
			user, scopes = holder, append(scopes, scope)
		}
	}
	if user == "" {
		return "", nil, &refusal{403, "invalid_token"}
	}
	return user, scopes, nil
}

// readSelection reports false if there is no list, or one beyond the limits.
func (s *Service) readSelection(parts multipart.Parts) (selection, bool) {
	body, _ := parts.Find(multipart.ResourceLists)
	list, err := xmldoc.ParseResourceLists(body)
	if err != nil || len(list.URIs) > maxEntries {
		return selection{}, false
	}
	selected := selection{selectors: map[string]string{}}
	for _, uri := range list.URIs {
		if len(uri) > maxSelector {
			return selection{}, false
		}
		if strings.HasSuffix(uri, configdoc.KeyDirectory) {
			selected.all = true
		} else if id, err := s.cfg.Directory.Canonical(configdoc.SelectedGroup(uri)); err == nil {
			selected.selectors[id] = uri
		} else {
			selected.others = append(selected.others, uri)
		}
	}
	return selected, true
}

// selectedGroups returns the user's groups that the subscription covers.
func (s *Service) selectedGroups(sub *subscription) []string {
	var ids []string
	for _, entry := range s.groupsOf(sub.user) {
		if sub.covers(entry.ID) {
			ids = append(ids, entry.ID)
		}
	}
	return ids
}

func (sub *subscription) covers(groupID string) bool {
	return !sub.withoutKeys && (sub.all || sub.selectors[groupID] != "")
}

func (s *Service) subscriptionEvent(sub *subscription, ev sip.Event) {
	switch ev.Kind {
	case sip.Refreshed:
		if !s.loop.Offer(func() { s.refreshed(sub, ev.Request) }) {
			s.cfg.Tally.Dropped("groupkeys", "busy").Add(1)
			s.loop.Post(func() { sub.notifier.End("probation", sip.Message{}) })
		}
	case sip.Ended:
		s.loop.Post(func() { s.forget(sub) })
	}
}

// refreshed takes the request's list, if it has one (RFC 5875 §4.4).
func (s *Service) refreshed(sub *subscription, req *sip.Request) {
	if parts, err := multipart.Parse(req.ContentType(), req.Body); err == nil {
		if selected, ok := s.readSelection(parts); ok {
			sub.selection = selected
			sub.documents.Select(selected.others)
		}
	}
	s.notifyAll(sub)
}

func (s *Service) forget(sub *subscription) {
	s.subscribers[sub.user] = slices.DeleteFunc(s.subscribers[sub.user], func(other *subscription) bool { return other == sub })
	if len(s.subscribers[sub.user]) == 0 {
		delete(s.subscribers, sub.user)
	}
}

// notifyAll sends the whole state (RFC 5875 §4.7). The first NOTIFY names every
// group, and further ones bring the keys that it had no room for.
func (s *Service) notifyAll(sub *subscription) {
	ids := slices.AppendSeq(s.selectedGroups(sub), maps.Keys(sub.told))
	slices.Sort(ids)
	var states []configdoc.GroupKeys
	for _, id := range slices.Compact(ids) {
		if state, ok := s.report(sub, id, true); ok {
			states = append(states, state)
		}
	}
	first := slices.Clone(states)
	rest := states[min(batchSize, len(states)):]
	for i := batchSize; i < len(first); i++ {
		first[i].Withheld = true
	}
	changes := sub.documents.Changes(true)
	n := min(documentBatch, len(changes))
	s.send(sub, configdoc.KeyDiff{Groups: first, Changes: changes[:n]})
	s.notifyDocuments(sub, changes[n:])
	for batch := range slices.Chunk(rest, batchSize) {
		s.notify(sub, batch...)
	}
}

func (s *Service) notifyChange(sub *subscription, groupID string) {
	if state, ok := s.report(sub, groupID, false); ok {
		s.notify(sub, state)
	}
}

// report returns what to tell a subscriber about a group, if anything. Unless
// again is set, it leaves out what the subscriber has been told.
func (s *Service) report(sub *subscription, groupID string, again bool) (configdoc.GroupKeys, bool) {
	state := configdoc.GroupKeys{Selector: cmp.Or(sub.selectors[groupID], configdoc.KeySelector(groupID))}
	told, known := sub.told[groupID]
	entry := s.cfg.Directory.Group(groupID)
	if !s.entitled(entry, sub.user) || !sub.covers(groupID) { // TS 24.481 §7.7.12
		delete(sub.told, groupID)
		state.Gone = true
		return state, known && sub.covers(groupID)
	}
	var g *group
	var present version
	if entry.ProtectMedia { // TS 24.481 §7.7.11
		if g = s.group(groupID); !contains(g.holders, sub.user) {
			return state, false // the upkeep that makes the user a holder will publish
		}
		present = version{protected: true, key: g.current.ID}
	}
	if known && told == present && !again {
		return state, false
	}
	if g != nil {
		var err error
		if state.GMKs, err = s.payloads(g, sub.recipient); err != nil {
			s.cfg.Log.Error("cannot seal a group's key", "group", groupID, "user", sub.user, "error", err)
			return state, false
		}
	}
	sub.told[groupID] = present
	return state, true
}

func (s *Service) notify(sub *subscription, states ...configdoc.GroupKeys) {
	s.send(sub, configdoc.KeyDiff{Groups: states})
}

func (s *Service) send(sub *subscription, diff configdoc.KeyDiff) {
	diff.Root = strings.TrimSuffix(string(s.cfg.BaseURL), "/") + configdoc.RootPath + "/"
	var m sip.Message
	m.SetBody(multipart.XCAPDiff, diff.Marshal())
	sub.notifier.Notify(m)
}
