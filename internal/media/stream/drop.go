package stream

// drop is the reason, as it is tallied, why a packet is not played.
type drop string

const (
	accepted drop = ""

	dropNotRTP       drop = "not_rtp"
	dropUnknownType  drop = "unknown_payload_type"
	dropUnknownKey   drop = "unknown_key"
	dropUnauthentic  drop = "unauthentic"
	dropReplayed     drop = "replayed"
	dropBadPayload   drop = "bad_payload"
	dropDuplicate    drop = "duplicate"
	dropLate         drop = "late"
	dropBufferFull   drop = "buffer_full"
	dropManyTalkers  drop = "too_many_talkers"
	dropAfterClosing drop = "closed"
)

// tallyLayer names this package's counters.
const tallyLayer = "speech"

// Stats counts a Receiver's packets.
type Stats struct {
	Received  uint64 // taken for playing
	Lost      uint64 // missing when their turn came
	Late      uint64 // arrived after their turn, so most are in Lost too
	Duplicate uint64 // seen before, or too old to tell from a replay
	Rejected  uint64 // dropped for any other reason
}

func (r *Receiver) count(reason drop) {
	switch reason {
	case accepted:
		r.stats.Received++
		return
	case dropLate:
		r.stats.Late++
	case dropDuplicate, dropReplayed:
		r.stats.Duplicate++
	default:
		r.stats.Rejected++
	}
	r.tally.Dropped(tallyLayer, string(reason)).Add(1)
}
