package sdp

import (
	"net/netip"
	"strconv"
	"strings"
	"unicode"
)

// Floor is the media plane control channel (TS 24.380 §4.3.3.1) with its fmtp
// parameters (§12.1.2). A nil pointer is a parameter that is absent.
type Floor struct {
	// Addr is where the sender of the description receives floor control. As
	// with [Speech], it is not valid if the peer gave a host name.
	Addr netip.AddrPort

	Queueing        bool    // mc_queueing
	Priority        *uint8  // mc_priority: the highest that is asked for, or allowed
	Granted         bool    // mc_granted: understood (offer), or the floor is granted (answer)
	ImplicitRequest bool    // mc_implicit_request (TS 24.379 §6.4)
	SSRC            *uint32 // mc_ssrc: in an answer, the SSRC for the offerer's speech
	NoFloorControl  bool    // mc_no_floor_ctrl: the channel carries call control only
	FloorSSRC       *uint32 // mc_floor_ssrc: the SSRC to put in floor messages sent to Addr
}

// Within returns the answer f without the parameters that offer did not have,
// which an answerer must not send (TS 24.380 §14.3.1) and an offerer discards
// (§14.4). mc_ssrc stays, as it is never offered.
func (f Floor) Within(offer *Floor) *Floor {
	if offer == nil {
		return nil
	}
	f.Queueing = f.Queueing && offer.Queueing
	f.Granted = f.Granted && offer.Granted
	f.ImplicitRequest = f.ImplicitRequest && offer.ImplicitRequest
	f.NoFloorControl = f.NoFloorControl && offer.NoFloorControl
	if offer.Priority == nil {
		f.Priority = nil
	}
	if offer.FloorSSRC == nil {
		f.FloorSSRC = nil
	}
	return &f
}

// readParams applies an fmtp value, skipping what it does not understand. The
// grammar of TS 24.380 §12.1.2.3 separates by colons, its example by semicolons.
func (f *Floor) readParams(params string) {
	separator := func(c rune) bool { return c == ';' || c == ':' || c == ',' || unicode.IsSpace(c) }
	for param := range strings.FieldsFuncSeq(closeUp(params), separator) {
		name, value, _ := strings.Cut(strings.ToLower(param), "=")
		set := value != "0" && value != "false"
		switch name {
		case "mc_queueing":
			f.Queueing = set
		case "mc_priority":
			f.Priority = number[uint8](value)
		case "mc_granted":
			f.Granted = set
		case "mc_implicit_request":
			f.ImplicitRequest = set
		case "mc_ssrc":
			f.SSRC = number[uint32](value)
		case "mc_no_floor_ctrl":
			f.NoFloorControl = set
		case "mc_floor_ssrc":
			f.FloorSSRC = number[uint32](value)
		}
	}
}

// closeUp removes the spaces round every equals sign.
func closeUp(params string) string {
	sides := strings.Split(params, "=")
	for i, side := range sides {
		sides[i] = strings.TrimSpace(side)
	}
	return strings.Join(sides, "=")
}

// number returns nil unless s is a decimal number that fits in T.
func number[T uint8 | uint16 | uint32](s string) *T {
	n, err := strconv.ParseUint(s, 10, 32)
	if err != nil || uint64(T(n)) != n {
		return nil
	}
	return new(T(n))
}

func (f *Floor) params() string {
	var list []string
	if f.Queueing {
		list = append(list, "mc_queueing")
	}
	if f.Priority != nil {
		list = append(list, "mc_priority="+strconv.Itoa(int(*f.Priority)))
	}
	if f.Granted {
		list = append(list, "mc_granted")
	}
	if f.ImplicitRequest {
		list = append(list, "mc_implicit_request")
	}
	if f.SSRC != nil {
		list = append(list, "mc_ssrc="+strconv.FormatUint(uint64(*f.SSRC), 10))
	}
	if f.NoFloorControl {
		list = append(list, "mc_no_floor_ctrl")
	}
	if f.FloorSSRC != nil {
		list = append(list, "mc_floor_ssrc="+strconv.FormatUint(uint64(*f.FloorSSRC), 10))
	}
	return strings.Join(list, ";")
}
