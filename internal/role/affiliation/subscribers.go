package affiliation

import (
	"errors"
	"reflect"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// MaxSubscriptions bounds those of one client to one user or group. They never
// expire, so one more ends the oldest: it is what a crash left behind.
const MaxSubscriptions = 4

// topic is a kind of presence information.
type topic interface {
	authorise(subscriber, target string) error
	// document returns all that is known of a target, without expiry times.
	document(target string) *xmldoc.Presence
	restrict(doc xmldoc.Presence, f *xmldoc.Filter) xmldoc.Presence
}

type subscribeRequest struct {
	in         *sip.Incoming
	subscriber client
	target     string
	filter     *xmldoc.Filter
}

type subscription struct {
	subscriber client
	target     string
	filter     *xmldoc.Filter
	notifier   *sip.Notifier
	sent       *xmldoc.Presence
}

// subscribers are the subscriptions to one topic. Their owner makes every call
// exclusive, as exclusively does for the events that come from SIP.
type subscribers struct {
	cfg         Config
	topic       topic
	exclusively func(func())
	byTarget    map[string][]*subscription
	byUser      map[string]map[*subscription]bool // by subscriber
	closed      bool
}

func newSubscribers(cfg Config, t topic, exclusively func(func())) *subscribers {
	return &subscribers{
		cfg: cfg, topic: t, exclusively: exclusively,
		byTarget: make(map[string][]*subscription),
		byUser:   make(map[string]map[*subscription]bool),
	}
}

func (ss *subscribers) add(r subscribeRequest) error {
	if ss.closed {
		return warning.ServiceUnavailable
	}
	sub := &subscription{subscriber: r.subscriber, target: r.target, filter: r.filter}
	if err := ss.check(sub); err != nil {
		return err
	}
	sub.notifier = r.in.Notifier(sip.SubscriptionOptions{
		Contact: sip.Address{URI: sip.URI{User: ss.cfg.Identity.User}},
		Events:  func(ev sip.Event) { ss.exclusively(func() { ss.event(sub, ev) }) },
	})
	ss.send(sub, ss.topic.document(sub.target), "")
	if expires, ok := r.in.Expires(); ok && expires == 0 {
		return nil // a fetch
	}
	own := slices.DeleteFunc(slices.Clone(ss.byTarget[sub.target]), func(o *subscription) bool { return o.subscriber != sub.subscriber })
	if len(own) == MaxSubscriptions {
		ss.end(own[0], "rejected")
	}
	ss.byTarget[sub.target] = append(ss.byTarget[sub.target], sub)
	put(ss.byUser, sub.subscriber.user, sub, true)
	return nil
}

func (ss *subscribers) check(sub *subscription) error {
	if sub.subscriber.id != "" && ss.cfg.Directory.Binding(sub.subscriber.user, sub.subscriber.id) == nil {
		return warning.Forbidden.Becausef("the subscriber has logged off")
	}
	return ss.topic.authorise(sub.subscriber.user, sub.target)
}

func (ss *subscribers) event(sub *subscription, ev sip.Event) {
	switch {
	case ev.Kind == sip.Ended:
		ss.forget(sub)
	case ev.Kind == sip.Refreshed && ss.byUser[sub.subscriber.user][sub]:
		// A filter stays until another replaces it. The request has
		// had its 200, so one that cannot be read can only be counted.
		parts, partsErr := multipart.Parse(ev.Request.ContentType(), ev.Request.Body)
		if filter, found, err := parsePart(parts, multipart.Filter, xmldoc.ParseFilter); partsErr != nil || err != nil {
			ss.cfg.Tally.Dropped(layer, "malformed_filter").Add(1)
		} else if found {
			sub.filter = filter
		}
		sub.sent = nil
		ss.send(sub, ss.topic.document(sub.target), "")
	}
}

// notify tells a target's subscribers what has changed for them. With the p-id
// of a PUBLISH it tells them even if nothing has, since the publisher waits.
func (ss *subscribers) notify(target, pid string) {
	if len(ss.byTarget[target]) == 0 {
		return
	}
	doc := ss.topic.document(target)
	for _, sub := range ss.byTarget[target] {
		ss.send(sub, doc, pid)
	}
}

func (ss *subscribers) send(sub *subscription, whole *xmldoc.Presence, pid string) {
	doc := ss.topic.restrict(*whole, sub.filter)
	if pid == "" && reflect.DeepEqual(sub.sent, &doc) {
		return
	}
	sub.sent = &doc
	var m sip.Message
	m.SetBody(multipart.Presence, stamped(doc, pid).Marshal())
	sub.notifier.Notify(m)
}

// stamped adds what differs from one NOTIFY to the next. An affiliation needs
// no refresh while its client is logged on, so its whole interval always remains.
func stamped(doc xmldoc.Presence, pid string) *xmldoc.Presence {
	expires := time.Now().Add(sip.MaxExpires).Truncate(time.Second)
	doc.PID, doc.Tuples = pid, slices.Clone(doc.Tuples)
	for i := range doc.Tuples {
		t := &doc.Tuples[i]
		t.Affiliations = slices.Clone(t.Affiliations)
		for j := range t.Affiliations {
			if a := &t.Affiliations[j]; a.Status != xmldoc.Deaffiliating {
				a.Expires = expires
			}
		}
	}
	return &doc
}

// review ends the subscriptions for which a change has taken the grounds away
// (RFC 6665 §4.2.2).
func (ss *subscribers) review(c directory.Change) {
	var id string
	switch {
	case c.User != nil:
		id = c.User.Latest().ID
	case c.Group != nil:
		id = c.Group.Latest().ID
	case c.Binding != nil && c.Binding.New == nil:
		id = c.Binding.Old.User
	default:
		return
	}
	affected := slices.Clone(ss.byTarget[id])
	for sub := range ss.byUser[id] {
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

func (ss *subscribers) close() {
	ss.closed = true
	for _, subs := range ss.byUser {
		for sub := range subs {
			ss.end(sub, "deactivated")
		}
	}
}

func (ss *subscribers) end(sub *subscription, reason string) {
	sub.notifier.End(reason, sip.Message{})
	ss.forget(sub)
}

func (ss *subscribers) forget(sub *subscription) {
	remove(ss.byUser, sub.subscriber.user, sub)
	ss.byTarget[sub.target] = slices.DeleteFunc(ss.byTarget[sub.target], func(o *subscription) bool { return o == sub })
	if len(ss.byTarget[sub.target]) == 0 {
		delete(ss.byTarget, sub.target)
	}
}
