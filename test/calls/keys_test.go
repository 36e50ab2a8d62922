package calls_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// intercept has the caller call the callee, and returns the INVITE that the server
// sends on, which never arrives.
func intercept(s *rig.System, caller *rig.Radio, callee string) (*leg.Message, netip.AddrPort) {
	invites := make(chan simnet.Packet, 64)
	s.Sim.SetFilter(func(p simnet.Packet) bool {
		onward := p.From.Addr().String() == rig.ServerIP && bytes.HasPrefix(p.Data, []byte("INVITE "))
		if onward {
			invites <- p
		}
		return !onward
	})
	defer s.Sim.SetFilter(nil)
	_, err := caller.Call(s.Context(), callee)
	s.WantRefusal(err, 408, 0)
	p := <-invites
	req, _, err := sip.Parse(p.Data)
	s.Must(err)
	m, err := leg.ReadRequest(req)
	s.Must(err)
	return m, p.To
}

// verdict is an inviter that only notes the answer.
type verdict chan error

func (v verdict) Accept(*leg.Message)                          { v <- nil }
func (v verdict) Refuse(err error)                             { v <- err }
func (verdict) Progress(int, *leg.Message)                     {}
func (verdict) Inform(*leg.Message)                            {}
func (verdict) Release(*leg.Message)                           {}
func (verdict) Update(*leg.Message, func(*leg.Message, error)) {}

// offer invites a radio directly from a host, and returns its answer.
func offer(s *rig.System, from string, to netip.AddrPort, m leg.Message) error {
	endpoint, err := sip.Listen(s.Context(), sip.Config{Network: s.Sim.Host(from), FirstHop: "udp://" + to.String(), UDPOnly: true})
	s.Must(err)
	defer endpoint.Close()
	agent := &leg.Agent{Endpoint: endpoint, Identity: sip.URI{User: "participating", Host: rig.Domain}, Focus: true, Log: slog.Default()}
	m.Session = "session-1"
	answer := make(verdict, 1)
	dialog := agent.Invite(agent.Request(sip.INVITE, sip.URI{User: "radio", Host: rig.Domain}, &m), &m, answer, nil)
	err = <-answer
	dialog.Release(&leg.Message{})
	<-dialog.Done()
	return err
}

// A server that has been taken over can pass on an I_MESSAGE only as it was meant.
func TestCalleeChecksTheKeyMessage(t *testing.T) {
	config := station()
	config.SIP.Listen = []string{"udp://" + rig.ServerIP + ":5060"}
	rig.Simulate(t, config, func(s *rig.System) {
		alice := s.Radio("alice")
		s.Radio("bob", client.PlainSignalling()) // the test speaks as the server, without the CSKs
		s.Radio("carol", client.PlainSignalling())
		forCarol, _ := intercept(s, alice, "carol")
		late, _ := intercept(s, alice, "bob")
		genuine, bob := intercept(s, alice, "bob")
		refused := func(what string, m leg.Message) {
			t.Helper()
			if err := offer(s, rig.ServerIP, bob, m); !errors.Is(err, warning.MIKEYAuthenticationFailed) || warning.From(err).Status != 488 {
				t.Errorf("%s: got %v, want 488 with warning 136", what, err)
			}
		}

		forged, impostor := *genuine, *genuine
		forged.SDP = new(*genuine.SDP)
		forged.SDP.MIKEY = slices.Clone(genuine.SDP.MIKEY)
		forged.SDP.MIKEY[len(forged.SDP.MIKEY)-100] ^= 1
		impostor.Info.CallingUserID = rig.ID("dispatch")
		refused("a bad signature", forged)
		refused("a signer who is not the caller", impostor)
		refused("a message for another user", *forCarol)
		if err := offer(s, "203.0.113.9", bob, *genuine); !errors.Is(err, warning.Forbidden) {
			t.Errorf("from another host than the server: %v", err)
		}
		s.Must(offer(s, rig.ServerIP, bob, *genuine))
		refused("a replay", *genuine)
		s.Pass(5 * time.Minute)
		refused("a stale message", *late)
	})
}

