package client

import (
	"slices"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// introduce puts into a plan under which name, and why, its call is made (TS 24.379
// §10.1.1.2.1.1, §10.1.2.2.1.1, §11.1.1.2.1.1).
func (r *Radio) introduce(p *plan) (err error) {
	o, info := p.options, &p.invite.Info
	if o.as != "" {
		if info.FunctionalAlias, err = r.Resolve(o.as); err != nil {
			return err
		}
		if !slices.Contains(r.Aliases(), info.FunctionalAlias) {
			return invalid("the functional alias %s is not active: activate it first", info.FunctionalAlias)
		}
	}
	if o.remote {
		info.RemotelyInitiated = xmldoc.True
	}
	if o.announced {
		info.TransferAnnounced = xmldoc.True
	}
	if p.info.conversation() {
		info.CallToFunctionalAlias = xmldoc.FlagOf(o.toAlias)
	}
	if p.info.Kind == Private && info.ForwardingSequence == nil {
		info.ForwardingSequence = new(uint32(0))
	}
	r.readOrigin(&p.info, &p.invite)
	if o.toAlias {
		p.info.CalleeAlias = p.invite.Targets[0]
	}
	p.info.covert = o.covert
	return nil
}

// readOrigin takes the same from an invitation, whichever way that goes.
func (r *Radio) readOrigin(info *CallInfo, m *leg.Message) {
	said := &m.Info
	info.CallerAlias, info.CalleeAlias = r.spelt(said.FunctionalAlias), r.spelt(said.CalledFunctionalAlias)
	info.RemotelyInitiated, info.Transferred = said.RemotelyInitiated == xmldoc.True, said.Transfer == xmldoc.True
	info.Consultation, info.Forwardings = said.TransferAnnounced == xmldoc.True, r.forwardingsIn(said)
	info.forced = m.PrivAnswerMode == leg.Auto
}
