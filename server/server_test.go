package server_test

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

var quiet = server.Logger(slog.New(slog.DiscardHandler))

func onFreePorts(t *testing.T) *server.Config {
	return &server.Config{
		Domain: rig.Domain, Data: t.TempDir(), Users: rig.Users("alice", "bob"),
		SIP:  server.SIPConfig{Listen: []string{"udp://127.0.0.1:0", "tcp://127.0.0.1:0"}},
		HTTP: server.HTTPConfig{Listen: "127.0.0.1:0"}, Media: server.MediaConfig{Ports: "0"},
	}
}

func start(t *testing.T, config *server.Config) *server.Server {
	t.Helper()
	srv, err := server.New(t.Context(), config, quiet)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(srv.Close)
	return srv
}

// wantPage fails the test unless a URL gives a status and some lines.
func wantPage(t *testing.T, url, token string, status int, lines ...string) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	req.Header.Set("Authorization", "Bearer "+token)
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	page, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode != status {
		t.Errorf("%s: %s, %v; want %d", url, resp.Status, err, status)
	}
	for _, line := range lines {
		if !strings.Contains("\n"+string(page), "\n"+line+"\n") {
			t.Errorf("%s lacks the line %q:\n%s", url, line, page)
		}
	}
}

func TestHealthAndMetrics(t *testing.T) {
	s := rig.Loopback(t, server.Config{Users: rig.Users("alice", "bob")}, nil)
	wantPage(t, s.URL()+"/healthz", "", 200, "ok")
	wantPage(t, s.URL()+"/readyz", "", 200, "ready")
	wantPage(t, s.URL()+"/metrics", "", 200, "wilco_calls 0", "wilco_media_ports 0")

	alice := s.Radio("alice")
	_, err := alice.Call(s.Context(), "bob")
	s.WantRefusal(err, 404, 0)
	s.Radio("bob")
	alice.MustCall("bob")
	wantPage(t, s.URL()+"/metrics", "", 200, "wilco_calls 1", "wilco_media_ports 4", `wilco_refused_total{layer="call",reason="not_found"} 1`)
}

func TestBusyPort(t *testing.T) {
	first := start(t, onFreePorts(t))
	web, sip := strings.TrimPrefix(first.URL(), "http://"), first.SIPAddresses()
	for _, c := range []struct {
		key, address string
		take         func(*server.Config)
	}{
		{"http.listen", web, func(c *server.Config) { c.HTTP.Listen = web }},
		{"sip.listen", sip[0][len("udp://"):], func(c *server.Config) { c.SIP.Listen = sip[:1] }},
		{"sip.listen", sip[1][len("tcp://"):], func(c *server.Config) { c.SIP.Listen = sip[1:] }},
	} {
		config := onFreePorts(t)
		c.take(config)
		_, err := server.New(t.Context(), config, quiet)
		if !errors.Is(err, server.ErrBusy) {
			t.Fatalf("%s: got %v, want ErrBusy", c.key, err)
		}
		if line := err.Error(); strings.Contains(line, "\n") || !strings.Contains(line, c.address) || !strings.Contains(line, "in use") || !strings.Contains(line, c.key) {
			t.Errorf("want one line that says that %s is in use, and names %s: %s", c.address, c.key, line)
		}
	}
	wantPage(t, first.URL()+"/readyz", "", 200)
}

func TestIssueToken(t *testing.T) {
	config := onFreePorts(t)
	config.Users = append(config.Users, server.UserConfig{ID: "carol", Login: "unit7"}, server.UserConfig{ID: "dave", Disabled: true})
	issue := func(name string) string {
		t.Helper()
		token, err := server.IssueToken(t.Context(), config, name)
		if err != nil {
			t.Fatal(err)
		}
		return token
	}
	profile := func(srv *server.Server, user string) string {
		return srv.URL() + configdoc.RootPath + "/" + configdoc.ProfilePath(rig.ID(user), 0)
	}

	neverStarted := issue("alice")
	srv := start(t, config)
	running := issue(rig.ID("alice"))
	wantPage(t, profile(srv, "alice"), running, 200)
	wantPage(t, profile(srv, "bob"), running, 403)
	wantPage(t, profile(srv, "carol"), issue("unit7"), 200)
	srv.Close()
	stopped := issue("alice")

	srv = start(t, config)
	for _, token := range []string{neverStarted, running, stopped} {
		wantPage(t, profile(srv, "alice"), token, 200)
	}
	wantPage(t, profile(start(t, onFreePorts(t)), "alice"), running, 401)

	for name, want := range map[string]string{"nobody": "no user", "dave": "disabled"} {
		if token, err := server.IssueToken(t.Context(), config, name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %q, %v; want %q", name, token, err, want)
		}
	}
}

