package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/client/internal/standby"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// plan is a call that is about to be placed.
type plan struct {
	info    CallInfo
	options callOptions
	to      sip.URI
	invite  leg.Message // without its SDP
	keys    protection
	codecs  []string // those that the group prefers
	cutIn   bool
}

// Call calls a user or a group, and returns once the call has started. If ctx
// ends first, the call is cancelled. A refusal is a *RefusedError.
//
// Calling a group affiliates to it, and joins its call if one is in progress. If
// this radio is in that call already, Call returns it.
func (r *Radio) Call(ctx context.Context, target string, options ...CallOption) (*Call, error) {
	id, err := r.Resolve(target)
	if err != nil {
		return nil, err
	}
	o := newCallOptions(options)
	if id = cmp.Or(r.constituentOf(id), id); r.groups.get(id) != nil && !o.toAlias {
		return r.callGroup(ctx, id, "", o)
	}
	// A name alone does not tell a user from a group that is not among the user's.
	// To ask first would delay every private call.
	call, err := r.callUser(ctx, id, o)
	maybeGroup := o.check(Private) != nil || refusedWith(err, warning.NotFound, warning.PrivateCallNotAuthorised, warning.CalleeNotAuthorised)
	if maybeGroup && r.account.IsGroup(ctx, id) {
		return r.callGroup(ctx, id, "", o)
	}
	return call, err
}

// CallAdHoc calls a group that is made for this one call, of the given users or
// else of those [Matching] criteria (TS 24.379 §17.2.2.1.1). It takes the right
// adhoc-group-call. To be encrypted, the participants must share a group.
func (r *Radio) CallAdHoc(ctx context.Context, users []string, options ...CallOption) (*Call, error) {
	targets, err := r.resolveAll(users)
	if err != nil {
		return nil, err
	}
	p := r.planAdHoc(newCallOptions(options))
	p.invite.Targets = targets
	return r.place(ctx, p)
}

func (r *Radio) planAdHoc(o callOptions) *plan {
	p := &plan{info: CallInfo{Kind: AdHoc, Encrypted: !o.clear}, options: o}
	p.invite.Info.ParticipantCriteria = strings.Join(o.criteria, ",")
	if !o.clear {
		p.invite.Info.EndToEndSecurity = xmldoc.True
	}
	return p
}

// Rejoin returns to a group call that this radio has left, and never starts a new
// one (TS 24.379 §10.1.1.2.4.1, §17.2.5.1.1). left is that call's Info.
func (r *Radio) Rejoin(ctx context.Context, left CallInfo) (*Call, error) {
	if left.Kind.TwoParty() || left.Session == "" {
		return nil, invalid("only a group call that has started can be rejoined")
	}
	if left.Kind != AdHoc {
		return r.callGroup(ctx, left.Group, left.Session, callOptions{})
	}
	p := r.planAdHoc(callOptions{clear: !left.Encrypted})
	p.info.Group, p.info.Session, p.invite.Info.RequestURI = left.Group, left.Session, left.Group
	return r.place(ctx, p)
}

// callGroup tries once more if the refusal shows that what the radio knew of the
// group, its type or its priority, is out of date.
func (r *Radio) callGroup(ctx context.Context, group, session string, o callOptions) (*Call, error) {
	call, err := r.tryGroup(ctx, group, session, o)
	switch {
	case r.catchUpOnRegroup(ctx, group, err):
	case refusedWith(err, warning.GroupIsChat, warning.GroupIsPrearranged):
		if _, err := r.fetchGroup(ctx, group); err != nil {
			return nil, err
		}
	case refusedWith(err, warning.Forbidden) && o.level == Normal && r.changeView(nil, group, "", func(v *emergency.View) { v.Learnt(emergency.Normal) }):
	default:
		return call, err
	}
	return r.tryGroup(ctx, group, session, o)
}

// tryGroup follows TS 24.379 §10.1.1.2.1.1 and §10.1.2.2.1.1.
func (r *Radio) tryGroup(ctx context.Context, group, session string, o callOptions) (*Call, error) {
	doc, member := r.group(ctx, group)
	if err := o.check(kindOf(doc)); err != nil { // before it affiliates
		return nil, err
	}
	if o.level == Normal && r.carriesEmergency(doc) {
		o.level = Emergency
	}
	p := &plan{
		info:    CallInfo{Kind: kindOf(doc), Group: group, Session: session, Encrypted: doc.ProtectMedia},
		options: o, codecs: doc.Codecs, cutIn: doc.AudioCutIn,
	}
	p.invite.Info.RequestURI = group
	if !r.OffNetwork() {
		r.regroupPlan(p)
	}
	if doc.ProtectMedia {
		p.keys.group = group
	}
	// For any other call the server affiliates the radio (§9.2.2.2.12).
	explicit := member && p.info.Kind == Prearranged && !r.isUserRegroup(group) && o.level == Normal && !doc.Disabled && !doc.PreconfiguredOnly
	if explicit && !slices.Contains(r.Affiliations(), group) {
		// One who has just been removed from the group is refused as any other stranger.
		err := r.Affiliate(ctx, group)
		if refusal, ok := errors.AsType[*RefusedError](err); err != nil && (!ok || refusal.Warning != warning.NotGroupMember.Code) {
			return nil, err
		}
	}
	return r.place(ctx, p)
}

