// Package rtcpapp reads and writes the media plane control messages of
// TS 24.380 §8, which travel as RTCP APP packets.
//
// Packet and its fields are the framing that every protocol of §8 shares. Floor
// is the protocol named MCPT, built on that framing.
package rtcpapp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
)

var (
	// ErrMalformed reports bytes that are not a sequence of RTCP packets.
	ErrMalformed = errors.New("rtcpapp: malformed packet")
	// ErrUnknown reports a packet of another protocol, or an unknown subtype.
	ErrUnknown = errors.New("rtcpapp: unknown message")
	// ErrTooLong reports a value that does not fit its field.
	ErrTooLong = errors.New("rtcpapp: value too long for its field")
)

const (
	// MaxPackets is the most APP packets accepted in one datagram.
	MaxPackets = 32
	// MaxValue is the longest value, in octets, of a field with an ID below 192.
	MaxValue = 255

	version     = 2
	paddingBit  = 0x20
	subtypeMask = 0x1f
	typeAPP     = 204
	headerLen   = 12
	firstWideID = 192 // from this field ID on, the length has two octets
)

// Optional is a value whose absence differs from its zero.
type Optional[T any] struct {
	Value T
	Set   bool
}

// Some returns an Optional that holds v.
func Some[T any](v T) Optional[T] { return Optional[T]{Value: v, Set: true} }

// Packet is one RTCP APP packet (TS 24.380 §8.1.2).
type Packet struct {
	Subtype uint8
	SSRC    uint32
	Name    [4]byte
	Data    []byte // aliases the datagram
}

// Split returns the APP packets of a datagram, which may hold several
// (TS 24.380 §8.1.1). It passes over the other RTCP packets that some peers
// send with them.
func Split(datagram []byte) ([]Packet, error) {
	var packets []Packet
	for {
		raw, rest, err := cutRTCP(datagram)
		if err != nil {
			return nil, err
		}
		if raw[1] == typeAPP {
			if len(packets) == MaxPackets {
				return nil, fmt.Errorf("%w: more than %d in a datagram", ErrMalformed, MaxPackets)
			}
			p, err := parseAPP(raw)
			if err != nil {
				return nil, err
			}
			packets = append(packets, p)
		}
		if datagram = rest; len(datagram) == 0 {
			return packets, nil
		}
	}
}

// cutRTCP takes the first RTCP packet off b (RFC 3550 §6.4.1).
func cutRTCP(b []byte) (packet, rest []byte, err error) {
	if len(b) < 4 || b[0]>>6 != version {
		return nil, nil, fmt.Errorf("%w: no RTCP header", ErrMalformed)
	}
	n := 4 + 4*int(binary.BigEndian.Uint16(b[2:]))
	if n > len(b) {
		return nil, nil, fmt.Errorf("%w: claims %d octets and has %d", ErrMalformed, n, len(b))
	}
	return b[:n], b[n:], nil
}

func parseAPP(b []byte) (Packet, error) {
	end := len(b)
	if b[0]&paddingBit != 0 {
		end -= int(b[end-1])
	}
	if end < headerLen {
		return Packet{}, fmt.Errorf("%w: shorter than an APP header", ErrMalformed)
	}
	return Packet{
		Subtype: b[0] & subtypeMask,
		SSRC:    binary.BigEndian.Uint32(b[4:]),
		Name:    [4]byte(b[8:]),
		Data:    b[headerLen:end:end],
	}, nil
}

// Fields yields the ID and value of each field (TS 24.380 §8.1.3). A field that
// runs past the end of the packet is the last, and has a nil value.
func (p Packet) Fields() iter.Seq2[uint8, []byte] {
	return func(yield func(uint8, []byte) bool) {
		for b := p.Data; len(b) >= 2; {
			id, start, n := b[0], 2, int(b[1])
			if id >= firstWideID {
				if start = 3; len(b) >= start {
					n = int(binary.BigEndian.Uint16(b[1:]))
				}
			}
			end := start + n
			if end > len(b) {
				yield(id, nil)
				return
			}
			if !yield(id, b[start:end]) {
				return
			}
			b = b[min(aligned(end), len(b)):]
		}
	}
}

// aligned rounds n up to a whole number of 32-bit words.
func aligned(n int) int { return (n + 3) &^ 3 }

// writer appends one packet to a buffer, and keeps the first error.
type writer struct {
	buf   []byte
	start int
	err   error
}

func newWriter(buf []byte, name [4]byte, subtype uint8, ssrc uint32) writer {
	start := len(buf)
	buf = append(buf, version<<6|subtype, typeAPP, 0, 0)
	buf = binary.BigEndian.AppendUint32(buf, ssrc)
	return writer{buf: append(buf, name[:]...), start: start}
}

// field appends a field whose ID is below 192, with its padding.
func (w *writer) field(id uint8, value ...byte) {
	if len(value) > MaxValue {
		if w.err == nil {
			w.err = fmt.Errorf("%w: field %d has %d octets", ErrTooLong, id, len(value))
		}
		return
	}
	w.buf = padded(append(append(w.buf, id, byte(len(value))), value...), w.start)
}

func (w *writer) uint16(id uint8, v uint16) { w.field(id, byte(v>>8), byte(v)) }

// text appends a field unless s is empty.
func (w *writer) text(id uint8, s string) {
	if s != "" {
		w.field(id, []byte(s)...)
	}
}

// finish fills in the packet's length.
func (w *writer) finish() ([]byte, error) {
	if w.err != nil {
		return nil, w.err
	}
	binary.BigEndian.PutUint16(w.buf[w.start+2:], uint16((len(w.buf)-w.start)/4-1))
	return w.buf, nil
}

// padded appends zeros until b[start:] is a whole number of words.
func padded(b []byte, start int) []byte {
	for (len(b)-start)%4 != 0 {
		b = append(b, 0)
	}
	return b
}
