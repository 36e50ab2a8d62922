package registrar

import (
	"context"
	"slices"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// MaxSubscriptions bounds one client's subscriptions to its user's settings. One
// more ends the oldest, which a restarted client has forgotten.
const MaxSubscriptions = 4

// Why a subscription is ended (RFC 6665 §4.1.3).
const (
	reasonNoResource  = "noresource"
	reasonRejected    = "rejected"
	reasonDeactivated = "deactivated"
)

// subscribe lets a user watch the settings of their own clients, and nobody
// else's (TS 24.379 §7.3.6.1).
func (r *Registrar) subscribe(_ context.Context, req request) error {
	content, err := readBody(&req.Message)
	if err != nil {
		return err
	}
	origin := req.sender.Origin
	origin.ClientID = content.clientID()
	if served := content.info.RequestURI; served != "" {
		if origin.User, err = r.dir.Canonical(served); err != nil {
			return warning.BadRequest.Because(err)
		}
	}
	b := r.dir.BindingFor(origin)
	if b == nil {
		return warning.Forbidden.Becausef("the identity is not bound to the user whose settings it asks for")
	}
	r.subscribers.add(req.Incoming, b)
	return nil
}

// subscribers tells clients of changes to their user's settings.
type subscribers struct {
	dir     *directory.Directory
	unwatch func()

	// mu also keeps the notifications in the order of the states that they show.
	mu     sync.Mutex
	byUser map[string][]*subscriber
}

type subscriber struct {
	user, clientID string
	notifier       *sip.Notifier
}

func newSubscribers(dir *directory.Directory) *subscribers {
	s := &subscribers{dir: dir, byUser: map[string][]*subscriber{}}
	s.unwatch = dir.Watch(s.changed)
	return s
}

func (s *subscribers) add(in *sip.Incoming, b *directory.Binding) {
	s.mu.Lock()
	defer s.mu.Unlock()
	own := slices.DeleteFunc(slices.Clone(s.byUser[b.User]), func(o *subscriber) bool { return o.clientID != b.ClientID })
	if len(own) >= MaxSubscriptions {
		own[0].notifier.End(reasonRejected, sip.Message{})
		s.remove(own[0])
	}
	sub := &subscriber{user: b.User, clientID: b.ClientID}
	sub.notifier = in.Notifier(sip.SubscriptionOptions{Events: func(e sip.Event) { s.handle(sub, e) }})
	s.byUser[b.User] = append(s.byUser[b.User], sub)
	s.notify(sub)
}

func (s *subscribers) handle(sub *subscriber, e sip.Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch e.Kind {
	case sip.Refreshed:
		s.notify(sub)
	case sip.Ended:
		s.remove(sub)
	}
}

func (s *subscribers) remove(sub *subscriber) {
	s.byUser[sub.user] = slices.DeleteFunc(s.byUser[sub.user], func(o *subscriber) bool { return o == sub })
	if len(s.byUser[sub.user]) == 0 {
		delete(s.byUser, sub.user)
	}
}

func (s *subscribers) changed(c directory.Change) {
	d := c.Binding
	if d == nil || d.New != nil && visible(d.Old) == visible(d.New) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, sub := range s.byUser[d.Latest().User] {
		s.notify(sub)
	}
}

// visible returns what a notification shows of a binding's settings.
func visible(b *directory.Binding) directory.Settings {
	if b == nil {
		return directory.Settings{}
	}
	return directory.Settings{AnswerMode: b.Settings.AnswerMode, ProfileIndex: b.Settings.ProfileIndex}
}

// notify sends the settings of all of a user's clients (TS 24.379 §7.3.6.2), for
// as long as the subscriber is one of them.
func (s *subscribers) notify(sub *subscriber) {
	if s.dir.Binding(sub.user, sub.clientID) == nil {
		sub.notifier.End(reasonNoResource, sip.Message{})
		return
	}
	var settings xmldoc.Settings
	for _, b := range s.dir.Bindings(sub.user) {
		if b.Settings.ETag != "" {
			settings.Entities = append(settings.Entities, xmldoc.SettingsEntity{
				ID:           b.ClientID,
				AnswerMode:   xmldoc.AnswerMode(b.Settings.AnswerMode),
				ProfileIndex: new(uint32(b.Settings.ProfileIndex)),
			})
		}
	}
	var m sip.Message
	m.SetBody(multipart.Settings, settings.Marshal())
	sub.notifier.Notify(m)
}

// close asks the subscribers to subscribe anew, as they must after a restart.
func (s *subscribers) close() {
	s.unwatch()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, subs := range s.byUser {
		for _, sub := range subs {
			sub.notifier.End(reasonDeactivated, sip.Message{})
		}
	}
	clear(s.byUser)
}
