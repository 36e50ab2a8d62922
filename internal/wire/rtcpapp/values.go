package rtcpapp

import "strconv"

// Indicator is the Floor Indicator bit map (TS 24.380 §8.2.3.15).
type Indicator uint16

// The bits A to I of the Floor Indicator.
const (
	NormalCall Indicator = 0x8000 >> iota
	BroadcastCall
	SystemCall
	EmergencyCall
	ImminentPerilCall
	QueueingSupported
	DualFloor
	TemporaryGroup
	MultiTalker
)

// Has reports whether any of the given bits is set.
func (i Indicator) Has(bits Indicator) bool { return i&bits != 0 }

// Cause is a Reject Cause. Its meaning depends on the message.
type Cause uint16

// The causes of a Floor Deny (TS 24.380 §8.2.6.2).
const (
	DenyAnotherHasPermission Cause = 1
	DenyInternalError        Cause = 2
	DenyOnlyOneParticipant   Cause = 3
	DenyRetryAfter           Cause = 4
	DenyReceiveOnly          Cause = 5
	DenyNoResources          Cause = 6
	DenyQueueFull            Cause = 7
	DenyOther                Cause = 255
)

// The causes of a Floor Revoke (TS 24.380 §8.2.10.2).
const (
	RevokeOnlyOneClient Cause = 1
	RevokeTooLong       Cause = 2
	RevokeNoPermission  Cause = 3
	RevokePreempted     Cause = 4
	RevokeNoResources   Cause = 6
	RevokeOther         Cause = 255
)

var causes = map[Type]map[Cause]string{
	FloorDeny: {
		DenyAnotherHasPermission: "another MCPTT client has permission",
		DenyInternalError:        "internal floor control server error",
		DenyOnlyOneParticipant:   "only one participant",
		DenyRetryAfter:           "retry-after timer has not expired",
		DenyReceiveOnly:          "receive only",
		DenyNoResources:          "no resources available",
		DenyQueueFull:            "queue full",
		DenyOther:                "other reason",
	},
	FloorRevoke: {
		RevokeOnlyOneClient: "only one MCPTT client",
		RevokeTooLong:       "media burst too long",
		RevokeNoPermission:  "no permission to send a media burst",
		RevokePreempted:     "media burst pre-empted",
		RevokeNoResources:   "no resources available",
		RevokeOther:         "other reason",
	},
}

// Text names the cause as it is meant in a FloorDeny or a FloorRevoke.
func (c Cause) Text(in Type) string {
	if text, ok := causes[in][c]; ok {
		return text
	}
	return "cause " + strconv.Itoa(int(c))
}

// QueueInfo is a request's place in the queue (TS 24.380 §8.2.3.5).
type QueueInfo struct {
	Position uint8 // 1 is next
	Priority uint8
}

// The positions that are no place in the queue.
const (
	NotQueued       = 254
	PositionUnknown = 255
)

// Source is the sender of a Floor Ack (TS 24.380 §8.2.3.12).
type Source uint16

// The sources.
const (
	FromParticipant Source = iota
	FromParticipating
	FromControlling
	FromNonControlling
)

// TrackInfo is a message's way through non-controlling functions
// (TS 24.380 §8.2.3.13).
type TrackInfo struct {
	Queueing        bool
	ParticipantType string
	References      []uint32
}

// LocationType says how a Location's value is coded (TS 24.380 §8.2.3.21).
type LocationType uint8

// The location types.
const (
	LocationNotProvided LocationType = iota
	LocationECGI
	LocationTrackingArea
	LocationPLMN
	LocationMBMSServiceArea
	LocationMBSFNArea
	LocationCoordinates
	LocationAltitude
)

// locationLen is the length in octets of each location type's value.
var locationLen = [...]int{0, 7, 5, 3, 2, 1, 6, 2}

// Location is where a user is.
type Location struct {
	Type  LocationType
	Value []byte
}

// Purpose says what a Queued Floor Requests message is for
// (TS 24.380 §8.2.3.23).
type Purpose uint16

// The purposes.
const (
	CancelRequest Purpose = iota
	CancelResult
	CancelNotification
)

// Result is the outcome of a CancelRequest (TS 24.380 §8.2.3.25).
type Result uint16

// The results.
const (
	ResultRemoved       Result = 0
	ResultNotAuthorised Result = 1
	ResultQueueEmpty    Result = 2
	ResultNoneQueued    Result = 3
	ResultSomeKept      Result = 4
	ResultSomeNotQueued Result = 5
	ResultUnknown       Result = 255
)

// ListFits reports whether a list of identities fits one field.
func ListFits(items []string) bool {
	n := 1
	for _, item := range items {
		n += 1 + len(item)
	}
	return n <= MaxValue
}
