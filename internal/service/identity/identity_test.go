package identity_test

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"html"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	st "github.com/wilco-mcptt/wilco/internal/service/servicetest"
	"github.com/wilco-mcptt/wilco/internal/store"
)

// The example of RFC 7636 appendix B.
const (
	verifier  = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
	challenge = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
	callback  = "http://127.0.0.1:7777/cb"
)

type system struct {
	*st.System
	t *testing.T
}

// bubble runs a test in virtual time.
func bubble(t *testing.T, test func(*testing.T, system)) {
	synctest.Test(t, func(t *testing.T) { test(t, start(t, "")) })
}

func start(t *testing.T, data string) system {
	return system{st.Start(t, st.Options{
		Network: simnet.New(1).Host("192.0.2.1"), Listen: netip.MustParseAddrPort("192.0.2.1:80"), Data: data,
	}), t}
}

// with returns values changed by pairs of name and value; "" removes a name.
func with(values url.Values, changes []string) string {
	for i := 0; i < len(changes); i += 2 {
		if values.Set(changes[i], changes[i+1]); changes[i+1] == "" {
			values.Del(changes[i])
		}
	}
	return values.Encode()
}

func authPath(changes ...string) string {
	return identity.AuthPath + "?" + with(url.Values{
		"response_type": {"code"}, "client_id": {"radio"}, "redirect_uri": {callback}, "state": {"abc"},
		"scope": {"openid 3gpp:mc:video_service " + identity.ScopePTT + " " + identity.ScopeKeys}, "acr_values": {"3gpp:acr:password"},
		"code_challenge": {challenge}, "code_challenge_method": {"S256"},
	}, changes)
}

func (s system) post(path, form string) st.Reply {
	return s.Do("POST", path, form, "Content-Type", "application/x-www-form-urlencoded")
}

func (s system) login(name, password string) st.Reply {
	return s.post(authPath(), url.Values{"username": {name}, "password": {password}}.Encode())
}

func redirected(r st.Reply, name string) string {
	_, query, _ := strings.Cut(r.Header.Get("Location"), "?")
	values, _ := url.ParseQuery(query)
	return values.Get(name)
}

func (s system) code() string { return redirected(s.login("alice", st.Password), "code") }

type tokens struct {
	Access  string `json:"access_token"`
	ID      string `json:"id_token"`
	Refresh string `json:"refresh_token"`
	Scope   string `json:"scope"`
	Error   string `json:"error"`
}

func (s system) tokens(form string) (got tokens) {
	s.t.Helper()
	st.Must(s.t, json.Unmarshal(s.post(identity.TokenPath, form).Body, &got))
	return got
}

func (s system) redeem(code string, changes ...string) tokens {
	return s.tokens(with(url.Values{
		"grant_type": {"authorization_code"}, "code": {code}, "client_id": {"radio"},
		"redirect_uri": {callback}, "code_verifier": {verifier},
	}, changes))
}

func (s system) refresh(token string, changes ...string) tokens {
	return s.tokens(with(url.Values{"grant_type": {"refresh_token"}, "refresh_token": {token}}, changes))
}

func (s system) expect(token, scope string, want error) {
	s.t.Helper()
	if id, err := s.Identity.Verify(token, scope); !errors.Is(err, want) || (err == nil) != (id == st.Alice) {
		s.t.Errorf("got %q, %v, want %v", id, err, want)
	}
}

func TestStandardClientLogsIn(t *testing.T) {
	s, ctx := st.Start(t, st.Options{}), t.Context()
	provider, err := oidc.NewProvider(ctx, s.URL)
	st.Must(t, err)
	client := oauth2.Config{ClientID: "any client", Endpoint: provider.Endpoint(), RedirectURL: callback, Scopes: []string{"openid", identity.ScopePTT}}

	page := s.Do("GET", strings.TrimPrefix(client.AuthCodeURL("a&b", oauth2.S256ChallengeOption(verifier), oidc.Nonce("n")), s.URL), "")
	action := regexp.MustCompile(`action="([^"]+)"`).FindSubmatch(page.Body)
	if action == nil {
		t.Fatalf("no form in %d %s", page.Status, page.Body)
	}
	browser := http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	resp, err := browser.PostForm(html.UnescapeString(string(action[1])), url.Values{"username": {"carol"}, "password": {st.Password}})
	st.Must(t, err)
	defer resp.Body.Close()
	back, err := resp.Location()
	if err != nil || resp.StatusCode != http.StatusFound || back.Query().Get("state") != "a&b" {
		t.Fatalf("got %s to %v", resp.Status, back)
	}

	token, err := client.Exchange(ctx, back.Query().Get("code"), oauth2.VerifierOption(verifier))
	st.Must(t, err)
	id, err := provider.Verifier(&oidc.Config{ClientID: client.ClientID}).Verify(ctx, token.Extra("id_token").(string))
	st.Must(t, err)
	var claims map[string]any
	st.Must(t, id.Claims(&claims))
	if claims["mcptt_id"] != st.Carol || claims["sip_impu"] != st.CarolsPublicID || claims["sip_username"] != "u1003" || id.Nonce != "n" {
		t.Errorf("ID token: %v", claims)
	}
	access, err := provider.Verifier(&oidc.Config{ClientID: st.Domain}).Verify(ctx, token.AccessToken)
	st.Must(t, err)
	clear(claims)
	st.Must(t, access.Claims(&claims))
	if claims["mcptt_id"] != st.Carol || claims["client_id"] != client.ClientID || claims["scope"] != "openid "+identity.ScopePTT {
		t.Errorf("access token: %v", claims)
	}
	info, err := provider.UserInfo(ctx, client.TokenSource(ctx, &oauth2.Token{RefreshToken: token.RefreshToken}))
	if err != nil || info.Subject != id.Subject {
		t.Errorf("user info after a refresh: %v, %v", info, err)
	}
}

