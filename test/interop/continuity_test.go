package interop_test

import (
	"fmt"
	"testing"

	"github.com/wilco-mcptt/wilco/test/rig"
)

func TestADialogMovesToANewOne(t *testing.T) {
	for name, format := range map[string]string{
		"Replaces":      "Replaces: %s;to-tag=%s;from-tag=%s",
		"Target-Dialog": "Target-Dialog: %s;local-tag=%s;remote-tag=%s",
	} {
		t.Run(name, func(t *testing.T) {
			rig.Simulate(t, station(), func(s *rig.System) {
				alice, bob := newPeer(s, "alice", outside+"1").onAir(), newPeer(s, "bob", outside+"2").onAir()
				old := alice.session().callUser("bob")
				callee := bob.session().answer()
				ok := old.answered().opening
				naming := func(callID string) string {
					return fmt.Sprintf(format, callID, find(`tag=(\S+)`, ok.get("To")), find(`tag=(\S+)`, ok.get("From")))
				}

				others := bob.session()
				others.invite(naming(old.callID), others.sdp()).want("403")
				if lost := alice.session(); name == "Replaces" {
					lost.invite(naming("another"), lost.sdp()).want("481")
				}

				moved := alice.session()
				moved.invite(naming(old.callID), moved.sdp())
				moved.answered()
				s.Want("the session identity", moved.opening.contact(), ok.contact())
				old.released()
				callee.hangUp()
				moved.released()
				s.WantIdle()
			})
		})
	}
}

func TestPrioritySharing(t *testing.T) {
	for sharing, want := range map[bool]string{true: "allowed", false: "not-allowed"} {
		config := station()
		config.SIP.PrioritySharing = &sharing
		rig.Simulate(t, config, func(s *rig.System) {
			alice, bob := newPeer(s, "alice", inCore+"1"), newPeer(s, "bob", inCore+"2").onAir()
			alice.register("Feature-Caps: *;+g.3gpp.priority-share").want("200")
			alice.publishSettings(alice.credentials()).want("200")

			out := alice.session().callUser("bob")
			in := bob.session().answer()
			s.Want("in the answer", out.answered().opening.get("Priority-Share"), want)
			s.Want("towards a P-CSCF that has not offered it", in.opening.get("Priority-Share"), "")
			s.Want("in an invitation", wholeCall(bob.session(), alice.session()).get("Priority-Share"), want)
		})
	}
}
