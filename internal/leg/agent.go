package leg

import (
	"cmp"
	"context"
	"log/slog"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// ICSI names the MCPTT service in P-Preferred-Service and P-Asserted-Service.
const ICSI = "urn:urn-7:3gpp-service.ims.icsi.mcptt"

const (
	mcpttTag = ";+g.3gpp.mcptt"
	icsiTag  = `;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`

	// FeatureTags mark a Contact as that of an MCPTT entity.
	FeatureTags sip.Params = mcpttTag + icsiTag
)

// Agent is one entity's end of legs that run over SIP. It adds the header
// fields that TS 24.379 asks of every request and response.
type Agent struct {
	Endpoint *sip.Endpoint
	// Identity is a client's public user identity, or a server's public service
	// identity.
	Identity sip.URI
	// Focus is set for a server, which hosts the sessions.
	Focus bool
	// Attends is set as well where a server takes part in a session that its peer hosts.
	Attends bool
	// Trunk is set between the controlling and a non-controlling function.
	Trunk bool
	// Anchor, if set, lets the peers move their dialogs.
	Anchor *Anchor
	// Towards, if set, returns further fields for the offers and answers that go to a
	// public user identity.
	Towards func(identity string) sip.Header
	// Interval is the session interval; 0 is the default.
	Interval time.Duration
	// Refused, if set, is told of each request that is refused. It must not block.
	Refused func(*sip.Request, *warning.Refusal)
	Log     *slog.Logger
	Tally   *tally.Set // may be nil
}

// Request returns a request from this entity that holds m.
func (a *Agent) Request(method string, to sip.URI, m *Message) *sip.Request {
	req := sip.NewRequest(method, to, a.Identity, to)
	a.Compose(req, m)
	return req
}

// Compose puts m in a request that has only its addresses so far.
func (a *Agent) Compose(req *sip.Request, m *Message) {
	req.Header.Add("Accept-Contact", "*"+mcpttTag+";require;explicit")
	req.Header.Add("Accept-Contact", "*"+icsiTag+";require;explicit")
	if a.Focus {
		req.Header.Add("P-Asserted-Service", ICSI)
	} else {
		req.Header.Add("P-Preferred-Service", ICSI)
		req.Header.Add("P-Preferred-Identity", sip.Address{URI: a.Identity}.String())
	}
	a.fill(&req.Message, m)
}

// Do sends a request outside any dialog and waits for its answer.
func (a *Agent) Do(ctx context.Context, req *sip.Request) (*sip.Response, error) {
	resp, err := a.Endpoint.Do(ctx, req)
	if err == nil && !resp.OK() {
		_, err = ReadResponse(resp)
	}
	return resp, err
}

// Reply answers a request that makes no dialog: with 200, or with the refusal.
func (a *Agent) Reply(in *sip.Incoming, err error) {
	if err != nil {
		in.Respond(a.refusal(in.Request, err))
	} else {
		in.Respond(a.response(200, &Message{}))
	}
}

// Contact returns this entity's Contact for a session, still without its host.
// A server's is the session identity (TS 24.379 §4.5).
func (a *Agent) Contact(session string) sip.Address {
	if !a.Focus {
		return sip.Address{URI: sip.URI{User: a.Identity.User}, Params: FeatureTags}
	}
	if a.Attends { // §6.3.2.2.4.2, step 3
		return sip.Address{URI: sip.URI{User: cmp.Or(session, a.Identity.User)}, Params: FeatureTags}
	}
	return sip.Address{URI: sip.URI{User: session, Params: ";gr"}, Params: FeatureTags + ";isfocus"}
}

// ContactOn is Contact with the host by which the peer on a flow reaches this entity.
func (a *Agent) ContactOn(flow sip.Flow, session string) sip.Address {
	contact, uri := a.Contact(session), a.Endpoint.Contact(flow)
	uri.User, uri.Params = contact.URI.User, uri.Params+contact.URI.Params
	contact.URI = uri
	return contact
}

func (a *Agent) fill(out *sip.Message, m *Message) {
	if a.Focus {
		out.Header.Add("P-Asserted-Identity", "<"+cmp.Or(m.Asserted, a.Identity.String())+">")
	}
	m.write(out, a.Identity.Host)
}

func (a *Agent) message(m *Message) sip.Message {
	var out sip.Message
	a.fill(&out, m)
	return out
}

func (a *Agent) response(status int, m *Message) *sip.Response {
	resp := sip.NewResponse(status)
	a.fill(&resp.Message, m)
	return resp
}

// refusal counts and logs a refusal, and returns its response.
func (a *Agent) refusal(req *sip.Request, err error) *sip.Response {
	r := warning.From(err)
	a.Tally.Refused("call", r.Reason()).Add(1)
	a.Log.Debug("refused", "method", req.Method, "sip_call_id", req.CallID(), "cause", err)
	if a.Refused != nil {
		a.Refused(req, r)
	}

	resp := a.response(r.Status, &Message{Info: Explanation(err), Warnings: []*warning.Refusal{r}})
	switch r.Status {
	case warning.MultipleChoices.Status: // the body names the user, who is called here again
		resp.Header.Add("Contact", sip.Address{URI: a.Identity}.String())
	case warning.UnsupportedMediaType.Status:
		resp.Header.Add("Accept", strings.Join(MediaTypes, ", "))
	}
	if r.RetryAfter > 0 {
		resp.Header.Add("Retry-After", sip.FormatSeconds(r.RetryAfter))
	}
	return resp
}
