package xmldoc

import (
	"errors"
	"math"
	"strconv"
)

const floorRequestNamespace = "urn:3gpp:ns:mcpttFloorRequest:1.0"

// FloorRequest is an application/vnd.3gpp.mcptt-floor-request+xml body (TS 24.379
// §F.5): someone who is talking when a call becomes part of a temporary group's.
type FloorRequest struct {
	Dual      bool // it overrides another talker
	SSRC      uint32
	Priority  uint8
	UserID    string
	Indicator uint16

	// The track info.

	Queueing        bool
	ParticipantType string
	References      []uint32
}

// Marshal returns the document.
func (f *FloorRequest) Marshal() []byte {
	number := func(name string, n uint32) *Element { return Leaf(name, strconv.FormatUint(uint64(n), 10)) }
	kind, queueing := "general", uint32(0)
	if f.Dual {
		kind = "dual"
	}
	if f.Queueing {
		queueing = 1
	}
	track := New("track-info", number("queueing-capability", queueing), Leaf("participant-type", f.ParticipantType))
	for _, reference := range f.References {
		track.Add(number("floor-participant-reference", reference))
	}
	return Encode(New("mcptt-floor-request",
		Leaf("floor-type", kind), number("ssrc", f.SSRC), number("floor-priority", uint32(f.Priority)), Leaf("user-id", f.UserID),
		track, number("floor-indicator", uint32(f.Indicator)),
	).In(floorRequestNamespace))
}

// ParseFloorRequest reads a floor request body.
func ParseFloorRequest(data []byte) (*FloorRequest, error) {
	root, err := Decode(data, "mcptt-floor-request")
	if err != nil {
		return nil, err
	}
	var r reader
	number := func(e *Element, most uint32) uint32 {
		if n := r.number(r.text(e)); n != nil {
			return min(*n, most)
		}
		return 0
	}
	track := root.Child("track-info")
	f := &FloorRequest{
		Dual: r.text(root.Child("floor-type")) == "dual", UserID: r.text(root.Child("user-id")),
		SSRC:      number(root.Child("ssrc"), math.MaxUint32),
		Priority:  uint8(number(root.Child("floor-priority"), math.MaxUint8)),
		Indicator: uint16(number(root.Child("floor-indicator"), math.MaxUint16)),
		Queueing:  number(track.Child("queueing-capability"), 1) == 1, ParticipantType: r.text(track.Child("participant-type")),
	}
	for _, e := range track.All("floor-participant-reference") {
		f.References = append(f.References, number(e, math.MaxUint32))
	}
	if len(f.References) == 0 {
		r.fail(errors.New("a floor request needs a participant reference"))
	}
	return result(&r, f)
}
