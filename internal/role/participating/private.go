package participating

import (
	"slices"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// admitPrivate applies the caller's rights to a private or first-to-answer call
// (TS 24.379 §11.1.1.3.1.1, §11.1.1.3.1.2, §11.1.2.3.1) or an ambient listening call
// (§11.1.6.3.1.1, §11.1.6.3.1.4).
func (f *Function) admitPrivate(caller *directory.User, m *leg.Message) error {
	kind := m.Info.SessionType
	ordinary := kind == xmldoc.Private
	switch {
	case kind == xmldoc.AmbientListening && !mayListen(caller, m.Info.AmbientListeningType):
		return warning.AmbientListeningNotAuthorised
	case len(m.Targets) == 0, len(m.Targets) > 1 && kind != xmldoc.FirstToAnswer:
		return warning.CalledPartyUnknown
	case !caller.May(rights.PrivateCall):
		return warning.PrivateCallNotAuthorised
	case ordinary && m.AnswerMode == leg.Auto && !caller.May(rights.AutomaticCommencement):
		return warning.AutoCommencementNotAuthorised
	case ordinary && m.AnswerMode == leg.Manual && !caller.May(rights.ManualCommencement):
		return warning.ManualCommencementNotAuthorised
	case kind == xmldoc.FirstToAnswer && !caller.May(rights.RequestFirstToAnswerCall):
		return warning.FirstToAnswerNotAuthorised
	}
	if err := f.admitCallees(caller, m); err != nil {
		return err
	}
	switch {
	case !offersSpeech(m):
		return errNoCodec
	case m.Info.Transfer == xmldoc.True: // it takes the place of one that is counted
	case !inEmergency(m) && f.counts.full(quota{privateCallsOf: caller.ID}, "", caller.MaxPrivateCalls):
		return warning.TooManyPrivateCalls
	}
	return commencement(caller, m)
}

func mayListen(u *directory.User, ambientType string) bool {
	return ambientType == xmldoc.InitiatedRemotely && u.May(rights.RequestRemoteInitiatedAmbientListening) ||
		ambientType == xmldoc.InitiatedLocally && u.May(rights.RequestLocallyInitiatedAmbientListening)
}

// inEmergency reports whether a request says that it is an emergency. The
// controlling function refuses one that may not.
func inEmergency(m *leg.Message) bool { return m.Info.Emergency == xmldoc.True }

// admitCallees leaves in a request only the callees that the caller may call.
func (f *Function) admitCallees(caller *directory.User, m *leg.Message) error {
	kind := m.Info.SessionType
	if kind == xmldoc.AmbientListening { // it names a user, and comes of no other call
		m.Info.CallToFunctionalAlias, m.Info.Transfer, m.Info.Forwarding = xmldoc.Absent, xmldoc.Absent, xmldoc.Absent
		m.Replaces = sip.DialogID{}
	}
	switch {
	case redirected(m):
		return f.admitRedirected(caller, m)
	case m.Info.TransferAnnounced == xmldoc.True && !caller.May(rights.CallTransfer):
		return warning.TransferNotAuthorised
	case m.Info.CallToFunctionalAlias == xmldoc.True:
		if own := f.Directory.Alias(m.Info.FunctionalAlias); own != nil && !own.MayCall(f.canonical(m.Targets[0])) {
			return warning.CalledAliasNotAllowed
		}
		return nil
	}
	// The call that follows a 300 names the holder, whom the caller could have
	// called by the alias.
	alias := f.canonical(m.Info.CalledFunctionalAlias)
	if m.Info.CalledFunctionalAlias = ""; kind == xmldoc.Private && f.AliasActive(f.canonical(m.Targets[0]), alias) {
		if own := f.Directory.Alias(m.Info.FunctionalAlias); own != nil && !own.MayCall(alias) {
			return warning.CalledAliasNotAllowed
		}
		m.Info.CalledFunctionalAlias = alias
		return nil
	}
	m.Targets = slices.DeleteFunc(slices.Clone(m.Targets), func(target string) bool { return !caller.MayCall(f.canonical(target)) })
	switch {
	case len(m.Targets) > 0:
		return nil
	case kind == xmldoc.FirstToAnswer:
		return warning.FirstToAnswerCalleesNotAuthorised
	}
	return warning.CalleeNotAuthorised
}

// commencement leaves in a request the answer mode that is passed on.
func commencement(caller *directory.User, m *leg.Message) error {
	switch kind := m.Info.SessionType; {
	case kind == xmldoc.AmbientListening:
		m.AnswerMode, m.PrivAnswerMode = leg.Unstated, leg.Auto
	case kind == xmldoc.FirstToAnswer:
		m.AnswerMode, m.PrivAnswerMode = leg.Unstated, leg.Unstated
	case m.PrivAnswerMode != leg.Auto:
		m.PrivAnswerMode = leg.Unstated
	case !caller.May(rights.ForceAutoAnswer):
		return warning.ForceAutoAnswerNotAuthorised
	default:
		m.AnswerMode = leg.Unstated
	}
	return nil
}

// admitCaller applies the callee's rights (TS 24.379 §11.1.1.3.2, §11.1.6.3.2.1).
func (f *Function) admitCaller(callee *directory.User, m *leg.Message) error {
	called := f.Directory.Alias(m.Info.CalledFunctionalAlias)
	switch {
	case !redirected(m) && !callee.May(rights.PrivateCallParticipation):
		return warning.BeingCalledNotAuthorised
	case !redirected(m) && m.Info.SessionType == xmldoc.Private && !callee.MayBeCalledBy(m.Info.CallingUserID):
		return warning.CallerNotAuthorised
	case called != nil && !called.MayBeCalledFrom(m.Info.FunctionalAlias):
		return warning.CallingAliasNotAllowed
	case inEmergency(m) || m.Replaces.CallID != "" || !f.counts.full(quota{privateCallsOf: callee.ID}, m.Session, callee.MaxPrivateCalls):
		return nil
	case callee.May(rights.FailureRestriction):
		return warning.TemporarilyUnavailable.Because(warning.TooManyPrivateCalls)
	}
	return warning.TooManyPrivateCalls
}
