package presence

import (
	"errors"
	"reflect"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// MaxSubscriptions bounds those of one client to one target. They never expire,
// so one more ends the oldest: it is what a crash left behind.
const MaxSubscriptions = 4

// Topic is a kind of presence information, whose documents are of type D.
type Topic[D any] interface {
	// Authorise returns why a user may not subscribe to a target.
	Authorise(user, target string) error
	// Document returns all that is known of a target, without expiry times.
	Document(target string) D
	// Restrict returns the part of a document that is for one subscriber.
	Restrict(doc D, to Subscriber) D
	// Marshal adds what differs from one NOTIFY to the next.
	Marshal(doc D, pid string) []byte
}

// Subscriber is one user on one radio, and what it has asked for.
type Subscriber struct {
	User, ClientID string
	Filter         *xmldoc.Filter
}

// Config describes a set of Subscribers.
type Config struct {
	Directory *directory.Directory
	// Identity is the public service identity of the notifier.
	Identity sip.URI
	// Exclusively runs the events that come from SIP.
	Exclusively func(func())
	Tally       *tally.Set // may be nil
	Layer       string     // under which Tally counts
}

// Subscribers are the subscriptions to one topic. Their owner makes every call
// exclusive, as Config.Exclusively does.
type Subscribers[D any] struct {
	cfg      Config
	topic    Topic[D]
	byTarget index[D]
	byUser   index[D] // by subscriber
	closed   bool
}

type subscription[D any] struct {
	Subscriber
	target   string
	notifier *sip.Notifier
	sent     *D
}

// index holds subscriptions, the oldest first.
type index[D any] map[string][]*subscription[D]

func (x index[D]) remove(key string, sub *subscription[D]) {
	if x[key] = slices.DeleteFunc(x[key], func(o *subscription[D]) bool { return o == sub }); len(x[key]) == 0 {
		delete(x, key)
	}
}

// NewSubscribers returns an empty set.
func NewSubscribers[D any](cfg Config, topic Topic[D]) *Subscribers[D] {
	return &Subscribers[D]{cfg: cfg, topic: topic, byTarget: index[D]{}, byUser: index[D]{}}
}

// Add accepts a SUBSCRIBE and sends the first NOTIFY, or returns the refusal.
func (ss *Subscribers[D]) Add(r *Request) error {
	if ss.closed {
		return warning.ServiceUnavailable
	}
	filter, _, err := Part(r.Parts, multipart.Filter, xmldoc.ParseFilter)
	if err != nil {
		return err
	}
	sub := &subscription[D]{Subscriber: Subscriber{r.Sender.User, r.Sender.ClientID, filter}, target: r.Target}
	if err := ss.check(sub); err != nil {
		return err
	}
	sub.notifier = r.Notifier(sip.SubscriptionOptions{
		Contact: sip.Address{URI: sip.URI{User: ss.cfg.Identity.User}},
		Events:  func(ev sip.Event) { ss.cfg.Exclusively(func() { ss.event(sub, ev) }) },
	})
	ss.send(sub, ss.topic.Document(sub.target), "")
	if expires, ok := r.Expires(); ok && expires == 0 {
		return nil // a fetch
	}
	own := slices.DeleteFunc(slices.Clone(ss.byUser[sub.User]), func(o *subscription[D]) bool {
		return o.ClientID != sub.ClientID || o.target != sub.target
	})
	if len(own) == MaxSubscriptions {
		ss.end(own[0], "rejected")
	}
	ss.byTarget[sub.target] = append(ss.byTarget[sub.target], sub)
	ss.byUser[sub.User] = append(ss.byUser[sub.User], sub)
	return nil
}

func (ss *Subscribers[D]) check(sub *subscription[D]) error {
	if ss.cfg.Directory.Binding(sub.User, sub.ClientID) == nil {
		return warning.Forbidden.Becausef("the subscriber has logged off")
	}
	return ss.topic.Authorise(sub.User, sub.target)
}

func (ss *Subscribers[D]) event(sub *subscription[D], ev sip.Event) {
	switch {
	case ev.Kind == sip.Ended:
		ss.forget(sub)
	case ev.Kind == sip.Refreshed && slices.Contains(ss.byUser[sub.User], sub):
		// A filter stays until another replaces it. The request has
		// had its 200, so one that cannot be read can only be counted.
		parts, partsErr := multipart.Parse(ev.Request.ContentType(), ev.Request.Body)
		if filter, found, err := Part(parts, multipart.Filter, xmldoc.ParseFilter); partsErr != nil || err != nil {
			ss.cfg.Tally.Dropped(ss.cfg.Layer, "malformed_filter").Add(1)
		} else if found {
			sub.Filter = filter
		}
		sub.sent = nil
		ss.send(sub, ss.topic.Document(sub.target), "")
	}
}

// Notify tells a target's subscribers what has changed for them. With the p-id
// of a PUBLISH it tells them even if nothing has, since the publisher waits.
func (ss *Subscribers[D]) Notify(target, pid string) {
	if len(ss.byTarget[target]) == 0 {
		return
	}
	doc := ss.topic.Document(target)
	for _, sub := range ss.byTarget[target] {
		ss.send(sub, doc, pid)
	}
}

func (ss *Subscribers[D]) send(sub *subscription[D], whole D, pid string) {
	doc := ss.topic.Restrict(whole, sub.Subscriber)
	if pid == "" && reflect.DeepEqual(sub.sent, &doc) {
		return
	}
	sub.sent = &doc
	var m sip.Message
	m.SetBody(multipart.Presence, ss.topic.Marshal(doc, pid))
	sub.notifier.Notify(m)
}

// Review ends the subscriptions for which a change has taken the grounds away
// (RFC 6665 §4.2.2).
func (ss *Subscribers[D]) Review(c directory.Change) {
	var id string
	switch {
	case c.User != nil:
		id = c.User.Latest().ID
	case c.Group != nil:
		id = c.Group.Latest().ID
	case c.Alias != nil:
		id = c.Alias.Latest().ID
	case c.Binding != nil && c.Binding.New == nil:
		id = c.Binding.Old.User
	default:
		return
	}
	affected := slices.Clone(ss.byTarget[id])
	for _, sub := range ss.byUser[id] {
		if sub.target != id {
			affected = append(affected, sub)
		}
	}
	for _, sub := range affected {
		if err := ss.check(sub); errors.Is(err, warning.UserUnknown) || errors.Is(err, warning.GroupUnknown) {
			ss.end(sub, "noresource")
		} else if err != nil {
			ss.end(sub, "rejected")
		}
	}
}

// Close tells every subscriber to come back, and takes no more.
func (ss *Subscribers[D]) Close() {
	ss.closed = true
	for _, subs := range ss.byUser {
		for _, sub := range slices.Clone(subs) {
			ss.end(sub, "deactivated")
		}
	}
}

func (ss *Subscribers[D]) end(sub *subscription[D], reason string) {
	sub.notifier.End(reason, sip.Message{})
	ss.forget(sub)
}

func (ss *Subscribers[D]) forget(sub *subscription[D]) {
	ss.byUser.remove(sub.User, sub)
	ss.byTarget.remove(sub.target, sub)
}
