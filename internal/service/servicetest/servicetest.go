// Package servicetest runs the HTTP services with a few users, for the tests of
// the services and of their clients.
package servicetest

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/service/documents"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	"github.com/wilco-mcptt/wilco/internal/service/web"
	"github.com/wilco-mcptt/wilco/internal/store"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

// The directory. Alice, Bob and Carol are the members of Fire, and everyone has
// the same password.
const (
	Domain   = "mcptt.example.org"
	Password = "pass word&=é"

	Alice = "sip:alice@" + Domain
	Bob   = "sip:bob@" + Domain
	Carol = "sip:carol@" + Domain
	Guest = "sip:guest@" + Domain
	Fire  = "sip:fire@" + Domain

	CarolsPublicID = "sip:u1003@" + Domain
)

// Options change how a System starts. The zero value is a new system on
// loopback.
type Options struct {
	Network network.Network
	Listen  netip.AddrPort
	// Data is the directory of an earlier System, which makes this a restart.
	Data string
	// Wildcard has the services believe that they listen on all addresses.
	Wildcard bool
	// Wrap, if set, stands between clients and the services.
	Wrap func(http.Handler) http.Handler
}

// System is the running services.
type System struct {
	URL, Data string
	Store     *store.Store
	Directory *directory.Directory
	Identity  *identity.Service
	Keys      *keys.Service
	Documents *documents.Service
	Tally     *tally.Set
	Handler   http.Handler
	// Stop is also called when the test ends.
	Stop func()
}

// Start starts a system.
func Start(t testing.TB, opts Options) *System {
	t.Helper()
	if opts.Network == nil {
		opts.Network, opts.Listen = network.System{}, netip.MustParseAddrPort("127.0.0.1:0")
	}
	listener, err := opts.Network.ListenTCP(opts.Listen)
	Must(t, err)
	s := &System{URL: "http://" + listener.Addr().String(), Data: opts.Data, Tally: new(tally.Set)}
	s.open(t)

	host, port, _ := net.SplitHostPort(listener.Addr().String())
	if opts.Wildcard {
		host = "0.0.0.0"
	}
	s.Handler = s.mount(t, web.Base("http://"+net.JoinHostPort(host, port)), host)
	if opts.Wrap != nil {
		s.Handler = opts.Wrap(s.Handler)
	}
	server := &http.Server{Handler: s.Handler}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) })
	s.Stop = sync.OnceFunc(func() {
		_ = server.Close()
		serving.Wait()
		s.Directory.Close()
		Must(t, s.Store.Close())
	})
	t.Cleanup(s.Stop)
	return s
}

func (s *System) open(t testing.TB) {
	t.Helper()
	restart := s.Data != ""
	if !restart {
		s.Data = t.TempDir()
	}
	var err error
	s.Store, err = store.Open(context.Background(), s.Data)
	Must(t, err)
	s.Directory, err = directory.Open(context.Background(), s.Store, Domain, nil)
	Must(t, err)
	if restart {
		return
	}
	var accounts []directory.Account
	for _, id := range []string{Alice, Bob, Carol, Guest} {
		accounts = append(accounts, directory.Account{User: directory.NewUser(id), Password: Password})
	}
	accounts[2].User.Identity = CarolsPublicID
	Must(t, s.Directory.Apply(t.Context(), accounts, []*directory.Group{directory.NewGroup(Fire, Alice, Bob, Carol)}))
}

func (s *System) mount(t testing.TB, base web.Base, sipHost string) http.Handler {
	t.Helper()
	var err error
	s.Identity, err = identity.New(t.Context(), identity.Config{
		Directory: s.Directory, Store: s.Store, BaseURL: base, Tally: s.Tally, RedirectURIs: []string{"mcptt://radio/done"},
	})
	Must(t, err)
	s.Keys, err = keys.New(t.Context(), keys.Config{
		Directory: s.Directory, Store: s.Store, Identity: s.Identity, BaseURL: base, Tally: s.Tally,
	})
	Must(t, err)
	mux := http.NewServeMux()
	s.Identity.Mount(mux)
	s.Keys.Mount(mux)
	s.Documents = documents.New(documents.Config{
		Directory: s.Directory, Identity: s.Identity, Keys: s.Keys, BaseURL: base, Tally: s.Tally,
		SIP: []configdoc.SIPAddress{{Transport: "udp", Host: sipHost, Port: 5060}},
	})
	s.Documents.Mount(mux)
	return mux
}

// Token returns an access token with every scope.
func (s *System) Token(t testing.TB, mcpttID string) string {
	t.Helper()
	token, err := identity.Issue(t.Context(), s.Store, Domain, s.URL, mcpttID)
	Must(t, err)
	return token
}

// ChangeUser edits a user. An empty password keeps the present one.
func (s *System) ChangeUser(t testing.TB, mcpttID, password string, edit func(*directory.User)) {
	t.Helper()
	user := *s.Directory.User(mcpttID)
	edit(&user)
	Must(t, s.Directory.PutUser(t.Context(), &user, password))
}

// Reply is an HTTP response.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
}

// Do hands a request for a path to the services, without a socket. The header
// is pairs of name and value.
func (s *System) Do(method, path, body string, header ...string) Reply {
	req := httptest.NewRequest(method, s.URL+path, strings.NewReader(body))
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	if host := req.Header.Get("Host"); host != "" {
		req.Host = host
	}
	recorder := httptest.NewRecorder()
	s.Handler.ServeHTTP(recorder, req)
	return Reply{recorder.Code, recorder.Header(), recorder.Body.Bytes()}
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
