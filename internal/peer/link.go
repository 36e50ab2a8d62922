package peer

import (
	"slices"
	"strconv"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	initialHops = 70 // RFC 3261 §8.1.1.6
	instanceTag = "+sip.instance"
)

// Link is one role of a peer, as a leg.Focus.
type Link struct {
	router *Router
	Peer   *Peer
	role   Role
	sender sip.URI // what the requests assert
	hops   int
}

// Link returns the way from a role of this process to a role of a peer.
func (r *Router) Link(p *Peer, from, to Role) Link {
	return Link{router: r, Peer: p, role: to, sender: from.In(r.domain), hops: initialHops}
}

// agent returns this process's end of an exchange with a peer. hosts says that the
// session is on our side.
func (r *Router) agent(identity sip.URI, hosts bool) *leg.Agent {
	a := r.Agent
	a.Identity, a.Focus, a.Attends = identity, true, !hosts
	return &a
}

// Request returns a request to the role, with no body yet (TS 24.379 §6.3.2.1.3,
// §6.3.3.1.2).
func (l Link) Request(method string) *sip.Request {
	req := l.address(method, l.Peer.Identity(l.role))
	req.Header.Add("P-Asserted-Identity", sip.Address{URI: l.sender}.String())
	req.Header.Add("P-Asserted-Service", leg.ICSI)
	return req
}

func (l Link) address(method string, to sip.URI) *sip.Request {
	req := sip.NewRequest(method, to, l.sender, to)
	req.Header.Add("Route", sip.Address{URI: l.Peer.Hop}.String())
	req.Header.Add("Max-Forwards", strconv.Itoa(l.hops))
	if l.Peer.SPK != nil {
		req.Envelope = l.Peer.SPK
	}
	return req
}

// compose returns the request that carries m, and the agent of its exchange.
func (l Link) compose(method string, m *leg.Message) (*sip.Request, *leg.Agent, error) {
	if !l.router.permitted(l.Peer, m) {
		return nil, nil, warning.InterconnectionNotAuthorised // TS 24.379 §6.8.2
	}
	out, to := *m, l.Peer.Identity(l.role)
	hosts := l.role != Controlling || m.FromFocus
	if !hosts {
		out.Info.ClientID, out.Info.CallingGroupID = m.Device, "" // only a focus speaks for a group
	}
	if !hosts || method == sip.SUBSCRIBE {
		if s, ok := l.router.sessions.find(m.Session); ok {
			to = s.identity
		} else if m.Session != "" {
			to.User = m.Session
		}
	}
	if l.Peer.Denies(Aliases) { // §6.8.4
		out.Info.FunctionalAlias, out.Info.CalledFunctionalAlias = "", ""
	}
	req, agent := l.address(method, to), l.router.agent(l.sender, hosts)
	agent.Trunk = m.FromFocus
	agent.Compose(req, &out)
	if hosts && m.Device != "" { // a preference (RFC 3841), which a server that forks to every radio may ignore
		req.Header.Add("Accept-Contact", "*"+string(sip.Params("").WithQuoted(instanceTag, "<"+m.Device+">")))
	}
	if !hosts && method != sip.SUBSCRIBE { // §6.3.2.1.3, step 1: only those that the radio has named
		req.Header = slices.DeleteFunc(req.Header, func(f sip.Field) bool {
			icsi := strings.Contains(f.Value, "icsi-ref")
			return f.Name == "Accept-Contact" && (icsi && !m.AsksICSI || !icsi && !m.AsksMCPTT)
		})
	}
	return req, agent, nil
}

// deviceIn returns the client ID that a request prefers, or "".
func deviceIn(req *sip.Request) string {
	for _, value := range req.Header.List("Accept-Contact") {
		if _, params := sip.SplitParams(value); params.Has(instanceTag) {
			return strings.Trim(params.Get(instanceTag), "<>")
		}
	}
	return ""
}

// Invite implements leg.Function.
func (l Link) Invite(m *leg.Message, from leg.Inviter) leg.Peer {
	req, agent, err := l.compose(sip.INVITE, m)
	if err != nil {
		return leg.Refused(from, err)
	}
	return agent.Invite(req, m, answers{from, l, m.Info.SessionType}, nil)
}

// answers takes a peer's responses to an INVITE, and gives their session the name
// that it has in this process.
type answers struct {
	leg.Inviter
	link Link
	kind xmldoc.SessionType
}

func (a answers) Progress(status int, m *leg.Message) { a.Inviter.Progress(status, a.renamed(m)) }
func (a answers) Accept(m *leg.Message)               { a.Inviter.Accept(a.renamed(m)) }
func (a answers) Refuse(err error)                    { a.Inviter.Refuse(upstream(err)) }

func (a answers) renamed(m *leg.Message) *leg.Message {
	m.Session = a.link.router.sessions.name(a.link.Peer, m.Session, a.kind)
	return m
}

// Deliver implements leg.Function.
func (l Link) Deliver(m *leg.Message, reply func(error)) {
	req, agent, err := l.compose(sip.MESSAGE, m)
	if err != nil {
		reply(err)
		return
	}
	agent.Endpoint.Send(req, func(resp *sip.Response) {
		_, err := leg.ReadResponse(resp)
		reply(upstream(err))
	})
}

// Watch implements leg.Focus (TS 24.379 §10.1.3.3).
func (l Link) Watch(m *leg.Message, w leg.Watcher) (stop func()) {
	req, agent, err := l.compose(sip.SUBSCRIBE, m)
	if err != nil {
		return refusing{err}.Watch(m, w)
	}
	req.Header.Add("Event", leg.ConferenceEvent)
	req.Header.Add("Accept", multipart.Conference)
	req.Header.Add("Expires", sip.FormatSeconds(sip.MaxExpires))
	notified := false // the endpoint's callbacks run one at a time
	events := func(ev sip.Event) {
		switch {
		case ev.Kind == sip.Notified:
			if roster := rosterIn(ev.Request); roster != nil {
				notified = true
				w.Notify(roster)
			}
		case ev.Kind != sip.Ended:
		case notified:
			w.End()
		case ev.Cause == sip.CauseFailed:
			_, err := leg.ReadResponse(ev.Response)
			w.Refuse(upstream(err))
		default:
			w.Refuse(warning.GroupCallUnknown)
		}
	}
	return agent.Endpoint.Subscribe(req, sip.SubscriptionOptions{Contact: agent.Contact(""), Events: events}).End
}

// rosterIn returns nil for a NOTIFY that has none that can be read.
func rosterIn(req *sip.Request) *xmldoc.Conference {
	parts, _ := multipart.Parse(req.ContentType(), req.Body)
	body, _ := parts.Find(multipart.Conference)
	roster, err := xmldoc.ParseConference(body)
	if err != nil {
		return nil
	}
	return roster
}