func TestAuthenticationRequests(t *testing.T) {
	bubble(t, func(t *testing.T, s system) {
		for uri, accepted := range map[string]bool{
			"http://localhost:1/x?y=1": true, "http://[::1]/": true, "mcptt://radio/done": true,
			"": false, "http://example.com/": false, "https://127.0.0.1.example.com/": false, "mcptt://radio/done/more": false,
			"http://127.0.0.1@example.com/": false, `http://example.com\@127.0.0.1/`: false, "javascript:alert(1)": false,
			"http://127.0.0.1/#x": false, "//127.0.0.1/": false,
		} {
			r := s.Do("GET", authPath("redirect_uri", uri), "")
			if (r.Status == http.StatusOK) != accepted || r.Header.Get("Location") != "" {
				t.Errorf("redirect_uri %q: %d", uri, r.Status)
			}
		}
		for _, c := range [][3]string{
			{"response_type", "token", "unsupported_response_type"}, {"scope", identity.ScopePTT, "invalid_scope"},
			{"state", "", "invalid_request"}, {"code_challenge", "", "invalid_request"},
			{"code_challenge_method", "plain", "invalid_request"}, {"prompt", "none", "login_required"},
		} {
			r := s.post(authPath(c[0], c[1]), url.Values{"username": {"alice"}, "password": {st.Password}}.Encode())
			if redirected(r, "error") != c[2] || redirected(r, "code") != "" {
				t.Errorf("%s=%s: %d %v", c[0], c[1], r.Status, r.Header)
			}
		}
		for _, path := range []string{authPath() + "&state=other", authPath("nonce", strings.Repeat("n", 2000)), authPath("client_id", "")} {
			if r := s.Do("GET", path, ""); r.Status != http.StatusBadRequest {
				t.Errorf("%.200s: %d", path, r.Status)
			}
		}
		if r := s.Do("GET", authPath("username", "alice", "password", st.Password), ""); r.Status != http.StatusOK {
			t.Errorf("a password in the URL: %d", r.Status)
		}
	})
}

func TestFailedLoginsLookAlike(t *testing.T) {
	bubble(t, func(t *testing.T, s system) {
		s.ChangeUser(t, st.Bob, "", func(u *directory.User) { u.Disabled = true })
		page := func(name, password string) string {
			r := s.login(name, password)
			if r.Status != http.StatusOK || !strings.Contains(string(r.Body), `<p role="alert">`) {
				t.Errorf("%s: %d %s", name, r.Status, r.Body)
			}
			return strings.Replace(string(r.Body), `value="`+html.EscapeString(name)+`"`, "", 1)
		}
		if wrong := page("alice", "wrong"); wrong != page(`"><script>`, st.Password) || wrong != page("bob", st.Password) {
			t.Error("the pages differ")
		}
		if n := s.Tally.Refused("identity", "wrong_credentials").Load(); n != 3 {
			t.Errorf("counted %d", n)
		}
	})
}

func TestCodes(t *testing.T) {
	bubble(t, func(t *testing.T, s system) {
		for _, change := range [][]string{
			{"code_verifier", strings.ToUpper(verifier)}, {"code_verifier", ""}, {"client_id", "other"}, {"redirect_uri", callback + "2"},
		} {
			code := s.code()
			if s.redeem(code, change...).Error != "invalid_grant" || s.redeem(code).Error != "invalid_grant" {
				t.Errorf("%q: accepted, or the code outlived it", change)
			}
		}
		code, late := s.code(), s.code()
		if got := s.redeem(code); got.Scope != "openid "+identity.ScopePTT+" "+identity.ScopeKeys {
			t.Errorf("got %+v", got)
		}
		if s.redeem(code).Error != "invalid_grant" {
			t.Error("a code worked twice")
		}
		time.Sleep(time.Minute)
		if s.redeem(late).Error != "invalid_grant" {
			t.Error("an old code worked")
		}
	})
}

