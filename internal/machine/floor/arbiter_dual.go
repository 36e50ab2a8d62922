package floor

import "github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"

// overriding returns the talker in 'D: Floor Taken', or nil while that machine
// is in 'Start-stop' (TS 24.380 §6.3.6.2.1). There is then exactly one other
// talker, the overridden one, who comes first.
func (a *Arbiter) overriding() *member {
	if len(a.talkers) == 2 && a.talkers[1].grant.overriding {
		return a.talkers[1]
	}
	return nil
}

// hears reports whether a member is to hear a talker.
func (a *Arbiter) hears(m, talker *member) bool {
	switch over := a.overriding(); over {
	case nil:
		return true
	case talker:
		return m.Hears != HearsOverridden || m.grant != nil
	default:
		return m.Hears != HearsOverriding
	}
}

// mayOverride reports whether the request at the head of the queue is to talk
// over the talker (TS 24.380 §6.3.4.4.7). An upgrade revokes instead
// (§6.3.4.4.12).
func (a *Arbiter) mayOverride(m *member) bool {
	return a.policy.DualFloor && a.queue[0] == m && !m.wish.upgrade && len(a.talkers) == 1 &&
		a.talkers[0].grant.revoked == 0 && a.policy.preempts(m.wish.rank, a.talkers[0].grant.rank)
}

// dualFloorTaken enters 'D: Floor Taken' (TS 24.380 §6.3.6.2.2, §6.3.6.3.2).
func (a *Arbiter) dualFloorTaken(over *member) {
	a.permit(over, true)
	a.broadcast(a.idle(0), func(m *member) bool { return m.Hears == HearsOverriding && uninvolved(m) })
	// §6.3.5.4.10, §6.3.5.5.9
	a.broadcast(a.taken(over), func(m *member) bool { return m != over && a.hears(m, over) })
}

// endOverriding ends dual floor with the overridden talker still talking
// (TS 24.380 §6.3.6.3.6, §6.3.5.5.4).
func (a *Arbiter) endOverriding(over *member) {
	talker := a.talkers[0]
	a.broadcast(a.idle(rtcpapp.DualFloor), func(m *member) bool {
		return m != over && (m == talker || m.Hears != HearsOverridden)
	})
	a.broadcast(a.taken(talker), func(m *member) bool {
		return m == over || m != talker && m.Hears == HearsOverriding
	})
}

// endOverridden makes the overriding talker the ordinary one, with its timers
// running on (TS 24.380 §6.3.4.3.2, §6.3.6.3.9). Everyone is told, so that each
// takes the next Floor Idle for the end of this burst.
func (a *Arbiter) endOverridden(old, over *member) {
	over.grant.overriding = false
	a.broadcast(a.idle(0), func(m *member) bool {
		return m == over || m == old || m.Hears != HearsOverriding && uninvolved(m)
	})
	a.broadcast(a.taken(over), func(m *member) bool { return m != over })
}

// uninvolved reports whether a member neither talks nor waits. One who waits is
// spared the plain Floor Idle of dual floor, on which its radio would leave the
// queue (TS 24.380 §6.2.4.9.8).
func uninvolved(m *member) bool { return m.grant == nil && m.wish == nil }
