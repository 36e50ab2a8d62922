// Package deck is the tape deck of a radio: it plays sound into a call, and
// records what calls hear.
package deck

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

const (
	// maxUnanswered is how many presses in a row floor control may ignore.
	maxUnanswered = 3
	// pause is the least time between losing the floor and asking again.
	pause = 300 * time.Millisecond
)

// ErrImpatient reports a floor that was not granted within Player.Patience.
var ErrImpatient = errors.New("the floor was not granted in time")

// Duration returns how long a number of samples lasts.
func Duration(samples int) time.Duration {
	return time.Duration(samples) * (time.Second / client.SampleRate)
}

// WholeFrames returns pcm with its last frame filled up with silence.
func WholeFrames(pcm []int16) []int16 {
	missing := (client.FrameSamples - len(pcm)%client.FrameSamples) % client.FrameSamples
	return append(slices.Clip(pcm), make([]int16, missing)...)
}

// Player talks in a call.
type Player struct {
	Radio   *client.Radio
	Call    *client.Call
	Options []client.TalkOption
	// Patience bounds each wait for the floor. Zero is no bound.
	Patience time.Duration
}

// Play says all of pcm, in as many bursts as it takes: when the floor is lost for
// a reason that passes, it asks again and goes on where it stopped. It returns
// how many samples were sent.
func (p Player) Play(ctx context.Context, pcm []int16) (int, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	events := p.Radio.Events(ctx)
	frames := WholeFrames(pcm) // so that a revoked burst keeps no part of a frame

	var sent int
	var err error
	for sent < len(frames) && (err == nil || passes(err)) {
		var talk *client.Talk
		if talk, err = p.press(ctx, events, err); err == nil {
			var n int
			n, err = burst(ctx, talk, frames[sent:])
			sent += n
		}
	}
	return min(sent, len(pcm)), err
}

// press gets the floor. lost is why the burst before has ended, if there was one.
func (p Player) press(ctx context.Context, events <-chan client.Event, lost error) (*client.Talk, error) {
	if p.Patience > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, p.Patience, fmt.Errorf("%w (%v)", ErrImpatient, p.Patience))
		defer cancel()
	}
	for unanswered := 0; ; {
		if passes(lost) && !hasCause(lost, true, rtcpapp.RevokeTooLong) {
			p.awaitTurn(ctx, events)
		}
		talk, err := p.Call.Talk(ctx, p.Options...)
		switch {
		case err == nil:
			return talk, nil
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case errors.Is(err, client.ErrFloorTimeout):
			if unanswered++; unanswered == maxUnanswered {
				return nil, err
			}
		case passes(err):
			unanswered = 0
		default:
			return nil, err
		}
		lost = err
	}
}

// awaitTurn lets whoever has the floor finish. To ask at once would cut them off
// in a group with audio cut-in.
func (p Player) awaitTurn(ctx context.Context, events <-chan client.Event) {
	var talkers []string
	paused := time.After(pause)
	for paused != nil || len(talkers) > 0 {
		select {
		case e, open := <-events:
			switch {
			case !open:
				return
			case e.Call != p.Call:
			case e.Kind == client.FloorTaken && paused == nil && !slices.Equal(e.Users, talkers):
				return
			case e.Kind == client.FloorTaken, e.Kind == client.FloorIdle, e.Kind == client.FloorGranted:
				talkers = e.Users
			}
		case <-paused:
			paused = nil
		case <-p.Call.Done():
			return
		case <-ctx.Done():
			return
		}
	}
}

func burst(ctx context.Context, talk *client.Talk, pcm []int16) (int, error) {
	stop := context.AfterFunc(ctx, func() { _ = talk.Close() }) // the write reports it
	defer stop()
	n, err := talk.WriteSamples(pcm)
	if closing := talk.Close(); err == nil {
		return n, closing
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return n, err
}

// passes reports whether the floor may be had by asking again
// (TS 24.380 §8.2.6.2, §8.2.10.2).
func passes(err error) bool {
	return hasCause(err, true, rtcpapp.RevokeTooLong, rtcpapp.RevokePreempted) ||
		hasCause(err, false, rtcpapp.DenyAnotherHasPermission, rtcpapp.DenyRetryAfter, rtcpapp.DenyQueueFull)
}

// Alone reports whether err says that nobody else is in the call.
func Alone(err error) bool {
	return hasCause(err, true, rtcpapp.RevokeOnlyOneClient) || hasCause(err, false, rtcpapp.DenyOnlyOneParticipant)
}

// Preempted reports whether err says that another talker has taken the floor.
func Preempted(err error) bool { return hasCause(err, true, rtcpapp.RevokePreempted) }

func hasCause(err error, revoked bool, causes ...rtcpapp.Cause) bool {
	e, ok := errors.AsType[*client.FloorError](err)
	return ok && e.Revoked == revoked && slices.Contains(causes, rtcpapp.Cause(e.Cause))
}
