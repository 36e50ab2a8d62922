package peer

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

var (
	errLoop = warning.New(482, nil)
	errHops = warning.New(483, nil)
)

// Handle answers a peer's INVITE, MESSAGE or subscription to conference events. It
// is called from the SIP endpoint's handler.
func (r *Router) Handle(in *sip.Incoming, from *Peer) {
	if err := r.handle(in, from); err != nil {
		r.Refuse(in, from, err)
	}
}

// Refuse answers a peer's request with a refusal.
func (r *Router) Refuse(in *sip.Incoming, from *Peer, err error) {
	r.agent(r.answering(in, from, r.Addressee(in.Request)), false).Reply(in, err)
}

// Addressee returns the role that a request's URI names, or "".
func (r *Router) Addressee(req *sip.Request) Role {
	switch role := Role(req.URI.User); {
	case role == Controlling, leg.IsSession(req.URI.User):
		return Controlling
	case role == Participating, role == IWF:
		return Participating
	case role == Gateway && r.Runs(Gateway):
		return Gateway
	}
	return ""
}

// answering returns the identity under which a peer's request is answered.
func (r *Router) answering(in *sip.Incoming, from *Peer, role Role) sip.URI {
	switch {
	case r.Runs(Gateway) && from.Partner: // TS 24.379 §6.8.2, step 3
		role = Gateway
	case Role(in.URI.User) == IWF:
		role = IWF
	}
	return cmp.Or(role, Participating).In(r.domain)
}

// handle tells the kinds of request apart (TS 24.379 §6.3.1.1, §6.3.3.2.2).
func (r *Router) handle(in *sip.Incoming, from *Peer) error {
	event, _ := in.Event()
	if in.Method != sip.INVITE && in.Method != sip.MESSAGE && (in.Method != sip.SUBSCRIBE || event != leg.ConferenceEvent) {
		in.Unhandled()
		return nil
	}
	m, err := leg.ReadRequest(in.Request)
	if err != nil {
		return err
	}
	role := r.Addressee(in.Request)
	if role == Gateway { // §6.8.3, step 3
		invitesUser := m.Session != "" && leg.TwoParty(m.Info.SessionType)
		if role = Controlling; invitesUser || r.Directory.User(r.canonical(m.Info.RequestURI)) != nil {
			role = Participating
		}
	}
	if err := r.admit(in.Request, from, role, m); err != nil {
		return err
	}
	next, err := r.next(in.Request, from, role, m)
	if err != nil {
		return err
	}
	agent := r.agent(r.answering(in, from, role), role == Controlling && (!m.FromFocus || r.Directory.Group(r.canonical(m.Info.RequestURI)) == nil))
	agent.Trunk = m.FromFocus
	switch focus, hosts := next.(leg.Focus); {
	case in.Method == sip.INVITE:
		agent.Answer(in, func(d *leg.Dialog) leg.Peer { return next.Invite(m, d) }, nil)
	case in.Method == sip.MESSAGE:
		next.Deliver(m, func(err error) { agent.Reply(in, err) })
	case role == Controlling && hosts && (m.Session != "" || m.FromFocus):
		agent.Report(in, m, focus)
	default:
		return warning.GroupCallUnknown
	}
	return nil
}

// admit checks that a peer may say what a request says, and makes m what a role in
// this process would have passed on.
func (r *Router) admit(req *sip.Request, from *Peer, role Role, m *leg.Message) error {
	m.Info.CallingUserID, m.Info.CallingGroupID = r.canonical(cmp.Or(m.Info.CallingUserID, m.Info.ForwardedBy)), r.canonical(m.Info.CallingGroupID)
	m.Info.AccessToken = ""
	m.Session = r.sessions.name(from, m.Session, m.Info.SessionType)
	speaksFor := m.Info.CallingUserID
	switch {
	case role == "":
		return warning.NotFound // TS 24.379 §6.3.7.1
	case role == Participating:
		m.Info.RequestURI, m.Device = r.canonical(m.Info.RequestURI), deviceIn(req)
		if m.Regroup != nil {
			r.admitNotice(from, m)
		}
		// In a group, whoever calls, it is the host that invites.
		if errand, _ := m.Info.Errand(); errand == "" && m.Info.CallingGroupID != "" && !leg.TwoParty(m.Info.SessionType) {
			speaksFor = cmp.Or(r.canonical(m.Info.AssociatedGroupID), m.Info.CallingGroupID)
		}
	case m.Regroup != nil && (m.Info.CallingGroupID != "" || from.Partner):
		m.FromFocus, m.Info.CallingGroupID = true, r.canonical(m.Regroup.ID)
		if speaksFor = m.Info.CallingGroupID; m.Info.RequestURI == "" {
			m.Info.RequestURI = r.constituentIn(m.Regroup)
		}
	case req.Method == sip.INVITE && m.Session != "", req.Method != sip.INVITE && m.Info.CallingGroupID != "":
		m.FromFocus, speaksFor = true, m.Info.CallingGroupID
	default:
		m.Device = m.Info.ClientID
	}
	if leg.IsSession(req.URI.User) {
		m.Session = req.URI.User
	}
	switch {
	case !r.permitted(from, m):
		return warning.InterconnectionRefused // §6.8.3, step 2
	case (from.Partner || len(from.Serves) > 0) && !from.SpeaksFor(speaksFor):
		return warning.InterconnectionRefused.Becausef("%s does not speak for %q", from.Name, speaksFor)
	case from.Partner && role == Participating && r.isNotTheirs(m.Info.CallingGroupID, from):
		return warning.InterconnectionRefused.Becausef("%s has no part in %q", from.Name, m.Info.CallingGroupID)
	case from.Partner && slices.ContainsFunc(m.Targets, func(uri string) bool { return r.isThirdParty(r.canonical(uri), from) }):
		return warning.InterconnectionRefused.Becausef("nothing passes from one partner to another")
	case from.Partner && m.PrivAnswerMode == leg.Auto: // only our own users may open a radio against its settings
		m.AnswerMode, m.PrivAnswerMode = leg.Unstated, leg.Unstated
	}
	if from.Partner && from.SpeaksFor(m.Info.CallingUserID) && DomainOf(r.canonical(m.Info.FunctionalAlias)) != from.Domain {
		m.Info.FunctionalAlias = ""
	}
	if from.Denies(Aliases) {
		m.Info.FunctionalAlias, m.Info.CalledFunctionalAlias = "", ""
	}
	return nil
}

