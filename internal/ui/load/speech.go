package load

import (
	"cmp"
	"context"
	"time"

	"github.com/wilco-mcptt/wilco/client"
)

// Each frame carries the moment at which it was handed to its radio, in the samples
// that an unvoiced radio passes on. Both ends are in this process, so they have one clock.
var epoch = time.Now()

func stamp(frame []int16, t time.Time) {
	n := uint64(t.Sub(epoch))
	for i := range 4 {
		frame[i] = int16(n >> (16 * i))
	}
}

func stampOf(frame []int16) time.Time {
	var n uint64
	for i := range 4 {
		n |= uint64(uint16(frame[i])) << (16 * i)
	}
	return epoch.Add(time.Duration(n))
}

// speak says frames for a while, and releases the floor. It returns how many were sent.
func speak(ctx context.Context, talk *client.Talk, length time.Duration) (sent int, err error) {
	frame, start := make([]int16, client.FrameSamples), time.Now()
	for ; sent < int(length/client.FrameDuration) && ctx.Err() == nil; sent++ {
		// The Talk sends each frame at its time, which is when a microphone would have it.
		stamp(frame, start.Add(time.Duration(sent)*client.FrameDuration))
		if _, err = talk.WriteSamples(frame); err != nil {
			break
		}
	}
	return sent, cmp.Or(err, talk.Close())
}

// sampled says one of how many frames has its delay kept.
const sampled = 25

// listen counts what a call hears, until it is over.
func (m *meter) listen(call *client.Call) (heard int) {
	var last time.Time
	for {
		frame, err := call.ReadFrame(context.Background())
		if err != nil {
			return heard
		}
		if frame.Concealed {
			continue
		}
		spoken := stampOf(frame.Samples)
		if startsBurst := spoken.Sub(last) > 5*client.FrameDuration; startsBurst || heard%sampled == 0 {
			// The frame's first sound was uttered one frame before it was whole.
			m.record(MouthToEar, spoken.Add(-client.FrameDuration), nil)
		}
		heard, last = heard+1, spoken
	}
}
