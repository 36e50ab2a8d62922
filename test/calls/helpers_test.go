// Package calls_test tries the SDK against the server, mostly in virtual time.
package calls_test

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

var (
	radioCheck   = voice.Low.Say(voice.RadioCheck)
	loudAndClear = voice.High.Say(voice.LoudAndClear)
)

// station has a prearranged group fire and a chat group canteen.
func station() server.Config {
	config := server.Config{
		Users: rig.Users("alice", "bob", "carol", "dispatch"),
		Groups: []server.GroupConfig{
			{ID: "fire", Members: server.Members("alice", "bob", "carol", "dispatch")},
			{ID: "canteen", Type: "chat", Members: server.Members("alice", "bob", "carol")},
		},
	}
	config.Users[2].IMPU = "sip:u1003@" + rig.Domain
	config.Users[3].Admin, config.Users[3].Priority = true, new(200)
	return config
}

func delay(d time.Duration) simnet.Conditions { return simnet.Conditions{Delay: d} }

// gather starts a call of the first user in a group, with the others in it.
func gather(s *rig.System, group string, users ...string) (radios []*rig.Radio, calls []*client.Call) {
	s.T.Helper()
	for _, user := range users {
		radios = append(radios, s.Member(user, group))
	}
	for _, radio := range radios {
		calls = append(calls, radio.MustCall(group))
	}
	s.Pass(time.Second)
	return radios, calls
}

// pressing is a request for the floor that is under way.
type pressing struct {
	*client.Talk
	err  error
	done chan struct{}
}

func press(ctx context.Context, call *client.Call, options ...client.TalkOption) *pressing {
	p := &pressing{done: make(chan struct{})}
	go func() {
		defer close(p.done)
		p.Talk, p.err = call.Talk(ctx, options...)
	}()
	return p
}

func (p *pressing) wait() error {
	<-p.done
	return p.err
}

// ramble talks until the floor is lost or the talk is closed, and then gives the reason.
func ramble(talk *client.Talk) <-chan error {
	stopped := make(chan error, 1)
	go func() {
		var err error
		for err == nil {
			_, err = talk.WriteSamples(radioCheck)
		}
		stopped <- err
	}()
	return stopped
}

// heardSoFar returns the frames that a call has not handed over yet.
func heardSoFar(s *rig.System, call *client.Call) (frames []client.Frame) {
	over, cancel := context.WithCancel(s.Context())
	cancel()
	for {
		frame, err := call.ReadFrame(over)
		if err != nil {
			return frames
		}
		frames = append(frames, frame)
	}
}

// turns names who is heard in frames, such as "alice alice+bob bob".
func turns(frames []client.Frame) string {
	var all []string
	for _, f := range frames {
		all = append(all, strings.Join(slices.Sorted(slices.Values(f.Talkers)), "+"))
	}
	return strings.NewReplacer("sip:", "", "@"+rig.Domain, "").Replace(strings.Join(slices.Compact(all), " "))
}
