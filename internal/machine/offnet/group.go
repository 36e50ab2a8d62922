package offnet

import (
	"cmp"
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/timer"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
)

// GroupState is a state of TS 24.379 §10.2.2.3.
type GroupState uint8

// The states, by their numbers in the specification.
const (
	S1 GroupState = iota + 1 // start-stop
	S2                       // waiting for call announcement
	S3                       // part of ongoing call
	S4                       // pending user action without confirm indication
	S5                       // pending user action with confirm indication
	S6                       // ignoring incoming call announcements
	S7                       // waiting for call announcement after call release
)

const (
	// Refresh is the refresh interval of a call that this radio starts
	// (TS 24.379 §10.2.2.4.3.1).
	Refresh = 10 * time.Second
	// minRefresh keeps a peer's announcement from making this radio flood the link.
	minRefresh = time.Second
	// probeWindow is the longest wait before a probe is answered (§10.2.2.4.1.1.2).
	probeWindow = time.Second / 12
)

// GroupConfig is what the group's configuration says. A time of zero is no limit.
type GroupConfig struct {
	ID                   string
	MaxDuration          time.Duration
	EmergencyTimeout     time.Duration
	ImminentPerilTimeout time.Duration
}

// Request is the user's wish for a group call.
type Request struct {
	Type monp.CallType
	// Alerting is the stored emergency state of the user's alerts, if the group
	// allows emergency calls.
	Alerting bool
	SDP      string // used if no call is found
	Confirm  bool   // asks the others to say that they have joined
}

// Group is the calls of one group: basic call control (TS 24.379 §10.2.2.2) and,
// in grouptype.go, call type control (§10.2.3.2).
type Group struct {
	machine
	// Manual makes calls ring: the user's acknowledgement is required.
	Manual bool

	group GroupConfig
	state GroupState
	// call is all that is stored of the call, as its next announcement. In S2 it is
	// the call that the radio would start.
	call   monp.Message
	lapsed bool // in S6: it was not the user who left

	tfg1, tfg2, tfg3, tfg4, tfg5, tfg6 timer.Timer
	typeControl
}

// NewGroup returns a Group in S1.
func NewGroup(c Config, group GroupConfig) *Group {
	return &Group{machine: newMachine(c), group: group, state: S1}
}

// State returns the state of basic call control.
func (g *Group) State() GroupState { return g.state }

// Call returns the announcement of the call, in S3 to S6.
func (g *Group) Call() monp.Message { return g.call }

// Initiate starts the group's call or joins it.
func (g *Group) Initiate(now time.Time, r Request) Output {
	return g.step(now, func() error {
		wanted, err := g.typeFor(r)
		switch {
		case err != nil:
			return err
		case g.state == S6 && !g.lapsed && !g.overdue(): // TS 24.379 §10.2.2.4.5.3
			g.join(false)
			g.insist(wanted)
		case g.state == S1, g.state == S6, g.state == S7: // §10.2.2.4.2.1, §10.2.2.4.5.6
			g.enter(S2)
			g.call = monp.Message{
				Type: monp.GroupAnnouncement, Group: g.group.ID, SDP: r.SDP, Confirm: r.Confirm,
				CallType: wanted, Changed: monp.At(now), ChangedBy: g.User,
			}
			g.probe()
			g.tfg1.Start(now, g.Timers.TFG1)
		default:
			return ErrUnexpected
		}
		return nil
	})
}

// enter stops the timers of the state before, so that none expires where it is not
// expected (TS 24.379 §10.2.2.4.7.3, §10.2.3.4.12.3).
func (g *Group) enter(state GroupState) {
	g.state, g.lapsed = state, false
	timer.StopAll(&g.tfg1, &g.tfg2, &g.tfg3, &g.tfg4, &g.tfg5, &g.tfg6)
	g.typeControl = typeControl{} // §10.2.3.4.10, §10.2.3.4.11
}

func (g *Group) probe() {
	g.send(monp.Message{Type: monp.GroupProbe, Group: g.group.ID})
	g.tfg3.Start(g.now, g.Timers.TFG3)
}

// originate follows TS 24.379 §10.2.2.4.3.1.
func (g *Group) originate() {
	g.call.CallID, g.call.Refresh = uint16(g.uniform(callIDs)), Refresh
	g.call.Originator, g.call.Started = g.User, monp.At(g.now)
	g.send(g.call)
	g.call.Confirm = false
	g.join(true)
}

