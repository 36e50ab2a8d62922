package calls_test

import (
	"bytes"
	"errors"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/mikey"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func TestRadiosBehindNAT(t *testing.T) {
	for name, listen := range map[string][]string{"UDP and TCP": nil, "UDP alone": {"udp://" + rig.ServerIP + ":5060"}} {
		t.Run(name, func(t *testing.T) {
			config := station()
			config.SIP.Listen = listen
			rig.Simulate(t, config, func(s *rig.System) {
				s.Sim.SetConditions(delay(15 * time.Millisecond))
				home, office := s.Sim.NAT("198.51.100.1"), s.Sim.NAT("198.51.100.2")
				alice := s.RadioOn(home.Host("10.0.0.2"), "alice")
				bob, carol := s.RadioOn(office.Host("10.0.0.2"), "bob"), s.RadioOn(office.Host("10.0.0.3"), "carol")
				converse(s, alice.MustCall("bob", client.TalkFirst()), bob.MustAccept(), "alice", "bob")
				converse(s, bob.MustCall("carol", client.Duplex()), carol.MustAccept(), "bob", "carol")

				// The first Floor Taken for a late joiner goes to its private address.
				chat := alice.MustCall("canteen")
				listener := bob.MustCall("canteen")
				ramble(s.Press(chat))
				late := carol.MustCall("canteen")
				s.Pass(time.Second)
				s.Want("heard", []string{turns(heardSoFar(s, listener)), turns(heardSoFar(s, late))}, "[alice alice]")
			})
		})
	}
}

func TestSpeechAndFloorCarryTheDSCP(t *testing.T) {
	config := station()
	config.Media.DSCP, config.Media.FloorDSCP = new(34), new(26)
	rig.Simulate(t, config, func(s *rig.System) {
		alice, bob := s.Radio("alice", client.DSCP(40)), s.Radio("bob", client.DSCP(40))
		type class struct {
			fromServer, speech bool
			dscp               uint8
		}
		var mu sync.Mutex
		seen := make(map[class]bool)
		s.Sim.SetFilter(func(p simnet.Packet) bool {
			_, speech := speechSSRC(p)
			if floor := len(p.Data) > 1 && p.Data[0]>>6 == 2 && p.Data[1] == 204; speech || floor { // RTCP APP, protected or not
				mu.Lock()
				defer mu.Unlock()
				seen[class{p.From.Addr().String() == rig.ServerIP, speech, p.DSCP}] = true
			}
			return true
		})
		converse(s, alice.MustCall("bob"), bob.MustAccept(), "alice", "bob")
		s.Sim.SetFilter(nil)
		mu.Lock()
		defer mu.Unlock()
		s.Want("marks", seen, map[class]bool{{true, true, 34}: true, {true, false, 26}: true, {false, true, 40}: true, {false, false, 40}: true})
	})
}

// A stranger repeats the talker's packets at the relay and at the listener, and
// tells the talker that its floor is revoked.
func TestStrangerChangesNothing(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := s.Radio("alice"), s.Radio("bob")
		stranger, err := s.Sim.Host("203.0.113.9").ListenUDP(netip.MustParseAddrPort("203.0.113.9:4000"))
		s.Must(err)
		defer stranger.Close()
		revoke, err := (&rtcpapp.Floor{Type: rtcpapp.FloorRevoke, Cause: rtcpapp.RevokePreempted}).MarshalBinary()
		s.Must(err)
		var forged, toStranger atomic.Int32
		s.Sim.SetFilter(func(p simnet.Packet) bool {
			floor, _ := rtcpapp.ParseFloor(p.Data)
			switch _, speech := speechSSRC(p); {
			case p.From == stranger.LocalAddr():
			case p.To == stranger.LocalAddr():
				toStranger.Add(1)
			case speech:
				forged.Add(1)
				_ = stranger.WriteTo(p.Data, p.To)
			case len(floor) > 0 && floor[0].Type == rtcpapp.FloorGranted:
				time.AfterFunc(100*time.Millisecond, func() { _ = stranger.WriteTo(revoke, p.To) })
			}
			return true
		})
		out, in := alice.MustCall("bob", client.Unencrypted()), bob.MustAccept()
		converse(s, out, in, "alice", "bob")
		s.Want("forged, answered, taken twice", []any{forged.Load() > 100, toStranger.Load(), in.Stats().Duplicate}, "[true 0 0]")
	})
}

