package calls_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// onFire runs a scenario in a call of the group fire, after edit has changed it.
func onFire(t *testing.T, edit func(*server.GroupConfig), scenario func(s *rig.System, radios []*rig.Radio, alice, bob, carol, dispatch *client.Call)) {
	t.Helper()
	config := station()
	if edit != nil {
		edit(&config.Groups[0])
	}
	rig.Simulate(t, config, func(s *rig.System) {
		radios, calls := gather(s, "fire", "alice", "bob", "carol", "dispatch")
		scenario(s, radios, calls[0], calls[1], calls[2], calls[3])
	})
}

func wantFloorError(s *rig.System, err, kind error, cause int) {
	s.T.Helper()
	if e, ok := errors.AsType[*client.FloorError](err); !ok || !errors.Is(err, kind) || e.Cause != cause {
		s.T.Errorf("got %v, want %v with cause %d", err, kind, cause)
	}
}

func TestQueueGoesByPriorityAndThenByTurn(t *testing.T) {
	onFire(t, nil, func(s *rig.System, radios []*rig.Radio, alice, bob, carol, dispatch *client.Call) {
		first := s.Press(alice)
		ramble(first)
		var queue []*pressing
		for i, call := range []*client.Call{bob, carol, dispatch} {
			queue = append(queue, press(s.Context(), call, client.Priority([]uint8{50, 50, 60}[i])))
			s.Want("place", radios[i+1].Expect(client.FloorQueued).Place, []int{1, 2, 1}[i])
		}
		_, err := bob.Talk(s.Context())
		s.Want("pressing twice", err, client.ErrTalking)
		s.Pass(time.Second)
		s.Must(first.Close())
		for _, i := range []int{2, 0, 1} {
			s.Must(queue[i].wait())
			_, err := queue[i].WriteSamples(loudAndClear)
			s.Must(errors.Join(err, queue[i].Close()))
		}
		for _, talker := range []string{"dispatch", "bob", "carol"} {
			s.Hear(alice, talker, loudAndClear)
		}
		s.Want("carol heard", turns(heardSoFar(s, carol)), "alice dispatch bob")
	})
}

func TestLeavingTheQueue(t *testing.T) {
	onFire(t, nil, func(s *rig.System, radios []*rig.Radio, alice, bob, carol, dispatch *client.Call) {
		first := s.Press(alice)
		ramble(first)
		held, letGo := context.WithCancel(s.Context())
		bobs := press(held, bob)
		radios[1].Expect(client.FloorQueued)
		carols := press(s.Context(), carol)
		radios[2].Expect(client.FloorQueued)

		letGo()
		s.Want("withdrawn", bobs.wait(), context.Canceled)
		s.Want("carol's new place", radios[2].Expect(client.FloorQueued).Place, 1)
		if err := bob.CancelQueued(s.Context(), "carol"); !errors.Is(err, client.ErrDenied) {
			t.Errorf("a member cancelling another's request: %v", err)
		}
		s.Must(dispatch.CancelQueued(s.Context(), "carol"))
		s.Want("cancelled", carols.wait(), client.ErrDequeued)

		s.Must(first.Close())
		radios[3].Expect(client.FloorIdle)
		heardSoFar(s, alice)
		s.Say(bob, loudAndClear)
		s.Hear(alice, "bob", loudAndClear)
	})
}

func TestDenials(t *testing.T) {
	edit := func(g *server.GroupConfig) { g.Queueing, g.Members[2].ReceiveOnly = new(false), true }
	onFire(t, edit, func(s *rig.System, _ []*rig.Radio, alice, bob, carol, _ *client.Call) {
		_, err := carol.Talk(s.Context())
		wantFloorError(s, err, client.ErrDenied, 5)
		talk := s.Press(alice)
		_, err = bob.Talk(s.Context())
		wantFloorError(s, err, client.ErrDenied, 1)
		_, err = talk.WriteSamples(radioCheck)
		s.Must(errors.Join(err, talk.Close()))
		s.Hear(carol, "alice", radioCheck)
	})
}

func TestTakingTheFloorFromATalker(t *testing.T) {
	for name, edit := range map[string]func(*server.GroupConfig){
		"pre-emption":  func(g *server.GroupConfig) { g.Members[1].Priority = new(200) },
		"audio cut-in": func(g *server.GroupConfig) { g.AudioCutIn = true },
	} {
		t.Run(name, func(t *testing.T) {
			onFire(t, edit, func(s *rig.System, _ []*rig.Radio, alice, bob, carol, _ *client.Call) {
				stopped := ramble(s.Press(alice))
				s.Pass(time.Second)
				s.Say(bob, loudAndClear)
				wantFloorError(s, <-stopped, client.ErrRevoked, 4)
				s.Hear(alice, "bob", loudAndClear)
				s.Want("carol heard", turns(heardSoFar(s, carol)), "alice bob")
			})
		})
	}
}

