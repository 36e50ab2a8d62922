package floor

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// send addresses a message to one member. It sets the RTCP header as the
// member asked, which leaves a participating function in the same process
// nothing to change (TS 24.380 §6.4.2).
func (a *Arbiter) send(to *member, msg rtcpapp.Floor) {
	msg.SSRC = cmp.Or(to.FloorSSRC, a.ssrc)
	if msg.Type == rtcpapp.FloorTaken && a.receiveOnly(to) {
		msg.MayRequest = rtcpapp.Some(false)
	}
	a.out.Messages = append(a.out.Messages, Message{To: to.id, Floor: msg})
}

// broadcast sends a message to the members that pass the test, whatever their
// state: Floor Taken (TS 24.380 §6.3.5.3.3, §6.3.5.6.7, §6.3.5.7.5), Floor Idle
// (§6.3.5.3.10, §6.3.5.4.3, §6.3.5.6.6) or Floor Release Multi Talker.
func (a *Arbiter) broadcast(msg rtcpapp.Floor, to func(*member) bool) {
	a.out.Messages = slices.Grow(a.out.Messages, len(a.members))
	for _, m := range a.members {
		if to(m) {
			a.send(m, msg)
		}
	}
}

func everyone(*member) bool { return true }

// sendStatus tells a member who has no grant how the floor stands.
func (a *Arbiter) sendStatus(m *member) {
	switch {
	case a.above != nil:
		a.remind(m)
	case len(a.talkers) == 0:
		a.send(m, a.idle(0))
	case a.overriding() == nil:
		a.send(m, a.taken(a.talkers[len(a.talkers)-1]))
	default:
		for _, talker := range a.talkers {
			if a.hears(m, talker) {
				a.send(m, a.taken(talker))
			}
		}
	}
}

// sendGranted gives what is left of the burst, in whole seconds.
func (a *Arbiter) sendGranted(m *member) {
	g := m.grant
	_, left := a.limits(g)
	if g.t2.Running() {
		left = g.t2.At().Sub(a.now)
	}
	if a.policy.Ambient != NotAmbient {
		left = math.MaxUint16 * time.Second
	}
	a.send(m, rtcpapp.Floor{
		Type:        rtcpapp.FloorGranted,
		AckRequired: a.policy.Ambient == RemoteAmbient, // TS 24.380 §6.3.4.4.2
		Duration:    rtcpapp.Some(uint16(min(max(left/time.Second, 1), math.MaxUint16))),
		Priority:    rtcpapp.Some(g.priority),
		AudioSSRC:   rtcpapp.Some(g.ssrc),
		Indicator:   a.indicator(dualIf(g.overriding)),
	})
}

func (a *Arbiter) sendRevoke(m *member, cause rtcpapp.Cause) {
	dual := dualIf(m == a.overriding())
	a.send(m, rtcpapp.Floor{Type: rtcpapp.FloorRevoke, Cause: cause, Indicator: a.indicator(dual)})
}

func (a *Arbiter) sendPosition(m *member) {
	place := rtcpapp.QueueInfo{Position: rtcpapp.NotQueued}
	if w := m.wish; w != nil {
		w.told = slices.Index(a.queue, m) + 1
		place = rtcpapp.QueueInfo{Position: uint8(min(w.told, MaxQueueLimit)), Priority: w.priority}
	}
	a.send(m, rtcpapp.Floor{Type: rtcpapp.QueuePositionInfo, Queue: rtcpapp.Some(place), Indicator: a.indicator(0)})
}

func (a *Arbiter) idle(mode rtcpapp.Indicator) rtcpapp.Floor {
	return rtcpapp.Floor{Type: rtcpapp.FloorIdle, Sequence: a.nextSequence(), Indicator: a.indicator(mode)}
}

// taken returns the Floor Taken for a talker. With several talkers it lists
// them all, by SSRC alone if their names overflow the field.
func (a *Arbiter) taken(talker *member) rtcpapp.Floor {
	msg := rtcpapp.Floor{
		Type:         rtcpapp.FloorTaken,
		GrantedParty: talker.identity(),
		Alias:        talker.alias(),
		Sequence:     a.nextSequence(),
		Indicator:    a.indicator(dualIf(talker.grant.overriding)),
	}
	if a.policy.Talkers == 1 || len(a.talkers) == 1 {
		msg.AudioSSRC = rtcpapp.Some(talker.grant.ssrc)
		talker.location().put(&msg)
		return msg
	}
	for _, m := range a.talkers {
		msg.GrantedUsers = append(msg.GrantedUsers, cmp.Or(m.identity(), anonymous))
		msg.AudioSSRCs = append(msg.AudioSSRCs, m.grant.ssrc)
	}
	if !rtcpapp.ListFits(msg.GrantedUsers) {
		msg.GrantedUsers = nil
	}
	msg.Aliases, msg.Locations = aliasesOf(a.talkers), locationsOf(a.talkers)
	return msg
}

func (a *Arbiter) releaseMultiTalker(m *member, g *grant) rtcpapp.Floor {
	return rtcpapp.Floor{
		Type:      rtcpapp.ReleaseMultiTalker,
		UserID:    cmp.Or(m.identity(), anonymous),
		AudioSSRC: rtcpapp.Some(g.ssrc),
		Indicator: a.indicator(0),
	}
}

func (a *Arbiter) indicator(mode rtcpapp.Indicator) rtcpapp.Indicator {
	if a.policy.Talkers > 1 {
		mode |= rtcpapp.MultiTalker
	}
	return indicate(a.policy.CallType, mode)
}

func (a *Arbiter) nextSequence() rtcpapp.Optional[uint16] {
	a.sequence++
	return rtcpapp.Some(a.sequence)
}

// identity returns what the others may know the member by.
func (m *member) identity() string {
	if m.Private {
		return ""
	}
	return cmp.Or(m.radio, ifFits(m.UserID))
}