func TestVerify(t *testing.T) {
	bubble(t, func(t *testing.T, s system) {
		got := s.redeem(s.code())
		s.expect(got.Access, identity.ScopePTT, nil)
		s.expect(got.Access, identity.ScopeGroups, identity.ErrScope)

		parts, bobs := strings.Split(got.Access, "."), strings.Split(s.Token(t, st.Bob), ".")
		unsigned := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none","typ":"at+jwt"}`)) + "." + parts[1] + "."
		otherDomain, err := identity.Issue(t.Context(), s.Store, "other.example.org", s.URL, st.Alice)
		st.Must(t, err)
		for _, token := range []string{
			"", "a.b.c", got.ID, got.Refresh, unsigned, bobs[0] + "." + parts[1] + "." + bobs[2],
			otherDomain, start(t, "").Token(t, st.Alice),
		} {
			s.expect(token, identity.ScopePTT, identity.ErrInvalid)
		}

		s.ChangeUser(t, st.Bob, "", func(u *directory.User) { u.Disabled = true })
		st.Must(t, s.Directory.RemoveUser(t.Context(), st.Carol))
		s.expect(s.Token(t, st.Bob), identity.ScopePTT, identity.ErrUser)
		s.expect(s.Token(t, st.Carol), identity.ScopePTT, identity.ErrUser)

		time.Sleep(identity.AccessLifetime)
		s.expect(got.Access, identity.ScopePTT, identity.ErrExpired)
	})
}

func TestRefresh(t *testing.T) {
	bubble(t, func(t *testing.T, s system) {
		first := s.redeem(s.code())
		s.Stop()
		s = start(t, s.Data)
		s.expect(first.Access, identity.ScopePTT, nil)

		time.Sleep(identity.RefreshLifetime - time.Hour)
		narrow := s.refresh(first.Refresh, "scope", identity.ScopeKeys)
		s.expect(narrow.Access, identity.ScopeKeys, nil)
		s.expect(narrow.Access, identity.ScopePTT, identity.ErrScope)
		time.Sleep(time.Hour)
		s.expect(s.refresh(narrow.Refresh).Access, identity.ScopePTT, nil)

		refused := func(why string, got tokens, want string) {
			if got.Error != want || got.Access != "" {
				t.Errorf("%s: got %+v", why, got)
			}
		}
		refused("expired", s.refresh(first.Refresh), "invalid_grant")
		refused("an access token", s.refresh(narrow.Access), "invalid_grant")
		refused("another client", s.refresh(narrow.Refresh, "client_id", "other"), "invalid_grant")
		refused("a wider scope", s.refresh(narrow.Refresh, "scope", identity.ScopeGroups), "invalid_scope")
		refused("another grant", s.refresh(narrow.Refresh, "grant_type", "password"), "unsupported_grant_type")
		s.ChangeUser(t, st.Alice, "new password", func(*directory.User) {})
		refused("a new password", s.refresh(narrow.Refresh), "invalid_grant")
	})
}

func TestIssueBeforeTheFirstStart(t *testing.T) {
	data := t.TempDir()
	db, err := store.Open(t.Context(), data)
	st.Must(t, err)
	token, err := identity.Issue(t.Context(), db, st.Domain, "http://127.0.0.1:0", st.Alice)
	st.Must(t, errors.Join(err, db.Close()))

	s := system{st.Start(t, st.Options{Data: data}), t}
	st.Must(t, s.Directory.PutUser(t.Context(), directory.NewUser(st.Alice), st.Password))
	for _, scope := range []string{identity.ScopePTT, identity.ScopeKeys, identity.ScopeConfig, identity.ScopeGroups} {
		s.expect(token, scope, nil)
	}
}

func TestProtect(t *testing.T) {
	bubble(t, func(t *testing.T, s system) {
		narrow := s.refresh(s.redeem(s.code()).Refresh, "scope", identity.ScopeKeys).Access
		for authorization, want := range map[string]int{
			"bearer " + s.Token(t, st.Alice): 200, "": 403, "Basic YTpi": 403, "Bearer nonsense": 401, "Bearer " + narrow: 403,
		} {
			r := s.Do("GET", "/idms/userinfo", "", "Authorization", authorization)
			if r.Status != want || (want == 200) != (r.Header.Get("WWW-Authenticate") == "") {
				t.Errorf("%.20s: got %d %v, want %d", authorization, r.Status, r.Header, want)
			}
		}
	})
}
