package affiliation

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/client/internal/presence"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// RefusedError names the groups that the server did not let a client join or leave.
type RefusedError struct {
	Groups []string
	// Warning is the server's reason for the first that it refused, or nil.
	Warning *warning.Refusal
}

func (e *RefusedError) Error() string {
	text := "affiliation change refused for " + strings.Join(e.Groups, ", ")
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

// publish makes groups those of one client of the user that w watches
// (TS 24.379 §9.2.1.2), and returns once it is known whether change was made.
func (c *Client) publish(ctx context.Context, w *presence.Watch[xmldoc.Presence], clientID string, groups []string, change Change) error {
	tuple := xmldoc.Tuple{ID: clientID}
	for _, group := range groups {
		tuple.Affiliations = append(tuple.Affiliations, xmldoc.Affiliation{Group: group})
	}
	doc := xmldoc.Presence{Entity: w.Target(), Tuples: []xmldoc.Tuple{tuple}, PID: sip.NewID()}
	outcome, why, err := w.Publish(ctx, doc.Marshal(), doc.PID, len(groups) > 0, func(doc *xmldoc.Presence) bool {
		return !slices.ContainsFunc(groupsOf(doc, clientID, xmldoc.Affiliating, xmldoc.Deaffiliating), change.names)
	})
	if err != nil {
		return err
	}
	if refused := change.unmet(groupsOf(outcome, clientID, xmldoc.Affiliated)); len(refused) > 0 {
		return &RefusedError{Groups: refused, Warning: why}
	}
	return nil
}

// groupsOf returns, in order, a client's groups that have one of the statuses.
// The attribute is optional, and a group without it counts as affiliated.
func groupsOf(doc *xmldoc.Presence, clientID string, statuses ...xmldoc.AffiliationStatus) (groups []string) {
	for _, t := range doc.Tuples {
		for _, a := range t.Affiliations {
			group, err := sip.ParseURI(a.Group)
			if err == nil && t.ID == clientID && slices.Contains(statuses, cmp.Or(a.Status, xmldoc.Affiliated)) {
				groups = append(groups, group.AOR())
			}
		}
	}
	slices.Sort(groups)
	return slices.Compact(groups)
}

// canonical returns the change with its groups spelt as groupsOf spells them,
// each named once.
func (ch Change) canonical() (Change, error) {
	var out Change
	seen := make(map[string]bool)
	for i, name := range slices.Concat(ch.Affiliate, ch.Deaffiliate) {
		uri, err := sip.ParseURI(name)
		if err != nil {
			return Change{}, fmt.Errorf("group %q: %w", name, err)
		}
		switch group := uri.AOR(); {
		case seen[group]:
		case i < len(ch.Affiliate):
			seen[group], out.Affiliate = true, append(out.Affiliate, group)
		default:
			seen[group], out.Deaffiliate = true, append(out.Deaffiliate, group)
		}
	}
	return out, nil
}

func (ch Change) empty() bool { return len(ch.Affiliate)+len(ch.Deaffiliate) == 0 }

func (ch Change) names(group string) bool {
	return slices.Contains(ch.Affiliate, group) || slices.Contains(ch.Deaffiliate, group)
}

// applyTo puts the groups that stay first, since a server that must cut the
// list to N2 may go by its order.
func (ch Change) applyTo(groups []string) []string {
	return append(slices.DeleteFunc(slices.Clone(groups), ch.names), ch.Affiliate...)
}

// unmet returns the groups of the change that did not come out as asked.
func (ch Change) unmet(affiliated []string) []string {
	has := func(group string) bool { return slices.Contains(affiliated, group) }
	missing := slices.DeleteFunc(slices.Clone(ch.Affiliate), has)
	return append(missing, slices.DeleteFunc(slices.Clone(ch.Deaffiliate), func(group string) bool { return !has(group) })...)
}
