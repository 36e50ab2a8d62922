package account

import (
	"cmp"
	"context"
	"crypto"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"golang.org/x/oauth2"
)

const (
	oauthClient = "wilco"
	// redirectURI is never fetched: the code is read from the redirect itself.
	redirectURI  = "http://127.0.0.1" + callbackPath
	callbackPath = "/callback"
	// scopes are those of TS 33.180 §B.4.2.2 that a radio needs.
	scopes = "3gpp:mc:ptt_service 3gpp:mc:ptt_key_management_service " +
		"3gpp:mc:ptt_config_management_service 3gpp:mc:ptt_group_management_service"
)

// identity holds the claims that say who has logged in. Only mcptt_id is
// standard (TS 33.180 §B.2.1.3); a phone has the others on its SIM.
type identity struct {
	MCPTTID        string `json:"mcptt_id"`
	PublicID       string `json:"sip_impu"`
	DigestUser     string `json:"sip_username"`
	DigestPassword string `json:"sip_password"`
}

// provider is the part of the IdMS's discovery document that a radio uses.
type provider struct {
	Issuer     string   `json:"issuer"`
	Keys       string   `json:"jwks_uri"`
	UserInfo   string   `json:"userinfo_endpoint"`
	Algorithms []string `json:"id_token_signing_alg_values_supported"`
}

// attempt is one run of the authorisation code flow.
type attempt struct{ verifier, nonce, state, redirectURI string }

// authenticate runs the authorisation code flow (TS 24.482 §6.2.1).
func (a *Account) authenticate(ctx context.Context) (tokens, identity, error) {
	if a.Initial.AuthEndpoint == "" {
		return tokens{}, identity{}, failure(ErrServer, nil, "the server knows of no identity provider to log in at: try again, or see its log")
	}
	try, authorise := &attempt{oauth2.GenerateVerifier(), rand.Text(), rand.Text(), redirectURI}, a.authorise
	if a.openBrowser != nil {
		authorise = a.authoriseInBrowser
	}
	code, err := authorise(ctx, try)
	if err != nil {
		return tokens{}, identity{}, err
	}
	granted, err := a.requestTokens(ctx, url.Values{
		"grant_type":    {"authorization_code"},
		"code":          {code},
		"redirect_uri":  {try.redirectURI},
		"code_verifier": {try.verifier},
	})
	if err != nil {
		return tokens{}, identity{}, err
	}
	who, err := a.checkIDToken(ctx, granted.id, try.nonce)
	if err == nil && a.Initial.UserInfo != "" {
		who, err = a.userInfo(ctx, granted.access)
	}
	return granted, who, err
}

func (a *Account) oauthClient() string { return cmp.Or(a.Initial.OAuthClient, oauthClient) }

// loginURL returns the authentication request (TS 33.180 §B.4.2.2).
func (a *Account) loginURL(try *attempt) string {
	client := oauth2.Config{
		ClientID:    a.oauthClient(),
		Endpoint:    oauth2.Endpoint{AuthURL: a.Initial.AuthEndpoint},
		RedirectURL: try.redirectURI,
		Scopes:      strings.Fields("openid " + cmp.Or(a.Initial.OAuthScope, scopes)),
	}
	if a.openBrowser != nil { // without a refresh token, the user would be asked every hour
		client.Scopes = append(client.Scopes, oidc.ScopeOfflineAccess)
	}
	return client.AuthCodeURL(try.state, oauth2.S256ChallengeOption(try.verifier), oidc.Nonce(try.nonce),
		oauth2.SetAuthURLParam("acr_values", "3gpp:acr:password"))
}

// authorise asks for the login form, fills it in, and returns the code.
func (a *Account) authorise(ctx context.Context, try *attempt) (string, error) {
	target := a.loginURL(try)
	reply, err := a.web.do(ctx, request{url: target})
	if err != nil {
		return "", err
	}
	if reply.status != http.StatusOK {
		return try.codeFrom(reply)
	}
	credentials := url.Values{"username": {a.user}, "password": {a.password}}
	if reply, err = a.web.do(ctx, request{method: http.MethodPost, url: target, form: credentials}); err != nil {
		return "", err
	}
	switch reply.status {
	case http.StatusOK, http.StatusUnauthorized, http.StatusForbidden: // the form once more
		return "", failure(ErrCredentials, nil, "wrong user name or password for %q: check both, or ask an administrator whether the user is enabled", a.user)
	case http.StatusTooManyRequests:
		return "", failure(ErrCredentials, nil, "too many logins as %q have failed: wait a minute, and check the password", a.user)
	}
	return try.codeFrom(reply)
}

