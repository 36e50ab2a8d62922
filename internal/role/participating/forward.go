package participating

import (
	"cmp"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Invite implements leg.Function. It forwards a private call if the callee's profile
// says so (TS 24.379 §11.1.1.3.2 steps 4, 6 and 11), and else offers it to the radios.
func (f *Function) Invite(m *leg.Message, from leg.Inviter) leg.Peer {
	callee := f.Directory.User(m.Info.RequestURI)
	switch {
	case callee == nil || callee.Disabled || m.Session == "" || m.Info.SessionType != xmldoc.Private:
	case m.Replaces.CallID != "": // the callee has agreed to it in the call that it replaces
	case callee.MayForward(directory.ForwardImmediately):
		return f.forward(callee, m, from)
	case !callee.MayForward(directory.ForwardOnNoAnswer):
	case len(f.radiosFor(m)) == 0:
		return f.forward(callee, m, from)
	default:
		return f.inviteOrForward(callee, m, from)
	}
	return f.inviteRadios(m, from)
}

// forward refuses a call, and asks its caller to call the callee's stand-in instead
// (TS 24.379 §6.3.2.6).
func (f *Function) forward(callee *directory.User, m *leg.Message, from leg.Inviter) leg.Peer {
	to := callee.Forwarding
	hops, limit := m.Info.ForwardedOtherwise, 1
	if to.Condition == directory.ForwardImmediately {
		hops, limit = m.Info.ForwardedImmediately, f.MaxForwardings
	}
	if len(hops) >= limit {
		return leg.Refused(from, warning.TooManyForwardings)
	}
	refused := leg.Refused(from, warning.CallForwarded)
	f.Controlling.Deliver(&leg.Message{
		Targets: []string{m.Info.CallingUserID}, AsksMCPTT: true, AsksICSI: true,
		Info: xmldoc.Info{
			RequestType: xmldoc.ForwardCall.Request(), CallingUserID: callee.ID, ForwardingReason: string(to.Condition),
			ForwardedBy: callee.ID, ForwardedByAlias: m.Info.CalledFunctionalAlias,
			ForwardingOriginalTarget: to.Target, CallToFunctionalAlias: xmldoc.FlagOf(to.ToAlias),
		},
	}, func(err error) {
		if err != nil {
			f.Agent.Log.Info("a call cannot be forwarded", "from", m.Info.CallingUserID, "by", callee.ID, "to", to.Target, "cause", err)
		}
	})
	return refused
}

// awaited is an invitation under TNP1, the no-answer timer (TS 24.379 §6.3.2.5). It
// stands between the controlling function and the radios, and lets through only the
// first of an answer, a release and the timer.
type awaited struct {
	leg.Inviter // the controlling function
	radios      leg.Peer
	tnp1        *time.Timer

	mu      sync.Mutex // held until radios and tnp1 are set
	settled atomic.Bool
}

func (f *Function) inviteOrForward(callee *directory.User, m *leg.Message, from leg.Inviter) leg.Peer {
	a := &awaited{Inviter: from}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.tnp1 = time.AfterFunc(cmp.Or(callee.Forwarding.Timeout, directory.DefaultNoAnswerTimeout), func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		if a.first() {
			a.radios.Release(&leg.Message{})
			f.forward(callee, m, from)
		}
	})
	a.radios = f.inviteRadios(m, a)
	return cancellable{a.radios, a}
}

// first stops TNP1, and reports whether the invitation was still open.
func (a *awaited) first() bool {
	a.tnp1.Stop()
	return !a.settled.Swap(true)
}

// Accept drops an answer that has crossed the CANCEL, which the dialog ends by BYE.
func (a *awaited) Accept(m *leg.Message) {
	if a.first() {
		a.Inviter.Accept(m)
	}
}

func (a *awaited) Refuse(err error) {
	if a.first() {
		a.Inviter.Refuse(err)
	}
}

// cancellable is the radios of an awaited invitation, as the controlling function
// sees them.
type cancellable struct {
	leg.Peer
	invitation *awaited
}

func (c cancellable) Release(m *leg.Message) {
	c.invitation.first()
	c.Peer.Release(m)
}
