package identity

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/wilco-mcptt/wilco/internal/directory"
)

// The lengths of a code verifier (RFC 7636 §4.1).
const minVerifier, maxVerifier = 43, 128

// tokenResponse is that of TS 33.180 §B.4.2.5 and §B.5.3.
type tokenResponse struct {
	AccessToken  string `json:"access_token"`
	TokenType    string `json:"token_type"`
	ExpiresIn    int    `json:"expires_in"`
	IDToken      string `json:"id_token"`
	RefreshToken string `json:"refresh_token"`
	Scope        string `json:"scope"`
}

func (s *Service) token(w http.ResponseWriter, r *http.Request) {
	whole, scopes, refused := s.readGrant(w, r)
	if refused != nil {
		s.count(refused.Code)
		writeJSON(w, http.StatusBadRequest, refused)
		return
	}
	asked := whole
	asked.scopes = scopes
	issuer := s.cfg.BaseURL.For(r)
	if err := s.rotateIfOlder(r.Context(), s.cfg.KeyLifetime); err != nil {
		s.cfg.Log.Error("cannot replace the signing key", "error", err)
	}
	access, accessErr := s.accessToken(issuer, asked, AccessLifetime)
	id, idErr := s.idToken(issuer, whole)
	refresh, refreshErr := s.refreshToken(issuer, whole)
	if err := errors.Join(accessErr, idErr, refreshErr); err != nil {
		s.cfg.Log.Error("cannot sign tokens", "error", err)
		writeJSON(w, http.StatusInternalServerError, refusal{"server_error", "cannot sign tokens"})
		return
	}
	writeJSON(w, http.StatusOK, tokenResponse{access, "Bearer", int(AccessLifetime.Seconds()), id, refresh, strings.Join(scopes, " ")})
}

// readGrant returns the grant that a token request proves, and those of its
// scopes that the access token is to have.
func (s *Service) readGrant(w http.ResponseWriter, r *http.Request) (grant, []string, *refusal) {
	if !readForm(w, r) {
		return grant{}, nil, &refusal{"invalid_request", "the form is malformed or too large"}
	}
	form, client := r.PostForm, clientID(r)
	switch form.Get("grant_type") {
	case "authorization_code":
		if g, ok := s.redeemCode(form, client); ok {
			return g, g.scopes, nil
		}
		return grant{}, nil, &refusal{"invalid_grant", "the code is unknown, used or expired, or does not match the request"}
	case "refresh_token":
		g, ok := s.redeemRefreshToken(form.Get("refresh_token"), client)
		if !ok {
			return grant{}, nil, &refusal{"invalid_grant", "the refresh token is not valid any more: log in again"}
		}
		scopes := grantable(cmp.Or(form.Get("scope"), strings.Join(g.scopes, " ")), g.user)
		// A refresh can narrow the scope but not widen it (TS 33.180 §B.5.2).
		if len(scopes) == 0 || slices.ContainsFunc(scopes, func(s string) bool { return !slices.Contains(g.scopes, s) }) {
			return grant{}, nil, &refusal{"invalid_scope", "the scope is not within that of the login"}
		}
		return g, scopes, nil
	}
	return grant{}, nil, &refusal{"unsupported_grant_type", "grant_type must be authorization_code or refresh_token"}
}

// clientID takes the ID from the form or from Basic authentication (RFC 6749
// §2.3.1). All clients are public, so PKCE stands in for a secret.
func clientID(r *http.Request) string {
	escaped, _, _ := r.BasicAuth()
	basic, _ := url.QueryUnescape(escaped)
	return cmp.Or(r.PostForm.Get("client_id"), basic)
}

// redeemCode checks a token request against its login (TS 33.180 §B.4.2.4,
// RFC 7636 §4.6).
func (s *Service) redeemCode(form url.Values, client string) (grant, bool) {
	login, ok := s.codes.redeem(form.Get("code"))
	if !ok {
		return grant{}, false
	}
	verifier := form.Get("code_verifier")
	digest := sha256.Sum256([]byte(verifier))
	user := s.cfg.Directory.User(login.user.ID)
	return login.grant, user != nil && !user.Disabled &&
		client == login.client && form.Get("redirect_uri") == login.redirectURI &&
		len(verifier) >= minVerifier && len(verifier) <= maxVerifier &&
		base64.RawURLEncoding.EncodeToString(digest[:]) == login.challenge
}

// redeemRefreshToken takes the client's ID as optional (TS 33.180 §B.5.2).
func (s *Service) redeemRefreshToken(token, client string) (grant, bool) {
	c, user := s.refreshClaims(token)
	if c == nil || client != "" && client != c.ClientID {
		return grant{}, false
	}
	return grant{user: user, client: c.ClientID, scopes: strings.Fields(c.Scope), authTime: c.AuthTime.Time(), login: c.Login}, true
}

// refreshClaims returns nil unless the token is valid and its user may still log in
// (TS 33.180 §B.5.3).
func (s *Service) refreshClaims(token string) (*claims, *directory.User) {
	parsed, c := parse(token, jose.HS256), new(claims)
	// The key depends on the user, so the user is read before it is checked.
	if parsed == nil || parsed.UnsafeClaimsWithoutVerification(c) != nil {
		return nil, nil
	}
	user := s.cfg.Directory.User(c.MCPTTID)
	if user == nil || user.Disabled || parsed.Claims(s.refreshKeyOf(user), c) != nil || c.expired() || s.isRevoked(c) {
		return nil, nil
	}
	return c, user
}
