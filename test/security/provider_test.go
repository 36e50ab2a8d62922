package security

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/coreos/go-oidc/v3/oidc/oidctest"
	"github.com/zitadel/oidc/v3/example/server/exampleop"
	"github.com/zitadel/oidc/v3/example/server/storage"
	"github.com/zitadel/oidc/v3/pkg/op"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// agency sets ZITADEL's provider up as an operator would: its access tokens are JWTs,
// with a scope for radios and the MCPTT ID in a claim of the agency's own.
type agency struct{ *storage.Storage }

type radioClient struct{ op.Client }

func (radioClient) AccessTokenType() op.AccessTokenType { return op.AccessTokenTypeJWT }
func (radioClient) IsScopeAllowed(scope string) bool    { return scope == "radio" }

func (a agency) GetClientByClientID(ctx context.Context, id string) (op.Client, error) {
	c, err := a.Storage.GetClientByClientID(ctx, id)
	return radioClient{c}, err
}

func (agency) GetPrivateClaimsFromScopes(_ context.Context, user, _ string, scopes []string) (map[string]any, error) {
	return map[string]any{"scp": scopes, "agency": map[string]string{"call_sign": map[string]string{"id2": "alice"}[user]}}, nil
}

func TestARadioLogsInAtAnotherProvider(t *testing.T) {
	provider := httptest.NewUnstartedServer(nil)
	issuer := "http://" + provider.Listener.Addr().String()
	clients := map[string]*storage.Client{"radios": storage.NativeClient("radios", "http://127.0.0.1/callback")}
	defer slog.SetDefault(slog.Default()) // which the provider replaces
	provider.Config.Handler = exampleop.SetupServer(issuer, agency{storage.NewStorageWithClients(storage.NewUserStore(issuer), clients)},
		slog.New(slog.DiscardHandler), false)
	provider.Start()
	defer provider.Close()

	s := rig.Loopback(t, server.Config{
		Identity: server.IdentityConfig{Issuer: issuer, Audience: "radios", ClientID: "radios", Scope: "radio", Claim: "agency.call_sign"},
	}, nil)
	s.Config.Users = []server.UserConfig{{ID: "alice", IMPU: "u1"}} // with no password
	s.Must(s.Server.Reload(s.Context(), s.Config))
	person := func(target string) error {
		page, err := http.Get(target)
		if err != nil {
			return err
		}
		page.Body.Close()
		form := url.Values{"id": {page.Request.URL.Query().Get("authRequestID")}, "username": {"test-user2"}, "password": {"verysecure"}}
		if page, err = http.PostForm(issuer+"/login/username", form); err != nil {
			return err
		}
		if page.Body.Close(); page.Request.URL.Path != "/callback" {
			return fmt.Errorf("the login ended at %s with %s", page.Request.URL, page.Status)
		}
		return nil
	}
	radio, err := client.Dial(s.Context(), s.URL(), client.Browser(person), client.StateDir(""))
	s.Must(err)
	defer radio.Close()
	s.Want("the user", radio.ID(), rig.ID("alice"))
	wantError(s, "a password", dial(s, client.Password("alice", "verysecure")), "log in with a browser")
}

func TestWhichTokensOfAProviderAreTaken(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	idp := &oidctest.Server{PublicKeys: []oidctest.PublicKey{{PublicKey: key.Public(), KeyID: "k", Algorithm: oidc.RS256}}}
	provider := httptest.NewServer(idp)
	defer provider.Close()
	idp.SetIssuer(provider.URL)
	s := rig.Loopback(t, server.Config{Users: rig.Users("alice", "bob"), Identity: server.IdentityConfig{Issuer: provider.URL}}, nil)

	type claims = map[string]any
	token := func(changes claims) string {
		all := claims{
			"iss": provider.URL, "aud": rig.Domain, "iat": time.Now().Unix() - 1, "exp": time.Now().Add(time.Hour).Unix(),
			"scope": "3gpp:mc:ptt_config_management_service", "mcptt_id": rig.ID("alice"),
		}
		maps.Copy(all, changes)
		text, err := json.Marshal(all)
		s.Must(err)
		return oidctest.SignIDToken(key, "k", oidc.RS256, string(text))
	}
	good, bobs := strings.Split(token(nil), "."), strings.Split(token(claims{"mcptt_id": "bob"}), ".")
	profile := configdoc.RootPath + "/" + configdoc.ProfilePath(rig.ID("alice"), 0)
	for name, c := range map[string]struct {
		token string
		want  int
	}{
		"a good one":       {token(nil), 200},
		"expired":          {token(claims{"exp": time.Now().Add(-time.Minute).Unix()}), 401},
		"for ever":         {token(claims{"exp": nil}), 401},
		"not yet":          {token(claims{"nbf": time.Now().Add(time.Hour).Unix()}), 401},
		"another issuer":   {token(claims{"iss": provider.URL + "/other"}), 401},
		"another audience": {token(claims{"aud": "payroll"}), 401},
		"another scope":    {token(claims{"scope": "3gpp:mc:ptt_service"}), 403},
		"another user":     {token(claims{"mcptt_id": "bob"}), 403},
		"nobody":           {token(claims{"mcptt_id": "eve"}), 401},
		"unsigned":         {base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + good[1] + ".", 401},
		"changed":          {bobs[0] + "." + good[1] + "." + bobs[2], 401},
	} {
		s.Want(name, status(s, "GET", profile, c.token), c.want)
	}

	provider.Close()
	s.Restart()
	s.Want("after a restart without the provider", status(s, "GET", profile, token(nil)), 200)
	s.Must(server.RevokeTokens(s.Context(), s.Config, "alice"))
	s.Restart()
	s.Want("revoked", status(s, "GET", profile, token(nil)), 401)
}
