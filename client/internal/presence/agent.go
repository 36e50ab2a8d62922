// Package presence is what the clients of the presence event share: affiliation
// (TS 24.379 §9.2.1) and functional aliases (§9A.2.1) both publish what they want,
// and learn the outcome from a subscription that renews itself.
package presence

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// ErrClosed is the error of an Agent or a Watch that has been closed.
var ErrClosed = errors.New("presence: closed")

// minRenewal keeps a clock that disagrees with the server's from causing a flood.
const minRenewal = 15 * time.Second

// Config describes an Agent.
type Config struct {
	Endpoint *sip.Endpoint
	// Identity is the public user identity, and Service that of the
	// participating function.
	Identity, Service sip.URI
	ClientID          string
	// Contact is as in sip.SubscriptionOptions.
	Contact sip.Address
	// Header is added to every request outside a dialog.
	Header sip.Header
	// Renew publishes again what is about to expire, for a server that grants less
	// than it is asked for. It runs in turn.
	Renew func(context.Context) error
}

// Agent sends the requests of one radio. It is safe for concurrent use.
type Agent struct {
	cfg  Config
	turn chan struct{}

	mu      sync.Mutex
	watches map[watcher]bool // nil once closed
	expires time.Time        // zero means never
	renewal *time.Timer
}

type watcher interface {
	Open()
	Close()
}

// NewAgent returns an Agent that sends nothing until it is used.
func NewAgent(cfg Config) *Agent {
	return &Agent{cfg: cfg, turn: make(chan struct{}, 1), watches: make(map[watcher]bool)}
}

// InTurn runs one change at a time, since each PUBLISH lists all that is wanted.
func (a *Agent) InTurn(ctx context.Context, f func() error) error {
	select {
	case a.turn <- struct{}{}:
		defer func() { <-a.turn }()
		return f()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Reopen subscribes afresh for every watch.
func (a *Agent) Reopen() {
	a.mu.Lock()
	watches := slices.Collect(maps.Keys(a.watches))
	a.mu.Unlock()
	for _, w := range watches {
		w.Open()
	}
}

// Close ends the watches and the renewals.
func (a *Agent) Close() {
	a.mu.Lock()
	watches := a.watches
	a.watches = nil
	a.planRenewal()
	a.mu.Unlock()
	for w := range watches {
		w.Close()
	}
}

// RenewBefore says when the first of what was published expires; zero is never.
func (a *Agent) RenewBefore(expires time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !expires.Equal(a.expires) {
		a.expires = expires
		a.planRenewal()
	}
}

// planRenewal sets the timer to half of the time that is left. The caller holds
// the lock.
func (a *Agent) planRenewal() {
	if a.renewal != nil {
		a.renewal.Stop()
	}
	if a.watches != nil && !a.expires.IsZero() {
		a.renewal = time.AfterFunc(max(time.Until(a.expires)/2, minRenewal), a.renew)
	}
}

func (a *Agent) renew() {
	ctx := context.Background() // each wait has its own limit
	// A failure leaves the expiry as it was, so that the next try comes sooner.
	_ = a.InTurn(ctx, func() error { return a.cfg.Renew(ctx) })
	a.mu.Lock()
	defer a.mu.Unlock()
	a.planRenewal()
}

// Request has what every request of these procedures has.
func (a *Agent) Request(method string, info xmldoc.Info, parts ...multipart.Part) *sip.Request {
	req := sip.NewRequest(method, a.cfg.Service, a.cfg.Identity, a.cfg.Service)
	req.Header = append(req.Header, a.cfg.Header...)
	req.Header.Set("P-Preferred-Service", leg.ICSI)
	req.Header.Set("P-Preferred-Identity", sip.Address{URI: a.cfg.Identity}.String())
	info.ClientID = a.cfg.ClientID
	req.SetBody(multipart.Marshal(append([]multipart.Part{{Type: multipart.Info, Body: info.Marshal()}}, parts...)...))
	return req
}

func (a *Agent) eventRequest(method string, info xmldoc.Info, expires time.Duration, parts ...multipart.Part) *sip.Request {
	req := a.Request(method, info, parts...)
	req.Header.Add("Event", "presence")
	req.Header.Add("Expires", sip.FormatSeconds(expires))
	return req
}

// Do sends a request. A refused one gives a *warning.Refusal.
func (a *Agent) Do(ctx context.Context, req *sip.Request) (*sip.Response, error) {
	resp, err := a.cfg.Endpoint.Do(ctx, req)
	if err == nil && !resp.OK() {
		err = refusalIn(resp)
	}
	return resp, err
}

func refusalIn(resp *sip.Response) error {
	if resp.Err != nil {
		return resp.Err
	}
	return warning.Parse(resp.Status, resp.Header.Values("Warning")...)
}