// store takes an announcement as the call, its type too (TS 24.379 §10.2.3.4.4,
// §10.2.3.4.5, §10.2.3.4.9).
func (g *Group) store(m *monp.Message) {
	g.call = *m
	g.call.Confirm, g.call.ProbeResponse = false, false
}

func (g *Group) join(originating bool) {
	g.takePart()
	g.emit(Event{Kind: Started, User: g.call.Originator, Type: g.call.CallType, SDP: g.call.SDP, Originating: originating})
}

func (g *Group) takePart() {
	g.enter(S3)
	if g.group.MaxDuration > 0 { // TS 24.379 §10.2.2.4.1.2
		g.tfg6.Start(g.call.Started.Time(), g.group.MaxDuration)
	}
	g.schedule()
	g.limitType() // §10.2.3.4.6
}

func (g *Group) overdue() bool {
	return g.group.MaxDuration > 0 && g.now.Sub(g.call.Started.Time()) >= g.group.MaxDuration
}

// schedule sets the next periodic announcement (TS 24.379 §10.2.2.4.1.1.1).
func (g *Group) schedule() {
	twoThirds := max(g.call.Refresh, minRefresh) * 2 / 3
	g.call.ProbeResponse = false
	g.tfg2.Start(g.now, twoThirds+time.Duration(g.uniform(int64(twoThirds))))
}

// probed follows TS 24.379 §10.2.2.4.2.3.
func (g *Group) probed() {
	if !g.call.ProbeResponse {
		g.call.ProbeResponse = true
		g.tfg2.Start(g.now, time.Duration(g.uniform(int64(probeWindow))))
	}
}

// Rouse announces the call at once, for the radios that have let it Lapse. It is
// for a user who is about to talk.
func (g *Group) Rouse(now time.Time) Output {
	return g.in(now, S3, func() {
		g.call.ProbeResponse = true
		g.send(g.call)
		g.schedule()
	})
}

// in runs an indication that only one state expects.
func (g *Group) in(now time.Time, state GroupState, act func()) Output {
	return g.step(now, func() error {
		if g.state != state {
			return ErrUnexpected
		}
		act()
		return nil
	})
}

// Accept takes a call that rings.
func (g *Group) Accept(now time.Time) Output {
	if g.state == S5 { // TS 24.379 §10.2.2.4.3.4
		return g.in(now, S5, func() {
			g.join(false)
			g.confirm()
		})
	}
	return g.in(now, S4, func() { g.join(false) }) // §10.2.2.4.3.5
}

func (g *Group) confirm() {
	g.send(monp.Message{Type: monp.GroupAccept, CallID: g.call.CallID, CallType: g.call.CallType, Group: g.group.ID, Sender: g.User})
}

// Release leaves the call, or rejects one that rings.
func (g *Group) Release(now time.Time) Output {
	return g.step(now, func() error {
		switch g.state {
		case S2: // TS 24.379 §10.2.2.4.5.5
			g.state = S7
			g.tfg3.Stop()
			g.emit(Event{Kind: Ended})
		case S3, S4, S5: // §10.2.2.4.5.1, §10.2.2.4.3.7
			g.leave(Released)
		default:
			return ErrUnexpected
		}
		return nil
	})
}

// Lapse leaves a call that has fallen silent (TS 24.380 §7.2.2).
func (g *Group) Lapse(now time.Time) Output {
	return g.in(now, S3, func() {
		g.leave(Released)
		g.lapsed = true
	})
}

func (g *Group) leave(cause Cause) {
	g.ignore()
	g.emit(Event{Kind: Ended, Cause: cause})
}

func (g *Group) ignore() {
	g.enter(S6)
	g.tfg5.Start(g.now, g.Timers.TFG5)
}

// Receive takes a message of the group's call control.
func (g *Group) Receive(now time.Time, m *monp.Message) Output {
	return g.step(now, func() error {
		switch {
		case m.Type == monp.GroupAnnouncement && rank(m.CallType) > 0:
			return g.announced(m)
		case g.state != S3:
			return ErrUnexpected
		case m.Type == monp.GroupProbe:
			g.probed()
		case m.Type == monp.GroupAccept: // TS 24.379 §10.2.2.4.3.6
			g.emit(Event{Kind: Joined, User: m.Sender})
		default:
			return g.priorityEnded(m)
		}
		return nil
	})
}

