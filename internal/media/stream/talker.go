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
	if len(t.queue) == 0 && len(t.pcm) < codec.FrameSamples && (p.marker && t.empty() && t.gap(&p) != 0 || p.arrival.After(t.due)) {
		// A burst begins, or the buffer ran dry: let it fill again.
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
	switch {
	case t.empty():
		return time.Time{}, false
	case len(t.pcm) >= codec.FrameSamples:
		return t.hold, true
	case len(t.queue) == 0: // part of a frame, whose rest may yet come
		return t.newest.arrival.Add(2 * t.delay), true
	}
	head := &t.queue[0]
	switch {
	case !t.started() && !head.marker: // the burst's first packet may yet come
		return t.hold.Add(t.delay), true
	case !t.started() || head.sequence == t.nextSequence:
		return t.hold, true
	case t.lossBefore(head):
		// The missing packet is due when it would have been, had it come in step
		// with the head.
		return later(t.hold, head.arrival.Add(max(t.delay-duration(t.gap(head)), codec.FrameDuration))), true
	}
	// The end of one burst or the start of the next may yet come.
	return later(t.hold, head.arrival.Add(2*t.delay)), true
}

// lossBefore reports whether the packets missing before p lie inside a burst,
// and are few enough to conceal.
func (t *talker) lossBefore(p *queued) bool {
	gap := t.gap(p)
	return !p.marker && p.sequence-t.nextSequence <= maxJump && gap > 0 && gap <= maxConcealed
}

// fill decodes as far as it may at a time, and reports whether a frame is ready.
func (t *talker) fill(at time.Time) bool {
	for {
		if ready, ok := t.readyAt(); !ok || ready.After(at) {
			return false
		}
		if len(t.pcm) >= codec.FrameSamples {
			return true
		}
		t.step()
	}
}

// step deals with the next thing: a last part of a frame, a lost packet, a frame
// of a pause, or a packet.
func (t *talker) step() {
	if len(t.queue) == 0 {
		t.pcm = append(t.pcm, make([]int16, codec.FrameSamples-len(t.pcm))...)
		return
	}
	head := &t.queue[0]
	if !t.started() {
		t.nextSequence = head.sequence
	}
	missing, gap := head.sequence-t.nextSequence, t.gap(head)
	switch {
	case missing > 0 && t.lossBefore(head):
		t.giveUp(1)
		t.conceal(min(gap, t.previous.samples))
		t.concealed = len(t.pcm)
	case missing > 0:
		t.giveUp(missing)
	case gap >= codec.FrameSamples && gap <= maxPause && (t.previous.silent || !head.marker):
		// A marker also begins the talkspurt after a pause (RFC 4867 §4.1), so it
		// means a new burst only where it follows speech.
		t.conceal(codec.FrameSamples)
	default:
		t.decode(head, gap)
		t.queuedSamples -= head.samples
		t.queue = slices.Delete(t.queue, 0, 1)
	}
}

func (t *talker) giveUp(packets int64) {
	if packets <= maxJump {
		t.stats.Lost += uint64(packets)
	}
	t.nextSequence += packets
	t.decoded <<= packets
}

func (t *talker) conceal(samples int) {
	if t.decoder == nil {
		t.pcm = append(t.pcm, make([]int16, samples)...)
	} else {
		t.pcm = t.decoder.Conceal(t.pcm, samples)
	}
	t.nextTimestamp += uint32(samples * t.previous.format.ticksPerSample)
}

func (t *talker) decode(p *queued, gap int) {
	// A packet may repeat frames of earlier ones (RFC 4867 §4.1). One that seems
	// to bring nothing new more likely has a timestamp that started again.
	skip := 0
	if gap <= -codec.FrameSamples && -gap < p.samples {
		skip = -gap
	}
	if p.format != t.previous.format {
		t.freeDecoder()
	}
	t.previous = *p
	if err := t.decodePayload(p, skip); err != nil {
		t.conceal(p.samples - skip)
		t.concealed = len(t.pcm)
	}
	t.nextSequence++
	t.nextTimestamp = p.timestamp + uint32(p.samples*p.format.ticksPerSample)
	t.decoded = t.decoded<<1 | 1
}

func (t *talker) decodePayload(p *queued, skip int) (err error) {
	if t.decoder == nil {
		if t.decoder, err = p.format.NewDecoder(); err != nil {
			return err
		}
	}
	t.pcm, err = t.decoder.Decode(t.pcm, p.payload, skip)
	return err
}

// play adds the frame that is ready to sum, and reports whether it was concealed.
func (t *talker) play(sum *[codec.FrameSamples]int32, next time.Time) (concealed bool) {
	for i, sample := range t.pcm[:codec.FrameSamples] {
		sum[i] += int32(sample)
	}
	concealed = t.concealed > 0
	t.pcm = slices.Delete(t.pcm, 0, codec.FrameSamples)
	t.concealed = max(0, t.concealed-codec.FrameSamples)
	t.due = next
	return concealed
}

func (t *talker) freeDecoder() {
	if t.decoder != nil {
		t.decoder.Close()
		t.decoder = nil
	}
}
