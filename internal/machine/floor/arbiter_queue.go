package floor

import (
	"slices"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// wish is a floor request. Every one passes through the queue, if only for the
// length of one input, so that none can overtake another of its rank.
type wish struct {
	rank
	ssrc   uint32 // promised in an SDP answer
	waited bool   // it has outlasted the input that brought it
	told   int    // the position that the member last heard
}

// joinRequest takes the implicit request of a member who joins. Unless it is
// urgent, it never pre-empts (TS 24.380 §6.3.5.2.2).
func (a *Arbiter) joinRequest(m *member, ssrc uint32) {
	w := &wish{ssrc: ssrc, rank: rank{
		urgency:  m.Urgency,
		upgrade:  m.Urgency != Routine,
		priority: min(m.MaxPriority, a.policy.Preemptive-1),
	}}
	switch {
	case m.Initiator && len(a.talkers) == 0 && !a.receiveOnly(m):
		a.enqueue(m, w)
		a.serve()
	case m.Queueing || w.upgrade || len(a.talkers) < a.room(m):
		a.request(m, w)
	}
}

// request decides a floor request, whether the floor is idle
// (TS 24.380 §6.3.4.3.3) or taken (§6.3.5.4.4).
func (a *Arbiter) request(m *member, w *wish) {
	defer a.serve()
	switch {
	case a.receiveOnly(m):
		a.deny(m, rtcpapp.DenyReceiveOnly)
	case len(a.members) == 1:
		a.deny(m, rtcpapp.DenyOnlyOneParticipant)
	case m.wish != nil && !w.upgrade && (m.wish.rank == w.rank || m.wish.upgrade):
		m.wish.told = 0 // a repeat keeps its place, and hears it again
	default:
		a.enqueue(m, w)
		if a.mayOverride(m) {
			a.dualFloorTaken(m)
			return
		}
		a.preempt(m)
		if m.Queueing && len(a.queue) > a.policy.QueueLimit && a.shortfall(slices.Index(a.queue, m)) > 0 {
			a.deny(m, rtcpapp.DenyQueueFull)
		}
	}
}

func (a *Arbiter) receiveOnly(m *member) bool {
	return m.ReceiveOnly || a.policy.CallType.Has(rtcpapp.BroadcastCall) && !m.Initiator ||
		a.policy.Ambient.listens(m.Initiator)
}

// room returns how many talkers there may be once m is one of them.
func (a *Arbiter) room(m *member) int {
	if m.Solo {
		return 1
	}
	return a.policy.Talkers
}

// standing returns the talkers who are not being revoked.
func (a *Arbiter) standing() []*member {
	return slices.DeleteFunc(slices.Clone(a.talkers), func(m *member) bool { return m.grant.revoked != 0 })
}

// shortfall returns how many more talkers would have to go before the request
// at index i of the queue is served.
func (a *Arbiter) shortfall(i int) int {
	standing, short := len(a.standing()), 0
	for ahead, m := range a.queue[:i+1] {
		short = max(short, standing+ahead+1-a.room(m))
	}
	return short
}

// preempt revokes the talkers of lowest rank, the latest first, if that makes
// room for m and it may pre-empt them all (TS 24.380 §6.3.4.4.7, §6.3.4.4.7a).
func (a *Arbiter) preempt(m *member) {
	victims, n := a.standing(), a.shortfall(slices.Index(a.queue, m))
	if n == 0 || n > len(victims) {
		return
	}
	slices.Reverse(victims)
	slices.SortStableFunc(victims, func(x, y *member) int { return x.grant.compare(y.grant.rank) })
	if !a.policy.preempts(m.wish.rank, victims[n-1].grant.rank) {
		return
	}
	for _, victim := range victims[:n] {
		a.revoke(victim, rtcpapp.RevokePreempted)
	}
}

// serve follows every change to the talkers or the queue. It grants what it
// can from the head of the queue (TS 24.380 §6.3.4.3.2), and answers the rest.
func (a *Arbiter) serve() {
	if a.above != nil {
		return
	}
	for len(a.queue) > 0 && len(a.talkers) < a.room(a.queue[0]) {
		a.floorTaken(a.queue[0])
	}
	// T4 runs throughout 'G: Floor Idle'; new routes without it mean that the
	// last talker has just gone.
	if len(a.talkers) == 0 && a.reroute && !a.t4.Running() {
		a.floorIdle()
	}
	for i := 0; i < len(a.queue); i++ {
		m := a.queue[i]
		m.wish.waited = true
		switch {
		case !m.Queueing && a.shortfall(i) > 0: // it may wait only for a revoked talker
			a.deny(m, rtcpapp.DenyAnotherHasPermission)
			i--
		case i >= a.policy.QueueLimit+a.policy.Talkers: // pre-emptors have pushed it out
			a.deny(m, rtcpapp.DenyQueueFull)
			i--
		case m.Queueing && m.wish.told != i+1:
			a.sendPosition(m)
		}
	}
}

// enqueue puts a request behind all those of its rank or higher.
func (a *Arbiter) enqueue(m *member, w *wish) {
	if m.wish != nil && w.ssrc == 0 {
		w.ssrc = m.wish.ssrc
	}
	a.dequeue(m)
	i := slices.IndexFunc(a.queue, func(other *member) bool { return other.wish.compare(w.rank) < 0 })
	if i < 0 {
		i = len(a.queue)
	}
	m.wish, a.queue = w, slices.Insert(a.queue, i, m)
}

func (a *Arbiter) dequeue(m *member) { m.wish, a.queue = nil, without(a.queue, m) }

// deny refuses a request (TS 24.380 §6.3.5.3.6).
func (a *Arbiter) deny(m *member, cause rtcpapp.Cause) {
	a.dequeue(m)
	a.send(m, rtcpapp.Floor{Type: rtcpapp.FloorDeny, Cause: cause, Indicator: a.indicator(0)})
}

// cancelQueued answers a member who wants the requests of some users, or of
// all, out of the queue (TS 24.380 §6.3.5.4.12, §6.3.5.5.11).
func (a *Arbiter) cancelQueued(by *member, users []string) {
	var result rtcpapp.Result
	switch {
	case !by.Dispatcher:
		result = rtcpapp.ResultNotAuthorised
	case len(a.queue) == 0:
		result = rtcpapp.ResultQueueEmpty
	default:
		result = a.cancel(by, users)
	}
	// §6.3.5.4.13, §6.3.5.5.12
	a.send(by, rtcpapp.Floor{
		Type:    rtcpapp.QueuedRequests,
		Purpose: rtcpapp.Some(rtcpapp.CancelResult),
		Result:  rtcpapp.Some(result),
		UserID:  ifFits(by.UserID),
	})
	a.serve()
}

// cancel removes requests and tells their owners (TS 24.380 §6.3.4.4.13).
func (a *Arbiter) cancel(by *member, users []string) rtcpapp.Result {
	removed := map[string]bool{}
	for _, m := range slices.Clone(a.queue) {
		if len(users) == 0 || slices.Contains(users, m.UserID) {
			removed[m.UserID] = true
			a.dequeue(m)
			a.send(m, rtcpapp.Floor{
				Type:    rtcpapp.QueuedRequests,
				Purpose: rtcpapp.Some(rtcpapp.CancelNotification),
				UserID:  by.identity(),
			})
		}
	}
	switch {
	case len(removed) == 0:
		return rtcpapp.ResultNoneQueued
	case slices.ContainsFunc(users, func(user string) bool { return !removed[user] }):
		return rtcpapp.ResultSomeNotQueued
	}
	return rtcpapp.ResultRemoved
}
