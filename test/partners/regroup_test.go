package partners_test

import (
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func patch(s *rig.System, by *rig.Radio, groups ...string) {
	s.T.Helper()
	_, err := by.Regroup(s.Context(), client.Regroup{ID: "flood", Groups: groups})
	s.Must(err)
	s.Pass(time.Second)
}

// talk has one call speak, and all the others hear it.
func talk(s *rig.System, talker *rig.Radio, from *client.Call, to ...*client.Call) {
	s.T.Helper()
	s.Pass(0) // every answer has reached its server
	s.Say(from, word)
	for _, call := range to {
		s.Hear(call, talker.ID(), word)
	}
	s.Pass(time.Second)
}

func TestTemporaryGroupAcrossSystems(t *testing.T) {
	newPair().run(t, func(w *world) {
		police := inSouth("police")
		alice, bob, dispatch := w.Member("alice", "fire"), w.Member("bob", "fire", client.PreEstablished(1)), w.Radio("dispatch")
		sam, sue := w.south.Member("sam", "police"), w.south.Radio("sue")
		patch(w.System, dispatch, "fire", police)
		w.Want("sam is told of", sam.Expect(client.Regrouped).Groups, []string{rig.ID("fire"), police})

		sams := sam.MustCall("police")
		alices, bobs := alice.MustAccept(), bob.MustAccept()
		info := bobs.Info()
		w.Want("bob's call", []any{info.Group, info.Regroup, info.Caller, info.Encrypted}, []any{rig.ID("fire"), rig.ID("flood"), sam.ID(), true})
		w.Want("sam's warnings", sams.Info().Warnings, []int{148})
		talk(w.System, sam, sams, alices, bobs)

		w.Must(sue.Affiliate(w.Context(), "police"))
		sues := sue.MustAccept()
		talk(w.System, alice, alices, bobs, sams, sues)
		w.Pass(time.Second)
		_, err := sues.Participants(w.Context())
		w.Must(err)
		w.Pass(time.Second)
		users, _ := sues.Participants(w.Context())
		w.Want("participants", users, []string{alice.ID(), bob.ID(), sam.ID(), sue.ID()})

		// One floor for all: sue waits for bob, and has it when he lets go.
		held := w.Press(bobs)
		go func() {
			sue.Expect(client.FloorQueued)
			w.Must(held.Close())
		}()
		talk(w.System, sue, sues, alices, bobs, sams)

		// Once the patch is removed, each group goes on alone, under its own key.
		w.Must(dispatch.RemoveRegroup(w.Context(), "flood"))
		sam.Expect(client.RegroupRemoved)
		w.Pass(time.Second)
		talk(w.System, alice, alices, bobs)
		talk(w.System, sam, sams, sues)
		sams.Hangup()
		alices.Hangup()
		w.Want("frames that sue had of alice", len(w.Ended(sues)), 0)
		bob.Close()
		w.wantIdle()
	})
}

func TestGroupGoesOnWithoutASilentHost(t *testing.T) {
	newPair().run(t, func(w *world) {
		alice, sam, sue := w.Member("alice", "fire"), w.south.Member("sam", "police"), w.south.Member("sue", "police")
		patch(w.System, w.Radio("dispatch"), "fire", inSouth("police"))
		alices, sams, sues := alice.MustCall("fire"), sam.MustAccept(), sue.MustAccept()
		w.Pass(time.Second)
		w.sever(true)
		if _, err := sams.Talk(w.Context()); err == nil {
			t.Error("the floor was granted without its server")
		}
		w.Pass(5 * time.Second)
		talk(w.System, sam, sams, sues)
		w.Ended(alices)
		w.Ended(sues)
		w.wantIdle()
	})
}

// town has the groups fire and police, and spare for regroups.
func town(kind string) server.Config {
	everyone := []string{"alice", "bob", "sam", "sue", "dispatch"}
	c := server.Config{Users: rig.Users(everyone...), Groups: []server.GroupConfig{
		{ID: "fire", Members: server.Members("alice", "bob", "dispatch")},
		{ID: "police", Members: server.Members("sam", "sue", "dispatch")},
		{ID: "spare", Type: kind, Members: server.Members(everyone...), PreconfiguredOnly: true},
	}}
	c.Users[4].Allow = []string{"regroup"}
	return c
}

func TestCallsInProgressMerge(t *testing.T) {
	t.Parallel()
	rig.SimulateBothWays(t, town("prearranged"), func(s *rig.System) {
		alice, bob, dispatch := s.Member("alice", "fire"), s.Member("bob", "fire"), s.Radio("dispatch")
		sam, sue := s.Member("sam", "police"), s.Member("sue", "police")
		alices, bobs, sams, sues := alice.MustCall("fire"), bob.MustAccept(), sam.MustCall("police"), sue.MustAccept()

		// Whoever talks at that moment keeps the floor, and is then heard by all.
		held := s.Press(bobs)
		patch(s, dispatch, "fire", "police")
		_, err := held.WriteSamples(word)
		s.Must(err)
		s.Must(held.Close())
		for _, call := range []*client.Call{alices, sams, sues} {
			s.Hear(call, "bob", word)
		}
		s.Pass(time.Second)
		talk(s, sue, sues, alices, bobs, sams)

		// An emergency spreads, takes the floor, and keeps the patch in place.
		held = s.Press(alices)
		s.Must(sams.Upgrade(s.Context(), client.Emergency, client.TalkFirst()))
		s.Want("the emergency is of", bob.Expect(client.LevelChanged).User, sam.ID())
		alice.Expect(client.FloorRevoked)
		_ = held.Close() // it has been revoked
		talk(s, sam, sams, bobs)
		s.WantRefusal(dispatch.RemoveRegroup(s.Context(), "flood"), 403, 169)
		s.Must(sams.Downgrade(s.Context()))
		s.Pass(time.Second)
		s.Want("the level in fire", bobs.Info().Level, client.Normal)

		s.Ended(bobs) // nobody talks
		s.Ended(sues)
		s.WantIdle()
		s.Must(alice.Alert(s.Context(), "fire"))
		s.Want("the alert is from", sue.Expect(client.AlertRaised).User, alice.ID())
	})
}

func TestRegroupOutlastsRestarts(t *testing.T) {
	t.Parallel()
	rig.Simulate(t, town("prearranged"), func(s *rig.System) {
		dispatch := s.Radio("dispatch")
		patch(s, dispatch, "fire", "police")
		s.Restart()
		alice, sam := s.Member("alice", "fire"), s.Member("sam", "police")
		s.Must(dispatch.Affiliate(s.Context(), "fire", "police"))
		call := alice.MustCall("flood")
		talk(s, alice, call, sam.MustAccept(), dispatch.MustAccept())
		s.Want("calls of a radio in both groups", len(dispatch.Calls()), 1)
	})
}

func TestChatRegroupIsJoined(t *testing.T) {
	t.Parallel()
	rig.Simulate(t, town("chat"), func(s *rig.System) {
		alice, sam := s.Member("alice", "fire"), s.Member("sam", "police")
		patch(s, s.Radio("dispatch"), "fire", "police")
		alices, sams := alice.MustAccept(), sam.MustAccept()
		talk(s, sam, sams, alices)
		alices.Hangup()
		sams.Hangup()
		s.WantIdle()
	})
}

func TestUserRegroup(t *testing.T) {
	newPair().run(t, func(w *world) {
		alice, bob, dispatch := w.Radio("alice"), w.Radio("bob"), w.Radio("dispatch")
		made, err := dispatch.Regroup(w.Context(), client.Regroup{Users: []string{"alice", inSouth("sam")}})
		w.Must(err)
		sam := w.south.Radio("sam") // which was off the air
		w.Pass(time.Second)
		w.Want("sam is told of", sam.Regroups(), []client.Regroup{{ID: made.ID, Preconfigured: rig.ID("spare"), By: dispatch.ID()}})

		sams, alices := sam.MustCall(made.ID), alice.MustAccept()
		w.Want("encrypted", alices.Info().Encrypted, true)
		talk(w.System, sam, sams, alices)
		_, err = bob.Call(w.Context(), made.ID)
		w.WantRefusal(err, 404, 0)

		w.Must(dispatch.RemoveRegroup(w.Context(), made.ID))
		w.Ended(sams)
		w.wantIdle()
		w.Want("sam's regroups", sam.Regroups(), []client.Regroup(nil))
	})
}

func TestRegroupsThatAreRefused(t *testing.T) {
	t.Parallel()
	config := town("prearranged")
	config.Users = append(config.Users, rig.Users("guest")...)
	config.Groups = append(config.Groups,
		server.GroupConfig{ID: "medics", Members: server.Members("alice", "sue")},
		server.GroupConfig{ID: "visitors", Members: server.Members("guest")})
	rig.Simulate(t, config, func(s *rig.System) {
		alice, dispatch := s.Member("alice", "medics"), s.Radio("dispatch")
		refused := func(by *rig.Radio, g client.Regroup, status, warning int) {
			t.Helper()
			_, err := by.Regroup(s.Context(), g)
			s.WantRefusal(err, status, warning)
			s.Pass(time.Second)
		}
		refused(alice, client.Regroup{Groups: []string{"fire", "police"}}, 403, 160)
		s.WantRefusal(alice.RemoveRegroup(s.Context(), "flood"), 403, 161)
		s.WantRefusal(dispatch.RemoveRegroup(s.Context(), "flood"), 403, 163)
		refused(dispatch, client.Regroup{ID: "bob", Groups: []string{"fire", "police"}}, 403, 165)
		refused(dispatch, client.Regroup{Preconfigured: "none", Groups: []string{"fire", "police"}}, 480, 0)
		refused(dispatch, client.Regroup{Groups: []string{"fire", "visitors"}}, 480, 100)
		refused(dispatch, client.Regroup{Users: []string{"alice", "guest"}}, 480, 0)
		patch(s, dispatch, "fire", "police") // none of those has left a trace
		refused(dispatch, client.Regroup{ID: "flood", Users: []string{"alice"}}, 403, 165)
		refused(dispatch, client.Regroup{Groups: []string{"medics", "police"}}, 480, 148)
		s.Want("alice's regroups", alice.Regroups(), []client.Regroup(nil))
	})
}
