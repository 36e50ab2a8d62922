package security

import (
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func TestARunningRadioAppliesChanges(t *testing.T) {
	rig.Simulate(t, fireBrigade(), func(s *rig.System) {
		alice, bob, carol := s.Member("alice", "fire"), s.Radio("bob"), s.Radio("carol")
		s.Pass(time.Second)
		for _, e := range alice.Drain() {
			if e.Kind == client.ProfileChanged || e.Kind == client.GroupChanged {
				t.Errorf("%s before any change", e.Kind)
			}
		}
		_, err := alice.CallFirst(s.Context(), []string{"bob"})
		s.WantRefusal(err, 403, 156)

		s.Config.Users[0].Allow = []string{"request-first-to-answer-call"}
		s.Config.Groups[0].Name, s.Config.Groups[0].Members = "Brigade", server.Members("alice", "carol")
		s.Reload()
		alice.Expect(client.ProfileChanged)
		s.Want("alice's group", alice.Expect(client.GroupChanged).Group, rig.ID("fire"))
		s.Want("its name", alice.Groups()[0].Name, "Brigade")
		bob.Expect(client.GroupChanged)
		s.Want("bob's groups", len(bob.Groups()), 0)
		carol.Expect(client.GroupChanged)
		s.Want("carol's groups", carol.Groups(), alice.Groups())
		go func() {
			if call, err := bob.Accept(s.T.Context()); err == nil {
				_ = call.Answer(s.T.Context()) // alice's call fails if this does
			}
		}()
		call, err := alice.CallFirst(s.Context(), []string{"bob"})
		s.Must(err)
		call.Hangup()

		// What changes while the server is down comes with the next subscription.
		s.Config.Groups[0].Name = "Watch"
		s.Restart()
		carol.Expect(client.GroupChanged)
		s.Want("the name after a restart", carol.Groups()[0].Name, "Watch")
	})
}
