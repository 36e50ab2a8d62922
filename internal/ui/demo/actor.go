package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
)

// actor is a user with a radio, which is in at most one call.
type actor struct {
	name   string
	voice  voice.Voice
	radio  *client.Radio
	events <-chan client.Event
	call   *client.Call
}

// await passes over the actor's events up to one that fits. Events are read only
// here, so a run of awaits verifies their order.
func (a *actor) await(ctx context.Context, kind client.EventKind, fits func(client.Event) bool) error {
	for {
		select {
		case e := <-a.events:
			if e.Kind == kind && fits(e) {
				return nil
			}
		case <-ctx.Done():
			return fmt.Errorf("%s's radio has had no %s event: %w", a.name, kind, ctx.Err())
		}
	}
}

// sees waits until the actor's radio shows that another has the floor.
func (a *actor) sees(ctx context.Context, talker *actor) error {
	return a.await(ctx, client.FloorTaken, func(e client.Event) bool {
		return e.Call == a.call && slices.Equal(e.Users, []string{talker.radio.ID()})
	})
}

// pickUp takes the call that another has made.
func (a *actor) pickUp(ctx context.Context, caller *actor) (err error) {
	if a.call, err = a.radio.Accept(ctx); err == nil {
		err = a.call.Answer(ctx)
	}
	if err != nil {
		return fmt.Errorf("%s has not got the call: %w", a.name, err)
	}
	theirs := caller.call.Info()
	switch info := a.call.Info(); {
	case info.Caller != caller.radio.ID() || info.Kind != theirs.Kind:
		return fmt.Errorf("%s has got a %s call from %q", a.name, info.Kind, info.Caller)
	case !info.Encrypted || !theirs.Encrypted:
		return errors.New("the call is not encrypted")
	case info.Duplex:
		return errors.New("the call has no floor control")
	}
	return nil
}

// hear returns the next frames of the call, as many as make up samples. It fails
// unless each has arrived, and is the talker's alone.
func (a *actor) hear(ctx context.Context, talker *actor, samples int) (pcm []int16, err error) {
	for len(pcm) < samples {
		frame, stopped := a.call.ReadFrame(ctx)
		switch {
		case stopped != nil:
			return pcm, fmt.Errorf("%s has heard only %v of %v: %w", a.name, deck.Duration(len(pcm)), deck.Duration(samples), stopped)
		case frame.Concealed:
			err = fmt.Errorf("%s has missed some of the speech: %+v", a.name, a.call.Stats())
		case slices.ContainsFunc(frame.Talkers, func(id string) bool { return id != "" && id != talker.radio.ID() }):
			err = fmt.Errorf("%s has heard %q in place of %s", a.name, frame.Talkers, talker.name)
		}
		pcm = append(pcm, frame.Samples...)
	}
	return pcm, err
}

// finish waits for the end of the call, and checks that all its speech is accounted for.
func (a *actor) finish(ctx context.Context) error {
	switch _, err := a.call.ReadFrame(ctx); {
	case err == nil:
		return fmt.Errorf("%s has heard more than was said", a.name)
	case !errors.Is(err, io.EOF):
		return fmt.Errorf("%s's call has not ended: %w", a.name, err)
	}
	if s := a.call.Stats(); s.Lost+s.Rejected > 0 {
		return fmt.Errorf("%s has lost %d packets and rejected %d", a.name, s.Lost, s.Rejected)
	}
	return a.call.Err()
}

// compare says how well heard matches said, or why it does not. A speech codec
// alters hiss, tones and whispers beyond what voice.Check allows for, so such a
// sound is held against what the codec alone makes of it.
func compare(said, heard []int16) (string, error) {
	match, mismatch := voice.Check(said, heard)
	if mismatch == nil {
		return match.String(), nil
	}
	expected, err := throughCodec(said)
	if err != nil {
		return "", err
	}
	if match, err = voice.Check(expected, heard); err != nil {
		return "", mismatch
	}
	return match.String() + " with the codec's own rendering", nil
}

// throughCodec encodes and decodes in the format that the radios prefer.
func throughCodec(pcm []int16) (decoded []int16, err error) {
	c, err := codec.New(codec.Formats()[0])
	if err != nil {
		return nil, err
	}
	encoder, err := c.NewEncoder()
	if err != nil {
		return nil, err
	}
	defer encoder.Close()
	decoder, err := c.NewDecoder()
	if err != nil {
		return nil, err
	}
	defer decoder.Close()
	for frame := range slices.Chunk(deck.WholeFrames(pcm), codec.FrameSamples) {
		payload, err := encoder.Encode(nil, (*[codec.FrameSamples]int16)(frame))
		if err == nil {
			decoded, err = decoder.Decode(decoded, payload, 0)
		}
		if err != nil {
			return nil, err
		}
	}
	return decoded, nil
}
