package affiliation

import (
	"cmp"
	"context"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// minRenewal keeps a clock that disagrees with the server's from causing a flood.
const minRenewal = 15 * time.Second

// firstExpiry returns when the first of a client's affiliations ends, or zero.
func firstExpiry(doc *xmldoc.Presence, clientID string) (first time.Time) {
	for _, t := range doc.Tuples {
		for _, a := range t.Affiliations {
			ends := t.ID == clientID && cmp.Or(a.Status, xmldoc.Affiliated) == xmldoc.Affiliated && !a.Expires.IsZero()
			if ends && (first.IsZero() || a.Expires.Before(first)) {
				first = a.Expires
			}
		}
	}
	return first
}

// planRenewal sets the timer to half of the time that is left. The caller holds
// the lock.
func (c *Client) planRenewal() {
	if c.renewal != nil {
		c.renewal.Stop()
	}
	if c.watches != nil && !c.expires.IsZero() {
		c.renewal = time.AfterFunc(max(time.Until(c.expires)/2, minRenewal), c.renew)
	}
}

// renew publishes the groups again, for a server that grants less than it is
// asked for (TS 24.379 §9.2.1.2).
func (c *Client) renew() {
	ctx := context.Background() // each wait has its own limit
	// A failure leaves the expiry as it was, so that the next try comes sooner.
	_ = c.inTurn(ctx, func() error {
		if !c.own.active() {
			return nil
		}
		return c.publishOwn(ctx, Change{})
	})
	c.mu.Lock()
	defer c.mu.Unlock()
	c.planRenewal()
}
