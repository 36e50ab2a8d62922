package calls_test

import (
	"context"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// roamer is a machine that goes from behind one NAT to behind the next.
type roamer struct {
	s    *rig.System
	nat  *simnet.NAT
	host atomic.Pointer[simnet.Host]
	hops byte
}

func newRoamer(s *rig.System) *roamer {
	r := &roamer{s: s}
	r.roam()
	return r
}

// roam also cuts off all that is sent from the old address, or to it.
func (r *roamer) roam() {
	r.hops++
	private, public := netip.AddrFrom4([4]byte{10, 0, r.hops, 2}), netip.AddrFrom4([4]byte{203, 0, 113, r.hops})
	r.nat = r.s.Sim.NAT(public.String())
	r.host.Store(r.nat.Host(private.String()))
	inside, outside := netip.MustParsePrefix("10.0.0.0/16"), netip.MustParsePrefix("203.0.113.0/24")
	r.s.Sim.SetFilter(func(p simnet.Packet) bool {
		from, to := p.From.Addr(), p.To.Addr()
		return (!inside.Contains(from) || from == private) && (!outside.Contains(to) || to == public)
	})
}

func (r *roamer) ListenUDP(a netip.AddrPort) (network.PacketConn, error) {
	return r.host.Load().ListenUDP(a)
}
func (r *roamer) ListenTCP(a netip.AddrPort) (net.Listener, error) { return r.host.Load().ListenTCP(a) }
func (r *roamer) SourceFor(a netip.Addr) (netip.Addr, error)       { return r.host.Load().SourceFor(a) }
func (r *roamer) Resolve(ctx context.Context, name string) ([]netip.Addr, error) {
	return r.host.Load().Resolve(ctx, name)
}

func (r *roamer) DialTCP(ctx context.Context, local netip.Addr, remote netip.AddrPort) (net.Conn, error) {
	return r.host.Load().DialTCP(ctx, local, remote)
}

// roamingNetwork is a roamer with whatever else a network can do.
type roamingNetwork struct {
	*roamer
	others
}

type others struct{ network.Network }

func (r *roamer) network() network.Network { return roamingNetwork{r, others{r.host.Load()}} }

func roamingStation() server.Config {
	return server.Config{
		Users:  rig.Users("alice", "bob", "carol"),
		Groups: []server.GroupConfig{{ID: "fire", Members: server.Members("alice", "bob", "carol")}},
	}
}

var standingBy = voice.Low.Say(voice.StandingBy)

func TestACallFollowsItsRadio(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		target  string
		options []client.Option
		call    []client.CallOption
	}{
		"private":                    {target: "bob"},
		"private over TCP":           {target: "bob", options: []client.Option{client.Transport("tcp")}},
		"duplex":                     {target: "bob", call: []client.CallOption{client.Duplex()}},
		"group":                      {target: "fire"},
		"emergency":                  {target: "fire", call: []client.CallOption{client.AtLevel(client.Emergency)}},
		"pre-established":            {target: "bob", options: []client.Option{client.PreEstablished(2)}},
		"pre-established, duplex":    {target: "bob", options: []client.Option{client.PreEstablished(1)}, call: []client.CallOption{client.Duplex()}},
		"pre-established, emergency": {target: "fire", options: []client.Option{client.PreEstablished(1)}, call: []client.CallOption{client.AtLevel(client.Emergency)}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rig.SimulateBothWays(t, roamingStation(), func(s *rig.System) {
				s.Sim.SetConditions(simnet.Conditions{Delay: 30 * time.Millisecond})
				machine := newRoamer(s)
				alice, bob := s.Member("alice", "fire"), s.RadioOn(machine.network(), "bob", c.options...)
				s.Must(bob.Affiliate(s.Context(), "fire"))
				theirs := alice.MustCall(c.target, c.call...)
				ours := bob.MustAccept()
				s.Must(ours.Answer(s.Context()))
				before := ours.Info()

				for range 2 {
					s.Pass(time.Second)
					machine.roam()
					s.Pass(time.Second) // from the change itself, and not from noticing it
					s.Say(theirs, standingBy)
					s.Hear(ours, "alice", standingBy)
					bob.Expect(client.Moved)
				}
				s.Say(ours, standingBy)
				s.Hear(theirs, "bob", standingBy)
				s.Want("the call", ours.Info(), before)

				// The server's requests take the new way: in the call, and for the next.
				theirs.Hangup()
				s.Ended(ours)
				s.Must(ours.Err())
				alice.MustCall("bob")
				bob.MustAccept()
			})
		})
	}
}

func TestAMovedRadioKeepsItsPlaceAtTheFloor(t *testing.T) {
	t.Parallel()
	rig.Simulate(t, roamingStation(), func(s *rig.System) {
		machine := newRoamer(s)
		alice, bob, carol := s.Member("alice", "fire"), s.RadioOn(machine.network(), "bob"), s.Member("carol", "fire")
		ours := bob.MustCall("fire")
		first, third := alice.MustAccept(), carol.MustAccept()

		talk, granted := s.Press(first), make(chan *client.Talk, 2)
		for _, call := range []*client.Call{ours, third} {
			go func() {
				talk, _ := call.Talk(s.Context())
				granted <- talk
			}()
			s.Pass(100 * time.Millisecond)
		}
		machine.roam()
		bob.NetworkChanged()
		s.Pass(100 * time.Millisecond)
		s.Must(talk.Close())
		talk = <-granted
		bob.Expect(client.FloorGranted)

		machine.roam()
		s.Pass(500 * time.Millisecond)
		_, err := talk.WriteSamples(standingBy)
		s.Must(err)
		s.Hear(first, "bob", standingBy)
		s.Want("grants to the next in the queue", len(granted), 0)
		s.Must(talk.Close())
		<-granted
	})
}

func TestACallOutlastsItsNATBinding(t *testing.T) {
	t.Parallel()
	config := roamingStation()
	config.Calls.HangTime = time.Minute
	rig.Simulate(t, config, func(s *rig.System) {
		machine := newRoamer(s)
		alice, bob := s.Radio("alice"), s.RadioOn(machine.network(), "bob")
		theirs := alice.MustCall("bob")
		ours := bob.MustAccept()
		s.Pass(time.Second)
		machine.nat.Forget()
		bob.Expect(client.Moved) // with the next keep-alive
		s.Pass(time.Second)
		s.Say(theirs, standingBy)
		s.Hear(ours, "alice", standingBy)
	})
}

func TestACallThatRingsMovesOnceAnswered(t *testing.T) {
	t.Parallel()
	rig.Simulate(t, roamingStation(), func(s *rig.System) {
		machine := newRoamer(s)
		alice, bob := s.Radio("alice"), s.RadioOn(machine.network(), "bob", client.ManualAnswer())
		placed := make(chan *client.Call, 1)
		go func() {
			call, _ := alice.Call(s.Context(), "bob")
			placed <- call
		}()
		ours := bob.MustAccept()
		machine.roam()
		bob.Expect(client.Moved)
		s.Must(ours.Answer(s.Context()))
		theirs := <-placed
		s.Pass(time.Second)
		s.Say(theirs, standingBy)
		s.Hear(ours, "alice", standingBy)
	})
}
