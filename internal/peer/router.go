package peer

import (
	"net/netip"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/media/relay"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Router takes each request to the role that it is for: by a call if that is in
// this process, and else over SIP. Its fields are set before the first request.
type Router struct {
	*Table
	Directory *directory.Directory
	// Agent is copied for each exchange, with the identity that goes with it.
	Agent leg.Agent
	// Relay and MediaAddr put this process in the way of media that passes through it.
	Relay     *relay.Relay
	MediaAddr netip.Addr
	Local     Local

	sessions sessions
}

// Local holds the roles of this process. One that it does not run is never called.
type Local struct {
	Participating leg.Function
	IWF           leg.Function
	Controlling   leg.Focus
	// Admitting is Controlling as it takes the requests of peers.
	Admitting leg.Focus
}

// Users returns the way from a controlling function to any user.
func (r *Router) Users() leg.Function { return users{r} }

// Hosts returns the way from a role of this process to the controlling function of any call.
func (r *Router) Hosts(from Role) Hosts { return Hosts{r, from} }

// Controls reports whether this process has the controlling function of a group.
func (r *Router) Controls(group string) bool { return r.Here(Controlling, group) }

// Serves reports whether a user's radios are bound at this process.
func (r *Router) Serves(user string) bool { return r.Here(Participating, user) }

// ByServer returns a list for each server that serves any of the users.
func (r *Router) ByServer(users []string) (lists [][]string) {
	type server struct {
		at  *Peer
		iwf bool
	}
	var servers []server
	for _, user := range users {
		at, err := r.Locate(Participating, user)
		if err != nil {
			continue
		}
		i := slices.Index(servers, server{at, r.interworks(user)})
		if i < 0 {
			i, servers, lists = len(servers), append(servers, server{at, r.interworks(user)}), append(lists, nil)
		}
		lists[i] = append(lists[i], user)
	}
	return lists
}

type users struct{ *Router }

func (u users) Invite(m *leg.Message, from leg.Inviter) leg.Peer { return u.to(m).Invite(m, from) }
func (u users) Deliver(m *leg.Message, reply func(error))        { u.to(m).Deliver(m, reply) }

func (u users) to(m *leg.Message) leg.Function {
	switch p, err := u.Locate(Participating, u.canonical(m.Info.RequestURI)); {
	case err != nil:
		return refusing{err}
	case p != nil:
		return u.Link(p, Controlling, Participating)
	}
	return u.serving(m)
}

// serving returns the role of this process that serves the user whom m is for.
func (r *Router) serving(m *leg.Message) leg.Function {
	if r.Local.IWF != nil && (r.interworks(r.canonical(m.Info.RequestURI)) || !r.Runs(Participating)) {
		return r.Local.IWF
	}
	return r.Local.Participating
}

// Hosts is a leg.Focus that stands for every controlling function.
type Hosts struct {
	*Router
	from Role
}

// Invite implements leg.Function.
func (h Hosts) Invite(m *leg.Message, from leg.Inviter) leg.Peer { return h.to(m).Invite(m, from) }

// Deliver implements leg.Function.
func (h Hosts) Deliver(m *leg.Message, reply func(error)) { h.to(m).Deliver(m, reply) }

// Watch implements leg.Focus.
func (h Hosts) Watch(m *leg.Message, w leg.Watcher) func() { return h.to(m).Watch(m, w) }

// Away reports whether a request would go to another server.
func (h Hosts) Away(m *leg.Message) bool {
	p, _ := h.hostOf(m)
	return p != nil
}

func (h Hosts) to(m *leg.Message) leg.Focus {
	switch p, err := h.hostOf(m); {
	case err != nil:
		return refusing{err}
	case p != nil && h.from == Controlling: // its media has ports of its own
		return h.Link(p, h.from, Controlling)
	case p != nil:
		link := h.Link(p, h.from, Controlling)
		return anchoredFocus{anchored{link, h.Router}, link}
	}
	return h.Local.Controlling
}

// hostOf locates the controlling function of a request: that of its session, else of
// its group, else of its sender.
func (r *Router) hostOf(m *leg.Message) (*Peer, error) {
	switch s, known := r.sessions.find(m.Session); {
	case m.FromFocus:
		return r.Locate(Controlling, r.canonical(m.Info.RequestURI))
	case known:
		return s.host, nil
	case m.Regroup != nil:
		return r.Locate(Controlling, r.canonical(m.Regroup.ID))
	case m.Info.AssociatedGroupID != "": // TS 24.379 §6.3.2.1.10
		return r.Locate(Controlling, r.canonical(m.Info.AssociatedGroupID))
	}
	kind, target := m.Info.SessionType, r.canonical(m.Info.RequestURI)
	if kind == xmldoc.Prearranged || kind == xmldoc.Chat || kind == "" && r.namesGroup(m) {
		return r.Locate(Controlling, target)
	}
	if caller := m.Info.CallingUserID; !r.Foreign(caller) {
		return r.Locate(Controlling, caller)
	}
	return r.Locate(Controlling, Controlling.In(r.domain).String()) // a partner has asked us to host it
}

// namesGroup reports whether a request of no session type is about a group. For one
// that is not in the directory, it can only go by what the request leaves out.
func (r *Router) namesGroup(m *leg.Message) bool {
	target := r.canonical(m.Info.RequestURI)
	return r.Directory.Group(target) != nil || target != "" && len(m.Targets) == 0 && (r.Runs(Gateway) || r.Foreign(target)) && r.Directory.User(target) == nil
}

// canonical returns a URI as the directory spells it, or "" if it is none.
func (r *Router) canonical(uri string) string {
	id, _ := r.Directory.Canonical(uri)
	return id
}

// refusing is a role that cannot be reached.
type refusing struct{ err error }

func (f refusing) Invite(_ *leg.Message, from leg.Inviter) leg.Peer { return leg.Refused(from, f.err) }
func (f refusing) Deliver(_ *leg.Message, reply func(error))        { reply(f.err) }

func (f refusing) Watch(_ *leg.Message, w leg.Watcher) func() {
	w.Refuse(f.err)
	return func() {}
}

// permitted applies the policy on what passes between this system and a partner.
func (r *Router) permitted(p *Peer, m *leg.Message) bool {
	errand, _ := m.Info.Errand()
	switch kind := m.Info.SessionType; {
	case !p.Partner:
		return true
	case kind == xmldoc.AmbientListening, errand == xmldoc.RemotePrivateCall, errand.InGroup():
		// These take a radio over, and their audit record would be in another system.
		return false
	case leg.TwoParty(kind), errand != "", kind == "" && m.Info.CallingGroupID == "" && !r.namesGroup(m):
		return !p.Denies(PrivateCalls)
	}
	return !p.Denies(Groups)
}

// upstream turns what a peer has answered into what our own caller is told. A
// challenge or an outage would be taken to be this server's (RFC 3261 §16.7).
func upstream(err error) error {
	if err == nil {
		return nil
	}
	switch warning.From(err).Status {
	case 401, 407:
		return warning.InterconnectionRefused.Becausef("the peer does not know this server")
	case warning.ServiceUnavailable.Status:
		return warning.ServerInternalError.Becausef("the peer is unavailable: %s", err.Error())
	}
	return err
}
