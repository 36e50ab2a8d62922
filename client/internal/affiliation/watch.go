package affiliation

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	// patience is how long the NOTIFY for an accepted PUBLISH may take before
	// the subscription is taken for lost, as it is when a server crashes.
	patience = 2 * time.Second
	// maxWait bounds the wait for a server to decide, which itself gives the
	// group's owner timer F.
	maxWait = 2 * sip.Timeout
	// A lost subscription is made again after a pause that doubles.
	firstPause, lastPause = time.Second, time.Minute
)

// watch is a subscription to the presence event that renews itself when lost.
type watch struct {
	client   *Client
	target   string
	filter   *xmldoc.Filter // may be nil
	expires  time.Duration
	notified func(*xmldoc.Presence) // may be nil; runs before the waiters wake

	mu           sync.Mutex
	subscription *sip.Subscription // nil between rounds
	round        int               // tells the events of earlier subscriptions apart
	latest       *xmldoc.Presence  // nil until this round's first NOTIFY
	expected     string            // the p-id that no NOTIFY has had yet
	err          error             // why this round is over
	changed      chan struct{}     // closed and replaced on each change of these
	retry        *time.Timer
	pause        time.Duration
}

func (c *Client) newWatch(target string, filter *xmldoc.Filter, expires time.Duration, notified func(*xmldoc.Presence)) *watch {
	w := &watch{client: c, target: target, filter: filter, expires: expires, notified: notified, changed: make(chan struct{})}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.watches == nil {
		w.err = ErrClosed
	} else {
		c.watches[w] = true
	}
	return w
}

// update changes the watch, unless it is closed, and wakes those who wait.
func (w *watch) update(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !errors.Is(w.err, ErrClosed) {
		change()
		close(w.changed)
		w.changed = make(chan struct{})
	}
}

// open starts a new round. Its first NOTIFY comes after every PUBLISH so far,
// so no p-id need be waited for.
func (w *watch) open() {
	var parts []multipart.Part
	if w.filter != nil {
		parts = append(parts, multipart.Part{Type: multipart.Filter, Body: w.filter.Marshal()})
	}
	req := w.client.presenceRequest(sip.SUBSCRIBE, w.target, w.expires, parts...)
	req.Header.Add("Accept", multipart.Presence)
	w.update(func() {
		w.endRound(nil)
		w.latest, w.expected = nil, ""
		round := w.round
		w.subscription = w.client.cfg.Endpoint.Subscribe(req, sip.SubscriptionOptions{
			Contact: w.client.cfg.Contact,
			Events:  func(ev sip.Event) { w.event(round, ev) },
		})
	})
}

func (w *watch) close() {
	w.update(func() { w.endRound(ErrClosed) })
	w.client.mu.Lock()
	defer w.client.mu.Unlock()
	delete(w.client.watches, w)
}

func (w *watch) endRound(err error) {
	if w.subscription != nil {
		w.subscription.End()
	}
	if w.retry != nil {
		w.retry.Stop()
	}
	w.subscription, w.retry, w.err = nil, nil, err
	w.round++
}

func (w *watch) active() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.subscription != nil
}

func (w *watch) inRound(round int) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.round == round
}

func (w *watch) event(round int, ev sip.Event) {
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
func (w *watch) read(notify *sip.Request) func() {
	parts, partsErr := multipart.Parse(notify.ContentType(), notify.Body)
	body, _ := parts.Find(multipart.Presence)
	doc, err := xmldoc.ParsePresence(body)
	if err != nil {
		return func() {
			w.endRound(fmt.Errorf("the status of %s: %w", w.target, errors.Join(partsErr, err)))
			w.retryLater()
		}
	}
	if w.notified != nil {
		w.notified(doc)
	}
	return func() {
		if w.latest, w.pause = doc, 0; doc.PID == w.expected {
			w.expected = ""
		}
	}
}

// ended tries again unless the server has said not to (RFC 6665 §4.1.3).
func (w *watch) ended(ev sip.Event) {
	err := fmt.Errorf("the subscription to %s has ended: %s %s", w.target, ev.Cause, ev.Reason)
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

func (w *watch) retryLater() {
	if w.expires != 0 {
		w.pause = min(max(2*w.pause, firstPause), lastPause)
		w.retry = time.AfterFunc(w.pause, w.open)
	}
}

// expect makes outcome wait for the NOTIFY that a PUBLISH causes.
func (w *watch) expect(pid string) { w.update(func() { w.expected = pid }) }

// outcome is await for the status that follows the expected PUBLISH.
func (w *watch) outcome(ctx context.Context, ready func(*xmldoc.Presence) bool) (*xmldoc.Presence, error) {
	soon, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	doc, err := w.await(soon, func(doc *xmldoc.Presence) bool { return w.expected == "" && ready(doc) })
	if err == nil || ctx.Err() != nil {
		return doc, err
	}
	w.open()
	return w.await(ctx, ready)
}

// present waits for any status.
func (w *watch) present(ctx context.Context) (*xmldoc.Presence, error) {
	return w.await(ctx, func(*xmldoc.Presence) bool { return true })
}

// settled waits for a status in which nothing is under way.
func (w *watch) settled(ctx context.Context) (*xmldoc.Presence, error) {
	return w.await(ctx, func(doc *xmldoc.Presence) bool {
		return !slices.ContainsFunc(doc.Tuples, func(t xmldoc.Tuple) bool {
			return len(groupsOf(doc, t.ID, xmldoc.Affiliating, xmldoc.Deaffiliating)) > 0
		})
	})
}

// await returns the latest status once ready, which runs under the lock, takes it.
func (w *watch) await(ctx context.Context, ready func(*xmldoc.Presence) bool) (*xmldoc.Presence, error) {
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
			return nil, fmt.Errorf("the status of %s: %w", w.target, sip.ErrTimeout)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
