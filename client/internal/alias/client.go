// Package alias is the client's side of functional aliases (TS 24.379 §9A.2.1,
// §9A.4.2.1). Users, groups and aliases are named by their full URIs.
package alias

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/wilco-mcptt/wilco/client/internal/presence"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// ErrClosed is the error of a Client that has been closed.
var ErrClosed = presence.ErrClosed

// Config describes a Client. Its callbacks may be nil. They can run among those of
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
	// Rules are those of the user profile. The zero value has none, and no right to Bind.
	Rules Rules

	// Changed is given the user's active aliases whenever they change, whoever did it.
	Changed func(aliases []string)
	// Regroup is given the groups to join and to leave when a rule that names an
	// alias comes to be fulfilled (TS 24.379 §9.2.1.7.2).
	Regroup func(join, leave []string)
}

// Client keeps the aliases of a user on one radio. It is safe for concurrent use. A
// refused request gives a *warning.Refusal, and a refused alias a *RefusedError.
type Client struct {
	cfg   Config
	rules atomic.Pointer[Rules]
	agent *presence.Agent
	own   *presence.Watch[xmldoc.AliasPresence]

	byRule map[string]bool // the aliases that Move has activated; guarded by the agent's turn

	mu       sync.Mutex
	active   []string  // as last notified
	lost     []string  // those that ended while there was no subscription to tell why
	position *Position // nil until Move; changed only in turn
}

// New returns a Client that sends nothing until it is used.
func New(cfg Config) *Client {
	c := &Client{cfg: cfg, byRule: make(map[string]bool)}
	c.SetRules(cfg.Rules)
	c.agent = presence.NewAgent(presence.Config{
		Endpoint: cfg.Endpoint, Identity: cfg.Identity, Service: cfg.Service, ClientID: cfg.ClientID,
		Contact: cfg.Contact, Header: cfg.Header, Renew: c.renew,
	})
	own := statusOf(cfg.User)
	own.Notified = c.notified
	c.own = presence.NewWatch(c.agent, own)
	return c
}

// Close ends the subscription. The aliases end when the user's last radio logs off.
func (c *Client) Close() { c.agent.Close() }

// Sync is for after each service authorisation on a new registration. It
// subscribes afresh to the user's status, and activates again, without taking
// over, the aliases that ended while the radio was away. A *RefusedError names
// those that could not be had back; all else is in place.
func (c *Client) Sync(ctx context.Context) error {
	return c.agent.InTurn(ctx, func() error {
		c.own.Open()
		if _, err := c.own.Await(ctx, settled); err != nil {
			return err
		}
		c.mu.Lock()
		lost := c.lost
		c.mu.Unlock()
		if len(lost) == 0 {
			return nil
		}
		return c.publish(ctx, change{activate: lost})
	})
}

// Aliases returns the user's active aliases, in order.
func (c *Client) Aliases() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.active)
}

// Activate adds aliases to the user's, and waits until the server has decided on
// each. Those that it accepts stand even if it refuses others. With takeOver, the
// user displaces another wherever the server offers that.
func (c *Client) Activate(ctx context.Context, takeOver bool, aliases ...string) error {
	aliases, err := canonical(aliases...)
	if err != nil {
		return err
	}
	return c.agent.InTurn(ctx, func() error {
		for _, alias := range without(aliases, c.Aliases()) {
			delete(c.byRule, alias)
		}
		err := c.publish(ctx, change{activate: aliases})
		// A take-over is asked for only once it is offered (TS 24.379 §9A.2.1.2, step 6d).
		if refused, ok := errors.AsType[*RefusedError](err); ok && takeOver && len(refused.TakeOverPossible) > 0 {
			return c.publish(ctx, change{activate: aliases, takeOver: true})
		}
		return err
	})
}

// Deactivate gives up aliases, and waits as Activate does. For those that the
// Rules hold at this position the error wraps ErrRule (TS 24.379 §9A.2.1.2).
func (c *Client) Deactivate(ctx context.Context, aliases ...string) error {
	aliases, err := canonical(aliases...)
	if err != nil {
		return err
	}
	return c.agent.InTurn(ctx, func() error {
		held := slices.DeleteFunc(slices.Clone(aliases), func(alias string) bool { return !c.heldByRule(alias) })
		var err error
		if free := without(aliases, held); len(free) > 0 {
			err = c.publish(ctx, change{deactivate: free})
		}
		if len(held) > 0 {
			err = errors.Join(err, fmt.Errorf("deactivating %s: %w", strings.Join(held, ", "), ErrRule))
		}
		return err
	})
}

// notified takes in the user's own status (TS 24.379 §9A.2.1.3). What ends while
// the subscription stands was taken away or given up, and is not to be restored.
func (c *Client) notified(doc *xmldoc.AliasPresence, first bool) {
	active := aliasesIn(doc, xmldoc.Activated)
	c.mu.Lock()
	before, position := c.active, c.position
	if c.active = active; first {
		c.lost = without(slices.Concat(c.lost, before), aliasesIn(doc, xmldoc.Activating, xmldoc.Activated, xmldoc.Deactivating))
	} else if doc.PID != "" {
		c.lost = nil
	}
	c.mu.Unlock()
	c.agent.RenewBefore(firstExpiry(doc))
	if slices.Equal(before, active) {
		return
	}
	if c.cfg.Changed != nil {
		c.cfg.Changed(slices.Clone(active))
	}
	c.regroup(situation{before, position}, situation{active, position})
}

// canonical spells URIs as aliasesIn does.
func canonical(names ...string) ([]string, error) {
	uris := make([]string, len(names))
	for i, name := range names {
		uri, err := sip.ParseURI(name)
		if err != nil {
			return nil, fmt.Errorf("%q: %w", name, err)
		}
		uris[i] = uri.AOR()
	}
	return uris, nil
}

// without returns, in order and each once, those of list that are not unwanted.
func without(list, unwanted []string) []string {
	kept := slices.Compact(slices.Sorted(slices.Values(list)))
	return slices.DeleteFunc(kept, func(s string) bool { return slices.Contains(unwanted, s) })
}
