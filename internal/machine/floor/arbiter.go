package floor

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/timer"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// Arbiter is the floor control server of one call (TS 24.380 §6.3.1): one
// general machine (§6.3.4.1), one towards each member (§6.3.5.1), and one for
// dual floor while that lasts (§6.3.6.1).
//
// Their states are not stored but follow from who holds a grant, so they cannot
// disagree. The general state is 'G: Floor Idle' with no talkers, 'G: pending
// Floor Revoke' while one is being revoked, and else 'G: Floor Taken'.
type Arbiter struct {
	policy Policy
	ssrcs  ssrcs
	ssrc   uint32
	closed bool
	above  *superior // nil unless the call is part of a temporary group's

	members []*member // by rising ID
	talkers []*member // in the order of their grants
	queue   []*member // by falling rank, then by arrival
	strays  []*member // in 'U: not permitted but sends media'

	sequence uint16
	t4, t7   timer.Timer

	now     time.Time
	out     Decision
	reroute bool
}

// member is a Member with its machine's state.
type member struct {
	Member
	id     ID
	paused bool   // it has stopped its unicast media
	radio  string // who last asked for the floor from behind it, if that was said

	grant *grant // while it is among the talkers
	wish  *wish  // while it is in the queue

	owesAck rtcpapp.Optional[rtcpapp.Type] // to the superior

	t8       timer.Timer
	ended    time.Time // when its last grant did
	trespass bool      // it has talked without permission since the last Floor Revoke
}

// NewArbiter returns the floor control server for a new call (TS 24.380
// §6.3.2.2), in 'Start-stop' (§6.3.4.2.1). The SSRCs that it assigns depend on
// random alone, which outside tests must differ from call to call.
func NewArbiter(policy Policy, random rand.Source) *Arbiter {
	a := &Arbiter{policy: policy.withDefaults(), ssrcs: newSSRCs(random)}
	a.ssrc = a.ssrcs.fresh()
	return a
}

// SSRC returns the server's own SSRC, which can serve as its mc_floor_ssrc.
func (a *Arbiter) SSRC() uint32 { return a.ssrc }

// Join adds a member as its 200 OK is sent or received (TS 24.380 §6.3.5.2.1,
// §6.3.5.2.2), in place of any with the same ID. The first one starts the floor
// (§6.3.4.2.2).
//
// The Initiator's implicit request is granted even if it is alone so far. Speech
// is not buffered, so it should join just before the first member who answers.
func (a *Arbiter) Join(now time.Time, id ID, config Member) (Admission, Decision) {
	if a.closed {
		return Admission{}, Decision{}
	}
	a.now = now
	if old := a.find(id); old != nil {
		a.remove(old)
	}
	m := &member{Member: config, id: id}
	m.Queueing = m.Queueing && !a.policy.CutIn
	i, _ := a.search(id)
	a.members = slices.Insert(a.members, i, m)
	if len(a.talkers) == 0 && !a.t4.Running() && a.above == nil {
		a.t4.Start(now, a.policy.Timers.T4)
	}
	a.reroute = a.reroute || a.overriding() != nil && m.Hears != HearsBoth

	if a.policy.Ambient != NotAmbient {
		admission := a.joinAmbient(m)
		return admission, a.flush()
	}
	var admission Admission
	if m.ImplicitRequest && a.above != nil { // the SSRC is the superior's to give
		a.ask(m, &wish{rank: rank{priority: min(m.MaxPriority, a.policy.Preemptive-1)}})
	} else if m.ImplicitRequest {
		admission.SSRC = a.ssrcs.claim(m.OfferedSSRC)
		a.joinRequest(m, admission.SSRC)
		admission.Granted = m.GrantInAnswer && m.grant != nil && !a.policy.CallType.Has(rtcpapp.TemporaryGroup)
	}
	if m.grant == nil {
		a.sendStatus(m)
	}
	return admission, a.flush()
}

// Leave removes a member in one step (TS 24.380 §6.3.3, §6.3.5.8.2, §6.3.5.9.2).
func (a *Arbiter) Leave(now time.Time, id ID) Decision {
	a.now = now
	if m := a.find(id); m != nil {
		a.remove(m)
	}
	return a.flush()
}

func (a *Arbiter) remove(m *member) {
	a.members = without(a.members, m)
	a.forgive(m)
	a.dequeue(m)
	if a.above != nil {
		a.desert(m)
	} else if m.grant != nil { // TS 24.380 §6.3.4.4.11, §6.3.6.3.8
		a.endGrant(m)
	}
	// Routes must not name an ID that may be given out again.
	a.reroute = a.reroute || len(a.talkers) > 0 && (m.paused || m.Hears != HearsBoth)
	a.serve()
}

// Upgrade takes the implicit floor request of a re-INVITE that makes the call
// an emergency or imminent peril call (TS 24.380 §6.3.5.3.9, §6.3.5.4.8). It
// pre-empts any talker who is not more urgent. Call SetCallType first.
func (a *Arbiter) Upgrade(now time.Time, id ID, urgency Urgency) (Admission, Decision) {
	a.now = now
	m := a.find(id)
	if m == nil {
		return Admission{}, Decision{}
	}
	a.SetUrgency(id, urgency)
	if a.above != nil {
		a.ask(m, &wish{rank: rank{priority: m.MaxPriority}})
		return Admission{}, a.flush()
	}
	if m.grant != nil && m.grant.revoked == 0 {
		a.sendGranted(m)
		return Admission{SSRC: m.grant.ssrc}, a.flush()
	}
	if m.grant != nil {
		a.endGrant(m)
	}
	ssrc := a.ssrcs.fresh()
	// §6.3.4.3.6, §6.3.4.4.12
	a.request(m, &wish{rank: rank{urgency: urgency, upgrade: true, priority: m.MaxPriority}, ssrc: ssrc})
	return Admission{SSRC: ssrc}, a.flush()
}

