package floor

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// claim is what a request or a burst is weighed by off the network.
type claim struct {
	urgency  int
	priority uint8
	ssrc     uint32
}

const (
	imminentPeril = iota + 1
	emergency
)

func urgency(t rtcpapp.Indicator) int {
	switch {
	case t.Has(rtcpapp.EmergencyCall):
		return emergency
	case t.Has(rtcpapp.ImminentPerilCall):
		return imminentPeril
	}
	return 0
}

// claimOf determines a floor priority (TS 24.380 §7.2.1.2).
func (d *Distributed) claimOf(user string, ssrc uint32, priority uint8, t rtcpapp.Indicator) claim {
	if d.config.MaxPriority != nil {
		priority = min(priority, d.config.MaxPriority(user))
	}
	return claim{urgency(t), priority, ssrc}
}

func (d *Distributed) claimIn(m *rtcpapp.Floor) claim {
	return d.claimOf(m.UserID, m.SSRC, m.Priority.Value, m.Indicator)
}

// outranks settles a race. Of any two claims, one outranks the other.
func (c claim) outranks(other claim) bool {
	return cmp.Or(cmp.Compare(c.urgency, other.urgency), cmp.Compare(c.priority, other.priority), cmp.Compare(c.ssrc, other.ssrc)) > 0
}

// preempts is the effective priority of TS 24.380 §7.2.1.2. In an emergency nobody
// pre-empts another.
func (c claim) preempts(talker claim) bool {
	if c.urgency != talker.urgency {
		return c.urgency > talker.urgency
	}
	return c.urgency != emergency && c.priority > talker.priority
}

// talk enters 'O: has permission', with the queue that was handed over.
func (d *Distributed) talk(queue []rtcpapp.Waiting) {
	d.enter(OHasPermission)
	d.t203.Stop()
	d.arbitrator, d.candidate = d.config.SSRC, 0
	d.queue = slices.DeleteFunc(slices.Clone(queue[:min(len(queue), maxWaiting)]), func(w rtcpapp.Waiting) bool {
		return w.UserID == "" || w.UserID == d.config.UserID
	})
	d.reportTalker()
	d.emit(Event{Kind: Granted, SSRC: d.config.SSRC, Priority: d.own.priority, Duration: d.longestBurst()})
}

func (d *Distributed) longestBurst() time.Duration {
	return d.config.Timers.T206 + d.config.Timers.T207
}

func (d *Distributed) sendTaken() {
	d.reminded = d.now
	user := ifFits(d.config.UserID)
	d.send(rtcpapp.Floor{Type: rtcpapp.FloorTaken, UserID: user, AudioSSRC: rtcpapp.Some(d.config.SSRC), Indicator: d.indicator()})
}

// assert sends a Floor Granted to this radio itself, with the type of its burst.
func (d *Distributed) assert() {
	t := d.callType &^ (rtcpapp.EmergencyCall | rtcpapp.ImminentPerilCall)
	t |= [...]rtcpapp.Indicator{imminentPeril: rtcpapp.ImminentPerilCall, emergency: rtcpapp.EmergencyCall}[d.own.urgency]
	d.send(rtcpapp.Floor{
		Type: rtcpapp.FloorGranted, UserID: ifFits(d.config.UserID), AudioSSRC: rtcpapp.Some(d.config.SSRC),
		Priority: rtcpapp.Some(d.own.priority), Indicator: indicate(t, 0),
	})
}

func (d *Distributed) inHasPermission(m *rtcpapp.Floor) bool {
	switch {
	case m.Type == rtcpapp.FloorRelease: // TS 24.380 §7.2.3.5.3
		return d.dequeue(m.UserID)
	case m.Type == rtcpapp.QueuePositionRequest: // §7.2.3.5.8
		d.sendPosition(m)
	case m.Type == rtcpapp.FloorRequest && m.UserID != "":
		d.requested(m)
	case m.Type == rtcpapp.FloorTaken:
		d.assert()
	case m.Type == rtcpapp.FloorGranted && d.grantee(m) == m.SSRC:
		d.contested(m)
	default:
		return false
	}
	return true
}

// contested takes the claim of a second arbitrator. Those in the queue of the one
// that gives way ask again when they hear the other.
func (d *Distributed) contested(m *rtcpapp.Floor) {
	// Its priority is taken as it stands, or two with different rosters could both win.
	if !(claim{urgency(m.Indicator), m.Priority.Value, m.SSRC}).outranks(d.own) {
		d.assert()
		return
	}
	d.sendRelease()
	d.emit(Event{Kind: Revoked, Cause: rtcpapp.RevokePreempted})
	d.follow(m.SSRC)
}

func (d *Distributed) waitingOf(m *rtcpapp.Floor) rtcpapp.Waiting {
	return rtcpapp.Waiting{SSRC: m.SSRC, UserID: m.UserID, Queue: rtcpapp.QueueInfo{Priority: d.claimIn(m).priority}}
}

