package participating

import (
	"slices"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
)

// invited takes a radio's INVITE: for a call or a pre-established session, or to move
// one that it has to its new address (TS 24.379 §14A.1).
func (f *Function) invited(in *sip.Incoming, sender access.Sender) error {
	return f.serve(in, sender, func(in *sip.Incoming, caller *directory.User, m *leg.Message) error {
		if moves, err := f.Agent.Anchor.Resume(in, sender.Identity, m); moves {
			return err
		}
		return f.originate(in, caller, m)
	})
}

// priorityShare tells a P-CSCF that can share a bearer between calls of different
// priority whether it may (TS 24.379 §6.7, TS 24.229 §4.16).
func (f *Function) priorityShare(identity string) sip.Header {
	switch {
	case !slices.ContainsFunc(f.Directory.Registrations(identity), func(r *directory.Registration) bool { return r.PriorityShare }):
		return nil
	case f.NoPrioritySharing:
		return sip.Header{{Name: "Priority-Share", Value: "not-allowed"}}
	}
	return sip.Header{{Name: "Priority-Share", Value: "allowed"}}
}
