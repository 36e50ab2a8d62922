package interworking_test

import (
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// A channel that is linked to fire reaches police while the two are regrouped, and fire
// alone after that, all in one call.
func TestLinkInARegroup(t *testing.T) {
	t.Parallel()
	config := usrpStation(server.LinkConfig{Group: "fire"})
	config.Users = append(config.Users, server.UserConfig{ID: "sam", Allow: []string{"regroup"}})
	config.Groups = append(config.Groups, server.GroupConfig{ID: "police", Members: server.Members("sam")},
		server.GroupConfig{ID: "spare", PreconfiguredOnly: true, Members: server.Members("alice", "bob", "sam", "yard")})
	rig.Simulate(t, config, func(s *rig.System) {
		alice, sam, node := s.Member("alice", "fire"), s.Member("sam", "police"), newNode(s, nodeIP)
		patch, err := sam.Regroup(s.Context(), client.Regroup{Groups: []string{"fire", "police"}})
		s.Must(err)
		s.Pass(time.Second)
		say := func() {
			node.talk(radioCheck)
			node.send(0, 0, nil)
			s.Pass(time.Second)
		}
		say()
		sams, alices := sam.MustAccept(), alice.MustAccept()
		wantWarning(s, sams)
		hear(s, sams, rig.ID("yard"), radioCheck)

		s.Must(sam.RemoveRegroup(s.Context(), patch.ID))
		s.Ended(sams)
		s.Pass(time.Second)
		s.Want("alice's call", alices.Info().Regroup, "")
		s.Say(alices, loudAndClear)
		s.Pass(time.Second)
		if len(node.arrived) < len(loudAndClear)/client.FrameSamples {
			t.Errorf("the node has had %d packets of alice", len(node.arrived))
		}
	})
}