// Calling a group affiliates to it, for which the server invites the radio to the
// call in progress. That invitation is held up until the radio has joined by itself.
func TestInvitationOvertakenByOwnCall(t *testing.T) {
	config := station()
	config.SIP.Listen = []string{"udp://" + rig.ServerIP + ":5060"}
	rig.Simulate(t, config, func(s *rig.System) {
		_, calls := gather(s, "fire", "alice", "bob")
		carol := s.Radio("carol")
		var heldUp atomic.Bool
		s.Sim.SetFilter(func(p simnet.Packet) bool {
			invitation := p.From.Addr().String() == rig.ServerIP && bytes.HasPrefix(p.Data, []byte("INVITE "))
			return !invitation || heldUp.Swap(true)
		})
		s.Sim.SetConditions(delay(10 * time.Millisecond))
		joined := carol.MustCall("fire")
		s.Pass(5 * time.Second)
		s.Want("an invitation was held up", heldUp.Load(), true)
		s.Say(joined, loudAndClear)
		s.Hear(calls[0], "carol", loudAndClear)
	})
}

func TestClientIDOutlastsARestart(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		dir := client.StateDir(s.T.TempDir())
		first := s.Radio("alice", dir)
		beside := s.Radio("alice", dir)
		first.Close()
		again := s.Radio("alice", dir)
		s.Want("same again, and another beside it", []bool{again.ClientID() == first.ClientID(), beside.ClientID() == first.ClientID()}, "[true false]")
		_, err := first.Call(s.Context(), "bob")
		s.Want("calling after Close", err, client.ErrClosed)
	})
}

func TestRadiosOutlastTheServer(t *testing.T) {
	for name, c := range map[string]struct {
		transport string
		crash     bool // none of the server's farewells arrives
		forgets   bool // it is down for longer than a registration lasts
	}{
		"UDP": {transport: "udp"}, "TCP": {transport: "tcp"},
		"a crash":       {transport: "udp", crash: true},
		"a long outage": {transport: "udp", forgets: true},
	} {
		t.Run(name, func(t *testing.T) {
			config := station()
			if c.crash {
				config.SIP.Listen = []string{"udp://" + rig.ServerIP + ":5060"} // no connection shows it
			}
			rig.Simulate(t, config, func(s *rig.System) {
				alice, bob := s.Radio("alice", client.Transport(c.transport)), s.Member("bob", "fire", client.Transport(c.transport))
				s.Sim.SetFilter(func(simnet.Packet) bool { return !c.crash })
				s.Close()
				if s.Pass(time.Second); c.forgets {
					s.Pass(20 * time.Minute)
					if err := bob.Expect(client.OffAir).Err; !errors.Is(err, client.ErrUnreachable) {
						t.Errorf("off the air for %v", err)
					}
				}
				s.Sim.SetFilter(nil)
				s.Start()
				if s.Pass(time.Minute); c.forgets {
					bob.Expect(client.OnAir)
				}
				converse(s, alice.MustCall("bob"), bob.MustAccept(), "alice", "bob")
				converse(s, alice.MustCall("fire"), bob.MustAccept(), "alice", "bob")
			})
		})
	}
}

// A crash ends subscriptions without a word, and a new key is then not delivered.
func TestRadioCatchesUpWithAKeyThatItMissed(t *testing.T) {
	for name, wait := range map[string]time.Duration{"when it hears speech": time.Minute, "in any case": 11 * time.Minute} {
		t.Run(name, func(t *testing.T) {
			config := station()
			config.SIP.Listen = []string{"udp://" + rig.ServerIP + ":5060"}
			rig.Simulate(t, config, func(s *rig.System) {
				bob := s.Member("bob", "fire")
				s.Sim.SetFilter(func(simnet.Packet) bool { return false })
				s.Config.Groups[0].Members = server.Members("alice", "bob")
				s.Restart()
				s.Sim.SetFilter(nil)
				s.Pass(wait)
				out, in := s.Radio("alice").MustCall("fire"), bob.MustAccept()
				if wait == time.Minute {
					s.Say(out, radioCheck)
					s.Pass(time.Second)
					s.Want("packets under the unknown key", in.Stats().Rejected, 1)
					heardSoFar(s, in)
				}
				converse(s, out, in, "alice", "bob")
			})
		})
	}
}

