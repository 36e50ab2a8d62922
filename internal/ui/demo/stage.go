package demo

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
	"github.com/wilco-mcptt/wilco/server"
)

// sceneTimeout bounds the scene, beyond the length of Config.Speech.
const sceneTimeout = 35 * time.Second

// stage is the scene in progress.
type stage struct {
	Config
	alice, bob, carol *actor
	server            *server.Server
	direct            map[string]netip.Addr // of the radios that go off the network
}

// step is a part of the scene that has its own verdict.
type step func(context.Context) error

// perform plays the scene on a server, which it stops near the end.
func perform(ctx context.Context, c Config, srv *server.Server) error {
	s := &stage{
		Config: c, server: srv, direct: directAddresses(network.From(ctx)),
		alice: &actor{name: "alice", voice: voice.High},
		bob:   &actor{name: "bob", voice: voice.Low},
		carol: &actor{name: "carol", voice: voice.Middle},
	}
	scene, cancel := context.WithTimeout(ctx, sceneTimeout+deck.Duration(len(c.Speech)))
	defer cancel()
	for _, a := range s.cast() {
		var err error
		a.radio, err = client.Dial(scene, srv.URL(), client.Password(a.name, passwordOf(a.name)), client.StateDir(""), s.link(a), client.Logger(c.Log))
		if err != nil {
			return cmp.Or(ctx.Err(), fmt.Errorf("%s cannot log in: %w", a.name, err))
		}
		defer a.radio.Close()
		a.events = a.radio.Events(context.WithoutCancel(ctx))
	}
	c.Narrate("alice, bob and carol log in, fetch their keys and register.")

	for i, act := range s.acts() {
		c.Narrate("")
		c.Narrate("%d. %s", i+1, act.title)
		for _, step := range act.steps {
			if err := step(scene); err != nil {
				return cmp.Or(ctx.Err(), fmt.Errorf("part %d of the demo has failed: %w; run it with --verbose to see more", i+1, err))
			}
		}
	}
	return nil
}

func (s *stage) cast() []*actor { return []*actor{s.alice, s.bob, s.carol} }

// tell narrates what is done, and verified what has been seen to come of it.
func (s *stage) tell(format string, args ...any)     { s.Narrate("   "+format, args...) }
func (s *stage) verified(format string, args ...any) { s.Narrate("     ok: "+format, args...) }

// line is something to say.
type line struct {
	words string
	pcm   []int16
	tape  deck.Tape // takes what the first listener hears; may be nil
}

func (a *actor) line(p voice.Phrase) line {
	return line{words: fmt.Sprintf("%q", p.String()), pcm: a.voice.Say(p)}
}

// say has a talker who holds the floor say a line and release the floor, and
// verifies what each listener hears.
func (s *stage) say(ctx context.Context, talker *actor, talk *client.Talk, l line, listeners ...*actor) error {
	s.tell("%s: %s", talker.name, l.words)
	stop := context.AfterFunc(ctx, func() { _ = talk.Close() }) // the write reports it
	defer stop()
	var spoken error
	var speaking sync.WaitGroup
	speaking.Go(func() {
		_, err := talk.WriteSamples(l.pcm)
		spoken = cmp.Or(err, talk.Close())
	})
	err := s.listen(ctx, talker, l, listeners...)
	speaking.Wait()
	if spoken != nil {
		return fmt.Errorf("%s could not talk: %w", talker.name, spoken)
	}
	return err
}

// listen verifies that the listeners hear a line.
func (s *stage) listen(ctx context.Context, talker *actor, l line, listeners ...*actor) error {
	for i, a := range listeners {
		heard, err := a.hear(ctx, talker, len(l.pcm))
		if i == 0 && l.tape != nil {
			err = cmp.Or(l.tape.Write(heard), err)
		}
		if err != nil {
			return err
		}
		figures, err := compare(l.pcm, heard)
		if err != nil {
			return fmt.Errorf("at %s's radio, %w", a.name, err)
		}
		s.verified("%s hears %s", a.name, figures)
	}
	return nil
}

// each runs a step for several actors, up to the first failure.
func each(actors []*actor, step func(*actor) error) error {
	for _, a := range actors {
		if err := step(a); err != nil {
			return err
		}
	}
	return nil
}
