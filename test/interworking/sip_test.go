package interworking_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/pion/rtp"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/narrowband"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func sipStation(link server.LinkConfig, side server.SIPLinkConfig) server.Config {
	side.Peer, link.SIP = "sip:channel1@"+nodeIP, &side
	config := station(link)
	config.IWF.Listen = []string{"udp://" + rig.ServerIP + ":5070"}
	return config
}

// gateway is a radio-over-IP gateway with A-law, and digits under payload type 96.
type gateway struct {
	s        *rig.System
	ip       string
	endpoint *sip.Endpoint
	conn     network.PacketConn
	invites  chan *sip.Incoming
	events   chan sip.Event
	packets  chan *rtp.Packet

	session *sip.Session
	remote  netip.AddrPort
	next    rtp.Header
}

func newGateway(s *rig.System, ip string) *gateway {
	host := s.Sim.Host(ip)
	g := &gateway{s: s, ip: ip, invites: make(chan *sip.Incoming, 8), events: make(chan sip.Event, 64), packets: make(chan *rtp.Packet, 1<<12)}
	var err error
	g.endpoint, err = sip.Listen(s.Context(), sip.Config{Network: host, Listen: []string{"udp://" + ip + ":5060"}, Handler: func(in *sip.Incoming) { g.invites <- in }})
	s.Must(err)
	g.conn, err = host.ListenUDP(netip.MustParseAddrPort(ip + ":4000"))
	s.Must(err)
	s.T.Cleanup(g.close)
	go func() {
		for buffer := make([]byte, 2048); ; {
			n, _, err := g.conn.ReadFrom(buffer)
			p := new(rtp.Packet)
			if err != nil || p.Unmarshal(bytes.Clone(buffer[:n])) != nil {
				return
			}
			g.packets <- p
		}
	}()
	return g
}

func (g *gateway) close() {
	g.endpoint.Close()
	g.conn.Close()
}

func next[T any](s *rig.System, from <-chan T) (v T) {
	s.T.Helper()
	select {
	case v = <-from:
	case <-s.Context().Done():
		s.T.Fatalf("no %T has come", v)
	}
	return v
}

func (g *gateway) describe(m *sip.Message, formats string) {
	m.SetBody("application/sdp", fmt.Appendf(nil,
		"v=0\r\no=- 1 1 IN IP4 %[1]s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio 4000 RTP/AVP %s\r\na=rtpmap:96 telephone-event/8000\r\n", g.ip, formats))
}

func (g *gateway) options() sip.SessionOptions {
	return sip.SessionOptions{Events: func(ev sip.Event) { g.events <- ev }}
}

func (g *gateway) connect(m *sip.Message) {
	g.s.T.Helper()
	d, err := sdp.Parse(m.Body)
	g.s.Must(err)
	g.remote = d.Speech.Addr
}

func (g *gateway) answer() *sip.Request {
	g.s.T.Helper()
	in, resp := next(g.s, g.invites), sip.NewResponse(200)
	g.connect(&in.Message)
	g.describe(&resp.Message, "8 96")
	g.session = in.Session(g.options())
	g.session.Respond(resp)
	g.await(sip.Confirmed)
	return in.Request
}

// call returns the final status.
func (g *gateway) call(user, target, formats string) int {
	g.s.T.Helper()
	to := sip.URI{User: target, Host: rig.ServerIP, Port: 5070}
	req := sip.NewRequest(sip.INVITE, to, sip.URI{User: user, Host: g.ip}, to)
	g.describe(&req.Message, formats)
	g.session = g.endpoint.Invite(req, g.options())
	resp := g.await(sip.Answered, sip.Failed).Response
	if resp.OK() {
		g.connect(&resp.Message)
	} else {
		g.await(sip.Ended)
	}
	return resp.Status
}

func (g *gateway) await(kinds ...sip.EventKind) sip.Event {
	g.s.T.Helper()
	for {
		if ev := next(g.s, g.events); slices.Contains(kinds, ev.Kind) {
			return ev
		}
	}
}

func (g *gateway) send(payloadType uint8, payload []byte) {
	g.next.Version, g.next.PayloadType = 2, payloadType
	g.next.SequenceNumber++
	data, _ := (&rtp.Packet{Header: g.next, Payload: payload}).Marshal()
	_ = g.conn.WriteTo(data, g.remote) // as lossy as UDP
}

// say sends speech in packets of 30 ms.
func (g *gateway) say(speech []int16) {
	for piece := range slices.Chunk(narrow(slices.Concat(speech, make([]int16, 640))), 240) {
		g.send(8, narrowband.ALaw.Encode(nil, piece))
		g.next.Timestamp += uint32(len(piece))
		time.Sleep(30 * time.Millisecond)
	}
}

func (g *gateway) press(event byte) {
	for _, flags := range []byte{10, 0x8a, 0x8a, 0x8a} {
		g.send(96, binary.BigEndian.AppendUint16([]byte{event, flags}, 160))
	}
	g.next.Timestamp += 160
}

