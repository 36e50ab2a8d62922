package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
)

// act is a numbered part of the scene.
type act struct {
	title string
	steps []step
}

func (s *stage) acts() []act {
	return []act{
		{"A private call", []step{s.callBob, s.radioCheck, s.reply, s.endPrivateCall}},
		{"A group call, with a queue for the floor", []step{s.callGroup, s.takeTurns}},
		{"An emergency, which pre-empts the talker", []step{s.preempt, s.standDown, s.endGroupCall}},
		{"A first-to-answer call", []step{s.callFirst, s.reply, s.endPrivateCall}},
		{"An emergency private call, on pre-established sessions", []step{s.standBy, s.callForHelp, s.endPrivateCall}},
		{"A private call with no server", s.offNetworkSteps()},
	}
}

func (s *stage) callBob(ctx context.Context) (err error) {
	s.tell("alice calls bob, and sends him the call's key by MIKEY-SAKKE.")
	if s.alice.call, err = s.alice.radio.Call(ctx, s.bob.name); err != nil {
		return err
	}
	if err := s.bob.pickUp(ctx, s.alice); err != nil {
		return err
	}
	s.verified("bob's radio answers: %s, encrypted end to end, with floor control", s.bob.call.Info().Codec)
	return nil
}

func (s *stage) radioCheck(ctx context.Context) error {
	l := s.alice.line(voice.RadioCheck)
	if s.Speech != nil {
		l = line{words: fmt.Sprintf("(your file, %.2f s)", deck.Duration(len(s.Speech)).Seconds()), pcm: s.Speech}
	}
	l.tape = s.Tape
	talk, err := s.press(ctx, s.alice, s.bob)
	if err != nil {
		return err
	}
	return s.say(ctx, s.alice, talk, l, s.bob)
}

func (s *stage) reply(ctx context.Context) error {
	talk, err := s.press(ctx, s.bob, s.alice)
	if err != nil {
		return err
	}
	return s.say(ctx, s.bob, talk, s.bob.line(voice.LoudAndClear), s.alice)
}

// press gets a talker the floor, as the others must see.
func (s *stage) press(ctx context.Context, talker *actor, others ...*actor) (*client.Talk, error) {
	talk, err := talker.call.Talk(ctx)
	if err != nil {
		return nil, fmt.Errorf("%s has not got the floor: %w", talker.name, err)
	}
	return talk, each(others, func(a *actor) error { return a.sees(ctx, talker) })
}

func (s *stage) endPrivateCall(ctx context.Context) error {
	s.tell("alice hangs up.")
	s.alice.call.Hangup()
	return s.finish(ctx, s.alice, s.bob)
}

func (s *stage) finish(ctx context.Context, actors ...*actor) error {
	var packets uint64
	for _, a := range actors {
		if err := a.finish(ctx); err != nil {
			return err
		}
		packets += a.call.Stats().Received
	}
	s.verified("the call is over on every radio: %d speech packets arrived, none was lost", packets)
	return nil
}

func (s *stage) callGroup(ctx context.Context) (err error) {
	s.tell("All three affiliate to the group %s, and alice calls it.", fire)
	if err := each(s.cast(), func(a *actor) error { return a.radio.Affiliate(ctx, fire) }); err != nil {
		return err
	}
	if s.alice.call, err = s.alice.radio.Call(ctx, fire); err != nil {
		return err
	}
	if err := each([]*actor{s.bob, s.carol}, func(a *actor) error { return a.pickUp(ctx, s.alice) }); err != nil {
		return err
	}
	s.verified("bob and carol are in the call, encrypted under the group's key")
	return nil
}

func (s *stage) takeTurns(ctx context.Context) error {
	first, err := s.press(ctx, s.alice, s.bob, s.carol)
	if err != nil {
		return err
	}
	s.tell("alice takes the floor, and bob presses his button too.")
	var second *client.Talk
	granted := make(chan error, 1)
	go func() {
		var err error
		second, err = s.bob.call.Talk(ctx)
		granted <- err
	}()
	if err := s.bob.await(ctx, client.FloorQueued, func(e client.Event) bool { return e.Place == 1 }); err != nil {
		return err
	}
	s.verified("bob is queued, at place 1")

	if err := s.say(ctx, s.alice, first, s.alice.line(voice.OnMyWay), s.bob, s.carol); err != nil {
		return err
	}
	if err := <-granted; err != nil {
		return fmt.Errorf("bob has not got the floor in his turn: %w", err)
	}
	if err := each([]*actor{s.alice, s.carol}, func(a *actor) error { return a.sees(ctx, s.bob) }); err != nil {
		return err
	}
	s.verified("bob gets the floor when alice lets go")
	return s.say(ctx, s.bob, second, s.bob.line(voice.StandingBy), s.alice, s.carol)
}

func (s *stage) preempt(ctx context.Context) error {
	talk, err := s.press(ctx, s.alice, s.bob, s.carol)
	if err != nil {
		return err
	}
	s.tell("alice talks on and on. carol declares an emergency.")
	phrase := s.alice.voice.Say(voice.RadioCheck)
	ramble := slices.Repeat(phrase, 10)
	if _, err := talk.WriteSamples(phrase); err != nil {
		return fmt.Errorf("alice could not talk: %w", err)
	}
	upgraded := make(chan error, 1)
	go func() { upgraded <- s.carol.call.Upgrade(ctx, client.Emergency, client.TalkFirst()) }()
	sent, lost := talk.WriteSamples(ramble[len(phrase):])
	if err := <-upgraded; err != nil {
		return fmt.Errorf("carol could not declare it: %w", err)
	}
	if !deck.Preempted(lost) {
		return errors.Join(errors.New("alice was not pre-empted"), lost)
	}
	urgent, err := s.press(ctx, s.carol)
	if err != nil {
		return err
	}
	s.verified("alice's floor is revoked, and carol has it")

	if err := s.listen(ctx, s.alice, line{pcm: ramble[:len(phrase)+sent]}, s.bob, s.carol); err != nil {
		return err
	}
	if err := s.atLevel(ctx, client.Emergency); err != nil {
		return err
	}
	return s.say(ctx, s.carol, urgent, s.carol.line(voice.Mayday), s.alice, s.bob)
}

func (s *stage) standDown(ctx context.Context) error {
	s.tell("carol cancels the emergency.")
	if err := s.carol.call.Downgrade(ctx); err != nil {
		return err
	}
	return s.atLevel(ctx, client.Normal)
}

// atLevel verifies that every radio learns the group's new level.
func (s *stage) atLevel(ctx context.Context, level client.Level) error {
	err := each(s.cast(), func(a *actor) error {
		return a.await(ctx, client.LevelChanged, func(e client.Event) bool { return e.Level == level })
	})
	if err == nil {
		s.verified("every radio shows the group's state as %s", level)
	}
	return err
}

func (s *stage) endGroupCall(ctx context.Context) error {
	s.tell("alice and bob leave, which ends the call.")
	s.alice.call.Hangup()
	s.bob.call.Hangup()
	return s.finish(ctx, s.cast()...)
}
