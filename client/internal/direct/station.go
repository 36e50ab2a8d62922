// Package direct is a radio's side of off-network operation: the sockets and the one
// goroutine around the machines of package offnet. To a call, a Link is one more way
// to be attached, beside a SIP dialog and a pre-established session.
package direct

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/machine/offnet"
	"github.com/wilco-mcptt/wilco/internal/media/ports"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// maxDatagram is the most that UDP carries.
const maxDatagram = 1 << 16

// Config describes a Station. Its functions are called on the station's goroutine,
// and must not wait for it.
type Config struct {
	Network network.Network
	Local   netip.Addr
	DSCP    uint8
	Profile Profile

	// Spell returns an identity from the network in the radio's spelling.
	Spell func(id string) string
	// Manual reports whether group calls ring.
	Manual func() bool
	// Location returns the User location for an emergency, or "".
	Location func() string
	// Invited makes a call of an invitation, or refuses it.
	Invited func(*leg.Message, *Link) (Peer, error)
	// Alerted is told of other users' alerts.
	Alerted func(group string, e offnet.Event)

	Tally *tally.Set // the layer is "offnet"
	Log   *slog.Logger
}

// Station is one radio on one link. It is safe for concurrent use.
type Station struct {
	config  Config
	conn    network.PacketConn // all MONP leaves from here
	loop    *loop.Loop
	readers sync.WaitGroup
	learnt  addresses

	// The rest belongs to the loop.
	channels map[string]*channel // by group
	lines    map[string]*line    // by user
}

// Open starts to listen for private calls (TS 24.379 §11.2.1.1.1).
func Open(config Config) (*Station, error) {
	s := &Station{config: config, channels: make(map[string]*channel), lines: make(map[string]*line)}
	var err error
	switch s.conn, err = s.prepare(config.Network.ListenUDP(netip.AddrPortFrom(config.Local, monp.Port))); {
	case network.IsBusy(err):
		return nil, fmt.Errorf("another radio uses port %d of %v: give each radio an address of its own", monp.Port, config.Local)
	case err != nil:
		return nil, fmt.Errorf("cannot work off the network from %v: %w", config.Local, err)
	}
	s.loop = loop.Start(func(err error) { config.Log.Error("off-network call control has failed", "error", err) })
	s.read(s.conn, s.fromPeer)
	return s, nil
}

// listen opens a socket for a call to send from.
func (s *Station) listen() (network.PacketConn, error) {
	return s.prepare(ports.ListenEven(s.config.Network, s.config.Local))
}

func (s *Station) prepare(conn network.PacketConn, err error) (network.PacketConn, error) {
	if err != nil {
		return nil, err
	}
	if err := network.SetHops(conn, monp.TTL); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	_ = conn.SetDSCP(s.config.DSCP) // some systems forbid it, and the call goes on unmarked
	network.NeverWait(conn)         // a peer that has gone must not hold up the rest
	return conn, nil
}

// Local returns the radio's address.
func (s *Station) Local() netip.Addr { return s.config.Local }

// Close ends every call and alert that is left, and frees the sockets.
func (s *Station) Close() {
	s.loop.Post(func() {
		for group := range s.channels {
			s.tuneOut(group)
		}
		for _, l := range s.lines {
			l.link.end(nil)
		}
		s.loop.Stop()
	})
	<-s.loop.Done()
	_ = s.conn.Close() // nothing is lost with a socket
	s.readers.Wait()
}

// ErrClosed is the use of a station after Close.
var ErrClosed = loop.ErrStopped

func (s *Station) do(work func() error) error { return s.loop.Do(context.Background(), work) }

// read hands each message that arrives on conn to the loop, until conn is closed.
func (s *Station) read(conn network.PacketConn, take func(*monp.Message, netip.Addr)) {
	s.readers.Go(func() {
		buffer := make([]byte, maxDatagram)
		for {
			n, from, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			if sameSocket(from, s.conn.LocalAddr()) { // multicast comes back
				continue
			}
			m, err := monp.Parse(buffer[:n])
			switch {
			case errors.Is(err, monp.ErrTruncated):
				s.drop("truncated")
			case errors.Is(err, monp.ErrReserved):
				s.drop("reserved_value")
			case err != nil:
				s.drop("unknown_message")
			case !s.respell(&m):
				s.drop("identity_too_long")
			case !s.loop.Offer(func() { take(&m, from.Addr()) }):
				s.drop("overload")
			}
		}
	})
}

func sameSocket(a, b netip.AddrPort) bool {
	return a.Port() == b.Port() && sameHost(a.Addr(), b.Addr())
}

func sameHost(a, b netip.Addr) bool { return a.WithZone("") == b.WithZone("") }

// respell reports whether floor control could name each of a message's users, which
// also bounds what is kept of it.
func (s *Station) respell(m *monp.Message) bool {
	for _, id := range []*string{&m.Group, &m.Originator, &m.Sender, &m.ChangedBy, &m.Caller, &m.Callee} {
		if len(*id) > rtcpapp.MaxValue {
			return false
		}
		if *id != "" {
			*id = s.config.Spell(*id)
		}
	}
	return true
}

func (s *Station) drop(reason string) {
	s.config.Tally.Dropped("offnet", reason).Add(1)
	s.config.Log.Debug("an off-network packet is dropped", "reason", reason)
}

// received counts a message that its machine had no use for.
func (s *Station) received(out offnet.Output) offnet.Output {
	if out.Err != nil {
		s.drop("out_of_state")
	}
	return out
}

// send returns the first failure. To the machines that is loss like any other.
func (s *Station) send(messages []monp.Message, to netip.Addr) (first error) {
	for i := range messages {
		datagram, err := messages[i].MarshalBinary()
		if err == nil {
			err = s.conn.WriteTo(datagram, netip.AddrPortFrom(to, monp.Port))
		}
		if err != nil && first == nil {
			first = err
			s.config.Log.Debug("cannot send off the network", "message", messages[i].Type, "to", to, "error", err)
		}
	}
	return first
}

// machine is what the machines of package offnet have in common.
type machine interface {
	Tick(time.Time) offnet.Output
	Deadline() time.Time
}

// driver runs a machine on the station's loop.
type driver struct {
	machine machine
	timer   *loop.Timer
	act     func(offnet.Output)
}

func (s *Station) drive(m machine, act func(offnet.Output)) *driver {
	d := &driver{machine: m, act: act}
	d.timer = s.loop.NewTimer(func() { _ = d.obey(m.Tick(time.Now())) }) // a timer is never unexpected
	return d
}

// obey carries out what the machine has decided, and returns its verdict on the input.
func (d *driver) obey(out offnet.Output) error {
	d.act(out)
	d.timer.At(d.machine.Deadline())
	return out.Err
}
