// Package postgres runs PostgreSQL for tests: in a temporary directory, and on a
// Unix socket there.
package postgres

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

// Server is a PostgreSQL of the tests' own.
type Server struct {
	bin, dir string
	schemas  atomic.Int32
}

// New starts a server for one test, which may stop it.
func New(t testing.TB) *Server {
	t.Helper()
	var own Shared
	t.Cleanup(own.Close)
	return own.Get(t)
}

// Shared is a server that starts when the first test asks for it.
type Shared struct {
	once   sync.Once
	server *Server
	err    error
}

// Get returns the server, which the test must leave running.
func (s *Shared) Get(t testing.TB) *Server {
	t.Helper()
	bin := programs(t)
	s.once.Do(func() {
		s.server = &Server{bin: bin}
		s.err = s.server.create()
	})
	if s.err != nil {
		t.Fatal(s.err)
	}
	return s.server
}

// Close stops the server and removes its files.
func (s *Shared) Close() {
	if s.server != nil && s.server.dir != "" {
		_ = s.server.stop() // a test may have done so
		_ = os.RemoveAll(s.server.dir)
	}
}

// programs finds the directory of the server's programs, which Debian keeps off the path.
func programs(t testing.TB) string {
	t.Helper()
	if !supported {
		t.Skip("PostgreSQL is run on Unix only")
	}
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) > 0 {
		return filepath.Dir(found[len(found)-1])
	}
	return filepath.Dir(testkit.Judge(t, "initdb"))
}

func (s *Server) create() (err error) {
	// A test's own directory has too long a name for a socket.
	if s.dir, err = os.MkdirTemp("", "wilco-pg-"); err != nil {
		return err
	}
	if err := s.run("initdb", "--username=wilco", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"); err != nil {
		return err
	}
	return s.start()
}

func (s *Server) start() error {
	// The store must not rely on synchronous_commit being on.
	options := fmt.Sprintf("-c port=5432 -c listen_addresses='' -c unix_socket_directories='%s' -c shared_buffers=16MB -c synchronous_commit=off", s.dir)
	return s.run("pg_ctl", "start", "--wait", "--log=log", "--options="+options)
}

func (s *Server) stop() error { return s.run("pg_ctl", "stop", "--wait", "--mode=immediate") }

func (s *Server) run(program string, args ...string) error {
	cmd := exec.Command(filepath.Join(s.bin, program), append(args, "--pgdata=data")...)
	cmd.Dir = s.dir
	if err := dropRoot(cmd); err != nil {
		return err
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		log, _ := os.ReadFile(filepath.Join(s.dir, "log")) // if it has come so far
		return fmt.Errorf("%s: %w\n%s%s", program, err, out, log)
	}
	return nil
}

// Crash ends the server without a checkpoint.
func (s *Server) Crash(t testing.TB) {
	t.Helper()
	if err := s.stop(); err != nil {
		t.Fatal(err)
	}
}

// Start returns once a server that has crashed takes connections again.
func (s *Server) Start(t testing.TB) {
	t.Helper()
	if err := s.start(); err != nil {
		t.Fatal(err)
	}
}

// NewURL returns the URL of an empty schema, which is far cheaper than a database.
func (s *Server) NewURL(t testing.TB) string {
	t.Helper()
	base := "postgres://wilco@/postgres?port=5432&host=" + url.QueryEscape(s.dir)
	conn, err := pgx.Connect(t.Context(), base+"&synchronous_commit=on")
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(context.WithoutCancel(t.Context()))
	schema := fmt.Sprint("test", s.schemas.Add(1))
	if _, err := conn.Exec(t.Context(), "CREATE SCHEMA "+schema); err != nil {
		t.Fatal(err)
	}
	return base + "&search_path=" + schema
}
