package server

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/rights"
)

// serviceNames cannot be those of users or groups.
var serviceNames = []string{participatingName, controllingName}

// roster holds the users, groups and aliases of a Config by ID, for entries that name them.
type roster struct {
	users   map[string]*directory.User
	groups  map[string]*directory.Group
	aliases map[string]*directory.Alias
}

func (r *resolver) resolveDirectory(c *Config) {
	known := roster{map[string]*directory.User{}, map[string]*directory.Group{}, map[string]*directory.Alias{}}
	holders := map[[2]string]keyPath{}
	claim := func(path keyPath, key, what, name string) {
		if other, taken := holders[[2]string{what, name}]; taken {
			r.fail(path.to(key), "the %s %q is already that of %v; give each its own %q", what, name, other, key)
		}
		holders[[2]string{what, name}] = path
	}
	for i := range c.Users {
		path := keyPath{"users", i}
		u := r.user(&c.Users[i], path)
		claim(path, "id", "ID", u.ID)
		claim(path, "login", "login name", u.Login)
		claim(path, "impu", "public user identity", u.Identity)
		claim(path, "impu", "SIP user name", u.DigestName())
		known.users[u.ID] = u
		r.accounts = append(r.accounts, directory.Account{User: u, Password: c.Users[i].Password})
	}
	for i := range c.Groups {
		path := keyPath{"groups", i}
		g := r.group(&c.Groups[i], path)
		claim(path, "id", "ID", g.ID)
		r.members(g, c.Groups[i].Members, path.to("members"), known)
		known.groups[g.ID] = g
		r.groups = append(r.groups, g)
	}
	for i := range c.Aliases {
		path := keyPath{"aliases", i}
		a := r.alias(&c.Aliases[i], path, known)
		claim(path, "id", "ID", a.ID)
		known.aliases[a.ID] = a
		r.aliases = append(r.aliases, a)
	}
	for i, a := range r.aliases {
		r.aliasReferences(a, &c.Aliases[i], keyPath{"aliases", i}, known)
	}
	for i, account := range r.accounts {
		r.references(account.User, &c.Users[i], keyPath{"users", i}, known)
	}
}

func (r *resolver) user(c *UserConfig, path keyPath) *directory.User {
	u := directory.NewUser(r.id(path.to("id"), c.ID))
	if c.IMPU != "" {
		u.Identity = r.uri(path.to("impu"), c.IMPU)
	}
	u.Login = cmp.Or(c.Login, u.Login)
	u.DisplayName, u.Admin, u.Disabled = c.Name, c.Admin, c.Disabled
	u.Priority = r.octet(path.to("priority"), c.Priority, u.Priority, math.MaxUint8)
	u.Rights = r.userRights(c, path)
	for i, kind := range c.Barred {
		u.Barred = append(u.Barred, r.oneOf(path.to("barred", i), kind, "prearranged", "chat", "adhoc"))
	}
	u.MaxPrivateCall = r.duration(path.to("max_private_call"), c.MaxPrivateCall, u.MaxPrivateCall)
	u.MaxPrivateCalls = r.count(path.to("max_private_calls"), c.MaxPrivateCalls, u.MaxPrivateCalls)
	u.MaxAffiliations = r.count(path.to("max_affiliations"), c.MaxAffiliations, u.MaxAffiliations)
	u.MaxGroupCalls = r.count(path.to("max_group_calls"), c.MaxGroupCalls, u.MaxGroupCalls)
	u.MaxAuthorisations = r.count(path.to("max_authorisations"), c.MaxAuthorisations, u.MaxAuthorisations)
	return u
}

