package demo

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/server"
)

// dispatcher is the sample user who hears every crew.
const dispatcher = "dispatch"

// The pace of life after the scene.
const (
	chatPause = 9 * time.Second // at least, and less than twice that
	hangTime  = 6 * time.Second
	// politeness is how long a crew keeps quiet once a person has talked to it.
	politeness = 15 * time.Second
	// Every so many exchanges, one is an emergency, which lasts until it is cancelled
	// or for emergencyTime.
	exchangesPerEmergency = 12
	emergencyTime         = 40 * time.Second
)

// crew is a group of simulated radios. The first of them answers people. They are in
// groups of their own, so that the sample users' groups are quiet for a test.
type crew struct {
	id, name, kind string
	radios         []member
}

type member struct{ id, name string }

var crews = []crew{
	{"harbour", "Harbour patrol", "prearranged", []member{{"launch-1", "Launch 1"}, {"launch-2", "Launch 2"}, {"pilot", "Pilot boat"}}},
	{"medics", "Ambulance", "prearranged", []member{{"medic-4", "Medic 4"}, {"medic-7", "Medic 7"}}},
	{"rail", "Rail yard", "chat", []member{{"shunter", "Shunter"}, {"signals", "Signal box"}}},
}

// populate adds the crews to a system.
func populate(config *server.Config) {
	config.Location.Normal = server.ReportingConfig{MinInterval: 3 * time.Second, Distance: 20, Events: []string{"configuration"}}
	for _, c := range crews {
		group := server.GroupConfig{ID: c.id, Name: c.name, Type: c.kind, Members: server.Members(dispatcher), HangTime: hangTime}
		for _, r := range c.radios {
			group.Members = append(group.Members, server.MemberConfig{ID: r.id})
			config.Users = append(config.Users, server.UserConfig{
				ID: r.id, Name: r.name, Password: passwordOf(r.id), Allow: []string{"adhoc-group-call-participation"},
			})
		}
		config.Groups = append(config.Groups, group)
	}
	// A patch takes its settings and its key from a group of all who may be in it.
	patches := server.GroupConfig{ID: "patches", PreconfiguredOnly: true, HangTime: hangTime}
	for _, user := range config.Users {
		patches.Members = append(patches.Members, server.MemberConfig{ID: user.ID})
	}
	config.Groups = append(config.Groups, patches)
	config.Aliases = append(config.Aliases, server.AliasConfig{ID: "duty-officer", Name: "Duty officer", Users: users})
}

// life is the crews at work.
type life struct {
	stop      context.CancelFunc
	working   sync.WaitGroup
	units     [][]*unit
	addressed atomic.Int64 // the Unix time at which a person last talked
}

// startLife puts the crews on the air. They go on until close, which must be called
// even after an error.
func startLife(ctx context.Context, c Config, url string) (*life, error) {
	l := new(life)
	ctx, l.stop = context.WithCancel(ctx)
	var all []*unit
	for _, crew := range crews {
		var units []*unit
		for i, r := range crew.radios {
			u := &unit{life: l, group: crew.id, chat: crew.kind == "chat", speaksForCrew: i == 0, number: len(all), log: c.Log}
			if err := u.start(ctx, url, r.id); err != nil {
				return l, fmt.Errorf("the simulated radio %s cannot go on the air: %w", r.id, err)
			}
			units, all = append(units, u), append(all, u)
		}
		l.units = append(l.units, units)
	}
	l.working.Go(func() { l.chatter(ctx) })
	return l, nil
}

func (l *life) close() {
	l.stop()
	l.working.Wait()
}

// chatter has the crews talk in turn.
func (l *life) chatter(ctx context.Context) {
	for n, pause := 1, time.Second; sleep(ctx, pause); pause = chatPause + rand.N(chatPause) {
		if time.Since(time.Unix(l.addressed.Load(), 0)) < politeness {
			continue
		}
		units := slices.Clone(l.units[(n-1)%len(l.units)])
		rand.Shuffle(len(units), func(i, j int) { units[i], units[j] = units[j], units[i] })
		if n%exchangesPerEmergency == exchangesPerEmergency/2-1 {
			l.working.Go(func() { units[0].report(ctx, units[0].emergency(ctx)) })
		} else {
			exchange(ctx, units[0], units[1])
		}
		n++
	}
}

var dialogues = [][2]voice.Phrase{{voice.RadioCheck, voice.LoudAndClear}, {voice.OnMyWay, voice.StandingBy}, {voice.StandingBy, voice.WilcoOut}}

// exchange has one unit talk, and another press meanwhile and so wait in the queue.
func exchange(ctx context.Context, first, second *unit) {
	lines := dialogues[rand.N(len(dialogues))]
	var talking sync.WaitGroup
	talking.Go(func() { first.report(ctx, first.tellGroup(ctx, lines[0])) })
	if sleep(ctx, 600*time.Millisecond) {
		second.report(ctx, second.tellGroup(ctx, lines[1]))
	}
	talking.Wait()
}

func (u *unit) emergency(ctx context.Context) error {
	call, err := u.radio.Call(ctx, u.group)
	if err == nil {
		err = call.Upgrade(ctx, client.Emergency, client.WithAlert())
	}
	if err == nil {
		err = u.say(ctx, call, u.voice().Say(voice.Mayday))
	}
	if !sleep(ctx, emergencyTime) || !u.radio.InEmergency() {
		return err
	}
	if u.radio.EmergencyState(u.group).Level == client.Emergency {
		return u.radio.CancelEmergency(ctx, u.group)
	}
	return u.radio.CancelAlert(ctx, u.group, "")
}

// sleep reports false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
