// Package private_test tries every kind of call between two users, on demand and
// over pre-established sessions, in virtual time.
package private_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/netip"
	"sync"
	"testing"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

var (
	radioCheck   = voice.Low.Say(voice.RadioCheck)
	loudAndClear = voice.High.Say(voice.LoudAndClear)
)

// In station, alice may make every kind of call.
func station() server.Config {
	config := server.Config{
		Users: rig.Users("alice", "bob", "carol"),
		Groups: []server.GroupConfig{
			{ID: "fire", Members: server.Members("alice", "bob")},
			{ID: "canteen", Type: "chat", Members: server.Members("alice", "bob")},
		},
	}
	config.Users[0].Allow = []string{
		"force-auto-answer", "request-first-to-answer-call",
		"request-remote-initiated-ambient-listening", "request-locally-initiated-ambient-listening",
	}
	return config
}

// The addresses of the two radios that most tests have.
const (
	aliceIP = "198.51.100.1"
	bobIP   = "198.51.100.2"
)

// paths says how many pre-established sessions the caller and the callee have.
type paths struct{ caller, callee int }

func (p paths) String() string {
	names := [...]string{"on demand", "pre-established"}
	return fmt.Sprint(names[p.caller], " to ", names[p.callee])
}

// onEachPath runs a scenario with alice and bob on the air in each of the four ways.
func onEachPath(t *testing.T, config server.Config, bobs []client.Option, scenario func(s *rig.System, p paths, alice, bob *rig.Radio)) {
	for _, p := range []paths{{0, 0}, {0, 1}, {1, 0}, {1, 1}} {
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			rig.Simulate(t, config, func(s *rig.System) {
				alice := s.RadioOn(s.Sim.Host(aliceIP), "alice", client.PreEstablished(p.caller))
				bob := s.RadioOn(s.Sim.Host(bobIP), "bob", append([]client.Option{client.PreEstablished(p.callee)}, bobs...)...)
				scenario(s, p, alice, bob)
			})
		})
	}
}

// room is a microphone that hears one phrase, and counts how often it is opened.
type room struct {
	mu     sync.Mutex
	opened int
}

func (r *room) microphone(ctx context.Context, speech io.Writer) {
	r.mu.Lock()
	r.opened++
	r.mu.Unlock()
	open(ctx, speech)
}

func open(ctx context.Context, speech io.Writer) {
	deck.Microphone(loudAndClear)(ctx, speech)
	<-ctx.Done()
}

// speechWatch counts the speech packets that each address sends and is sent.
type speechWatch struct {
	mu       sync.Mutex
	from, to map[netip.Addr]int
}

func watchSpeech(s *rig.System) *speechWatch {
	w := &speechWatch{from: map[netip.Addr]int{}, to: map[netip.Addr]int{}}
	s.Sim.SetFilter(func(p simnet.Packet) bool {
		if d := p.Data; len(d) > 12 && d[0]>>6 == 2 && (d[1] < 192 || d[1] > 223) {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.from[p.From.Addr()]++
			w.to[p.To.Addr()]++
		}
		return true
	})
	return w
}

// wantOneWay fails the test if speech has left the listener, or come to the talker.
func (w *speechWatch) wantOneWay(s *rig.System, talker, listener string) {
	s.T.Helper()
	w.mu.Lock()
	defer w.mu.Unlock()
	s.Want("packets from the listener", w.from[netip.MustParseAddr(listener)], 0)
	s.Want("packets to the talker", w.to[netip.MustParseAddr(talker)], 0)
	s.Want("any packets to the listener", w.to[netip.MustParseAddr(listener)] > 0, true)
}

// placing is a call that has yet to be answered.
type placing struct {
	call *client.Call
	err  error
	done chan struct{}
}

func place(dial func() (*client.Call, error)) *placing {
	p := &placing{done: make(chan struct{})}
	go func() {
		defer close(p.done)
		p.call, p.err = dial()
	}()
	return p
}

func (p *placing) answered(s *rig.System) *client.Call {
	s.T.Helper()
	<-p.done
	s.Must(p.err)
	return p.call
}

// dropMessages is a filter that loses every SIP MESSAGE.
func dropMessages(p simnet.Packet) bool { return !bytes.HasPrefix(p.Data, []byte("MESSAGE ")) }
