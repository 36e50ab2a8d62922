package affiliation

import (
	"cmp"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/peer"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// here reports whether this process has a role for an identity.
func (c *Config) here(role peer.Role, id string) bool {
	return c.Peers == nil || c.Peers.Here(role, id)
}

// serves reports whether it is this process that a user's radios are bound at.
func (c *Config) serves(user string) bool { return c.here(peer.Participating, user) }

// link returns the way to the peer that has a role for an identity.
func (c *Config) link(role peer.Role, id string) (peer.Link, error) {
	at, err := c.Peers.Locate(role, id)
	switch {
	case err != nil:
		return peer.Link{}, err
	case at == nil:
		return peer.Link{}, warning.ServiceUnavailable.Becausef("%s has just come to this server", id)
	case at.Denies(peer.Groups):
		return peer.Link{}, warning.InterconnectionNotAuthorised
	}
	return c.Peers.Link(at, peer.Participating, role), nil
}

// forward passes a client's request on in its user's name: a PUBLISH for another
// server's user (TS 24.379 §9.2.2.2.9), a SUBSCRIBE to one (§9.2.2.2.10) or to a
// group, or a MESSAGE.
func (c *Config) forward(r *request, to peer.Role) error {
	link, err := c.link(to, r.target)
	if err != nil {
		return err
	}
	info := xmldoc.Info{RequestURI: r.target, CallingUserID: r.sender.user}
	rest := slices.DeleteFunc(slices.Clone(r.parts), func(p multipart.Part) bool { return p.Type == multipart.Info })
	link.Forward(r.Incoming, slices.Insert(rest, 0, multipart.Part{Type: multipart.Info, Body: info.Marshal()}))
	return nil
}

// HandlePeer is Handle for a request that a peer makes in the name of a user.
func (s *Service) HandlePeer(in *sip.Incoming, from *peer.Peer) {
	if err := s.handlePeer(in, from); err != nil {
		refuse(s.cfg.Gate, in, err)
	}
}

func (s *Service) handlePeer(in *sip.Incoming, from *peer.Peer) error {
	r, info, err := s.parse(in)
	if err != nil {
		return err
	}
	r.sender.user, _ = s.dir.Canonical(info.CallingUserID)
	role := s.cfg.Peers.Addressee(in.Request)
	switch {
	case role != peer.Participating && role != peer.Controlling:
		return warning.NotFound
	case r.target == "" || r.sender.user == "":
		return warning.BadRequest.Becausef("the request names no target, or no user who makes it")
	case from.Denies(peer.Groups) || !from.SpeaksFor(r.sender.user):
		return warning.InterconnectionRefused.Becausef("%s may not affiliate as %s", from.Name, r.sender.user)
	}
	switch at, err := s.cfg.Peers.Locate(role, r.target); {
	case err != nil:
		return err
	case at != nil:
		link, err := s.cfg.Peers.Onward(in.Request, from, at, role)
		if err == nil {
			link.Forward(in, r.parts)
		}
		return err
	case role == peer.Participating:
		return s.serve(r)
	case in.Method == sip.PUBLISH:
		return s.publishMember(r)
	case in.Method == sip.SUBSCRIBE:
		return s.subscribeMember(r)
	}
	return warning.MethodNotAllowed
}

// publishMember follows TS 24.379 §9.2.2.3.3. Its 200 waits for the record, so that
// a call that follows finds it.
func (s *Service) publishMember(r *request) error {
	m := membership{r.sender.user, r.target}
	lasts, err := lasting(r.Request)
	if err == nil {
		err = s.groups.eligible(m.user, m.group)
	}
	if err != nil {
		return err
	}
	doc, found, err := parsePart(r.parts, multipart.Presence, xmldoc.ParsePresence)
	if err != nil || !found {
		return cmp.Or(err, error(warning.BadRequest.Becausef("no %s body", multipart.Presence)))
	}
	if entity, _ := s.dir.Canonical(doc.Entity); entity != m.group || s.groups.tupleOf(doc, m.user) == nil { // steps 7 and 8
		s.cfg.Tally.Dropped(layer, "wrong_entity").Add(1)
		s.accept(r, r.sender, nil)
		return nil
	}
	p := publication{user: m.user, group: m.group}
	if lasts {
		p.clients = s.groups.clientsIn(doc, m.user)
		for _, a := range s.groups.tupleOf(doc, m.user).Affiliations {
			if a.Status == xmldoc.Affiliating {
				p.fresh = append(p.fresh, a.Client)
			}
		}
	}
	if u := s.dir.Profile(m.user); u == nil || len(p.clients) > u.MaxAuthorisations {
		return warning.Forbidden.Becausef("more clients than the user may have")
	}
	s.groups.publish(p, func(err error) {
		if err != nil {
			refuse(s.cfg.Gate, r.Incoming, err)
			return
		}
		s.accept(r, r.sender, nil)
		s.locked(func() { s.members.notify(m.key(), doc.PID) })
	})
	return nil
}

// subscribeMember follows TS 24.379 §9.2.2.3.4, unless the filter asks for more than
// the user's own entry: that is the group's dynamic data.
func (s *Service) subscribeMember(r *request) error {
	filter, _, err := parsePart(r.parts, multipart.Filter, xmldoc.ParseFilter)
	if err != nil {
		return err
	}
	req := subscribeRequest{in: r.Incoming, subscriber: r.sender, target: r.target, filter: filter}
	if len(filter.Paths) > 0 || len(filter.Tuples) != 1 || s.groups.canonical(filter.Tuples[0]) != r.sender.user {
		s.groups.subscribe(req)
		return nil
	}
	if _, err := lasting(r.Request); err != nil {
		return err
	}
	req.target = membership{r.sender.user, r.target}.key()
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.members.add(req)
}

func (m membership) key() string { return m.group + " " + m.user }

// memberStatus is the topic whose targets are one user in one group, by their key.
type memberStatus struct{ *groups }

func (s memberStatus) authorise(user, key string) error {
	group, _, _ := strings.Cut(key, " ")
	return s.eligible(user, group)
}

// document follows TS 24.379 §9.2.2.3.5.
func (s memberStatus) document(key string) *xmldoc.Presence {
	var m membership
	m.group, m.user, _ = strings.Cut(key, " ")
	return memberDocument(m, s.clients(m))
}

func (memberStatus) restrict(doc xmldoc.Presence, _ *xmldoc.Filter) xmldoc.Presence { return doc }

// memberDocument is the per-group affiliation information of TS 24.379 §9.3.1.2.
func memberDocument(m membership, clients []string) *xmldoc.Presence {
	tuple := xmldoc.Tuple{ID: m.user}
	for _, id := range clients {
		tuple.Affiliations = append(tuple.Affiliations, xmldoc.Affiliation{Client: id})
	}
	return &xmldoc.Presence{Entity: m.group, Tuples: []xmldoc.Tuple{tuple}}
}

// clients returns those on which the directory has a user affiliated, in order.
func (g *groups) clients(m membership) (ids []string) {
	for _, a := range g.dir.Affiliations(m.user) {
		if a.Group == m.group {
			ids = append(ids, a.ClientID)
		}
	}
	slices.Sort(ids)
	return ids
}

func (g *groups) canonical(uri string) string {
	id, _ := g.dir.Canonical(uri)
	return id
}

func (g *groups) tupleOf(doc *xmldoc.Presence, user string) *xmldoc.Tuple {
	if i := slices.IndexFunc(doc.Tuples, func(t xmldoc.Tuple) bool { return g.canonical(t.ID) == user }); i >= 0 {
		return &doc.Tuples[i]
	}
	return nil
}

func (g *groups) clientsIn(doc *xmldoc.Presence, user string) (ids []string) {
	if tuple := g.tupleOf(doc, user); tuple != nil {
		for _, a := range tuple.Affiliations {
			if a.Client != "" {
				ids = append(ids, a.Client)
			}
		}
	}
	return ids
}

// Admitting returns a controlling function as peers are to reach it. It affiliates
// whoever joins a chat group or raises an alarm there (TS 24.379 §9.2.2.3.6,
// §9.2.2.3.7), as the participating function does for this process's own users.
func (s *Service) Admitting(focus leg.Focus) leg.Focus { return admitting{focus, s} }

type admitting struct {
	leg.Focus
	service *Service
}

// claim returns nil if there is nothing to claim. The controlling function then
// knows the reason.
func (a admitting) claim(m *leg.Message) *Claim {
	asked, kind := emergency.Of(&m.Info), m.Info.SessionType
	urgent := kind == xmldoc.Prearranged && asked.Raises() != emergency.Normal || kind == "" && !asked.IsZero()
	if m.FromFocus || m.Device == "" || kind != xmldoc.Chat && !urgent {
		return nil
	}
	claim, _ := a.service.Implicit(m.Info.CallingUserID, m.Device, a.service.groups.canonical(cmp.Or(m.Info.AssociatedGroupID, m.Info.RequestURI)))
	return claim
}

func (a admitting) Invite(m *leg.Message, from leg.Inviter) leg.Peer {
	claim := a.claim(m)
	return abandoning{a.Focus.Invite(m, claimant{from, claim}), claim}
}

func (a admitting) Deliver(m *leg.Message, reply func(error)) {
	claim := a.claim(m)
	a.Focus.Deliver(m, func(err error) {
		claim.settle(err == nil)
		reply(err)
	})
}

// claimant settles a claim with the answer to its INVITE, and abandoning with a CANCEL.
type (
	claimant struct {
		leg.Inviter
		claim *Claim
	}
	abandoning struct {
		leg.Peer
		claim *Claim
	}
)

func (c claimant) Accept(m *leg.Message) {
	c.claim.Confirm()
	c.Inviter.Accept(m)
}

func (c claimant) Refuse(err error) {
	c.claim.Cancel()
	c.Inviter.Refuse(err)
}

func (a abandoning) Release(m *leg.Message) {
	a.claim.Cancel()
	a.Peer.Release(m)
}
