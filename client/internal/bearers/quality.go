package bearers

import "encoding/binary"

// A bearer is poor if more than maxLost of a second's worth of packets do not come.
// Multicast on Wi-Fi is often that, where unicast is retransmitted.
const (
	sample  = 50
	maxLost = 5
)

// quality counts the gaps in the sequence numbers of a subchannel's speech.
type quality struct {
	highest        map[uint32]uint16 // by SSRC
	expected, lost int
}

// poor takes an RTP packet, and reports whether it ends a sample that was poor.
func (q *quality) poor(packet []byte) bool {
	ssrc, sequence := binary.BigEndian.Uint32(packet[8:]), binary.BigEndian.Uint16(packet[2:])
	highest, known := q.highest[ssrc]
	switch step := int(int16(sequence - highest)); {
	case !known:
		if q.highest == nil {
			q.highest = map[uint32]uint16{}
		}
		q.highest[ssrc] = sequence
		q.expected++
	case step > 0:
		q.highest[ssrc] = sequence
		q.expected, q.lost = q.expected+step, q.lost+step-1
	case step < 0: // it was only late
		q.lost--
	}
	if q.expected < sample {
		return false
	}
	lost := q.lost
	clear(q.highest)
	q.expected, q.lost = 0, 0
	return lost > maxLost
}
