// Package affiliation is the client's side of affiliation (TS 24.379 §9.2.1).
// Users and groups are named by their full URIs.
package affiliation

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/wilco-mcptt/wilco/client/internal/presence"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

var (
	// ErrClosed is the error of a Client that has been closed.
	ErrClosed = presence.ErrClosed
	// ErrNoClients says that a user has no radio whose groups could be changed.
	ErrNoClients = errors.New("affiliation: the user is not logged on")
)

// Config describes a Client. Its callbacks may be nil. They run among those of
// the endpoint, so they must not block, nor call a method that takes a context.
type Config struct {
	Endpoint *sip.Endpoint
	// Identity is the public user identity, and Service that of the
	// participating function.
	Identity, Service sip.URI
	// User is the MCPTT ID.
	User     string
	ClientID string
	// Contact is as in sip.SubscriptionOptions.
	Contact sip.Address
	// Header is added to every request outside a dialog.
	Header sip.Header
	// Rules are what Move acts on. The zero value has none.
	Rules Rules

	// Changed is given this client's groups whenever they change, whoever did it.
	Changed func(groups []string)
	// Asked is given another user's request to change groups. To agree, pass all
	// or part of it to Apply.
	Asked func(from string, change Change)
}

// Change names groups to join and groups to leave.
type Change struct{ Affiliate, Deaffiliate []string }

// Client keeps the affiliations of one radio. It is safe for concurrent use. A
// refused request gives a *warning.Refusal, and a refused group a *RefusedError.
type Client struct {
	cfg   Config
	rules atomic.Pointer[Rules]
	agent *presence.Agent
	own   *presence.Watch[xmldoc.Presence]

	// These belong to whoever holds the agent's turn.
	position *Position       // nil until Move
	byRule   map[string]bool // the groups that a rule has joined

	mu     sync.Mutex
	groups []string        // affiliated, as last notified
	wanted map[string]bool // those, and any that the server lost unasked
}

// New returns a Client that sends nothing until it is used.
func New(cfg Config) *Client {
	c := &Client{cfg: cfg, byRule: make(map[string]bool), wanted: make(map[string]bool)}
	c.SetRules(cfg.Rules)
	c.agent = presence.NewAgent(presence.Config{
		Endpoint: cfg.Endpoint, Identity: cfg.Identity, Service: cfg.Service, ClientID: cfg.ClientID,
		Contact: cfg.Contact, Header: cfg.Header, Renew: c.renew,
	})
	c.own = presence.NewWatch(c.agent, topic(cfg.User, &xmldoc.Filter{Tuples: []string{cfg.ClientID}}, c.notified))
	return c
}

// Sync is for after each service authorisation on a new registration. It
// subscribes afresh to the client's own status (TS 24.379 §9.2.1.3) and to the
// groups that it watches, and affiliates again to any groups that the server has
// lost. When it returns, Groups includes those of the user's profile. A
// *RefusedError names groups that could not be had back; all else is in place.
func (c *Client) Sync(ctx context.Context) error {
	return c.agent.InTurn(ctx, func() error {
		c.agent.Reopen()
		if _, err := c.own.Await(ctx, settled); err != nil {
			return err
		}
		wanted := c.wantedGroups()
		if slices.Equal(wanted, c.Groups()) {
			return nil
		}
		return c.publish(ctx, c.own, c.cfg.ClientID, wanted, Change{Affiliate: wanted})
	})
}

// Groups returns the groups that this client is affiliated to, in order.
func (c *Client) Groups() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.groups)
}

// Set makes groups this client's only ones, and waits until the server has
// decided on each. Those that it accepts stand even if it refuses others.
func (c *Client) Set(ctx context.Context, groups ...string) error {
	return c.change(ctx, func(now []string) Change { return Change{Affiliate: groups, Deaffiliate: now} })
}

// Apply is Set for the present groups with a change. A group that the change
// both joins and leaves is joined.
func (c *Client) Apply(ctx context.Context, change Change) error {
	return c.change(ctx, func([]string) Change { return change })
}

func (c *Client) change(ctx context.Context, decide func(now []string) Change) error {
	return c.agent.InTurn(ctx, func() error {
		now, err := c.subscribed(ctx)
		if err != nil {
			return err
		}
		change, err := decide(now).canonical()
		if err != nil {
			return err
		}
		change, forbidden := c.withinRules(change)
		if forbidden != nil && change.empty() {
			return forbidden
		}
		return errors.Join(c.publishOwn(ctx, change), forbidden)
	})
}

// publishOwn makes a change to this client's groups. Any that the server has
// lost come last, so that the room and the warning go to those asked for now.
func (c *Client) publishOwn(ctx context.Context, change Change) error {
	groups := change.applyTo(c.Groups())
	for _, group := range c.wantedGroups() {
		if !change.names(group) && !slices.Contains(groups, group) {
			groups = append(groups, group)
		}
	}
	return c.publish(ctx, c.own, c.cfg.ClientID, groups, change)
}

// subscribed returns the groups that a change starts from. The subscription
// comes first, since only a NOTIFY tells the outcome (TS 24.379 §9.2.1.1).
func (c *Client) subscribed(ctx context.Context) ([]string, error) {
	_, err := c.own.Present(ctx)
	return c.wantedGroups(), err
}

// Close ends the subscriptions. The affiliations end when the client logs off.
func (c *Client) Close() { c.agent.Close() }

// topic is about a user or a group. filter and notified may be nil.
func topic(target string, filter *xmldoc.Filter, notified func(*xmldoc.Presence, bool)) presence.Topic[xmldoc.Presence] {
	t := presence.Topic[xmldoc.Presence]{Target: target, Parse: parse, Notified: notified}
	if filter != nil {
		t.Filter = filter.Marshal()
	}
	return t
}

func parse(body []byte) (*xmldoc.Presence, string, error) {
	doc, err := xmldoc.ParsePresence(body)
	if err != nil {
		return nil, "", err
	}
	return doc, doc.PID, nil
}

// settled reports whether nothing is under way.
func settled(doc *xmldoc.Presence) bool {
	return !slices.ContainsFunc(doc.Tuples, func(t xmldoc.Tuple) bool {
		return len(groupsOf(doc, t.ID, xmldoc.Affiliating, xmldoc.Deaffiliating)) > 0
	})
}

func (c *Client) wantedGroups() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Sorted(maps.Keys(c.wanted))
}

// notified takes in the client's own status. A p-id shows that someone asked
// for it, so what is missing then is not to be restored.
func (c *Client) notified(doc *xmldoc.Presence, _ bool) {
	groups := groupsOf(doc, c.cfg.ClientID, xmldoc.Affiliated)
	c.mu.Lock()
	if doc.PID != "" {
		clear(c.wanted)
	}
	for _, group := range groupsOf(doc, c.cfg.ClientID, xmldoc.Deaffiliating) {
		delete(c.wanted, group)
	}
	for _, group := range groups {
		c.wanted[group] = true
	}
	same := slices.Equal(c.groups, groups)
	c.groups = groups
	c.mu.Unlock()
	c.agent.RenewBefore(firstExpiry(doc, c.cfg.ClientID))
	if !same && c.cfg.Changed != nil {
		c.cfg.Changed(slices.Clone(groups))
	}
}

// Implied notes a group that the server has affiliated by itself (TS 24.379
// §9.2.2.2.12), so that a change which overtakes the NOTIFY does not undo it.
func (c *Client) Implied(group string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.wanted[group] = true
}