func (g *Group) announced(m *monp.Message) error {
	same := m.CallID == g.call.CallID && m.Originator == g.call.Originator
	switch g.state {
	case S1:
		g.invited(m)
	case S2: // TS 24.379 §10.2.2.4.3.2, §10.2.3.4.3
		wanted := g.call.CallType
		g.store(m)
		g.join(false)
		g.insist(wanted)
	case S3:
		if !same {
			return g.merge(m)
		}
		g.refreshed(m)
	case S6, S7: // TS 24.379 §10.2.2.4.5.2, §10.2.2.4.5.7
		lapsed := g.lapsed
		if lapsed && (!same || !g.overdue() && (m.ProbeResponse || rank(m.CallType) > rank(g.call.CallType))) {
			g.invited(m)
			break
		}
		g.store(m)
		g.ignore()
		g.lapsed = lapsed
	default:
		return ErrUnexpected
	}
	return nil
}

// invited follows TS 24.379 §10.2.2.4.3.3.
func (g *Group) invited(m *monp.Message) {
	g.store(m)
	if !g.Manual {
		if g.join(false); m.Confirm {
			g.confirm()
		}
		return
	}
	if g.enter(S4); m.Confirm {
		g.state = S5
	}
	g.tfg4.Start(g.now, g.Timers.TFG4)
	g.emit(Event{Kind: Offered, User: m.Originator, Type: m.CallType, SDP: m.SDP, Manual: true})
}

// refreshed takes an announcement of the call that the radio is in. If it says all
// that this radio would, that need not (TS 24.379 §10.2.2.4.4.2).
func (g *Group) refreshed(m *monp.Message) {
	g.followType(m)
	c := &g.call
	if m.CallType != c.CallType && (m.ChangedBy != c.ChangedBy || m.Changed < c.Changed) {
		g.probed() // its sender has missed a change
	}
	if m.Started == c.Started && m.CallType == c.CallType && m.Changed == c.Changed && m.ChangedBy == c.ChangedBy &&
		(m.ProbeResponse || !c.ProbeResponse) {
		g.schedule()
	}
}

// merge keeps the call of the higher type, or else the older one, or else that with
// the lower identifier (TS 24.379 §10.2.2.4.6.1).
func (g *Group) merge(m *monp.Message) error {
	ours := g.call
	switch cmp.Or(cmp.Compare(rank(m.CallType), rank(ours.CallType)), cmp.Compare(ours.Started, m.Started), cmp.Compare(ours.CallID, m.CallID)) {
	case 0:
		return ErrUnexpected
	case -1:
		g.probed()
		return nil
	}
	g.store(m)
	g.takePart()
	if m.CallType != ours.CallType {
		g.emit(Event{Kind: Retyped, Type: m.CallType, User: m.ChangedBy})
	}
	g.emit(Event{Kind: Merged, User: m.Originator, Type: m.CallType, SDP: m.SDP})
	return nil
}

// Deadline returns when Tick is next due, or zero if no timer runs.
func (g *Group) Deadline() time.Time {
	return timer.Earliest(time.Time{}, g.tfg1, g.tfg2, g.tfg3, g.tfg4, g.tfg5, g.tfg6, g.tfg11, g.tfg12, g.downgrade)
}

// Tick runs the timers that are due.
func (g *Group) Tick(now time.Time) Output {
	return g.step(now, func() error {
		g.tickType()
		switch unanswered := g.tfg1.Expired(now); {
		case unanswered && g.state == S2:
			g.originate()
		case unanswered, g.tfg5.Expired(now): // TS 24.379 §10.2.2.4.5.8, §10.2.2.4.5.4
			g.enter(S1)
			g.call = monp.Message{}
		case g.tfg3.Expired(now): // §10.2.2.4.2.2
			g.probe()
		case g.tfg4.Expired(now): // §10.2.2.4.3.8
			g.leave(NoAnswer)
		case g.tfg6.Expired(now): // §10.2.2.4.5.9
			g.leave(TooLong)
			g.lapsed = true
		case g.tfg2.Expired(now): // §10.2.2.4.4.1
			g.send(g.call)
			g.schedule()
		}
		return nil
	})
}
