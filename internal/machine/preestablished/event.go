package preestablished

import (
	"errors"
	"strconv"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

var (
	// ErrUnavailable refuses a call on a session that has one, or has stopped.
	ErrUnavailable = errors.New("preestablished: the session cannot take a call")
	// ErrNoCall refuses an input that is about a call which is not there.
	ErrNoCall = errors.New("preestablished: no such call")
)

const (
	// straggle is how long a message or its answer may be on the way.
	straggle = time.Second
	// remembered is the most earlier calls that either end keeps in mind.
	remembered = 8
)

// State is a state of a Client (TS 24.380 §9.2.2.1) or a Server (§9.3.2.1).
type State uint8

// The states, under their names in the specification.
const (
	StartStop State = iota
	NotInUse
	InUse
	CallReleasing // of a Server only
)

// Output is what one input brings about.
type Output struct {
	Send      []rtcpapp.Call // for the other end, in order
	Events    []Event        // for the owner, in order
	Discarded bool           // the message received has no use in this state
}

// EventKind says what an Event reports.
type EventKind uint8

// The kinds of event. An input that itself ends the call reports none for it.
const (
	// Offered: the Client has the Connect of an incoming call, and awaits Answer.
	Offered EventKind = iota + 1
	// Connected: the Client has the Connect of a call that it placed or took by
	// re-INVITE; it comes again only if the session identity changes. Or the
	// Server's Connect has been accepted: answer the INVITE, if that is still due.
	Connected
	// Ended: the Client's call, or the offer of one, is over. Message is the
	// Disconnect, or zero if that was missed.
	Ended
	// Refused: the Server's Connect has been refused, for Message.Reason. Release
	// the call towards the controlling function. It may follow Connected.
	Refused
	// TimedOut: the Server's Connect had no answer. Release the call likewise.
	TimedOut
)

var eventNames = [...]string{
	Offered: "offered", Connected: "connected", Ended: "ended", Refused: "refused", TimedOut: "timed out",
}

// String returns the kind in lower-case words.
func (k EventKind) String() string {
	if k == 0 || int(k) >= len(eventNames) {
		return "event " + strconv.Itoa(int(k))
	}
	return eventNames[k]
}

// Event is news for the owner.
type Event struct {
	Kind    EventKind
	Message rtcpapp.Call // the one that brought it about
}

func (o *Output) emit(kind EventKind, m *rtcpapp.Call) {
	o.Events = append(o.Events, Event{Kind: kind, Message: *m})
}

// flush ends every input.
func (o *Output) flush() Output {
	out := *o
	*o = Output{}
	return out
}

// latest returns the last entries of s, as many as are remembered.
func latest[T any](s []T) []T { return s[max(len(s)-remembered, 0):] }