// requested follows TS 24.380 §7.2.3.5.4 and §7.2.3.5.7.
func (d *Distributed) requested(m *rtcpapp.Floor) {
	w := d.waitingOf(m)
	switch i := d.position(m.UserID); {
	case d.callType.Has(rtcpapp.BroadcastCall):
		d.deny(m, rtcpapp.DenyReceiveOnly)
	case d.claimIn(m).preempts(d.own):
		d.dequeue(m.UserID)
		d.emit(Event{Kind: Revoked, Cause: rtcpapp.RevokePreempted})
		d.handOver(w)
	case !d.queueing || !m.Indicator.Has(rtcpapp.QueueingSupported):
		d.deny(m, rtcpapp.DenyAnotherHasPermission)
	case i >= 0:
		d.queue[i].SSRC = m.SSRC
		d.sendPosition(m)
	case len(d.queue) == maxWaiting:
		d.deny(m, rtcpapp.DenyQueueFull)
	default: // behind all of at least its priority
		for i = len(d.queue); i > 0 && d.queue[i-1].Queue.Priority < w.Queue.Priority; {
			i--
		}
		d.queue = slices.Insert(d.queue, i, w)
		d.sendPosition(m)
	}
}

func (d *Distributed) deny(m *rtcpapp.Floor, cause rtcpapp.Cause) {
	d.send(rtcpapp.Floor{Type: rtcpapp.FloorDeny, Cause: cause, UserID: m.UserID})
}

func (d *Distributed) position(user string) int {
	return slices.IndexFunc(d.queue, func(w rtcpapp.Waiting) bool { return w.UserID == user })
}

func (d *Distributed) dequeue(user string) bool {
	i := d.position(user)
	if i >= 0 {
		d.queue = slices.Delete(d.queue, i, i+1)
	}
	return i >= 0
}

func (d *Distributed) sendPosition(m *rtcpapp.Floor) {
	place := rtcpapp.QueueInfo{Position: rtcpapp.NotQueued}
	if i := d.position(m.UserID); i >= 0 {
		place = rtcpapp.QueueInfo{Position: uint8(i + 1), Priority: d.queue[i].Queue.Priority}
	}
	d.send(rtcpapp.Floor{
		Type: rtcpapp.QueuePositionInfo, UserID: ifFits(d.config.UserID),
		QueuedUserID: m.UserID, AudioSSRC: rtcpapp.Some(m.SSRC), Queue: rtcpapp.Some(place),
	})
}

// endBurst passes the floor to the first in the queue, or else releases it.
func (d *Distributed) endBurst(why Event) {
	d.emit(why)
	if d.passOn(); d.callType.Has(rtcpapp.BroadcastCall) {
		d.emit(Event{Kind: Finished})
	}
}

func (d *Distributed) passOn() {
	if len(d.queue) == 0 {
		d.sendRelease()
		d.silence()
		return
	}
	next := d.queue[0]
	d.queue = d.queue[1:]
	d.handOver(next)
}

// handOver enters 'O: pending granted'.
func (d *Distributed) handOver(to rtcpapp.Waiting) {
	queue := d.queue
	d.enter(OPendingGranted)
	d.queue, d.arbitrator, d.heard = queue, to.SSRC, d.now
	d.names[to.SSRC], d.former = to.UserID, 0
	d.grant = rtcpapp.Floor{
		Type: rtcpapp.FloorGranted, UserID: to.UserID, AudioSSRC: rtcpapp.Some(to.SSRC), Priority: rtcpapp.Some(to.Queue.Priority),
		Duration: rtcpapp.Some(uint16(min(d.longestBurst()/time.Second, math.MaxUint16))), Indicator: d.indicator(),
	}
	d.sendGrant()
}

func (d *Distributed) sendGrant() {
	m := d.grant
	m.Waiting = slices.Clone(d.queue)
	for i := range m.Waiting {
		m.Waiting[i].Queue.Position = uint8(i + 1)
	}
	d.send(m)
	d.t233.Stop()
	d.t205.Again(d.now, d.config.Timers.T205)
}

func (d *Distributed) inPendingGranted(m *rtcpapp.Floor) bool {
	switch {
	case m.Type == rtcpapp.FloorRelease && m.SSRC == d.arbitrator: // it has no use for the floor
		d.passOn()
	case m.Type == rtcpapp.FloorRelease: // TS 24.380 §7.2.3.7.9
		return d.dequeue(m.UserID)
	case m.Type == rtcpapp.FloorRequest && m.SSRC == d.arbitrator: // §7.2.3.7.10
		d.sendGrant()
	case m.Type == rtcpapp.FloorRequest:
		d.dequeue(m.UserID)
		d.deny(m, rtcpapp.DenyAnotherHasPermission)
	default:
		return d.taken(m)
	}
	return true
}

func (d *Distributed) tickArbitrator() {
	timers := &d.config.Timers
	switch {
	case d.t206.Expired(d.now): // TS 24.380 §7.2.3.5.9
		d.t207.Start(d.now, timers.T207)
		d.emit(Event{Kind: Expiring, Duration: timers.T207})
	case d.t207.Expired(d.now): // §7.2.3.5.10, §7.2.3.5.11
		d.endBurst(Event{Kind: Revoked, Cause: rtcpapp.RevokeTooLong})
	case d.t233.Expired(d.now): // §7.2.3.7.6, §7.2.3.7.7
		d.passOn()
	case !d.t205.Expired(d.now):
	case d.t205.Count() < timers.C205: // §7.2.3.7.3
		d.sendGrant()
	case len(d.queue) > 0: // §7.2.3.7.4
		d.t205.Stop()
		d.t233.Start(d.now, timers.T233)
	default: // §7.2.3.7.5
		d.silence()
	}
}