// place sends a plan's INVITE and waits for the answer.
func (r *Radio) place(ctx context.Context, p *plan) (*Call, error) {
	if err := p.options.check(p.info.Kind); err != nil {
		return nil, err
	}
	if r.config.mustEncrypt && !p.info.Encrypted {
		return nil, ErrUnencrypted
	}
	if p.to = r.service; p.info.Session != "" {
		var err error
		if p.to, err = sip.ParseURI(p.info.Session); err != nil {
			return nil, invalid("%.80q is no session identity", p.info.Session)
		}
	}
	p.info.Caller, p.info.Broadcast = r.ID(), p.options.broadcast
	if err := r.introduce(p); err != nil {
		return nil, err
	}
	if hidden := r.callIn(p.info.Group); hidden != nil && hidden.covert { // it gives way
		hidden.leave()
	}
	link, err := r.carrierFor(ctx, p)
	if err != nil {
		return nil, err
	}
	fresh, err := r.newCall(p.info, link)
	if err != nil {
		return nil, err
	}
	c, err := r.add(fresh)
	switch {
	case err != nil:
		return nil, err
	case c != fresh:
		return c.adopt(ctx, p.options)
	}
	c.loop.Post(func() { c.invite(p) })
	if err := c.await(ctx, c.started); err != nil {
		c.loop.Post(func() { c.hangUp(nil) })
		<-c.done
		return nil, err
	}
	return c, nil
}

// adopt gives a caller the call that the radio already has in the group.
func (c *Call) adopt(ctx context.Context, o callOptions) (*Call, error) {
	err := c.Answer(ctx)
	if err == nil && o.level != Normal && !c.radio.views.declared(c.Info().Group, o.level) {
		err = c.upgrade(ctx, o)
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

// invite sends the INVITE, or has a carrier send what takes its place.
func (c *Call) invite(p *plan) {
	if c.over {
		return
	}
	m := new(p.invite)
	m.Info.SessionType, m.Info.ClientID = xmldoc.SessionType(c.info.Kind), c.radio.ClientID()
	m.Info.UserRequestedPriority = p.options.priority
	if c.info.Broadcast {
		m.Info.Broadcast = xmldoc.True // TS 24.379 §6.2.8.2
	}
	c.askPriority(m, p.options.indications())
	if p.options.resourcePriority != "" && emergency.Claimed(m.Priority) == emergency.Normal {
		m.Priority = p.options.resourcePriority
	}
	c.locate(m, p.options.talkFirst)
	c.plan, c.opening, c.keys, c.cutIn = p, m, p.keys, p.cutIn
	m.SDP = c.offer(c.radio.formatsPreferring(p.codecs), p.options.talkFirst)
	if link, ok := c.ports.(carrier); ok {
		m.Session, c.dialog = c.info.Session, link
		link.Place(m, handle{c})
		return
	}
	c.dialog = c.radio.agent.Invite(c.radio.agent.Request(sip.INVITE, p.to, m), m, handle{c}, nil)
}

// progress reports that someone's radio rings, unless the response has the null
// Alert-Info.
func (c *Call) progress(status int, m *leg.Message) {
	if !m.Quiet && (status == 180 || status == 183 && c.info.Kind == FirstToAnswer) {
		c.emit(Event{Kind: CallRinging})
	}
}

func (c *Call) refused(err error) {
	if errors.Is(err, standby.ErrUnavailable) {
		c.ports.Close()
		if err = c.openPath(nil); err == nil {
			c.local = nil
			c.openFloor()
			c.publish()
			c.invite(c.plan)
			return
		}
	}
	if err = c.radio.public(err); refusedWith(err, warning.UserUnknown) {
		c.radio.doubtStanding()
	}
	c.unannounced = refusedWith(err, warning.MultipleChoices) // another call follows
	c.end(err)
	c.dispose()
}

// accepted takes the 200 to our INVITE.
func (c *Call) accepted(answer *leg.Message) {
	c.info.Session, c.info.peerDialog = answer.Session, answer.Info.Replaces
	c.info.Broadcast = c.info.Broadcast || answer.Info.Broadcast == xmldoc.True
	for _, w := range answer.Warnings {
		c.info.Warnings = append(c.info.Warnings, w.Code)
	}
	var err error
	switch c.info.Kind {
	case AdHoc:
		err = c.learnAdHocGroup(answer)
	case FirstToAnswer:
		err = c.learnCallee(answer)
	}
	if err == nil {
		err = c.takeAnswer(answer.SDP)
	}
	if err != nil {
		c.hangUp(c.radio.public(err))
		return
	}
	asked := c.opening
	if c.direct != nil {
		c.info.Caller = cmp.Or(answer.Info.CallingUserID, c.info.Caller)
	} else if (c.info.Kind == Chat || c.info.Kind == Prearranged && c.plan.options.level != Normal) && !c.radio.isUserRegroup(c.info.Group) {
		c.radio.affiliation.Implied(c.info.Group)
	}
	c.info.Locked = c.info.Kind == Ambient && !answer.MayRelease
	c.priorityAccepted(asked, answer)
	if inProgress := emergency.Of(&answer.Info); inProgress.Raises() != emergency.Normal {
		c.radio.hearPriority(c, c.info.Group, &leg.Message{Info: answer.Info})
	}
	c.start()
	c.startFloor(asked.SDP.Floor, answer.SDP.Floor)
}

func (c *Call) learnAdHocGroup(answer *leg.Message) error {
	c.info.Group, c.keys.group = answer.Info.CallingGroupID, c.radio.spelt(answer.Info.PreconfiguredGroupID)
	if c.info.Encrypted && c.keys.group == "" {
		return fmt.Errorf("%w: the server has named no group key", ErrUnencrypted)
	}
	c.info.Encrypted = c.keys.group != ""
	return nil
}
