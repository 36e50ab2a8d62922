package interop_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func privateLoopback(t *testing.T) *rig.System {
	t.Parallel()
	config := privateStation()
	config.SIP.Listen = nil
	return rig.Loopback(t, config, nil)
}

func TestSIPpPlacesACallByRefer(t *testing.T) {
	s := privateLoopback(t)
	alice, bob := sippClient(s, "alice", trustedIP(), "udp", false), s.Radio("bob")
	alice.start("referrer.xml", plot{Kind: "private", Mode: "Auto", Other: rig.ID("bob")})()
	call := bob.MustAccept()
	s.Must(call.Answer(s.Context()))
	s.Want("the caller", call.Info().Caller, rig.ID("alice"))

	// A Connect that asks for its Acknowledge (TS 24.380 §8.3.4).
	datagram := make([]byte, 1500)
	s.Must(alice.floor.SetReadDeadline(time.Now().Add(time.Minute)))
	n, err := alice.floor.Read(datagram)
	s.Must(err)
	s.Want("the first message on the control channel", []any{datagram[0], string(datagram[8:12])}, []any{0x80 | ackRequired, "MCPC"})
	s.Want("it names the session", bytes.Contains(datagram[:n], []byte("sip:session-")), true)
}

func TestSIPpInFirstToAnswerCalls(t *testing.T) {
	s := privateLoopback(t)
	invited := plot{Kind: "first-to-answer", Mode: "Manual", Other: rig.ID("alice")}
	cancelled := invited
	cancelled.Cancels = true
	bob, carol := s.Radio("bob"), sippClient(s, "carol", trustedIP(), "udp", false)

	alice := sippClient(s, "alice", trustedIP(), "udp", false)
	loser := carol.start("callee.xml", cancelled)
	caller := alice.start("caller.xml", plot{Kind: "first-to-answer", Other: rig.ID("bob"), Also: rig.ID("carol"), HangsUp: true})
	s.Must(bob.MustAccept().Answer(s.Context()))
	caller()
	loser()

	winner := carol.start("callee.xml", invited)
	call, err := s.Radio("alice").CallFirst(s.Context(), []string{"bob", "carol"}, client.Unencrypted())
	s.Must(err)
	s.Want("who has answered", call.Info().Callee, rig.ID("carol"))
	call.Hangup()
	winner()
}

func TestSIPpInAmbientCalls(t *testing.T) {
	s := privateLoopback(t)
	bob := s.Radio("bob", client.AllowAmbientListening(deck.Microphone(radioCheck)))
	ambient := plot{Kind: "ambient-listening", Ambient: "remote-init", Other: rig.ID("bob"), HangsUp: true}
	sippClient(s, "alice", trustedIP(), "udp", false).start("caller.xml", ambient)()
	s.Want("the notice is of", bob.Expect(client.ListenedTo).User, rig.ID("alice"))

	ambient.Other, ambient.HangsUp, ambient.Keyed = rig.ID("alice"), false, true
	listenedTo := sippClient(s, "carol", trustedIP(), "udp", false).start("callee.xml", ambient)
	call, err := s.Radio("alice").ListenTo(s.Context(), "carol")
	s.Must(err)
	call.Hangup()
	listenedTo()
}
