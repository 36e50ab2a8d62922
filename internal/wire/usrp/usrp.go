// Package usrp reads and writes the datagrams with which AllStarLink, DVSwitch and
// SvxLink pass the speech of a radio channel to each other.
//
// No standard defines them. Each has a header of 32 bytes: "USRP", and seven words,
// of which the first is a sequence number, the third the state of the PTT, the
// fourth a talkgroup and the fifth a type. Speech follows as 20 ms of 16-bit
// little-endian samples at 8 kHz.
package usrp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strings"
)

// Type says what follows the header.
type Type uint8

// The types that Wilco has a use for.
const (
	Voice Type = 0
	Text  Type = 2
	Ping  Type = 3
	TLV   Type = 4
)

const (
	magic      = "USRP"
	headerSize = 32
	frameSize  = 320
	// MaxSize is the size of the largest datagram.
	MaxSize = 1024

	tagSetInfo = 8
	// infoSize covers a radio ID (3 bytes), a repeater ID (4), a talkgroup (3), a
	// time slot and a colour code. The call sign follows.
	infoSize    = 12
	maxCallsign = 32
)

// ErrMalformed is the only error of Parse.
var ErrMalformed = errors.New("usrp: malformed datagram")

// Packet is one datagram.
type Packet struct {
	Sequence  uint32
	Keyed     bool
	Talkgroup uint32
	Type      Type
	// Samples is the speech of a Voice packet. One that unkeys often has none.
	Samples []int16
	// Talker, in a Text or TLV packet, says whose transmission follows.
	Talker *Talker
}

// Talker identifies a radio. Either field may be zero.
type Talker struct {
	RadioID  uint32 // 24 bits
	Callsign string
}

// Parse reads a datagram, and keeps no reference to it.
func Parse(data []byte) (Packet, error) {
	if len(data) < headerSize || len(data) > MaxSize || !bytes.HasPrefix(data, []byte(magic)) {
		return Packet{}, ErrMalformed
	}
	word := func(n int) uint32 { return binary.BigEndian.Uint32(data[4*n:]) }
	// DVSwitch writes the type in little-endian order, and some others do not.
	p := Packet{Sequence: word(1), Keyed: word(3) != 0, Talkgroup: word(4), Type: Type(data[20] | data[23])}
	switch body := data[headerSize:]; {
	case p.Type == Voice && len(body)%2 != 0:
		return Packet{}, ErrMalformed
	case p.Type == Voice && len(body) > 0:
		p.Samples = make([]int16, len(body)/2)
		_, _ = binary.Decode(body, binary.LittleEndian, p.Samples) // the sizes agree
	case (p.Type == Text || p.Type == TLV) && len(body) >= 2+infoSize && body[0] == tagSetInfo:
		// Senders disagree on what the length counts, so the zero byte ends the text.
		name, _, _ := bytes.Cut(body[2+infoSize:], []byte{0})
		p.Talker = &Talker{RadioID: binary.BigEndian.Uint32(body[2:]) >> 8, Callsign: callsign(string(name))}
	}
	return p, nil
}

// callsign returns the first word of text, or "" unless that looks like a call sign.
func callsign(text string) string {
	word, _, _ := strings.Cut(strings.TrimSpace(text), " ")
	odd := func(r rune) bool {
		return (r < '0' || r > '9') && (r < 'A' || r > 'Z') && (r < 'a' || r > 'z') && !strings.ContainsRune("-/._", r)
	}
	if len(word) > maxCallsign || strings.ContainsFunc(word, odd) {
		return ""
	}
	return word
}

// Append appends the datagram. One with a Talker is as long as one with speech,
// since some receivers take no other.
func (p *Packet) Append(b []byte) []byte {
	var keyed uint32
	if p.Keyed {
		keyed = 1
	}
	b = append(b, magic...)
	for _, word := range [...]uint32{p.Sequence, 0, keyed, p.Talkgroup, uint32(p.Type) << 24, 0, 0} {
		b = binary.BigEndian.AppendUint32(b, word)
	}
	if p.Talker == nil {
		b, _ = binary.Append(b, binary.LittleEndian, p.Samples) // the type has a fixed size
		return b
	}
	var body [frameSize]byte
	name := callsign(p.Talker.Callsign)
	body[0], body[1] = tagSetInfo, byte(infoSize+len(name)+1)
	binary.BigEndian.PutUint32(body[2:], p.Talker.RadioID<<8)
	binary.BigEndian.PutUint32(body[9:], p.Talkgroup<<8)
	copy(body[2+infoSize:], name)
	return append(b, body[:]...)
}