// Tokens last an hour, and identity keys to the end of their period.
func TestRadiosStayOnTheAir(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		periods := mikey.Certificate{KeyPeriod: uint64(keys.Period / time.Second)}
		s.Pass(time.Until(periods.PeriodStart(periods.PeriodNumber(time.Now())+2)) - 4*time.Hour)
		alice, bob := s.Radio("alice"), s.Member("bob", "fire")
		s.Pass(8 * time.Hour)
		converse(s, alice.MustCall("bob"), bob.MustAccept(), "alice", "bob")
		converse(s, alice.MustCall("fire"), bob.MustAccept(), "alice", "bob")
	})
}

func TestDialSaysWhatIsWrong(t *testing.T) {
	config := station()
	config.Users = append(config.Users, server.UserConfig{ID: "solo", MaxAuthorisations: 1})
	rig.Simulate(t, config, func(s *rig.System) {
		ctx := network.With(s.T.Context(), s.NewHost())
		dial := func(url, user, password string, options ...client.Option) error {
			_, err := client.Dial(ctx, url, client.Password(user, password), append(options, client.StateDir(""))...)
			if err == nil || strings.Contains(err.Error(), "\n") {
				t.Fatalf("got %q, want one line", err)
			}
			return err
		}
		for i, c := range []struct{ got, want error }{
			{dial(s.URL(), "alice", "wrong"), client.ErrCredentials},
			{dial("http://"+rig.ServerIP+":1", "alice", rig.Password), client.ErrUnreachable},
			{dial(s.URL(), "alice", rig.Password, client.SIPServer("udp://"+rig.ServerIP+":1")), client.ErrUnreachable},
			{dial(s.URL(), "alice", rig.Password, client.SIPServer("tcp://"+rig.ServerIP+":1")), client.ErrUnreachable},
			{dial("mcptt:8080", "alice", rig.Password), client.ErrInvalid},
			{dial(s.URL(), "alice", rig.Password, client.SIPServer("nonsense")), client.ErrInvalid},
			{dial(s.URL(), "alice", rig.Password, client.Codecs("G.711")), client.ErrInvalid},
			{dial(s.URL(), "alice", rig.Password, client.Transport("sctp")), client.ErrInvalid},
			{dial(s.URL(), "alice", rig.Password, client.DSCP(64)), client.ErrInvalid},
		} {
			if !errors.Is(c.got, c.want) {
				t.Errorf("case %d: got %q, want %q", i, c.got, c.want)
			}
		}
		s.Radio("solo")
		s.WantRefusal(dial(s.URL(), "solo", rig.Password), 486, 164)
	})
}

func TestTokenFromATrustedAddress(t *testing.T) {
	config := station()
	config.SIP.Trusted = []string{"203.0.113.0/24"}
	rig.Simulate(t, config, func(s *rig.System) {
		token, err := server.IssueToken(s.Context(), s.Config, "carol")
		s.Must(err)
		_, err = client.Dial(network.With(s.Context(), s.NewHost()), s.URL(), client.Token(token), client.StateDir(""))
		s.WantRefusal(err, 401, 0)

		carol, err := client.Dial(network.With(s.Context(), s.Sim.Host("203.0.113.1")), s.URL(), client.Token(token), client.StateDir(""))
		s.Must(err)
		defer carol.Close()
		bob := s.Radio("bob")
		out, err := carol.Call(s.Context(), "bob")
		s.Must(err)
		converse(s, out, bob.MustAccept(), "carol", "bob")
	})
}
