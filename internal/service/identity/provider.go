package identity

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/wilco-mcptt/wilco/internal/directory"
)

const (
	// A provider's keys are fetched again when they are old, or when a token names
	// another, but no more often than a stranger could be allowed to cause.
	providerMaxAge   = time.Hour
	providerInterval = 10 * time.Second
	providerTimeout  = 3 * time.Second
	maxProviderReply = 1 << 20
	// leeway allows for the provider's clock (TS 33.180 §B.2.2.2).
	leeway = 30 * time.Second
)

// providerAlgorithms leaves out those with a shared secret, and "none".
var providerAlgorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

// Provider describes an OpenID provider that takes the place of the built-in one.
// Its access tokens have to be signed JWTs (TS 33.180 §B.2.2.1).
type Provider struct {
	Issuer   string
	Audience string // that a token must be for
	// Claim names the user, by MCPTT ID or login name. Dots lead into objects.
	Claim string
	// ClientID is what radios log in as.
	ClientID string
	// Scope, if set, stands for all those of TS 33.180 §B.4.2.2.
	Scope string
	// Unlisted admits users of the domain whom the directory lacks, for a process
	// that has no other use for a list of them.
	Unlisted bool
	Client   *http.Client
}

// providerState is what a provider publishes. It is kept in the store, so that
// tokens are still checked after a restart during which the provider is away.
type providerState struct {
	Issuer        string             `json:"issuer"`
	AuthEndpoint  string             `json:"authorization_endpoint"`
	TokenEndpoint string             `json:"token_endpoint"`
	KeysURI       string             `json:"jwks_uri"`
	Keys          jose.JSONWebKeySet `json:"wilco_keys"`
}

// external is a Provider in use.
type external struct {
	*Provider
	state shared[providerState]

	mu             sync.Mutex // held during a fetch
	asked, fetched time.Time
}

// published returns the provider's state, which is fetched if it is old or not enough.
func (s *Service) published(enough func(*providerState) bool) *providerState {
	p := s.external
	if !p.mu.TryLock() {
		if state := p.state.get(); enough(state) {
			return state
		}
		p.mu.Lock()
	}
	defer p.mu.Unlock()
	if state := p.state.get(); enough(state) && time.Since(p.fetched) < providerMaxAge || time.Since(p.asked) < providerInterval {
		return state
	}
	ctx, cancel := context.WithTimeout(context.Background(), providerTimeout)
	defer cancel()
	state, err := p.fetch(ctx)
	if err == nil {
		err = p.state.update(ctx, func(old *providerState) error { *old = *state; return nil })
	}
	if p.asked = time.Now(); err != nil {
		s.cfg.Log.Warn("cannot fetch the identity provider's keys: check identity.issuer", "issuer", p.Issuer, "error", err)
	} else {
		p.fetched = p.asked
	}
	return p.state.get()
}

func (p *external) fetch(ctx context.Context) (*providerState, error) {
	state := new(providerState)
	if err := p.get(ctx, strings.TrimSuffix(p.Issuer, "/")+discoveryPath, state); err != nil {
		return nil, err
	}
	switch {
	case state.Issuer != p.Issuer:
		return nil, fmt.Errorf("it calls itself %.200q", state.Issuer)
	case strings.HasPrefix(p.Issuer, "https:") && !strings.HasPrefix(state.KeysURI, "https:"):
		return nil, errors.New("its keys are not served over https")
	}
	var set struct{ Keys []json.RawMessage }
	if err := p.get(ctx, state.KeysURI, &set); err != nil {
		return nil, err
	}
	state.Keys.Keys = nil
	for _, raw := range set.Keys { // one of an unknown kind must not cost the others (RFC 7517 §5)
		if key := new(jose.JSONWebKey); key.UnmarshalJSON(raw) == nil && key.IsPublic() && key.Use != "enc" {
			state.Keys.Keys = append(state.Keys.Keys, *key)
		}
	}
	return state, nil
}

func (p *external) get(ctx context.Context, url string, into any) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	resp, err := p.Client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("%.200s answers %d", url, resp.StatusCode)
	}
	return json.NewDecoder(io.LimitReader(resp.Body, maxProviderReply)).Decode(into)
}

