package stream

import (
	"cmp"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
)

const (
	// maxConcealed, in samples, is the longest loss that is concealed. A longer
	// one is treated as the pause between two bursts.
	maxConcealed = codec.SampleRate
	// maxPause, in samples, is the longest that a talker who uses discontinuous
	// transmission sends nothing: 160 ms with AMR-WB, 400 ms with Opus.
	maxPause = 21 * codec.FrameSamples
	// maxJump is the largest step in sequence numbers that is put down to loss or
	// delay. A larger one means that the peer has begun to count afresh.
	maxJump = 3000
)

// queued is a packet in a jitter buffer.
type queued struct {
	sequence  int64 // extended, so that it does not wrap
	timestamp uint32
	marker    bool
	format    *format
	payload   []byte
	samples   int
	silent    bool
	arrival   time.Time
	order     uint64 // of arrival among all talkers' packets
}

// talker is the jitter buffer and decoder of one SSRC. Packets are ordered by
// sequence number; timestamps only say how long a gap is.
type talker struct {
	ssrc  uint32
	delay time.Duration
	stats *Stats

	queue         []queued // ascending
	queuedSamples int
	highest       queued // the packet with the highest sequence number
	newest        queued // the packet that arrived last

	firstOrder uint64    // of the packet that ended the last spell of emptiness
	hold       time.Time // nothing is played before it
	due        time.Time // when the next frame is wanted, if there is to be no gap
	woken      time.Time // see wake

	previous      queued // the packet decoded last; its format is nil before the first
	nextSequence  int64
	nextTimestamp uint32
	decoded       uint64 // bit n: packet nextSequence-1-n was decoded

	decoder   codec.Decoder // of previous.format
	pcm       []int16       // decoded and not yet played
	concealed int           // how far into pcm concealment reaches
}

func (t *talker) started() bool { return t.previous.format != nil }

func (t *talker) empty() bool { return len(t.queue) == 0 && len(t.pcm) == 0 }

// add puts a packet in its place.
func (t *talker) add(sequence uint16, p queued) drop {
	p.sequence = t.extend(sequence, p.timestamp)
	if behind := t.nextSequence - 1 - p.sequence; t.started() && behind >= 0 {
		if t.decoded>>behind&1 != 0 {
			return dropDuplicate
		}
		return dropLate
	}
	i, found := slices.BinarySearchFunc(t.queue, p.sequence, func(q queued, sequence int64) int {
		return cmp.Compare(q.sequence, sequence)
	})
	switch {
	case found:
		return dropDuplicate
	case len(t.queue) == MaxQueued:
		return dropBufferFull
	}
	ranDry := len(t.queue) == 0 && len(t.pcm) < codec.FrameSamples && p.arrival.After(t.due)
	if ranDry || t.empty() && p.marker && t.gap(&p) != 0 { // let the buffer fill again
		t.hold, t.firstOrder = p.arrival.Add(t.delay), p.order
	}
	t.queue = slices.Insert(t.queue, i, p)
	t.queuedSamples += p.samples
	if t.highest.format == nil || p.sequence > t.highest.sequence {
		t.highest = p
	}
	t.newest = p
	return accepted
}

// extend returns the extended sequence number nearest to the highest. A packet
// that seems to lie behind but cannot, by its distance or its timestamp, comes
// from a peer that has begun to count afresh, and is put ahead.
func (t *talker) extend(sequence uint16, timestamp uint32) int64 {
	if t.highest.format == nil {
		return int64(sequence)
	}
	step := int64(int16(sequence - uint16(t.highest.sequence)))
	if step < -maxJump || step <= 0 && int32(timestamp-t.highest.timestamp) > 0 {
		step += 1 << 16
	}
	return t.highest.sequence + step
}

// gap returns the samples between what has been decoded and p. It is negative
// if they overlap, and zero if their clocks cannot be compared.
func (t *talker) gap(p *queued) int {
	if p.format != t.previous.format {
		return 0
	}
	return int(int32(p.timestamp-t.nextTimestamp)) / p.format.ticksPerSample
}

// backlog returns how much speech waits ahead of the last packet in the queue.
func (t *talker) backlog() time.Duration {
	if len(t.queue) == 0 {
		return 0
	}
	return duration(t.queuedSamples - t.queue[len(t.queue)-1].samples)
}

func duration(samples int) time.Duration {
	return time.Duration(samples) * (time.Second / codec.SampleRate)
}

// readyAt returns when there is a frame to play or a step to take towards one.
func (t *talker) readyAt() (time.Time, bool) {
	if t.empty() {
		return time.Time{}, false
	}
	if since, patience := t.missing(); patience > 0 {
		return later(later(t.hold, t.woken.Add(codec.FrameDuration)), since.Add(patience)), true
	}
	return t.hold, true
}

// missing says, if the next step would give up on a packet, since when that
// packet has been missed and how long it is worth waiting for.
func (t *talker) missing() (since time.Time, patience time.Duration) {
	switch {
	case t.empty() || len(t.pcm) >= codec.FrameSamples:
		return since, 0
	case len(t.queue) == 0: // the rest of a frame
		return t.newest.arrival, 2 * t.delay
	}
	head := &t.queue[0]
	switch {
	case !t.started() && head.marker, t.started() && head.sequence == t.nextSequence:
		return since, 0
	case t.lossBefore(head) && t.gap(head) <= int(head.sequence-t.nextSequence)*t.previous.samples:
		// Until it would have been played, had it come in step with the head.
		return head.arrival, max(t.delay-duration(t.gap(head)), codec.FrameDuration)
	}
	return head.arrival, 2 * t.delay // the end of one burst, or the start of the next
}

// wake is told that the process has not run for a while. A packet that seems to
// be missing may be waiting in the socket, so each gets one more chance.
func (t *talker) wake(now time.Time) {
	oldest := &t.newest
	if len(t.queue) > 0 {
		oldest = &t.queue[0]
	}
	if oldest.arrival.After(t.woken) {
		t.woken = now
	}
}
