// Package codec turns speech into RTP payloads and back: AMR-WB where the
// system has its libraries, and Opus everywhere.
//
// All PCM is 16 kHz mono, and is encoded in frames of 20 ms.
package codec

import (
	"errors"
	"fmt"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/amr"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

// The one PCM format.
const (
	SampleRate    = 16000
	FrameSamples  = 320
	FrameDuration = 20 * time.Millisecond
)

// NoRequest is the mode request of a peer that has no preference.
const NoRequest = int(amr.NoData)

var (
	// ErrUnsupported reports a format that cannot be used on this machine.
	ErrUnsupported = errors.New("unsupported speech format")
	// ErrPayload reports a payload that is not valid in its format.
	ErrPayload = errors.New("malformed speech payload")
)

// Codec is one negotiated format. It keeps scratch space, so it and the
// encoders and decoders that it makes belong to one goroutine at a time.
type Codec interface {
	// Inspect checks a payload and describes it, without decoding it.
	Inspect(payload []byte) (Info, error)
	NewEncoder() (Encoder, error)
	NewDecoder() (Decoder, error)
}

// Info describes a payload.
type Info struct {
	// Samples is the length of its PCM.
	Samples int
	// Silent says that it ends in a pause, during which the peer may send
	// nothing (discontinuous transmission).
	Silent bool
	// Request is the AMR-WB mode that the peer wishes to receive, or NoRequest.
	Request int
}

// Encoder encodes one talker's speech. It must be closed, and not used after.
type Encoder interface {
	// Encode appends the payload for one frame to dst.
	Encode(dst []byte, pcm *[FrameSamples]int16) ([]byte, error)
	// Request applies a peer's Info.Request, if the format allows that mode.
	Request(mode int)
	Close()
}

// Decoder decodes one talker's speech. It must be closed, and not used after.
type Decoder interface {
	// Decode appends the PCM of payload to dst, but for the first skip samples,
	// which an earlier payload has carried too.
	Decode(dst []int16, payload []byte, skip int) ([]int16, error)
	// Conceal appends n samples that stand in for missing payloads: a fading
	// continuation after speech, comfort noise after a silent payload.
	Conceal(dst []int16, n int) []int16
	Close()
}

// New returns the codec of a format, or an error that wraps ErrUnsupported.
func New(format sdp.Format) (Codec, error) {
	switch {
	case format.Is(sdp.AMRWB) && format.ClockRate == SampleRate && format.Channels <= 1:
		return newAMR(format)
	case format.Is(sdp.Opus) && format.ClockRate == opusClockRate:
		return opus{}, nil
	}
	return nil, fmt.Errorf("%w %q at %d Hz", ErrUnsupported, format.Name, format.ClockRate)
}

// Supported reports whether New accepts the format.
func Supported(format sdp.Format) bool {
	_, err := New(format)
	return err == nil
}

// Formats lists the formats available on this machine, the preferred first.
func Formats() []sdp.Format {
	const amrParameters = "mode-change-capability=2;max-red=0"
	opusFormat := sdp.Format{PayloadType: 111, Name: sdp.Opus, ClockRate: opusClockRate, Channels: 2}
	if _, err := amrLibraries(); err != nil {
		return []sdp.Format{opusFormat}
	}
	return []sdp.Format{
		{PayloadType: 96, Name: sdp.AMRWB, ClockRate: SampleRate, Channels: 1, Params: amrParameters},
		{PayloadType: 97, Name: sdp.AMRWB, ClockRate: SampleRate, Channels: 1, Params: "octet-align=1;" + amrParameters},
		opusFormat,
	}
}

// Describe says in one line which codec this machine prefers and, if that is
// not AMR-WB, how to get it.
func Describe() string {
	if _, err := amrLibraries(); err != nil {
		return "speech codec: Opus (" + err.Error() + ")"
	}
	return "speech codec: AMR-WB"
}