// isNotTheirs reports whether a group is one of this system's, and no regroup of any of
// a partner's.
func (r *Router) isNotTheirs(group string, partner *Peer) bool {
	if partner.SpeaksFor(group) {
		return false
	}
	if regroup := r.Directory.Regroup(group); regroup != nil {
		return !slices.ContainsFunc(regroup.Groups, partner.SpeaksFor)
	}
	return r.Directory.Group(group) != nil
}

func (r *Router) isThirdParty(id string, partner *Peer) bool {
	return r.Foreign(id) && DomainOf(id) != partner.Domain
}

// admitNotice completes the notification of a regroup as the standard has it, which names
// neither its addressee nor its sender. A partner is believed only about its own groups.
func (r *Router) admitNotice(from *Peer, m *leg.Message) {
	if len(m.Regroup.Users) > 0 {
		m.Info.RequestURI = r.canonical(m.Regroup.Users[0])
	}
	m.Regroup.Groups = slices.DeleteFunc(m.Regroup.Groups, func(group string) bool { return !from.SpeaksFor(r.canonical(group)) })
	if m.Info.CallingGroupID = r.canonical(m.Regroup.ID); len(m.Regroup.Groups) > 0 {
		m.Info.AssociatedGroupID = m.Regroup.Groups[0]
	}
}

// constituentIn returns one of a regroup's groups that is this system's, or failing that
// the controlling function's own identity.
func (r *Router) constituentIn(regroup *xmldoc.Regroup) string {
	for _, group := range regroup.Groups {
		if id := r.canonical(group); !r.Foreign(id) {
			return id
		}
	}
	return Controlling.In(r.domain).String()
}

// next returns the role that takes a peer's request, here or further on.
func (r *Router) next(req *sip.Request, from *Peer, role Role, m *leg.Message) (leg.Function, error) {
	var to *Peer
	var err error
	switch {
	case role == Participating && Role(req.URI.User) == IWF && r.Local.IWF != nil && r.Runs(IWF):
		return anchored{r.Local.IWF, r}, nil
	case role == Participating:
		to, err = r.Locate(Participating, m.Info.RequestURI)
	default:
		to, err = r.hostOf(m)
	}
	switch {
	case err != nil:
		return nil, err
	case to != nil:
		link, err := r.Onward(req, from, to, role)
		return anchoredFocus{anchored{link, r}, link}, err
	case role == Participating:
		return anchored{r.serving(m), r}, nil
	}
	return r.Local.Admitting, nil
}

// Onward returns the link by which a peer's request goes on to another: into this
// system (TS 24.379 §6.8.3), or at a gateway out of it (§6.8.2). Nothing passes
// from one partner to the next.
func (r *Router) Onward(req *sip.Request, from, to *Peer, role Role) (Link, error) {
	link := r.Link(to, Participating, role)
	if hops, err := strconv.Atoi(req.Header.Get("Max-Forwards")); err == nil {
		link.hops = min(hops, initialHops) - 1
	}
	switch {
	case to.Partner && from.Partner:
		return link, warning.InterconnectionRefused.Becausef("no transit to %s", to.Domain)
	case to.Partner && !r.Runs(Gateway):
		return link, warning.NotFound.Becausef("this server is no gateway to %s", to.Domain)
	case to == from:
		return link, errLoop
	case link.hops <= 0:
		return link, errHops
	case to.Partner:
		link.sender = Gateway.In(r.domain)
	case from.Partner && r.Runs(Gateway): // those behind it tell by this which partner speaks
		link.sender = Gateway.In(from.Domain)
	case role == Participating:
		link.sender = Controlling.In(r.domain)
	}
	return link, nil
}
