package monp

import (
	"iter"
	"strconv"
	"time"
)

// element is one information element: its name, and where a Message keeps it. The
// type of that field decides the format.
type element struct {
	name  string
	iei   byte // of an optional one; else 0
	field func(*Message) any
}

// remainder is a value that runs to the end of the message.
type remainder string

var (
	callID       = element{"Call identifier", 0, func(m *Message) any { return &m.CallID }}
	callType     = element{"Call type", 0, func(m *Message) any { return &m.CallType }}
	refresh      = element{"Refresh interval", 0, func(m *Message) any { return &m.Refresh }}
	started      = element{"Call start time", 0, func(m *Message) any { return &m.Started }}
	changed      = element{"Last call type change time", 0, func(m *Message) any { return &m.Changed }}
	changedBy    = element{"Last user to change call type", 0, func(m *Message) any { return &m.ChangedBy }}
	group        = element{"MCPTT group ID", 0, func(m *Message) any { return &m.Group }}
	session      = element{"SDP", 0, func(m *Message) any { return &m.SDP }}
	originator   = element{"Originating MCPTT user ID", 0, func(m *Message) any { return &m.Originator }}
	sender       = element{"Sending MCPTT user ID", 0, func(m *Message) any { return &m.Sender }}
	organization = element{"Organization name", 0, func(m *Message) any { return &m.Organization }}
	caller       = element{"MCPTT user ID of the caller", 0, func(m *Message) any { return &m.Caller }}
	callee       = element{"MCPTT user ID of the callee", 0, func(m *Message) any { return &m.Callee }}
	mode         = element{"Commencement mode", 0, func(m *Message) any { return &m.Mode }}
	reason       = element{"Reason", 0, func(m *Message) any { return &m.Reason }}
	carried      = element{"Carried message", 0, func(m *Message) any { return (*remainder)(&m.Carried) }}

	location      = element{"User location", 0x78, func(m *Message) any { return &m.Location }}
	confirm       = element{"Confirm mode indication", 0x80, func(m *Message) any { return &m.Confirm }}
	probeResponse = element{"Probe response", 0x81, func(m *Message) any { return &m.ProbeResponse }}
)

// layout is a table of TS 24.379 §15.1.
type layout struct {
	name                 string
	imperative, optional []element
}

var (
	betweenTwo  = []element{callID, caller, callee}
	priorityEnd = []element{callID, changed, changedBy, group, originator}
	aboutAlert  = []element{group, originator, sender}
)

var layouts = [...]layout{
	GroupProbe: {"GROUP CALL PROBE", []element{group}, nil},
	GroupAnnouncement: {
		"GROUP CALL ANNOUNCEMENT",
		[]element{callID, callType, refresh, started, changed, group, session, originator, changedBy},
		[]element{confirm, probeResponse},
	},
	GroupAccept:               {"GROUP CALL ACCEPT", []element{callID, callType, group, sender}, nil},
	GroupEmergencyEnd:         {"GROUP CALL EMERGENCY END", priorityEnd, nil},
	GroupImminentPerilEnd:     {"GROUP CALL IMMINENT PERIL END", priorityEnd, nil},
	Broadcast:                 {"GROUP CALL BROADCAST", []element{callID, callType, originator, group, session}, nil},
	BroadcastEnd:              {"GROUP CALL BROADCAST END", []element{callID, group, originator}, nil},
	PrivateSetup:              {"PRIVATE CALL SETUP REQUEST", []element{callID, mode, callType, caller, callee, session}, []element{location}},
	PrivateRinging:            {"PRIVATE CALL RINGING", betweenTwo, nil},
	PrivateAccept:             {"PRIVATE CALL ACCEPT", []element{callID, caller, callee, session}, nil},
	PrivateReject:             {"PRIVATE CALL REJECT", []element{callID, reason, caller, callee}, nil},
	PrivateRelease:            {"PRIVATE CALL RELEASE", betweenTwo, nil},
	PrivateReleaseAck:         {"PRIVATE CALL RELEASE ACK", betweenTwo, nil},
	PrivateAcceptAck:          {"PRIVATE CALL ACCEPT ACK", betweenTwo, nil},
	PrivateEmergencyCancel:    {"PRIVATE CALL EMERGENCY CANCEL", betweenTwo, nil},
	PrivateEmergencyCancelAck: {"PRIVATE CALL EMERGENCY CANCEL ACK", betweenTwo, nil},
	Alert:                     {"GROUP EMERGENCY ALERT", []element{group, originator, organization}, []element{location}},
	AlertAck:                  {"GROUP EMERGENCY ALERT ACK", aboutAlert, nil},
	AlertCancel:               {"GROUP EMERGENCY ALERT CANCEL", aboutAlert, nil},
	AlertCancelAck:            {"GROUP EMERGENCY ALERT CANCEL ACK", aboutAlert, nil},
	DataCarrier:               {"MCDATA MESSAGE CARRIER", []element{carried}, nil},
	VideoCarrier:              {"MCVIDEO MESSAGE CARRIER", []element{carried}, nil},
}

// present yields the elements that m has, in their order on the wire.
func (m *Message) present() iter.Seq[element] {
	return func(yield func(element) bool) {
		if !m.Type.defined() {
			return
		}
		for _, e := range layouts[m.Type].imperative {
			if !yield(e) {
				return
			}
		}
		for _, e := range layouts[m.Type].optional {
			if e.set(m) && !yield(e) {
				return
			}
		}
	}
}

// set reports whether m has the optional element e.
func (e element) set(m *Message) bool {
	if flag, ok := e.field(m).(*bool); ok {
		return *flag
	}
	return *e.field(m).(*string) != ""
}

// Elements yields the name and the value of each of the message's elements after
// its type. The values are the sender's text, and need quoting before display.
func (m *Message) Elements() iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for e := range m.present() {
			if !yield(e.name, text(e.field(m))) {
				return
			}
		}
	}
}

func text(field any) string {
	switch v := field.(type) {
	case *string:
		return *v
	case *remainder:
		return strconv.Itoa(len(*v)) + " octets"
	case *uint16:
		return strconv.Itoa(int(*v))
	case *Seconds:
		return v.Time().Format(time.RFC3339)
	case interface{ String() string }:
		return v.String()
	}
	return "present"
}