// groupPacket is what anyone can read of a group call's SRTP packet: its MKI is
// followed by the rollover counter (RFC 4771 mode 3, TS 33.180 §7.5.2).
type groupPacket struct {
	gmk, guk, ssrc, roc uint32
	sequence            uint16
}

// tap collects the speech that radios send.
type tap struct {
	mu      sync.Mutex
	packets []groupPacket
	data    [][]byte
}

func tapSpeech(s *rig.System, keep func(simnet.Packet) bool) *tap {
	t := new(tap)
	s.Sim.SetFilter(func(p simnet.Packet) bool {
		if ssrc, ok := speechSSRC(p); ok && p.To.Addr().String() == rig.ServerIP {
			tail := p.Data[len(p.Data)-12:]
			t.mu.Lock()
			defer t.mu.Unlock()
			t.data = append(t.data, p.Data)
			t.packets = append(t.packets, groupPacket{
				gmk: binary.BigEndian.Uint32(tail), guk: binary.BigEndian.Uint32(tail[4:]), roc: binary.BigEndian.Uint32(tail[8:]),
				ssrc: ssrc, sequence: binary.BigEndian.Uint16(p.Data[2:]),
			})
		}
		return keep(p)
	})
	return t
}

func (t *tap) take() ([]groupPacket, [][]byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	packets, data := t.packets, t.data
	t.packets, t.data = nil, nil
	return packets, data
}

func keysOf(packets []groupPacket) (gmks []uint32) {
	for _, p := range packets {
		gmks = append(gmks, p.gmk)
	}
	return slices.Compact(gmks)
}

// One of the removed member's radios is cut off from signalling, so it keeps its
// keys and its place in the call. It is then fed what the others say.
func TestRemovedMemberHearsNothingMore(t *testing.T) {
	config := station()
	config.SIP.Listen = []string{"udp://" + rig.ServerIP + ":5060"}
	rig.Simulate(t, config, func(s *rig.System) {
		spyHost := s.Sim.Host("203.0.113.7")
		spy := s.RadioOn(spyHost, "carol")
		s.Must(spy.Affiliate(s.Context(), "fire"))
		radios, calls := gather(s, "fire", "alice", "bob", "carol")
		alice, bob, carol, spying := calls[0], calls[1], calls[2], spy.MustAccept()

		var mu sync.Mutex
		toSpy := make(map[netip.AddrPort]netip.AddrPort) // the relay's ports, by the spy's
		speech := tapSpeech(s, func(p simnet.Packet) bool {
			if _, ok := speechSSRC(p); ok && p.To.Addr() == spyHost.Addr() {
				mu.Lock()
				defer mu.Unlock()
				toSpy[p.To] = p.From
			}
			return p.To.Addr() != spyHost.Addr() || p.From.Port() != 5060
		})
		long := slices.Concat(radioCheck, radioCheck, radioCheck, radioCheck)
		time.AfterFunc(time.Second, func() {
			s.Config.Groups = []server.GroupConfig{{ID: "fire", Members: server.Members("alice", "bob")}}
			s.Reload()
		})
		s.Say(alice, long)
		s.Hear(bob, "alice", long) // with no gap
		s.Want("frames that the removed member heard", len(s.Ended(carol))/10, 5)
		s.WantRefusal(carol.Err(), 403, 116)
		_, err := radios[2].Call(s.Context(), "fire")
		s.WantRefusal(err, 403, 116)
		s.Want("groups", radios[2].Groups(), "[]")

		packets, data := speech.take()
		keys := keysOf(packets)
		if len(keys) != 2 {
			t.Fatalf("the burst used the keys %x, want an old one and then a new one", keys)
		}
		s.Say(bob, loudAndClear)
		s.Hear(alice, "bob", loudAndClear)
		laterPackets, laterData := speech.take()
		s.Want("later keys", keysOf(laterPackets), keys[1:])

		feed := func(datagrams [][]byte) client.Stats {
			before := spying.Stats()
			mu.Lock()
			routes := make(map[netip.AddrPort]netip.AddrPort)
			for to, from := range toSpy {
				routes[to] = from
			}
			mu.Unlock()
			for to, from := range routes {
				conn, err := s.Sim.Host(rig.ServerIP).ListenUDP(from)
				s.Must(err)
				for _, datagram := range datagrams {
					s.Must(conn.WriteTo(datagram, to))
					s.Pass(client.FrameDuration)
				}
				s.Must(conn.Close())
			}
			after := spying.Stats()
			return client.Stats{Received: after.Received - before.Received, Rejected: after.Rejected - before.Rejected}
		}
		switched := slices.IndexFunc(packets, func(p groupPacket) bool { return p.gmk == keys[1] })
		s.Want("under the old key", feed(data[switched-10:switched]), client.Stats{Received: 10})
		later := slices.Concat(data[switched:], laterData)
		s.Want("under the new key", feed(later), client.Stats{Rejected: uint64(len(later))})
	})
}

