package account_test

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/account"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	st "github.com/wilco-mcptt/wilco/internal/service/servicetest"
	"github.com/wilco-mcptt/wilco/mikey"
)

func login(t *testing.T, cfg account.Config) *account.Account {
	t.Helper()
	a, err := account.Login(t.Context(), cfg)
	st.Must(t, err)
	t.Cleanup(a.Close)
	return a
}

// simulate starts a server in virtual time, and returns Alice's configuration.
func simulate(t *testing.T, wrap func(http.Handler) http.Handler) (*st.System, *simnet.Net, account.Config) {
	sim := simnet.New(1)
	s := st.Start(t, st.Options{
		Network: sim.Host("192.0.2.1", st.Domain), Listen: netip.MustParseAddrPort("192.0.2.1:80"), Wildcard: true, Wrap: wrap,
	})
	return s, sim, account.Config{Server: "http://" + st.Domain, User: "alice", Password: st.Password, Network: sim.Host("192.0.2.2")}
}

func expectError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) || strings.ContainsAny(err.Error(), "\n\x1b") || strings.Contains(err.Error(), "secret") {
		t.Errorf("got %q, want %q with %q", err, kind, text)
	}
}

func exchangeKey(t *testing.T, from, to *account.Account, sent time.Time) {
	t.Helper()
	key, message, err := from.Keys.SealNew(mikey.PCK, to.ID, sent, nil)
	st.Must(t, err)
	got, err := to.Keys.Open(message, mikey.PCK, from.ID, time.Now(), nil)
	if err != nil || got.Key.Secret != key.Secret {
		t.Fatalf("at %v: %v", sent, err)
	}
}

func TestLoginByPasswordAndByToken(t *testing.T) {
	s := st.Start(t, st.Options{})
	byPassword := login(t, account.Config{Server: s.URL + "/", User: "carol", Password: st.Password})
	byToken := login(t, account.Config{Server: s.URL, Token: s.Token(t, st.Carol)})
	for _, a := range []*account.Account{byPassword, byToken} {
		if a.ID != st.Carol || a.PublicID != st.CarolsPublicID || a.DigestUser != "u1003" || a.Initial.Domain != st.Domain ||
			a.Initial.SIP[0].String() != "udp://127.0.0.1:5060" || a.Profile().Groups[0].URI != st.Fire {
			t.Errorf("got %s at %s as %s, %+v", a.ID, a.PublicID, a.DigestUser, a.Initial)
		}
		if g, err := a.FetchGroup(t.Context(), st.Fire); err != nil || len(g.Members) != 3 {
			t.Errorf("got %+v, %v", g, err)
		}
	}
	guest := login(t, account.Config{Server: s.URL, User: st.Guest, Password: st.Password})
	exchangeKey(t, guest, byToken, time.Now())
	_, err := guest.FetchGroup(t.Context(), st.Fire)
	expectError(t, err, account.ErrDenied, st.Fire)
}

func TestFailuresNameCauseAndRemedy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, _, good := simulate(t, nil)
		for _, c := range []struct {
			edit func(*account.Config)
			kind error
			text string
		}{
			{func(c *account.Config) { c.Password = "secret" }, account.ErrCredentials, "wrong user name or password"},
			{func(c *account.Config) { c.User = "nobody" }, account.ErrCredentials, "wrong user name or password"},
			{func(c *account.Config) { c.Token = "secret" }, account.ErrToken, "get a new one"},
			{func(c *account.Config) { c.Token = "secret\n" }, account.ErrToken, "line break"},
			{func(c *account.Config) { c.Server += ":81" }, account.ErrUnreachable, "connection refused"},
			{func(c *account.Config) { c.Server = "http://nowhere.example.org" }, account.ErrUnreachable, "check the URL"},
			{func(c *account.Config) { c.Server += "/blog" }, account.ErrNotMCPTT, "404"},
			{func(c *account.Config) { c.Server = "127.0.0.1:8080" }, account.ErrURL, "http://"},
			{func(c *account.Config) { c.Server += ":99999" }, account.ErrURL, "http://"},
			{func(c *account.Config) { c.Server = "http://alice:secret@" + st.Domain }, account.ErrURL, "http://"},
		} {
			cfg := good
			c.edit(&cfg)
			_, err := account.Login(t.Context(), cfg)
			expectError(t, err, c.kind, c.text)
		}
	})
}

