package demo

import (
	"context"
	"io"
	"log/slog"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
)

const (
	// maxEcho is how much of what a person says a unit plays back.
	maxEcho = 10 * client.SampleRate
	// patience bounds a unit's wait for the floor.
	patience = 20 * time.Second
	moveTime = 2 * time.Second
)

// unit is a simulated radio. It moves about, and answers whoever talks to it.
type unit struct {
	life          *life
	radio         *client.Radio
	log           *slog.Logger
	number        int
	group         string
	chat          bool
	speaksForCrew bool
}

func (u *unit) voice() voice.Voice {
	voices := []voice.Voice{voice.Low, voice.High, voice.Middle}
	return voices[u.number%len(voices)]
}

func (u *unit) start(ctx context.Context, url, name string) (err error) {
	u.radio, err = client.Dial(ctx, url, client.Password(name, passwordOf(name)), client.StateDir(""), client.Logger(u.log),
		client.AllowAmbientListening(u.mutter), client.AllowRemoteCalls(u.mutter))
	if err != nil {
		return err
	}
	working := &u.life.working
	events := u.radio.Events(ctx)
	working.Go(func() {
		defer u.radio.Close()
		for e := range events {
			u.react(ctx, e)
		}
	})
	working.Go(func() { u.roam(ctx) })
	working.Go(func() {
		for call, err := u.radio.Accept(ctx); err == nil; call, err = u.radio.Accept(ctx) {
			working.Go(func() { u.report(ctx, call.Answer(ctx)) })
		}
	})
	if err = u.radio.Affiliate(ctx, u.group); err == nil && u.chat {
		_, err = u.radio.Call(ctx, u.group)
	}
	return err
}

// report logs what has failed. People may do anything to a unit, so that is no error.
func (u *unit) report(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil {
		u.log.Debug("a simulated radio has given up", "user", u.radio.ID(), "error", err)
	}
}

func (u *unit) react(ctx context.Context, e client.Event) {
	switch working := &u.life.working; e.Kind {
	case client.CallStarted:
		working.Go(func() { u.converse(ctx, e.Call) })
	case client.AffiliationProposed:
		working.Go(func() { u.report(ctx, u.radio.ChangeAffiliation(ctx, *e.Change)) })
	case client.CallBackRequested:
		working.Go(func() {
			sleep(ctx, 3*time.Second)
			call, err := u.radio.CallBack(ctx, e.User)
			if err == nil {
				err = u.say(ctx, call, u.voice().Say(voice.StandingBy))
			}
			u.report(ctx, err)
		})
	}
}

// converse answers each burst of a person: in a group for the crew, and in a private
// call with an echo too, by which a microphone can be tried.
func (u *unit) converse(ctx context.Context, call *client.Call) {
	info := call.Info()
	var heard []int16
	_, _ = new(deck.Recorder).Record(call, deck.Observer{ // without a tape it cannot fail
		Frame: func(f client.Frame) {
			if len(heard) < maxEcho && (info.Kind.TwoParty() || slices.ContainsFunc(f.Talkers, isPerson)) {
				heard = append(heard, f.Samples...)
				u.life.addressed.Store(time.Now().Unix())
			}
		},
		Quiet: func() {
			answer := u.voice().Say(voice.LoudAndClear)
			if info.Kind.TwoParty() {
				answer = slices.Concat(answer, make([]int16, client.SampleRate/5), heard)
			}
			if len(heard) > 0 && (u.speaksForCrew || info.Kind.TwoParty() || info.Kind == client.AdHoc) {
				u.report(ctx, u.say(ctx, call, answer))
			}
			heard = nil
		},
	})
}

func isPerson(id string) bool {
	for _, c := range crews {
		for _, r := range c.radios {
			if strings.HasPrefix(id, "sip:"+r.id+"@") {
				return false
			}
		}
	}
	return id != ""
}

func (u *unit) say(ctx context.Context, call *client.Call, pcm []int16) error {
	_, err := deck.Player{Radio: u.radio, Call: call, Patience: patience}.Play(ctx, pcm)
	return err
}

func (u *unit) tellGroup(ctx context.Context, phrase voice.Phrase) error {
	call, err := u.radio.Call(ctx, u.group)
	if err != nil {
		return err
	}
	return u.say(ctx, call, u.voice().Say(phrase))
}

// mutter is what the unit's microphone hears when someone else opens it.
func (u *unit) mutter(ctx context.Context, to io.Writer) {
	for _, phrase := range []voice.Phrase{voice.OnMyWay, voice.StandingBy, voice.WilcoOut} {
		if _, err := to.Write(deck.Bytes(append(u.voice().Say(phrase), make([]int16, client.SampleRate)...))); err != nil || ctx.Err() != nil {
			return
		}
	}
}

// roam drives round an oval of its own, some hundred metres across.
func (u *unit) roam(ctx context.Context) {
	const latitude, longitude, radius, spacing = 53.54, 9.95, 0.0015, 0.008 // degrees
	n := float64(u.number)
	north, east := latitude+float64(u.number%2)*spacing, longitude+n*spacing
	for angle := 2 * n; ; angle += 0.05 + 0.01*n {
		sin, cos := math.Sincos(angle)
		u.report(ctx, u.radio.SetPosition(ctx, client.Position{Latitude: north + radius*sin, Longitude: east + 2*radius*cos}))
		if !sleep(ctx, moveTime) {
			return
		}
	}
}