// SetUrgency changes the urgency of a member's current grant and later
// requests, without asking for the floor.
func (a *Arbiter) SetUrgency(id ID, urgency Urgency) {
	if m := a.find(id); m != nil {
		m.Urgency = urgency
		if m.grant != nil {
			m.grant.urgency = urgency
		}
	}
}

// SetCallType changes the Floor Indicator of later messages. Members lose an
// urgency that the call no longer has.
func (a *Arbiter) SetCallType(t rtcpapp.Indicator) {
	a.policy.CallType = t
	for _, m := range a.members {
		if m.Urgency == Emergency && !t.Has(rtcpapp.EmergencyCall) ||
			m.Urgency == ImminentPeril && !t.Has(rtcpapp.ImminentPerilCall) {
			a.SetUrgency(m.id, Routine)
		}
	}
}

// Remind repeats to one member how the floor stands. It is for when the
// member's address behind a NAT has just been learnt.
func (a *Arbiter) Remind(now time.Time, id ID) Decision {
	a.now = now
	switch m := a.find(id); {
	case m == nil:
	case m.grant == nil:
		a.sendStatus(m)
	case m.grant.revoked == 0:
		a.sendGranted(m)
	}
	return a.flush()
}

// Receive takes a message from a member.
func (a *Arbiter) Receive(now time.Time, from ID, msg *rtcpapp.Floor) Decision {
	a.now = now
	switch m := a.find(from); {
	case a.above == nil:
		a.out.Discarded = m == nil || !a.dispatch(m, msg)
	case from == a.above.id:
		a.out.Discarded = !a.fromAbove(*msg)
	default:
		a.out.Discarded = m == nil || !a.fromMember(m, msg)
	}
	return a.flush()
}

// Speech says that a member has sent RTP with a payload, with or without
// permission. Once every 200 ms is enough.
func (a *Arbiter) Speech(now time.Time, from ID) Decision {
	a.now = now
	switch m := a.find(from); {
	case m == nil, m.grant != nil && a.above != nil: // TS 24.380 §6.5.5.4.2: the superior times it
	case m.grant != nil:
		a.spoke(m.grant)
	default:
		a.trespassed(m)
	}
	return a.flush()
}

// Close is the first step of releasing the call (TS 24.380 §6.3.4.6.2,
// §6.3.6.4.2): nobody may talk, nothing more is sent, and no timer runs. The
// Arbiter then holds nothing, so the second step (§6.3.4.7.2, §6.3.6.5.2) is to
// drop it.
func (a *Arbiter) Close() Decision {
	*a = Arbiter{closed: true, ssrc: a.ssrc}
	return Decision{Routes: &Routes{}}
}

// Deadline returns when Tick is next due, or zero if no timer runs.
func (a *Arbiter) Deadline() time.Time {
	deadline := timer.Earliest(time.Time{}, a.t4, a.t7)
	for _, m := range a.talkers {
		deadline = timer.Earliest(deadline, m.grant.t1, m.grant.t2, m.grant.t3, m.grant.t20, m.t8)
	}
	for _, m := range a.strays {
		deadline = timer.Earliest(deadline, m.t8)
	}
	return deadline
}

// Tick runs the timers that are due.
func (a *Arbiter) Tick(now time.Time) Decision {
	a.now = now
	a.tickFloorIdle()
	for _, m := range slices.Clone(a.talkers) {
		switch {
		case a.above != nil:
			a.tickCarried(m)
		case m.grant.revoked == 0:
			a.tickFloorTaken(m)
		default:
			a.tickPendingRevoke(m)
		}
	}
	for _, m := range slices.Clone(a.strays) {
		a.tickSendsMedia(m)
	}
	a.serve()
	return a.flush()
}

func (a *Arbiter) search(id ID) (int, bool) {
	return slices.BinarySearchFunc(a.members, id, func(m *member, id ID) int { return cmp.Compare(m.id, id) })
}

func (a *Arbiter) find(id ID) *member {
	if i, ok := a.search(id); ok {
		return a.members[i]
	}
	return nil
}

// flush ends every input.
func (a *Arbiter) flush() Decision {
	out := a.out
	if a.reroute {
		out.Routes = a.routes()
	}
	a.out, a.reroute = Decision{}, false
	return out
}

// routes is the instruction to the media distributor (TS 24.380 §6.3.4.4.5,
// §6.3.5.5.8, §6.3.6.3.5).
func (a *Arbiter) routes() *Routes {
	routes := &Routes{}
	for _, t := range a.talkers {
		route := Route{From: t.id, SSRC: t.grant.ssrc}
		for _, m := range a.members {
			if m != t && (m.paused || !a.hears(m, t)) {
				route.Deaf = append(route.Deaf, m.id)
			}
		}
		routes.Talkers = append(routes.Talkers, route)
	}
	return routes
}

func without(members []*member, m *member) []*member {
	return slices.DeleteFunc(members, func(other *member) bool { return other == m })
}
