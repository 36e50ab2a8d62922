package wav

import (
	"encoding/binary"
	"math"
)

// Format tags.
const (
	tagPCM        = 1
	tagFloat      = 3
	tagALaw       = 6
	tagMuLaw      = 7
	tagMP3        = 0x55
	tagExtensible = 0xfffe
)

// Sizes of the format chunk.
const (
	basicSize      = 16
	extensibleSize = 40
)

type format struct {
	rate, channels int
	width          int                    // of a sample, in bytes
	sample         func(b []byte) float32 // on the scale of int16
}

func parseFormat(body []byte) (*format, error) {
	if len(body) < basicSize {
		return nil, damaged("the WAV file's format chunk is cut short")
	}
	le := binary.LittleEndian
	tag, rate, bits := le.Uint16(body), le.Uint32(body[4:]), int(le.Uint16(body[14:]))
	if tag == tagExtensible && len(body) == extensibleSize {
		tag = le.Uint16(body[24:]) // the start of the subformat's GUID
	}
	f := &format{rate: int(rate), channels: int(le.Uint16(body[2:])), width: (bits + 7) / 8}
	switch {
	case f.channels < 1 || f.channels > MaxChannels:
		return nil, convertible("the WAV file has %d channels, not 1 to %d", f.channels, MaxChannels)
	case rate < MinRate || rate > MaxRate:
		return nil, convertible("the WAV file's rate is %d Hz, not %d to %d", rate, MinRate, MaxRate)
	case tag == tagMP3:
		return nil, convertible("the WAV file holds MP3")
	}
	f.sample = sampleDecoder(tag, f.width)
	if tag == tagPCM && bits == 24 && int(le.Uint16(body[12:])) == 4*f.channels {
		f.width = 4 // as ALSA records it: in the low three bytes of four
	}
	if f.sample == nil {
		return nil, convertible("the WAV file's encoding (tag %#x, %d bits) is not PCM, float, A-law or mu-law", tag, bits)
	}
	return f, nil
}

// sampleDecoder returns nil for an encoding that it does not know.
func sampleDecoder(tag uint16, width int) func([]byte) float32 {
	le := binary.LittleEndian
	switch {
	case tag == tagPCM && width == 1:
		return func(b []byte) float32 { return float32(int(b[0])-128) * 256 }
	case tag == tagPCM && width >= 2 && width <= 4:
		return func(b []byte) float32 {
			var v int32
			for _, octet := range b[:width] {
				v = int32(uint32(v)>>8 | uint32(octet)<<24)
			}
			return float32(v) / (1 << 16)
		}
	case tag == tagFloat && width == 4:
		return func(b []byte) float32 { return fromFloat(float64(math.Float32frombits(le.Uint32(b)))) }
	case tag == tagFloat && width == 8:
		return func(b []byte) float32 { return fromFloat(math.Float64frombits(le.Uint64(b))) }
	case tag == tagALaw && width == 1:
		return fromALaw
	case tag == tagMuLaw && width == 1:
		return fromMuLaw
	}
	return nil
}

func fromFloat(v float64) float32 {
	if math.IsNaN(v) {
		return 0
	}
	return float32(max(-1, min(1, v)) * (1 << 15))
}

// fromALaw expands a sample of ITU-T G.711: sign, segment and step.
func fromALaw(b []byte) float32 {
	code := b[0] ^ 0x55
	v := int(code&15)<<4 + 8
	if segment := code >> 4 & 7; segment > 0 {
		v = (v + 256) << (segment - 1)
	}
	if code&0x80 == 0 {
		v = -v
	}
	return float32(v)
}

func fromMuLaw(b []byte) float32 {
	const bias = 132
	code := ^b[0]
	v := (int(code&15)<<3+bias)<<(code>>4&7) - bias
	if code&0x80 != 0 {
		v = -v
	}
	return float32(v)
}

// appendMono appends the mean of the channels at each whole instant in raw.
func (f *format) appendMono(dst []float32, raw []byte) []float32 {
	for len(raw) >= f.channels*f.width {
		var sum float32
		for range f.channels {
			sum += f.sample(raw)
			raw = raw[f.width:]
		}
		dst = append(dst, sum/float32(f.channels))
	}
	return dst
}
