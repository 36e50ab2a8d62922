package alias

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/wilco-mcptt/wilco/client/internal/criteria"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// ErrRule is wrapped by the error for a change that the Rules do not allow here.
var ErrRule = errors.New("not allowed at this position")

// Position is where a radio is and how it moves.
type Position = criteria.Position

// Rules tie aliases to places, and groups to aliases.
type Rules struct {
	aliases     []aliasRule
	join, leave []groupRule
	mayBind     bool
}

type aliasRule struct {
	alias                string
	activate, deactivate criteria.Criteria
	locked               bool // against deactivating by hand while a criterion to activate is met
}

// groupRule is fulfilled by any of its aliases at any of its places, if it has some.
type groupRule struct {
	group   string
	aliases []string
	places  criteria.Criteria
}

// ParseRules reads the rules of a user profile (TS 24.484 §8.3.2.7). Of those for
// affiliation it takes the ones that name an alias.
func ParseRules(profile []byte) (Rules, error) {
	p, err := configdoc.ParseProfile(profile)
	if err != nil {
		return Rules{}, err
	}
	root, err := xmldoc.Decode(profile, "")
	if err != nil {
		return Rules{}, err
	}
	var r criteria.Reader
	rules, on := Rules{mayBind: p.Rights.Has(rights.FunctionalAliasBindingWithGroup)}, root.Child("OnNetwork")
	for _, entry := range on.Ext("FunctionalAliasList").All("entry") {
		locked, _ := xmldoc.ParseFlag(entry.Ext("manual-deactivation-not-allowed-if-location-criteria-met").Value())
		if alias := uriOf(entry); alias != "" {
			rules.aliases = append(rules.aliases, aliasRule{
				alias, r.Criteria(entry.Ext("LocationCriteriaForActivation")), r.Criteria(entry.Ext("LocationCriteriaForDeactivation")), locked == xmldoc.True,
			})
		}
	}
	for _, list := range on.All("MCPTTGroupInfo") {
		for _, entry := range list.All("entry") {
			rules.join = appendRule(rules.join, &r, uriOf(entry), entry.Ext("RulesForAffiliation"))
			rules.leave = appendRule(rules.leave, &r, uriOf(entry), entry.Ext("RulesForDeaffiliation"))
		}
	}
	if r.Err != nil {
		return Rules{}, r.Err
	}
	return rules, nil
}

func appendRule(all []groupRule, r *criteria.Reader, group string, e *xmldoc.Element) []groupRule {
	var aliases []string
	for _, entry := range e.Child("ListOfActiveFunctionalAliasCriteria").All("entry") {
		aliases = append(aliases, uriOf(entry))
	}
	if group == "" || aliases == nil {
		return all
	}
	return append(all, groupRule{group, aliases, r.Criteria(e.All("ListOfLocationCriteria")...)})
}

// uriOf returns "" for an entry that names no URI.
func uriOf(entry *xmldoc.Element) string {
	uri, err := sip.ParseURI(configdoc.WithScheme(entry.Child("uri-entry").Value()))
	if err != nil {
		return ""
	}
	return uri.AOR()
}

// Move tells the client where the radio is now, and makes the changes that the
// Rules call for (TS 24.379 §9A.2.1.4). If they do not reach the server, the next
// Move tries again.
func (c *Client) Move(ctx context.Context, to Position) error {
	if !to.Valid() {
		return fmt.Errorf("%v is not on the globe", to.Coordinate)
	}
	return c.agent.InTurn(ctx, func() error {
		err := c.followRules(ctx, &to)
		if err != nil && !errors.As(err, new(*RefusedError)) {
			return err
		}
		c.mu.Lock()
		active, from := c.active, c.position
		c.position = &to
		c.mu.Unlock()
		c.regroup(situation{active, from}, situation{active, &to})
		return err
	})
}

func (c *Client) followRules(ctx context.Context, to *Position) error {
	var ch change
	for _, rule := range c.rules.Load().aliases {
		if rule.activate.Fired(c.position, to) {
			ch.activate = append(ch.activate, rule.alias)
		} else if rule.deactivate.Fired(c.position, to) {
			ch.deactivate = append(ch.deactivate, rule.alias)
		}
	}
	if ch.activate == nil && ch.deactivate == nil {
		return nil
	}
	for _, alias := range without(ch.activate, c.Aliases()) {
		c.byRule[alias] = true
	}
	return c.publish(ctx, ch)
}

func (c *Client) heldByRule(alias string) bool {
	return c.byRule[alias] && slices.Contains(c.Aliases(), alias) && slices.ContainsFunc(c.rules.Load().aliases, func(rule aliasRule) bool {
		return rule.alias == alias && rule.locked && rule.activate.MetAt(c.position)
	})
}

// situation is what a rule for a group looks at.
type situation struct {
	active   []string
	position *Position
}

func (s situation) fulfils(rule groupRule) bool {
	return slices.ContainsFunc(rule.aliases, func(alias string) bool { return slices.Contains(s.active, alias) }) &&
		(rule.places == nil || rule.places.MetAt(s.position))
}

func (c *Client) regroup(before, after situation) {
	fulfilled := func(rules []groupRule) (groups []string) {
		for _, rule := range rules {
			if after.fulfils(rule) && !before.fulfils(rule) {
				groups = append(groups, rule.group)
			}
		}
		return groups
	}
	if join, leave := fulfilled(c.rules.Load().join), fulfilled(c.rules.Load().leave); c.cfg.Regroup != nil && len(join)+len(leave) > 0 {
		c.cfg.Regroup(join, leave)
	}
}

// SetRules replaces Config.Rules. They apply from the next Move.
func (c *Client) SetRules(rules Rules) { c.rules.Store(&rules) }
