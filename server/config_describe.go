package server

import (
	"maps"
	"reflect"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/rights"
)

// Describe is the inverse of resolving: it returns the shortest entry of a file that
// makes a user, a group or an alias. A key that it forgot would be lost at an
// administrator's next change, so TestEveryKeyIsDescribed tries them all.
func (s schema) Describe(record any) any {
	switch r := record.(type) {
	case *directory.User:
		return describeUser(r)
	case *directory.Group:
		return s.describeGroup(r)
	}
	return s.describeAlias(record.(*directory.Alias))
}

// unless returns the zero value for the default.
func unless[T comparable](value, usual T) (zero T) {
	if value == usual {
		return zero
	}
	return value
}

// pointerUnless is unless for a key whose zero value is not its default.
func pointerUnless[T comparable](value, usual T) *T {
	if value == usual {
		return nil
	}
	return &value
}

func describeUser(u *directory.User) UserConfig {
	usual := directory.NewUser(u.ID)
	c := UserConfig{
		ID: u.ID, Login: unless(u.Login, usual.Login), IMPU: unless(u.Identity, usual.Identity), Name: u.DisplayName,
		Admin: u.Admin, Disabled: u.Disabled, Priority: pointerUnless(int(u.Priority), int(usual.Priority)), Barred: u.Barred,
		MayCall: u.PrivateCallList, MayBeCalledBy: u.IncomingPrivateCallList,
		MaxPrivateCall: u.MaxPrivateCall, MaxPrivateCalls: unless(u.MaxPrivateCalls, usual.MaxPrivateCalls),
		MaxAffiliations: unless(u.MaxAffiliations, usual.MaxAffiliations), MaxGroupCalls: unless(u.MaxGroupCalls, usual.MaxGroupCalls),
		MaxAuthorisations:    unless(u.MaxAuthorisations, usual.MaxAuthorisations),
		ImplicitAffiliations: u.ImplicitAffiliations, EmergencyGroup: u.EmergencyGroup,
		EmergencyRecipient: u.EmergencyRecipient, AlertRecipient: u.AlertRecipient,
		MayTransferTo: append(slices.Clip(u.TransferList), u.TransferAliasList...), MaySelectGroupOf: u.GroupSelectionList,
		Forward: ForwardConfig{
			To: u.Forwarding.Target, When: string(unless(u.Forwarding.Condition, directory.ForwardImmediately)),
			After: unless(u.Forwarding.Timeout, directory.DefaultNoAnswerTimeout),
		},
	}
	implied := new(resolver).userRights(&c, nil)
	for right := range rights.All() {
		switch {
		case u.May(right) && !implied.Has(right):
			c.Allow = append(c.Allow, right.String())
		case !u.May(right) && implied.Has(right):
			c.Deny = append(c.Deny, right.String())
		}
	}
	return c
}

func (s schema) describeGroup(g *directory.Group) GroupConfig {
	usual := directory.NewGroup(g.ID)
	c := GroupConfig{
		ID: g.ID, Name: g.DisplayName, Type: string(unless(g.Type, usual.Type)),
		Broadcast: g.Broadcast, Disabled: g.Disabled, PreconfiguredOnly: g.PreconfiguredOnly,
		MaxParticipants: g.MaxParticipants, MinToStart: g.MinToStart, MinAffiliated: g.MinAffiliated,
		RequiredTimeout: unless(g.RequiredTimeout, usual.RequiredTimeout), EmergencyTimeout: g.EmergencyTimeout, MaxDuration: g.MaxDuration,
		HangTime: unless(g.HangTime, usual.HangTime), StopTalking: unless(g.StopTalking, s.calls.StopTalking),
		Codec: g.PreferredCodec, ProtectMedia: pointerUnless(g.ProtectMedia, true), Queueing: pointerUnless(g.Queueing, true),
		PreemptivePriority: pointerUnless(int(g.PreemptivePriority), int(usual.PreemptivePriority)),
		AudioCutIn:         g.AudioCutIn, DualFloor: g.DualFloor, MaxTalkers: unless(g.MaxTalkers, usual.MaxTalkers),
	}
	if g.OffNetworkAddress.IsValid() {
		c.OffNetworkAddress = g.OffNetworkAddress.String()
	}
	if g.AbandonWithoutRequired {
		c.OnRequiredTimeout = "abandon"
	}
	for name, allowed := range groupRights(&g.Rights) {
		if !*allowed {
			c.Deny = append(c.Deny, name)
		}
	}
	slices.Sort(c.Deny)
	for _, m := range g.Members {
		member := MemberConfig{
			ID: m.ID, Required: m.Required, ReceiveOnly: m.ReceiveOnly, MultiTalker: pointerUnless(m.MultiTalker, g.MultiTalker),
			AffiliationRequired: m.AffiliationRequired, ParticipantType: m.ParticipantType,
		}
		if m.Priority != nil {
			member.Priority = new(int(*m.Priority))
		}
		c.Members = append(c.Members, member)
	}
	return c
}

func (s schema) describeAlias(a *directory.Alias) AliasConfig {
	c := AliasConfig{
		ID: a.ID, Name: a.DisplayName, Users: a.Users, MaxHolders: a.MaxHolders, TakeOver: a.TakeOver,
		MayCall: a.CallList, MayBeCalledBy: a.IncomingCallList, MaxEmergencyCalls: a.MaxEmergencyCalls,
	}
	for _, name := range slices.Sorted(maps.Keys(s.location.named)) {
		if reflect.DeepEqual(aliasArea(s.location.named[name]), a.Area) {
			c.Area, c.Locked = name, a.Locked
			break
		}
	}
	return c
}
