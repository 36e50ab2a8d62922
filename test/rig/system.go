// Package rig runs a whole Wilco system for a test: in virtual time on a simulated
// network, or on loopback.
package rig

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/server"
)

// Every system has this domain, and every user this password.
const (
	Domain   = "mcptt.example.org"
	Password = "secret"
)

// ServerIP is where a simulated server is.
const ServerIP = "192.0.2.1"

// patience is how long a test waits for what should happen.
const patience = 2 * time.Minute

// ID returns the URI of a user or a group, unless name is one.
func ID(name string) string {
	if strings.HasPrefix(name, "sip:") {
		return name
	}
	return "sip:" + name + "@" + Domain
}

// Users returns users with the defaults.
func Users(names ...string) []server.UserConfig {
	users := make([]server.UserConfig, len(names))
	for i, name := range names {
		users[i].ID = name
	}
	return users
}

// System is a running server. Its Config may be changed before Reload or Restart.
type System struct {
	*server.Server
	T      *testing.T
	Config *server.Config
	// Sim is nil on loopback.
	Sim *simnet.Net

	network  network.Network // the server's
	core     *core           // nil unless the roles are apart
	hosts    *atomic.Int32
	expected atomic.Pointer[string]
}

// Simulate runs a scenario in virtual time, and fails it if a goroutine or a
// socket is left over.
func Simulate(t *testing.T, config server.Config, scenario func(*System)) {
	t.Helper()
	SimulateSeed(t, 1, config, scenario)
}

// SimulateSeed is Simulate with the seed that decides which packets a bad network loses.
func SimulateSeed(t *testing.T, seed uint64, config server.Config, scenario func(*System)) {
	t.Helper()
	simulate(t, seed, *allApart, config, scenario)
}

func simulate(t *testing.T, seed uint64, apart bool, config server.Config, scenario func(*System)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		sim := simnet.New(seed)
		t.Cleanup(func() {
			time.Sleep(time.Minute) // virtual: packets in flight, and connections that are closing
			if open := sim.OpenSockets(); open != 0 {
				t.Errorf("%d sockets are left open", open)
			}
		})
		config.TLS.AllowClear = true
		config.SIP.Listen = orElse(config.SIP.Listen, "udp://"+ServerIP+":5060", "tcp://"+ServerIP+":5060")
		config.HTTP.Listen, config.Media.Address = ServerIP+":8080", ServerIP
		s := &System{T: t, Config: &config, Sim: sim, network: sim.Host(ServerIP, Domain), hosts: new(atomic.Int32)}
		if config.Domain = Domain; apart {
			s.core = &core{network: sim.Host(CoreIP), data: t.TempDir()}
		}
		s.open()
		scenario(s)
	})
}

// Loopback starts a system on free ports. n is the network of the server and its
// radios; nil is the operating system's.
func Loopback(t *testing.T, config server.Config, n network.Network) *System {
	t.Helper()
	return loopback(t, false, config, n)
}

func loopback(t *testing.T, apart bool, config server.Config, n network.Network) *System {
	t.Helper()
	if n == nil {
		n = network.System{}
	}
	config.SIP.Listen = orElse(config.SIP.Listen, "udp://127.0.0.1:0", "tcp://127.0.0.1:0")
	if config.HTTP.Listen == "" {
		config.HTTP.Listen = "127.0.0.1:0"
	}
	config.Media.Ports = "0"
	s := &System{T: t, Config: &config, network: n}
	if config.Domain = Domain; apart {
		s.core = &core{network: n, data: t.TempDir()}
	}
	s.open()
	return s
}

func orElse(list []string, otherwise ...string) []string {
	if len(list) > 0 {
		return list
	}
	return otherwise
}

func (s *System) open() {
	s.T.Helper()
	s.Config.Domain, s.Config.Data = cmp.Or(s.Config.Domain, Domain), s.T.TempDir()
	s.Start()
	s.T.Cleanup(func() { s.Close() })
}

// Start starts the server again after Close.
func (s *System) Start() {
	s.T.Helper()
	s.givePasswords()
	if s.core != nil {
		s.StartCore()
	}
	var err error
	s.Server, err = server.New(network.With(s.T.Context(), s.network), s.edgeConfig(), server.Logger(s.logger("server")))
	s.Must(err)
	s.reloadCore()
}

// Restart closes the server and starts it on the same data.
func (s *System) Restart() {
	s.T.Helper()
	s.Close()
	s.Start()
}

// Reload applies the users and groups of Config.
func (s *System) Reload() {
	s.T.Helper()
	s.givePasswords()
	s.reloadCore()
	s.Must(s.Server.Reload(s.Context(), s.edgeConfig()))
}

func (s *System) givePasswords() {
	s.Config.Users = slices.Clone(s.Config.Users) // parallel tests may share them
	for i := range s.Config.Users {
		s.Config.Users[i].Password = Password
	}
}

// logger fails the test for any error that is logged, such as a panic in a call.
// With WILCO_LOG set, it shows all else too.
func (s *System) logger(who string) *slog.Logger {
	handlers := []slog.Handler{slog.NewTextHandler(failing{s}, &slog.HandlerOptions{Level: slog.LevelError})}
	if os.Getenv("WILCO_LOG") != "" {
		handlers = append(handlers, slog.NewTextHandler(s.T.Output(), &slog.HandlerOptions{Level: slog.LevelDebug}))
	}
	return slog.New(slog.NewMultiHandler(handlers...)).With("who", who)
}

// ExpectErrors lets errors with the given words be logged from now on.
func (s *System) ExpectErrors(words string) { s.expected.Store(&words) }

type failing struct{ s *System }

func (f failing) Write(line []byte) (int, error) {
	if words := f.s.expected.Load(); words == nil || !strings.Contains(string(line), *words) {
		f.s.T.Errorf("%s", line)
	}
	return len(line), nil
}

// Context returns a context for one step of the test, which ends if that hangs.
func (s *System) Context() context.Context {
	ctx, cancel := context.WithTimeout(s.T.Context(), patience)
	s.T.Cleanup(cancel)
	return ctx
}

// NewHost returns the network of one more machine.
func (s *System) NewHost() network.Network {
	if s.Sim == nil {
		return s.network
	}
	n := s.hosts.Add(1)
	return s.Sim.Host(fmt.Sprintf("198.18.%d.%d", n/250, n%250+1))
}

// Pass lets virtual time pass, and all that is due by then happen.
func (s *System) Pass(d time.Duration) {
	s.T.Helper()
	if s.Sim == nil {
		s.T.Fatal("real time does not pass on request")
	}
	time.Sleep(d)
	synctest.Wait()
}

// Must ends the test on an error.
func (s *System) Must(err error) {
	s.T.Helper()
	if err != nil {
		s.T.Fatal(err)
	}
}

// Want fails the test unless two values print alike.
func (s *System) Want(what string, got, want any) {
	s.T.Helper()
	if g, w := fmt.Sprint(got), fmt.Sprint(want); g != w {
		s.T.Errorf("%s: got %s, want %s", what, g, w)
	}
}

// WantIdle fails a simulated test unless the server soon has no call and no media port.
func (s *System) WantIdle() {
	s.T.Helper()
	s.Pass(time.Second)
	s.Want("the server's status", fmt.Sprintf("%+v", s.Status()), fmt.Sprintf("%+v", server.Status{}))
}
