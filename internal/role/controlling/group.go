package controlling

import (
	"cmp"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// groupCall is the policy of prearranged and chat calls. It reads the group
// document anew each time, so that changes apply to a call in progress.
type groupCall struct{ *room }

// document returns the room's group, or the refusal that any request about it
// gets (TS 24.379 §6.3.5.2).
func (r *room) document() (*directory.Group, error) {
	g := r.f.Directory.Callable(r.key)
	switch {
	case g == nil:
		return nil, warning.GroupUnknown
	case g.Disabled:
		return nil, warning.GroupDisabled
	}
	return g, nil
}

// callGroup starts the group's call or joins the one in progress
// (TS 24.379 §10.1.1.4.2, §10.1.2.4.1.1).
func (r *room) callGroup(p *party) error {
	g, err := r.document()
	if err != nil {
		return err
	}
	regroup, hosted := r.f.Directory.RegroupOf(r.key), r.f.Directory.Regroup(r.key)
	switch {
	case hosted != nil && len(hosted.Groups) > 0:
		return errNoConstituent
	case hosted != nil: // its users are invited on all their radios, and have one leg each
		p.device = ""
	case regroup != nil || r.call != nil && p.request.Session != "" && r.call.info.SessionType != xmldoc.SessionType(g.Type):
		g = r.asRegrouped(g, regroup, p)
	}
	if err := cmp.Or(checkGroup(g, p), r.checkRegrouped(p)); err != nil {
		return err
	}
	may := r.rightsIn(g, p.user)
	asked, err := r.checkOpening(p, may)
	affiliated := r.f.Affiliations.Affiliated(p.user.ID, p.device, g.ID)
	switch {
	case !affiliated && (err == nil || g.Type == directory.Chat): // a chat call checks this first
		return warning.NotAffiliated
	case err != nil:
		return err
	case r.call != nil:
		return r.joinGroupCall(g, p, asked, may)
	case regroup != nil:
		return r.startAsConstituent(g, regroup, p, asked, may)
	}
	return r.startGroupCall(g, p, asked, may)
}

func checkGroup(g *directory.Group, p *party) error {
	kind := p.request.Info.SessionType
	switch {
	case g.Member(p.user.ID) == nil:
		return warning.NotGroupMember
	case g.Type == directory.Prearranged && kind != xmldoc.Prearranged:
		return warning.GroupIsPrearranged
	case g.Type == directory.Chat && kind != xmldoc.Chat:
		return warning.GroupIsChat
	case g.PreconfiguredOnly:
		return warning.PreconfiguredGroupCall
	case g.Type == directory.Chat && !g.Rights.Join: // TS 24.379 §6.3.5.3
		return warning.JoinChatNotAuthorised
	}
	return nil
}

func (r *room) startGroupCall(g *directory.Group, p *party, asked emergency.Indications, may emergency.Rights) error {
	var invitees []*directory.Affiliation
	if g.Type == directory.Prearranged {
		if !g.Rights.Initiate || g.Member(p.user.ID).ReceiveOnly { // TS 24.379 §6.3.5.4
			return warning.InitiateGroupCallNotAuthorised
		}
		if !r.quorate(g) {
			return warning.RequiredMembersAbsent
		}
		if invitees = r.toInvite(g, p); len(invitees) == 0 {
			return warning.TemporarilyUnavailable.Becausef("nobody else is affiliated")
		}
	}
	rules := groupRules(g, p.request)
	if regroup := r.f.Directory.Regroup(r.key); regroup != nil {
		rules.info.PreconfiguredGroupID = regroup.Preconfigured
	}
	c, err := r.openCall(p, groupCall{r}, rules)
	if err != nil {
		return err
	}

	outcome := c.applyPriority(p, p.request, asked, may)
	if g.Type == directory.Chat {
		c.begin()
		r.spread(p.key(), outcome, p.request.Location)
		return nil
	}
	invitation := c.groupInvitation(p.request.Info, outcome.News, p.request.Location)
	c.inviteMembers(g, invitation, invitees)
	c.begin()
	return nil
}

func groupRules(g *directory.Group, request *leg.Message) rules {
	r := rules{
		info: xmldoc.Info{SessionType: xmldoc.SessionType(g.Type), CallingGroupID: g.ID},
		floor: floor.Policy{
			Timers:     floor.ArbiterTimers{T2: g.StopTalking, T4: g.HangTime},
			Preemptive: g.PreemptivePriority, CutIn: g.AudioCutIn, DualFloor: g.DualFloor, Talkers: g.MaxTalkers,
		},
		codec: g.PreferredCodec, maxDuration: g.MaxDuration,
	}
	if g.Type == directory.Prearranged {
		r.minToStart, r.tng1, r.abandon = max(1, g.MinToStart), g.RequiredTimeout, g.AbandonWithoutRequired
		if g.Broadcast || request.Info.Broadcast == xmldoc.True {
			r.info.Broadcast = xmldoc.True
		}
	}
	return r
}

// quorate reports whether enough members are affiliated, the indispensable ones
// among them.
func (r *room) quorate(g *directory.Group) bool {
	affiliated := 0
	for _, m := range g.Members {
		if r.f.Affiliations.Affiliated(m.ID, "", g.ID) {
			affiliated++
		} else if m.AffiliationRequired {
			return false
		}
	}
	return affiliated >= g.MinAffiliated
}

// toInvite returns the affiliated radios that there is room for, those of
// required members first (TS 24.379 §6.3.5.5).
func (r *room) toInvite(g *directory.Group, originator *party) []*directory.Affiliation {
	radios := r.others(originator.key())
	if limit := g.MaxParticipants - 1; g.MaxParticipants > 0 && len(radios) > limit {
		optional := func(a *directory.Affiliation) int {
			if isRequired(g, a.User) {
				return 0
			}
			return 1
		}
		slices.SortStableFunc(radios, func(a, b *directory.Affiliation) int { return cmp.Compare(optional(a), optional(b)) })
		radios = radios[:limit]
		originator.warnings = append(originator.warnings, warning.TooManyParticipants)
	}
	return radios
}

func isRequired(g *directory.Group, user string) bool {
	m := g.Member(user)
	return m != nil && m.Required
}

// others returns the group's affiliated radios but one.
func (r *room) others(but device) []*directory.Affiliation {
	return slices.DeleteFunc(slices.Clone(r.f.Affiliations.Affiliates(r.key)), func(a *directory.Affiliation) bool {
		return a.User == but.user && (a.ClientID == but.clientID || a.ClientID == "")
	})
}

// inviteMember invites an affiliated radio, if it fits. One that has a leg
// already gets a new one in its place.
func (r *room) inviteMember(g *directory.Group, a *directory.Affiliation, invitation *leg.Message, required bool) {
	c, user := r.call, r.f.Directory.Profile(a.User)
	if user != nil && g.Member(a.User) != nil && c.hasRoom(g, device{a.User, a.ClientID}) {
		c.invite(user, a.ClientID, invitation, required)
	}
}

func (c *call) hasRoom(g *directory.Group, radio device) bool {
	return g.MaxParticipants == 0 || len(c.parties) < g.MaxParticipants || c.devices[radio] != nil
}

// groupInvitation returns what invited members are told of the call: what its
// caller said (TS 24.379 §6.3.3.1.2), but for all that the server decides.
func (c *call) groupInvitation(said xmldoc.Info, news emergency.Indications, location []byte) *leg.Message {
	m := &leg.Message{Info: said}
	m.Info.SessionType, m.Info.CallingGroupID = c.info.SessionType, c.info.CallingGroupID
	m.Info.AssociatedGroupID, m.Info.FloorState = c.info.AssociatedGroupID, ""
	m.Info.Broadcast, m.Info.PreconfiguredGroupID, m.Info.Organization = c.info.Broadcast, c.info.PreconfiguredGroupID, ""
	// The indication would name the caller as the user in an emergency, so in
	// anyone else's call only Resource-Priority shows it (§10.1.1.4.1.1).
	if c.level != emergency.Emergency || c.priority.Raised(said.CallingUserID) {
		news = c.level.With(news)
	}
	c.f.report(m, news, location)
	return m
}

func (r *room) joinGroupCall(g *directory.Group, p *party, asked emergency.Indications, may emergency.Rights) error {
	c := r.call
	if !g.Rights.Join { // TS 24.379 §6.3.5.3
		return warning.JoinGroupCallNotAuthorised
	}
	var displaced *party
	if !c.hasRoom(g, p.key()) {
		if displaced = c.leastUrgent(g); displaced == nil || asked.Raises() != emergency.Emergency {
			return warning.TooManyParticipants
		}
	}
	if err := c.admit(p); err != nil {
		return err
	}
	if !c.chat() && p.request.Session == "" {
		p.warnings = append(p.warnings, warning.SessionExists)
	}

	outcome := c.applyPriority(p, p.request, asked, may)
	if !c.chat() && asked.Raises() == c.level && outcome.News.Raises() != c.level {
		// §10.1.1.4.2 announces it also of a user who has declared it before.
		outcome.News = c.level.With(outcome.News)
	}
	c.welcome(p)
	if displaced != nil {
		c.remove(displaced, warning.TooManyParticipants) // §10.1.1.4.4.3, §10.1.2.4.3.3
	}
	r.spread(p.key(), outcome, p.request.Location)
	if p.request.Session == "" {
		r.seekAbove()
	}
	return nil
}

// leastUrgent returns the party that makes way for an emergency in a full call.
func (c *call) leastUrgent(g *directory.Group) *party {
	var least *party
	for _, p := range c.parties {
		if p != c.originator && p.isRadio() && !c.priority.Raised(p.user.ID) && (least == nil || g.Priority(p.user) < g.Priority(least.user)) {
			least = p
		}
	}
	return least
}

func (gc groupCall) seat(u *directory.User) floor.Member {
	g := gc.f.Directory.Callable(gc.key)
	m := g.Member(u.ID)
	if m == nil { // it is about to be removed
		return floor.Member{ReceiveOnly: true}
	}
	return floor.Member{
		MaxPriority: g.Priority(u), Queueing: g.Queueing && !g.AudioCutIn, ReceiveOnly: m.ReceiveOnly,
		ParticipantType: m.ParticipantType, Dispatcher: supervises(g, u), Solo: g.MultiTalker && !m.MultiTalker,
	}
}

// rejoin follows TS 24.379 §10.1.1.4.5.1.
func (gc groupCall) rejoin(p *party) error {
	if g := gc.f.Directory.Callable(gc.key); g.Member(p.user.ID) == nil || !g.Rights.Join {
		return warning.JoinGroupCallNotAuthorised
	}
	return gc.callGroup(p)
}

func (gc groupCall) mayWatch(*directory.User) error {
	g, err := gc.document()
	if err == nil && !g.Rights.ConferenceState {
		return warning.ConferenceSubscriptionNotAllowed
	}
	return err
}
