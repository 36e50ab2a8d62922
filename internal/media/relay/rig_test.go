package relay

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/tally"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func rtp(ssrc uint32, payload string) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x80, 97, 0, 1, 0, 0, 0, 0}, ssrc), payload...)
}

// floorMessage is an RTCP APP packet without fields.
func floorMessage(ssrc uint32, subtype byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x80 | subtype, 204, 0, 2}, ssrc), "MCPT"...)
}

var stunRequest = []byte("\x00\x01\x00\x00\x21\x12\xa4\x42transaction.")

// rig is a call with floor control on a simulated network.
type rig struct {
	*testing.T
	sim    *simnet.Net
	server *simnet.Host
	tally  tally.Set
	relay  *Relay
	call   *Call
}

func simulate(t *testing.T, test func(r *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, sim: simnet.New(1)}
		r.server = r.sim.Host("192.0.2.1")
		r.relay = must(New(r.server, Config{Addr: r.server.Addr(), FirstPort: 20000, LastPort: 20999, Tally: &r.tally}))
		r.call = r.relay.NewCall(true)
		t.Cleanup(func() {
			r.call.Close()
			if r.relay.PortsInUse() != 0 || r.sim.OpenSockets() != 0 {
				t.Errorf("left open: %d ports, %d sockets", r.relay.PortsInUse(), r.sim.OpenSockets())
			}
		})
		test(r)
	})
}

func (r *rig) wantDropped(reason string, want uint64) {
	r.Helper()
	if got := r.tally.Dropped("relay", reason).Load(); got != want {
		r.Errorf("%d dropped as %s, want %d", got, reason, want)
	}
}

// inbox collects packets.
type inbox chan []byte

func (r *rig) want(what string, in inbox, want ...[]byte) {
	r.Helper()
	synctest.Wait()
	var got [][]byte
	for len(in) > 0 {
		got = append(got, <-in)
	}
	if !slices.EqualFunc(got, want, bytes.Equal) {
		r.Errorf("%s: got %q, want %q", what, got, want)
	}
}

// socket is a peer's socket, aimed at one port of the relay.
type socket struct {
	rig  *rig
	conn network.PacketConn
	to   netip.AddrPort
	got  inbox
}

func (r *rig) socket(h *simnet.Host, relayPort uint16) *socket {
	s := &socket{r, must(h.ListenUDP(netip.AddrPortFrom(h.Addr(), 0))), netip.AddrPortFrom(r.server.Addr(), relayPort), make(inbox, 100)}
	r.Cleanup(func() { s.conn.Close() })
	go func() {
		b := make([]byte, 256)
		for {
			n, from, err := s.conn.ReadFrom(b)
			if err != nil {
				return
			}
			if from != s.to {
				r.Errorf("a packet from %v, want %v", from, s.to)
			}
			s.got <- bytes.Clone(b[:n])
		}
	}()
	return s
}

func (s *socket) send(packets ...[]byte) {
	for _, p := range packets {
		if err := s.conn.WriteTo(p, s.to); err != nil {
			s.rig.Fatal(err)
		}
	}
	synctest.Wait()
}

// member is a leg and its peer.
type member struct {
	*Leg
	peer                Peer
	speechOut, floorOut *socket
	floorIn, seen       inbox
}

// open adds a leg for a peer on h whose signalling shows the address public.
func (r *rig) open(h *simnet.Host, public netip.Addr) *member {
	m := &member{floorIn: make(inbox, 100), seen: make(inbox, 100)}
	m.Leg = must(r.call.Open(Events{Floor: func(b []byte) { m.floorIn <- b }, Speech: func() { m.seen <- nil }}))
	m.speechOut, m.floorOut = r.socket(h, m.SpeechPort()), r.socket(h, m.FloorPort())
	m.peer = Peer{
		Speech:     Endpoint{Addr: m.speechOut.conn.LocalAddr()},
		Floor:      Endpoint{Addr: m.floorOut.conn.LocalAddr()},
		Signalling: []netip.Addr{public},
		Sends:      true, Receives: true,
	}
	return m
}

// join adds a connected leg with a public peer.
func (r *rig) join() *member {
	h := r.sim.Host("192.0.2.2")
	m := r.open(h, h.Addr())
	m.Connect(m.peer)
	return m
}

func (r *rig) natHost() *simnet.Host { return r.sim.NAT("198.51.100.1").Host("10.0.0.2") }

// behindNAT adds a leg, not yet connected, whose SDP addresses are useless.
func (r *rig) behindNAT() *member { return r.open(r.natHost(), r.sim.NAT("198.51.100.1").Addr()) }
