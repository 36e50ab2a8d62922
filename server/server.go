// Package server runs an MCPTT system: the registrar, the participating and the
// controlling function with their media relay, and the identity, key and
// document services. It only assembles them.
//
//	config, err := server.LoadConfig("wilco.yaml")
//	srv, err := server.New(ctx, config)
//	err = srv.Run(ctx)
package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/wilco-mcptt/wilco/internal/certs"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/history"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/peer"
	"github.com/wilco-mcptt/wilco/internal/service/admin"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/store"
	"github.com/wilco-mcptt/wilco/internal/tally"
)

// ErrBusy is wrapped by the error of New when a port is taken.
var ErrBusy = errors.New("the port is in use")

// Option adjusts a Server beyond what a Config says.
type Option func(*Server)

// Logger replaces the default log, which goes to standard error at the configured
// level and in the configured format.
func Logger(log *slog.Logger) Option { return func(s *Server) { s.log = log } }

// Server is a running system. Its methods are safe for concurrent use.
type Server struct {
	settings *settings
	log      *slog.Logger
	network  network.Network
	tally    *tally.Set

	certs     *certs.Source
	store     *store.Store
	directory *directory.Directory
	peers     *peer.Table
	history   *history.Recorder
	trace     *history.Trace // may be nil
	admin     *admin.Service
	door      door
	endpoint  *sip.Endpoint
	services  *services
	url       string
	roles     atomic.Pointer[roles] // nil unless the server takes calls

	closers   []func() // run last to first
	closeOnce sync.Once
	done      chan struct{}
	failed    chan error
}

// New starts a server, which takes calls once New has returned and until it is
// closed. ctx bounds only the start. A mistake in config is a *ConfigError.
func New(ctx context.Context, config *Config, options ...Option) (*Server, error) {
	settings, err := config.resolve()
	if err != nil {
		return nil, err
	}
	s := &Server{
		settings: settings, network: network.From(ctx), tally: new(tally.Set),
		log:  settings.newLog(os.Stderr),
		done: make(chan struct{}), failed: make(chan error, 1),
	}
	for _, option := range options {
		option(s)
	}
	if err := s.start(ctx); err != nil {
		s.Close()
		return nil, err
	}
	s.log.Info("ready", "url", s.url, "sip", s.SIPAddresses(), "domain", settings.domain)
	return s, nil
}

// start binds the ports first, so that a second server on the same file stops
// before it has touched the store of the first.
func (s *Server) start(ctx context.Context) error {
	var err error
	if s.certs, err = certs.Open(s.settings.tls.files(), s.log); err != nil {
		return err
	}
	listener, err := s.listenHTTP()
	if err != nil {
		return err
	}
	if err := s.listenSIP(ctx); err != nil {
		return err
	}
	if err := s.shareData(ctx); err != nil {
		return err
	}
	if err := s.openDirectory(ctx); err != nil {
		return err
	}
	s.openHistory()
	services, err := s.newServices(ctx)
	if err != nil {
		return err
	}
	s.services = services
	if err := s.startRoles(ctx, services); err != nil {
		return err
	}
	if err := s.startAdmin(s.roles.Load().controlling.Release); err != nil {
		return err
	}
	s.serveHTTP(listener, services)
	return nil
}

func (s *Server) openDirectory(ctx context.Context) (err error) {
	if err := s.claimStore(ctx); err != nil {
		return err
	}
	if s.directory, err = directory.Open(ctx, s.store, s.settings.domain, s.log); err != nil {
		return err
	}
	s.onClose(s.directory.Close)
	s.peers = peer.NewTable(s.settings.domain, s.settings.sipRoles(), s.settings.peers)
	s.directory.SetPartners(s.peers.Foreign)
	return s.directory.Apply(ctx, s.settings.accounts, s.settings.groups, s.settings.aliases...)
}

func (s *Server) onClose(f func()) { s.closers = append(s.closers, f) }

// Run waits until ctx ends or the server is closed, and closes it. It fails only
// if the server could not go on.
func (s *Server) Run(ctx context.Context) error {
	defer s.Close()
	select {
	case err := <-s.failed:
		return err
	case <-ctx.Done():
	case <-s.done:
	}
	return nil
}

// Close releases every call and frees the ports. Registrations and affiliations
// stay in the store for the next start.
func (s *Server) Close() {
	s.closeOnce.Do(func() {
		s.roles.Store(nil)
		for _, closer := range slices.Backward(s.closers) {
			closer()
		}
		close(s.done)
	})
}

// Reload applies the users, groups and external KMSs of config at once, as a start
// does, and to the calls in progress too. Other settings take effect at the next start.
func (s *Server) Reload(ctx context.Context, config *Config) error {
	if s.roles.Load() == nil {
		return errors.New("the server is closed")
	}
	settings, err := config.resolve()
	if err != nil {
		return err
	}
	if settings.domain != s.settings.domain {
		return keyPath{"domain"}.errorf("a running server cannot leave %s; restart it", s.settings.domain)
	}
	s.peers.SetPeers(settings.peers)
	s.reloadMulticast(settings.multicasting)
	s.services.keys.SetExternal(settings.kms.external)
	return s.directory.Apply(ctx, settings.accounts, settings.groups, settings.aliases...)
}

// URL returns the address that radios log in at.
func (s *Server) URL() string { return s.url }

// SIPAddresses returns the SIP sockets with the ports that were bound, such as
// "udp://127.0.0.1:5060".
func (s *Server) SIPAddresses() []string {
	var addresses []string
	for _, addr := range s.endpoint.Addrs() {
		addresses = append(addresses, addr.String())
	}
	return addresses
}

// cannotListen explains the failure to bind what the configuration has at key.
func cannotListen(key string, err error) error {
	if network.IsBusy(err) || errors.Is(err, sip.ErrBusy) {
		return fmt.Errorf("%w (%w): stop the program that holds it, or change %s", ErrBusy, err, key)
	}
	return fmt.Errorf("%w: set %s to an address of this machine", err, key)
}
