package participating

import (
	"slices"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// inviteRadios offers a call to a user (TS 24.379 §11.1.1.3.2, §11.1.2.3.2,
// §10.1.1.3.2, §10.1.2.3.1.3, §17.3.2.1.2).
//
// The Peer that it returns is the radio's dialog, which carries the controlling
// function's re-INVITE (§11.1.1.3.3, §10.1.1.3.6, §10.1.2.3.1.4) and BYE
// (§11.1.3.2.2.1, §11.1.4.3.1, §11.1.4.3.2.1, §11.1.6.3.2.2, §10.1.1.3.4.1,
// §10.1.2.3.4.1, §17.3.3.1.2) on to it, or else does the same for a pre-established
// session.
func (f *Function) inviteRadios(m *leg.Message, from leg.Inviter) leg.Peer {
	bindings, err := f.invitable(m)
	if err != nil {
		return leg.Refused(from, err)
	}
	branches := make([]func(leg.Inviter) leg.Peer, len(bindings))
	for i, b := range bindings {
		branches[i] = func(from leg.Inviter) leg.Peer { return f.inviteRadio(b, *m, from) }
	}
	return leg.Fork(f.invitedFrom(m, from), branches...)
}

// invitable returns the radios that an invitation may go to.
func (f *Function) invitable(m *leg.Message) ([]*directory.Binding, error) {
	if m.Session == "" {
		return nil, warning.FocusNotAssigned
	}
	callee := f.Directory.User(m.Info.RequestURI)
	bindings := slices.DeleteFunc(f.radiosFor(m), func(b *directory.Binding) bool {
		return b.User == m.Info.CallingUserID && b.ClientID == m.Info.ClientID // the radio that calls
	})
	if callee == nil || len(bindings) == 0 {
		return nil, errNotOnAir
	}
	kind := m.Info.SessionType
	// A chat call has no commencement mode (TS 24.379 §10.1.2.3.1.3), and these two always the same.
	if kind != xmldoc.Chat && kind != xmldoc.FirstToAnswer && kind != xmldoc.AmbientListening {
		bindings = slices.DeleteFunc(bindings, func(b *directory.Binding) bool { return b.Settings.AnswerMode == directory.AnswerUnset })
	}
	switch {
	case len(bindings) == 0:
		return nil, warning.CalleeSettingsUnknown
	case leg.TwoParty(kind):
		return bindings, f.admitCaller(callee, m)
	case kind == xmldoc.Adhoc && !callee.May(rights.AdHocGroupCallParticipation):
		return nil, warning.AdhocParticipationNotAllowed
	}
	return bindings, nil
}

var errNotOnAir = warning.NotFound.Becausef("the user is not on the air")

// radiosFor returns the bindings that a message is for, in a slice of their own.
func (f *Function) radiosFor(m *leg.Message) []*directory.Binding {
	return slices.DeleteFunc(slices.Clone(f.Directory.Bindings(m.Info.RequestURI)), func(b *directory.Binding) bool {
		return m.Device != "" && b.ClientID != m.Device
	})
}

// inviteRadio follows TS 24.379 §6.3.2.2.3, with the commencement mode of the
// request or else of the radio's settings (§6.3.2.2.5.2, §6.3.2.2.6.2).
func (f *Function) inviteRadio(b *directory.Binding, m leg.Message, from leg.Inviter) leg.Peer {
	switch {
	case m.AnswerMode != leg.Unstated || m.PrivAnswerMode != leg.Unstated || m.Info.SessionType == xmldoc.Chat:
	case b.Settings.AnswerMode == directory.AnswerAutomatic:
		m.AnswerMode = leg.Auto
	default:
		m.AnswerMode = leg.Manual
	}
	end := f.track(radio{b.User, b.ClientID}, &m, m.Info.CallingGroupID)
	if s := f.reserve(b, &m); s != nil { // §6.3.2.2.5.1, §6.3.2.2.6.1
		return s.invite(b, &m, from, end)
	}
	return f.dial(b, &m, from, end)
}

// dial sends a radio an initial INVITE. end is called when its dialog is over.
func (f *Function) dial(b *directory.Binding, m *leg.Message, from leg.Inviter, end func()) leg.Peer {
	req, err := f.request(sip.INVITE, b, m)
	if err != nil {
		end()
		return leg.Refused(from, err)
	}
	return f.Agent.Invite(req, m, from, end)
}

// Deliver implements leg.Function for an emergency notification
// (TS 24.379 §12.1.2.2), its receipt (§12.1.2.3) or an errand. It fails if no radio
// takes it.
func (f *Function) Deliver(m *leg.Message, reply func(error)) {
	if m.Regroup != nil {
		f.announceRegroup(m)
		reply(nil)
		return
	}
	bindings := f.radiosFor(m)
	switch errand, asks := m.Info.Errand(); {
	case len(bindings) == 0:
		reply(errNotOnAir)
	case asks:
		f.deliverErrand(errand, bindings, m, reply)
	default:
		f.deliverToAll(bindings, m, reply)
	}
}

func (f *Function) deliverToAll(bindings []*directory.Binding, m *leg.Message, reply func(error)) {
	var mu sync.Mutex
	waiting := len(bindings)
	answered := func(err error) {
		mu.Lock()
		defer mu.Unlock()
		if waiting--; waiting == 0 || waiting > 0 && err == nil {
			waiting = 0
			reply(err)
		}
	}
	for _, b := range bindings {
		req, err := f.request(sip.MESSAGE, b, m)
		if err != nil {
			answered(err)
			continue
		}
		f.Agent.Endpoint.Send(req, func(resp *sip.Response) {
			_, err := leg.ReadResponse(resp)
			answered(err)
		})
	}
}

// request carries the bodies of m to a radio (TS 24.379 §6.3.2.2.9, §6.3.2.2.11), but for
// the keys that are between servers.
func (f *Function) request(method string, b *directory.Binding, m *leg.Message) (*sip.Request, error) {
	req, err := f.Gate.NewRequest(method, f.Agent.Identity, b)
	if err == nil {
		out := *m
		out.Info.MKFCs = nil
		f.Agent.Compose(req, &out)
	}
	return req, err
}
