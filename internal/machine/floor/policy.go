package floor

import (
	"cmp"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

const (
	// DefaultPreemptive is the priority from which a request pre-empts.
	DefaultPreemptive = 200
	// DefaultQueueLimit is how many requests may wait.
	DefaultQueueLimit = 100
	// MaxQueueLimit is the last position that Queue Info can express.
	MaxQueueLimit = rtcpapp.NotQueued - 1
	// MaxTalkers is the most simultaneous talkers in a multi-talker call.
	MaxTalkers = 32
)

// Policy is how an Arbiter decides. The zero Policy is a normal call with one
// talker at a time. CutIn excludes the other two modes, and several Talkers
// exclude DualFloor.
type Policy struct {
	CallType rtcpapp.Indicator // in a broadcast only the Initiator may talk
	Timers   ArbiterTimers
	Ambient  Ambient // excludes all three modes

	// Preemptive is the priority from which a request pre-empts a talker of
	// lower priority; DefaultPreemptive if zero.
	Preemptive uint8
	// QueueLimit is the length at which the queue refuses all but pre-empting
	// requests; DefaultQueueLimit if zero.
	QueueLimit int

	CutIn     bool // audio cut-in: every request takes the floor at once
	Talkers   int  // multi-talker: how many may talk at once
	DualFloor bool // a pre-emptive request talks over the talker, who goes on
}

func (p Policy) withDefaults() Policy {
	p.Timers = p.Timers.withDefaults()
	p.Preemptive = positive(p.Preemptive, DefaultPreemptive)
	p.QueueLimit = min(positive(p.QueueLimit, DefaultQueueLimit), MaxQueueLimit)
	p.Talkers = min(positive(p.Talkers, 1), MaxTalkers)
	if p.Ambient != NotAmbient {
		p.CutIn, p.Talkers, p.DualFloor = false, 1, false
	}
	if p.CutIn {
		p.Talkers = 1
	}
	p.DualFloor = p.DualFloor && !p.CutIn && p.Talkers == 1
	return p
}

// ID names a member of a call to its Arbiter. Each of a user's radios has its own.
type ID uint32

// Member is a floor participant as the Arbiter knows it.
type Member struct {
	UserID  string // the MCPTT ID
	Private bool   // the others are not told who talks

	ParticipantType string   // as its group has it
	Alias           string   // the functional alias that it talks under
	Location        Location // until it reports another with a request
	ShareLocation   bool     // its profile allows location when talking

	FloorSSRC   uint32 // its mc_floor_ssrc
	MaxPriority uint8  // mc_priority as negotiated
	Queueing    bool   // mc_queueing was negotiated

	Initiator   bool // it set up this prearranged or private call
	ReceiveOnly bool
	Dispatcher  bool    // it may cancel others' queued requests
	Solo        bool    // it is not one of the group's multi-talkers, so waits for an idle floor
	Hears       Hearing // in dual floor
	Urgency     Urgency // it set up or joined the call as an emergency or imminent peril

	ImplicitRequest bool   // its offer had mc_implicit_request, which the answer accepts
	GrantInAnswer   bool   // its offer had mc_granted
	OfferedSSRC     uint32 // its offer's a=ssrc
}

// Hearing says whom a member hears in dual floor (TS 24.380 §6.3.6.3.2).
type Hearing uint8

// The choices. The overridden talker always hears the overriding one.
const (
	HearsBoth Hearing = iota
	HearsOverriding
	HearsOverridden
)

// Urgency raises all of a member's requests above any priority. It comes from
// call control, which has checked the user's rights. The Floor Indicator of a
// request confers none: every radio in an emergency call sets it.
type Urgency uint8

// The urgencies, in rising order.
const (
	Routine Urgency = iota
	ImminentPeril
	Emergency
)

// rank is an effective priority (TS 24.380 §4.1.1.4).
type rank struct {
	urgency  Urgency
	upgrade  bool // an implicit request that has just declared the urgency
	priority uint8
}

func (r rank) compare(s rank) int {
	if r.urgency == s.urgency && r.upgrade != s.upgrade {
		if r.upgrade {
			return 1
		}
		return -1
	}
	return cmp.Or(cmp.Compare(r.urgency, s.urgency), cmp.Compare(r.priority, s.priority))
}

// preempts reports whether a request takes the floor from a talker.
func (p *Policy) preempts(request, talker rank) bool {
	return p.CutIn || request.compare(talker) > 0 &&
		(request.urgency > talker.urgency || request.upgrade || request.priority >= p.Preemptive)
}

// Decision is what one input to an Arbiter brings about. Publish Routes before
// sending Messages, or a talker's first packets may be dropped.
type Decision struct {
	Routes   *Routes // nil if unchanged
	Messages []Message

	Inactive    bool // T4 has expired: release the call, or it runs again
	Misbehaving []ID // these keep talking without permission: release them
	Discarded   bool // the message received has no use in this state
}

// Message is a floor control message for one member.
type Message struct {
	To ID
	rtcpapp.Floor
}

// Routes says whose speech goes to whom. It never changes once returned.
type Routes struct {
	Talkers []Route // empty when the floor is idle
}

// Route is one talker's permission.
type Route struct {
	From ID
	SSRC uint32 // as assigned; an older radio uses another
	Deaf []ID   // the other members who do not hear it, in rising order
}

// Reaches reports whether a member hears this talker.
func (r Route) Reaches(id ID) bool {
	_, deaf := slices.BinarySearch(r.Deaf, id)
	return id != r.From && !deaf
}

// Admission is what the SDP answer says of an implicit floor request.
type Admission struct {
	Granted bool   // answer with mc_granted (TS 24.380 §14.3.4)
	SSRC    uint32 // answer with mc_ssrc (§14.3.6); 0 without such a request
}
