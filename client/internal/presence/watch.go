package presence

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	// patience is how long the NOTIFY for an accepted PUBLISH may take before
	// the subscription is taken for lost, as it is when a server crashes.
	patience = 2 * time.Second
	// maxWait bounds the wait for a server to decide, which itself gives the
	// owner timer F.
	maxWait = 2 * sip.Timeout
	// A lost subscription is made again after a pause that doubles.
	firstPause, lastPause = time.Second, time.Minute
)

// Topic says what a Watch is about. Its documents are of type D.
type Topic[D any] struct {
	Target      string
	RequestType string // may be empty
	Filter      []byte // may be nil
	// Fetch asks for the present status alone.
	Fetch bool
	// Parse returns a document and the ID of the PUBLISH that caused it, if any.
	Parse func([]byte) (doc *D, pid string, err error)
	// Notified may be nil. It runs among the endpoint's callbacks, before the waiters
	// wake; first marks the first document of a subscription.
	Notified func(doc *D, first bool)
}

// Watch is a subscription to the presence event that renews itself when lost.
type Watch[D any] struct {
	agent *Agent
	topic Topic[D]

	mu           sync.Mutex
	subscription *sip.Subscription // nil between rounds
	round        int               // tells the events of earlier subscriptions apart
	latest       *D                // nil until this round's first NOTIFY
	expected     string            // the p-id that no NOTIFY has had yet
	err          error             // why this round is over
	changed      chan struct{}     // closed and replaced on each change of these
	retry        *time.Timer
	pause        time.Duration
}

// NewWatch returns a Watch that is not yet open.
func NewWatch[D any](a *Agent, topic Topic[D]) *Watch[D] {
	w := &Watch[D]{agent: a, topic: topic, changed: make(chan struct{})}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.watches == nil {
		w.err = ErrClosed
	} else {
		a.watches[w] = true
	}
	return w
}

// Fetch returns the present status of a topic.
func Fetch[D any](ctx context.Context, a *Agent, topic Topic[D]) (*D, error) {
	topic.Fetch = true
	w := NewWatch(a, topic)
	defer w.Close()
	return w.Present(ctx)
}

// Target returns what the watch is about.
func (w *Watch[D]) Target() string { return w.topic.Target }

// update changes the watch, unless it is closed, and wakes those who wait.
func (w *Watch[D]) update(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !errors.Is(w.err, ErrClosed) {
		change()
		close(w.changed)
		w.changed = make(chan struct{})
	}
}

// Open starts a new round. Its first NOTIFY comes after every PUBLISH so far,
// so no p-id need be waited for.
func (w *Watch[D]) Open() {
	var parts []multipart.Part
	if w.topic.Filter != nil {
		parts = append(parts, multipart.Part{Type: multipart.Filter, Body: w.topic.Filter})
	}
	expires := sip.MaxExpires
	if w.topic.Fetch {
		expires = 0
	}
	req := w.agent.eventRequest(sip.SUBSCRIBE, xmldoc.Info{RequestURI: w.topic.Target, RequestType: w.topic.RequestType}, expires, parts...)
	req.Header.Add("Accept", multipart.Presence)
	w.update(func() {
		w.endRound(nil)
		w.latest, w.expected = nil, ""
		round := w.round
		w.subscription = w.agent.cfg.Endpoint.Subscribe(req, sip.SubscriptionOptions{
			Contact: w.agent.cfg.Contact,
			Events:  func(ev sip.Event) { w.event(round, ev) },
		})
	})
}

// Close ends the subscription for good.
func (w *Watch[D]) Close() {
	w.update(func() { w.endRound(ErrClosed) })
	w.agent.mu.Lock()
	defer w.agent.mu.Unlock()
	delete(w.agent.watches, w)
}

func (w *Watch[D]) endRound(err error) {
	if w.subscription != nil {
		w.subscription.End()
	}
	if w.retry != nil {
		w.retry.Stop()
	}
	w.subscription, w.retry, w.err = nil, nil, err
	w.round++
}

// Active reports whether there is a subscription, or one is being made.
func (w *Watch[D]) Active() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.subscription != nil
}

func (w *Watch[D]) inRound(round int) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.round == round
}

