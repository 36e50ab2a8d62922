// Package narrowband is speech at 8 kHz, as telephones and land mobile radio have
// it: G.711, and the way to and from the 16 kHz of the rest of Wilco.
package narrowband

import "math/bits"

// The format.
const (
	SampleRate   = 8000
	FrameSamples = 160 // 20 ms
)

// Law is a companding law of ITU-T G.711. Its value is its RTP payload type.
type Law uint8

// The laws.
const (
	MuLaw Law = 0
	ALaw  Law = 8
)

const (
	sign   = 0x80
	muBias = 0x84 // makes every segment start at a power of two
	muClip = 0x7fff - muBias
	aMask  = 0x55 // A-law inverts every other bit
)

// Encode appends a byte for each sample.
func (l Law) Encode(dst []byte, pcm []int16) []byte {
	for _, s := range pcm {
		if l == MuLaw {
			dst = append(dst, muEncode(int(s)))
		} else {
			dst = append(dst, aEncode(int(s)))
		}
	}
	return dst
}

// Decode appends a sample for each byte.
func (l Law) Decode(dst []int16, payload []byte) []int16 {
	for _, b := range payload {
		if l == MuLaw {
			dst = append(dst, muDecode(b))
		} else {
			dst = append(dst, aDecode(b))
		}
	}
	return dst
}

func muEncode(s int) byte {
	var code int
	if s < 0 {
		s, code = -s, sign
	}
	s = min(s, muClip) + muBias
	segment := bits.Len(uint(s)) - 8
	return ^byte(code | segment<<4 | s>>(segment+3)&0xf)
}

func muDecode(b byte) int16 {
	b = ^b
	s := (int16(b&0xf)<<3+muBias)<<(b>>4&7) - muBias
	if b&sign != 0 {
		return -s
	}
	return s
}

func aEncode(s int) byte {
	code := sign
	if s < 0 {
		s, code = ^s, 0
	}
	segment := max(bits.Len(uint(s))-8, 0)
	return byte(code|segment<<4|s>>max(segment+3, 4)&0xf) ^ aMask
}

func aDecode(b byte) int16 {
	b ^= aMask
	s := int16(b&0xf)<<4 + 8
	if segment := b >> 4 & 7; segment > 0 {
		s = (s + 0x100) << (segment - 1)
	}
	if b&sign == 0 {
		return -s
	}
	return s
}
