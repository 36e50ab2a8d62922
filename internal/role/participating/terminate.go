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

// Invite implements leg.Function (TS 24.379 §11.1.1.3.2, §11.1.2.3.2,
// §10.1.1.3.2, §10.1.2.3.1.3, §17.3.2.1.2).
//
// The Peer that it returns is the radio's dialog, which carries the controlling
// function's re-INVITE (§10.1.1.3.6, §10.1.2.3.1.4) and BYE (§11.1.3.2.2.1,
// §11.1.4.3.2.1, §10.1.1.3.4.1, §10.1.2.3.4.1, §17.3.3.1.2) on to it.
func (f *Function) Invite(m *leg.Message, from leg.Inviter) leg.Peer {
	bindings, err := f.invitable(m)
	if err != nil {
		return leg.Refused(from, err)
	}
	branches := make([]func(leg.Inviter) leg.Peer, len(bindings))
	for i, b := range bindings {
		branches[i] = func(from leg.Inviter) leg.Peer { return f.inviteRadio(b, *m, from) }
	}
	return leg.Fork(from, branches...)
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
	if m.Info.SessionType == xmldoc.Chat { // it has no commencement mode (TS 24.379 §10.1.2.3.1.3)
		return bindings, nil
	}
	bindings = slices.DeleteFunc(bindings, func(b *directory.Binding) bool { return b.Settings.AnswerMode == directory.AnswerUnset })
	private := m.Info.SessionType == xmldoc.Private
	switch {
	case len(bindings) == 0:
		return nil, warning.CalleeSettingsUnknown
	case private && !callee.May(rights.PrivateCallParticipation):
		return nil, warning.BeingCalledNotAuthorised
	case private && !callee.MayBeCalledBy(m.Info.CallingUserID):
		return nil, warning.CallerNotAuthorised
	case m.Info.SessionType == xmldoc.Adhoc && !callee.May(rights.AdHocGroupCallParticipation):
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
	req, err := f.request(sip.INVITE, b, &m)
	if err != nil {
		return leg.Refused(from, err)
	}
	call := f.track(radio{b.User, b.ClientID}, m.Info.SessionType, m.Info.CallingGroupID)
	return f.Agent.Invite(req, &m, from, call.end)
}

// Deliver implements leg.Function for an emergency notification
// (TS 24.379 §12.1.2.2) or its receipt (§12.1.2.3). It fails if no radio takes it.
func (f *Function) Deliver(m *leg.Message, reply func(error)) {
	bindings := f.radiosFor(m)
	if len(bindings) == 0 {
		reply(errNotOnAir)
		return
	}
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

func (f *Function) request(method string, b *directory.Binding, m *leg.Message) (*sip.Request, error) {
	req, err := f.Gate.NewRequest(method, f.Agent.Identity, b)
	if err == nil {
		f.Agent.Compose(req, m)
	}
	return req, err
}
