package identity

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/store"
)

// Lifetimes of tokens. Each refresh brings a new refresh token.
const (
	AccessLifetime  = time.Hour
	RefreshLifetime = 30 * 24 * time.Hour
	// IssuedLifetime is that of a token from Issue, which cannot be refreshed
	// and so has to last a shift.
	IssuedLifetime = 12 * time.Hour
)

const (
	// signingAlgorithm has a quarter of the signature of RS256, which counts
	// in a REGISTER over UDP.
	signingAlgorithm = jose.ES256

	// The type in a token's header keeps one kind from passing as another.
	accessType = "at+jwt" // RFC 9068 §2.1
	idType     = "JWT"

	signingSecret = "identity/signing-keys"
	revokedSecret = "identity/revoked"
	refreshSecret = "identity/refresh-key"
)

// claims is the content of an access token (TS 33.180 §B.2.2) or a refresh token.
type claims struct {
	jwt.Claims
	Scope    string           `json:"scope"`
	ClientID string           `json:"client_id"`
	MCPTTID  string           `json:"mcptt_id"`
	AuthTime *jwt.NumericDate `json:"auth_time,omitempty"`
	// Login and Generation are what a revocation goes by.
	Login      string `json:"sid"`
	Generation int    `json:"gen,omitzero"`
}

// grant is what a user has allowed a client.
type grant struct {
	user     *directory.User
	client   string
	scopes   []string
	authTime time.Time
	nonce    string
	login    string // the same in all tokens that come of one password
}

// Signer makes and revokes the tokens of a domain. It needs only the store, so it
// works in any process, with or without a running server, which follows within a second.
type Signer struct {
	domain  string
	secret  []byte // for what only this system has to recognise
	keys    shared[signingKeys]
	revoked shared[revocations]
}

// OpenSigner returns the signer of a store, making its keys on first use.
func OpenSigner(ctx context.Context, st *store.Store, domain string) (_ *Signer, err error) {
	s := &Signer{domain: domain}
	s.secret, err = st.Secret(ctx, refreshSecret, func() ([]byte, error) {
		secret := make([]byte, sha256.Size)
		_, err := rand.Read(secret)
		return secret, err
	})
	if err == nil {
		err = s.keys.open(ctx, st, signingSecret, func() (*signingKeys, error) {
			keys := new(signingKeys)
			return keys, keys.rotate()
		})
	}
	if err == nil {
		err = s.revoked.open(ctx, st, revokedSecret, func() (*revocations, error) { return &revocations{}, nil })
	}
	if err != nil {
		return nil, fmt.Errorf("identity: %w", err)
	}
	return s, nil
}

func (s *Signer) signingKey() jose.SigningKey {
	return jose.SigningKey{Algorithm: signingAlgorithm, Key: (*s.keys.get())[0].Private}
}

func (s *Signer) claims(issuer string, g grant, lifetime time.Duration) claims {
	now := time.Now()
	return claims{
		Claims: jwt.Claims{
			Issuer:   issuer,
			Subject:  g.user.ID,
			Audience: jwt.Audience{s.domain},
			IssuedAt: jwt.NewNumericDate(now),
			Expiry:   jwt.NewNumericDate(now.Add(lifetime)),
			ID:       rand.Text(),
		},
		Scope:      strings.Join(g.scopes, " "),
		ClientID:   g.client,
		MCPTTID:    g.user.ID,
		Login:      g.login,
		Generation: s.revokedOf(g.user.ID).Generation,
	}
}

func (s *Signer) accessToken(issuer string, g grant, lifetime time.Duration) (string, error) {
	return sign(s.signingKey(), accessType, s.claims(issuer, g, lifetime))
}

// idToken follows TS 33.180 §B.2.1.
func (s *Signer) idToken(issuer string, g grant) (string, error) {
	now := time.Now()
	c := userClaims(g.user)
	c["iss"], c["aud"], c["acr"] = issuer, g.client, acrPassword
	c["iat"], c["exp"], c["auth_time"] = now.Unix(), now.Add(AccessLifetime).Unix(), g.authTime.Unix()
	if g.nonce != "" {
		c["nonce"] = g.nonce
	}
	return sign(s.signingKey(), idType, c)
}

func (s *Signer) refreshToken(issuer string, g grant) (string, error) {
	c := s.claims(issuer, g, RefreshLifetime)
	c.AuthTime = jwt.NewNumericDate(g.authTime)
	return sign(jose.SigningKey{Algorithm: jose.HS256, Key: s.refreshKeyOf(g.user)}, idType, c)
}

// refreshKeyOf depends on the user's password, so that a new password revokes
// every refresh token with no list of them being kept.
func (s *Signer) refreshKeyOf(user *directory.User) []byte {
	_, credential := user.HA1()
	return s.derive("refresh " + credential)
}

func (s *Signer) derive(purpose string) []byte {
	mac := hmac.New(sha256.New, s.secret)
	mac.Write([]byte(purpose))
	return mac.Sum(nil)
}

func newLogin() string { return rand.Text()[:16] }

func sign(key jose.SigningKey, tokenType jose.ContentType, claims any) (string, error) {
	signer, err := jose.NewSigner(key, new(jose.SignerOptions).WithType(tokenType))
	if err != nil {
		return "", err
	}
	return jwt.Signed(signer).Claims(claims).Serialize()
}

// Issue returns an access token with every scope for the user with an MCPTT ID.
// It needs only the store, so it works in any process, with or without a
// running server. Whether there is such a user is checked when the token is used.
func Issue(ctx context.Context, st *store.Store, domain, issuer, mcpttID string) (string, error) {
	keys, err := OpenSigner(ctx, st, domain)
	if err != nil {
		return "", err
	}
	return keys.accessToken(issuer, grant{user: directory.NewUser(mcpttID), client: "wilco", scopes: allScopes, login: newLogin()}, IssuedLifetime)
}
