package codec

import "encoding/binary"

// Carried is how many samples of each frame get through a hollow codec.
const Carried = 4

// Hollow returns a codec that does next to no work. Its payloads are valid ones of c,
// and as large as those of speech, but they are noise: only the first Carried samples
// of each frame reach a hollow decoder, which fills in silence for the rest.
func Hollow(c Codec) Codec { return &hollow{Codec: c} }

type hollow struct {
	Codec
	payload []byte // made on first use
}

// carriedIn returns the bytes that hold the samples: speech bits in every format, since
// they are past any header and short of the padding.
func carriedIn(payload []byte) []byte {
	const size, header = 2 * Carried, 4
	if len(payload) < header+size+1 {
		return nil
	}
	return payload[len(payload)-1-size : len(payload)-1]
}

func (h *hollow) NewEncoder() (Encoder, error) {
	if h.payload != nil {
		return h, nil
	}
	encoder, err := h.Codec.NewEncoder()
	if err != nil {
		return nil, err
	}
	defer encoder.Close()
	var buzz [FrameSamples]int16
	for i := range buzz {
		buzz[i] = int16(i%80*200 - 8000)
	}
	h.payload, err = encoder.Encode(nil, &buzz)
	return h, err
}

func (h *hollow) Encode(dst []byte, pcm *[FrameSamples]int16) ([]byte, error) {
	dst = append(dst, h.payload...)
	_, err := binary.Encode(carriedIn(dst[len(dst)-len(h.payload):]), binary.BigEndian, pcm[:Carried])
	return dst, err
}

func (h *hollow) NewDecoder() (Decoder, error) { return h, nil }

func (h *hollow) Decode(dst []int16, payload []byte, skip int) ([]int16, error) {
	info, err := h.Inspect(payload)
	if err != nil {
		return dst, err
	}
	start := len(dst)
	dst = h.Conceal(dst, max(0, info.Samples-skip))
	if carried := carriedIn(payload); carried != nil && len(dst) >= start+Carried {
		_, err = binary.Decode(carried, binary.BigEndian, dst[start:start+Carried])
	}
	return dst, err
}

func (*hollow) Conceal(dst []int16, n int) []int16 { return append(dst, make([]int16, n)...) }
func (*hollow) Request(int)                        {}
func (*hollow) Close()                             {}
