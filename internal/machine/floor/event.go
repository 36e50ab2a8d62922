package floor

import (
	"strconv"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// Output is what one input to a Participant brings about.
type Output struct {
	Send      []rtcpapp.Floor // for the floor control server, in order
	Events    []Event         // for the application, in order
	Discarded bool            // the message received has no use in this state
}

// EventKind says what an Event reports.
type EventKind uint8

// A request that the user does not withdraw ends in Granted, Denied, TimedOut
// or Cancelled, unless the Participant is closed first.
const (
	// Granted: talk, with SSRC, for at most Duration. It comes again within a
	// burst only if the server changes the SSRC.
	Granted EventKind = iota + 1
	// Denied: the request was refused, for Cause.
	Denied
	// TimedOut: the server did not answer, or the user did not accept an
	// Offered floor.
	TimedOut
	// Cancelled: the request is no longer in the queue. By is who removed it,
	// if that is known.
	Cancelled
	// Queued: the request waits at Position.
	Queued
	// Offered: a queued request's turn has come, and Press accepts it. Only
	// with Config.ConfirmGrant.
	Offered
	// Revoked: stop talking at once, for Cause. The floor has been released.
	Revoked
	// Released: the release of a grant or a request is over.
	Released
	// Taken: the others who talk have changed, and are now Talkers.
	Taken
	// Idle: nobody else talks any more. It can come while this radio talks.
	Idle
	// Finished: this radio's broadcast is over, or off the network the call has
	// been idle for T230. Release the call.
	Finished
	// CancelAnswered: CancelQueued had Result; Kept are still in the queue.
	CancelAnswered
	// CancelTimedOut: CancelQueued had no answer.
	CancelTimedOut
	// Expiring: off the network, the burst has Duration left.
	Expiring
)

var eventNames = [...]string{
	Granted: "granted", Denied: "denied", TimedOut: "timed out", Cancelled: "cancelled",
	Queued: "queued", Offered: "offered", Revoked: "revoked", Released: "released",
	Taken: "taken", Idle: "idle", Finished: "finished",
	CancelAnswered: "cancel answered", CancelTimedOut: "cancel timed out", Expiring: "expiring",
}

// String returns the kind in lower-case words.
func (k EventKind) String() string {
	if k == 0 || int(k) >= len(eventNames) {
		return "event " + strconv.Itoa(int(k))
	}
	return eventNames[k]
}

// Event is news for the application. Its Kind says which fields are set.
type Event struct {
	Kind EventKind
	// Indicator is the type of call as the server last gave it; 0 is normal.
	Indicator rtcpapp.Indicator
	// Silent: the radio is being listened to, and gives its user no notification
	// (TS 24.380 §6.2.4.4.2).
	Silent bool

	SSRC     uint32        // 0 if the server assigns none
	Duration time.Duration // 0 if the server has not said, or there is no limit
	Priority uint8         // as granted or queued
	Position uint8         // from 1, or rtcpapp.PositionUnknown

	Cause  rtcpapp.Cause
	Phrase string

	Talkers    []Talker
	ListenOnly bool // with Taken: the server would deny a request

	By     string
	Result rtcpapp.Result
	Kept   []string
}

// Talker is someone else who has the floor.
type Talker struct {
	UserID     string // empty under privacy, or if Floor Taken was lost
	Alias      string
	Location   Location
	SSRC       uint32 // of their speech; 0 until it is known
	Overriding bool   // talks over another, in dual floor
}
