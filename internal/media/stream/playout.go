package stream

import (
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
)

// lossBefore reports whether the packets missing before p lie inside a burst,
// and are few enough to conceal.
func (t *talker) lossBefore(p *queued) bool {
	gap := t.gap(p)
	return !p.marker && p.sequence-t.nextSequence <= maxJump && gap > 0 && gap <= maxConcealed
}

// pauseBefore reports whether a gap before p is a pause inside a burst. A marker
// also begins the talkspurt after a pause (RFC 4867 §4.1), so it means a new
// burst only where it follows speech; so may a lost packet, which could have
// had the marker.
func (t *talker) pauseBefore(p *queued) bool {
	gap, afterLoss := t.gap(p), t.decoded&1 == 0
	return gap >= codec.FrameSamples && gap <= maxPause && (t.previous.silent || !p.marker && !afterLoss)
}

// beginsAfresh reports whether p starts a burst or a format. Its encoder may
// then be new, and a decoder that remembered loud speech would give a blast.
// Some peers mark every packet.
func (t *talker) beginsAfresh(p *queued) bool {
	return p.format != t.previous.format || t.gap(p) >= codec.FrameSamples ||
		p.marker && !t.previous.silent && !t.previous.marker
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
	absent, gap := head.sequence-t.nextSequence, t.gap(head)
	switch {
	case absent > 0 && t.lossBefore(head):
		t.giveUp(1)
		t.conceal(min(gap, t.previous.samples))
		t.concealed = len(t.pcm)
	case absent > 0:
		t.giveUp(absent)
	case t.pauseBefore(head):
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
	if t.beginsAfresh(p) {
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
