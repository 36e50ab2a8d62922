// Package stream is a radio's speech path: PCM to RTP or SRTP packets in a
// Sender, and packets back to mixed PCM in a Receiver.
//
// It has no sockets, goroutines or clock. The time is a parameter, and each
// Sender and Receiver belongs to one goroutine at a time.
package stream

import (
	"encoding/binary"
	"errors"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

const (
	headerSize = 12
	version2   = 0x80
	markerBit  = 0x80

	// keepAliveType is a payload type that RFC 3551 leaves unassigned.
	keepAliveType = 20
)

// ErrClosed reports the use of a Sender after Close.
var ErrClosed = errors.New("stream: closed")

// KeepAlive returns a packet that holds a NAT binding open and tells the relay
// where a radio is: an RTP header of an unused payload type, with no payload.
// It is never encrypted and takes no packet index from speech; the caller
// numbers these packets by itself.
func KeepAlive(ssrc uint32, sequence uint16) []byte {
	return appendHeader(make([]byte, 0, headerSize), keepAliveType, sequence, 0, ssrc)
}

// appendHeader appends the fixed header of RFC 3550 §5.1.
func appendHeader(dst []byte, markerAndType byte, sequence uint16, timestamp, ssrc uint32) []byte {
	dst = append(dst, version2, markerAndType)
	dst = binary.BigEndian.AppendUint16(dst, sequence)
	dst = binary.BigEndian.AppendUint32(dst, timestamp)
	return binary.BigEndian.AppendUint32(dst, ssrc)
}

// format is a payload type with its codec.
type format struct {
	codec.Codec
	payloadType    uint8
	ticksPerSample int // of the RTP clock
}

func newFormat(f sdp.Format, hollow bool) (*format, error) {
	c, err := codec.New(f)
	if err != nil {
		return nil, err
	}
	if hollow {
		c = codec.Hollow(c)
	}
	return &format{Codec: c, payloadType: f.PayloadType &^ markerBit, ticksPerSample: f.ClockRate / codec.SampleRate}, nil
}
