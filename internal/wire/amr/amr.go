// Package amr packs AMR-WB frames into RTP payloads and back (RFC 4867 §4).
//
// It handles one channel in both packings. It has no frame CRCs, robust
// sorting or interleaving, which a session only uses by agreement.
package amr

import (
	"errors"
	"fmt"
)

// MaxFrames is the most frames in one payload: one second of speech.
const MaxFrames = 50

// MaxFrameSize is the size in bytes of the largest frame.
const MaxFrameSize = 60

// Reasons to refuse a payload.
var (
	ErrLength        = errors.New("amr: length disagrees with the table of contents")
	ErrFrameType     = errors.New("amr: reserved frame type")
	ErrTooManyFrames = errors.New("amr: too many frames")
)

// Packing is the layout of a payload.
type Packing uint8

// The packings.
const (
	BandwidthEfficient Packing = iota // RFC 4867 §4.3
	OctetAligned                      // RFC 4867 §4.4
)

// Type is a frame type. Types 0 to MaxMode are the speech modes, from 6.6 to
// 23.85 kbit/s.
type Type uint8

// Frame types.
const (
	MaxMode    Type = 8
	SID        Type = 9  // comfort noise parameters
	SpeechLost Type = 14 // speech lost before it was packed
	NoData     Type = 15 // nothing to send; as a mode request, no preference
)

var frameBits = [16]int{132, 177, 253, 285, 317, 365, 397, 461, 477, 40}

// Size returns the number of bytes that hold a frame of this type.
func (t Type) Size() int { return (frameBits[t&15] + 7) / 8 }

func (t Type) valid() bool { return t <= SID || t == SpeechLost || t == NoData }

// Frame is 20 ms of coded speech.
type Frame struct {
	Type    Type
	Damaged bool               // the Q bit is clear
	Data    [MaxFrameSize]byte // Type.Size() bytes, the first bit at the top
}

// Payload is the content of one RTP packet.
type Payload struct {
	// Request is the mode that the sender wishes to receive (CMR), or NoData.
	Request Type
	Frames  []Frame
}

// Unmarshal replaces p by the payload in data, reusing the room in p.Frames.
func (p *Payload) Unmarshal(data []byte, packing Packing) error {
	r := reader{data: data}
	p.Frames = p.Frames[:0]
	p.Request = Type(r.read(4))
	if p.Request > MaxMode {
		p.Request = NoData // RFC 4867 §4.3.1: other values are ignored
	}
	r.align(packing)
	if err := p.readContents(&r, packing); err != nil {
		return err
	}
	for i := range p.Frames {
		f := &p.Frames[i]
		for j, left := 0, frameBits[f.Type]; left > 0; j, left = j+1, left-8 {
			n := min(left, 8)
			f.Data[j] = r.read(n) << (8 - n)
		}
		r.align(packing)
	}
	// RFC 4867 §4.5.1. This also catches most payloads of the other packing.
	if (r.bit+7)/8 != len(data) {
		return ErrLength
	}
	return nil
}

// readContents reads the table of contents (RFC 4867 §4.3.2, §4.4.2).
func (p *Payload) readContents(r *reader, packing Packing) error {
	for more := true; more; {
		entry := r.read(6)
		r.align(packing)
		frameType := Type(entry >> 1 & 15)
		switch {
		case !frameType.valid():
			return fmt.Errorf("%w %d", ErrFrameType, frameType)
		case len(p.Frames) == MaxFrames:
			return ErrTooManyFrames
		}
		p.Frames = append(p.Frames, Frame{Type: frameType, Damaged: entry&1 == 0})
		more = entry&0x20 != 0
	}
	return nil
}

// Append appends the payload's bytes to dst.
func (p *Payload) Append(dst []byte, packing Packing) ([]byte, error) {
	switch {
	case len(p.Frames) == 0:
		return dst, ErrLength
	case len(p.Frames) > MaxFrames:
		return dst, ErrTooManyFrames
	}
	w := writer{data: dst}
	w.write(byte(p.Request), 4)
	w.align(packing)
	for i := range p.Frames {
		f := &p.Frames[i]
		if !f.Type.valid() {
			return dst, fmt.Errorf("%w %d", ErrFrameType, f.Type)
		}
		w.flag(i < len(p.Frames)-1)
		w.write(byte(f.Type), 4)
		w.flag(!f.Damaged)
		w.align(packing)
	}
	for i := range p.Frames {
		f := &p.Frames[i]
		for j, left := 0, frameBits[f.Type]; left > 0; j, left = j+1, left-8 {
			n := min(left, 8)
			w.write(f.Data[j]>>(8-n), n)
		}
		w.align(packing)
	}
	return w.data, nil
}
