package codec

import (
	"fmt"
	"slices"

	"github.com/thesyncim/gopus"
)

const (
	opusClockRate = 48000 // whatever the sample rate
	opusBitrate   = 24000
	// opusComplexity, of 10, is enough for speech.
	opusComplexity = 3
	opusMaxSamples = 6 * FrameSamples // 120 ms
	opusMaxBytes   = 8192             // above 120 ms at the highest bit rate
	// opusSilentBytes is the most that an encoder sends for a frame of a pause.
	opusSilentBytes = 2
)

type opus struct{}

func (opus) Inspect(payload []byte) (Info, error) {
	packet, err := gopus.ParsePacket(payload)
	if err != nil {
		return Info{}, fmt.Errorf("%w: %w", ErrPayload, err)
	}
	samples := packet.FrameCount * packet.TOC.FrameSize / (opusClockRate / SampleRate)
	if samples == 0 || samples > opusMaxSamples || len(payload) > opusMaxBytes {
		return Info{}, fmt.Errorf("%w: %d samples of Opus in %d bytes", ErrPayload, samples, len(payload))
	}
	return Info{Samples: samples, Silent: len(payload) <= opusSilentBytes, Request: NoRequest}, nil
}

func (opus) NewEncoder() (Encoder, error) {
	e, err := gopus.NewEncoder(gopus.EncoderConfig{SampleRate: SampleRate, Channels: 1, Application: gopus.ApplicationVoIP})
	if err != nil {
		return nil, err
	}
	if err := e.SetFrameSize(FrameSamples); err != nil {
		return nil, err
	}
	if err := e.SetBitrate(opusBitrate); err != nil {
		return nil, err
	}
	if err := e.SetComplexity(opusComplexity); err != nil {
		return nil, err
	}
	return &opusEncoder{encoder: e}, nil
}

func (opus) NewDecoder() (Decoder, error) {
	d, err := gopus.NewDecoder(gopus.DecoderConfig{
		SampleRate: SampleRate, Channels: 1, MaxPacketSamples: opusMaxSamples, MaxPacketBytes: opusMaxBytes,
	})
	if err != nil {
		return nil, err
	}
	return &opusDecoder{decoder: d}, nil
}

type opusEncoder struct {
	encoder *gopus.Encoder
	out     [400]byte
}

func (e *opusEncoder) Encode(dst []byte, pcm *[FrameSamples]int16) ([]byte, error) {
	n, err := e.encoder.EncodeInt16(pcm[:], e.out[:])
	if err != nil {
		return dst, fmt.Errorf("encoding Opus: %w", err)
	}
	return append(dst, e.out[:n]...), nil
}

// Request does nothing: Opus has no mode requests.
func (*opusEncoder) Request(int) {}

func (*opusEncoder) Close() {}

type opusDecoder struct {
	decoder *gopus.Decoder
	out     [opusMaxSamples]int16
}

func (d *opusDecoder) Decode(dst []int16, payload []byte, skip int) ([]int16, error) {
	if len(payload) == 0 { // the library would take it for a loss
		return dst, ErrPayload
	}
	n, err := d.decoder.DecodeInt16(payload, d.out[:])
	if err != nil {
		return dst, fmt.Errorf("%w: %w", ErrPayload, err)
	}
	return append(dst, d.out[min(skip, n):n]...), nil
}

func (d *opusDecoder) Conceal(dst []int16, n int) []int16 {
	const step = FrameSamples / 8 // Opus works in multiples of 2.5 ms
	dst = slices.Grow(dst, n)
	for ; n > 0; n -= FrameSamples {
		want := min(n, FrameSamples)
		out := d.out[:(want+step-1)/step*step]
		if got, err := d.decoder.DecodeInt16(nil, out); err != nil || got < want {
			clear(out)
		}
		dst = append(dst, out[:want]...)
	}
	return dst
}

func (*opusDecoder) Close() {}
