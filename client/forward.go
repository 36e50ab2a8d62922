package client

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	// forwardingWait is how long either half of a forwarding, the 480 and the MESSAGE,
	// waits for the other.
	forwardingWait = 8 * time.Second
	// maxForwardings stops a loop that no server does.
	maxForwardings = 70
)

// Forwarding is one hop that a private call has made.
type Forwarding struct {
	By, To string // users
	// Alias is the functional alias that To was found by, if any.
	Alias string
	// Reason is "immediate", "no-answer" or "manual-input".
	Reason string
}

func (r *Radio) forwardingsIn(info *xmldoc.Info) (hops []Forwarding) {
	for _, f := range info.Forwardings() {
		hop := Forwarding{By: r.spelt(cmp.Or(f.By, f.URI)), To: r.spelt(f.Target), Reason: f.Reason}
		if f.TargetIsAlias == xmldoc.True {
			hop.Alias = r.spelt(f.OriginalTarget)
		}
		hops = append(hops, hop)
	}
	return hops
}

// Forward sends a private call that rings on to another user, or with [ToAlias] to a
// functional alias, and returns once the caller has got through (TS 24.379
// §11.1.9.2.1). If the server refuses, the call rings on. It takes the right
// call-forward-manual-input.
func (c *Call) Forward(ctx context.Context, target string, options ...CallOption) error {
	r, info := c.radio, c.Info()
	id, err := r.Resolve(target)
	switch {
	case err != nil:
		return err
	case info.Kind != Private || !info.Ringing:
		return invalid("only a private call that rings can be forwarded")
	case !r.may(rights.CallForwardManualInput):
		return r.public(warning.ForwardingNotAuthorised)
	case slices.ContainsFunc(info.Forwardings, func(f Forwarding) bool { return f.Reason != xmldoc.ForwardedAtOnce }):
		return r.public(warning.TooManyForwardings)
	}
	t := topic{errand: xmldoc.ForwardCall, user: info.Caller}
	report, forget := r.waiters.expect(t)
	defer forget()
	err = r.message(ctx, t, xmldoc.Info{
		RequestType: t.errand.Request(), ForwardingReason: xmldoc.ForwardedByHand, ForwardedBy: r.ID(), ForwardedByAlias: info.CalleeAlias,
		ForwardingOriginalTarget: id, CallToFunctionalAlias: xmldoc.FlagOf(newCallOptions(options).toAlias),
	})
	if err != nil {
		return err
	}
	c.loop.Post(func() {
		if c.info.Ringing {
			c.refuse(warning.CallForwarded) // §6.2.3.2.1
		}
	})
	return r.awaitReport(ctx, t, report)
}

// takeForwarding passes a request to the call that it is about. Nobody can have a
// radio call someone by "forwarding" a call that it is not making.
func (r *Radio) takeForwarding(t topic, info *xmldoc.Info) error {
	switch {
	case cmp.Or(info.ForwardingTarget, info.CalledPartyID) == "":
		return warning.CalledPartyUnknown
	case !r.waiters.hand(t, info):
		return warning.DoesNotExist.Becausef("this radio is not calling that user")
	}
	return nil
}

// placePrivate places a private call, and follows it wherever it is forwarded
// (TS 24.379 §11.1.9.2.2).
func (r *Radio) placePrivate(ctx context.Context, p *plan) (*Call, error) {
	t := topic{errand: xmldoc.ForwardCall, asks: true, user: p.info.Callee}
	call, order, err := r.attempt(ctx, t, p)
	switch {
	case order == nil && refusedWith(err, warning.CallForwarded): // §11.1.1.2.1.1, §11.1.1.2.2.1
		r.report(t, "", err)
		return nil, err
	case order == nil:
		return call, err
	}
	target := r.spelt(cmp.Or(order.ForwardingTarget, order.CalledPartyID))
	if err == nil || ctx.Err() != nil { // it has been answered, or given up, meanwhile
		r.report(t, target, ErrEnded)
		return call, err
	}
	if p, err = r.planForwarded(p, t.user, target, order); err == nil {
		if !p.options.covert {
			r.events.emit(Event{Kind: CallForwarded, User: t.user, Target: target})
		}
		call, err = r.placePrivate(ctx, p)
	}
	r.report(t, target, err)
	return call, err
}

// attempt is place that also returns the request to forward the call, if one comes.
func (r *Radio) attempt(ctx context.Context, t topic, p *plan) (call *Call, order *xmldoc.Info, err error) {
	orders, forget := r.waiters.expect(t)
	ringing, giveUp := context.WithCancel(ctx)
	defer giveUp()
	placed := make(chan struct{})
	go func() {
		defer close(placed)
		call, err = r.place(ringing, p)
	}()
	select {
	case order = <-orders:
		defer time.AfterFunc(forwardingWait, giveUp).Stop()
		<-placed
	case <-placed:
		if refusedWith(err, warning.CallForwarded) {
			select {
			case order = <-orders:
			case <-time.After(forwardingWait):
			case <-ctx.Done():
			}
		}
	}
	if forget(); len(orders) > 0 {
		order = <-orders
	}
	return call, order, err
}

// planForwarded is step 14C of TS 24.379 §11.1.1.2.1.1, which §11.1.1.2.2.1 repeats.
func (r *Radio) planForwarded(before *plan, by, target string, order *xmldoc.Info) (*plan, error) {
	was := &before.invite.Info
	sequence := uint32(len(was.ForwardedImmediately) + len(was.ForwardedOtherwise) + 1)
	if sequence > maxForwardings {
		return nil, r.public(warning.TooManyForwardings)
	}
	p, err := r.planPrivate(Private, before.options, target)
	if err != nil {
		return nil, err
	}
	hop := xmldoc.Forwarded{
		URI: by, Sequence: &sequence, By: order.ForwardedBy, ByAlias: order.ForwardedByAlias,
		OriginalTarget: order.ForwardingOriginalTarget, TargetIsAlias: order.ForwardingTargetIsAlias, Target: target,
	}
	info := &p.invite.Info
	info.Forwarding, info.ForwardingSequence = xmldoc.True, &sequence
	info.ForwardedImmediately, info.ForwardedOtherwise = slices.Clip(was.ForwardedImmediately), slices.Clip(was.ForwardedOtherwise)
	if order.ForwardingReason == xmldoc.ForwardedAtOnce {
		info.ForwardedImmediately = append(info.ForwardedImmediately, hop)
	} else {
		hop.Reason = order.ForwardingReason
		info.ForwardedOtherwise = append(info.ForwardedOtherwise, hop)
	}
	return p, nil
}
