package deck

import "encoding/binary"

// Bytes returns samples as the SDK's byte streams have them.
func Bytes(pcm []int16) []byte {
	raw, _ := binary.Append(nil, binary.LittleEndian, pcm) // the type has a fixed size
	return raw
}

// Samples is the reverse of Bytes. It leaves out a last half of a sample.
func Samples(raw []byte) []int16 {
	pcm := make([]int16, len(raw)/2)
	_, _ = binary.Decode(raw, binary.LittleEndian, pcm) // the sizes agree
	return pcm
}
