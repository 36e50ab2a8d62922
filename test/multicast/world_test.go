// Package multicast tests group calls on bearers, on a simulated network. The same on
// real ones is in test/commands.
package multicast

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/history"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

var crew = []string{"alice", "bob", "carol", "dave"}

// world is a system whose crew is affiliated to the chat or prearranged group "fire".
type world struct {
	*rig.System
	radios  map[string]*rig.Radio
	aerials map[string]*aerial
	calls   map[string]*client.Call

	mu   sync.Mutex
	sent []simnet.Packet // by the server
}

func station(multicast server.MulticastConfig) server.Config {
	multicast.Enabled, multicast.Threshold = true, len(crew)
	return server.Config{
		Users:     append(rig.Users(crew...), server.UserConfig{ID: "chief", Admin: true}),
		Groups:    []server.GroupConfig{{ID: "fire", Members: server.Members(crew...), HangTime: 10 * time.Minute}},
		Multicast: multicast,
	}
}

func simulate(t *testing.T, config server.Config, scenario func(*world)) {
	t.Parallel()
	rig.Simulate(t, config, func(s *rig.System) {
		w := &world{System: s, radios: map[string]*rig.Radio{}, aerials: map[string]*aerial{}, calls: map[string]*client.Call{}}
		s.Sim.SetConditions(simnet.Conditions{Delay: 5 * time.Millisecond})
		s.Sim.SetFilter(func(p simnet.Packet) bool {
			w.mu.Lock()
			defer w.mu.Unlock()
			if p.From.Addr().String() == rig.ServerIP {
				w.sent = append(w.sent, p)
			}
			return true
		})
		scenario(w)
	})
}

// logIn brings the crew on the air. The options are for dave.
func (w *world) logIn(options ...client.Option) {
	for _, user := range crew {
		w.aerials[user] = &aerial{Network: w.NewHost()}
		own := []client.Option{client.ProtectedSignalling(), client.Unvoiced()}
		if user == "dave" {
			own = append(own, options...)
		}
		w.radios[user] = w.RadioOn(w.aerials[user], user, own...)
		w.Must(w.radios[user].Affiliate(w.Context(), "fire"))
	}
}

func (w *world) call() {
	w.calls["alice"] = w.radios["alice"].MustCall("fire")
	for _, user := range crew[1:] {
		w.calls[user] = w.radios[user].MustAccept()
	}
}

func (w *world) hangUp() {
	for _, call := range w.calls {
		call.Hangup()
	}
	w.WantIdle()
}

// burst has one talk for a time, while meanwhile runs. Each of the others in the call
// must hear every frame once, and the talker none.
func (w *world) burst(talker string, length time.Duration, meanwhile func()) {
	w.T.Helper()
	speech := speechOf(length)
	talk := w.Press(w.calls[talker])
	done := make(chan error, 1)
	go func() {
		_, err := talk.WriteSamples(speech)
		done <- err
	}()
	if meanwhile != nil {
		meanwhile()
	}
	w.Must(<-done)
	w.Must(talk.Close())
	w.Pass(2 * time.Second)
	for user, call := range w.calls {
		if user != talker {
			w.hear(user, talker, speech)
		}
		ctx, cancel := context.WithTimeout(w.Context(), time.Millisecond)
		if frame, err := call.ReadFrame(ctx); err == nil {
			w.T.Errorf("%s hears a frame too many, from %q", user, frame.Talkers)
		}
		cancel()
	}
}

// speechOf returns frames that have their numbers in their first samples, which an
// unvoiced radio passes on.
func speechOf(length time.Duration) []int16 {
	speech := make([]int16, length/client.FrameDuration*client.FrameSamples)
	for i := 0; i < len(speech); i += client.FrameSamples {
		speech[i] = int16(i/client.FrameSamples + 1)
	}
	return speech
}

func (w *world) hear(user, talker string, speech []int16) {
	w.T.Helper()
	ctx := w.Context()
	for said := range slices.Chunk(speech, client.FrameSamples) {
		frame, err := w.calls[user].ReadFrame(ctx)
		if err != nil {
			w.T.Fatalf("%s awaits frame %d: %v", user, said[0], err)
		}
		if frame.Samples[0] != said[0] || frame.Concealed || !slices.Equal(frame.Talkers, []string{rig.ID(talker)}) {
			w.T.Fatalf("%s has frame %d of %q (concealed: %v), want %d of %s", user, frame.Samples[0], frame.Talkers, frame.Concealed, said[0], talker)
		}
	}
}