func (r *resolver) userRights(c *UserConfig, path keyPath) rights.Set {
	set := rights.Default()
	// A list would mean nothing beside the right to call, or be called by, anyone.
	if len(c.MayCall) > 0 {
		set = set.Without(rights.PrivateCallToAnyUser)
	}
	if len(c.MayBeCalledBy) > 0 {
		set = set.Without(rights.ReceivePrivateCallFromAnyUser)
	}
	// A target would mean nothing without the right to use it.
	if len(c.MayTransferTo) > 0 {
		set = set.With(rights.CallTransfer)
	}
	if c.Forward.To != "" {
		set = set.With(rights.CallForwarding)
	}
	allowed, denied := r.rightsNamed(c.Allow, path.to("allow")), r.rightsNamed(c.Deny, path.to("deny"))
	for i, right := range denied {
		if slices.Contains(allowed, right) {
			r.fail(path.to("deny", i), "%q is both allowed and denied; keep one", right)
		}
	}
	return set.With(allowed...).Without(denied...)
}

func (r *resolver) rightsNamed(names []string, path keyPath) []rights.Right {
	list := make([]rights.Right, len(names))
	for i, name := range names {
		var ok bool
		if list[i], ok = rights.Parse(name); !ok && r.err == nil {
			all := rights.Of(slices.Collect(rights.All())...).Names()
			r.fail(path.to(i), "unknown right %.80q; did you mean %q?", name, nearest(name, all))
		}
	}
	return list
}

// references resolves the users and groups that a user's entry names.
func (r *resolver) references(u *directory.User, c *UserConfig, path keyPath, known roster) {
	for i, name := range c.MayCall {
		u.PrivateCallList = append(u.PrivateCallList, r.peer(path.to("may_call", i), name, known))
	}
	for i, name := range c.MayBeCalledBy {
		u.IncomingPrivateCallList = append(u.IncomingPrivateCallList, r.peer(path.to("may_be_called_by", i), name, known))
	}
	for i, name := range c.ImplicitAffiliations {
		u.ImplicitAffiliations = append(u.ImplicitAffiliations, r.ownGroup(path.to("implicit_affiliations", i), name, u, known))
	}
	if len(u.ImplicitAffiliations) > u.MaxAffiliations {
		r.fail(path.to("implicit_affiliations"), "more than the user's %d affiliations; raise max_affiliations", u.MaxAffiliations)
	}
	if c.EmergencyGroup != "" {
		u.EmergencyGroup = r.ownGroup(path.to("emergency_group"), c.EmergencyGroup, u, known)
	}
	if c.EmergencyRecipient != "" {
		u.EmergencyRecipient = r.peer(path.to("emergency_recipient"), c.EmergencyRecipient, known)
	}
	if c.AlertRecipient != "" {
		u.AlertRecipient = r.peer(path.to("alert_recipient"), c.AlertRecipient, known)
	}
	for i, name := range c.MaySelectGroupOf {
		u.GroupSelectionList = append(u.GroupSelectionList, r.peer(path.to("may_select_group_of", i), name, known))
	}
	for i, name := range c.MayTransferTo {
		if id, isAlias := r.callTarget(path.to("may_transfer_to", i), name, known); isAlias {
			u.TransferAliasList = append(u.TransferAliasList, id)
		} else {
			u.TransferList = append(u.TransferList, id)
		}
	}
	if c.Forward != (ForwardConfig{}) {
		u.Forwarding = r.forwarding(u, c.Forward, path.to("forward"), known)
	}
}

func (r *resolver) forwarding(u *directory.User, c ForwardConfig, path keyPath, known roster) (f directory.Forwarding) {
	if f.Target, f.ToAlias = r.callTarget(path.to("to"), c.To, known); f.Target == u.ID {
		r.fail(path.to("to"), "calls would come back to %q; name someone else", u.Login)
	}
	const immediate, noAnswer = string(directory.ForwardImmediately), string(directory.ForwardOnNoAnswer)
	f.Condition = directory.ForwardingCondition(r.oneOf(path.to("when"), cmp.Or(c.When, immediate), immediate, noAnswer))
	if f.Condition == directory.ForwardOnNoAnswer {
		if f.Timeout = r.duration(path.to("after"), c.After, directory.DefaultNoAnswerTimeout); f.Timeout >= r.calls.RingTimeout {
			r.fail(path.to("after"), "calls stop ringing after %v, and would not be forwarded after %v; shorten it, or raise calls.ring_timeout",
				r.calls.RingTimeout, f.Timeout)
		}
	} else if c.After != 0 {
		r.fail(path.to("after"), `immediate forwarding does not wait; add "when: no-answer", or leave it out`)
	}
	return f
}

