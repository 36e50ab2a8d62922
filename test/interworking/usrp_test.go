package interworking_test

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

const (
	nodeIP     = "192.0.2.7"
	nodeAddr   = nodeIP + ":34001"
	usrpListen = rig.ServerIP + ":32001"
)

func usrpStation(link server.LinkConfig) server.Config {
	link.USRP = &server.USRPLinkConfig{Listen: usrpListen, Peer: nodeAddr, Talkgroup: 9, RadioID: 0x010203}
	return station(link)
}

// node is a radio node. It lays its bytes out by itself, as AllStarLink and DVSwitch
// have them, and shares no code with the server.
type node struct {
	s        *rig.System
	conn     network.PacketConn
	server   string
	sequence uint32
	arrived  chan []byte
}

func newNode(s *rig.System, ip string) *node {
	conn, err := s.Sim.Host(ip).ListenUDP(netip.MustParseAddrPort(ip + ":34001"))
	s.Must(err)
	n := &node{s: s, conn: conn, server: usrpListen, arrived: make(chan []byte, 1<<14)}
	s.T.Cleanup(func() { conn.Close() })
	go func() {
		for buffer := make([]byte, 2048); ; {
			size, _, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			n.arrived <- bytes.Clone(buffer[:size])
		}
	}()
	return n
}

func (n *node) send(keyup, kind byte, body []byte) {
	header := make([]byte, 32)
	copy(header, "USRP")
	n.sequence++
	binary.BigEndian.PutUint32(header[4:], n.sequence)
	header[15], header[20] = keyup, kind
	_ = n.conn.WriteTo(append(header, body...), netip.MustParseAddrPort(n.server)) // as lossy as UDP
}

func (n *node) identify(callsign string) {
	n.send(0, 2, []byte("\x08\x13\x2f\x52\x32\x00\x00\x00\x00\x00\x00\x09\x01\x01"+callsign+"\x00"))
}

// talk keys and sends speech at its pace, and does not unkey.
func (n *node) talk(speech []int16) {
	for frame := range slices.Chunk(narrow(speech), 160) {
		body, _ := binary.Append(nil, binary.LittleEndian, frame)
		n.send(1, 0, body)
		time.Sleep(20 * time.Millisecond)
	}
}

func (n *node) say(speech []int16) {
	n.talk(speech)
	n.send(0, 0, nil)
}

// transmission returns the next one to the node.
func (n *node) transmission() (callsign string, speech []int16) {
	n.s.T.Helper()
	var last uint32
	for first, ctx := true, n.s.Context(); ; first = false {
		var d []byte
		select {
		case d = <-n.arrived:
		case <-ctx.Done():
			n.s.T.Fatalf("the node is still waiting, after %d samples", len(speech))
		}
		sequence := binary.BigEndian.Uint32(d[4:])
		if string(d[:4]) != "USRP" || string(d[16:20]) != "\x00\x00\x00\x09" || !first && sequence != last+1 {
			n.s.T.Fatalf("the header is %x, after sequence number %d", d[:32], last)
		}
		switch last = sequence; {
		case first && d[20] == 2 && d[32] == 8 && string(d[34:37]) == "\x01\x02\x03":
			callsign = strings.TrimRight(string(d[46:]), "\x00")
		case !first && d[20] == 0 && d[15] == 1 && len(d) == 352:
			frame := make([]int16, 160)
			_, _ = binary.Decode(d[32:], binary.LittleEndian, frame)
			speech = append(speech, frame...)
		case !first && d[20] == 0 && d[15] == 0 && len(d) == 32:
			return callsign, widen(speech)
		default:
			n.s.T.Fatalf("unexpected datagram %x", d)
		}
	}
}

func (n *node) hear(talker string, said []int16) {
	n.s.T.Helper()
	callsign, speech := n.transmission()
	n.s.Want("the talker", callsign, talker)
	n.s.Want("samples transmitted", len(speech), len(said))
	n.s.Must(contains(speech, said))
}

func TestUSRPPrivateCalls(t *testing.T) {
	t.Parallel()
	rig.Simulate(t, usrpStation(server.LinkConfig{Calls: "alice"}), func(s *rig.System) {
		node, alice := newNode(s, nodeIP), s.Radio("alice", client.RequireEncryption(), client.ManualAnswer())

		call := alice.MustCall("yard")
		wantWarning(s, call)
		s.Say(call, radioCheck)
		node.hear("alice", radioCheck)
		node.say(loudAndClear)
		hear(s, call, rig.ID("yard"), loudAndClear)
		_, err := s.Radio("bob").Call(s.Context(), "yard")
		s.WantRefusal(err, 486, 0)
		call.Hangup()
		wantLink(s, true, 0, false)

		// All of it is said before anybody has answered, and none of it is lost.
		node.say(loudAndClear)
		call = alice.MustAccept()
		s.Pass(3 * time.Second)
		s.Must(call.Answer(s.Context()))
		wantWarning(s, call)
		hear(s, call, rig.ID("yard"), loudAndClear)
		s.Say(call, radioCheck)
		node.hear("alice", radioCheck)
		s.Ended(call) // with the hang time
		s.WantIdle()
	})
}

