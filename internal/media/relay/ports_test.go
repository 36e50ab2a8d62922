package relay

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/network/simnet"
)

func TestPortRange(t *testing.T) {
	sim := simnet.New(1)
	h := sim.Host("192.0.2.1")
	busy := must(h.ListenUDP(netip.AddrPortFrom(h.Addr(), 1002)))
	relay := must(New(h, Config{Addr: h.Addr(), FirstPort: 999, LastPort: 1009}))
	call := relay.NewCall(false)
	defer call.Close()
	open := func(want ...uint16) (last *Leg) {
		t.Helper()
		for _, port := range want {
			if last = must(call.Open(Events{})); last.SpeechPort() != port {
				t.Fatalf("port %d, want %d", last.SpeechPort(), port)
			}
		}
		return last
	}
	open(1000).Close()
	open(1004, 1006, 1008, 1000)
	if _, err := call.Open(Events{}); !errors.Is(err, ErrNoPorts) {
		t.Errorf("a full range: %v", err)
	}
	busy.Close()
	if _, err := relay.NewCall(true).Open(Events{}); !errors.Is(err, ErrNoPorts) || sim.OpenSockets() != 4 {
		t.Errorf("no room for a floor port: %v, %d sockets", err, sim.OpenSockets())
	}
	open(1002)
}

func TestBadConfig(t *testing.T) {
	h := simnet.New(1).Host("192.0.2.1")
	for _, c := range []Config{{FirstPort: 5, LastPort: 4}, {FirstPort: 5, LastPort: 6}, {LastPort: 9}, {FloorDSCP: 64}} {
		if _, err := New(h, c); err == nil {
			t.Errorf("%+v is accepted", c)
		}
	}
	relay := must(New(h, Config{Addr: netip.MustParseAddr("192.0.2.2"), FirstPort: 65534, LastPort: 65535}))
	if _, err := relay.NewCall(false).Open(Events{}); !errors.Is(err, simnet.ErrNotLocal) {
		t.Errorf("a foreign address: %v", err)
	}
}

func TestPortsUnderChurn(t *testing.T) {
	for _, config := range []Config{{FirstPort: 1000, LastPort: 1059}, {}} {
		relay := must(New(simnet.New(1).Host("192.0.2.1"), config))
		call, dice := relay.NewCall(true), rand.New(rand.NewPCG(1, 2))
		var legs []*Leg
		for range 1000 {
			if leg, err := call.Open(Events{}); err == nil {
				legs = append(legs, leg)
			}
			for _, leg := range legs {
				if leg.SpeechPort()%2 != 0 || relay.open.has(leg.SpeechPort()+1) {
					t.Fatalf("speech port %d is odd, or the next is open", leg.SpeechPort())
				}
			}
			for len(legs) > 0 && dice.IntN(40) < len(legs) {
				i := dice.IntN(len(legs))
				legs[i].Close()
				legs = slices.Delete(legs, i, i+1)
			}
			if relay.PortsInUse() != 2*len(legs) {
				t.Fatalf("%d ports for %d legs", relay.PortsInUse(), len(legs))
			}
		}
		call.Close()
		if p := relay.pool; p != nil && (len(p.pairs) != 30 || p.spare != 0 || len(p.halves) != 0) {
			t.Errorf("the pool ends with %v, %d and %v", p.pairs, p.spare, p.halves)
		}
	}
}