// received returns the speech that has come, and the digits' event codes.
func (g *gateway) received() (speech []int16, events []byte) {
	for g.s.Pass(time.Second); len(g.packets) > 0; {
		if p := <-g.packets; p.PayloadType == 8 {
			speech = narrowband.ALaw.Decode(speech, p.Payload)
		} else if p.PayloadType == 96 && p.Marker {
			events = append(events, p.Payload[0])
		}
	}
	return widen(speech), events
}

func TestGatewayKeyedByDigits(t *testing.T) {
	t.Parallel()
	rig.Simulate(t, sipStation(server.LinkConfig{Group: "fire"}, server.SIPLinkConfig{Keying: "dtmf"}), func(s *rig.System) {
		g, alice := newGateway(s, nodeIP), s.Member("alice", "fire")
		g.answer()
		g.say(radioCheck)
		wantLink(s, true, 0, false)

		g.press(10)
		g.say(loudAndClear)
		g.press(11)
		call := alice.MustAccept()
		hear(s, call, rig.ID("yard"), loudAndClear)
		s.Say(call, radioCheck)
		speech, events := g.received()
		s.Must(contains(speech, radioCheck))
		s.Want("the digits", events, []byte{10, 11})

		var info sip.Message
		info.SetBody("application/dtmf-relay", []byte("Signal= *\r\nDuration= 100\r\n"))
		g.session.Send(sip.INFO, info, nil)
		s.Pass(time.Millisecond)
		g.say(radioCheck)
		hear(s, call, rig.ID("yard"), radioCheck)

		// A gateway that restarts without a word is found out, and called again.
		g.close()
		g = newGateway(s, nodeIP)
		g.answer()
		wantLink(s, true, 0, false)
		s.Say(alice.MustCall("fire"), radioCheck)
		speech, _ = g.received()
		s.Must(contains(speech, radioCheck))
	})
}

func TestGatewayKeyedByVoice(t *testing.T) {
	t.Parallel()
	rig.Simulate(t, sipStation(server.LinkConfig{Calls: "alice"}, server.SIPLinkConfig{}), func(s *rig.System) {
		g, alice := newGateway(s, nodeIP), s.Radio("alice")
		s.Want("the answer", g.call("channel1", "yard", "8"), 200)
		call := alice.MustAccept()
		wantWarning(s, call)
		g.say(slices.Repeat([]int16{100, 100, 100, 100, -100, -100, -100, -100}, 2000))
		s.Want("packets of a hum", call.Stats().Received, 0)
		g.say(loudAndClear)
		hear(s, call, rig.ID("yard"), loudAndClear)
		alice.Expect(client.FloorTaken) // the call began with a FloorIdle too
		alice.Expect(client.FloorIdle)

		// Its echo of a transmission does not key.
		before := call.Stats().Received
		talk := s.Press(call)
		var echo sync.WaitGroup
		echo.Go(func() {
			time.Sleep(150 * time.Millisecond)
			g.say(radioCheck)
		})
		_, err := talk.WriteSamples(radioCheck)
		s.Must(errors.Join(err, talk.Close()))
		echo.Wait()
		speech, events := g.received()
		s.Must(contains(speech, radioCheck))
		s.Want("digits, and packets of the echo", []any{events, call.Stats().Received - before}, []any{[]byte{}, 0})

		call.Hangup()
		s.Want("the gateway's call", g.await(sip.Ended).Cause, sip.CausePeer)
		wantLink(s, false, 0, false)

		// A telephone call has no floor.
		answered := make(chan *client.Call, 1)
		go func() {
			call, _ := alice.Call(s.Context(), "yard", client.Duplex())
			answered <- call
		}()
		s.Want("the caller", g.answer().From().Name, "alice")
		call = <-answered
		echo.Go(func() { g.say(loudAndClear) })
		s.Say(call, radioCheck)
		hear(s, call, rig.ID("yard"), loudAndClear)
		echo.Wait()
		speech, _ = g.received()
		s.Must(contains(speech, radioCheck))
		g.session.End(sip.Ending{})
		s.Ended(call)
		s.WantIdle()
	})
}

func TestGatewayRefusals(t *testing.T) {
	t.Parallel()
	config := sipStation(server.LinkConfig{}, server.SIPLinkConfig{})
	config.Users[2].MayCall = []string{"bob"}
	rig.Simulate(t, config, func(s *rig.System) {
		alice := s.Radio("alice")
		_, err := alice.Call(s.Context(), "yard") // nothing answers there
		s.WantRefusal(err, 480, 0)
		_, err = alice.ListenTo(s.Context(), "yard")
		s.WantRefusal(err, 606, 0)

		g := newGateway(s, nodeIP)
		s.Want("from another host", newGateway(s, "192.0.2.8").call("channel1", "bob", "8"), 403)
		s.Want("from another user", g.call("channel2", "bob", "8"), 403)
		s.Want("without G.711", g.call("channel1", "bob", "18"), 488)
		s.Want("to a user who is off the air", g.call("channel1", "bob", "8"), 404)
		s.Want("to a user whom it may not call", g.call("channel1", "alice", "8"), 403)

		go func() { (<-g.invites).Reply(486) }()
		_, err = alice.Call(s.Context(), "yard")
		s.WantRefusal(err, 486, 0)
		wantLink(s, false, 0, false)
		s.WantIdle()
	})
}
