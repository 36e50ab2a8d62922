package deck

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/client"
)

// script is a call in which each frame is one sample, heard in real time. Zero is
// a frame's time without speech.
type script struct {
	start  time.Time
	frames []int16
	next   int
}

func (s *script) ReadFrame(ctx context.Context) (client.Frame, error) {
	for ; s.next < len(s.frames); s.next++ {
		select {
		case <-time.After(time.Until(s.start.Add(time.Duration(s.next) * client.FrameDuration))):
		case <-ctx.Done():
			return client.Frame{}, ctx.Err()
		}
		if v := s.frames[s.next]; v != 0 {
			s.next++
			return client.Frame{Samples: []int16{v}}, nil
		}
	}
	return client.Frame{}, io.EOF
}

type tape struct {
	pcm []int16
	err error
}

func (t *tape) Write(pcm []int16) error {
	t.pcm = append(t.pcm, pcm...)
	return t.err
}

func run(v int16, frames int) []int16 { return slices.Repeat([]int16{v}, frames) }

func TestBurstsFollowEachOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const long = 4000 // more than a call keeps for its reader
		out := new(tape)
		r := Recorder{Tape: out}
		var calls sync.WaitGroup
		for _, frames := range [][]int16{
			slices.Concat(run(1, long), run(0, 5), run(1, 10), run(0, 100), run(4, 10)),
			slices.Concat(run(0, 3), run(2, long+200)),
			slices.Concat(run(0, 7), run(3, 10)),
		} {
			calls.Go(func() {
				if _, err := r.Record(&script{start: time.Now(), frames: frames}, Observer{}); err != nil {
					t.Error(err)
				}
			})
		}
		calls.Wait()
		if want := slices.Concat(run(1, long+10), run(2, long+200), run(3, 10), run(4, 10)); !slices.Equal(out.pcm, want) {
			t.Errorf("the tape has %d frames in the order %v, want %d in 1 2 3 4", len(out.pcm), slices.Compact(out.pcm), len(want))
		}
	})
}

func TestFullTapeEndsTheRecording(t *testing.T) {
	full := errors.New("full")
	r := Recorder{Tape: &tape{err: full}}
	if n, err := r.Record(&script{frames: run(1, 10)}, Observer{}); n != 1 || !errors.Is(err, full) {
		t.Errorf("Record = %d, %v", n, err)
	}
}
