package affiliation

import (
	"cmp"
	"context"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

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

// renew publishes the groups again, for a server that grants less than it is
// asked for (TS 24.379 §9.2.1.2).
func (c *Client) renew(ctx context.Context) error {
	if !c.own.Active() {
		return nil
	}
	return c.publishOwn(ctx, Change{})
}
