// Package sdp reads and writes the session descriptions of MCPTT: one speech
// stream, perhaps a floor control channel, perhaps a MIKEY message (RFC 4566,
// TS 24.379 §6.2.1 and §6.2.2, TS 24.380 §4.3.3.1).
//
// Of any other stream it keeps only what is needed to reject it.
package sdp

import (
	"errors"
	"net/netip"
	"slices"
	"time"
)

// Limits on what Parse accepts.
const (
	MaxSize       = 32 << 10 // bytes in a description
	MaxStreams    = 16       // m= lines
	MaxFormats    = 64       // formats on one m= line
	MaxAttributes = 256      // a= lines of one stream, or of the session
)

// The errors of Parse wrap one of these. ErrNoSpeech deserves a 488, the others
// a 400.
var (
	ErrMalformed = errors.New("malformed SDP")
	ErrLimit     = errors.New("SDP exceeds a limit")
	ErrNoSpeech  = errors.New("SDP has no usable speech stream")
)

// Description is an offer or an answer.
type Description struct {
	Origin Origin
	Speech Speech
	Floor  *Floor // nil if there is no channel, or if it was rejected
	MIKEY  []byte // the message in a=key-mgmt (RFC 4567), or nil

	lines []mediaLine // the m= lines in order; nil means speech, then floor
}

// Origin is the o= line. The sender keeps SessionID for the whole session and
// increments Version with each change (RFC 3264 §8).
type Origin struct {
	Username  string // "" is written as "-"
	SessionID uint64
	Version   uint64
	Addr      netip.Addr // if not valid, the speech address is written
}

// Speech is the m=audio section.
type Speech struct {
	// Addr is where the sender of the description receives RTP. If the peer gave
	// a host name, which is never looked up, Addr has a port but is not valid.
	Addr      netip.AddrPort
	Protocol  Protocol // "" is written as AVP; an answer repeats the offer's
	Formats   []Format // most preferred first
	Direction Direction

	Ptime, MaxPtime time.Duration // 0 if absent
	Bandwidth       int           // b=AS in kbit/s, or 0

	SSRC    *uint32        // a=ssrc (RFC 5576), or nil
	CNAME   string         // of that source; "" is written as the address
	RTCP    netip.AddrPort // a=rtcp (RFC 3605); zero if absent
	RTCPMux bool           // a=rtcp-mux (RFC 5761)

	// Attributes are the remaining attributes, without "a=", for a server to pass
	// on (TS 24.379 §6.3.3.1.1). Those that concern one hop only, such as ICE
	// candidates and SDES keys, are left out.
	Attributes []string
}

// RTCPAddr returns where the sender of the description receives RTCP, given
// whether both sides agreed to multiplex it with RTP.
func (s *Speech) RTCPAddr(muxed bool) netip.AddrPort {
	switch {
	case muxed:
		return s.Addr
	case s.RTCP.Port() != 0:
		return s.RTCP
	}
	return netip.AddrPortFrom(s.Addr.Addr(), s.Addr.Port()+1)
}

// Protocol is the transport protocol of the speech stream. TS 24.379 names none,
// and peers encrypt under either: the MIKEY message or the group's key decides
// whether speech is SRTP.
type Protocol string

// The protocols. Parse also accepts their feedback variants (RFC 4585).
const (
	AVP  Protocol = "RTP/AVP"
	SAVP Protocol = "RTP/SAVP"
)

// Direction says which way speech flows, as the sender of the description sees it.
type Direction uint8

// The directions of RFC 3264 §5.1.
const (
	SendRecv Direction = iota
	SendOnly
	RecvOnly
	Inactive
)

var directionNames = []string{"sendrecv", "sendonly", "recvonly", "inactive"}

// String returns the name of the attribute.
func (d Direction) String() string { return directionNames[min(d, Inactive)] }

// Sends reports whether the sender of the description sends speech.
func (d Direction) Sends() bool { return d == SendRecv || d == SendOnly }

// Receives reports whether the sender of the description receives speech.
func (d Direction) Receives() bool { return d == SendRecv || d == RecvOnly }

// Within returns the part of d that limit allows too.
func (d Direction) Within(limit Direction) Direction {
	switch {
	case d == SendRecv:
		return limit
	case limit == SendRecv || limit == d:
		return d
	}
	return Inactive
}

// Reverse returns the direction that answers d (TS 24.379 §6.2.2).
func (d Direction) Reverse() Direction {
	switch d {
	case SendOnly:
		return RecvOnly
	case RecvOnly:
		return SendOnly
	}
	return d
}

// mediaLine is the place of one stream in a description.
type mediaLine struct {
	kind     streamKind
	rejected string // the value of the m= line with port 0
}

type streamKind uint8

const (
	otherStream streamKind = iota
	speechStream
	floorStream
)

// Mirror gives d the m= lines of other, in the same order. Those that d has no
// stream for are written with port 0. An answer mirrors its offer (RFC 3264 §6),
// and a later offer the description before it (§8).
func (d *Description) Mirror(other *Description) {
	d.lines = other.layout()
}

// layout returns the m= lines to write. A stream that has no place yet goes last.
func (d *Description) layout() []mediaLine {
	lines := slices.Clone(d.lines)
	has := func(kind streamKind) bool {
		return slices.ContainsFunc(lines, func(l mediaLine) bool { return l.kind == kind })
	}
	if !has(speechStream) {
		lines = append(lines, mediaLine{kind: speechStream})
	}
	if d.Floor != nil && !has(floorStream) {
		lines = append(lines, mediaLine{floorStream, "application 0 udp MCPTT"})
	}
	return lines
}
