package client

import (
	"context"
	"encoding/binary"
	"io"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/media/stream"
)

// The one format of speech, in and out.
const (
	SampleRate    = 16000
	FrameSamples  = 320
	FrameDuration = 20 * time.Millisecond
)

// maxUnread is how many frames a call keeps for its reader: a minute's worth.
const maxUnread = int(time.Minute / FrameDuration)

// Frame is 20 ms of what a call hears. Simultaneous talkers are mixed.
type Frame struct {
	Samples []int16
	// Talkers are the users who are heard in it; one who is not known is "".
	Talkers []string
	// Concealed says that some of it stands in for speech that was lost.
	Concealed bool
}

// ReadFrame returns the next frame that was heard. Between bursts it waits: there
// are no frames of silence. After the call's last frame it returns io.EOF. A
// reader that falls a minute behind loses the oldest speech.
func (c *Call) ReadFrame(ctx context.Context) (Frame, error) { return c.heard.next(ctx) }

// Read is ReadFrame for bytes. It belongs to one goroutine at a time.
func (c *Call) Read(p []byte) (int, error) {
	h := &c.heard
	if len(h.rest) == 0 && len(p) > 0 {
		frame, err := h.next(context.Background())
		if err != nil {
			return 0, err
		}
		h.rest, _ = binary.Append(nil, binary.LittleEndian, frame.Samples) // the type has a fixed size
	}
	n := copy(p, h.rest)
	h.rest = h.rest[n:]
	return n, nil
}

// Stats counts the speech packets that a call has received.
type Stats struct {
	Received  uint64 // taken for playing
	Lost      uint64 // missing when their turn came
	Late      uint64 // arrived after their turn
	Duplicate uint64
	Rejected  uint64 // malformed, or not under the call's key
}

// Stats returns the counts so far, also after the call.
func (c *Call) Stats() Stats {
	var s stream.Stats
	read := func() error {
		if s = c.stats; c.receiver != nil {
			s = c.receiver.Stats()
		}
		return nil
	}
	if c.loop.Do(context.Background(), read) != nil {
		<-c.loop.Done()
		s = c.stats
	}
	return Stats(s)
}

// heard is the speech that waits for a call's reader.
type heard struct {
	rest []byte // of the frame that Read has begun

	mu      sync.Mutex
	frames  []Frame
	closed  bool
	changed chan struct{} // what waiting readers wait on; nil if there are none
}

func (h *heard) add(f Frame) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.frames) == maxUnread {
		h.take()
	}
	h.frames = append(h.frames, f)
	h.wake()
}

func (h *heard) close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closed = true
	h.wake()
}

func (h *heard) wake() {
	if h.changed != nil {
		close(h.changed)
		h.changed = nil
	}
}

func (h *heard) take() Frame {
	f := h.frames[0]
	h.frames[0], h.frames = Frame{}, h.frames[1:]
	return f
}

func (h *heard) next(ctx context.Context) (Frame, error) {
	for {
		f, changed, err := h.poll()
		if changed == nil {
			return f, err
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return Frame{}, ctx.Err()
		}
	}
}

// poll returns a frame, io.EOF, or what to wait on.
func (h *heard) poll() (Frame, <-chan struct{}, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case len(h.frames) > 0:
		return h.take(), nil, nil
	case h.closed:
		return Frame{}, nil, io.EOF
	case h.changed == nil:
		h.changed = make(chan struct{})
	}
	return Frame{}, h.changed, nil
}
