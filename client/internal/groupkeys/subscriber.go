// Package groupkeys is a radio's side of group keying: it subscribes to the
// group management server (TS 24.481 §6.3.13.2.1), opens the group master keys
// that come (TS 33.180 §5.7), and derives the SRTP keys of talkers (§7.4.2).
package groupkeys

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/url"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/account"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	// expires bounds how long a subscription that the server has lost goes unnoticed.
	expires = 10 * time.Minute
	// A lost subscription is made again after a wait that doubles.
	minRetry = time.Second
	maxRetry = time.Minute
	// maxNamedGroups bounds the groups that a SUBSCRIBE names one by one.
	maxNamedGroups = 256
)

// Config describes a Subscriber.
type Config struct {
	Endpoint *sip.Endpoint
	Account  *account.Account
	// Changed, if set, is called when the user gains or loses a group, and when
	// Sending starts to give another key for one. It is called on the
	// subscriber's goroutine, and must neither block nor call Close.
	Changed func(group string)
	// Forgotten, if set, is called like Changed when the server turns out to have
	// lost the subscription without a word, as it does in a crash.
	Forgotten func()
	// Documents, if set, is called like Changed with the versions of the user's documents
	// (TS 24.484 §6.3.13.2.2): all at first, and then those that have changed.
	Documents func([]configdoc.Change)

	Log   *slog.Logger // may be nil
	Tally *tally.Set   // may be nil; the layer is "groupkeys"
}

// Subscriber keeps a Ring filled. It has one goroutine, which does all the
// opening of messages.
type Subscriber struct {
	*Ring
	cfg       Config
	gms, self sip.URI
	loop      *loop.Loop
	ctx       context.Context // ends with Close
	cancel    context.CancelFunc
	ready     chan struct{}
	setReady  func()

	// Only the loop touches the rest.
	current   *attempt
	retry     *loop.Timer
	backoff   time.Duration
	histories map[string]*history
	clock     *loop.Timer // for keys that come into use or end
	due       time.Time   // its deadline
}

// attempt is one subscription.
type attempt struct {
	*sip.Subscription
	notified bool
}

// Start subscribes to the keys of all the user's groups, present and future,
// and stays subscribed until Close. It does not wait for an answer, and until that
// has the keys that the account has restored.
func Start(cfg Config) (*Subscriber, error) {
	gms, err := sip.ParseURI(cfg.Account.Initial.GMSIdentity)
	if err != nil {
		return nil, fmt.Errorf("the group management server's identity: %w", err)
	}
	self, err := sip.ParseURI(cfg.Account.PublicID)
	if err != nil {
		return nil, fmt.Errorf("the public user identity: %w", err)
	}
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	if cfg.Changed == nil {
		cfg.Changed = func(string) {}
	}
	s := &Subscriber{
		Ring: Restore(cfg.Account), cfg: cfg, gms: gms, self: self,
		ready: make(chan struct{}), histories: map[string]*history{},
	}
	for group := range s.groups { // so that those which the user has left meanwhile are removed
		s.histories[group] = &history{}
	}
	s.setReady = sync.OnceFunc(func() { close(s.ready) })
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.loop = loop.Start(func(err error) { cfg.Log.Error("group keys", "error", err) })
	s.retry, s.clock = s.loop.NewTimer(s.subscribe), s.loop.NewTimer(s.timePassed)
	s.Resubscribe()
	return s, nil
}

// Ready is closed once the first notification has been taken in, the first
// attempt to subscribe has failed, or the subscriber is closed.
func (s *Subscriber) Ready() <-chan struct{} { return s.ready }

// Resubscribe replaces the subscription and keeps the keys. It is for when the
// server may have lost it: after a new connection or a new registration.
func (s *Subscriber) Resubscribe() { s.loop.Post(s.subscribe) }

// Close unsubscribes without waiting for the answer, and forgets all keys.
func (s *Subscriber) Close() {
	s.cancel()
	s.loop.Post(s.unsubscribe)
	s.loop.Stop()
	<-s.loop.Done()
	s.close()
	s.setReady()
}

