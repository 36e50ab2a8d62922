package floor

import (
	"slices"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// Ambient is the type of an ambient listening call, in which one end has the
// floor throughout and the other only listens (TS 24.380 §4.1.1.2).
type Ambient uint8

// The types.
const (
	NotAmbient    Ambient = iota
	RemoteAmbient         // the initiator listens
	LocalAmbient          // the initiator is listened to
)

// listens reports whether an end of the call is the listening one, whose
// requests are denied (TS 24.380 §6.3.5.4.4).
func (t Ambient) listens(initiator bool) bool {
	return t != NotAmbient && initiator == (t == RemoteAmbient)
}

// joinAmbient admits a member to an ambient listening call (TS 24.380
// §6.3.5.2.2). The Initiator's implicit request gives the floor to whoever is
// listened to (§6.3.4.4.2), and never in the SDP answer (§6.3.4.2.2).
func (a *Arbiter) joinAmbient(m *member) (admission Admission) {
	asked := slices.ContainsFunc(a.members, func(m *member) bool { return m.Initiator && m.ImplicitRequest })
	i := slices.IndexFunc(a.members, func(m *member) bool { return !a.receiveOnly(m) })
	switch {
	case !asked || len(a.talkers) > 0:
		a.sendStatus(m)
	case i >= 0:
		talker := a.members[i]
		if talker == m && m.Initiator {
			admission.SSRC = a.ssrcs.claim(m.OfferedSSRC)
		}
		// A radio that has not asked will not ask again, so T20 must run for it.
		a.enqueue(talker, &wish{ssrc: admission.SSRC, waited: !talker.Initiator})
		a.serve()
	}
	return admission
}

// acknowledged takes a Floor Ack. That of a radio which is listened to may
// bring its location (TS 24.380 §6.2.4.4.2), which the listener then gets.
func (a *Arbiter) acknowledged(m *member, msg *rtcpapp.Floor) {
	if a.policy.Ambient != RemoteAmbient || m.grant == nil || msg.Acked != rtcpapp.Some(rtcpapp.FloorGranted) {
		return
	}
	m.grant.t20.Stop()
	before := m.location()
	if m.locate(msg); m.location() != before {
		a.broadcast(a.taken(m), func(other *member) bool { return other != m })
	}
}

func (p *Participant) listenedTo() bool {
	return p.session.Ambient != NotAmbient && !p.session.Ambient.listens(p.session.Originating)
}