func (w *Watch[D]) event(round int, ev sip.Event) {
	var change func()
	switch {
	case !w.inRound(round):
		return
	case ev.Kind == sip.Ended:
		change = func() { w.ended(ev) }
	case ev.Kind == sip.Notified && len(ev.Request.Body) > 0:
		change = w.read(ev.Request)
	default:
		return
	}
	w.update(func() {
		if w.round == round {
			change()
		}
	})
}

// read takes in a NOTIFY, and returns what it changes in the watch.
func (w *Watch[D]) read(notify *sip.Request) func() {
	parts, partsErr := multipart.Parse(notify.ContentType(), notify.Body)
	body, _ := parts.Find(multipart.Presence)
	doc, pid, err := w.topic.Parse(body)
	if err != nil {
		return func() {
			w.endRound(fmt.Errorf("the status of %s: %w", w.topic.Target, errors.Join(partsErr, err)))
			w.retryLater()
		}
	}
	if w.topic.Notified != nil {
		w.mu.Lock()
		first := w.latest == nil
		w.mu.Unlock()
		w.topic.Notified(doc, first)
	}
	return func() {
		if w.latest, w.pause = doc, 0; pid == w.expected {
			w.expected = ""
		}
	}
}

// ended tries again unless the server has said not to (RFC 6665 §4.1.3).
func (w *Watch[D]) ended(ev sip.Event) {
	err := fmt.Errorf("the subscription to %s has ended: %s %s", w.topic.Target, ev.Cause, ev.Reason)
	final := ev.Cause == sip.CauseClosed || slices.Contains([]string{"rejected", "noresource", "invariant"}, ev.Reason)
	if ev.Cause == sip.CauseFailed {
		err = refusalIn(ev.Response)
		final = ev.Response.Err == nil && ev.Response.Status < 500
	}
	w.subscription = nil
	if w.endRound(err); !final {
		w.retryLater()
	}
}

func (w *Watch[D]) retryLater() {
	if !w.topic.Fetch {
		w.pause = min(max(2*w.pause, firstPause), lastPause)
		w.retry = time.AfterFunc(w.pause, w.Open)
	}
}

// Publish sends a PIDF body with a p-id, for good or with an expiry of zero. It
// returns the first status after it that is ready, and the warning of the 200 or nil.
func (w *Watch[D]) Publish(ctx context.Context, body []byte, pid string, lasting bool, ready func(*D) bool) (*D, *warning.Refusal, error) {
	var expires time.Duration
	if lasting {
		expires = sip.MaxExpires
	}
	w.update(func() { w.expected = pid })
	part := multipart.Part{Type: multipart.Presence, Body: body}
	resp, err := w.agent.Do(ctx, w.agent.eventRequest(sip.PUBLISH, xmldoc.Info{RequestURI: w.topic.Target}, expires, part))
	if err != nil {
		return nil, nil, err
	}
	why := warning.Parse(resp.Status, resp.Header.Values("Warning")...)
	if why.Warning() == "" {
		why = nil
	}
	doc, err := w.outcome(ctx, ready)
	return doc, why, err
}

// outcome is Await for the status that follows the expected PUBLISH.
func (w *Watch[D]) outcome(ctx context.Context, ready func(*D) bool) (*D, error) {
	soon, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	doc, err := w.Await(soon, func(doc *D) bool { return w.expected == "" && ready(doc) })
	if err == nil || ctx.Err() != nil {
		return doc, err
	}
	w.Open()
	return w.Await(ctx, ready)
}

// Present waits for any status, after opening the watch if it is not active.
func (w *Watch[D]) Present(ctx context.Context) (*D, error) {
	if !w.Active() {
		w.Open()
	}
	return w.Await(ctx, func(*D) bool { return true })
}

// Await returns the latest status once ready, which runs under the lock, takes it.
func (w *Watch[D]) Await(ctx context.Context, ready func(*D) bool) (*D, error) {
	limit := time.After(maxWait)
	for {
		w.mu.Lock()
		doc, err, changed := w.latest, w.err, w.changed
		done := doc != nil && ready(doc)
		w.mu.Unlock()
		switch {
		case done && !errors.Is(err, ErrClosed): // a fetch has ended by now
			return doc, nil
		case err != nil:
			return nil, err
		}
		select {
		case <-changed:
		case <-limit:
			return nil, fmt.Errorf("the status of %s: %w", w.topic.Target, sip.ErrTimeout)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
