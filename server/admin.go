package server

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/wilco-mcptt/wilco/internal/service/admin"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
)

// The files by which a command finds the server of a data directory. A server
// shares the lock for as long as it runs. A command that gets it for itself knows
// that there is none, and keeps one from starting on a store that it is changing.
const (
	lockFile  = "wilco.lock"
	doorFile  = "wilco.door"
	lockPause = 50 * time.Millisecond
)

// door is where the commands on this machine reach the admin API. Whoever can read
// its file can read the store's key as well.
type door struct {
	Address netip.AddrPort `json:"address"`
	Secret  string         `json:"secret"`
}

func newLock(data string) (*flock.Flock, error) {
	if err := os.MkdirAll(data, 0o700); err != nil {
		return nil, fmt.Errorf("data directory: %w", err)
	}
	return flock.New(filepath.Join(data, lockFile)), nil
}

// shareData waits for a command that has the data directory to itself.
func (s *Server) shareData(ctx context.Context) error {
	lock, err := newLock(s.settings.data)
	if err != nil {
		return err
	}
	if _, err := lock.TryRLockContext(ctx, lockPause); err != nil {
		return fmt.Errorf("data directory: %w", err)
	}
	s.onClose(func() { _ = lock.Close() }) // the end of the process frees it too
	s.removeDoor()
	return nil
}

// startAdmin serves the admin API at the door. release is nil without a server.
func (s *Server) startAdmin(release func(call string) bool) error {
	s.admin = admin.New(admin.Config{
		Directory: s.directory, Store: s.store, History: s.history, Schema: schema{s.settings},
		Documents: s.services.documents, Release: release, Stopped: release == nil, Log: s.log,
	})
	s.onClose(s.admin.Close)
	listener, err := s.network.ListenTCP(netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		if release == nil {
			return err
		}
		s.log.Warn("wilco user and wilco group cannot reach this server", "error", err)
		return s.writeDoor() // with no address, so that they do not wait for one
	}
	s.door = door{listener.Addr().(*net.TCPAddr).AddrPort(), rand.Text()}
	server := &http.Server{Handler: http.HandlerFunc(s.serveDoor), ReadHeaderTimeout: headerTimeout, ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelWarn)}
	go server.Serve(listener) //nolint:errcheck // it fails when it is closed
	s.onClose(func() { _, _ = server.Close(), listener.Close() })
	if release == nil {
		return nil
	}
	return s.writeDoor()
}

func (s *Server) writeDoor() error {
	text, _ := json.Marshal(s.door) // an address and a string
	s.onClose(s.removeDoor)
	return os.WriteFile(filepath.Join(s.settings.data, doorFile), text, 0o600)
}

// removeDoor also comes first at each start, since a crash leaves the file behind.
func (s *Server) removeDoor() { _ = os.Remove(filepath.Join(s.settings.data, doorFile)) }

func (s *Server) serveDoor(w http.ResponseWriter, r *http.Request) {
	name, secret, _ := r.BasicAuth()
	if subtle.ConstantTimeCompare([]byte(secret), []byte(s.door.Secret)) != 1 {
		s.tally.Refused("admin", "wrong_secret").Add(1)
		http.Error(w, "this port is for the commands of the server's owner", http.StatusUnauthorized)
		return
	}
	s.admin.Serve(w, r, name+" (command line)")
}

func (s *Server) mountAdmin(mux *http.ServeMux) {
	mux.Handle(admin.Path, s.services.identity.Protect(identity.ScopeAdmin, s.admin.ServeUser))
	mux.HandleFunc("GET "+admin.OpenAPIPath, func(w http.ResponseWriter, r *http.Request) { s.admin.Serve(w, r, "") })
}

// AdminAPI returns the routes below /api/ as they serve the user with an MCPTT ID,
// for a program that has made sure by itself who is asking. They refuse anyone who
// is no administrator.
func (s *Server) AdminAPI(mcpttID string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { s.admin.ServeUser(w, r, s.directory.User(mcpttID)) })
}
