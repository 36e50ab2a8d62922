package floor

import (
	"cmp"
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/timer"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// queueCheckEvery is how often a queued Participant makes sure that the server
// still has its request. Nothing else reveals a lost grant or cancellation.
const queueCheckEvery = 3 * time.Second

// dispatch gives a message to the current state, and reports whether that had a
// use for it (TS 24.380 §6.2.4.1).
func (p *Participant) dispatch(m *rtcpapp.Floor) bool {
	switch {
	case p.state == Releasing:
		return false
	case p.state == StartStop, p.upgrading && p.answersUpgrade(m):
		return p.hold(m)
	}
	if m.AckRequired {
		answer := ack(m, rtcpapp.FromParticipant)
		if m.Type == rtcpapp.FloorGranted && p.session.Ambient == RemoteAmbient { // §6.2.4.4.2
			p.locate(&answer)
		}
		p.send(answer)
	}
	switch {
	case m.Type == rtcpapp.FloorAck:
		return true
	case p.order.overtaken(p.now, m):
		return false
	case hasPurpose(m, rtcpapp.CancelResult): // §6.2.4.7.6
		p.t134.Stop()
		p.emit(Event{Kind: CancelAnswered, Result: m.Result.Value, Kept: m.QueuedUsers})
		return true
	}
	switch p.state {
	case PendingRequest:
		return p.pendingRequest(m)
	case HasPermission:
		return p.hasPermission(m)
	case PendingRelease:
		return p.pendingRelease(m)
	case InQueue:
		return p.queued(m)
	default:
		return p.hasNoPermission(m)
	}
}

// answersUpgrade reports whether m answers an implicit request that the state
// does not reflect yet.
func (p *Participant) answersUpgrade(m *rtcpapp.Floor) bool {
	return (p.state == HasNoPermission || p.state == PendingRelease) &&
		(m.Type == rtcpapp.FloorGranted || m.Type == rtcpapp.FloorDeny || m.Type == rtcpapp.QueuePositionInfo)
}

// hold keeps the latest messages for when the SDP answer comes
// (TS 24.380 §6.2.4.2.2).
func (p *Participant) hold(m *rtcpapp.Floor) bool {
	if len(p.held) == maxHeld {
		p.held = p.held[1:]
	}
	p.held = append(p.held, *m)
	return true
}

// hasNoPermission is 'U: has no permission' (TS 24.380 §6.2.4.3).
func (p *Participant) hasNoPermission(m *rtcpapp.Floor) bool {
	switch m.Type {
	case rtcpapp.FloorIdle, rtcpapp.FloorTaken, rtcpapp.ReleaseMultiTalker: // §6.2.4.3.2, §6.2.4.3.3, §6.2.4.3.7
		p.observe(m)
	case rtcpapp.FloorGranted:
		p.keep(m)
		if p.listenedTo() && !p.talked && p.session.Ambient == RemoteAmbient { // §6.3.4.4.2
			p.talk()
			break
		}
		// A request outlived its release. Ignored, it would block the floor for T1.
		p.release()
	case rtcpapp.QueuePositionInfo:
		if notQueued(m) {
			return false
		}
		p.release()
	default:
		return false
	}
	return true
}

// pendingRequest is 'U: pending Request' (TS 24.380 §6.2.4.4).
func (p *Participant) pendingRequest(m *rtcpapp.Floor) bool {
	switch m.Type {
	case rtcpapp.FloorGranted: // §6.2.4.4.2
		p.keep(m)
		p.talk()
	case rtcpapp.FloorDeny: // §6.2.4.4.4
		p.giveUp(Event{Kind: Denied, Cause: m.Cause, Phrase: m.Phrase})
	case rtcpapp.QueuePositionInfo: // §6.2.4.4.9
		if notQueued(m) {
			return false
		}
		p.enter(InQueue)
		p.reportPlace(m)
	case rtcpapp.FloorIdle, rtcpapp.ReleaseMultiTalker: // §6.2.4.4.10
		p.observe(m)
	case rtcpapp.FloorTaken: // §6.2.4.4.11
		p.observe(m)
		if !p.preemptive() && !p.session.Queueing && !m.Indicator.Has(rtcpapp.MultiTalker) {
			p.giveUp(Event{Kind: Denied, Cause: rtcpapp.DenyAnotherHasPermission})
		}
	default:
		return false
	}
	return true
}

func (p *Participant) tickPendingRequest() {
	if !p.t101.Expired(p.now) {
		return
	}
	if p.t101.Count() >= p.config.Timers.C101 { // TS 24.380 §6.2.4.4.6
		p.giveUp(Event{Kind: TimedOut})
		return
	}
	p.sendRequest() // §6.2.4.4.5
	wait := p.config.Timers.T101
	if p.t101.Count()+1 == p.config.Timers.C101 && p.preemptive() && !p.session.Queueing {
		// Without queueing the server says nothing while the talker that it
		// has revoked uses up T3.
		wait += defaultGrace
	}
	p.t101.Again(p.now, wait)
}

// hasPermission is 'U: has permission' (TS 24.380 §6.2.4.5).
func (p *Participant) hasPermission(m *rtcpapp.Floor) bool {
	switch m.Type {
	case rtcpapp.FloorRevoke: // §6.2.4.5.4
		p.revoked(m)
	case rtcpapp.FloorGranted: // §6.2.4.5.5
		if ssrc := m.AudioSSRC.Value; ssrc != 0 && ssrc != p.grant.ssrc && ssrc != p.former {
			p.keep(m)
			p.talk()
		}
	case rtcpapp.FloorIdle: // §6.2.4.5.7
		if !p.grant.overriding && !m.Indicator.Has(rtcpapp.DualFloor) {
			return false
		}
		p.grant.overriding = false
		p.observe(m)
	case rtcpapp.FloorTaken: // §6.2.4.5.8
		if !m.Indicator.Has(rtcpapp.DualFloor | rtcpapp.MultiTalker) {
			return false
		}
		p.observe(m)
	case rtcpapp.ReleaseMultiTalker: // §6.2.4.5.9
		p.observe(m)
	default:
		return false
	}
	return true
}

// pendingRelease is 'U: pending Release' (TS 24.380 §6.2.4.6).
func (p *Participant) pendingRelease(m *rtcpapp.Floor) bool {
	switch m.Type {
	case rtcpapp.FloorIdle: // §6.2.4.6.4
		p.observe(m)
		p.released(m.Indicator)
	case rtcpapp.FloorTaken: // §6.2.4.6.5
		if listed := p.observe(m); !listed {
			p.giveUp(Event{Kind: Released})
		}
	case rtcpapp.ReleaseMultiTalker: // §6.2.4.6.9
		if own := p.observe(m); own {
			p.released(m.Indicator)
		}
	case rtcpapp.FloorGranted: // §6.2.4.6.8
		p.keep(m)
	case rtcpapp.FloorRevoke: // §6.2.4.6.7
	default:
		return false
	}
	return true
}

func (p *Participant) tickPendingRelease() {
	switch {
	case !p.t100.Expired(p.now):
	case p.t100.Count() >= p.config.Timers.C100: // TS 24.380 §6.2.4.6.3
		p.released(0)
	default: // §6.2.4.6.2
		p.sendRelease()
		p.t100.Again(p.now, p.config.Timers.T100)
	}
}

// queued is 'U: queued' (TS 24.380 §6.2.4.9).
func (p *Participant) queued(m *rtcpapp.Floor) bool {
	offered := p.t132.Running()
	switch {
	case m.Type == rtcpapp.FloorTaken, m.Type == rtcpapp.ReleaseMultiTalker: // §6.2.4.9.3, §6.2.4.9.14
		p.observe(m)
	case m.Type == rtcpapp.FloorGranted: // §6.2.4.9.4
		p.keep(m)
		if !p.config.ConfirmGrant {
			p.talk()
		} else if !offered {
			p.enter(InQueue)
			p.t132.Start(p.now, p.config.Timers.T132)
			p.emit(Event{Kind: Offered})
		}
	case m.Type == rtcpapp.FloorRevoke && offered:
		p.emit(Event{Kind: Cancelled})
		p.release()
	case m.Type == rtcpapp.FloorDeny: // §6.2.4.9.5
		p.giveUp(Event{Kind: Denied, Cause: m.Cause, Phrase: m.Phrase})
	case m.Type == rtcpapp.QueuePositionInfo && !offered: // §6.2.4.9.7
		if notQueued(m) {
			p.giveUp(Event{Kind: Cancelled})
			break
		}
		p.t104.Stop()
		p.reportPlace(m)
	case m.Type == rtcpapp.FloorIdle: // §6.2.4.9.8
		p.observe(m)
		// In dual floor, Floor Idle ends only one of the two bursts.
		if !m.Indicator.Has(rtcpapp.DualFloor) && p.others.empty() {
			p.giveUp(Event{Kind: Cancelled})
		}
	case hasPurpose(m, rtcpapp.CancelNotification): // §6.2.4.9.15
		p.giveUp(Event{Kind: Cancelled, By: m.UserID})
	default:
		return false
	}
	return true
}

func (p *Participant) tickQueued() {
	if p.t132.Expired(p.now) { // TS 24.380 §6.2.4.9.13
		p.sendRelease()
		p.giveUp(Event{Kind: TimedOut})
	}
	switch {
	case !p.t104.Expired(p.now):
	case p.t104.Count() >= p.config.Timers.C104: // §6.2.4.9.11
		p.emit(Event{Kind: TimedOut})
		p.release()
	default: // §6.2.4.9.10
		p.send(rtcpapp.Floor{Type: rtcpapp.QueuePositionRequest})
		p.t104.Again(p.now, p.config.Timers.T104)
	}
	if p.queueCheck.Expired(p.now) {
		p.send(rtcpapp.Floor{Type: rtcpapp.QueuePositionRequest})
		p.queueCheck.Start(p.now, queueCheckEvery)
	}
}

// enter changes state and stops the timers that belong to a state.
func (p *Participant) enter(s State) {
	p.state = s
	timer.StopAll(&p.t100, &p.t101, &p.t104, &p.t132, &p.queueCheck)
}

// ask sends a new request (TS 24.380 §6.2.4.3.5).
func (p *Participant) ask(priority uint8) {
	p.await(request{priority: min(priority, p.session.MaxPriority)})
	p.sendRequest()
}

// await waits for the answer to a request.
func (p *Participant) await(r request) {
	p.enter(PendingRequest)
	p.request = r
	p.t101.Start(p.now, p.config.Timers.T101)
}

func (p *Participant) sendRequest() {
	priority := p.request.priority
	m := rtcpapp.Floor{
		Type:      rtcpapp.FloorRequest,
		Priority:  rtcpapp.Optional[uint8]{Value: priority, Set: priority != 0},
		Indicator: indicate(p.session.CallType, 0),
		UserID:    p.asker,
	}
	p.locate(&m) // TS 24.380 §6.2.4.3.5, §6.2.4.4.5
	p.send(m)
}

// preemptive reports whether the request may succeed although another talks.
func (p *Participant) preemptive() bool {
	return p.request.urgent || p.request.priority >= p.config.Preemptive || p.session.CutIn ||
		p.session.CallType.Has(rtcpapp.EmergencyCall|rtcpapp.ImminentPerilCall)
}

// keep stores what a Floor Granted says.
func (p *Participant) keep(m *rtcpapp.Floor) {
	ssrc := cmp.Or(m.AudioSSRC.Value, p.request.ssrc)
	if ssrc != p.grant.ssrc {
		p.former = p.grant.ssrc
	}
	p.grant = permission{
		ssrc:       ssrc,
		duration:   time.Duration(m.Duration.Value) * time.Second,
		priority:   m.Priority.Value,
		overriding: m.Indicator.Has(rtcpapp.DualFloor),
	}
	if p.session.Ambient != NotAmbient {
		p.grant.duration = 0
	}
	p.indicator = m.Indicator
}

// talk enters 'U: has permission'.
func (p *Participant) talk() {
	p.enter(HasPermission)
	p.talked = true
	if p.indicator.Has(rtcpapp.DualFloor | rtcpapp.MultiTalker) {
		p.others.remove(Talker{SSRC: p.grant.ssrc}) // a list may have overtaken the grant
		p.reportTalkers()
	} else {
		p.others.yield()
	}
	p.emit(Event{Kind: Granted, SSRC: p.grant.ssrc, Duration: p.grant.duration, Priority: p.grant.priority})
}

func (p *Participant) revoked(m *rtcpapp.Floor) {
	p.grant.overriding = m.Indicator.Has(rtcpapp.DualFloor)
	p.emit(Event{Kind: Revoked, Cause: m.Cause, Phrase: m.Phrase})
	p.release()
}

// release enters 'U: pending Release'.
func (p *Participant) release() {
	p.enter(PendingRelease)
	p.sendRelease()
	p.t100.Start(p.now, p.config.Timers.T100)
}

func (p *Participant) sendRelease() {
	p.send(rtcpapp.Floor{Type: rtcpapp.FloorRelease, Indicator: indicate(p.session.CallType, dualIf(p.grant.overriding))})
}

// released ends a release, and with it a broadcast of one's own that has not
// become a normal call (TS 24.380 §6.2.4.6.4).
func (p *Participant) released(indicator rtcpapp.Indicator) {
	p.giveUp(Event{Kind: Released})
	if p.session.Originating && p.session.CallType.Has(rtcpapp.BroadcastCall) &&
		p.talked && !indicator.Has(rtcpapp.NormalCall) {
		p.emit(Event{Kind: Finished})
		p.Close()
	}
}

// giveUp enters 'U: has no permission' and says why.
func (p *Participant) giveUp(e Event) {
	p.enter(HasNoPermission)
	p.request, p.grant.overriding = request{}, false
	p.emit(e)
}

func (p *Participant) reportPlace(m *rtcpapp.Floor) {
	place := m.Queue.Value
	if !m.Queue.Set {
		place.Position = rtcpapp.PositionUnknown
	}
	if first := !p.queueCheck.Running(); first || p.request.asked || place != p.request.place {
		p.emit(Event{Kind: Queued, Position: place.Position, Priority: place.Priority})
	}
	p.request.place, p.request.asked = place, false
	p.queueCheck.Start(p.now, queueCheckEvery)
}

// observe learns who talks from a Floor Taken, a Floor Idle or a Floor Release
// Multi Talker. It reports whether the message names this radio.
func (p *Participant) observe(m *rtcpapp.Floor) (own bool) {
	self := Talker{SSRC: p.grant.ssrc}
	if p.talked && (p.state == HasPermission || p.state == PendingRelease) {
		self.UserID = p.config.UserID // at other times the name means the user's other radio
	}
	p.indicator = m.Indicator
	switch m.Type {
	case rtcpapp.FloorTaken:
		own = p.others.taken(p.now, m, self)
	case rtcpapp.FloorIdle:
		p.others.idle(m.Indicator.Has(rtcpapp.DualFloor))
	default:
		gone := Talker{UserID: m.UserID, SSRC: m.AudioSSRC.Value}
		own = self.same(gone)
		p.others.remove(gone)
	}
	p.reportTalkers()
	return own
}

func (p *Participant) reportTalkers() {
	switch talkers, changed := p.others.news(); {
	case !changed:
	case len(talkers) == 0:
		p.emit(Event{Kind: Idle})
	default:
		p.emit(Event{Kind: Taken, Talkers: talkers, ListenOnly: p.others.listenOnly})
	}
}
