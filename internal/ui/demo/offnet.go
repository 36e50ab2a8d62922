package demo

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"path/filepath"
	"strings"
	"sync"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
	"github.com/wilco-mcptt/wilco/server"
)

// directAddresses returns loopback addresses for alice's and bob's radios, which all use
// one port off the network. They are random, since another demo may be running. macOS
// has none to give, unless an administrator has added the usual two.
func directAddresses(n network.Network) map[string]netip.Addr {
	for _, third := range []byte{byte(1 + rand.N(255)), byte(1 + rand.N(255)), 0} {
		second := min(third, 1) * byte(rand.N(256))
		alice := netip.AddrFrom4([4]byte{127, second, third, 2})
		if bob := alice.Next(); vacant(n, alice) && vacant(n, bob) {
			return map[string]netip.Addr{"alice": alice, "bob": bob}
		}
	}
	return nil
}

func vacant(n network.Network, addr netip.Addr) bool {
	conn, err := n.ListenUDP(netip.AddrPortFrom(addr, monp.Port))
	return err == nil && conn.Close() == nil
}

// link keeps an actor's radio on loopback, where no group is joined.
func (s *stage) link(a *actor) client.Option {
	return client.Direct(client.DirectLink{Address: s.direct[a.name], Peers: s.direct, NoGroups: true})
}

func (s *stage) offNetworkSteps() []step {
	if s.direct == nil {
		return []step{func(context.Context) error {
			s.tell("This part is left out: it takes the loopback addresses 127.0.0.2 and 127.0.0.3.")
			s.tell("On macOS, add each with: sudo ifconfig lo0 alias 127.0.0.2")
			return nil
		}}
	}
	return []step{s.loseServer, s.callBob, s.talkDirectly, s.endPrivateCall}
}

func (s *stage) loseServer(context.Context) error {
	s.tell("The server is stopped. alice and bob switch their radios off the network.")
	s.carol.radio.Close()
	s.server.Close()
	var switching sync.WaitGroup
	var errs [2]error
	for i, a := range []*actor{s.alice, s.bob} {
		switching.Go(func() { errs[i] = a.radio.GoOffNetwork() })
	}
	switching.Wait()
	if err := errors.Join(errs[:]...); err != nil {
		return err
	}
	s.verified("they are at %v and %v, with the keys that they had", s.alice.radio.DirectAddress(), s.bob.radio.DirectAddress())
	return nil
}

func (s *stage) talkDirectly(ctx context.Context) error {
	if !s.alice.call.Info().OffNetwork || !s.bob.call.Info().OffNetwork {
		return errors.New("the call is not off the network")
	}
	talk, err := s.press(ctx, s.alice, s.bob)
	if err != nil {
		return err
	}
	return s.say(ctx, s.alice, talk, s.alice.line(voice.RadioCheck), s.bob)
}

// restart brings the server back where it was, after the scene has stopped it. It gets a
// new store, since the old one has alice and bob on the air: they could not log off.
func restart(ctx context.Context, c Config, config *server.Config, stopped *server.Server) (*server.Server, error) {
	stopped.Close()
	config.Data = filepath.Join(config.Data, "live")
	config.SIP.Listen, config.HTTP.Listen = stopped.SIPAddresses(), strings.TrimPrefix(stopped.URL(), "http://")
	return server.New(ctx, config, server.Logger(c.Log))
}