func TestSimultaneousTalkersAreMixed(t *testing.T) {
	for name, edit := range map[string]func(*server.GroupConfig){
		"dual floor":   func(g *server.GroupConfig) { g.DualFloor = true },
		"multi-talker": func(g *server.GroupConfig) { g.MaxTalkers = 2 },
	} {
		t.Run(name, func(t *testing.T) {
			onFire(t, edit, func(s *rig.System, radios []*rig.Radio, alice, bob, carol, dispatch *client.Call) {
				first := s.Press(alice)
				stopped := ramble(first)
				s.Pass(time.Second)
				second := s.Press(dispatch)
				third := press(s.Context(), bob)
				radios[1].Expect(client.FloorQueued)
				bob.Hangup()
				s.Want("the third", third.wait(), client.ErrEnded)
				_, err := second.WriteSamples(loudAndClear)
				s.Must(errors.Join(err, second.Close()))
				s.Pass(time.Second)
				s.Must(first.Close())
				s.Want("the first stopped by", <-stopped, client.ErrClosed)

				s.Hear(alice, "dispatch", loudAndClear)
				s.Pass(time.Second)
				s.Want("carol heard", turns(heardSoFar(s, carol)), "alice alice+dispatch alice")
			})
		})
	}
}

func TestStopTalkingTimer(t *testing.T) {
	edit := func(g *server.GroupConfig) { g.StopTalking = time.Second }
	onFire(t, edit, func(s *rig.System, _ []*rig.Radio, alice, bob, _, _ *client.Call) {
		bursts := 0
		for rest := radioCheck; len(rest) > 0; bursts++ {
			talk := s.Press(alice)
			n, err := talk.WriteSamples(rest)
			if rest = rest[n:]; len(rest) > 0 {
				wantFloorError(s, err, client.ErrRevoked, 2)
			}
			s.Must(talk.Close())
		}
		s.Want("bursts", bursts, 2)
		s.Hear(bob, "alice", radioCheck)
	})
}

func TestSilentTalkerLosesTheFloorAndSilentCallEnds(t *testing.T) {
	edit := func(g *server.GroupConfig) { g.HangTime = 10 * time.Second }
	onFire(t, edit, func(s *rig.System, _ []*rig.Radio, alice, bob, carol, _ *client.Call) {
		s.Press(alice)
		began := time.Now()
		s.Say(bob, loudAndClear)
		s.Hear(carol, "bob", loudAndClear)
		s.Ended(carol)
		const t1 = 4 * time.Second
		spoken := time.Duration(len(loudAndClear)) * time.Second / client.SampleRate
		s.Want("the call ended after", (time.Since(began) - spoken).Round(time.Second), t1+10*time.Second)
		s.WantIdle()
	})
}

func TestUnclaimedImplicitGrantIsGivenBack(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := s.Radio("alice"), s.Radio("bob")
		out := alice.MustCall("bob", client.TalkFirst())
		s.Want("talker", bob.Expect(client.FloorTaken).Users, []string{rig.ID("alice")})
		s.Pass(10 * time.Second)
		converse(s, out, bob.MustAccept(), "alice", "bob")
	})
}

func TestMute(t *testing.T) {
	onFire(t, nil, func(s *rig.System, _ []*rig.Radio, alice, bob, carol, _ *client.Call) {
		s.Must(bob.Mute(s.Context(), true))
		s.Say(alice, radioCheck)
		s.Hear(carol, "alice", radioCheck)
		s.Want("packets while muted", fmt.Sprintf("%+v", bob.Stats()), fmt.Sprintf("%+v", client.Stats{}))
		s.Must(bob.Mute(s.Context(), false))
		s.Say(alice, loudAndClear)
		s.Hear(bob, "alice", loudAndClear)
	})
}

func TestTalkerWhoHangsUpFreesTheFloor(t *testing.T) {
	onFire(t, nil, func(s *rig.System, radios []*rig.Radio, alice, bob, carol, _ *client.Call) {
		stopped := ramble(s.Press(bob))
		next := press(s.Context(), carol)
		radios[2].Expect(client.FloorQueued)
		s.Pass(time.Second)
		bob.Hangup()
		began := time.Now()
		s.Must(next.wait())
		s.Want("waited", time.Since(began), time.Duration(0))
		s.Want("the talker stopped by", <-stopped, client.ErrEnded)
		_, err := next.WriteSamples(loudAndClear)
		s.Must(errors.Join(err, next.Close()))
		s.Want("alice heard", turns(heardSoFar(s, alice)), "bob carol")
	})
}
