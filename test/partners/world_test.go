// Package partners_test tries roles in separate servers, partner systems, gateways
// and regroups, in virtual time.
package partners_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// word is short, since each listener decodes it.
var word = voice.Low.Say(voice.RadioCheck)[:20*320]

const (
	southDomain = "south.example.net"
	southIP     = "203.0.113.1"
)

// spk is made up for these tests.
var spk = server.SPKConfig{ID: "30000001", Key: strings.Repeat("5a", 16), Rand: strings.Repeat("c3", 16)}

func inSouth(name string) string { return "sip:" + name + "@" + southDomain }

func at(ip string) string { return "udp://" + ip + ":5060" }

// pair is the configuration of two systems that are each other's partners. The
// north has alice, bob and dispatch with the group fire, and the south sam and sue
// with police. All are in the north's groups mutual and spare.
type pair struct{ north, south server.Config }

func newPair() *pair {
	northern, southern := []string{"alice", "bob", "dispatch"}, []string{"sam", "sue"}
	all := server.Members(append(slices.Clone(northern), inSouth("sam"), inSouth("sue"))...)
	p := &pair{
		north: server.Config{
			Users: rig.Users(northern...), Peers: []server.PeerConfig{{Address: at(southIP), Domain: southDomain, SPK: spk}},
			SIP: server.SIPConfig{Listen: []string{at(rig.ServerIP)}}, // what the simulated network can show
			Groups: []server.GroupConfig{
				{ID: "fire", Members: server.Members(northern...)},
				{ID: "mutual", Members: all},
				{ID: "spare", Members: all, PreconfiguredOnly: true},
			},
		},
		south: server.Config{
			Domain: southDomain, Users: rig.Users(southern...), Peers: []server.PeerConfig{{Address: at(rig.ServerIP), Domain: rig.Domain, SPK: spk}},
			SIP: server.SIPConfig{Listen: []string{at(southIP)}},
			Groups: []server.GroupConfig{
				{ID: "police", Members: server.Members(southern...)},
				{ID: rig.ID("mutual"), Members: server.Members(southern...)},
				{ID: rig.ID("spare"), Members: server.Members(southern...), PreconfiguredOnly: true},
			},
		},
	}
	p.north.Users[2].Allow = []string{"regroup"}
	p.north.Users[2].Admin = true
	return p
}

// world is two running systems, and what has passed between them.
type world struct {
	*rig.System // the north
	south       *rig.System

	mu     sync.Mutex
	border []simnet.Packet
	cut    bool
}

// run plays a scenario once each system trusts the other's KMS.
func (p *pair) run(t *testing.T, scenario func(*world)) {
	t.Parallel()
	rig.Simulate(t, p.north, func(north *rig.System) {
		w := &world{System: north}
		w.Sim.SetFilter(w.keep)
		w.south = north.Beside(southIP, p.south)
		w.south.Config.SIP.Listen = p.south.SIP.Listen
		w.south.Restart()
		w.Pass(0) // it has asked for keys that it cannot yet open
		trust(north, w.south)
		trust(w.south, north)
		w.Pass(5 * time.Second) // the south asks for the keys of the north's groups again
		scenario(w)
	})
}

func trust(s, other *rig.System) {
	certificate, err := server.KMSCertificate(s.Context(), other.Config)
	s.Must(err)
	file := filepath.Join(s.T.TempDir(), "kms.xml")
	s.Must(os.WriteFile(file, certificate, 0o600))
	s.Config.KMS.External = []server.ExternalKMSConfig{{Certificate: file}}
	s.Reload()
}

func (w *world) keep(p simnet.Packet) bool {
	ends := []string{p.From.Addr().String(), p.To.Addr().String()}
	if !slices.Contains(ends, southIP) || !slices.Contains(ends, rig.ServerIP) {
		return true
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.border = append(w.border, p)
	return !w.cut
}

// sever drops, or with false passes again, all that goes between the two servers.
func (w *world) sever(cut bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.cut = cut
}

// crossed returns how many packets between the two servers hold all of some texts.
func (w *world) crossed(texts ...string) (n int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, p := range w.border {
		if !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(string(p.Data), text) }) {
			n++
		}
	}
	return n
}

func (w *world) wantIdle() {
	w.T.Helper()
	w.WantIdle()
	w.south.WantIdle()
}