// rewrite changes the body and the Location of the answers for one path.
func rewrite(path, pattern, replacement string) func(http.Handler) http.Handler {
	re := regexp.MustCompile(pattern)
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if !strings.Contains(r.URL.Path, path) {
				next.ServeHTTP(w, r)
				return
			}
			answer := httptest.NewRecorder()
			next.ServeHTTP(answer, r)
			w.Header().Set("Location", re.ReplaceAllString(answer.Header().Get("Location"), replacement))
			w.WriteHeader(answer.Code)
			_, _ = w.Write(re.ReplaceAll(answer.Body.Bytes(), []byte(replacement)))
		})
	}
}

func TestBadAnswersAreRefused(t *testing.T) {
	otherNonce := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			r.URL.RawQuery = strings.Replace(r.URL.RawQuery, "nonce=", "nonce=x", 1)
			next.ServeHTTP(w, r)
		})
	}
	for text, wrap := range map[string]func(http.Handler) http.Handler{
		"state is not ours":   rewrite("authorize", "state=", "state=x"),
		"redirects elsewhere": rewrite("authorize", "127.0.0.1", "other.example.org"),
		"our nonce":           otherNonce,
		"the ID token":        rewrite("token", `("id_token":"[^.]+\.[^.]+\.).{4}`, "${1}AAAA"),
		"its issuer is":       rewrite("openid-configuration", `"issuer":"`, `"issuer":"\u001b\n`),
		"the user's keys":     rewrite("keyprov", "<KeyPeriodNo>", "<KeyPeriodNo>1"),
		"no keys for today":   rewrite("keyprov", "<Revoked>false", "<Revoked>true"),
		"not an HTTP URL":     rewrite("ue-init-config", "<kms>http", "<kms>sip"),
		"bytes":               rewrite("user-profile", "<Status>", strings.Repeat(" ", 4<<20)+"<Status>"),
	} {
		synctest.Test(t, func(t *testing.T) {
			_, sim, cfg := simulate(t, wrap)
			_, err := account.Login(t.Context(), cfg)
			expectError(t, err, account.ErrServer, text)
			if synctest.Wait(); sim.OpenSockets() != 1 {
				t.Errorf("%s: %d sockets beside the listener", text, sim.OpenSockets()-1)
			}
		})
	}
}

func TestHTTPSIsCheckedAndNeverLeft(t *testing.T) {
	server := httptest.NewTLSServer(st.Start(t, st.Options{}).Handler) // whose documents name http
	defer server.Close()
	cfg := account.Config{Server: server.URL, User: "alice", Password: st.Password}
	_, err := account.Login(t.Context(), cfg)
	expectError(t, err, account.ErrUnreachable, "certificate")
	cfg.TLS = server.Client().Transport.(*http.Transport).TLSClientConfig
	_, err = account.Login(t.Context(), cfg)
	expectError(t, err, account.ErrServer, "from https to http")
}

func TestSilentServer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, sim, cfg := simulate(t, func(http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if strings.HasPrefix(r.URL.Path, "/half/") {
					_ = http.NewResponseController(w).Flush()
				}
				<-r.Context().Done()
			})
		})
		mute, err := sim.Host("192.0.2.3").ListenTCP(netip.MustParseAddrPort("192.0.2.3:443"))
		st.Must(t, err)
		defer mute.Close()
		for server, cause := range map[string]string{
			cfg.Server:           cfg.Server + " did not answer within 30s",
			cfg.Server + "/half": cfg.Server + " did not answer within 30s",
			"https://192.0.2.3":  "https://192.0.2.3 did not answer within 10s",
		} {
			cfg := cfg
			cfg.Server = server
			_, err := account.Login(t.Context(), cfg)
			expectError(t, err, account.ErrUnreachable, cause+": check the URL and its port")
		}
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(time.Second, cancel)
		if _, err := account.Login(ctx, cfg); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	})
}

