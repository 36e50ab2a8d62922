package client

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

// plan is a call that is about to be placed.
type plan struct {
	info    CallInfo
	options callOptions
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
	if r.groups.get(id) != nil {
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
	if left.Kind == Private || left.Session == "" {
		return nil, invalid("only a group call that has started can be rejoined")
	}
	if left.Kind != AdHoc {
		return r.callGroup(ctx, left.Group, left.Session, callOptions{})
	}
	p := r.planAdHoc(callOptions{clear: !left.Encrypted})
	p.info.Group, p.info.Session, p.invite.Info.RequestURI = left.Group, left.Session, left.Group
	return r.place(ctx, p)
}

// callUser follows TS 24.379 §11.1.1.2.1.1 and §11.1.2.2.
func (r *Radio) callUser(ctx context.Context, callee string, o callOptions) (*Call, error) {
	p := &plan{info: CallInfo{Kind: Private, Callee: callee, Duplex: o.duplex, Level: o.level}, options: o}
	p.invite.Targets, p.invite.AnswerMode = []string{callee}, o.answerMode
	if o.forced {
		p.invite.AnswerMode, p.invite.PrivAnswerMode = leg.Unstated, leg.Auto
	}
	if p.info.Encrypted = !o.clear && r.account.Profile().Rights.Has(rights.PrivateCallMediaProtection); p.info.Encrypted {
		pck, message, err := r.account.Keys.SealNew(mikey.PCK, callee, time.Now(), nil)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrUnencrypted, err)
		}
		p.keys = protection{pck: &pck, message: message}
	}
	return r.place(ctx, p)
}

// callGroup tries once more if the refusal shows that what the radio knew of the
// group, its type or its priority, is out of date.
func (r *Radio) callGroup(ctx context.Context, group, session string, o callOptions) (*Call, error) {
	call, err := r.tryGroup(ctx, group, session, o)
	switch {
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
	if doc.ProtectMedia {
		p.keys.group = group
	}
	// For any other call the server affiliates the radio (§9.2.2.2.12).
	explicit := member && doc.Prearranged && o.level == Normal && !doc.Disabled && !doc.PreconfiguredOnly
	if explicit && !slices.Contains(r.Affiliations(), group) {
		if err := r.Affiliate(ctx, group); err != nil {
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
	to := r.service
	if p.info.Session != "" {
		var err error
		if to, err = sip.ParseURI(p.info.Session); err != nil {
			return nil, invalid("%.80q is no session identity", p.info.Session)
		}
	}
	p.info.Caller, p.info.Broadcast = r.ID(), p.options.broadcast
	fresh, err := r.newCall(p.info)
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
	c.loop.Post(func() { c.invite(to, p) })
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

func (c *Call) invite(to sip.URI, p *plan) {
	if c.over {
		return
	}
	m := &p.invite
	m.Info.SessionType, m.Info.ClientID = xmldoc.SessionType(c.info.Kind), c.radio.ClientID()
	if c.info.Broadcast {
		m.Info.Broadcast = xmldoc.True // TS 24.379 §6.2.8.2
	}
	c.askPriority(m, p.options.indications())
	c.keys, c.cutIn = p.keys, p.cutIn
	m.SDP = c.offer(c.radio.formatsPreferring(p.codecs), p.options.talkFirst)
	c.opening = m
	c.dialog = c.radio.agent.Invite(c.radio.agent.Request(sip.INVITE, to, m), m, handle{c}, nil)
}

func (c *Call) progress(status int) {
	if status == 180 {
		c.emit(Event{Kind: CallRinging})
	}
}

func (c *Call) refused(err error) {
	if err = c.radio.public(err); refusedWith(err, warning.UserUnknown) {
		c.radio.doubtStanding()
	}
	c.end(err)
	c.dispose()
}

// accepted takes the 200 to our INVITE.
func (c *Call) accepted(answer *leg.Message) {
	c.info.Session = answer.Session
	c.info.Broadcast = c.info.Broadcast || answer.Info.Broadcast == xmldoc.True
	for _, w := range answer.Warnings {
		c.info.Warnings = append(c.info.Warnings, w.Code)
	}
	if c.info.Kind == AdHoc {
		c.info.Group, c.keys.group = answer.Info.CallingGroupID, c.radio.spelt(answer.Info.PreconfiguredGroupID)
		if c.info.Encrypted && c.keys.group == "" {
			c.hangUp(fmt.Errorf("%w: the server has named no group key", ErrUnencrypted))
			return
		}
		c.info.Encrypted = c.keys.group != ""
	}
	if err := c.takeAnswer(answer.SDP); err != nil {
		c.hangUp(c.radio.public(err))
		return
	}
	asked := c.opening
	c.priorityAccepted(asked, answer)
	if inProgress := emergency.Of(&answer.Info); inProgress.Raises() != emergency.Normal {
		c.radio.hearPriority(c, c.info.Group, &leg.Message{Info: answer.Info})
	}
	c.start()
	c.startFloor(asked.SDP.Floor, answer.SDP.Floor)
}
