package stream

import (
	"math"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
)

// Deadline returns when to pull next, or false if no speech is waiting.
func (r *Receiver) Deadline() (time.Time, bool) {
	var earliest time.Time
	found := false
	for _, t := range r.talkers {
		if at, ok := t.readyAt(); ok && !r.waitsItsTurn(t) && (!found || at.Before(earliest)) {
			earliest, found = at, true
		}
	}
	if !found {
		return time.Time{}, false
	}
	return later(earliest, r.next), true
}

// Pull returns the frames that are due at now, oldest first. They and their
// SSRCs are valid until the next Pull or Flush.
func (r *Receiver) Pull(now time.Time) []Frame {
	if at, ok := r.Deadline(); ok && now.Sub(at) > codec.FrameDuration {
		for _, t := range r.talkers {
			t.wake(now)
		}
	}
	r.frames = r.frames[:0]
	for at, ok := r.Deadline(); ok && !at.After(now); at, ok = r.Deadline() {
		r.mix(at)
	}
	return r.frames
}

// Flush returns all that is waiting, due or not, as Pull would in time. It is
// for the end of a call: a missing packet is not waited for.
func (r *Receiver) Flush() []Frame {
	r.frames = r.frames[:0]
	next := r.next
	for at, ok := r.Deadline(); ok; at, ok = r.Deadline() {
		r.mix(at)
	}
	r.next = next
	for _, t := range r.talkers {
		t.due = time.Time{}
	}
	return r.frames
}

// waitsItsTurn reports whether t began only after the last packet of a talker
// who is still being played. They did not speak at once, so they are not mixed.
func (r *Receiver) waitsItsTurn(t *talker) bool {
	return slices.ContainsFunc(r.talkers, func(other *talker) bool {
		return !other.empty() && other.newest.order < t.firstOrder
	})
}

// mix adds the frame for a time to r.frames, if any talker has one.
func (r *Receiver) mix(at time.Time) {
	// Chosen before any plays, or a talker's last frame would be mixed with the
	// first of the one who waits for it.
	heard := make([]*talker, 0, MaxTalkers)
	var waiting time.Duration
	for _, t := range r.talkers {
		if r.waitsItsTurn(t) {
			waiting += duration(t.queuedSamples)
		} else {
			heard = append(heard, t)
		}
	}
	heard = slices.DeleteFunc(heard, func(t *talker) bool { return !t.fill(at) })
	if len(heard) == 0 {
		return
	}
	r.frames = slices.Grow(r.frames, 1)[:len(r.frames)+1]
	frame := &r.frames[len(r.frames)-1]
	frame.SSRCs, frame.Concealed = frame.SSRCs[:0], false
	r.next = at.Add(r.interval(heard, waiting))

	var sum [codec.FrameSamples]int32
	for _, t := range heard {
		frame.SSRCs = append(frame.SSRCs, t.ssrc)
		frame.Concealed = t.play(&sum, at.Add(codec.FrameDuration)) || frame.Concealed
	}
	for i, sample := range sum {
		frame.PCM[i] = int16(max(math.MinInt16, min(math.MaxInt16, sample)))
	}
}

// interval returns the time from this frame to the next. It is shorter than a
// frame while there is a backlog to catch up with, but not if that would run
// another talker dry, unless the backlog is past its limit. The speech of
// talkers who wait their turn counts as backlog.
func (r *Receiver) interval(heard []*talker, waiting time.Duration) time.Duration {
	interval := codec.FrameDuration / 2
	for _, t := range heard {
		switch backlog := t.backlog() + waiting; {
		case backlog > MaxBacklog+r.delay:
			return 0
		case backlog < 2*r.delay:
			interval = codec.FrameDuration
		}
	}
	return interval
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