// callTarget is an alias of this configuration, or else a peer.
func (r *resolver) callTarget(path keyPath, name string, known roster) (id string, isAlias bool) {
	if id := r.uri(path, name); known.aliases[id] != nil {
		return id, true
	}
	return r.peer(path, name, known), false
}

// peer is a user of this configuration, or anyone who is named by a whole URI.
func (r *resolver) peer(path keyPath, name string, known roster) string {
	if strings.Contains(name, ":") {
		return r.uri(path, name)
	}
	return reference(r, path, "user", name, known.users)
}

func (r *resolver) ownGroup(path keyPath, name string, u *directory.User, known roster) string {
	id := reference(r, path, "group", name, known.groups)
	if known.groups[id].Member(u.ID) == nil {
		r.fail(path, "%q is not a member of %q; add the user to its members", u.Login, name)
	}
	return id
}

// reference returns the ID of the user, group or alias that name refers to.
func reference[T any](r *resolver, path keyPath, kind, name string, known map[string]*T) string {
	id := r.uri(path, name)
	if known[id] != nil || r.err != nil {
		return id
	}
	hint := ""
	if len(known) > 0 {
		closest := nearest(id, slices.Sorted(maps.Keys(known)))
		hint = `did you mean "` + strings.TrimPrefix(strings.TrimSuffix(closest, "@"+r.domain), "sip:") + `"? If not, `
	}
	key := kind + "s"
	if strings.HasSuffix(kind, "s") {
		key = kind + "es"
	}
	r.fail(path, "unknown %s %.80q; %sadd it under %s", kind, name, hint, key)
	return id
}

func (r *resolver) group(c *GroupConfig, path keyPath) *directory.Group {
	g := directory.NewGroup(r.id(path.to("id"), c.ID))
	g.DisplayName, g.Broadcast, g.Disabled, g.PreconfiguredOnly = c.Name, c.Broadcast, c.Disabled, c.PreconfiguredOnly
	g.Type = directory.GroupType(r.oneOf(path.to("type"), cmp.Or(c.Type, string(g.Type)),
		string(directory.Prearranged), string(directory.Chat)))
	r.denyInGroup(&g.Rights, c.Deny, path.to("deny"))

	g.MaxParticipants = r.count(path.to("max_participants"), c.MaxParticipants, g.MaxParticipants)
	g.MinToStart = r.count(path.to("min_to_start"), c.MinToStart, g.MinToStart)
	g.MinAffiliated = r.count(path.to("min_affiliated"), c.MinAffiliated, g.MinAffiliated)
	if g.MaxParticipants > 0 && g.MinToStart > g.MaxParticipants {
		r.fail(path.to("min_to_start"), "no call could start with max_participants %d; lower it", g.MaxParticipants)
	}
	g.RequiredTimeout = r.duration(path.to("required_timeout"), c.RequiredTimeout, g.RequiredTimeout)
	g.AbandonWithoutRequired = r.oneOf(path.to("on_required_timeout"), cmp.Or(c.OnRequiredTimeout, "proceed"), "proceed", "abandon") == "abandon"
	g.EmergencyTimeout = r.duration(path.to("emergency_timeout"), c.EmergencyTimeout, g.EmergencyTimeout)
	g.MaxDuration = r.duration(path.to("max_duration"), c.MaxDuration, g.MaxDuration)

	if c.Codec != "" {
		g.PreferredCodec = r.oneOf(path.to("codec"), c.Codec, "AMR-WB", "EVS", "opus")
	}
	g.OffNetworkAddress = r.multicast(path.to("offnet_address"), c.OffNetworkAddress)
	g.ProtectMedia = unlessFalse(c.ProtectMedia)
	r.groupFloor(g, c, path)
	return g
}

