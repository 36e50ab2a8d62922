package peer

import (
	"cmp"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// Send sends a request that Request has made, other than an INVITE or a SUBSCRIBE.
// done gets the response, and the refusal that it amounts to, if any.
func (l Link) Send(req *sip.Request, done func(*sip.Response, error)) {
	l.router.Agent.Endpoint.Send(req, func(resp *sip.Response) { done(resp, refusalIn(resp)) })
}

// Subscribe sends a SUBSCRIBE that Request has made.
func (l Link) Subscribe(req *sip.Request, events func(sip.Event)) *sip.Subscription {
	return l.router.Agent.Endpoint.Subscribe(req, sip.SubscriptionOptions{Contact: l.contact(), Events: events})
}

func (l Link) contact() sip.Address { return sip.Address{URI: sip.URI{User: l.sender.User}} }

func refusalIn(resp *sip.Response) error {
	if resp.OK() {
		return nil
	}
	_, err := leg.ReadResponse(resp)
	return upstream(err)
}

// Forward passes on a PUBLISH, a MESSAGE or a SUBSCRIBE with parts for its body, and
// passes back all that comes of it. It is called from the endpoint's handler.
func (l Link) Forward(in *sip.Incoming, parts multipart.Parts) {
	req := l.Request(in.Method)
	req.Header.Copy(in.Header, "Event", "Expires", "Accept", "Accept-Contact", "Reject-Contact", "SIP-If-Match")
	req.SetBody(multipart.Marshal(parts...))
	if in.Method == sip.SUBSCRIBE {
		f := &forwarded{link: l, in: in}
		f.subscription = l.Subscribe(req, f.fromNotifier)
		return
	}
	l.Send(req, func(resp *sip.Response, err error) { passBack(in, resp, err) })
}

func passBack(in *sip.Incoming, resp *sip.Response, err error) {
	out := sip.NewResponse(resp.Status)
	if err != nil {
		out.Status = warning.From(err).Status
	}
	out.Header.Copy(resp.Header, "Warning", "Expires", "Min-Expires", "SIP-ETag", "Retry-After")
	in.Respond(out)
}

// forwarded is two subscriptions back to back. Only the endpoint's callbacks touch it.
type forwarded struct {
	link         Link
	in           *sip.Incoming
	subscription *sip.Subscription
	notifier     *sip.Notifier // nil until there is something to notify
}

func (f *forwarded) fromNotifier(ev sip.Event) {
	switch {
	case ev.Kind == sip.Notified:
		if f.notifier == nil {
			f.notifier = f.in.Notifier(sip.SubscriptionOptions{Contact: f.link.contact(), Events: f.fromSubscriber})
		}
		f.notifier.Notify(bodyOf(ev.Request))
	case ev.Kind != sip.Ended:
	case f.notifier != nil:
		f.notifier.End(cmp.Or(ev.Reason, "deactivated"), sip.Message{})
	case ev.Cause == sip.CauseFailed:
		passBack(f.in, ev.Response, refusalIn(ev.Response))
	default:
		f.in.Reply(warning.TemporarilyUnavailable.Status)
	}
}

// fromSubscriber passes on a refresh without its body, which nobody has vouched for.
func (f *forwarded) fromSubscriber(ev sip.Event) {
	switch ev.Kind {
	case sip.Refreshed:
		f.subscription.Refresh(sip.Message{})
	case sip.Ended:
		f.subscription.End()
	}
}

func bodyOf(req *sip.Request) (m sip.Message) {
	if len(req.Body) > 0 {
		m.SetBody(req.ContentType(), req.Body)
	}
	return m
}
