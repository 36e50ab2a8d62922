package alias

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// RefusedError names the aliases that the server did not activate or deactivate.
type RefusedError struct {
	Aliases []string
	// TakeOverPossible holds those of them that a take-over would give.
	TakeOverPossible []string
	// Warning is the server's reason for the first that it refused, or nil.
	Warning *warning.Refusal
}

func (e *RefusedError) Error() string {
	text := "functional alias change refused for " + strings.Join(e.Aliases, ", ")
	if e.Warning != nil {
		text += ": " + e.Warning.Warning()
	}
	return text
}

// Unwrap returns the warning, if any.
func (e *RefusedError) Unwrap() error {
	if e.Warning == nil {
		return nil
	}
	return e.Warning
}

type change struct {
	activate, deactivate []string
	takeOver             bool
}

// publish follows TS 24.379 §9A.2.1.2, and returns once it is known whether the
// change was made. An expiry of zero ends every alias at the server (§9A.2.2.2.3,
// step 13), so one of several is given up by listing the others.
func (c *Client) publish(ctx context.Context, ch change) error {
	// The subscription comes first, since only a NOTIFY tells the outcome (§9A.2.1.1).
	now, err := c.own.Present(ctx)
	if err != nil {
		return err
	}
	doc := xmldoc.AliasPresence{Entity: c.cfg.User, Tuple: c.cfg.ClientID, TakeOver: ch.takeOver, PID: sip.NewID()}
	for _, alias := range without(slices.Concat(aliasesIn(now, xmldoc.Activating, xmldoc.Activated), ch.activate), ch.deactivate) {
		doc.Activations = append(doc.Activations, xmldoc.Activation{Alias: alias})
	}
	outcome, why, err := c.own.Publish(ctx, doc.Marshal(), doc.PID, len(doc.Activations) > 0, settled)
	if err != nil {
		return err
	}
	active := aliasesIn(outcome, xmldoc.Activated)
	refused := slices.Concat(without(ch.activate, active), without(ch.deactivate, without(ch.deactivate, active)))
	if len(refused) == 0 {
		return nil
	}
	return &RefusedError{Aliases: refused, TakeOverPossible: aliasesIn(outcome, xmldoc.TakeOverPossible), Warning: why}
}

func (c *Client) renew(ctx context.Context) error {
	if !c.own.Active() {
		return nil
	}
	return c.publish(ctx, change{})
}

// settled reports whether nothing is under way.
func settled(doc *xmldoc.AliasPresence) bool {
	return len(aliasesIn(doc, xmldoc.Activating, xmldoc.Deactivating)) == 0
}

// status takes an alias without the optional attribute for activated.
func status(a xmldoc.Activation) xmldoc.AliasStatus { return cmp.Or(a.Status, xmldoc.Activated) }

// aliasesIn returns, in order, the aliases that have one of the statuses.
func aliasesIn(doc *xmldoc.AliasPresence, statuses ...xmldoc.AliasStatus) (aliases []string) {
	for _, a := range doc.Activations {
		if uri, err := sip.ParseURI(a.Alias); err == nil && slices.Contains(statuses, status(a)) {
			aliases = append(aliases, uri.AOR())
		}
	}
	return without(aliases, nil)
}

// firstExpiry returns when the first activation ends, or zero.
func firstExpiry(doc *xmldoc.AliasPresence) (first time.Time) {
	for _, a := range doc.Activations {
		if status(a) == xmldoc.Activated && !a.Expires.IsZero() && (first.IsZero() || a.Expires.Before(first)) {
			first = a.Expires
		}
	}
	return first
}
