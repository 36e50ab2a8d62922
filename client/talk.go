package client

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/floor"
)

const (
	// keyTimeout bounds the wait for a group's key, which is on its way to a new member.
	keyTimeout = 5 * time.Second
	// maxCatchUp is how much speech is sent at once after its writer was held up.
	maxCatchUp = 200 * time.Millisecond
	// answerLead lets the 200 of a callee without floor control reach the relay
	// before the first word does.
	answerLead = 100 * time.Millisecond
	frameBytes = 2 * FrameSamples
)

var errNoGroupKey = fmt.Errorf("%w: the radio has no key for the group", ErrUnencrypted)

// TalkOption adjusts one request for the floor.
type TalkOption func(*Talk)

// Priority asks for the floor at less than the user's highest priority, which is
// the default.
func Priority(priority uint8) TalkOption { return func(t *Talk) { t.priority = priority } }

// Talk is one burst of speech: an io.WriteCloser that takes no more than real time.
// Once the floor is revoked or the call is over, it returns that as its error.
type Talk struct {
	call     *Call
	priority uint8
	granted  chan struct{}
	over     chan struct{}
	err      error // set before over is closed

	releasing bool // belongs to the call's loop

	turn    chan struct{} // held for each frame, and for the fields below
	partial []byte        // less than a frame
	due     time.Time     // of the next frame
	closed  bool
}

// Talk presses the button, and returns once the floor is granted. Meanwhile the
// request may wait in the queue; if ctx ends first, it is withdrawn. In a call
// without floor control it returns at once.
func (c *Call) Talk(ctx context.Context, options ...TalkOption) (*Talk, error) {
	t := &Talk{
		call: c, priority: math.MaxUint8,
		granted: make(chan struct{}), over: make(chan struct{}), turn: make(chan struct{}, 1),
	}
	for _, option := range options {
		option(t)
	}
	if err := c.awaitGroupKey(ctx); err != nil {
		return nil, err
	}
	if err := c.do(context.WithoutCancel(ctx), func() error { return c.press(t) }); err != nil {
		return nil, err
	}
	select {
	case <-t.granted:
		return t, nil
	case <-t.over:
		return nil, t.err
	case <-ctx.Done():
		c.loop.Post(func() {
			c.release(t)
			if c.talk == t {
				c.finishTalk(nil)
			}
		})
		return nil, ctx.Err()
	}
}

func (c *Call) awaitGroupKey(ctx context.Context) error {
	if !isClosed(c.started) || isClosed(c.done) || c.keys.group == "" { // the keys are fixed before the start
		return ctx.Err()
	}
	if c.direct != nil {
		return cmp.Or(ctx.Err(), c.radio.checkGroupKey(c.keys.group))
	}
	bounded, cancel := context.WithTimeout(ctx, keyTimeout)
	defer cancel()
	if err := c.radio.groupKeys.Wait(bounded, c.radio.regroups.keyGroup(c.keys.group)); err != nil && ctx.Err() == nil {
		return errNoGroupKey
	}
	return ctx.Err()
}

func (c *Call) press(t *Talk) error {
	if c.talk != nil {
		return ErrTalking
	}
	c.talk = t
	if c.direct != nil && c.info.Group != "" {
		t.due = c.startedAt.Add(announcementLead)
	}
	switch {
	case c.participant == nil:
		if c.info.Incoming {
			t.due = c.startedAt.Add(answerLead)
		}
		c.granted(c.ssrc)
	case c.participant.State() == floor.HasPermission:
		c.unclaimed.Stop()
		t.grant()
	default:
		c.participant.SetCallType(c.callType())
		c.participant.SetLocation(c.radio.floorLocation())
		c.obey(c.participant.Press(time.Now(), t.priority))
	}
	return nil
}

func (c *Call) release(t *Talk) {
	switch {
	case c.talk != t:
	case c.participant == nil:
		c.finishTalk(nil)
	default:
		t.releasing = true
		c.obey(c.participant.Release(time.Now()))
	}
}

func (c *Call) finishTalk(cause error) {
	if c.sender != nil {
		c.sender.Stop()
	}
	if t := c.talk; t != nil {
		if c.talk = nil; !t.releasing {
			t.err = cause
		}
		close(t.over)
	}
}

func (t *Talk) grant() {
	if !isClosed(t.granted) {
		close(t.granted)
	}
}

// Done is closed when the burst is over: by Close, or because the floor was
// revoked or the call has ended.
func (t *Talk) Done() <-chan struct{} { return t.over }

// Write sends speech, in pieces of any size. After an error, n is how much has been
// sent or kept, so that the rest can follow in a later burst.
func (t *Talk) Write(p []byte) (n int, err error) {
	for n < len(p) {
		taken, err := t.writeFrame(p[n:])
		if err != nil {
			return n, err
		}
		n += taken
	}
	return n, nil
}

// WriteSamples is Write for samples.
func (t *Talk) WriteSamples(samples []int16) (n int, err error) {
	var frame [frameBytes]byte
	for n < len(samples) && err == nil {
		piece := samples[n:min(len(samples), n+FrameSamples)]
		size, _ := binary.Encode(frame[:], binary.LittleEndian, piece) // a piece always fits
		size, err = t.Write(frame[:size])
		n += size / 2
	}
	return n, err
}

// writeFrame takes as much of p as completes a frame.
func (t *Talk) writeFrame(p []byte) (int, error) {
	t.turn <- struct{}{}
	defer func() { <-t.turn }()
	if t.closed {
		return 0, ErrClosed
	}
	n := min(len(p), frameBytes-len(t.partial))
	if t.partial = append(t.partial, p[:n]...); len(t.partial) < frameBytes {
		return n, nil
	}
	return n, t.flush()
}

// flush sends the frame so far, at its time.
func (t *Talk) flush() error {
	pcm := make([]int16, len(t.partial)/2)
	_, _ = binary.Decode(t.partial, binary.LittleEndian, pcm) // the sizes agree
	if t.partial = t.partial[:0]; len(pcm) == 0 {
		return nil
	}
	t.wait()
	if now := time.Now(); now.Sub(t.due) > maxCatchUp {
		t.due = now
	}
	t.due = t.due.Add(FrameDuration)

	c := t.call
	err := c.do(context.Background(), func() error {
		if c.talk != t {
			return t.err
		}
		return c.sendSpeech(pcm)
	})
	if errors.Is(err, ErrEnded) && t.err != nil {
		return t.err
	}
	return err
}

func (t *Talk) wait() {
	if wait := time.Until(t.due); wait > 0 {
		select {
		case <-time.After(wait):
		case <-t.over:
		}
	}
}

// Close sends the last frame, padded with silence, and releases the floor. It
// fails if not all that was written could be sent.
func (t *Talk) Close() error {
	t.turn <- struct{}{}
	defer func() { <-t.turn }()
	if t.closed {
		return nil
	}
	t.closed = true
	err := t.flush()
	t.wait() // for the last frame to be spoken
	t.call.loop.Post(func() { t.call.release(t) })
	<-t.over
	return err
}
