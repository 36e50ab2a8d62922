package controlling

import (
	"cmp"
	"errors"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// The non-controlling function (TS 24.379 §6.3.4) is a group's own room while the group
// is regrouped. Its call has the group's members as ever, with their rejoining
// (§10.1.1.5.3.1, §10.1.2.5.1.5), late entry (§10.1.1.5.3.2), re-INVITEs (§10.1.2.5.1.6)
// and subscriptions (§10.1.3.5.1), and one trunk, call.above, under whose floor it is.

// checkRegrouped refuses a member's request for the group itself while that is regrouped,
// and one for a regroup that it is not part of (TS 24.379 §6.3.5.2, §10.1.1.4.2). Those
// who were in its call before may return to it.
func (r *room) checkRegrouped(p *party) error {
	named, _ := r.f.Directory.Canonical(p.request.Info.RequestURI)
	switch regroup := r.f.Directory.RegroupOf(r.key); {
	case p.request.Session != "":
	case regroup == nil && named != r.key, regroup != nil && named != r.key && named != regroup.ID:
		return warning.GroupIdentityUnknown
	case regroup != nil && named == r.key:
		r.f.announceRegroup(regroup, xmldoc.CreateRegroup, []string{p.user.ID}, nil)
		return warning.GroupRegrouped
	}
	return nil
}

// asRegrouped returns a group as of the kind that its calls are of within a regroup, and
// that a call from such a time stays.
func (r *room) asRegrouped(g *directory.Group, regroup *directory.Regroup, p *party) *directory.Group {
	as := *g
	if as.Type = directory.GroupType(p.request.Info.SessionType); regroup != nil && p.request.Session == "" && p.request.Info.AssociatedGroupID != "" {
		as.Type = cmp.Or(r.f.Directory.Group(regroup.Preconfigured), g).Type
	}
	return &as
}

// constituentRules are those of a group's call within a regroup's, which is of the
// preconfigured group's kind whatever the group's own.
func constituentRules(g *directory.Group, regroup *directory.Regroup, request *leg.Message) rules {
	r := groupRules(g, request)
	r.info.SessionType, r.info.CallingGroupID, r.info.AssociatedGroupID = request.Info.SessionType, regroup.ID, g.ID
	r.info.PreconfiguredGroupID, r.temporary = regroup.Preconfigured, true
	r.minToStart, r.abandon = 0, false
	return r
}

// startAsConstituent takes the request of the member who starts a regroup's call
// (TS 24.379 §10.1.1.5.5, §10.1.2.5.1.8). Nobody else is invited until the controlling
// function has answered.
func (r *room) startAsConstituent(g *directory.Group, regroup *directory.Regroup, p *party, asked emergency.Indications, may emergency.Rights) error {
	rules := constituentRules(g, regroup, p.request)
	if settings := r.f.Directory.Group(regroup.Preconfigured); settings != nil {
		rules.codec = settings.PreferredCodec
	}
	if rules.prearranged() && (!g.Rights.Initiate || g.Member(p.user.ID).ReceiveOnly) {
		return warning.InitiateGroupCallNotAuthorised
	}
	c, err := r.openCall(p, groupCall{r}, rules)
	if err != nil {
		return err
	}
	p.warnings = append(p.warnings, warning.GroupRegrouped.WithStatus(200))
	outcome := c.applyPriority(p, p.request, asked, may)
	invitation := c.groupInvitation(p.request.Info, outcome.News, p.request.Location)
	c.setup.awaitsAbove = func() {
		if c.chat() {
			r.spread(device{p.user.ID, trunkDevice(regroup.ID)}, outcome, p.request.Location)
		} else {
			c.inviteMembers(g, invitation, r.toInvite(g, p))
		}
	}
	c.reachAbove(regroup.ID, invitation)
	return nil
}

// reachAbove invites the controlling function of a regroup (TS 24.379 §6.3.4.1.4).
func (c *call) reachAbove(regroup string, invitation *leg.Message) {
	t := newTrunk(regroup, c.level)
	c.above = t
	if c.dial(t, c.f.Hosts, c.addressed(invitation, regroup), false); t.peer == nil {
		c.above = nil
		c.goOnWithoutAbove(nil)
	}
}

// inviteMembers invites the radios that have no leg yet. As the non-controlling function
// it follows TS 24.379 §10.1.1.5.1, §6.3.4.1.1 and §6.3.4.1.2.
func (c *call) inviteMembers(g *directory.Group, invitation *leg.Message, radios []*directory.Affiliation) {
	for _, a := range radios {
		if c.devices[device{a.User, a.ClientID}] == nil {
			c.inviteMember(g, a, invitation, a.User != c.originator.user.ID && isRequired(g, a.User))
		}
	}
}

// invitedAsConstituent takes the controlling function's INVITE (TS 24.379 §10.1.1.5.2.1,
// §10.1.2.5.1.1). With no call in progress, it starts one (§10.1.1.5.2.2, §10.1.2.5.1.2).
// The answer is that of §6.3.4.2.1 and §6.3.4.2.2.2.
func (r *room) invitedAsConstituent(g *directory.Group, t *party, asked emergency.Indications) error {
	if r.call != nil {
		return r.call.joinAbove(t, asked)
	}
	rules := constituentRules(g, r.f.Directory.RegroupOf(r.key), t.request)
	radios := r.toInvite(g, t)
	if rules.codec = ""; rules.prearranged() {
		if rules.minToStart = 1; len(radios) == 0 {
			return warning.TemporarilyUnavailable.Becausef("nobody is affiliated")
		}
	}
	c, err := r.openCall(t, groupCall{r}, rules)
	if err != nil {
		return err
	}
	c.above = t
	outcome := c.applyPriority(t, t.request, asked, vouched)
	if t.misprioritised = false; c.chat() {
		c.begin()
		r.spread(t.key(), outcome, t.request.Location)
		c.loop.NewTimer(func() { // whoever comes later starts a call again
			if c.present == 1 && c.above == t {
				c.release()
			}
		}).After(g.HangTime)
		return nil
	}
	invitation := c.groupInvitation(t.request.Info, outcome.News, t.request.Location)
	invitation.AnswerMode = t.request.AnswerMode // §6.3.4.1.2, step 13
	c.inviteMembers(g, invitation, radios)
	if len(c.setup.required) > 0 { // §6.3.4.2.2.1
		c.setup.rang = true
		t.inviter.Progress(183, &leg.Message{Info: xmldoc.Info{Required: xmldoc.True}})
	}
	c.begin()
	return nil
}

// joinAbove makes a call in progress part of the regroup's (TS 24.379 §10.1.1.5.2.3,
// §10.1.2.5.1.3).
func (c *call) joinAbove(t *party, asked emergency.Indications) error {
	format, same := t.request.SDP.Speech.Find(c.format())
	switch {
	case c.above != nil && c.above.state == invited: // our own INVITE has crossed it
		return warning.BusyHere
	case c.setup != nil:
		return warning.RequestPending.Becausef("the group's call is only starting")
	case c.level == emergency.Emergency && asked.Raises() != emergency.Emergency && emergency.Claimed(t.request.Priority) != c.level:
		return warning.ConstituentGroupInEmergency
	}
	if old := c.above; old != nil { // the controlling function has lost the call that it was part of
		old.dismiss(warning.RequestTerminated, &leg.Message{})
		c.detach(old)
	}
	if !same || format.PayloadType != c.format().PayloadType {
		defer c.adoptFormat(t.request.SDP.Speech.Formats[0])()
	}
	if err := c.admit(t); err != nil {
		return err
	}
	c.above = t
	outcome := c.applyPriority(t, t.request, asked, vouched)
	t.misprioritised = false
	c.welcome(t)
	c.spread(t.key(), outcome, t.request.Location)
	if g, err := c.document(); err == nil && t.request.Info.SessionType == xmldoc.Prearranged && c.chat() {
		// Those who had not joined the chat call are expected in the regroup's.
		c.inviteMembers(g, c.groupInvitation(t.request.Info, outcome.News, nil), c.others(t.key()))
	}
	return nil
}

// adoptFormat changes the call's speech format to that of the call which it becomes part
// of. The function that it returns offers that to the members.
func (c *call) adoptFormat(f sdp.Format) (reoffer func()) {
	c.speech.Formats = []sdp.Format{f}
	return func() {
		for _, p := range c.parties {
			if p.trunk == nil && p.state == joined {
				p.agreed = false
				c.settle(p)
			}
		}
	}
}

// answeredFromAbove takes the controlling function's 200. A call that was there before
// ours may have another format.
func (c *call) answeredFromAbove(t *party, answer *leg.Message) {
	t.trunk.session = answer.Session
	if f := answer.SDP.Speech.Formats[0]; f.Relayable() && (!f.Same(c.format()) || f.PayloadType != c.format().PayloadType) {
		defer c.adoptFormat(f)()
	}
	c.connect(t, answer)
	c.join(t)
	c.obey(c.seat(t, false, nil))
	if inProgress := emergency.Of(&answer.Info); inProgress.Raises() > c.level {
		c.priorityChanged(c.priority.Apply(t.trunk.group, inProgress, vouched))
	}
	t.level = c.level
	c.proceed()
}

// proceed invites the group's members once the controlling function has answered, either way.
func (c *call) proceed() {
	if s := c.setup; s != nil && s.awaitsAbove != nil {
		invite := s.awaitsAbove
		s.awaitsAbove = nil
		invite()
		c.begin()
	}
}

// merge puts the floor under the trunk's, and tells it who is talking (TS 24.379 §6.3.4.1.3).
func (c *call) merge(t *party) floor.Decision {
	t.seated, c.temporary = true, true
	speakers, decision := c.arbiter.Merge(time.Now(), t.id, t.theirFloorSSRC())
	c.arbiter.SetCallType(c.callType())
	c.loop.Post(func() { // after the 200
		for _, s := range speakers {
			t.peer.Inform(c.addressed(&leg.Message{FloorRequest: &xmldoc.FloorRequest{
				Dual: s.Overriding, SSRC: s.SSRC, Priority: s.Priority, UserID: s.UserID, Indicator: uint16(s.Indicator),
				Queueing: s.Track.Queueing, ParticipantType: s.Track.ParticipantType, References: s.Track.References,
			}}, t.trunk.group))
		}
	})
	return decision
}

// floorState is what the answer to the controlling function says of the floor.
func (c *call) floorState() string {
	if len(c.talkers) > 0 {
		return "floor-taken"
	}
	return "floor-idle"
}

// loseAbove goes on as a call of its own if the release policy allows (TS 24.379
// §10.1.1.5.2.4, §10.1.2.5.1.4). What has ended the regroup's call for being idle, or on
// someone's word, ends this one too.
func (c *call) loseAbove(t *party, cause error, farewell *leg.Message) {
	var idle time.Duration
	if t.seated && !c.arbiter.IdleSince().IsZero() {
		idle = time.Since(c.arbiter.IdleSince())
	}
	awaited := t.state == invited
	c.detach(t)
	switch {
	case awaited:
		c.goOnWithoutAbove(cause)
	case t == c.originator && c.setup != nil, farewell.Info.ReleaseReason != "", c.broadcast(),
		c.setup == nil && (c.present == 0 || !c.chat() && (c.present == 1 || idle >= c.floor.Timers.T4/2)):
		c.end(cause, farewell)
	}
}

// goOnWithoutAbove starts the call among the group's own members, unless the controlling
// function has forbidden it.
func (c *call) goOnWithoutAbove(cause error) {
	switch {
	case c.setup == nil:
	case errors.Is(cause, warning.Forbidden):
		c.end(cause, &leg.Message{})
	default:
		if c.setup.refusal = cmp.Or(cause, c.setup.refusal); c.prearranged() {
			c.minToStart = 1
		}
		c.proceed()
	}
}

// regrouped follows the creation or the removal of the regroup that the group is part of.
func (r *room) regrouped() {
	c, regroup := r.call, r.f.Directory.RegroupOf(r.key)
	switch {
	case c == nil:
	case regroup != nil:
		c.info.CallingGroupID, c.info.AssociatedGroupID, c.info.PreconfiguredGroupID = regroup.ID, r.key, regroup.Preconfigured
	default:
		c.info.CallingGroupID, c.info.AssociatedGroupID, c.info.PreconfiguredGroupID, c.temporary = r.key, "", "", false
		if c.arbiter.SetCallType(c.callType()); c.above != nil {
			c.remove(c.above, warning.GroupIdentityUnknown)
		}
	}
}

// seekAbove has a regrouped group's call that stands alone become part of the regroup's,
// and so perhaps start that.
func (r *room) seekAbove() {
	c, regroup := r.call, r.f.Directory.RegroupOf(r.key)
	if c != nil && regroup != nil && c.above == nil && c.setup == nil {
		caller := xmldoc.Info{CallingUserID: cmp.Or(r.priority.RaisedBy(), c.originator.user.ID)}
		c.reachAbove(regroup.ID, c.groupInvitation(caller, emergency.Indications{}, nil))
	}
}
