package identity

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/wilco-mcptt/wilco/internal/directory"
)

// maxToken bounds a token. Wilco's have about 700 bytes.
const maxToken = 16 << 10

// The reasons for which a token is refused.
var (
	ErrInvalid = errors.New("not an access token of this server")
	ErrExpired = errors.New("the access token has expired")
	ErrRevoked = errors.New("the access token has been revoked")
	ErrScope   = errors.New("the access token is not for this service")
	ErrUser    = errors.New("the access token's user is disabled or removed")
)

// Verify returns the MCPTT ID of the user who holds an access token with the
// given scope. It may read the store, and seldom waits for an external provider.
func (s *Service) Verify(token, scope string) (mcpttID string, err error) {
	user, err := s.holder(token, scope)
	if err != nil {
		return "", err
	}
	return user.ID, nil
}

func (s *Service) holder(token, scope string) (user *directory.User, err error) {
	var scopes []string
	switch c, own := s.accessClaims(token); {
	case own == nil:
		user, scopes = s.cfg.Directory.User(c.MCPTTID), strings.Fields(c.Scope)
	case s.external != nil && errors.Is(own, ErrInvalid):
		user, scopes, err = s.providersUser(token)
	default:
		err = own
	}
	switch {
	case err != nil:
		return nil, err
	case user == nil || user.Disabled:
		return nil, ErrUser
	case !slices.Contains(scopes, scope), scope == ScopeAdmin && !user.Admin:
		return nil, ErrScope
	}
	return user, nil
}

// accessClaims knows a token's issuer by its key and its audience. The "iss" claim is
// not compared, because one server goes by many URLs: one for each name and
// address, and another after each start on port 0.
func (s *Signer) accessClaims(token string) (*claims, error) {
	parsed := parse(token, signingAlgorithm)
	if parsed == nil || parsed.Headers[0].ExtraHeaders[jose.HeaderType] != accessType {
		return nil, ErrInvalid
	}
	c := new(claims)
	switch key := s.publicKey(parsed.Headers[0].KeyID); {
	case key == nil || parsed.Claims(key, c) != nil || !c.Audience.Contains(s.domain):
		return nil, ErrInvalid
	case c.expired():
		return nil, ErrExpired
	case s.isRevoked(c):
		return nil, ErrRevoked
	}
	return c, nil
}

// parse returns nil unless token claims to be signed with one of the algorithms.
func parse(token string, algorithms ...jose.SignatureAlgorithm) *jwt.JSONWebToken {
	if len(token) > maxToken {
		return nil
	}
	parsed, err := jwt.ParseSigned(strings.TrimSpace(token), algorithms)
	if err != nil {
		return nil
	}
	return parsed
}

func (c *claims) expired() bool { return !time.Now().Before(c.Expiry.Time()) }

func bearer(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return token
	}
	return ""
}

// Protect lets only requests with a bearer token of the given scope through to
// serve (TS 24.482 §A.2.3, RFC 6750 §3.1).
func (s *Service) Protect(scope string, serve func(http.ResponseWriter, *http.Request, *directory.User)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		refuse := func(status int, reason, challenge, text string) {
			s.count(reason)
			w.Header().Set("WWW-Authenticate", challenge)
			http.Error(w, text, status)
		}
		token := bearer(r)
		if token == "" {
			refuse(http.StatusForbidden, "no_token", "Bearer", "an access token is needed: log in first")
			return
		}
		switch user, err := s.holder(token, scope); {
		case errors.Is(err, ErrScope):
			refuse(http.StatusForbidden, "insufficient_scope", `Bearer error="insufficient_scope", scope="`+scope+`"`, err.Error())
		case err != nil:
			refuse(http.StatusUnauthorized, "invalid_token", `Bearer error="invalid_token"`, err.Error())
		default:
			serve(w, r, user)
		}
	})
}
