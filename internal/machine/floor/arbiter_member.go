package floor

import (
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// trailing is how long after a grant its speech may still be reported. Speech
// and Floor Release use different ports, and reports of speech lag.
const trailing = 500 * time.Millisecond

// dispatch gives a message to the machine towards its sender, and reports
// whether that had a use for it (TS 24.380 §6.3.5.1).
func (a *Arbiter) dispatch(m *member, msg *rtcpapp.Floor) bool {
	if msg.AckRequired {
		a.send(m, ack(msg, rtcpapp.FromControlling))
	}
	if msg.Type == rtcpapp.FloorRequest {
		m.locate(msg)
		m.noteRadio(msg)
	}
	switch {
	case msg.Type == rtcpapp.FloorAck:
		a.acknowledged(m, msg)
		return true
	case msg.Type == rtcpapp.MediaFlowControl && msg.MediaFlow.Set:
		a.controlFlow(m, msg.MediaFlow.Value)
		return true
	case hasPurpose(msg, rtcpapp.CancelRequest):
		a.cancelQueued(m, msg.QueuedUsers)
		return true
	case m.grant != nil && m.grant.revoked != 0:
		return a.pendingFloorRevoke(m, msg)
	case m.grant != nil:
		return a.permitted(m, msg)
	case m.t8.Running():
		return a.notPermittedButSendsMedia(m, msg)
	default:
		return a.notPermitted(m, msg)
	}
}

// notPermitted is 'U: not permitted and Floor Idle' (TS 24.380 §6.3.5.3.2) and
// 'U: not permitted and Floor Taken' (§6.3.5.4.2), which differ only in what the
// general machine answers.
func (a *Arbiter) notPermitted(m *member, msg *rtcpapp.Floor) bool {
	switch msg.Type {
	case rtcpapp.FloorRequest: // §6.3.5.3.4, §6.3.5.4.4
		a.request(m, &wish{rank: rank{urgency: m.Urgency, priority: min(msg.Priority.Value, m.MaxPriority)}})
	case rtcpapp.FloorRelease: // §6.3.5.3.7, §6.3.5.4.5
		a.dequeue(m)
		a.sendStatus(m)
		a.serve()
	case rtcpapp.QueuePositionRequest: // §6.3.5.4.7
		a.sendPosition(m)
	default:
		return false
	}
	return true
}

// permitted is 'U: permitted' (TS 24.380 §6.3.5.5.2).
func (a *Arbiter) permitted(m *member, msg *rtcpapp.Floor) bool {
	switch msg.Type {
	case rtcpapp.FloorRelease: // §6.3.5.5.3, §6.3.4.4.6, §6.3.6.3.6
		a.endGrant(m)
		a.serve()
	case rtcpapp.FloorRequest, rtcpapp.QueuePositionRequest: // §6.3.5.5.7, §6.3.4.4.8, §6.3.6.3.7
		// Either shows that Floor Granted has not arrived.
		a.sendGranted(m)
	default:
		return false
	}
	return true
}

// pendingFloorRevoke is 'U: pending Floor Revoke' (TS 24.380 §6.3.5.6).
func (a *Arbiter) pendingFloorRevoke(m *member, msg *rtcpapp.Floor) bool {
	if msg.Type != rtcpapp.FloorRelease {
		return false
	}
	a.endGrant(m) // §6.3.5.6.5, §6.3.4.5.4
	a.serve()
	return true
}

// notPermittedButSendsMedia is 'U: not permitted but sends media' (TS 24.380
// §6.3.5.7). Floor Release ends it (§6.3.5.7.4). So does Floor Request, which a
// radio sends only when it knows that it has no permission.
func (a *Arbiter) notPermittedButSendsMedia(m *member, msg *rtcpapp.Floor) bool {
	if msg.Type == rtcpapp.FloorRelease || msg.Type == rtcpapp.FloorRequest {
		a.forgive(m)
	}
	return a.notPermitted(m, msg)
}

// trespassed acts on speech without permission (TS 24.380 §6.3.5.3.8,
// §6.3.5.4.6).
func (a *Arbiter) trespassed(m *member) {
	switch {
	case m.t8.Running():
		m.trespass = true
	case a.now.Sub(m.ended) >= trailing: // §6.3.5.7.2
		a.strays = append(a.strays, m)
		a.sendRevoke(m, rtcpapp.RevokeNoPermission)
		m.t8.Start(a.now, a.policy.Timers.T8)
	}
}

// tickSendsMedia repeats Floor Revoke while the speech goes on
// (TS 24.380 §6.3.5.7.3).
func (a *Arbiter) tickSendsMedia(m *member) {
	switch {
	case !m.t8.Expired(a.now):
	case !m.trespass:
		a.forgive(m)
	case m.t8.Count() >= a.policy.Timers.Revokes:
		a.forgive(m)
		a.out.Misbehaving = append(a.out.Misbehaving, m.id)
	default:
		m.trespass = false
		a.sendRevoke(m, rtcpapp.RevokeNoPermission)
		m.t8.Again(a.now, a.policy.Timers.T8)
	}
}

// forgive leaves 'U: not permitted but sends media'.
func (a *Arbiter) forgive(m *member) {
	a.strays = without(a.strays, m)
	m.trespass = false
	m.t8.Stop()
}

// controlFlow stops (TS 24.380 §6.3.4.3.7, §6.3.4.4.14, §6.3.4.5.8) or resumes
// (§6.3.4.3.8, §6.3.4.4.15, §6.3.4.5.9) the speech towards a member.
func (a *Arbiter) controlFlow(m *member, resume bool) {
	if m.paused == resume {
		m.paused = !resume
		a.reroute = len(a.talkers) > 0
	}
}
