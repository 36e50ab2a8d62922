package floor

import (
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/timer"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// DistributedTimers are the timers and counters of a Distributed
// (TS 24.380 §11.1.2, §11.2.2). Zero selects the default.
type DistributedTimers struct {
	T201 time.Duration // Floor Request is repeated; 40 ms
	T203 time.Duration // a silent talker is taken to have finished; 4 s
	T204 time.Duration // Floor Queue Position Request is repeated; 80 ms
	T205 time.Duration // Floor Granted is repeated; 80 ms
	T206 time.Duration // the talker is warned; 27 s
	T207 time.Duration // and then stopped; 3 s
	T230 time.Duration // an idle call is over; 600 s
	T233 time.Duration // the user accepts a grant from the queue; 3 s

	C201, C204 int // how often each message is sent in all; 3
	C205       int // the same; 4
}

func (t DistributedTimers) withDefaults() DistributedTimers {
	return DistributedTimers{
		T201: positive(t.T201, 40*time.Millisecond), T203: positive(t.T203, 4*time.Second),
		T204: positive(t.T204, 80*time.Millisecond), T205: positive(t.T205, 80*time.Millisecond),
		T206: positive(t.T206, 27*time.Second), T207: positive(t.T207, 3*time.Second),
		T230: positive(t.T230, 600*time.Second), T233: positive(t.T233, 3*time.Second),
		C201: positive(t.C201, 3), C204: positive(t.C204, 3), C205: positive(t.C205, 4),
	}
}

// DistributedConfig is what a Distributed knows of its user and its call.
type DistributedConfig struct {
	UserID  string
	SSRC    uint32 // of the radio's speech and floor messages alike; not 0
	Private bool   // a call between two
	Timers  DistributedTimers
	// MaxPriority returns the most that a user may ask for. Nil sets no limit.
	MaxPriority func(userID string) uint8
	// ConfirmGrant is as in Config.
	ConfirmGrant bool
}

// DistributedState is a state of a Distributed (TS 24.380 §7.2.3.1).
type DistributedState uint8

// The states, under their names in the specification.
const (
	OStartStop DistributedState = iota
	OSilence
	OHasNoPermission
	OHasPermission
	OPendingRequest
	OPendingGranted
	OQueued
)

const (
	// quietSpell is how long the arbitrator has to have been silent for another's
	// speech to displace it.
	quietSpell = 300 * time.Millisecond
	// trailingSpeech is how long speech may follow the message that ended its burst.
	trailingSpeech = 200 * time.Millisecond
	// reminderInterval is how often a talker in a group repeats Floor Taken.
	reminderInterval = time.Second
	// maxWaiting keeps a Floor Granted that hands the queue over to one datagram.
	maxWaiting = 16
	// maxNames bounds the SSRCs whose users are remembered.
	maxNames = 256
)

// Distributed is a radio's floor control off the network (TS 24.380 §7.1, §7.2.1):
// whoever talks is the arbitrator, and every message goes to everyone.
//
// The specification sends Floor Release and Floor Taken once, and has no way out of
// two arbitrators. These additions use only messages that any peer must handle:
//
//   - A talker in a group repeats Floor Taken every second. One that hears another
//     answers with a Floor Granted to itself, and of two such the lower in call
//     type, then priority, then SSRC gives way.
//   - A listener follows a new talker once the last has been silent for 300 ms,
//     without waiting for T203. A queued request is then made again, as it is
//     when a queue is handed over without it.
//   - A grant that is no longer wanted is given back, and passes on without T233.
//   - Speech that trails the end of its burst is played, and starts no new one.
type Distributed struct {
	config   DistributedConfig
	state    DistributedState
	closed   bool
	queueing bool
	callType rtcpapp.Indicator
	mayTalk  bool // false for those who hear a broadcast

	arbitrator, candidate uint32    // the stored SSRCs; 0 is none
	heard                 time.Time // when the talker last showed itself
	former                uint32    // whose speech trails, until formerUntil
	formerUntil           time.Time
	names                 map[uint32]string
	talker                Talker // as last reported

	own      claim             // this radio's request, or its grant
	place    rtcpapp.QueueInfo // in OQueued
	queue    []rtcpapp.Waiting // in OHasPermission and OPendingGranted; in OQueued, what comes with an offered grant
	grant    rtcpapp.Floor     // the Floor Granted that is repeated
	reminded time.Time

	t201, t203, t204, t205, t206, t207, t230, t233 timer.Timer

	now time.Time
	out Output
}

// NewDistributed returns a Distributed in 'Start-stop' (TS 24.380 §7.2.3.2.1).
func NewDistributed(config DistributedConfig) *Distributed {
	config.Timers = config.Timers.withDefaults()
	return &Distributed{config: config, mayTalk: true, names: make(map[uint32]string)}
}

// State returns the current state.
func (d *Distributed) State() DistributedState { return d.state }

// Talking reports whether speech may be sent.
func (d *Distributed) Talking() bool { return d.state == OHasPermission }

// step runs one input.
func (d *Distributed) step(now time.Time, input func()) Output {
	d.now, d.out = now, Output{}
	if !d.closed {
		input()
		d.reportTalker()
	}
	return d.out
}

// Establish starts floor control, or restarts it when calls merge. Of the session it
// reads Originating, Queueing, CallType and, as the originator's, MaxPriority.
func (d *Distributed) Establish(now time.Time, s Session) Output {
	return d.step(now, func() {
		before, broadcast := d.state, s.CallType.Has(rtcpapp.BroadcastCall)
		d.queueing, d.callType, d.mayTalk = s.Queueing && !broadcast, s.CallType, s.Originating || !broadcast
		d.arbitrator, d.candidate = 0, 0
		switch {
		case s.Originating: // TS 24.380 §7.2.3.2.2
			d.own = d.claimOf(d.config.UserID, d.config.SSRC, s.MaxPriority, d.callType)
			d.assert()
			d.talk(nil)
		case before == OPendingRequest, before == OQueued: // the button is still down
			d.request()
		case d.config.Private, broadcast: // §7.2.3.2.4, §7.2.3.2.9
			d.listen()
		default: // §7.2.3.2.3
			d.silence()
		}
		if before == OHasPermission && !s.Originating {
			d.emit(Event{Kind: Revoked, Cause: rtcpapp.RevokePreempted, Phrase: "the call has merged with another"})
		}
	})
}

// SetCallType records a change in the type of call. A burst under way keeps the type
// that it was granted at, so that whoever has raised the call can pre-empt it.
func (d *Distributed) SetCallType(t rtcpapp.Indicator) {
	d.callType = t
	d.own.urgency = min(d.own.urgency, urgency(t))
}

// Promote gives this radio's own request or burst the type of the call, after its
// user has raised that.
func (d *Distributed) Promote(now time.Time) Output {
	return d.step(now, func() {
		if d.own.urgency = urgency(d.callType); d.state == OQueued && !d.t233.Running() {
			d.request()
		}
	})
}

// Press asks for the floor, or accepts an Offered one.
func (d *Distributed) Press(now time.Time, priority uint8) Output {
	return d.step(now, func() {
		switch {
		case !d.mayTalk: // TS 24.380 §7.2.3.2.9
			d.emit(Event{Kind: Denied, Cause: rtcpapp.DenyReceiveOnly})
		case d.state == OPendingGranted: // §7.2.3.7.8
			d.emit(Event{Kind: Denied, Cause: rtcpapp.DenyAnotherHasPermission})
		case d.state == OQueued && d.t233.Running(): // §7.2.3.8.8
			d.talk(d.queue)
		case d.state <= OHasNoPermission: // §7.2.3.2.5, §7.2.3.3.2, §7.2.3.4.2
			d.own = d.claimOf(d.config.UserID, d.config.SSRC, priority, d.callType)
			d.request()
		}
	})
}

// Release gives up the floor, or a request that is pending or queued.
func (d *Distributed) Release(now time.Time) Output {
	return d.step(now, func() {
		switch d.state {
		case OHasPermission: // TS 24.380 §7.2.3.5.5, §7.2.3.5.6
			d.endBurst(Event{Kind: Released})
			return
		case OPendingRequest: // §7.2.3.6.5
			d.sendRelease()
			d.silence()
		case OQueued: // §7.2.3.8.5
			d.sendRelease()
			d.listen()
		default:
			return
		}
		d.emit(Event{Kind: Released})
	})
}

// AskPosition asks where the queued request stands (TS 24.380 §7.2.3.8.11).
func (d *Distributed) AskPosition(now time.Time) Output {
	return d.step(now, func() {
		if d.state == OQueued {
			d.t204.Stop()
			d.askPosition()
		}
	})
}

// Spoke says that speech is being sent (TS 24.380 §7.2.3.5.1, §7.2.3.5.2).
func (d *Distributed) Spoke(now time.Time) Output {
	return d.step(now, func() {
		if d.state != OHasPermission {
			return
		}
		if !d.t206.Running() && !d.t207.Running() {
			d.t206.Start(now, d.config.Timers.T206)
		}
		if !d.config.Private && now.Sub(d.reminded) >= reminderInterval {
			d.sendTaken()
		}
	})
}

// Plays reports whether speech with an SSRC is to be rendered now. If so, and the
// packet is genuine, Speech has to be told.
func (d *Distributed) Plays(now time.Time, ssrc uint32) bool {
	return d.trails(now, ssrc) || d.state != OHasPermission && d.follows(now, ssrc)
}

// Speech takes a packet of speech.
func (d *Distributed) Speech(now time.Time, ssrc uint32) Output {
	return d.step(now, func() {
		if d.trails(now, ssrc) || !d.Plays(now, ssrc) {
			return
		}
		// Out of the other states by TS 24.380 §7.2.3.2.8, §7.2.3.3.3, §7.2.3.4.6 and
		// §7.2.3.7.2; it stays in 'O: queued' by §7.2.3.8.2.
		if d.follow(ssrc); d.state == OPendingRequest { // §7.2.3.6.2
			d.t201.Recount()
		}
	})
}

// Receive takes another radio's message.
func (d *Distributed) Receive(now time.Time, m *rtcpapp.Floor) Output {
	return d.step(now, func() {
		if m.SSRC == d.config.SSRC || m.SSRC == 0 {
			d.out.Discarded = true
			return
		}
		d.learnName(m)
		d.out.Discarded = !d.dispatch(m)
	})
}

// Close ends floor control with the call (TS 24.380 §7.2.2, §7.2.3.9.2).
func (d *Distributed) Close() { *d = Distributed{closed: true, out: d.out} }

// Deadline returns when Tick is next due, or zero if no timer runs.
func (d *Distributed) Deadline() time.Time {
	return timer.Earliest(time.Time{}, d.t201, d.t203, d.t204, d.t205, d.t206, d.t207, d.t230, d.t233)
}

// Tick runs the timers that are due.
func (d *Distributed) Tick(now time.Time) Output { return d.step(now, d.tick) }

func (d *Distributed) send(m rtcpapp.Floor) {
	m.SSRC = d.config.SSRC
	d.out.Send = append(d.out.Send, m)
}

func (d *Distributed) emit(e Event) {
	e.Indicator = d.callType
	d.out.Events = append(d.out.Events, e)
}

// reportTalker tells of a change in who else talks.
func (d *Distributed) reportTalker() {
	var talker Talker
	if ssrc := d.floorHolder(); ssrc != 0 && ssrc != d.config.SSRC {
		talker = Talker{SSRC: ssrc, UserID: d.names[ssrc]}
	}
	switch {
	case talker == d.talker:
	case talker.SSRC == 0:
		d.emit(Event{Kind: Idle})
	default:
		d.emit(Event{Kind: Taken, Talkers: []Talker{talker}, ListenOnly: !d.mayTalk})
	}
	d.talker = talker
}

func (d *Distributed) floorHolder() uint32 {
	if d.candidate != 0 {
		return d.candidate
	}
	return d.arbitrator
}

// learnName notes whose SSRC a message shows, since speech does not say.
func (d *Distributed) learnName(m *rtcpapp.Floor) {
	if m.UserID == "" || m.Type == rtcpapp.FloorDeny { // that names whom it is for
		return
	}
	if len(d.names) == maxNames {
		d.names = map[uint32]string{d.talker.SSRC: d.talker.UserID}
	}
	switch m.Type {
	case rtcpapp.FloorGranted, rtcpapp.FloorTaken:
		d.names[d.grantee(m)] = m.UserID
	default:
		d.names[m.SSRC] = m.UserID
	}
}

// grantee returns the SSRC that a Floor Granted or a Floor Taken gives the floor to.
func (d *Distributed) grantee(m *rtcpapp.Floor) uint32 {
	if m.AudioSSRC.Value != 0 {
		return m.AudioSSRC.Value
	}
	if m.Type == rtcpapp.FloorGranted && d.names[m.SSRC] != m.UserID {
		for ssrc, user := range d.names {
			if user == m.UserID {
				return ssrc
			}
		}
	}
	return m.SSRC
}