func (r *resolver) groupFloor(g *directory.Group, c *GroupConfig, path keyPath) {
	g.HangTime = r.duration(path.to("hang_time"), c.HangTime, g.HangTime)
	g.StopTalking = r.talkTime(path.to("stop_talking"), c.StopTalking, r.calls.StopTalking)
	g.Queueing, g.AudioCutIn, g.DualFloor = unlessFalse(c.Queueing), c.AudioCutIn, c.DualFloor
	g.PreemptivePriority = r.octet(path.to("preemptive_priority"), c.PreemptivePriority, g.PreemptivePriority, math.MaxUint8)
	g.MaxTalkers = r.count(path.to("max_talkers"), c.MaxTalkers, g.MaxTalkers)
	g.MultiTalker = g.MaxTalkers > 1
	if g.AudioCutIn && g.DualFloor || g.MultiTalker && (g.AudioCutIn || g.DualFloor) {
		r.fail(path, "audio_cut_in, dual_floor and max_talkers each decide what a second talker does; keep one")
	}
}

// groupRights returns the rights of a group by their names in a file.
func groupRights(allowed *directory.GroupRights) map[string]*bool {
	return map[string]*bool{
		"initiate":              &allowed.Initiate,
		"join":                  &allowed.Join,
		"conference-state":      &allowed.ConferenceState,
		"emergency-call":        &allowed.EmergencyCall,
		"imminent-peril-call":   &allowed.ImminentPerilCall,
		"emergency-alert":       &allowed.EmergencyAlert,
		"cancel-emergency":      &allowed.CancelEmergency,
		"cancel-imminent-peril": &allowed.CancelImminentPeril,
		"cancel-alert":          &allowed.CancelAlert,
	}
}

func (r *resolver) denyInGroup(allowed *directory.GroupRights, names []string, path keyPath) {
	byName := groupRights(allowed)
	for i, name := range names {
		if right := byName[strings.ToLower(name)]; right != nil {
			*right = false
		} else {
			r.fail(path.to(i), "unknown group right %.80q; did you mean %q?", name, nearest(name, slices.Sorted(maps.Keys(byName))))
		}
	}
}

func (r *resolver) members(g *directory.Group, members []MemberConfig, path keyPath, known roster) {
	listed := make(map[string]bool, len(members))
	for i, c := range members {
		m := directory.Member{
			ID:                  r.member(path.to(i), c.ID, known),
			Required:            c.Required,
			ReceiveOnly:         c.ReceiveOnly,
			MultiTalker:         g.MultiTalker && unlessFalse(c.MultiTalker),
			AffiliationRequired: c.AffiliationRequired,
			ParticipantType:     c.ParticipantType,
		}
		if c.Priority != nil {
			m.Priority = new(r.octet(path.to(i, "priority"), c.Priority, 0, math.MaxUint8))
		}
		if listed[m.ID] {
			r.fail(path.to(i), "%q is listed twice; keep one", c.ID)
		}
		listed[m.ID] = true
		g.Members = append(g.Members, m)
	}
}

// member is a user of this configuration, or of a partner.
func (r *resolver) member(path keyPath, name string, known roster) string {
	if id := r.uri(path, name); r.foreign(id) {
		return id
	}
	return reference(r, path, "user", name, known.users)
}

// id returns the MCPTT ID or group ID that name stands for.
func (r *resolver) id(path keyPath, name string) string {
	id := r.uri(path, name)
	user, inDomain := strings.CutSuffix(strings.TrimPrefix(id, "sip:"), "@"+r.domain)
	switch {
	case strings.HasPrefix(id, "tel:"):
		r.fail(path, `an ID is a name or a sip: URI; a telephone number goes under "impu"`)
	case inDomain && slices.Contains(serviceNames, user):
		r.fail(path, "%q is an identity of the server itself; choose another", name)
	}
	return id
}

func (r *resolver) uri(path keyPath, name string) string {
	uri, err := directory.Canonical(r.domain, name)
	switch {
	case name == "":
		r.fail(path, "a name is missing; add one")
	case err != nil:
		r.fail(path, "%v; write it without spaces, like alice or sip:alice@%s", err, r.domain)
	}
	return uri
}

func unlessFalse(setting *bool) bool { return setting == nil || *setting }
