package floor

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/timer"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// ErrNoQueue refuses CancelQueued in a call that has no queue to cancel from.
var ErrNoQueue = errors.New("floor: the call has no floor request queue")

// maxHeld is the most messages kept while an SDP answer is awaited.
const maxHeld = 16

// Config is what a Participant knows before its call is set up.
type Config struct {
	UserID string // the user's MCPTT ID
	SSRC   uint32 // the radio's own SSRC, for the header of floor messages
	Timers ParticipantTimers

	// Preemptive is the priority from which the server is expected to let a
	// request pre-empt; DefaultPreemptive if zero.
	Preemptive uint8
	// ConfirmGrant makes a grant from the queue wait for another Press.
	// Otherwise the button, not yet released, accepts it.
	ConfirmGrant bool
	// ShareLocation says that the user's profile allows location when talking.
	ShareLocation bool
}

// Session is what call setup has settled.
type Session struct {
	Originating bool
	FloorSSRC   uint32            // the server's mc_floor_ssrc
	Queueing    bool              // mc_queueing was negotiated
	MaxPriority uint8             // mc_priority as negotiated
	CutIn       bool              // the group has audio cut-in
	CallType    rtcpapp.Indicator // 0 is a normal call
	Implicit    Implicit
	Ambient     Ambient
}

// Implicit is what became of an implicit floor request.
type Implicit struct {
	Requested bool   // the offer had mc_implicit_request
	Accepted  bool   // so had the answer; if not, a Floor Request goes at once
	Granted   bool   // the answer had mc_granted
	SSRC      uint32 // the answer's mc_ssrc
}

// State is a state of a Participant (TS 24.380 §6.2.4.1).
type State uint8

// The states, under their names in the specification.
const (
	StartStop State = iota
	HasNoPermission
	PendingRequest
	HasPermission
	PendingRelease
	InQueue // 'U: queued'
	Releasing
)

// Participant is a radio's side of floor control in one call.
type Participant struct {
	config  Config
	session Session
	state   State

	held      []rtcpapp.Floor         // messages that overtook an SDP answer
	upgrading bool                    // a re-INVITE with an implicit request is out
	withdrawn bool                    // the user let go before the SDP answer
	next      rtcpapp.Optional[uint8] // the priority of a press that has to wait

	request   request
	grant     permission
	former    uint32 // the SSRC of the grant before this one
	talked    bool   // the floor has been held in this call
	others    roster
	order     order
	indicator rtcpapp.Indicator
	location  Location
	asker     string // the User ID in requests, if any

	t100, t101, t104, t132, t134 timer.Timer
	queueCheck                   timer.Timer

	now time.Time
	out Output
}

// request is the floor request under way.
type request struct {
	priority uint8
	urgent   bool   // it came with an upgrade
	ssrc     uint32 // mc_ssrc, for a Floor Granted that names none
	place    rtcpapp.QueueInfo
	asked    bool // the user wants to hear the place, changed or not
}

// permission is the grant held, offered or being released.
type permission struct {
	ssrc       uint32
	duration   time.Duration
	priority   uint8
	overriding bool
}

// NewParticipant returns a Participant in 'Start-stop' (TS 24.380 §6.2.1,
// §6.2.4.2.1). Make it before the SDP goes out: it keeps the messages that
// arrive before Establish.
func NewParticipant(config Config) *Participant {
	config.Timers = config.Timers.withDefaults()
	config.Preemptive = positive(config.Preemptive, DefaultPreemptive)
	return &Participant{config: config, others: roster{t103: config.Timers.T103}}
}

// State returns the current state. Speech may be sent only in HasPermission
// (TS 24.380 §6.2.4.5.2).
func (p *Participant) State() State { return p.state }

// Establish starts floor control when the 200 OK is received
// (TS 24.380 §6.2.4.2.2) or sent (§6.2.4.2.3).
func (p *Participant) Establish(now time.Time, s Session) Output {
	p.now = now
	if p.state == StartStop {
		p.session, p.indicator, p.state = s, s.CallType, HasNoPermission
		if s.Ambient == RemoteAmbient { // the implicit request is on behalf of the other end
			s.Implicit = Implicit{}
		}
		p.answered(s.Implicit, request{priority: min(s.MaxPriority, p.config.Preemptive-1)})
	}
	return p.flush()
}

// Upgrading says that a re-INVITE with an implicit floor request is about to be
// sent. Upgraded must follow, whatever its response.
func (p *Participant) Upgrading() { p.upgrading = p.active() }

// Upgraded gives the outcome of that re-INVITE: the zero Implicit if it failed.
func (p *Participant) Upgraded(now time.Time, answer Implicit) Output {
	p.now, p.upgrading = now, false
	if p.active() {
		p.answered(answer, request{priority: p.session.MaxPriority, urgent: true})
	}
	return p.flush()
}

// answered acts on an SDP answer, then on the messages that overtook it.
func (p *Participant) answered(answer Implicit, r request) {
	held, withdrawn := p.held, p.withdrawn
	p.held, p.withdrawn = nil, false
	asks := answer.Requested && p.state != HasPermission
	if asks {
		r.ssrc = answer.SSRC
		p.next.Set = false
		p.await(r)
		switch {
		case withdrawn:
			p.release()
		case answer.Granted:
			p.keep(&rtcpapp.Floor{Priority: rtcpapp.Some(r.priority), Indicator: p.session.CallType})
			p.talk()
		}
	}
	for i := range held {
		p.dispatch(&held[i])
	}
	if asks && !answer.Accepted && p.state == PendingRequest {
		p.sendRequest()
	}
}