func (s *Subscriber) subscribe() {
	if s.cfg.Account.Keyless() {
		s.setReady()
		return
	}
	s.unsubscribe()
	token, err := s.cfg.Account.AccessToken(s.ctx)
	if s.ctx.Err() != nil {
		return
	}
	if err != nil {
		s.retryLater(err.Error())
		return
	}
	a := new(attempt)
	s.current = a
	a.Subscription = s.cfg.Endpoint.Subscribe(s.request(token), sip.SubscriptionOptions{
		Contact: sip.Address{Params: sip.Params("").WithQuoted("+g.3gpp.icsi-ref", url.QueryEscape(configdoc.ICSI))},
		Events: func(ev sip.Event) {
			handle := func() { s.handle(a, ev) }
			if ev.Kind != sip.Notified {
				s.loop.Post(handle)
			} else if !s.loop.Offer(handle) {
				s.cfg.Tally.Dropped("groupkeys", "busy").Add(1)
			}
		},
	})
}

func (s *Subscriber) unsubscribe() {
	s.retry.Stop()
	if s.current != nil {
		s.current.End()
		s.current = nil
	}
}

// request names the groups in the profile, as any GMS expects, and the
// collection, by which Wilco's also reports groups that the user joins later.
func (s *Subscriber) request(token string) *sip.Request {
	groups := s.cfg.Account.Profile().Groups
	var list xmldoc.ResourceLists
	for _, g := range groups[:min(len(groups), maxNamedGroups)] {
		list.URIs = append(list.URIs, configdoc.KeySelector(g.URI))
	}
	list.URIs = append(list.URIs, configdoc.KeyDirectory)
	if s.cfg.Documents != nil {
		list.URIs = append(list.URIs, configdoc.ProfilePath(s.user, 0), configdoc.ServiceConfigPath, configdoc.GroupDirectory)
	}
	info := xmldoc.Info{AccessToken: token}

	req := sip.NewRequest(sip.SUBSCRIBE, s.gms, s.self, s.gms)
	req.Header.Add("Event", "xcap-diff;diff-processing=no-patching")
	req.Header.Add("Accept", multipart.XCAPDiff)
	req.Header.Add("Expires", sip.FormatSeconds(expires))
	req.Header.Add("P-Preferred-Service", configdoc.ICSI)
	req.SetBody(multipart.Marshal(
		multipart.Part{Type: multipart.ResourceLists, Body: list.Marshal()},
		multipart.Part{Type: multipart.Info, Body: info.Marshal()},
	))
	return req
}

func (s *Subscriber) handle(a *attempt, ev sip.Event) {
	if a != s.current || s.ctx.Err() != nil {
		return
	}
	switch {
	case ev.Kind == sip.Notified && len(ev.Request.Body) > 0:
		s.notified(a, ev.Request.Body)
	case ev.Kind == sip.Ended && ev.Cause != sip.CauseClosed:
		s.current = nil
		why := string(ev.Cause) + " " + ev.Reason
		if ev.Response != nil {
			why = fmt.Sprintf("%s with status %d", ev.Cause, ev.Response.Status)
		}
		if ev.Reason == "rejected" {
			s.keepOnly(nil)
		}
		if ev.Cause == sip.CauseLost && s.cfg.Forgotten != nil {
			s.cfg.Forgotten()
		}
		s.retryLater(why)
	}
}

func (s *Subscriber) retryLater(why string) {
	s.backoff = min(max(2*s.backoff, minRetry), maxRetry)
	s.retry.After(s.backoff/2 + rand.N(s.backoff/2))
	s.cfg.Log.Info("no subscription to group keys", "why", why)
	s.setReady()
}

func (s *Subscriber) notified(a *attempt, body []byte) {
	diff, err := configdoc.ParseKeyDiff(body)
	if err != nil {
		s.drop("malformed", "", err)
		return
	}
	if s.cfg.Documents != nil && len(diff.Changes) > 0 {
		s.cfg.Documents(diff.Changes)
	}
	named := map[string]bool{}
	for _, state := range diff.Groups {
		group := configdoc.SelectedGroup(state.Selector)
		named[group] = true
		if state.Gone {
			s.remove(group)
		} else if !state.Withheld {
			s.update(group, state.GMKs)
		}
	}
	if !a.notified {
		// The first notification is the whole state (RFC 5875 §4.7).
		a.notified, s.backoff = true, 0
		s.keepOnly(named)
		s.setReady()
	}
}

func (s *Subscriber) keepOnly(groups map[string]bool) {
	for group := range s.histories {
		if !groups[group] {
			s.remove(group)
		}
	}
}
