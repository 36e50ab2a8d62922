package server

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/user"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/wilco-mcptt/wilco/internal/certs"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/service/documents"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	"github.com/wilco-mcptt/wilco/internal/service/web"
	"github.com/wilco-mcptt/wilco/internal/tally"
)

// Admin is an http.RoundTripper that takes requests for /api/... to a system's admin
// API, whatever their host. It needs no token, but access to the data directory.
type Admin struct {
	door      door
	domain    string
	operator  string
	transport *http.Transport
	stopped   *Server // has the store open if no server runs
}

// OpenAdmin reaches the server of config if that runs on this machine, and changes
// then take effect at once. Otherwise it opens the store as a start would, and no
// server can start until Close. A mistake in config is a *ConfigError.
func OpenAdmin(ctx context.Context, config *Config) (*Admin, error) {
	settings, err := config.resolve()
	if err != nil {
		return nil, err
	}
	a := &Admin{domain: settings.domain, operator: "someone", transport: &http.Transport{DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
		return network.From(ctx).DialTCP(ctx, netip.Addr{}, netip.MustParseAddrPort(address))
	}}}
	if u, err := user.Current(); err == nil {
		a.operator = u.Username
	}
	lock, err := newLock(settings.data)
	if err != nil {
		return nil, err
	}
	for {
		switch err := a.reach(ctx, settings, lock); {
		case err == nil:
			return a, nil
		case !errors.Is(err, errNoDoorYet):
			return nil, err
		}
		select {
		case <-time.After(lockPause):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (a *Admin) reach(ctx context.Context, settings *settings, lock *flock.Flock) error {
	switch alone, err := lock.TryLock(); {
	case err != nil:
		return fmt.Errorf("data directory: %w", err)
	case alone:
		return a.openStore(ctx, settings, lock)
	}
	return a.findDoor(ctx, settings.data)
}

// errNoDoorYet says that the lock is held by another command, or by a server that is
// starting or stopping.
var errNoDoorYet = errors.New("no server has opened its door")

func (a *Admin) findDoor(ctx context.Context, data string) error {
	text, err := os.ReadFile(filepath.Join(data, doorFile))
	switch {
	case errors.Is(err, fs.ErrNotExist), err == nil && json.Unmarshal(text, &a.door) != nil:
		return errNoDoorYet
	case err != nil:
		return err
	}
	conn, err := network.From(ctx).DialTCP(ctx, netip.Addr{}, a.door.Address)
	if err != nil {
		return fmt.Errorf("a server has %s open, and cannot be reached (%w); run this where it runs, or use its /api/", data, err)
	}
	return conn.Close()
}

func (a *Admin) openStore(ctx context.Context, settings *settings, lock *flock.Flock) (err error) {
	s := &Server{
		settings: settings, network: network.From(ctx), tally: new(tally.Set), log: slog.New(slog.DiscardHandler),
		url: settings.baseURL(settings.httpListen.Port()), done: make(chan struct{}),
	}
	s.onClose(func() { _ = lock.Close() })
	defer func() {
		if a.stopped, a.door = s, s.door; err != nil {
			s.Close()
		}
	}()
	s.removeDoor()
	if err := s.openDirectory(ctx); err != nil {
		return err
	}
	s.openHistory()
	// An export needs the documents, which name the provider and the KMSs. None is served.
	all := &services{base: web.Base(s.url)}
	if s.certs, err = certs.Open(settings.tls.files(), s.log); err != nil {
		return err
	}
	all.identity, err = identity.New(ctx, identity.Config{Directory: s.directory, Store: s.store, BaseURL: all.base, Provider: s.provider()})
	if err != nil {
		return err
	}
	if all.keys, err = s.newKeys(ctx, all); err != nil {
		return err
	}
	s.onClose(all.keys.Close)
	all.documents = documents.New(documents.Config{Directory: s.directory, Identity: all.identity, Keys: all.keys, BaseURL: all.base})
	s.services = all
	return s.startAdmin(nil)
}

// Domain returns the system's, which completes bare names.
func (a *Admin) Domain() string { return a.domain }

// RoundTrip implements http.RoundTripper.
func (a *Admin) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.URL.Scheme, r.URL.Host, r.Host = "http", a.door.Address.String(), ""
	r.SetBasicAuth(a.operator, a.door.Secret)
	return a.transport.RoundTrip(r)
}

// Close lets go of the server or the store.
func (a *Admin) Close() {
	a.transport.CloseIdleConnections()
	if a.stopped != nil {
		a.stopped.Close()
	}
}
