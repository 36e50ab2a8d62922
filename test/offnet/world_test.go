// Package offnet_test drives radios that have no server: in virtual time through the
// SDK, and as processes in network namespaces.
package offnet_test

import (
	"errors"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

var (
	users = []string{"alice", "bob", "carol", "dave", "erin"}
	// Half a second each.
	high = voice.High.Say(voice.RadioCheck)[:25*client.FrameSamples]
	low  = voice.Low.Say(voice.LoudAndClear)[:25*client.FrameSamples]
)

func addressOf(user string) netip.Addr {
	return netip.AddrFrom4([4]byte{203, 0, 113, byte(1 + slices.Index(users, user))})
}

// config has dave outrank the others in the group fire.
func config(edits ...func(*server.Config)) server.Config {
	c := server.Config{Users: rig.Users(users...), Groups: []server.GroupConfig{{ID: "fire", Members: server.Members(users...)}}}
	c.Users[3].Priority = new(200)
	for _, edit := range edits {
		edit(&c)
	}
	return c
}

// world is a system whose link is watched.
type world struct {
	*rig.System
	mu      sync.Mutex
	packets []simnet.Packet
	keep    func(simnet.Packet) bool
}

func simulate(t *testing.T, c server.Config, scenario func(*world)) {
	t.Parallel()
	rig.Simulate(t, c, func(s *rig.System) {
		w := &world{System: s}
		s.Sim.SetConditions(simnet.Conditions{Delay: 2 * time.Millisecond})
		s.Sim.SetFilter(func(p simnet.Packet) bool {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.packets = append(w.packets, p)
			return w.keep == nil || w.keep(p)
		})
		scenario(w)
	})
}

func (w *world) filter(keep func(simnet.Packet) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.keep = keep
}

// seen returns the packets since the last time.
func (w *world) seen() (packets []simnet.Packet) {
	w.mu.Lock()
	defer w.mu.Unlock()
	packets, w.packets = w.packets, nil
	return packets
}

func messagesIn(packets []simnet.Packet) (messages []monp.Message) {
	for _, p := range packets {
		if m, err := monp.Parse(p.Data); err == nil && p.To.Port() == monp.Port {
			messages = append(messages, m)
		}
	}
	return messages
}

func (w *world) host(user string) network.Network { return w.Sim.Host(addressOf(user).String()) }

// on logs a user in. alice alone is told where the others are.
func (w *world) on(user string, options ...client.Option) *rig.Radio {
	w.T.Helper()
	var link client.DirectLink
	if user == "alice" {
		link.Peers = map[string]netip.Addr{"bob": addressOf("bob"), "carol": addressOf("carol")}
	}
	return w.RadioOn(w.host(user), user, append([]client.Option{client.Direct(link), client.Codecs("opus")}, options...)...)
}

// off is on for a radio that then leaves the network.
func (w *world) off(user string, options ...client.Option) *rig.Radio {
	w.T.Helper()
	r := w.on(user, options...)
	w.Must(r.GoOffNetwork())
	r.Expect(client.WentOffNetwork)
	w.seen()
	return r
}

// answered returns the next incoming call, once it has started.
func (w *world) answered(r *rig.Radio) *client.Call {
	w.T.Helper()
	call := r.MustAccept()
	w.Must(call.Answer(w.Context()))
	return call
}

// revoked waits for a talker to lose the floor.
func (w *world) revoked(talk *client.Talk) {
	w.T.Helper()
	select {
	case <-talk.Done():
		_, err := talk.WriteSamples(high)
		w.wantError(err, client.ErrRevoked)
	case <-w.Context().Done():
		w.T.Fatal("the talker has kept the floor")
	}
}

func (w *world) wantError(err, want error) {
	w.T.Helper()
	if !errors.Is(err, want) {
		w.T.Errorf("got %v, want %v", err, want)
	}
}

// stranger is a program on the link that is no radio.
type stranger struct {
	*world
	conn network.PacketConn
}

func (w *world) stranger() stranger {
	conn, err := w.Sim.Host("203.0.113.99").ListenUDP(netip.MustParseAddrPort("203.0.113.99:8809"))
	w.Must(err)
	w.T.Cleanup(func() { conn.Close() })
	return stranger{w, conn}
}

func (s stranger) write(to netip.Addr, datagram []byte) {
	s.Must(s.conn.WriteTo(datagram, netip.AddrPortFrom(to, monp.Port)))
}

func (s stranger) send(to netip.Addr, m monp.Message) {
	datagram, err := m.MarshalBinary()
	s.Must(err)
	s.write(to, datagram)
}

// ask sends a message, and returns all that comes of it.
func (s stranger) ask(to netip.Addr, m monp.Message) []monp.Message {
	s.send(to, m)
	s.seen()
	s.Pass(10 * time.Millisecond)
	return messagesIn(s.seen())
}
