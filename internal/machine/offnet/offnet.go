package offnet

import (
	"errors"
	"math/rand/v2"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/monp"
)

// Config is what every machine of one radio knows.
type Config struct {
	User   string // the MCPTT ID
	Rights Rights
	Timers Timers
	Rand   *rand.Rand // nil for the runtime's
}

// Rights is what the user profile (TS 24.483) allows. For a machine of a group, the
// owner leaves out what the group forbids.
type Rights struct {
	PrivateCall, Automatic, Manual           bool
	EmergencyPrivate, CancelEmergencyPrivate bool
	RestrictFailure                          bool // a caller is told no reason but FAILED

	Emergency, ChangeToEmergency, CancelEmergency             bool
	ImminentPeril, ChangeToImminentPeril, CancelImminentPeril bool
	Alert, CancelAlert                                        bool
}

// Output is what one input brings about.
type Output struct {
	Send   []monp.Message // to the group or the peer, in order
	Events []Event
	Err    error // why the input has had no effect
}

var (
	// ErrUnexpected is a message or an indication that the state has no use for
	// (TS 24.379 §10.2.2.4.7.1, §10.2.2.4.7.2, §10.2.3.4.12.1, §10.2.3.4.12.2,
	// §10.3.2.4.14.1, §10.3.2.4.14.2, §11.2.2.4.6.1, §11.2.2.4.6.2, §11.2.3.4.8.1,
	// §11.2.3.4.8.2).
	ErrUnexpected = errors.New("not expected in this state")
	// ErrNotAuthorised is an indication that the user has no right to.
	ErrNotAuthorised = errors.New("the user is not authorised")
)

// EventKind says what an Event reports.
type EventKind uint8

// A call begins with Offered or with the user's Initiate, and Ended is its last event.
const (
	// Offered: User calls, with SDP and Type. Accept or Reject has to follow, if
	// Manual once the user has decided.
	Offered EventKind = iota + 1
	// Ringing: the callee's radio rings.
	Ringing
	// Started: set up the media by SDP and start floor control, as the originating
	// participant if Originating. User has begun the call.
	Started
	// Merged: the call has become that of User. Move the media to SDP, and restart
	// floor control as a terminating participant.
	Merged
	// Retyped: User has made the call one of Type.
	Retyped
	// Confirmed: the peer has taken this radio's change of type.
	Confirmed
	// Declined: the peer has rejected it for Reason, and the call is of Type again.
	Declined
	// Joined: User has accepted the group call.
	Joined
	// Ended: the call is over, for Cause. Stop the media and floor control.
	Ended

	// AlertRaised: User of Organization is in an emergency, perhaps at Location.
	AlertRaised
	// AlertEnded: User no longer is, for Cause.
	AlertEnded
	// AlertHeard: User has acknowledged this radio's alert.
	AlertHeard
)

// Cause is why something has ended.
type Cause uint8

// The causes.
const (
	Released   Cause = iota // by a user
	Rejected                // by the callee, for the event's Reason
	NoResponse              // the other radio is not heard
	NoAnswer                // the called user has not decided in time
	TooLong                 // the maximum duration is reached
)

// Event is news for the owner. Its Kind says which fields are set.
type Event struct {
	Kind        EventKind
	User        string
	Type        monp.CallType
	SDP         string
	Manual      bool
	Originating bool
	Cause       Cause
	Reason      monp.Reason

	Location, Organization string
}

// machine is what all four have in common.
type machine struct {
	Config
	now time.Time
	out Output
}

func newMachine(c Config) machine {
	c.Timers = c.Timers.withDefaults()
	return machine{Config: c}
}

// step runs one input.
func (m *machine) step(now time.Time, input func() error) Output {
	m.now, m.out = now, Output{}
	m.out.Err = input()
	return m.out
}

func (m *machine) send(message monp.Message) { m.out.Send = append(m.out.Send, message) }

func (m *machine) emit(e Event) { m.out.Events = append(m.out.Events, e) }

// uniform returns a number from 0 to below n.
func (m *machine) uniform(n int64) int64 {
	if m.Rand == nil {
		return rand.Int64N(n)
	}
	return m.Rand.Int64N(n)
}

const callIDs = 1 << 16
