package client

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Hold stops a private call's speech both ways, or lets it go on (RFC 5359 §2.1).
// Meanwhile a Wilco server does not end the call for its silence.
func (c *Call) Hold(ctx context.Context, on bool) error {
	if !c.Info().conversation() {
		return invalid("only a private call can be put on hold")
	}
	set := func(on bool) (changed bool, err error) {
		err = c.do(context.WithoutCancel(ctx), func() error {
			changed, c.info.OnHold = c.info.OnHold != on, on
			c.publish()
			return nil
		})
		return changed, err
	}
	changed, err := set(on)
	if changed {
		if err = c.update(ctx, &leg.Message{}, emergency.Indications{}, false); err != nil {
			_, _ = set(!on) // unless the call is over
		}
	}
	return err
}

// conversation reports whether a call is between two users who may both talk.
func (i CallInfo) conversation() bool { return i.Kind == Private || i.Kind == FirstToAnswer }

// Transfer has the other user of a private call call someone else, or with [ToAlias] a
// functional alias, and hangs up once that call has started (TS 24.379 §11.1.8.2.1).
// If it fails, this call goes on. It takes the right call-transfer, and for a target
// that the profile does not list, call-transfer-to-any-user.
func (c *Call) Transfer(ctx context.Context, target string, options ...CallOption) error {
	id, err := c.radio.Resolve(target)
	if err == nil {
		err = c.mayTransfer()
	}
	if err != nil {
		return err
	}
	return c.transfer(ctx, xmldoc.Info{CalledPartyID: id, CallToFunctionalAlias: xmldoc.FlagOf(newCallOptions(options).toAlias)})
}

// Consult begins an announced transfer (TS 24.379 §11.1.8.2.3): it puts a private call
// on hold, and calls the user who is to take it over. [Call.TransferTo] completes the
// transfer, and [Call.Hold] returns to the first call, as does a failure here.
func (c *Call) Consult(ctx context.Context, target string, options ...CallOption) (*Call, error) {
	id, err := c.radio.Resolve(target)
	if err == nil {
		err = c.mayTransfer()
	}
	if err == nil {
		err = c.Hold(ctx, true)
	}
	if err != nil {
		return nil, err
	}
	o := newCallOptions(options)
	o.announced, o.onDemand = true, true // a Connect could not bring the name of the callee's dialog
	consultation, err := c.radio.callUser(ctx, id, o)
	if err != nil {
		_ = c.Hold(context.WithoutCancel(ctx), false) // the first failure is the one to tell
	}
	return consultation, err
}

// TransferTo joins the other users of two private calls, and ends both calls. The
// second is one from [Call.Consult] or any other, and the new call takes its place
// without ringing. If it fails, this call stays on hold.
func (c *Call) TransferTo(ctx context.Context, consultation *Call) error {
	if consultation == nil || consultation == c || consultation.radio != c.radio {
		return invalid("a call is transferred to another call of the same radio")
	}
	if err := cmp.Or(c.mayTransfer(), consultation.mayTransfer()); err != nil {
		return err
	}
	if err := c.Hold(ctx, true); err != nil {
		return err
	}
	dialog, err := consultation.peerDialog(ctx)
	if err != nil {
		return err
	}
	info := consultation.Info()
	if dialog == "" { // step 2d: the target's radio cannot replace a call
		consultation.leave()
	}
	asked := xmldoc.Info{CalledPartyID: info.Peer(), CallToFunctionalAlias: xmldoc.False, Replaces: dialog}
	if !info.Incoming && info.CalleeAlias != "" && !c.radio.mayTransferTo(info.Peer()) {
		asked.CalledPartyID, asked.CallToFunctionalAlias = info.CalleeAlias, xmldoc.True
	}
	if err := c.transfer(ctx, asked); err != nil {
		return err
	}
	consultation.leave()
	return nil
}

func (r *Radio) mayTransferTo(user string) bool {
	for _, e := range r.account.Profile().TransferList {
		if r.spelt(e.URI) == user {
			return true
		}
	}
	return r.may(rights.CallTransferToAnyUser)
}

func (c *Call) mayTransfer() error {
	switch {
	case !c.Info().conversation():
		return invalid("only a private call can be transferred")
	case !c.radio.may(rights.CallTransfer):
		return c.radio.public(warning.TransferNotAuthorised)
	case !isClosed(c.started):
		return ErrUnanswered
	case isClosed(c.done):
		return ErrEnded
	}
	return nil
}