func TestReload(t *testing.T) {
	rig.Simulate(t, server.Config{Users: rig.Users("alice")}, func(s *rig.System) {
		alice := s.Radio("alice")
		s.Config.Users = rig.Users("alice", "bob")
		s.Reload()
		s.Radio("bob")
		alice.MustCall("bob").Hangup()

		s.Config.Users[1].Deny = []string{"private-call-participation"}
		s.Reload()
		for _, spoil := range []func(*server.Config){
			func(c *server.Config) { c.Domain = "other.example.org" },
			func(c *server.Config) { c.Users[0].Deny = []string{"flying"} },
		} {
			config := *s.Config
			config.Users = rig.Users("alice", "bob")
			spoil(&config)
			err := s.Server.Reload(s.Context(), &config)
			s.Want("a ConfigError", errors.As(err, new(*server.ConfigError)), true)
		}
		_, err := alice.Call(s.Context(), "bob")
		s.WantRefusal(err, 403, 127)

		s.Close()
		s.Want("Reload fails after Close", s.Server.Reload(s.Context(), s.Config) != nil, true)
	})
}

func TestRunAndCloseFreeThePorts(t *testing.T) {
	for name, stop := range map[string]func(*server.Server, context.CancelFunc){
		"by its context": func(_ *server.Server, cancel context.CancelFunc) { cancel() },
		"by Close":       func(srv *server.Server, _ context.CancelFunc) { srv.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			config := onFreePorts(t)
			srv := start(t, config)
			config.HTTP.Listen, config.SIP.Listen = strings.TrimPrefix(srv.URL(), "http://"), srv.SIPAddresses()
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			go stop(srv, cancel)
			if err := srv.Run(ctx); err != nil {
				t.Fatal(err)
			}
			srv.Close()
			if conn, err := net.Dial("tcp", config.HTTP.Listen); err == nil {
				conn.Close()
				t.Error("the HTTP port is still open")
			}
			wantPage(t, start(t, config).URL()+"/readyz", "", 200)
		})
	}
}

func TestCloseReleasesCalls(t *testing.T) {
	for _, transport := range []string{"udp", "tcp"} {
		rig.Simulate(t, server.Config{Users: rig.Users("alice", "bob")}, func(s *rig.System) {
			alice, bob := s.Radio("alice", client.Transport(transport)), s.Radio("bob", client.Transport(transport))
			alice.MustCall("bob")
			s.Close()
			s.Pass(time.Second)
			s.Want("calls left over "+transport, len(alice.Calls())+len(bob.Calls()), 0)
			s.Want("the status", s.Status(), server.Status{})
		})
	}
}

func TestBarred(t *testing.T) {
	warnings := map[string]int{"prearranged": 109, "chat": 108, "adhoc": 184}
	for barred := range warnings {
		t.Run(barred, func(t *testing.T) {
			members := server.Members("alice", "bob")
			config := server.Config{
				Users: []server.UserConfig{
					{ID: "alice", Barred: []string{barred}, Allow: []string{"adhoc-group-call"}},
					{ID: "bob", Allow: []string{"adhoc-group-call-participation"}},
				},
				Groups: []server.GroupConfig{{ID: "prearranged", Members: members}, {ID: "chat", Type: "chat", Members: members}},
			}
			rig.Simulate(t, config, func(s *rig.System) {
				alice, _ := s.Radio("alice"), s.Member("bob", "prearranged")
				for kind, warning := range warnings {
					var err error
					if kind == "adhoc" {
						_, err = alice.CallAdHoc(s.Context(), []string{"bob"})
					} else {
						_, err = alice.Call(s.Context(), kind)
					}
					if kind == barred {
						s.WantRefusal(err, 403, warning)
					} else {
						s.Must(err)
					}
				}
			})
		})
	}
}
