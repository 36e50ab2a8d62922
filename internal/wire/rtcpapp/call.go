package rtcpapp

import "strconv"

// nameCall is the APP name of call control over a pre-established session
// (TS 24.380 §8.3.1).
const nameCall = "MCPC"

// CallKind is the kind of a call control message: its subtype without the bit
// that asks for an acknowledgement (TS 24.380 §8.3.2).
type CallKind uint8

// The call control messages.
const (
	Connect     CallKind = 0 // §8.3.4
	Disconnect  CallKind = 1 // §8.3.5
	Acknowledge CallKind = 2 // §8.3.6
)

var callKinds = [...]string{Connect: "Connect", Disconnect: "Disconnect", Acknowledge: "Acknowledge"}

// defined reports whether the table of subtypes has k in the given form.
func (k CallKind) defined(ackRequired bool) bool {
	return k < Acknowledge || k == Acknowledge && !ackRequired
}

// String returns the message's name in the specification.
func (k CallKind) String() string {
	if !k.defined(false) {
		return "subtype " + strconv.Itoa(int(k))
	}
	return callKinds[k]
}

// Call is a call control message of a pre-established session, the protocol
// named MCPC (TS 24.380 §8.3). A field that is unset or empty is not sent.
type Call struct {
	Type        CallKind
	AckRequired bool
	SSRC        uint32 // of the RTCP header

	// The MCPTT Session Identity field, which is sent if either is set.
	Session     string
	SessionType SessionType

	// Connect only.
	Group       string
	Streams     Optional[Streams]
	Warning     string                // the code and its text
	AnswerState Optional[AnswerState] // Confirmed if absent
	Inviter     string
	PCK         []byte // a MIKEY-SAKKE I_MESSAGE, not in base64

	Cause  Optional[ReasonCause] // Disconnect only
	Reason Optional[ReasonCode]  // Acknowledge only
}

// MaxPCK is the longest Call.PCK, in octets.
const MaxPCK = 0xffff

// The field IDs (TS 24.380 §8.3.3.1).
const (
	idStreams     = 0   // §8.3.3.2
	idSession     = 1   // §8.3.3.3
	idWarning     = 2   // §8.3.3.4
	idGroup       = 3   // §8.3.3.5
	idAnswerState = 4   // §8.3.3.6
	idInviter     = 5   // §8.3.3.7
	idReasonCode  = 6   // §8.3.3.8
	idReasonCause = 7   // §8.3.3.11
	idPCK         = 192 // §8.3.3.10
)

// Streams says which m-lines of the pre-established session a call uses, by
// their numbers from 1 (TS 24.380 §8.3.3.2).
type Streams struct {
	Audio   uint8
	Control uint8 // 0 in a call without floor control
}

// SessionType is the type of a call (TS 24.380 §8.3.3.3).
type SessionType uint8

// The session types.
const (
	NoSessionType      SessionType = 0
	PrivateSession     SessionType = 1
	PrearrangedSession SessionType = 3
	ChatSession        SessionType = 4
)

// AnswerState says whether an invited user has answered yet (TS 24.380 §8.3.3.6).
type AnswerState uint16

// The answer states.
const (
	Unconfirmed AnswerState = iota
	Confirmed
)

// ReasonCode is a client's answer to a Connect (TS 24.380 §8.3.3.8).
type ReasonCode uint16

// The reason codes.
const (
	Accepted ReasonCode = iota
	Busy
	NotAccepted
	MIKEYFailed
	IntegrityFailed
	DecryptionFailed
)

var reasonCodes = [...]string{
	Accepted: "accepted", Busy: "busy", NotAccepted: "not accepted", MIKEYFailed: "I_MESSAGE not authentic",
	IntegrityFailed: "integrity check failed", DecryptionFailed: "XML not decrypted",
}

// String returns the code in words.
func (r ReasonCode) String() string {
	if int(r) >= len(reasonCodes) {
		return "reason code " + strconv.Itoa(int(r))
	}
	return reasonCodes[r]
}

// Cause returns the Reason Cause that means the same. The two are numbered
// differently, and NotAccepted has none.
func (r ReasonCode) Cause() Optional[ReasonCause] {
	switch r {
	case Busy:
		return Some(CauseBusy)
	case MIKEYFailed:
		return Some(CauseMIKEYFailed)
	case IntegrityFailed:
		return Some(CauseIntegrityFailed)
	case DecryptionFailed:
		return Some(CauseDecryptionFailed)
	}
	return Optional[ReasonCause]{}
}

// ReasonCause is why a call was disconnected (TS 24.380 §8.3.3.11).
type ReasonCause uint16

// The reason causes.
const (
	CauseBusy ReasonCause = iota
	CauseMIKEYFailed
	CauseIntegrityFailed
	CauseDecryptionFailed
	CauseInactivity
	CauseAlone
	CauseTooFewAffiliated
	CauseGroupCallTimer
	CausePrivateCallTimer
	CauseBearerEnded
	CauseBearerContinues // the call goes on for the others, and may be rejoined
)

var reasonCauses = [...]string{
	CauseBusy: "busy", CauseMIKEYFailed: "I_MESSAGE not authentic", CauseIntegrityFailed: "integrity check failed",
	CauseDecryptionFailed: "XML not decrypted", CauseInactivity: "inactive", CauseAlone: "nobody else in the call",
	CauseTooFewAffiliated: "too few affiliated members", CauseGroupCallTimer: "group call too long",
	CausePrivateCallTimer: "private call too long", CauseBearerEnded: "no bearer, call ended",
	CauseBearerContinues: "no bearer, call continues",
}

// String returns the cause in words.
func (c ReasonCause) String() string {
	if int(c) >= len(reasonCauses) {
		return "reason cause " + strconv.Itoa(int(c))
	}
	return reasonCauses[c]
}