func TestNewMemberGetsTheKey(t *testing.T) {
	config := station()
	config.Groups[0].Members = server.Members("alice", "bob")
	rig.Simulate(t, config, func(s *rig.System) {
		carol := s.Radio("carol")
		_, calls := gather(s, "fire", "alice", "bob")
		s.Config.Groups = station().Groups
		s.Reload()
		joined := carol.MustCall("fire")
		s.Say(joined, loudAndClear)
		s.Hear(calls[0], "carol", loudAndClear)
		s.Say(calls[0], radioCheck)
		s.Hear(joined, "alice", radioCheck)
	})
}

func TestGroupWithoutEncryption(t *testing.T) {
	config := station()
	config.Groups[0].ProtectMedia = new(false)
	rig.Simulate(t, config, func(s *rig.System) {
		strict := s.Member("carol", "fire", client.RequireEncryption())
		_, calls := gather(s, "fire", "alice", "bob")
		s.Want("encrypted", calls[0].Info().Encrypted || calls[1].Info().Encrypted, false)
		if err := strict.Expect(client.CallMissed).Err; !errors.Is(err, client.ErrUnencrypted) {
			t.Errorf("missed for %v", err)
		}
		_, err := strict.Call(s.Context(), "fire")
		s.Want("calling", err, client.ErrUnencrypted)
		converse(s, calls[0], calls[1], "alice", "bob")
	})
}

func TestKeySSRCAndIndexNeverRepeat(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		speech := tapSpeech(s, func(simnet.Packet) bool { return true })
		dir := client.StateDir(s.T.TempDir())
		const restarts, devices, calls, bursts, frames = 3, 2, 3, 2, 5
		for range restarts {
			bob := s.Member("bob", "canteen")
			listener := bob.MustCall("canteen")
			for _, alice := range []*rig.Radio{s.Radio("alice", dir), s.Radio("alice", dir)} {
				for range calls {
					call := alice.MustCall("canteen")
					for range bursts {
						s.Say(call, radioCheck[:frames*client.FrameSamples])
					}
					call.Hangup()
				}
				alice.Close()
			}
			bob.Close()
			s.Want("frames heard", len(s.Ended(listener)), devices*calls*bursts*frames)
			s.Restart()
		}

		packets, _ := speech.take()
		keys, ssrcs, counters, whole := map[string]bool{}, map[uint32]bool{}, map[uint32]bool{}, map[groupPacket]bool{}
		for _, p := range packets {
			keys[fmt.Sprint(p.gmk, p.guk)], ssrcs[p.ssrc], counters[p.roc], whole[p] = true, true, true, true
		}
		// The key is the same throughout, and either of the others would keep packets apart.
		s.Want("keys", len(keys), 1)
		s.Want("SSRCs", len(ssrcs), restarts*devices*calls*bursts)
		if len(counters) < restarts*devices*calls {
			t.Errorf("%d rollover counters in %d calls", len(counters), restarts*devices*calls)
		}
		s.Want("different packets", len(whole), restarts*devices*calls*bursts*frames)
	})
}