// SetCallType records a change in the type of call, for later requests.
func (p *Participant) SetCallType(t rtcpapp.Indicator) { p.session.CallType, p.indicator = t, t }

// Press asks for the floor, at a priority that is lowered to the negotiated
// one. It also accepts an Offered floor.
func (p *Participant) Press(now time.Time, priority uint8) Output {
	p.now, p.withdrawn = now, false
	switch {
	case p.state == InQueue && p.t132.Running(): // TS 24.380 §6.2.4.9.12
		p.talk()
	case p.state == InQueue && min(priority, p.session.MaxPriority) > p.request.priority:
		p.ask(priority)
	case p.state == StartStop, p.state == HasNoPermission, p.state == PendingRelease:
		p.next = rtcpapp.Some(priority)
	}
	return p.flush()
}

// Release gives up the floor (TS 24.380 §6.2.4.5.3), or a request that is
// pending (§6.2.4.4.8) or queued (§6.2.4.9.6).
func (p *Participant) Release(now time.Time) Output {
	p.now, p.next.Set = now, false
	p.withdrawn = p.state == StartStop || p.upgrading
	if p.state == PendingRequest || p.state == HasPermission || p.state == InQueue {
		p.release()
	}
	return p.flush()
}

// AskPosition asks where the queued request stands (TS 24.380 §6.2.4.9.9).
func (p *Participant) AskPosition(now time.Time) Output {
	p.now = now
	if p.state == InQueue && !p.t132.Running() {
		p.request.asked = true
		p.send(rtcpapp.Floor{Type: rtcpapp.QueuePositionRequest})
		p.t104.Start(now, p.config.Timers.T104)
	}
	return p.flush()
}

// CancelQueued asks the server to drop the queued requests of the given users,
// or of everyone if there are none (TS 24.380 §6.2.4.7.4). It fails with
// ErrNoQueue or rtcpapp.ErrTooLong.
func (p *Participant) CancelQueued(now time.Time, users []string) (Output, error) {
	switch {
	case !p.active() || p.session.CutIn:
		return Output{}, ErrNoQueue
	case !rtcpapp.ListFits(users):
		return Output{}, fmt.Errorf("floor: cancel fewer than %d users at once: %w", len(users), rtcpapp.ErrTooLong)
	}
	p.now = now
	p.send(rtcpapp.Floor{
		Type:        rtcpapp.QueuedRequests,
		Purpose:     rtcpapp.Some(rtcpapp.CancelRequest),
		UserID:      ifFits(p.config.UserID),
		QueuedUsers: users,
	})
	p.t134.Start(now, p.config.Timers.T134)
	return p.flush(), nil
}

// Listen asks the server to stop (TS 24.380 §6.2.4.3.8) or resume (§6.2.4.3.9)
// sending this call's speech.
func (p *Participant) Listen(now time.Time, on bool) Output {
	p.now = now
	if p.active() {
		p.send(rtcpapp.Floor{Type: rtcpapp.MediaFlowControl, MediaFlow: rtcpapp.Some(on)})
	}
	return p.flush()
}

// Receive takes a message from the server.
func (p *Participant) Receive(now time.Time, m *rtcpapp.Floor) Output {
	p.now = now
	p.out.Discarded = !p.dispatch(m)
	return p.flush()
}

// Speech says that speech has arrived; once every 200 ms for each SSRC is
// enough. It is to be played in every state (TS 24.380 §6.2.4.3.4, §6.2.4.4.7,
// §6.2.4.5.6, §6.2.4.6.6, §6.2.4.9.2).
func (p *Participant) Speech(now time.Time, ssrc uint32) Output {
	p.now = now
	if p.active() {
		p.others.hear(now, ssrc)
		p.reportTalkers()
	}
	return p.flush()
}

// Close is the first step of releasing the call (TS 24.380 §6.2.2, §6.2.4.7.2):
// nothing more is sent and no timer runs. The Participant then holds nothing,
// so the second step (§6.2.4.8.2) is to drop it.
func (p *Participant) Close() { *p = Participant{state: Releasing, out: p.out} }

// Deadline returns when Tick is next due, or zero if no timer runs.
func (p *Participant) Deadline() time.Time {
	return timer.Earliest(p.others.deadline(), p.t100, p.t101, p.t104, p.t132, p.t134, p.queueCheck)
}

// Tick runs the timers that are due.
func (p *Participant) Tick(now time.Time) Output {
	p.now = now
	switch p.state {
	case PendingRequest:
		p.tickPendingRequest()
	case PendingRelease:
		p.tickPendingRelease()
	case InQueue:
		p.tickQueued()
	}
	if p.t134.Expired(now) { // TS 24.380 §6.2.4.7.5
		p.emit(Event{Kind: CancelTimedOut})
	}
	if p.others.expire(now) { // §6.2.4.3.6
		p.reportTalkers()
	}
	return p.flush()
}

func (p *Participant) active() bool { return p.state != StartStop && p.state != Releasing }

func (p *Participant) send(m rtcpapp.Floor) {
	m.SSRC = cmp.Or(p.session.FloorSSRC, p.config.SSRC)
	p.out.Send = append(p.out.Send, m)
}

func (p *Participant) emit(e Event) {
	e.Indicator, e.Silent = p.indicator, p.listenedTo()
	p.out.Events = append(p.out.Events, e)
}

// flush ends every input. A press is acted on here, as soon as the state
// allows it.
func (p *Participant) flush() Output {
	if p.next.Set && p.state == HasNoPermission {
		p.next.Set = false
		p.ask(p.next.Value)
	}
	out := p.out
	p.out = Output{}
	return out
}
