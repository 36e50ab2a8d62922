package server

import "github.com/wilco-mcptt/wilco/internal/directory"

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
}

func (r *resolver) alias(c *AliasConfig, path keyPath, known roster) *directory.Alias {
	a := &directory.Alias{
		ID: r.id(path.to("id"), c.ID), DisplayName: c.Name, TakeOver: c.TakeOver,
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

// aliasReferences resolves the other aliases that an entry names.
func (r *resolver) aliasReferences(a *directory.Alias, c *AliasConfig, path keyPath, known roster) {
	for i, name := range c.MayCall {
		a.CallList = append(a.CallList, reference(r, path.to("may_call", i), "alias", name, known.aliases))
	}
	for i, name := range c.MayBeCalledBy {
		a.IncomingCallList = append(a.IncomingCallList, reference(r, path.to("may_be_called_by", i), "alias", name, known.aliases))
	}
}