func TestTokensAreRefreshed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var requests atomic.Int32
		s, _, cfg := simulate(t, func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				requests.Add(1)
				next.ServeHTTP(w, r)
			})
		})
		a := login(t, cfg)
		for _, step := range []struct {
			wait     time.Duration
			requests int32
		}{{40 * time.Minute, 0}, {30 * time.Minute, 1}, {40 * 24 * time.Hour, 6}} { // the last is a whole new login
			time.Sleep(step.wait)
			requests.Store(0)
			var callers sync.WaitGroup
			for range 5 {
				callers.Go(func() {
					token, err := a.AccessToken(t.Context())
					if _, refused := s.Identity.Verify(token, "3gpp:mc:ptt_service"); err != nil || refused != nil {
						t.Errorf("after %v: %v, %v", step.wait, err, refused)
					}
				})
			}
			if callers.Wait(); requests.Load() != step.requests {
				t.Errorf("after %v: %d requests, want %d", step.wait, requests.Load(), step.requests)
			}
		}
		s.ChangeUser(t, st.Alice, "", func(u *directory.User) { u.Disabled = true })
		_, err := a.FetchProfile(t.Context())
		expectError(t, err, account.ErrCredentials, "enabled")
	})
}

func TestKeysAreRenewedBeforeTheyRunOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, _, cfg := simulate(t, nil)
		alice, cert := login(t, cfg), s.Keys.Certificate()
		for range 3 {
			time.Sleep(time.Until(alice.KeysDue()))
			if !alice.Keys.Covers(time.Now().Add(7 * 24 * time.Hour)) {
				t.Fatalf("renewal at %v is too late", time.Now())
			}
			st.Must(t, alice.RenewKeys(t.Context()))
		}
		// Bob logs in just after a boundary, and gets a call from just before it.
		time.Sleep(time.Until(cert.PeriodStart(cert.PeriodNumber(time.Now()) + 1).Add(time.Second)))
		cfg.User = "bob"
		exchangeKey(t, alice, login(t, cfg), time.Now().Add(-2*time.Second))

		s.Stop()
		expectError(t, alice.RenewKeys(t.Context()), account.ErrUnreachable, "")
		if wait := time.Until(alice.KeysDue()); wait != time.Minute || !alice.Keys.Covers(time.Now()) {
			t.Errorf("next try in %v", wait)
		}
	})
}

func TestClientID(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "state")
	ids := make([]string, 8)
	var starts sync.WaitGroup
	for i := range ids {
		starts.Go(func() {
			var err error
			if ids[i], err = account.ClientID(dir); err != nil {
				t.Error(err)
			}
		})
	}
	starts.Wait()
	again, err := account.ClientID(dir)
	st.Must(t, err)
	if ids = slices.Compact(append(ids, again)); len(ids) != 1 || !regexp.MustCompile(`^urn:uuid:[0-9a-f-]{36}$`).MatchString(again) {
		t.Errorf("got %q", ids)
	}
	if other, err := account.ClientID(t.TempDir()); err != nil || other == again {
		t.Errorf("in another directory: %q, %v", other, err)
	}
	if left, _ := os.ReadDir(dir); len(left) != 1 {
		t.Errorf("drafts are left: %v", left)
	}
	st.Must(t, os.WriteFile(filepath.Join(dir, "client-id", "urn"), bytes.Repeat([]byte{0}, 9), 0o600))
	if _, err := account.ClientID(dir); err == nil || !strings.Contains(err.Error(), "remove "+dir) {
		t.Errorf("a damaged file: %v", err)
	}
}
