// Package monp reads and writes the MCPTT Off-Network Protocol: the messages of
// TS 24.379 §15, coded by the rules of its annex I. Each is one UDP payload.
package monp

import (
	"strconv"
	"time"
)

// Where every message goes, and how far (TS 24.379 §10.2.1.1.1, §11.2.1.1.1).
const (
	Port = 8809
	TTL  = 255
)

// Message is any MONP message. Its Type says which fields count; the others are
// not sent.
type Message struct {
	Type     Type
	CallID   uint16 // TS 24.379 §15.2.3
	CallType CallType
	SDP      string // §15.2.6
	Location string // §15.2.12; optional. See Position.

	// In a group.
	Group         string        // §15.2.5
	Originator    string        // of the call or the alert (§15.2.10)
	Sender        string        // of an acceptance, an acknowledgement or a cancellation
	Refresh       time.Duration // between announcements, in whole milliseconds (§15.2.4)
	Started       Seconds       // §15.2.14
	Changed       Seconds       // when the call's type last changed (§15.2.15)
	ChangedBy     string
	Confirm       bool   // §15.2.9
	ProbeResponse bool   // §15.2.16
	Organization  string // §15.2.13

	// Between two users.
	Caller, Callee string
	Mode           Mode
	Reason         Reason

	// Carried is the MCData or MCVideo message in a carrier.
	Carried string
}

// Seconds is a UTC time in seconds since 1970. It has 40 bits on the wire.
type Seconds uint64

// At returns the second that t falls in.
func At(t time.Time) Seconds { return Seconds(max(t.Unix(), 0)) }

// Time returns the start of the second.
func (s Seconds) Time() time.Time { return time.Unix(int64(s), 0).UTC() }

// Type is the kind of a message (TS 24.379 §15.2.2).
type Type uint8

// The messages.
const (
	GroupProbe                Type = iota + 1 // §15.1.2.1
	GroupAnnouncement                         // §15.1.3.1
	GroupAccept                               // §15.1.4.1
	GroupEmergencyEnd                         // §15.1.15.1
	GroupImminentPerilEnd                     // §15.1.14.1
	Broadcast                                 // §15.1.20.1
	BroadcastEnd                              // §15.1.21.1
	PrivateSetup                              // §15.1.5.1
	PrivateRinging                            // §15.1.6.1
	PrivateAccept                             // §15.1.7.1
	PrivateReject                             // §15.1.8.1
	PrivateRelease                            // §15.1.9.1
	PrivateReleaseAck                         // §15.1.10.1
	PrivateAcceptAck                          // §15.1.11.1
	PrivateEmergencyCancel                    // §15.1.12.1
	PrivateEmergencyCancelAck                 // §15.1.13.1
	Alert                                     // §15.1.16.1
	AlertAck                                  // §15.1.17.1
	AlertCancel                               // §15.1.18.1
	AlertCancelAck                            // §15.1.19.1
	DataCarrier                               // §15.1.23.1
	VideoCarrier                              // §15.1.22.1
)

// Private reports whether the message belongs to a call between two users.
func (t Type) Private() bool { return t >= PrivateSetup && t <= PrivateEmergencyCancelAck }

func (t Type) defined() bool { return t >= GroupProbe && t <= VideoCarrier }

// String returns the message's name in the specification.
func (t Type) String() string {
	if !t.defined() {
		return reserved(uint8(t))
	}
	return layouts[t].name
}

// CallType is the type of a call (TS 24.379 §15.2.11).
type CallType uint8

// The types of call.
const (
	BasicGroupCall CallType = iota + 1
	BroadcastGroupCall
	EmergencyGroupCall
	ImminentPerilGroupCall
	PrivateCall
	EmergencyPrivateCall
)

var callTypes = []string{
	"", "BASIC GROUP CALL", "BROADCAST GROUP CALL", "EMERGENCY GROUP CALL", "IMMINENT PERIL GROUP CALL",
	"PRIVATE CALL", "EMERGENCY PRIVATE CALL",
}

func (t CallType) String() string { return nameIn(callTypes, uint8(t)) }

// Mode is a private call's commencement mode (TS 24.379 §15.2.7).
type Mode uint8

// The commencement modes.
const (
	Automatic Mode = iota
	Manual
)

var modes = []string{"AUTOMATIC COMMENCEMENT MODE", "MANUAL COMMENCEMENT MODE"}

func (m Mode) String() string { return nameIn(modes, uint8(m)) }

// Reason is why a private call is rejected (TS 24.379 §15.2.8).
type Reason uint8

// The reasons.
const (
	Rejected Reason = iota
	MediaFailure
	Busy
	SecurityFailure
	Failed
)

var reasons = []string{"REJECT", "MEDIA FAILURE", "BUSY", "E2E SECURITY CONTEXT FAILURE", "FAILED"}

func (r Reason) String() string { return nameIn(reasons, uint8(r)) }

func named(names []string, v uint8) bool { return int(v) < len(names) && names[v] != "" }

func nameIn(names []string, v uint8) string {
	if !named(names, v) {
		return reserved(v)
	}
	return names[v]
}

func reserved(v uint8) string { return "reserved value " + strconv.Itoa(int(v)) }
