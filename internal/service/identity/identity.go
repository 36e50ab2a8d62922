// Package identity is the identity management server (IdMS): an OpenID Connect
// provider for the authorisation code flow with PKCE, as TS 24.482 §6.3.1 and
// TS 33.180 annex B profile it.
//
// It keeps nothing for a login until the password has been checked, and nothing
// for a token that has not been revoked, so tokens outlast a restart and a stranger
// cannot fill its memory. An external provider can take its place, and then it only
// checks tokens.
package identity

import (
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"runtime"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/web"
	"github.com/wilco-mcptt/wilco/internal/store"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/throttle"
)

// The scopes of TS 33.180 §B.4.2.2 that Wilco grants.
const (
	ScopePTT    = "3gpp:mc:ptt_service"
	ScopeKeys   = "3gpp:mc:ptt_key_management_service"
	ScopeConfig = "3gpp:mc:ptt_config_management_service"
	ScopeGroups = "3gpp:mc:ptt_group_management_service"

	// ScopeAdmin is Wilco's own, and is granted to administrators alone.
	ScopeAdmin = "wilco:admin"

	scopeOpenID = "openid"
)

var (
	radioScopes = []string{scopeOpenID, ScopePTT, ScopeKeys, ScopeConfig, ScopeGroups}
	allScopes   = append(radioScopes, ScopeAdmin)
)

// The endpoints below the base URL, which is also the issuer.
const (
	AuthPath  = "/idms/authorize"
	TokenPath = "/idms/token"

	revokePath    = "/idms/revoke"
	keysPath      = "/idms/keys"
	userInfoPath  = "/idms/userinfo"
	discoveryPath = "/.well-known/openid-configuration"
)

const (
	acrPassword = "3gpp:acr:password"
	// maxForm bounds a request's body, and maxParameter one value of it.
	maxForm      = 16 << 10
	maxParameter = 1024
)

// Config describes a Service.
type Config struct {
	Directory *directory.Directory
	Store     *store.Store
	BaseURL   web.Base
	// RedirectURIs are accepted, exactly as written, beside http URLs on
	// loopback.
	RedirectURIs []string
	// KeyLifetime is how long one key signs; zero means [KeyLifetime].
	KeyLifetime time.Duration
	// Provider, if set, is where users log in instead. Tokens from [Issue] stay valid.
	Provider *Provider

	Log   *slog.Logger // may be nil
	Tally *tally.Set   // may be nil; the layer is "identity"
}

// Service is the IdMS. It starts no goroutine, and needs no closing.
type Service struct {
	*Signer
	cfg      Config
	external *external // nil without a Provider
	guesses  throttle.Guard
	codes    codes
	// hashing bounds the passwords being checked at once, which leaves a
	// processor for calls.
	hashing chan struct{}
}

// New returns the service, making its keys on first use.
func New(ctx context.Context, cfg Config) (*Service, error) {
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	cfg.KeyLifetime = cmp.Or(cfg.KeyLifetime, KeyLifetime)
	signer, err := OpenSigner(ctx, cfg.Store, cfg.Directory.Domain())
	if err != nil {
		return nil, err
	}
	s := &Service{Signer: signer, cfg: cfg, hashing: make(chan struct{}, max(runtime.GOMAXPROCS(0)-1, 1))}
	if cfg.Provider != nil {
		s.external = &external{Provider: cfg.Provider}
		err = s.external.state.open(ctx, cfg.Store, "identity/provider", func() (*providerState, error) { return new(providerState), nil })
	}
	return s, err
}

// Mount adds the service's routes to mux.
func (s *Service) Mount(mux *http.ServeMux) {
	mux.Handle("GET "+userInfoPath, s.Protect(scopeOpenID, s.userInfo))
	mux.Handle("POST "+userInfoPath, s.Protect(scopeOpenID, s.userInfo))
	if s.external != nil {
		return
	}
	mux.HandleFunc("GET "+discoveryPath, s.discovery)
	mux.HandleFunc("GET "+keysPath, s.publishKeys)
	mux.HandleFunc("GET "+AuthPath, s.authorise)
	mux.HandleFunc("POST "+AuthPath, s.authorise)
	mux.HandleFunc("POST "+TokenPath, s.token)
	mux.HandleFunc("POST "+revokePath, s.revoke)
}

func (s *Service) discovery(w http.ResponseWriter, r *http.Request) {
	base := s.cfg.BaseURL.For(r)
	writeJSON(w, http.StatusOK, map[string]any{
		"issuer":                                base,
		"authorization_endpoint":                base + AuthPath,
		"token_endpoint":                        base + TokenPath,
		"userinfo_endpoint":                     base + userInfoPath,
		"revocation_endpoint":                   base + revokePath,
		"jwks_uri":                              base + keysPath,
		"scopes_supported":                      allScopes,
		"response_types_supported":              []string{"code"},
		"response_modes_supported":              []string{"query"},
		"grant_types_supported":                 []string{"authorization_code", "refresh_token"},
		"acr_values_supported":                  []string{acrPassword},
		"subject_types_supported":               []string{"public"},
		"id_token_signing_alg_values_supported": []jose.SignatureAlgorithm{signingAlgorithm},
		"token_endpoint_auth_methods_supported": []string{"none"},
		"code_challenge_methods_supported":      []string{"S256"},
		"claims_supported":                      []string{"sub", "name", "mcptt_id", "sip_impu", "sip_username"},
		"request_uri_parameter_supported":       false,
	})
}

func (s *Service) publishKeys(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, s.keys.get().public())
}

func (s *Service) userInfo(w http.ResponseWriter, r *http.Request, user *directory.User) {
	claims := userClaims(user)
	if password := s.SIPPassword(user); password != "" {
		if _, err := s.holder(bearer(r), ScopePTT); err == nil {
			claims["sip_password"] = password
		}
	}
	writeJSON(w, http.StatusOK, claims)
}

// userClaims describes a user. A phone has its public user identity and digest
// user name on its SIM; a radio without one learns them here.
func userClaims(user *directory.User) map[string]any {
	claims := map[string]any{"sub": user.ID, "mcptt_id": user.ID, "sip_impu": user.Identity, "sip_username": user.DigestName()}
	if user.DisplayName != "" {
		claims["name"] = user.DisplayName
	}
	return claims
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Pragma", "no-cache")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}

// refusal is an error response of OAuth (RFC 6749 §4.1.2.1, §5.2). Both texts
// are constants.
type refusal struct {
	Code        string `json:"error"`
	Description string `json:"error_description"`
}

func (s *Service) count(reason string) { s.cfg.Tally.Refused("identity", reason).Add(1) }