func TestUSRPPatchedGroup(t *testing.T) {
	t.Parallel()
	rig.Simulate(t, usrpStation(server.LinkConfig{Group: "fire"}), func(s *rig.System) {
		node, alice, bob := newNode(s, nodeIP), s.Member("alice", "fire"), s.Member("bob", "fire")

		node.identify("N0CALL")
		node.say(loudAndClear)
		call := alice.MustAccept()
		wantWarning(s, call)
		hear(s, call, rig.ID("yard")+";radio=N0CALL", loudAndClear)
		s.Say(call, radioCheck)
		node.hear("alice", radioCheck)

		// A radio that keys while another has the floor waits in the queue with its speech.
		talk := s.Press(call)
		node.identify("")
		node.say(radioCheck)
		s.Must(talk.Close())
		hear(s, call, rig.ID("yard")+";radio=3101234", radioCheck)

		// The gateway follows a change of key, and a lost unkey does not hold the floor.
		s.Config.Groups[0].Members = server.Members("alice", "yard")
		s.Reload()
		s.Pass(20 * time.Second)
		node.talk(loudAndClear)
		hear(s, call, rig.ID("yard"), loudAndClear)
		s.Say(call, radioCheck)
		node.hear("alice", radioCheck)
		s.Ended(call)

		call = alice.MustCall("fire")
		s.Say(call, radioCheck)
		node.hear("alice", radioCheck)
		s.Must(bob.Affiliate(s.Context(), "office"))
		s.Want("the warning in a group without a gateway", alice.MustCall("office").Info().Gateway, false)
	})
}

func TestUSRPChatGroupGivesWayToAPrivateCall(t *testing.T) {
	t.Parallel()
	rig.Simulate(t, usrpStation(server.LinkConfig{Group: "canteen"}), func(s *rig.System) {
		node, alice, bob := newNode(s, nodeIP), s.Radio("alice"), s.Radio("bob")
		chat := alice.MustCall("canteen")
		s.Say(chat, radioCheck)
		node.hear("alice", radioCheck)

		private := bob.MustCall("yard")
		s.Say(chat, radioCheck)
		s.Say(private, loudAndClear)
		node.hear("bob", loudAndClear)

		s.Must(chat.Upgrade(s.Context(), client.Emergency))
		wantLink(s, true, 2, true)
		node.say(loudAndClear)
		hear(s, chat, rig.ID("yard"), loudAndClear)
		private.Hangup()
		s.Want("what the private call heard of it", len(s.Ended(private)), 0)

		s.Restart()
		wantLink(s, true, 1, false)
		s.Config.IWF.Links = nil
		s.Restart()
		_, err := bob.Call(s.Context(), "yard")
		s.WantRefusal(err, 404, 0)
	})
}

func TestUSRPRingsOnTheAir(t *testing.T) {
	t.Parallel()
	rig.Simulate(t, usrpStation(server.LinkConfig{Answer: "manual"}), func(s *rig.System) {
		node, alice := newNode(s, nodeIP), s.Radio("alice")
		alice.MustCall("yard", client.ForceAnswer()).Hangup()
		s.Want("datagrams for a forced answer", len(node.arrived), 0)

		answered := make(chan *client.Call, 1)
		go func() {
			call, _ := alice.Call(s.Context(), "yard")
			answered <- call
		}()
		alice.Expect(client.CallRinging)
		for range 2 {
			caller, tone := node.transmission()
			s.Want("the ringing", []any{caller, len(tone), slices.Max(tone) > 5000}, []any{"alice", 6400, true})
		}
		s.Want("answers before the radio keys", len(answered), 0)
		node.say(loudAndClear)
		hear(s, <-answered, rig.ID("yard"), loudAndClear)
	})
}

func TestUSRPTakesOnlyWhatItShould(t *testing.T) {
	t.Parallel()
	config := usrpStation(server.LinkConfig{Group: "fire"})
	config.Groups[0].Queueing = new(false)
	rig.Simulate(t, config, func(s *rig.System) {
		node, alice := newNode(s, nodeIP), s.Member("alice", "fire")
		newNode(s, "192.0.2.8").say(radioCheck)
		node.send(1, 0, []byte("odd"))
		node.send(1, 9, make([]byte, 320))
		wantLink(s, true, 0, false)

		_, err := alice.Call(s.Context(), "yard", client.Duplex())
		s.WantRefusal(err, 606, 0)

		// What is denied the floor is not sent later (TS 29.380 §6.4.4.6).
		call := alice.MustCall("fire")
		talk := s.Press(call)
		node.say(radioCheck)
		s.Must(talk.Close())
		s.Want("frames heard", len(s.Ended(call)), 0)
	})
}