// providersUser returns the holder of a provider's token, with the token's scopes.
func (s *Service) providersUser(token string) (*directory.User, []string, error) {
	p, parsed := s.external, parse(token, providerAlgorithms...)
	var standard jwt.Claims
	if parsed == nil || parsed.UnsafeClaimsWithoutVerification(&standard) != nil || standard.Issuer != p.Issuer {
		return nil, nil, ErrInvalid
	}
	var all map[string]any
	signed := func(state *providerState) bool {
		id := parsed.Headers[0].KeyID
		return state.Issuer == p.Issuer && slices.ContainsFunc(state.Keys.Keys, func(key jose.JSONWebKey) bool {
			return (id == "" || id == key.KeyID) && parsed.Claims(key.Key, &all) == nil
		})
	}
	if !signed(s.published(signed)) || standard.Expiry == nil {
		return nil, nil, ErrInvalid
	}
	switch err := standard.ValidateWithLeeway(jwt.Expected{AnyAudience: jwt.Audience{p.Audience}}, leeway); {
	case errors.Is(err, jwt.ErrExpired):
		return nil, nil, ErrExpired
	case err != nil:
		return nil, nil, ErrInvalid
	}
	name, _ := claimAt(all, p.Claim).(string)
	user := s.named(name)
	if user == nil {
		return nil, nil, ErrUser
	}
	if at := s.revokedOf(user.ID).At; !at.IsZero() && !standard.IssuedAt.Time().After(at) {
		return nil, nil, ErrRevoked
	}
	scopes := slices.Concat(words(all["scope"]), words(all["scp"]))
	if slices.Contains(scopes, p.Scope) {
		scopes = append(scopes, radioScopes...)
	}
	if slices.ContainsFunc(scopes, func(scope string) bool { return scope != scopeOpenID && slices.Contains(allScopes, scope) }) {
		scopes = append(scopes, scopeOpenID) // which some providers leave out of an access token
	}
	return user, scopes, nil
}

func (s *Service) named(name string) *directory.User {
	id, err := s.cfg.Directory.Canonical(name)
	user := cmp.Or(s.cfg.Directory.User(id), s.cfg.Directory.UserByLogin(name))
	if user == nil && err == nil && s.external.Unlisted && strings.HasSuffix(id, "@"+s.domain) {
		return directory.NewUser(id)
	}
	return user
}

// claimAt tries the whole name first, since that of a custom claim is often a URL.
func claimAt(claims map[string]any, name string) any {
	if value, ok := claims[name]; ok {
		return value
	}
	outer, rest, _ := strings.Cut(name, ".")
	if inner, ok := claims[outer].(map[string]any); ok {
		return claimAt(inner, rest)
	}
	return nil
}

// words reads a list that is a string, as TS 33.180 §B.2.2.2 has it, or an array.
func words(claim any) (list []string) {
	switch claim := claim.(type) {
	case string:
		return strings.Fields(claim)
	case []any:
		for _, item := range claim {
			list = append(list, words(item)...)
		}
	}
	return list
}

// Login tells a radio where to log in.
type Login struct {
	Issuer, AuthEndpoint, TokenEndpoint string
	// The rest is set for an external provider, which knows nothing of SIP.
	ClientID, Scope, UserInfo string
}

// LoginFor returns where the sender of r logs in. The endpoints are empty for a
// provider that has never been reached.
func (s *Service) LoginFor(r *http.Request) Login { return s.LoginAt(s.cfg.BaseURL.For(r)) }

// LoginAt is LoginFor for one who reaches this server at a base URL.
func (s *Service) LoginAt(base string) Login {
	p := s.external
	if p == nil {
		return Login{Issuer: base, AuthEndpoint: base + AuthPath, TokenEndpoint: base + TokenPath}
	}
	login := Login{Issuer: p.Issuer, ClientID: p.ClientID, Scope: p.Scope, UserInfo: base + userInfoPath}
	known := func(state *providerState) bool { return state.Issuer == p.Issuer }
	if state := s.published(known); known(state) {
		login.AuthEndpoint, login.TokenEndpoint = state.AuthEndpoint, state.TokenEndpoint
	}
	return login
}

// SIPPassword returns the digest password of a user whose own is known to an
// external provider alone, and else "". Radios learn it with their access token, and
// Revoke replaces it.
func (s *Service) SIPPassword(user *directory.User) string {
	if own, _ := user.HA1(); s.external == nil || own != "" || user.Disabled {
		return ""
	}
	return fmt.Sprintf("%x", s.derive(fmt.Sprintf("sip %d %s", s.revokedOf(user.ID).Generation, user.ID))[:16])
}
