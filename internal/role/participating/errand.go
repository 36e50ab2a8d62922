package participating

import (
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// relayMessage takes a radio's MESSAGE: a regroup, an errand, its response, or an emergency
// notification.
func (f *Function) relayMessage(in *sip.Incoming, sender *directory.User, m *leg.Message) error {
	if m.Regroup != nil {
		return f.relayRegroup(in, sender, m)
	}
	errand, asks := m.Info.Errand()
	if errand == "" {
		return f.relayNotification(in, sender, m)
	}
	if asks {
		if err := f.admitErrand(sender, errand, m); err != nil {
			return err
		}
	}
	f.Controlling.Deliver(m, func(err error) { f.Agent.Reply(in, err) })
	return nil
}

// admitErrand applies the rights of the user who asks.
func (f *Function) admitErrand(u *directory.User, errand xmldoc.Errand, m *leg.Message) error {
	var allowed bool
	var refusal *warning.Refusal
	switch errand {
	case xmldoc.CallBack: // TS 24.379 §11.1.5.3.1
		allowed, refusal = u.May(rights.RequestPrivateCallCallBack), warning.CallBackNotAuthorised
	case xmldoc.CancelCallBack:
		allowed, refusal = u.May(rights.CancelPrivateCallCallBack), warning.CallBackCancelNotAuthorised
	case xmldoc.SelectGroup: // §10.1.4.3.1, which looks for the user where the client has put the group
		allowed, refusal = len(m.Targets) > 0 && u.MaySelectGroupOf(f.canonical(m.Targets[0])), warning.GroupChangeNotAuthorised
	case xmldoc.RemoteGroupCall: // §10.1.5.3.1
		allowed, refusal = u.May(rights.RequestRemoteInitGroupCall), warning.RemoteGroupCallNotAuthorised
	case xmldoc.RemotePrivateCall: // §11.1.7.3.1
		allowed, refusal = u.May(rights.RequestRemoteInitPrivateCall), warning.RemotePrivateCallNotAuthorised
	case xmldoc.TransferCall: // §11.1.8.3.1
		allowed = u.MayTransferTo(f.canonical(m.Info.CalledPartyID), m.Info.CallToFunctionalAlias == xmldoc.True)
		refusal = warning.TransferNotAuthorised
	case xmldoc.ForwardCall: // §11.1.9.3.1
		allowed, refusal = u.May(rights.CallForwardManualInput), warning.ForwardingNotAuthorised
		m.Info.ForwardedBy, m.Info.ForwardingReason = u.ID, xmldoc.ForwardedByHand
		if !f.AliasActive(u.ID, f.canonical(m.Info.ForwardedByAlias)) {
			m.Info.ForwardedByAlias = ""
		}
	}
	if !allowed {
		return refusal
	}
	return nil
}

// deliverErrand passes an errand to a user's radios (TS 24.379 §10.1.4.3.2,
// §10.1.5.3.2, §11.1.5.3.2, §11.1.7.3.2). For a transfer (§11.1.8.3.2) or a
// forwarding (§11.1.9.3.2), it remembers whom the user may now call.
func (f *Function) deliverErrand(errand xmldoc.Errand, bindings []*directory.Binding, m *leg.Message, reply func(error)) {
	switch errand {
	case xmldoc.RemoteGroupCall, xmldoc.RemotePrivateCall:
		f.deliverToOne(bindings, m, reply)
	case xmldoc.TransferCall, xmldoc.ForwardCall:
		p := permit{errand, m.Info.RequestURI, f.canonical(m.Info.CalledPartyID)}
		f.permits.give(p)
		f.deliverToAll(bindings, m, func(err error) {
			if err != nil {
				f.permits.use(p)
			}
			reply(err)
		})
	default:
		f.deliverToAll(bindings, m, reply)
	}
}

// deliverToOne tries radios in turn, so that one request opens one microphone.
func (f *Function) deliverToOne(bindings []*directory.Binding, m *leg.Message, reply func(error)) {
	f.deliverToAll(bindings[:1], m, func(err error) {
		if err == nil || len(bindings) == 1 {
			reply(err)
		} else {
			f.deliverToOne(bindings[1:], m, reply)
		}
	})
}

// redirected reports whether a call comes of a transfer or a forwarding.
func redirected(m *leg.Message) bool {
	return m.Info.Transfer == xmldoc.True || m.Info.Forwarding == xmldoc.True
}

// admitRedirected lets a user make the one call that a transfer or a forwarding has
// asked for, also to someone whom that user could not call otherwise
// (TS 24.379 §11.1.1.3.1.1, §11.1.1.3.1.2).
func (f *Function) admitRedirected(caller *directory.User, m *leg.Message) error {
	errand, refusal := xmldoc.ForwardCall, warning.ForwardingNotAuthorised
	if m.Info.Transfer == xmldoc.True {
		errand, refusal = xmldoc.TransferCall, warning.TransferNotAuthorised
		m.Info.Forwarding = xmldoc.Absent
	}
	toUser := m.Info.SessionType == xmldoc.Private && m.Info.CallToFunctionalAlias != xmldoc.True
	if !toUser || !f.permits.use(permit{errand, caller.ID, f.canonical(m.Targets[0])}) {
		return refusal
	}
	m.Info.CalledFunctionalAlias = ""
	return nil
}

// permitLifetime is how long a radio has to make the call that it was asked to.
const permitLifetime = time.Minute

// permit is leave for one call.
type permit struct {
	errand         xmldoc.Errand
	caller, callee string
}

// permits holds those that have been neither used nor outlived.
type permits struct {
	mu     sync.Mutex
	lapses map[permit][]time.Time // earliest first
	swept  time.Time
}

func (ps *permits) give(p permit) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	now := time.Now()
	if ps.lapses == nil {
		ps.lapses = make(map[permit][]time.Time)
	}
	if now.Sub(ps.swept) > permitLifetime {
		ps.swept = now
		for old := range ps.lapses {
			ps.keep(old, slices.DeleteFunc(ps.lapses[old], now.After))
		}
	}
	ps.lapses[p] = append(ps.lapses[p], now.Add(permitLifetime))
}

// use takes a permit away, and reports whether there was one.
func (ps *permits) use(p permit) bool {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	valid := slices.DeleteFunc(ps.lapses[p], time.Now().After)
	ps.keep(p, valid[min(1, len(valid)):])
	return len(valid) > 0
}

func (ps *permits) keep(p permit, lapses []time.Time) {
	if len(lapses) == 0 {
		delete(ps.lapses, p)
	} else {
		ps.lapses[p] = lapses
	}
}