// count returns what the server sends during an action.
func (w *world) count(action func()) (c counts) {
	w.mu.Lock()
	w.sent = nil
	w.mu.Unlock()
	action()
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, p := range w.sent {
		switch rtp, shared := len(p.Data) > 12 && p.Data[0]>>6 == 2, p.To.Addr().IsMulticast(); {
		case !rtp:
		case p.Data[1] == 204 && !shared:
			c.unicastFloor++
		case p.Data[1] == 204:
		case shared:
			c.multicast++
		default:
			c.unicast++
		}
	}
	return c
}

// counts are of speech packets, and of floor messages to single radios.
type counts struct{ multicast, unicast, unicastFloor int }

// wantOnBearer checks who has the call by multicast, by the word of the radios and of
// the admin API.
func (w *world) wantOnBearer(users ...string) {
	w.T.Helper()
	var said, shown []string
	for _, user := range crew {
		if call := w.calls[user]; call != nil && call.Bearer() != "" {
			said = append(said, user)
		}
	}
	if b := w.liveCall().Bearer; b != nil {
		for _, id := range b.Listeners {
			shown = append(shown, strings.TrimSuffix(strings.TrimPrefix(id, "sip:"), "@"+rig.Domain))
		}
	}
	w.Want("on the bearer, by the radios", said, users)
	w.Want("on the bearer, by the server", shown, users)
}

func (w *world) liveCall() history.Call {
	w.T.Helper()
	token, err := server.IssueToken(w.Context(), w.Config, "chief")
	w.Must(err)
	req, err := http.NewRequestWithContext(w.Context(), http.MethodGet, w.URL()+"/api/calls", nil)
	w.Must(err)
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := (&http.Transport{DisableKeepAlives: true, DialContext: dialer(w.NewHost())}).RoundTrip(req)
	w.Must(err)
	defer resp.Body.Close()
	var page struct{ Items []history.Call }
	if w.Must(json.NewDecoder(resp.Body).Decode(&page)); len(page.Items) != 1 {
		w.T.Fatalf("%s: %d calls", resp.Status, len(page.Items))
	}
	return page.Items[0]
}

func dialer(host network.Network) func(context.Context, string, string) (net.Conn, error) {
	return func(ctx context.Context, _, address string) (net.Conn, error) {
		return network.DialHost(ctx, host, address)
	}
}

// aerial is a radio's network, which can lose every nth multicast datagram.
type aerial struct {
	network.Network
	loseEvery atomic.Int32
}

func (a *aerial) ListenGroup(group netip.AddrPort, local netip.Addr) (network.PacketConn, error) {
	conn, err := a.Network.ListenGroup(group, local)
	return &fading{PacketConn: conn, aerial: a}, err
}

type fading struct {
	network.PacketConn
	aerial *aerial
	read   int32
}

func (f *fading) ReadFrom(b []byte) (int, netip.AddrPort, error) {
	for {
		n, from, err := f.PacketConn.ReadFrom(b)
		f.read++
		if every := f.aerial.loseEvery.Load(); err != nil || every == 0 || f.read%every != 0 {
			return n, from, err
		}
	}
}

// gateway stands in for a BM-SC or an MB-UPF: it sends the UDP datagram in each IPv4
// packet that it is given to that packet's destination. It returns how many it has had.
func (w *world) gateway(address string) *atomic.Int32 {
	at := netip.MustParseAddrPort(address)
	conn, err := w.Sim.Host(at.Addr().String()).ListenUDP(at)
	w.Must(err)
	w.T.Cleanup(func() { conn.Close() })
	packets := new(atomic.Int32)
	go func() {
		for p := make([]byte, 2048); ; {
			n, _, err := conn.ReadFrom(p)
			if err != nil {
				return
			}
			to := netip.AddrPortFrom(netip.AddrFrom4([4]byte(p[16:])), uint16(p[22])<<8|uint16(p[23]))
			if p[0] != 0x45 || p[9] != 17 || int(p[2])<<8|int(p[3]) != n || conn.WriteTo(p[28:n], to) != nil {
				w.T.Errorf("the tunnel has brought %x", p[:n])
			}
			packets.Add(1)
		}
	}()
	return packets
}