// codeFrom reads the authentication response (TS 33.180 §B.4.2.3).
func (try *attempt) codeFrom(r *reply) (string, error) {
	if r.status != http.StatusFound && r.status != http.StatusSeeOther {
		return "", r.unexpected("a login")
	}
	target, query, _ := strings.Cut(r.location, "?")
	if target != try.redirectURI {
		return "", failure(ErrServer, nil, "the identity provider redirects elsewhere, to pages of its own: log in with a browser")
	}
	return try.codeIn(query)
}

func (try *attempt) codeIn(rawQuery string) (string, error) {
	query, err := url.ParseQuery(rawQuery)
	switch {
	case err != nil || query.Get("state") != try.state:
		err = errors.New("its state is not ours")
	case query.Get("code") == "":
		err = fmt.Errorf("no code, and the error %.80q", query.Get("error"))
	default:
		return query.Get("code"), nil
	}
	return "", unreadable("the answer to the login", err)
}

// checkIDToken validates the token as OpenID Connect Core §3.1.3.7 asks.
func (a *Account) checkIDToken(ctx context.Context, raw, nonce string) (identity, error) {
	idms, err := a.discover(ctx)
	if err != nil {
		return identity{}, err
	}
	var published jose.JSONWebKeySet
	if err := a.fetchJSON(ctx, "the identity server's keys", request{url: idms.Keys}, &published); err != nil {
		return identity{}, err
	}
	var keys oidc.StaticKeySet
	for _, key := range published.Keys {
		keys.PublicKeys = append(keys.PublicKeys, crypto.PublicKey(key.Key))
	}
	verifier := oidc.NewVerifier(idms.Issuer, &keys, &oidc.Config{ClientID: a.oauthClient(), SupportedSigningAlgs: idms.Algorithms})
	token, err := verifier.Verify(ctx, raw)
	if _, expired := errors.AsType[*oidc.TokenExpiredError](err); expired {
		return identity{}, failure(ErrServer, err, "the ID token has expired already: check the clocks of this device and of the server")
	}
	if err != nil {
		return identity{}, unreadable("the ID token", err)
	}
	var who identity
	if token.Nonce != nonce || token.Claims(&who) != nil || who.MCPTTID == "" && a.Initial.UserInfo == "" {
		return identity{}, unreadable("the ID token", errors.New("it lacks our nonce or an MCPTT ID"))
	}
	return who, nil
}

// userInfo learns whose a ready access token is. The token itself is opaque to
// a client (TS 33.180 §B.2.2.1).
func (a *Account) userInfo(ctx context.Context, token string) (identity, error) {
	const what = "the user's identity"
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return identity{}, failure(ErrToken, nil, "the access token holds a space or a line break: pass the token alone")
	}
	endpoint := a.Initial.UserInfo
	if endpoint == "" {
		idms, err := a.discover(ctx)
		if err != nil {
			return identity{}, err
		}
		endpoint = idms.UserInfo
	}
	var who identity
	if err := a.fetchJSON(ctx, what, request{url: endpoint, token: token}, &who); err != nil {
		return identity{}, err
	}
	if who.MCPTTID == "" {
		return identity{}, unreadable(what, errors.New("no MCPTT ID"))
	}
	return who, nil
}

func (a *Account) discover(ctx context.Context) (provider, error) {
	const what = "the identity server's configuration"
	issuer := cmp.Or(a.Initial.Issuer, a.web.base.String())
	var idms provider
	if err := a.fetchJSON(ctx, what, request{url: join(issuer, ".well-known/openid-configuration")}, &idms); err != nil {
		return provider{}, err
	}
	if idms.Issuer != issuer {
		return provider{}, unreadable(what, fmt.Errorf("its issuer is %.200q, not %q", idms.Issuer, issuer))
	}
	return idms, nil
}

func (a *Account) fetchJSON(ctx context.Context, what string, req request, into any) error {
	body, err := a.web.fetch(ctx, what, req)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(body, into); err != nil {
		return unreadable(what, err)
	}
	return nil
}
