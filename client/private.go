package client

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// CallFirst rings several users, or with [ToAlias] all who hold one functional alias,
// and returns the private call with the first to answer. It takes the right
// request-first-to-answer-call.
func (r *Radio) CallFirst(ctx context.Context, targets []string, options ...CallOption) (*Call, error) {
	ids, err := r.resolveAll(targets)
	o := newCallOptions(options)
	switch {
	case err != nil:
		return nil, err
	case len(ids) == 0 || len(ids) > 1 && o.toAlias:
		return nil, invalid("a first-to-answer call is to one or more users, or to one functional alias")
	case !r.may(rights.RequestFirstToAnswerCall):
		return nil, r.public(warning.FirstToAnswerNotAuthorised)
	}
	p, err := r.planPrivate(FirstToAnswer, o, ids...)
	if err != nil {
		return nil, err
	}
	return r.place(ctx, p)
}

// callUser makes a private call. For a functional alias the server names a user, who
// is then called with a key of their own.
func (r *Radio) callUser(ctx context.Context, callee string, o callOptions) (*Call, error) {
	p, err := r.planPrivate(Private, o, callee)
	if err != nil {
		return nil, err
	}
	if !o.toAlias {
		return r.placePrivate(ctx, p)
	}
	call, err := r.place(ctx, p)
	refusal, _ := errors.AsType[*RefusedError](err)
	if !refusedWith(err, warning.MultipleChoices) || refusal.redirect == "" {
		return call, err
	}
	o.toAlias = false
	if p, err = r.planPrivate(Private, o, r.spelt(refusal.redirect)); err != nil {
		return nil, err
	}
	p.invite.Info.CalledFunctionalAlias = callee
	return r.placePrivate(ctx, p)
}

// planPrivate plans any call between two (TS 24.379 §11.1.1.2.1.1, §11.1.2.2,
// §11.1.6.2.1.1).
func (r *Radio) planPrivate(kind CallKind, o callOptions, targets ...string) (*plan, error) {
	err := o.check(kind)
	if err == nil && kind != Ambient {
		err = r.settlePrivateLevel(&o, targets...)
	}
	if err != nil {
		return nil, err
	}
	p := &plan{info: CallInfo{Kind: kind, Duplex: o.duplex, Encrypted: !o.clear && r.may(rights.PrivateCallMediaProtection)}, options: o}
	p.invite.Targets, p.invite.AnswerMode = targets, o.answerMode
	if o.forced || kind == Ambient {
		p.invite.AnswerMode, p.invite.PrivAnswerMode = leg.Unstated, leg.Auto
	}
	if o.toAlias {
		p.invite.Info.CallToFunctionalAlias = xmldoc.True
	}
	if kind == FirstToAnswer || o.toAlias { // it is not known yet whom a key would be for
		return p, nil
	}
	if p.info.Callee = targets[0]; p.info.Encrypted {
		if p.keys, err = r.makeKey(p.info.Callee); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrUnencrypted, err)
		}
	}
	return p, nil
}

// learnCallee takes from the answer to a first-to-answer call who has won it, and
// the key that this user has made.
func (c *Call) learnCallee(answer *leg.Message) error {
	r, message := c.radio, answer.SDP.MIKEY
	if c.info.Callee = r.spelt(answer.Info.CalledPartyID); c.info.Callee == "" {
		c.info.Callee = r.spelt(r.signerAmong(message, c.opening.Targets))
	}
	if message == nil {
		if c.info.Encrypted {
			return fmt.Errorf("%w: the radio that answered has sent no key", ErrUnencrypted)
		}
		return nil
	}
	err := error(warning.MIKEYAuthenticationFailed.Becausef("%.80q was not called", c.info.Callee))
	if c.plan.options.toAlias || slices.Contains(c.opening.Targets, c.info.Callee) {
		c.keys, err = r.openKey(message, c.info.Callee)
	}
	if c.info.Encrypted = err == nil; err != nil {
		c.info.Reason = string(xmldoc.ReleaseMIKEYFailed)
	}
	return err
}
