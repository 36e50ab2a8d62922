package floor

import (
	"cmp"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// superior is the floor control server of a temporary group. While an Arbiter has
// one it decides nothing, and is the non-controlling function of TS 24.380 §6.5.1:
// the interface to that server (§6.5.4.1), and one to each member (§6.5.5.1).
//
// A member with a grant is in 'P: has permission', and any other in 'P: has no
// permission' from when it joins (§6.5.2.2, §6.5.5.2.1, §6.5.5.2.2). Leaving and
// closing take one step each, as they do otherwise (§6.5.3, §6.5.4.14, §6.5.4.15,
// §6.5.5.5.3, §6.5.5.6.2).
type superior struct {
	id   ID
	ssrc uint32 // its mc_floor_ssrc
	// status holds the Floor Taken of each floor, or else the Floor Idle, for those who
	// join.
	status []rtcpapp.Floor
	idle   time.Time // since when nobody talks; zero if someone does
	// passive holds the requests that have had no final answer (§6.5.4.2).
	passive []pending
}

// MaxParticipantType leaves room in a Track Info field for the rest of it.
const MaxParticipantType = 200

// patience is how long a superior may leave a request without any message in return. T4
// times it, and so reports the silence as inactivity.
const patience = defaultGrace + 2*time.Second // a request may wait for a revoked talker

type pending struct {
	from    *member
	request rtcpapp.Floor
}

// Speaker is a talker whose permission the superior has yet to confirm.
type Speaker struct {
	UserID     string
	SSRC       uint32
	Priority   uint8
	Overriding bool
	Indicator  rtcpapp.Indicator
	Track      rtcpapp.TrackInfo
}

// Merge puts the floor under a superior, which messages to and from id stand for
// (TS 24.380 §6.5.2.3.2, §6.5.2.3.3). The queue goes to it at once. The talkers go
// on until it has heard of them by signalling and has answered, or T1 has passed.
func (a *Arbiter) Merge(now time.Time, id ID, floorSSRC uint32) ([]Speaker, Decision) {
	a.now, a.above, a.reroute = now, &superior{id: id, ssrc: cmp.Or(floorSSRC, a.ssrc), idle: now}, true
	a.t4.Stop()
	a.t7.Stop()
	var speakers []Speaker
	for _, m := range slices.Clone(a.talkers) {
		g := m.grant
		if m.t8.Stop(); g.revoked != 0 {
			a.withdraw(m)
			continue
		}
		*g = grant{rank: g.rank, ssrc: g.ssrc, overriding: g.overriding, carried: true}
		g.t1.Start(now, a.policy.Timers.T1)
		speakers = append(speakers, Speaker{
			UserID: m.UserID, SSRC: g.ssrc, Priority: g.priority, Overriding: g.overriding,
			Indicator: a.indicator(dualIf(g.overriding)), Track: *m.track(),
		})
	}
	for _, m := range slices.Clone(a.queue) {
		w := m.wish
		a.dequeue(m)
		a.ask(m, w)
	}
	return speakers, a.flush()
}

// Split makes the Arbiter decide for itself again (TS 24.380 §6.5.4.16, §6.3.2.3).
// Its own talkers go on (§6.5.5.4.8), the others hear how the floor now stands
// (§6.5.5.3.11), and the passive queue becomes the queue.
func (a *Arbiter) Split(now time.Time) Decision {
	passive := a.above.passive
	a.now, a.above, a.reroute = now, nil, true
	a.t4.Stop()
	for i, m := range slices.Clone(a.talkers) {
		if i >= a.policy.Talkers {
			a.sendRevoke(m, rtcpapp.RevokePreempted)
			a.withdraw(m)
			continue
		}
		m.grant.overriding, m.grant.carried = false, false
		m.grant.t1.Start(now, a.policy.Timers.T1)
	}
	for _, m := range a.talkers {
		a.broadcast(a.taken(m), func(other *member) bool { return other.grant == nil })
	}
	for _, p := range passive {
		if p.from.grant == nil {
			a.enqueue(p.from, &wish{rank: rank{urgency: p.from.Urgency, priority: p.request.Priority.Value}})
		}
	}
	a.serve()
	return a.flush()
}

// IdleSince returns since when the superior's floor has been idle, or zero.
func (a *Arbiter) IdleSince() time.Time { return a.above.idle }

// AskAgain repeats the urgent requests that wait, once the superior has been told by
// signalling how urgent they are.
func (a *Arbiter) AskAgain() Decision {
	if a.above != nil {
		for _, p := range a.above.passive {
			if p.from.Urgency != Routine {
				a.sendUp(p.from, p.request)
			}
		}
	}
	return a.flush()
}

// track returns a member's Track Info. Its ID serves as the reference: that is as
// temporary as the call, and says nothing of the user. Members here are radios, since
// a regroup is never regrouped, so there is no earlier reference to add it to.
func (m *member) track() *rtcpapp.TrackInfo {
	kind := m.ParticipantType
	if kind == "" || len(kind) > MaxParticipantType {
		kind = "unknown"
	}
	return &rtcpapp.TrackInfo{Queueing: m.Queueing, ParticipantType: kind, References: []uint32{uint32(m.id)}}
}

// sendUp passes a member's message to the superior, or with nil sends one of our own.
func (a *Arbiter) sendUp(m *member, msg rtcpapp.Floor) {
	if msg.SSRC = a.above.ssrc; m != nil {
		msg.Track = m.track()
	}
	a.out.Messages = append(a.out.Messages, Message{To: a.above.id, Floor: msg})
}

// ask sends a request upward (TS 24.380 §6.5.4.2), with what this function knows of
// the member and not what the member claims.
func (a *Arbiter) ask(m *member, w *wish) {
	if m.ReceiveOnly || a.policy.CallType.Has(rtcpapp.BroadcastCall) && !m.Initiator {
		a.deny(m, rtcpapp.DenyReceiveOnly)
		return
	}
	request := rtcpapp.Floor{Type: rtcpapp.FloorRequest, Priority: rtcpapp.Some(w.priority), UserID: m.identity(), Alias: m.alias(), Indicator: a.indicator(0)}
	m.location().put(&request)
	a.settled(m)
	a.above.passive = append(a.above.passive, pending{m, request})
	a.sendUp(m, request)
	if a.above.idle = (time.Time{}); !a.t4.Running() {
		a.t4.Start(a.now, patience)
	}
}

func (a *Arbiter) settled(m *member) (waited bool) {
	n := len(a.above.passive)
	a.above.passive = slices.DeleteFunc(a.above.passive, func(p pending) bool { return p.from == m })
	return len(a.above.passive) < n
}

// withdraw takes a member's permission without a word.
func (a *Arbiter) withdraw(m *member) {
	m.grant, m.ended = nil, a.now
	a.talkers, a.reroute = without(a.talkers, m), true
}

// desert gives up whatever a member that leaves has or waits for.
func (a *Arbiter) desert(m *member) {
	if waited := a.settled(m); waited || m.grant != nil {
		a.sendUp(m, rtcpapp.Floor{Type: rtcpapp.FloorRelease})
	}
	if m.grant != nil {
		a.withdraw(m)
	}
}

// tickCarried silences a talker whom the superior has never answered.
func (a *Arbiter) tickCarried(m *member) {
	if m.grant.t1.Expired(a.now) {
		a.sendRevoke(m, rtcpapp.RevokePreempted)
		a.withdraw(m)
	}
}

// fromMember takes a member's message, and reports whether it had a use.
func (a *Arbiter) fromMember(m *member, msg *rtcpapp.Floor) bool {
	switch msg.Type {
	case rtcpapp.FloorRequest: // TS 24.380 §6.5.5.3.4
		m.locate(msg)
		m.noteRadio(msg)
		a.forgive(m)
		a.ask(m, &wish{rank: rank{priority: min(msg.Priority.Value, m.MaxPriority)}})
	case rtcpapp.FloorRelease: // §6.5.5.3.10, §6.5.5.4.3, §6.5.4.3
		expected := m.t8.Running() // it has talked without permission (§6.5.5.3.9)
		if a.forgive(m); msg.AckRequired {
			a.send(m, ack(msg, rtcpapp.FromNonControlling))
		}
		if a.settled(m); expected {
			a.sendStatus(m)
		} else {
			a.sendUp(m, rtcpapp.Floor{Type: rtcpapp.FloorRelease, UserID: m.identity(), Indicator: msg.Indicator})
		}
	case rtcpapp.QueuePositionRequest: // §6.5.5.3.8, §6.5.4.4
		a.sendUp(m, rtcpapp.Floor{Type: msg.Type, UserID: m.identity()})
	case rtcpapp.FloorAck: // §6.5.5.5.2, §6.5.4.5
		if m.owesAck != msg.Acked || !msg.Acked.Set {
			return false
		}
		m.owesAck = rtcpapp.Optional[rtcpapp.Type]{}
		a.sendUp(m, ack(&rtcpapp.Floor{Type: msg.Acked.Value}, rtcpapp.FromParticipant))
	case rtcpapp.MediaFlowControl:
		if msg.AckRequired {
			a.send(m, ack(msg, rtcpapp.FromNonControlling))
		}
		m.paused, a.reroute = msg.MediaFlow.Set && !msg.MediaFlow.Value, true
	default:
		return false
	}
	return true
}

// fromAbove takes the superior's message: for the member that its Track Info names, or
// else for all.
func (a *Arbiter) fromAbove(msg rtcpapp.Floor) bool {
	a.t4.Stop()
	if msg.Type == rtcpapp.FloorTaken || msg.Type == rtcpapp.FloorIdle {
		msg.Sequence = a.nextSequence()
	}
	if msg.Track == nil || len(msg.Track.References) == 0 {
		return a.toAll(msg)
	}
	m := a.find(ID(msg.Track.References[len(msg.Track.References)-1]))
	if m == nil {
		return false
	}
	if msg.Track = nil; msg.AckRequired {
		m.owesAck = rtcpapp.Some(msg.Type)
	}
	refused := msg.Type == rtcpapp.FloorDeny || msg.Type == rtcpapp.QueuePositionInfo
	switch {
	case msg.Type == rtcpapp.FloorGranted:
		a.grantedAbove(m, msg)
	case refused && m.grant != nil && m.grant.carried: // someone of another group has the floor
		a.sendRevoke(m, rtcpapp.RevokePreempted)
		a.desert(m)
	case msg.Type == rtcpapp.FloorDeny: // TS 24.380 §6.5.4.7, §6.5.5.3.6
		a.settled(m)
		a.send(m, msg)
	default: // §6.5.4.10, §6.5.4.11, §6.5.4.17, §6.5.5.3.7, §6.5.5.4.4, §6.5.5.4.7
		a.tell(m, msg)
	}
	return true
}

// grantedAbove follows TS 24.380 §6.5.4.6 and §6.5.5.3.5. Where several may talk, only
// the superior can list them, so its own Floor Taken tells the others.
func (a *Arbiter) grantedAbove(m *member, msg rtcpapp.Floor) {
	repeated := m.grant != nil && !m.grant.carried
	if m.grant == nil {
		a.talkers = append(a.talkers, m)
	}
	a.settled(m)
	a.forgive(m)
	m.grant = &grant{rank: rank{priority: msg.Priority.Value}, ssrc: msg.AudioSSRC.Value, overriding: msg.Indicator.Has(rtcpapp.DualFloor)}
	a.reroute = true
	a.send(m, msg)
	if !repeated && !msg.Indicator.Has(rtcpapp.MultiTalker) {
		taken := rtcpapp.Floor{
			Type: rtcpapp.FloorTaken, GrantedParty: m.identity(), Alias: m.alias(), AudioSSRC: msg.AudioSSRC,
			Sequence: a.nextSequence(), Indicator: msg.Indicator,
		}
		m.location().put(&taken)
		a.note(taken)
		for _, other := range a.members {
			if other != m {
				a.tell(other, taken)
			}
		}
	}
}

// toAll follows TS 24.380 §6.5.4.8 and §6.5.4.9.
func (a *Arbiter) toAll(msg rtcpapp.Floor) bool {
	if msg.Type != rtcpapp.FloorIdle && msg.Type != rtcpapp.FloorTaken && msg.Type != rtcpapp.ReleaseMultiTalker {
		return false
	}
	if msg.AckRequired {
		a.sendUp(nil, ack(&msg, rtcpapp.FromNonControlling))
	}
	msg.AckRequired = false
	a.note(msg)
	for _, m := range a.members {
		a.tell(m, msg)
	}
	return true
}

// note keeps how the floor stands.
func (a *Arbiter) note(msg rtcpapp.Floor) {
	s, dual := a.above, msg.Indicator.Has(rtcpapp.DualFloor)
	if msg.Type == rtcpapp.ReleaseMultiTalker {
		return
	}
	s.status = slices.DeleteFunc(s.status, func(old rtcpapp.Floor) bool {
		return old.Type == rtcpapp.FloorIdle || old.Indicator.Has(rtcpapp.DualFloor) == dual || !dual && msg.Type == rtcpapp.FloorTaken
	})
	switch {
	case msg.Type == rtcpapp.FloorTaken:
		s.status, s.idle = append(s.status, msg), time.Time{}
	case len(s.status) == 0:
		s.status, s.idle = append(s.status, msg), cmp.Or(s.idle, a.now)
	}
}

// remind tells a member how the superior's floor stands, as far as that is known.
func (a *Arbiter) remind(m *member) {
	for _, msg := range a.above.status {
		msg.Sequence = a.nextSequence()
		a.send(m, msg)
	}
}

// tell passes a message to a member without permission (TS 24.380 §6.5.5.3.2,
// §6.5.5.3.3, §6.5.5.3.12), or to a talker, who may lose it by that (§6.5.5.4.5,
// §6.5.5.4.6, §6.5.5.4.9). News of the other floor of two ends nothing.
func (a *Arbiter) tell(m *member, msg rtcpapp.Floor) {
	g := m.grant
	if g == nil {
		a.send(m, msg)
		return
	}
	own := msg.AudioSSRC == rtcpapp.Some(g.ssrc)
	sameFloor := msg.Indicator.Has(rtcpapp.DualFloor) == g.overriding
	switch several := msg.Indicator.Has(rtcpapp.MultiTalker); {
	case g.carried: // the superior has not heard of it yet
		return
	case msg.Type == rtcpapp.FloorTaken && own:
		g.overriding = g.overriding && sameFloor
		return
	case msg.Type == rtcpapp.FloorIdle && g.overriding && !sameFloor:
		g.overriding = false
	case msg.Type == rtcpapp.FloorIdle && sameFloor, msg.Type == rtcpapp.FloorTaken && !several && (sameFloor || g.overriding),
		msg.Type == rtcpapp.ReleaseMultiTalker && own:
		a.withdraw(m)
	}
	a.send(m, msg)
}
