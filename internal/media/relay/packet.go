package relay

import (
	"bytes"
	"encoding/binary"
)

// kind is what a datagram is, as far as can be told without a key.
type kind uint8

const (
	malformed kind = iota
	keepAlive      // nothing, CRLF, STUN, or RTP without a payload
	control        // RTCP, which includes floor control
	speech         // RTP with a payload
)

const (
	rtpVersion   = 2
	rtpHeaderLen = 12
	paddingBit   = 0x20
	extensionBit = 0x10
	csrcCount    = 0x0f

	// The second octet tells RTCP from RTP (RFC 5761 §4).
	firstRTCPType = 192
	lastRTCPType  = 223
	rtcpHeaderLen = 8

	stunHeaderLen = 20
	stunCookie    = 0x2112a442
)

type header struct {
	kind    kind
	hasSSRC bool
	ssrc    uint32
}

func classify(p []byte) header {
	switch {
	case len(p) < rtcpHeaderLen || p[0]>>6 != rtpVersion:
		if isSTUN(p) || len(bytes.Trim(p, "\r\n")) == 0 {
			return header{kind: keepAlive}
		}
		return header{kind: malformed}
	case p[1] >= firstRTCPType && p[1] <= lastRTCPType:
		return classifyRTCP(p)
	}
	return classifyRTP(p)
}

func isSTUN(p []byte) bool {
	return len(p) >= stunHeaderLen && p[0]>>6 == 0 && binary.BigEndian.Uint32(p[4:]) == stunCookie
}

// classifyRTCP reads the first packet of a compound (RFC 3550 §6.4.1). Whether
// the rest holds together is for the floor control decoder to say.
func classifyRTCP(p []byte) header {
	if length := 4 + 4*int(binary.BigEndian.Uint16(p[2:])); length < rtcpHeaderLen || length > len(p) {
		return header{kind: malformed}
	}
	return header{kind: control, hasSSRC: true, ssrc: binary.BigEndian.Uint32(p[4:])}
}

// classifyRTP finds the payload behind the header of RFC 3550 §5.1 and §5.3.1.
func classifyRTP(p []byte) header {
	start := rtpHeaderLen + 4*int(p[0]&csrcCount)
	if p[0]&extensionBit != 0 {
		if len(p) < start+4 {
			return header{kind: malformed}
		}
		start += 4 + 4*int(binary.BigEndian.Uint16(p[start+2:]))
	}
	if len(p) < start {
		return header{kind: malformed}
	}
	h := header{kind: speech, hasSSRC: true, ssrc: binary.BigEndian.Uint32(p[8:])}
	if payload := p[start:]; len(payload) == 0 || (p[0]&paddingBit != 0 && onlyPadding(payload)) {
		h.kind = keepAlive
	}
	return h
}

// onlyPadding asks for zeros as well as the count, because the last octet of
// an SRTP packet belongs to its tag and can be anything.
func onlyPadding(payload []byte) bool {
	rest := bytes.TrimLeft(payload, "\x00")
	return len(rest) == 1 && int(rest[0]) == len(payload)
}
