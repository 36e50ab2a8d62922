package floor

import (
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/timer"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// grant is one talker's permission, with its own timers (TS 24.380 §6.3.4.4.1).
type grant struct {
	rank
	ssrc       uint32
	overriding bool          // in 'D: Floor Taken', where t1 and t2 are T11 and T12
	carried    bool          // from before a superior, which has yet to confirm it
	revoked    rtcpapp.Cause // set in 'G: pending Floor Revoke' (§6.3.4.5.1)

	t1, t2, t3, t20 timer.Timer
}

// limits returns how long a talker may be silent, and how long it may talk.
func (a *Arbiter) limits(g *grant) (silence, burst time.Duration) {
	if g.overriding {
		return a.policy.Timers.T11, a.policy.Timers.T12
	}
	return a.policy.Timers.T1, a.policy.Timers.T2
}

// floorIdle enters 'G: Floor Idle' with an empty queue (TS 24.380 §6.3.4.3.2).
func (a *Arbiter) floorIdle() {
	a.broadcast(a.idle(0), everyone)
	a.t7.Start(a.now, a.policy.Timers.T7)
	a.t4.Start(a.now, a.policy.Timers.T4)
}

func (a *Arbiter) tickFloorIdle() {
	if a.t7.Expired(a.now) && a.t7.Count() < a.policy.Timers.C7 { // TS 24.380 §6.3.4.3.4
		a.broadcast(a.idle(0), everyone)
		a.t7.Again(a.now, a.policy.Timers.T7)
	}
	if a.t4.Expired(a.now) { // §6.3.4.3.5
		a.out.Inactive = true
		a.t4.Start(a.now, a.policy.Timers.T4)
	}
}

// floorTaken enters 'G: Floor Taken' (TS 24.380 §6.3.4.4.2), or adds a talker to
// it (§6.3.4.4.7a).
func (a *Arbiter) floorTaken(m *member) {
	waited := m.wish.waited
	a.permit(m, false)
	if waited {
		m.grant.t20.Start(a.now, a.policy.Timers.T20)
	}
	a.broadcast(a.taken(m), func(other *member) bool { return other != m })
}

// permit turns a member's wish into a grant, and tells it so
// (TS 24.380 §6.3.5.3.5, §6.3.5.4.9).
func (a *Arbiter) permit(m *member, overriding bool) {
	g := &grant{rank: m.wish.rank, ssrc: m.wish.ssrc, overriding: overriding}
	g.upgrade, g.urgency = false, m.Urgency
	if g.ssrc == 0 {
		g.ssrc = a.ssrcs.fresh()
	}
	if silence, _ := a.limits(g); a.policy.Ambient == NotAmbient {
		g.t1.Start(a.now, silence)
	}
	a.t4.Stop()
	a.t7.Stop()
	a.dequeue(m)
	a.forgive(m)
	m.grant, a.talkers, a.reroute = g, append(a.talkers, m), true
	a.sendGranted(m)
}

// spoke acts on a talker's speech (TS 24.380 §6.3.5.5.6, §6.3.4.4.5), also while
// it is being revoked (§6.3.5.6.4, §6.3.4.5.3).
func (a *Arbiter) spoke(g *grant) {
	g.t20.Stop()
	if a.policy.Ambient != NotAmbient { // the grant lasts as long as the call (§4.1.1.2)
		return
	}
	silence, burst := a.limits(g)
	g.t1.Start(a.now, silence)
	if g.revoked == 0 && !g.t2.Running() {
		g.t2.Start(a.now, burst)
	}
}

func (a *Arbiter) tickFloorTaken(m *member) {
	switch g := m.grant; {
	case g.t1.Expired(a.now): // TS 24.380 §6.3.4.4.3, §6.3.6.3.3
		a.endGrant(m)
	case g.t2.Expired(a.now): // §6.3.4.4.4, §6.3.6.3.4
		a.revoke(m, rtcpapp.RevokeTooLong)
	case g.t20.Expired(a.now) && (g.t20.Count() < a.policy.Timers.C20 || a.policy.Ambient == RemoteAmbient): // §6.3.4.4.9, §6.3.4.4.10
		a.sendGranted(m)
		g.t20.Again(a.now, a.policy.Timers.T20)
	}
}

// revoke enters 'G: pending Floor Revoke' (TS 24.380 §6.3.4.5.2, §6.3.5.5.5,
// §6.3.5.6.2). Under audio cut-in, and for an overriding talker, there is no
// grace and the grant ends at once.
func (a *Arbiter) revoke(m *member, cause rtcpapp.Cause) {
	g := m.grant
	a.sendRevoke(m, cause)
	if a.policy.CutIn || g.overriding {
		a.endGrant(m)
		return
	}
	g.revoked = cause
	timer.StopAll(&g.t1, &g.t2, &g.t20)
	g.t3.Start(a.now, a.policy.Timers.T3)
	m.t8.Start(a.now, a.policy.Timers.T8)
}

func (a *Arbiter) tickPendingRevoke(m *member) {
	switch g := m.grant; {
	case g.t3.Expired(a.now), g.t1.Expired(a.now): // TS 24.380 §6.3.4.5.5, §6.3.4.5.6
		a.endGrant(m)
	case m.t8.Expired(a.now): // §6.3.5.6.3
		a.sendRevoke(m, g.revoked)
		m.t8.Again(a.now, a.policy.Timers.T8)
	}
}

// endGrant takes the floor from a talker. The caller then calls serve, which
// says who has it next.
func (a *Arbiter) endGrant(m *member) {
	g, over := m.grant, a.overriding()
	m.grant, m.ended = nil, a.now
	m.t8.Stop()
	a.talkers, a.reroute = without(a.talkers, m), true
	switch {
	case over == m:
		a.endOverriding(m)
	case over != nil:
		a.endOverridden(m, over)
	case a.policy.Talkers > 1: // TS 24.380 §6.3.5.4.11, §6.3.5.5.10, §6.3.5.6.8, §6.3.5.7.6
		a.broadcast(a.releaseMultiTalker(m, g), everyone)
	}
}
