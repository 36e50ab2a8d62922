package codec

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/wire/amr"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

// storedFrame is a frame as the libraries take and give it: one header byte
// and then the bits (RFC 4867 §5.3).
type storedFrame [1 + amr.MaxFrameSize]byte

// amrLibrary is the C interface of libvo-amrwbenc and libopencore-amrwb.
type amrLibrary struct {
	newEncoder, newDecoder   func() uintptr
	freeEncoder, freeDecoder func(state uintptr)
	encode                   func(state uintptr, mode amr.Type, in *[FrameSamples]int16, out *storedFrame)
	decode                   func(state uintptr, in *storedFrame, out *[FrameSamples]int16)
}

// amrLibraries returns the libraries, or an error that says how to get them.
func amrLibraries() (*amrLibrary, error) {
	if os.Getenv("WILCO_NO_AMR") == "1" {
		return nil, errors.New("for AMR-WB, unset WILCO_NO_AMR and have libvo-amrwbenc and libopencore-amrwb installed")
	}
	return loadAMR()
}

type amrCodec struct {
	library *amrLibrary
	packing amr.Packing
	modes   []int // those allowed, ascending
	payload amr.Payload
}

// newAMR applies the parameters of RFC 4867 §8.2.
func newAMR(format sdp.Format) (Codec, error) {
	library, err := amrLibraries()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnsupported, err)
	}
	if format.HasAMROptions() {
		return nil, fmt.Errorf("%w: AMR-WB with CRCs, robust sorting or interleaving", ErrUnsupported)
	}
	c := &amrCodec{library: library, modes: format.ModeSet()}
	if len(c.modes) == 0 {
		c.modes = []int{0, 1, 2, 3, 4, 5, 6, 7, 8}
	}
	if format.OctetAligned() {
		c.packing = amr.OctetAligned
	}
	return c, nil
}

func (c *amrCodec) Inspect(payload []byte) (Info, error) {
	if err := c.payload.Unmarshal(payload, c.packing); err != nil {
		return Info{}, fmt.Errorf("%w: %w", ErrPayload, err)
	}
	last := c.payload.Frames[len(c.payload.Frames)-1].Type
	return Info{
		Samples: len(c.payload.Frames) * FrameSamples,
		Silent:  last == amr.SID || last == amr.NoData,
		Request: int(c.payload.Request),
	}, nil
}

func (c *amrCodec) NewEncoder() (Encoder, error) {
	state := c.library.newEncoder()
	if state == 0 {
		return nil, errors.New("no memory for an AMR-WB encoder")
	}
	best := len(c.modes) - 1
	return &amrEncoder{amrCodec: c, state: state, current: best, wanted: best}, nil
}

func (c *amrCodec) NewDecoder() (Decoder, error) {
	state := c.library.newDecoder()
	if state == 0 {
		return nil, errors.New("no memory for an AMR-WB decoder")
	}
	return &amrDecoder{amrCodec: c, state: state}, nil
}

type amrEncoder struct {
	*amrCodec
	state           uintptr
	current, wanted int // indices of modes
	frames          uint
	in              [FrameSamples]int16
	out             storedFrame
}

func (e *amrEncoder) Encode(dst []byte, pcm *[FrameSamples]int16) ([]byte, error) {
	// Moving to a neighbouring mode on every second frame suits any
	// mode-change-period and mode-change-neighbor (RFC 4867 §8.2).
	if e.frames%2 == 0 {
		e.current += max(-1, min(1, e.wanted-e.current))
	}
	e.frames++
	e.in = *pcm
	e.library.encode(e.state, amr.Type(e.modes[e.current]), &e.in, &e.out)
	frame := amr.Frame{Type: amr.Type(e.out[0] >> 3 & 15), Data: [amr.MaxFrameSize]byte(e.out[1:])}
	payload := amr.Payload{Request: amr.NoData, Frames: []amr.Frame{frame}}
	return payload.Append(dst, e.packing)
}

// Request ignores a mode outside the mode set (RFC 4867 §4.3.1).
func (e *amrEncoder) Request(mode int) {
	if mode == NoRequest {
		e.wanted = len(e.modes) - 1
	} else if i := slices.Index(e.modes, mode); i >= 0 {
		e.wanted = i
	}
	if e.frames == 0 {
		e.current = e.wanted
	}
}

func (e *amrEncoder) Close() {
	if e.state != 0 {
		e.library.freeEncoder(e.state)
		e.state = 0
	}
}

type amrDecoder struct {
	*amrCodec
	state uintptr
	in    storedFrame
	out   [FrameSamples]int16
}

func (d *amrDecoder) Decode(dst []int16, payload []byte, skip int) ([]int16, error) {
	if _, err := d.Inspect(payload); err != nil {
		return dst, err
	}
	for i := skip / FrameSamples; i < len(d.payload.Frames); i++ {
		dst = append(dst, d.decode(&d.payload.Frames[i])...)
	}
	return dst, nil
}

func (d *amrDecoder) Conceal(dst []int16, n int) []int16 {
	for ; n > 0; n -= FrameSamples {
		dst = append(dst, d.decode(&amr.Frame{Type: amr.NoData})[:min(n, FrameSamples)]...)
	}
	return dst
}

func (d *amrDecoder) decode(frame *amr.Frame) []int16 {
	const good = 1 << 2
	frameType := frame.Type
	if frame.Damaged { // the library would decode it as if it were sound
		frameType = amr.NoData
	}
	d.in[0] = byte(frameType)<<3 | good
	copy(d.in[1:], frame.Data[:])
	d.library.decode(d.state, &d.in, &d.out)
	return d.out[:]
}

func (d *amrDecoder) Close() {
	if d.state != 0 {
		d.library.freeDecoder(d.state)
		d.state = 0
	}
}
