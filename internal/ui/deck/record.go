package deck

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/client"
)

// Gap is the silence that ends a burst of speech.
const Gap = 400 * time.Millisecond

// Tape takes sound. A *wav.Writer is one.
type Tape interface{ Write(pcm []int16) error }

// Source gives speech. A *client.Call is one.
type Source interface {
	ReadFrame(ctx context.Context) (client.Frame, error)
}

// Recorder puts the speech of any number of calls on one tape, burst after burst
// and with no silence between. A burst that begins during another waits in memory.
// The zero Recorder keeps nothing.
type Recorder struct {
	Tape Tape

	mu   sync.Mutex
	line []*segment // the first goes straight to the tape
}

// segment is one burst.
type segment struct {
	waiting []int16
	ended   bool
}

// Observer is told what a recorded call hears. Either function may be nil.
type Observer struct {
	Frame func(client.Frame)
	// Quiet is called after each Gap without speech.
	Quiet func()
}

// Record takes a call's speech until the call is over, and returns how many
// samples it had. It fails only if the tape does.
func (r *Recorder) Record(call Source, o Observer) (samples int, err error) {
	var current *segment
	for {
		ctx, cancel := context.WithTimeout(context.Background(), Gap)
		frame, stopped := call.ReadFrame(ctx)
		cancel()
		if stopped == nil {
			if o.Frame != nil {
				o.Frame(frame)
			}
			samples += len(frame.Samples)
			current, err = r.add(current, frame.Samples)
		} else {
			current, err = nil, r.end(current)
		}
		if err != nil || errors.Is(stopped, io.EOF) {
			return samples, err
		}
		if stopped != nil && o.Quiet != nil {
			o.Quiet()
		}
	}
}

// add appends to a segment, or with nil to a new one.
func (r *Recorder) add(s *segment, pcm []int16) (*segment, error) {
	if r.Tape == nil {
		return nil, nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if s == nil {
		s = new(segment)
		r.line = append(r.line, s)
	}
	s.waiting = append(s.waiting, pcm...)
	return s, r.advance()
}

func (r *Recorder) end(s *segment) error {
	if s == nil {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	s.ended = true
	return r.advance()
}

// advance writes all that is not behind a burst in progress.
func (r *Recorder) advance() error {
	for len(r.line) > 0 {
		first := r.line[0]
		if pcm := first.waiting; len(pcm) > 0 {
			first.waiting = nil
			if err := r.Tape.Write(pcm); err != nil {
				return err
			}
		}
		if !first.ended {
			break
		}
		r.line = r.line[1:]
	}
	return nil
}
