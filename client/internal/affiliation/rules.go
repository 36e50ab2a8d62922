package affiliation

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/client/internal/criteria"
	"github.com/wilco-mcptt/wilco/internal/geo"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// ErrRule is wrapped by the error for a change that the Rules do not allow here.
var ErrRule = errors.New("not allowed at this position")

// Position is where a radio is and how it moves.
type Position = criteria.Position

// Rules tie groups to places.
type Rules struct{ groups map[string]groupRules }

type groupRules struct {
	join, leave          criteria.Criteria
	locked               bool     // against leaving by hand while a rule to join is met
	permitted, mandatory geo.Area // nil is everywhere
}

// ParseRules reads the rules of a user profile (TS 24.484 §8.3.2.7) and the
// areas of group documents (TS 24.481 §7.2.8). A rule that needs a functional
// alias is left to the package alias.
func ParseRules(profile []byte, groupDocuments ...[]byte) (Rules, error) {
	root, err := xmldoc.Decode(profile, "")
	if err != nil {
		return Rules{}, err
	}
	var r criteria.Reader
	rules := Rules{make(map[string]groupRules)}
	for _, list := range root.Child("OnNetwork").All("MCPTTGroupInfo") {
		for _, entry := range list.All("entry") {
			locked, _ := xmldoc.ParseFlag(entry.Ext("manual-deaffiliation-not-allowed-if-affiliation-rules-are-met").Value())
			rules.edit(entry.Child("uri-entry").Value(), func(g *groupRules) {
				g.join, g.leave = byPlace(&r, entry.Ext("RulesForAffiliation")), byPlace(&r, entry.Ext("RulesForDeaffiliation"))
				g.locked = locked == xmldoc.True
			})
		}
	}
	for _, doc := range groupDocuments {
		if root, err = xmldoc.Decode(doc, ""); err != nil {
			return Rules{}, err
		}
		service := root.Child("list-service")
		rules.edit(service.Attr("uri"), func(g *groupRules) {
			g.permitted, g.mandatory = r.Area(service.Ext("permitted-geographic-area")), r.Area(service.Ext("mandatory-geographic-area"))
		})
	}
	if r.Err != nil {
		return Rules{}, r.Err
	}
	return rules, nil
}

// edit passes over a name that is no URI, since no such group can be joined.
func (rules Rules) edit(group string, change func(*groupRules)) {
	if uri, err := sip.ParseURI(group); err == nil {
		g := rules.groups[uri.AOR()]
		change(&g)
		rules.groups[uri.AOR()] = g
	}
}

func byPlace(r *criteria.Reader, rule *xmldoc.Element) criteria.Criteria {
	if rule.Child("ListOfActiveFunctionalAliasCriteria", "entry") != nil {
		return nil
	}
	return r.Criteria(rule.All("ListOfLocationCriteria")...)
}

// mayStay and mayJoin follow TS 24.379 §9.2.1.7.3. A radio that does not know
// where it is is not held back.
func (g groupRules) mayStay(p *Position) bool {
	return p == nil || g.mandatory == nil || g.mandatory.Holds(p.Coordinate)
}

func (g groupRules) mayJoin(p *Position) bool {
	return g.mayStay(p) && (p == nil || g.permitted == nil || g.permitted.Holds(p.Coordinate))
}

// Move tells the client where the radio is now, and makes the changes that the
// Rules call for (TS 24.379 §9.2.1.7.2). If they do not reach the server, the
// next Move tries again.
func (c *Client) Move(ctx context.Context, to Position) error {
	if !to.Valid() {
		return fmt.Errorf("%v is not on the globe", to.Coordinate)
	}
	return c.agent.InTurn(ctx, func() error {
		now, err := c.subscribed(ctx)
		if err != nil {
			return err
		}
		change := c.rules.Load().changeFor(now, c.position, &to)
		if !change.empty() {
			err = c.publishOwn(ctx, change)
		}
		if err == nil || errors.As(err, new(*RefusedError)) {
			c.position = &to
			for _, group := range change.Affiliate {
				c.byRule[group] = true
			}
		}
		return err
	})
}

func (rules Rules) changeFor(affiliated []string, from, to *Position) (change Change) {
	for _, group := range slices.Sorted(maps.Keys(rules.groups)) {
		g, has := rules.groups[group], slices.Contains(affiliated, group)
		switch join := g.mayJoin(to) && g.join.Fired(from, to); {
		case join && !has:
			change.Affiliate = append(change.Affiliate, group)
		case !join && has && (!g.mayStay(to) || g.leave.Fired(from, to)):
			change.Deaffiliate = append(change.Deaffiliate, group)
		}
	}
	return change
}

// withinRules returns the part of the user's own change that the rules allow
// (TS 24.379 §9.2.1.2), and an error that names the rest.
func (c *Client) withinRules(change Change) (allowed Change, err error) {
	var barred []string
	affiliated := c.Groups()
	for _, group := range change.Affiliate {
		switch {
		case slices.Contains(affiliated, group):
		case c.rules.Load().groups[group].mayJoin(c.position):
			delete(c.byRule, group)
		default:
			barred = append(barred, group)
			continue
		}
		allowed.Affiliate = append(allowed.Affiliate, group)
	}
	for _, group := range change.Deaffiliate {
		g := c.rules.Load().groups[group]
		if g.locked && c.byRule[group] && g.join.MetAt(c.position) {
			barred = append(barred, group)
		} else {
			allowed.Deaffiliate = append(allowed.Deaffiliate, group)
		}
	}
	if barred != nil {
		err = fmt.Errorf("changing %s: %w", strings.Join(barred, ", "), ErrRule)
	}
	return allowed, err
}

// SetRules replaces Config.Rules. They apply from the next Move.
func (c *Client) SetRules(rules Rules) { c.rules.Store(&rules) }
