package demo

import (
	"context"
	"errors"
	"fmt"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
)

func (s *stage) callFirst(ctx context.Context) error {
	s.tell("alice rings bob and carol at once, and bob picks up.")
	others := []*actor{s.bob, s.carol}
	if err := each(others, func(a *actor) error { return a.radio.SetManualAnswer(ctx, true) }); err != nil {
		return err
	}
	placed := make(chan error, 1)
	go func() {
		var err error
		s.alice.call, err = s.alice.radio.CallFirst(ctx, []string{s.bob.name, s.carol.name})
		placed <- err
	}()
	err := each(others, func(a *actor) (err error) {
		a.call, err = a.radio.Accept(ctx)
		return err
	})
	if err == nil {
		err = s.bob.call.Answer(ctx)
	}
	if err = errors.Join(err, <-placed); err != nil {
		return err
	}
	if info := s.alice.call.Info(); info.Callee != s.bob.radio.ID() || !info.Encrypted {
		return fmt.Errorf("alice's call is with %q, encrypted: %v", info.Callee, info.Encrypted)
	}
	if err := s.carol.finish(ctx); err != nil {
		return err
	}
	s.verified("alice is talking to bob, under a key that he has made; carol's radio has stopped ringing")
	return each(others, func(a *actor) error { return a.radio.SetManualAnswer(ctx, false) })
}

func (s *stage) standBy(ctx context.Context) error {
	s.tell("alice and bob each set up a session ahead of any call.")
	return each([]*actor{s.alice, s.bob}, func(a *actor) error { return a.radio.SetPreEstablished(ctx, 1) })
}

func (s *stage) callForHelp(ctx context.Context) (err error) {
	s.tell("alice calls bob by REFER, and makes it an emergency.")
	if s.alice.call, err = s.alice.radio.Call(ctx, s.bob.name); err != nil {
		return err
	}
	if err := s.bob.pickUp(ctx, s.alice); err != nil {
		return err
	}
	if !s.alice.call.Info().PreEstablished || !s.bob.call.Info().PreEstablished {
		return errors.New("the call was set up on demand")
	}
	s.verified("both radios are connected on the sessions that stood by")
	if err := s.alice.call.Upgrade(ctx, client.Emergency); err != nil {
		return err
	}
	urgent := func(e client.Event) bool { return e.Call == s.bob.call && e.Level == client.Emergency }
	if err := s.bob.await(ctx, client.LevelChanged, urgent); err != nil {
		return err
	}
	s.verified("bob's radio shows the emergency")
	talk, err := s.press(ctx, s.alice, s.bob)
	if err != nil {
		return err
	}
	return s.say(ctx, s.alice, talk, s.alice.line(voice.Mayday), s.bob)
}
