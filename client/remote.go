package client

import (
	"context"
	"maps"
	"regexp"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// AllowRemoteCalls lets an authorised user have this radio make a call (TS 24.379
// §10.1.5, §11.1.7), which it refuses otherwise. The radio takes the floor, and
// microphone runs for one burst.
//
// If the user is to be told, there is a [RemoteCallRequested] event, and the call comes
// from [Radio.Accept]. If not, there is no Call or event; the call ends with that
// burst, and a [ListenedTo] event follows. With nil, the radio makes only calls of the
// first kind, and leaves the talking to the application.
func AllowRemoteCalls(microphone Microphone) Option {
	return func(c *config) { c.remote, c.remoteMicrophone = true, microphone }
}

var errNoRemoteCalls = &warning.Refusal{Status: warning.Forbidden.Status, Text: "this radio makes no such remotely initiated call"}

// priorityValue is one value of Resource-Priority (RFC 4412 §3.1).
var priorityValue = regexp.MustCompile(`^[\w-]+\.[\w-]+$`)

// RemoteCall asks another user's radio to make a call.
type RemoteCall struct {
	// User is the one whose radio is to call, and Target a user or a group. Without a
	// Target, this user is called.
	User, Target string
	// Silently keeps that user from being told until afterwards.
	Silently bool
	// Affiliate, for a group, affiliates that user first if need be. It takes the rights
	// request-affiliated-groups and request-to-affiliate-other-users.
	Affiliate bool
	// Priority is the Resource-Priority that the call is to have, such as "mcpttp.4".
	Priority string
	// Options may hold [Ring], [AutoAnswer] or [ForceAnswer], for a private call.
	Options []CallOption
}

// RequestCall has another user's radio call a user (TS 24.379 §11.1.7.2.1) or a group
// (§10.1.5.2.1), if its application allows that. The server records it. It takes the
// right request-remote-init-private-call or request-remote-init-group-call.
//
// It returns once the call has started, or if that is to this user, once it has come.
func (r *Radio) RequestCall(ctx context.Context, c RemoteCall) error {
	if c.Priority != "" && !priorityValue.MatchString(c.Priority) {
		return invalid("%.40q is no Resource-Priority: write it like mcpttp.4", c.Priority)
	}
	if c.Target == "" {
		c.Target = r.ID()
	}
	ids, err := r.resolveAll([]string{c.User, c.Target})
	if err != nil {
		return err
	}
	t := topic{errand: xmldoc.RemotePrivateCall, user: ids[0], subject: ids[1]}
	info := xmldoc.Info{NotifyRemoteUser: xmldoc.FlagOf(!c.Silently), RemotePriority: c.Priority}
	o := newCallOptions(c.Options)
	if t.subject != r.ID() && (r.groups.get(t.subject) != nil || r.account.IsGroup(ctx, t.subject)) {
		t.errand = xmldoc.RemoteGroupCall
		if err = o.check(Prearranged); err == nil {
			err = r.prepareRemoteGroupCall(ctx, t, c.Affiliate)
		}
	} else if info.CalledPartyID, info.RemoteCommencementMode = t.subject, o.commencement(); !r.may(rights.RequestRemoteInitPrivateCall) {
		err = r.public(warning.RemotePrivateCallNotAuthorised)
	}
	if err != nil {
		return err
	}
	return r.ask(ctx, t, info)
}

func (o callOptions) commencement() string {
	if o.forced {
		return xmldoc.CommenceForced
	}
	return map[leg.AnswerMode]string{leg.Auto: xmldoc.CommenceAutomatic, leg.Manual: xmldoc.CommenceManual}[o.answerMode]
}

// prepareRemoteGroupCall is steps 1 to 2 of TS 24.379 §10.1.5.2.1.
func (r *Radio) prepareRemoteGroupCall(ctx context.Context, t topic, affiliate bool) error {
	switch doc := r.groups.get(t.subject); {
	case !r.may(rights.RequestRemoteInitGroupCall):
		return r.public(warning.RemoteGroupCallNotAuthorised)
	case doc != nil && doc.PreconfiguredOnly:
		return r.public(warning.PreconfiguredGroupCall)
	case !affiliate:
		return nil
	case !r.may(rights.RequestAffiliatedGroups):
		return r.forbidden("ask for another user's affiliations")
	}
	radios, err := r.AffiliationsOf(ctx, t.user)
	switch {
	case err != nil || slices.Contains(slices.Concat(slices.Collect(maps.Values(radios))...), t.subject):
		return err
	case !r.may(rights.RequestToAffiliateOtherUsers):
		return r.forbidden("affiliate another user")
	}
	return r.ImposeAffiliation(ctx, t.user, AffiliationChange{Affiliate: []string{t.subject}})
}

// remoteCallCame stands in for the report that a call to whoever has asked for it
// does not bring (TS 24.379 §11.1.7.2.2).
func (r *Radio) remoteCallCame(info CallInfo) {
	if info.Kind == Private {
		var done xmldoc.Info
		done.Report(xmldoc.RemotePrivateCall, true)
		r.waiters.hand(topic{errand: xmldoc.RemotePrivateCall, user: info.Caller, subject: r.ID()}, &done)
	}
}

// takeRemoteCall follows TS 24.379 §10.1.5.2.2 and §11.1.7.2.2.
func (r *Radio) takeRemoteCall(t topic, info *xmldoc.Info) (work func(context.Context), err error) {
	microphone := r.config.remoteMicrophone
	o := callOptions{talkFirst: microphone != nil, remote: true, covert: info.NotifyRemoteUser == xmldoc.False}
	switch {
	case t.subject == "":
		return nil, warning.CalledPartyUnknown
	case !r.config.remote || o.covert && microphone == nil:
		r.events.emit(Event{Kind: RemoteCallRequested, User: t.user, Target: t.subject, Err: r.public(errNoRemoteCalls)})
		return nil, errNoRemoteCalls
	case !o.covert:
		r.events.emit(Event{Kind: RemoteCallRequested, User: t.user, Target: t.subject})
	}
	// Nobody else can declare this user's emergency.
	if priorityValue.MatchString(info.RemotePriority) && emergency.Claimed(info.RemotePriority) == emergency.Normal {
		o.resourcePriority = info.RemotePriority
	}
	return func(ctx context.Context) {
		asked := time.Now()
		call := r.callRemotely(ctx, t, info.RemoteCommencementMode, o)
		if call == nil {
			return
		}
		// In a group, it may be a call that the radio was in already.
		if !call.covert && !call.began.Before(asked) {
			displace(r.incoming, call)
		}
		if microphone != nil {
			call.speak(ctx, microphone)
		}
		if call.covert {
			call.leave()
		}
		if o.covert {
			r.events.emit(Event{Kind: ListenedTo, User: t.user, Time: asked})
		}
	}, nil
}

// callRemotely makes the call and reports on it. It returns nil if that has failed.
func (r *Radio) callRemotely(ctx context.Context, t topic, commencement string, o callOptions) *Call {
	if t.errand == xmldoc.RemoteGroupCall {
		call, err := r.callGroup(ctx, t.subject, "", o)
		r.report(t, "", err)
		return call
	}
	o.forced = commencement == xmldoc.CommenceForced
	o.answerMode = map[string]leg.AnswerMode{xmldoc.CommenceAutomatic: leg.Auto, xmldoc.CommenceManual: leg.Manual}[commencement]
	call, err := r.callUser(ctx, t.subject, o)
	if err != nil || call.Info().Callee != t.user {
		r.report(t, t.subject, err)
	}
	return call
}