func (c *Call) transfer(ctx context.Context, asked xmldoc.Info) error {
	err := c.radio.ask(ctx, topic{errand: xmldoc.TransferCall, user: c.Info().Peer()}, asked)
	if err == nil {
		c.leave()
	}
	return err
}

// peerDialog returns the other radio's name for its dialog. That has come with the
// answer to a consultation (TS 24.379 §11.1.8.2.3 step 2), or is asked for now (step 3).
func (c *Call) peerDialog(ctx context.Context) (string, error) {
	if info := c.Info(); info.Incoming || !info.Consultation {
		if err := c.update(ctx, &leg.Message{Info: xmldoc.Info{TransferAnnounced: xmldoc.True}}, emergency.Indications{}, false); err != nil {
			return "", err
		}
		if c.Info().peerDialog == "" {
			return "", fmt.Errorf("%w: the radio of %s cannot take over a call", ErrNotDone, info.Peer())
		}
	}
	return c.Info().peerDialog, nil
}

// nameDialog answers an INVITE (TS 24.379 §6.2.3.1.1) or a re-INVITE (§11.1.1.2.1.3)
// that announces a transfer. A call on a pre-established session has no dialog of its
// own, and makes a name up.
func (c *Call) nameDialog(request, answer *leg.Message) {
	if request.Info.TransferAnnounced != xmldoc.True || !c.info.conversation() {
		return
	}
	if d, ok := c.dialog.(*leg.Dialog); ok {
		c.info.dialog = d.ID()
	} else if c.info.dialog.CallID == "" {
		c.info.dialog = sip.DialogID{CallID: sip.NewID(), LocalTag: sip.NewID(), RemoteTag: sip.NewID()}
	}
	c.publish()
	answer.Info.Replaces = leg.FormatReplaces(c.info.dialog)
}

// replacedBy returns the call whose place an invitation takes (RFC 3891), or nil.
func (r *Radio) replacedBy(m *leg.Message) *Call {
	for _, c := range r.Calls() {
		if m.Replaces.CallID != "" && c.Info().dialog == m.Replaces {
			return c
		}
	}
	return nil
}

// parseReplaces also takes the tags without their names, as TS 24.379 §F.1.3 may be read.
func parseReplaces(value string) sip.DialogID {
	if parts := strings.Split(value, ";"); len(parts) == 3 && !strings.Contains(value, "-tag=") {
		value = parts[0] + ";from-tag=" + parts[1] + ";to-tag=" + parts[2]
	}
	if strings.ContainsFunc(value, func(r rune) bool { return r < ' ' }) {
		return sip.DialogID{}
	}
	return leg.ParseReplaces(value)
}

// takeTransfer follows TS 24.379 §11.1.8.2.2, for a user whom this radio is talking to.
func (r *Radio) takeTransfer(t topic, asked *xmldoc.Info) (work func(context.Context), err error) {
	calls, target := r.Calls(), r.spelt(asked.CalledPartyID)
	i := slices.IndexFunc(calls, func(c *Call) bool { return isClosed(c.started) && c.Info().conversation() && c.Info().Peer() == t.user })
	switch {
	case i < 0:
		return nil, warning.DoesNotExist.Becausef("this radio has no private call with that user")
	case target == "":
		return nil, warning.CalledPartyUnknown
	}
	calls[i].loop.Post(func() { calls[i].emit(Event{Kind: TransferRequested, User: t.user, Target: target}) })
	return func(ctx context.Context) {
		var call *Call
		p, err := r.planTransferred(calls[i].Info(), target, asked)
		if err == nil {
			call, err = r.placePrivate(ctx, p)
		}
		if err == nil {
			displace(r.incoming, call)
		}
		r.report(t, target, err)
	}, nil
}

// planTransferred is step 14A of TS 24.379 §11.1.1.2.1.1. The answer is forced as in
// the first call only if this user may force one, or the server would refuse the call.
func (r *Radio) planTransferred(first CallInfo, target string, asked *xmldoc.Info) (*plan, error) {
	o := callOptions{duplex: first.Duplex, clear: !first.Encrypted, forced: first.forced && r.may(rights.ForceAutoAnswer)}
	if o.as = first.CallerAlias; first.Incoming {
		o.as = first.CalleeAlias
	}
	if !slices.Contains(r.Aliases(), o.as) {
		o.as = ""
	}
	p, err := r.planPrivate(Private, o, target)
	if err == nil {
		p.invite.Info.Transfer, p.invite.Replaces = xmldoc.True, parseReplaces(asked.Replaces)
	}
	return p, err
}
