package floor

import (
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/timer"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// enter stops every timer but T203, which watches the talker across states.
func (d *Distributed) enter(state DistributedState) {
	d.state, d.queue = state, nil
	timer.StopAll(&d.t201, &d.t204, &d.t205, &d.t206, &d.t207, &d.t230, &d.t233)
}

func (d *Distributed) silence() {
	d.enter(OSilence)
	d.arbitrator, d.candidate = 0, 0
	d.t203.Stop()
	d.t230.Start(d.now, d.config.Timers.T230)
}

func (d *Distributed) listen() {
	d.enter(OHasNoPermission)
	d.t203.Start(d.now, d.config.Timers.T203)
}

// arbitrates reports whether the sender of a message may decide on the floor.
func (d *Distributed) arbitrates(ssrc uint32) bool {
	return d.arbitrator == 0 || ssrc == d.arbitrator || ssrc == d.candidate
}

func (d *Distributed) follows(now time.Time, ssrc uint32) bool {
	return !d.closed && ssrc != d.config.SSRC && (d.arbitrates(ssrc) || now.Sub(d.heard) >= quietSpell)
}

func (d *Distributed) trails(now time.Time, ssrc uint32) bool {
	return ssrc == d.former && now.Before(d.formerUntil)
}

func (d *Distributed) burstEnded(ssrc uint32) {
	d.former, d.formerUntil = ssrc, d.now.Add(trailingSpeech)
}

// follow takes a radio that has shown itself as the talker for the arbitrator.
func (d *Distributed) follow(ssrc uint32) {
	expected := ssrc == d.arbitrator || ssrc == d.candidate
	d.arbitrator, d.candidate, d.heard = ssrc, 0, d.now
	if ssrc == d.former {
		d.former = 0
	}
	switch {
	case d.state == OQueued && !expected: // it has not been handed the queue
		d.request()
	case d.state != OQueued && d.state != OPendingRequest:
		d.enter(OHasNoPermission)
	}
	d.t203.Start(d.now, d.config.Timers.T203)
}

// dispatch reports whether the state has a procedure for m (TS 24.380 §7.2.3.1).
func (d *Distributed) dispatch(m *rtcpapp.Floor) bool {
	switch d.state {
	case OStartStop, OSilence:
		return d.inSilence(m)
	case OHasNoPermission:
		return d.inHasNoPermission(m)
	case OHasPermission:
		return d.inHasPermission(m)
	case OPendingRequest:
		return d.inPendingRequest(m)
	case OPendingGranted:
		return d.inPendingGranted(m)
	}
	return d.inQueued(m)
}

func (d *Distributed) forUs(m *rtcpapp.Floor) bool { return m.UserID == d.config.UserID }

// taken takes a Floor Taken, or a Floor Granted to another, from a radio that is to
// be believed.
func (d *Distributed) taken(m *rtcpapp.Floor) bool {
	news := m.Type == rtcpapp.FloorTaken || m.Type == rtcpapp.FloorGranted && !d.forUs(m)
	if !news || !d.follows(d.now, m.SSRC) {
		return false
	}
	grantee := d.grantee(m)
	if m.Type == rtcpapp.FloorTaken || grantee == m.SSRC {
		d.follow(grantee)
		return true
	}
	d.follow(m.SSRC)
	d.candidate = grantee
	d.burstEnded(m.SSRC)
	return true
}

func (d *Distributed) inSilence(m *rtcpapp.Floor) bool {
	if m.Type == rtcpapp.FloorRequest && d.config.Private && d.state == OSilence { // TS 24.380 §7.2.3.3.5
		d.handOver(d.waitingOf(m))
		return true
	}
	return d.taken(m) || d.giveBack(m) // §7.2.3.2.6, §7.2.3.2.7, §7.2.3.3.4, §7.2.3.3.6
}

func (d *Distributed) inHasNoPermission(m *rtcpapp.Floor) bool {
	if m.Type == rtcpapp.FloorRelease && d.arbitrates(m.SSRC) { // TS 24.380 §7.2.3.4.3
		d.burstEnded(m.SSRC)
		d.silence()
		return true
	}
	return d.taken(m) || d.giveBack(m) // §7.2.3.4.5
}

// giveBack declines the grant of a request whose withdrawal was lost.
func (d *Distributed) giveBack(m *rtcpapp.Floor) bool {
	if m.Type != rtcpapp.FloorGranted || !d.forUs(m) {
		return false
	}
	d.sendRelease()
	return true
}

// request enters 'O: pending request'.
func (d *Distributed) request() {
	d.enter(OPendingRequest)
	d.sendRequest()
}

func (d *Distributed) sendRequest() {
	m := rtcpapp.Floor{Type: rtcpapp.FloorRequest, UserID: ifFits(d.config.UserID), Indicator: d.indicator()}
	if d.own.priority > 0 {
		m.Priority = rtcpapp.Some(d.own.priority)
	}
	d.send(m)
	d.t201.Again(d.now, d.config.Timers.T201)
}

func (d *Distributed) indicator() rtcpapp.Indicator {
	if d.queueing {
		return indicate(d.callType, rtcpapp.QueueingSupported)
	}
	return indicate(d.callType, 0)
}

func (d *Distributed) sendRelease() {
	d.send(rtcpapp.Floor{Type: rtcpapp.FloorRelease, UserID: ifFits(d.config.UserID), Indicator: indicate(d.callType&rtcpapp.BroadcastCall, 0)})
}

func (d *Distributed) inPendingRequest(m *rtcpapp.Floor) bool {
	switch {
	case m.Type == rtcpapp.FloorRequest: // TS 24.380 §7.2.3.6.10
		if !d.claimIn(m).outranks(d.own) {
			return false
		}
	case m.Type == rtcpapp.FloorTaken: // §7.2.3.6.11
		d.follow(d.grantee(m))
	case d.taken(m): // §7.2.3.6.8
	case !d.follows(d.now, m.SSRC):
		return false
	case m.Type == rtcpapp.FloorGranted: // §7.2.3.6.7
		d.burstEnded(m.SSRC)
		d.talk(m.Waiting)
		return true
	default:
		return d.denied(m) || d.placed(m) // §7.2.3.6.4, §7.2.3.6.3
	}
	d.t201.Start(d.now, d.config.Timers.T201)
	return true
}

func (d *Distributed) denied(m *rtcpapp.Floor) bool {
	if m.Type != rtcpapp.FloorDeny || !d.forUs(m) {
		return false
	}
	d.answeredBy(m.SSRC)
	d.listen()
	d.emit(Event{Kind: Denied, Cause: m.Cause, Phrase: m.Phrase})
	return true
}

// answeredBy notes the sender of an answer as the arbitrator. One that is handing the
// floor over still denies, and its candidate stays.
func (d *Distributed) answeredBy(ssrc uint32) {
	if ssrc != d.arbitrator {
		d.arbitrator, d.candidate = ssrc, 0
	}
}

// placed takes a Floor Queue Position Info. TS 24.380 §7.2.3.5.4 has the queued user
// in the User ID field, and §7.2.3.5.8 in Queued User ID.
func (d *Distributed) placed(m *rtcpapp.Floor) bool {
	ours := m.QueuedUserID == d.config.UserID || m.QueuedUserID == "" && d.forUs(m)
	if m.Type != rtcpapp.QueuePositionInfo || !ours {
		return false
	}
	if d.answeredBy(m.SSRC); notQueued(m) {
		d.request()
		return true
	}
	if d.state != OQueued {
		d.enter(OQueued)
	}
	if d.t204.Stop(); !d.t203.Running() {
		d.t203.Start(d.now, d.config.Timers.T203)
	}
	d.place = m.Queue.Value
	d.emit(Event{Kind: Queued, Position: d.place.Position, Priority: d.place.Priority})
	return true
}

func (d *Distributed) inQueued(m *rtcpapp.Floor) bool {
	switch {
	case d.taken(m): // TS 24.380 §7.2.3.8.9
		if m.Type == rtcpapp.FloorGranted && d.candidate != 0 && d.state == OQueued {
			d.movedUp(m.Waiting)
		}
	case !d.arbitrates(m.SSRC):
		return false
	case m.Type == rtcpapp.FloorGranted && d.forUs(m): // §7.2.3.8.6
		d.burstEnded(m.SSRC)
		d.offered(m)
	default:
		return d.denied(m) || d.placed(m) // §7.2.3.8.4, §7.2.3.8.3
	}
	return true
}

// movedUp finds the request in a queue that is handed over.
func (d *Distributed) movedUp(queue []rtcpapp.Waiting) {
	switch i := slices.IndexFunc(queue, func(w rtcpapp.Waiting) bool { return w.UserID == d.config.UserID }); {
	case i < 0:
		d.request()
	case queue[i].Queue != d.place:
		d.place = queue[i].Queue
		d.emit(Event{Kind: Queued, Position: d.place.Position, Priority: d.place.Priority})
	}
}

func (d *Distributed) offered(m *rtcpapp.Floor) {
	if !d.config.ConfirmGrant {
		d.talk(m.Waiting)
		return
	}
	d.answeredBy(m.SSRC)
	if d.queue = m.Waiting; !d.t233.Running() {
		d.t203.Stop()
		d.t233.Start(d.now, d.config.Timers.T233)
		d.emit(Event{Kind: Offered})
	}
}

func (d *Distributed) askPosition() {
	d.send(rtcpapp.Floor{Type: rtcpapp.QueuePositionRequest, UserID: ifFits(d.config.UserID)})
	d.t204.Again(d.now, d.config.Timers.T204)
}

func (d *Distributed) tick() {
	timers, talkerLost := &d.config.Timers, d.t203.Expired(d.now)
	switch {
	case d.state == OHasPermission, d.state == OPendingGranted:
		d.tickArbitrator()
	case talkerLost && d.state == OHasNoPermission: // TS 24.380 §7.2.3.4.4
		d.silence()
	case talkerLost && d.state == OQueued: // §7.2.3.8.10
		d.arbitrator, d.candidate = 0, 0
		d.request()
	case d.t230.Expired(d.now): // §7.2.3.3.7
		d.enter(OStartStop)
		d.emit(Event{Kind: Finished})
	case d.t201.Expired(d.now):
		if d.t201.Count() < timers.C201 { // §7.2.3.6.9
			d.sendRequest()
		} else { // §7.2.3.6.6
			d.sendTaken()
			d.talk(nil)
		}
	case d.t204.Expired(d.now) && d.t204.Count() < timers.C204: // §7.2.3.8.12
		d.askPosition()
	case d.t233.Expired(d.now), !d.t204.Running() && d.t204.Count() >= timers.C204: // §7.2.3.8.7, §7.2.3.8.13
		d.silence()
		d.emit(Event{Kind: TimedOut})
	}
}
