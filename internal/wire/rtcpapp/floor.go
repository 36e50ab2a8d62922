package rtcpapp

import "strconv"

// nameFloor is the APP name of floor control (TS 24.380 §8.2.1).
const nameFloor = "MCPT"

// Type is the kind of a floor control message: its subtype without the bit that
// asks for an acknowledgement (TS 24.380 §8.2.2.1).
type Type uint8

// The floor control messages.
const (
	FloorRequest         Type = 0  // §8.2.4
	FloorGranted         Type = 1  // §8.2.5
	FloorTaken           Type = 2  // §8.2.9
	FloorDeny            Type = 3  // §8.2.6.1
	FloorRelease         Type = 4  // §8.2.7
	FloorIdle            Type = 5  // §8.2.8
	FloorRevoke          Type = 6  // §8.2.10.1
	QueuePositionRequest Type = 8  // §8.2.11
	QueuePositionInfo    Type = 9  // §8.2.12
	FloorAck             Type = 10 // §8.2.13
	MediaFlowControl     Type = 11 // §8.2.16
	QueuedRequests       Type = 14 // §8.2.15
	ReleaseMultiTalker   Type = 15 // §8.2.14
)

const ackBit = 0x10

var types = [ackBit]struct {
	name    string
	ackable bool
}{
	FloorRequest:         {"Floor Request", false},
	FloorGranted:         {"Floor Granted", true},
	FloorTaken:           {"Floor Taken", true},
	FloorDeny:            {"Floor Deny", true},
	FloorRelease:         {"Floor Release", true},
	FloorIdle:            {"Floor Idle", true},
	FloorRevoke:          {"Floor Revoke", false},
	QueuePositionRequest: {"Floor Queue Position Request", false},
	QueuePositionInfo:    {"Floor Queue Position Info", true},
	FloorAck:             {"Floor Ack", false},
	MediaFlowControl:     {"Unicast Media Flow Control", true},
	QueuedRequests:       {"Queued Floor Requests", true},
	ReleaseMultiTalker:   {"Floor Release Multi Talker", false},
}

// defined reports whether the table of subtypes has t in the given form.
func (t Type) defined(ackRequired bool) bool {
	return int(t) < len(types) && types[t].name != "" && (!ackRequired || types[t].ackable)
}

// String returns the message's name in the specification.
func (t Type) String() string {
	if !t.defined(false) {
		return "subtype " + strconv.Itoa(int(t))
	}
	return types[t].name
}

// Floor is a floor control message (TS 24.380 §8.2). A field that is unset,
// empty or zero is not sent.
type Floor struct {
	Type        Type
	AckRequired bool
	SSRC        uint32 // of the RTCP header

	Priority   Optional[uint8]
	Duration   Optional[uint16] // seconds
	Cause      Cause
	Phrase     string // sent only with a Cause
	Queue      Optional[QueueInfo]
	MayRequest Optional[bool] // Permission to Request the Floor
	Sequence   Optional[uint16]
	Indicator  Indicator
	Track      *TrackInfo

	// UserID also carries the Requested Party's Identity of QueuedRequests.
	UserID string

	// One talker. In QueuePositionInfo, off-network, AudioSSRC is that of the
	// queued participant.
	GrantedParty string
	AudioSSRC    Optional[uint32]
	Alias        string
	Location     Optional[Location]

	// Several talkers, in the same order in each list.
	GrantedUsers []string
	AudioSSRCs   []uint32
	Aliases      []string
	Locations    []Location

	// FloorAck only.
	Source Optional[Source]
	Acked  Optional[Type]

	// QueuedRequests only.
	Purpose     Optional[Purpose]
	Result      Optional[Result]
	QueuedUsers []string

	// MediaFlowControl only: true resumes unicast media, false stops it.
	MediaFlow Optional[bool]

	// Off-network only: the subject of a QueuePositionInfo, and the queue that a
	// FloorGranted hands over.
	QueuedUserID string
	Waiting      []Waiting
}

// Waiting is one queued participant in an off-network Floor Granted
// (TS 24.380 §8.2.5).
type Waiting struct {
	SSRC   uint32
	UserID string
	Queue  QueueInfo
}

// MaxWaiting is the most entries in Floor.Waiting.
const MaxWaiting = 255

// The field IDs (TS 24.380 §8.2.3.1).
const (
	idPriority     = 0  // §8.2.3.2
	idDuration     = 1  // §8.2.3.3
	idCause        = 2  // §8.2.3.4
	idQueueInfo    = 3  // §8.2.3.5
	idGrantedParty = 4  // §8.2.3.6
	idMayRequest   = 5  // §8.2.3.7
	idUserID       = 6  // §8.2.3.8
	idQueueSize    = 7  // §8.2.3.9
	idSequence     = 8  // §8.2.3.10
	idQueuedUserID = 9  // §8.2.3.11
	idSource       = 10 // §8.2.3.12
	idTrackInfo    = 11 // §8.2.3.13
	idMessageType  = 12 // §8.2.3.14
	idIndicator    = 13 // §8.2.3.15
	idSSRC         = 14 // §8.2.3.16
	idGrantedUsers = 15 // §8.2.3.17
	idSSRCs        = 16 // §8.2.3.18
	idAlias        = 17 // §8.2.3.19
	idAliases      = 18 // §8.2.3.20
	idLocation     = 19 // §8.2.3.21
	idLocations    = 20 // §8.2.3.22
	idPurpose      = 21 // §8.2.3.23
	idQueuedUsers  = 22 // §8.2.3.24
	idResult       = 23 // §8.2.3.25
	idMediaFlow    = 24 // §8.2.3.26
)
