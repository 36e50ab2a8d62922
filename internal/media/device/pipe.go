package device

import (
	"context"
	"encoding/binary"
	"io"
	"sync"
	"time"
)

const (
	frameTime    = 20 * time.Millisecond
	frameSamples = sampleRate * int(frameTime) / int(time.Second)
)

// Pour writes a mixer's sound in real time, silence included, until ctx ends or a
// write fails.
func Pour(ctx context.Context, to io.Writer, m *Mixer) error {
	frame := make([]int16, frameSamples)
	for due := time.Now(); ; due = due.Add(frameTime) {
		select {
		case <-time.After(time.Until(due)):
		case <-ctx.Done():
			return nil
		}
		m.Fill(frame)
		if err := binary.Write(to, binary.LittleEndian, frame); err != nil {
			return err
		}
	}
}

// Tap is a microphone on a live stream. What comes while nobody listens is dropped.
type Tap struct {
	ended chan struct{}

	mu        sync.Mutex
	listeners map[*io.Writer]bool
}

// NewTap reads from until its end, no faster than real time.
func NewTap(from io.Reader) *Tap {
	t := &Tap{ended: make(chan struct{}), listeners: make(map[*io.Writer]bool)}
	go func() {
		defer close(t.ended)
		frame := make([]byte, 2*frameSamples)
		for due := time.Now(); ; due = due.Add(frameTime) {
			if _, err := io.ReadFull(from, frame); err != nil {
				return
			}
			// A source may stall and then catch up, or run on a slightly faster clock.
			if earliest := time.Now().Add(-time.Second); due.Before(earliest) {
				due = earliest
			}
			time.Sleep(time.Until(due))
			due = due.Add(-frameTime / 1000)
			t.pass(frame)
		}
	}()
	return t
}

func (t *Tap) pass(frame []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for to := range t.listeners {
		_, _ = (*to).Write(frame) // a listener that fails is about to leave
	}
}

// Listen writes what comes, until ctx or the stream ends.
func (t *Tap) Listen(ctx context.Context, to io.Writer) {
	t.mu.Lock()
	t.listeners[&to] = true
	t.mu.Unlock()
	select {
	case <-ctx.Done():
	case <-t.ended:
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.listeners, &to)
}
