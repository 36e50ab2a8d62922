package server

import (
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// AliasConfig describes a functional alias (TS 24.379 §9A): a name, such as that
// of a post, which stands for whoever has activated it.
type AliasConfig struct {
	// ID is the functional alias ID. It is the only field that must be set.
	ID string `yaml:"id"`
	// Name is the display name.
	Name string `yaml:"name"`
	// Users are those who may activate it.
	Users []string `yaml:"users"`
	// MaxHolders limits the users who have it active at once.
	MaxHolders int `yaml:"max_holders"`
	// TakeOver lets a user with the right "takeover-functional-alias-other-user"
	// displace the longest-standing holder at that limit.
	TakeOver bool `yaml:"take_over"`
	// MayCall and MayBeCalledBy confine calls between aliases to those listed.
	MayCall       []string `yaml:"may_call"`
	MayBeCalledBy []string `yaml:"may_be_called_by"`
	// MaxEmergencyCalls limits the emergency group calls made under it at once.
	MaxEmergencyCalls int `yaml:"max_emergency_calls"`
	// Area names one of Location.Areas. A radio activates the alias on entering
	// it, and deactivates it on leaving; if Locked, its user cannot do so before.
	Area   string `yaml:"area"`
	Locked bool   `yaml:"locked"`
}

func (r *resolver) alias(c *AliasConfig, path keyPath, known roster) *directory.Alias {
	a := &directory.Alias{
		ID: r.id(path.to("id"), c.ID), DisplayName: c.Name, TakeOver: c.TakeOver, Locked: c.Locked,
		MaxHolders:        r.count(path.to("max_holders"), c.MaxHolders, 0),
		MaxEmergencyCalls: r.count(path.to("max_emergency_calls"), c.MaxEmergencyCalls, 0),
	}
	for i, name := range c.Users {
		a.Users = append(a.Users, reference(r, path.to("users", i), "user", name, known.users))
	}
	if a.TakeOver && a.MaxHolders == 0 {
		r.fail(path.to("take_over"), "an alias without a limit is shared, never taken over; set max_holders")
	}
	return a
}

// resolveAliasAreas follows resolveLocation, whose areas the aliases name.
func (r *resolver) resolveAliasAreas(aliases []AliasConfig, path keyPath) {
	for i, c := range aliases {
		switch shape := r.location.named[c.Area]; {
		case shape != nil:
			r.aliases[i].Area = aliasArea(shape)
		case c.Area != "":
			r.fail(path.to(i, "area"), "unknown area %.80q; add one with that name under location.areas", c.Area)
		case c.Locked:
			r.fail(path.to(i, "locked"), `an alias is locked only within its area; add an "area"`)
		}
	}
}

func aliasArea(shape *xmldoc.Area) *directory.Area {
	if arc := shape.Arc; arc != nil {
		return &directory.Area{Centre: directory.Point(arc.Centre), Radius: arc.Radius, Offset: arc.Offset, Included: arc.Included}
	}
	polygon := new(directory.Area)
	for _, corner := range shape.Polygon {
		polygon.Corners = append(polygon.Corners, directory.Point(corner))
	}
	return polygon
}

// aliasReferences resolves the other aliases that an entry names.
func (r *resolver) aliasReferences(a *directory.Alias, c *AliasConfig, path keyPath, known roster) {
	for i, name := range c.MayCall {
		a.CallList = append(a.CallList, reference(r, path.to("may_call", i), "alias", name, known.aliases))
	}
	for i, name := range c.MayBeCalledBy {
		a.IncomingCallList = append(a.IncomingCallList, reference(r, path.to("may_be_called_by", i), "alias", name, known.aliases))
	}
}
