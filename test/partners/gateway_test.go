package partners_test

import (
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

const gatewayIP = "192.0.2.9"

// TS 24.379 §6.8: the north reaches all others through a gateway, and only that is known
// to the south.
func TestGateway(t *testing.T) {
	p := newPair()
	gateway := server.Config{Roles: []string{"gateway"}, Peers: []server.PeerConfig{{Address: at(rig.ServerIP)}, p.north.Peers[0]}}
	p.north.Peers = []server.PeerConfig{{Address: at(gatewayIP), Domain: southDomain}, {Address: at(gatewayIP), Domain: "east.example.com"}}
	p.south.Peers[0].Address = at(gatewayIP)
	p.run(t, func(w *world) {
		between := w.Beside(gatewayIP, gateway)
		w.Pass(time.Minute) // the south has the keys of the north's groups
		alice, dispatch, sam := w.Member("alice", "fire"), w.Radio("dispatch"), w.south.Member("sam", "police")
		w.Must(sam.Affiliate(w.Context(), rig.ID("mutual")))

		call, answered := sam.MustCall(alice.ID()), alice.MustAccept()
		talk(w.System, alice, answered, call)
		w.Want("the gateway's ports", between.Status().MediaPorts, 4)
		call.Hangup()

		patch(w.System, dispatch, "fire", inSouth("police"))
		call, answered = alice.MustCall("fire"), sam.MustAccept()
		talk(w.System, sam, answered, call)
		call.Hangup()
		w.Want("packets that went round the gateway", w.crossed(), 0)

		_, err := dispatch.Call(w.Context(), "sip:eve@east.example.com", unencrypted)
		w.WantRefusal(err, 403, 179)
		between.Config.Peers[1].Deny = []string{"private-calls"}
		between.Reload()
		_, err = dispatch.Call(w.Context(), sam.ID())
		w.WantRefusal(err, 403, 179)
		_, err = sam.Call(w.Context(), dispatch.ID())
		w.WantRefusal(err, 403, 180)
		w.wantIdle()
		between.WantIdle()
	})
}

// Two gateways each take the other for the way to a domain.
func TestLoopsEnd(t *testing.T) {
	t.Parallel()
	const east, secondIP = "east.example.com", "192.0.2.10"
	config := server.Config{Users: rig.Users("alice"), Peers: []server.PeerConfig{{Address: at(gatewayIP), Domain: east}}}
	rig.Simulate(t, config, func(s *rig.System) {
		gateway := func(ip, next string, inner ...string) *rig.System {
			peers := []server.PeerConfig{{Address: at(next), Domain: east, From: []string{"198.51.100.1"}}}
			for _, ip := range inner {
				peers = append(peers, server.PeerConfig{Address: at(ip), Participating: "sip:gateway@" + rig.Domain})
			}
			return s.Beside(ip, server.Config{Roles: []string{"gateway"}, Peers: peers})
		}
		first, second := gateway(gatewayIP, secondIP, rig.ServerIP, secondIP), gateway(secondIP, gatewayIP, gatewayIP)
		_, err := s.Radio("alice").Call(s.Context(), "sip:eve@"+east, unencrypted)
		s.WantRefusal(err, 483, 0)
		for _, system := range []*rig.System{s, first, second} {
			system.WantIdle()
		}
	})
}
