// Package signalling_test tries protected signalling between a server and its
// clients: the SDK, and one that is written by hand. It runs in virtual time.
package signalling_test

import (
	"bytes"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

const coreIP = "203.0.113.1"

var (
	serverSIP = netip.MustParseAddrPort(rig.ServerIP + ":5060")
	word      = voice.Low.Say(voice.RadioCheck)[:20*320]
)

// station has public user identities that say nothing of the MCPTT IDs. Its SIP is
// all UDP, which the simulated network can show.
func station() server.Config {
	config := server.Config{
		SIP:     server.SIPConfig{Listen: []string{"udp://" + serverSIP.String()}, Trusted: []string{coreIP}},
		Users:   rig.Users("alice", "robert", "carol"),
		Groups:  []server.GroupConfig{{ID: "firefighters", Members: server.Members("alice", "robert", "carol")}},
		Aliases: []server.AliasConfig{{ID: "commander", Users: []string{"alice"}}},
	}
	for i := range config.Users {
		config.Users[i].IMPU = "sip:100" + string(rune('1'+i)) + "@" + rig.Domain
	}
	return config
}

// world is a system whose packets are watched.
type world struct {
	*rig.System

	mu   sync.Mutex
	wire []simnet.Packet
	lose func(simnet.Packet) bool
}

func run(t *testing.T, config server.Config, scenario func(*world)) {
	t.Parallel()
	rig.Simulate(t, config, func(s *rig.System) {
		w := &world{System: s}
		s.Sim.SetFilter(func(p simnet.Packet) bool {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.wire = append(w.wire, p)
			return w.lose == nil || !w.lose(p)
		})
		scenario(w)
	})
}

func (w *world) losing(lose func(simnet.Packet) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lose = lose
}

// take returns the packets since the last look.
func (w *world) take() (packets []simnet.Packet) {
	w.Pass(time.Second)
	w.mu.Lock()
	defer w.mu.Unlock()
	packets, w.wire = w.wire, nil
	return packets
}

func (w *world) radio(user string, options ...client.Option) *rig.Radio {
	w.T.Helper()
	return w.Member(user, "firefighters", append([]client.Option{client.ProtectedSignalling()}, options...)...)
}

// converse has each end of a call heard by the other.
func (w *world) converse(a, b *client.Call) {
	w.T.Helper()
	w.Say(a, word)
	w.Hear(b, "alice", word)
	w.Pass(time.Second)
	w.Say(b, word)
	w.Hear(a, "robert", word)
	w.Pass(time.Second)
}

func isSIP(p simnet.Packet) bool { return p.From == serverSIP || p.To == serverSIP }

func isFloor(p simnet.Packet) bool { return len(p.Data) >= 12 && p.Data[0]>>6 == 2 && p.Data[1] == 204 }

func isDownload(p simnet.Packet) bool {
	return bytes.HasPrefix(p.Data, []byte("MESSAGE ")) && bytes.Contains(p.Data, []byte("application/mikey"))
}

// floorKeys returns the MKIs of the floor packets, without repeats.
func floorKeys(packets []simnet.Packet) (mkis []string) {
	for _, p := range packets {
		if isFloor(p) {
			mkis = append(mkis, string(p.Data[len(p.Data)-4:]))
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(mkis)))
}
