package identity

import (
	"context"
	"maps"
	"net/http"
	"time"
)

// maxRevokedLogins bounds those of one user. One more revokes all of the user's.
const maxRevokedLogins = 256

// revocations holds, by MCPTT ID, what has been revoked of each user's tokens.
type revocations map[string]revoked

type revoked struct {
	// Generation counts the times that all were revoked, and At is the last of them.
	// Wilco's tokens carry the generation, and a provider's are judged by the time.
	Generation int       `json:"generation,omitzero"`
	At         time.Time `json:"at,omitzero"`
	// Logins holds single ones, each with when its last token expires.
	Logins map[string]time.Time `json:"logins,omitempty"`
}

func (r revoked) next() revoked { return revoked{Generation: r.Generation + 1, At: time.Now()} }

func (s *Signer) revokedOf(mcpttID string) revoked { return (*s.revoked.get())[mcpttID] }

func (s *Signer) isRevoked(c *claims) bool {
	r := s.revokedOf(c.MCPTTID)
	_, listed := r.Logins[c.Login]
	return listed || c.Generation < r.Generation
}

// Revoke ends every access token and refresh token that a user has. It ends no
// call, and the user can log in again: to stop that, disable the user.
func (s *Signer) Revoke(ctx context.Context, mcpttID string) error {
	return s.revoked.update(ctx, func(all *revocations) error {
		(*all)[mcpttID] = (*all)[mcpttID].next()
		return nil
	})
}

func (s *Signer) revokeLogin(ctx context.Context, c *claims) error {
	return s.revoked.update(ctx, func(all *revocations) error {
		r, now := (*all)[c.MCPTTID], time.Now()
		maps.DeleteFunc(r.Logins, func(_ string, until time.Time) bool { return until.Before(now) })
		if r.Logins == nil {
			r.Logins = map[string]time.Time{}
		}
		if r.Logins[c.Login] = now.Add(RefreshLifetime); len(r.Logins) > maxRevokedLogins {
			r = r.next()
		}
		(*all)[c.MCPTTID] = r
		return nil
	})
}

// revoke is the revocation endpoint of RFC 7009. Either kind of token ends the
// whole login that it is from, and one that is not valid gets the same answer.
func (s *Service) revoke(w http.ResponseWriter, r *http.Request) {
	if !readForm(w, r) || r.PostForm.Get("token") == "" {
		s.count("invalid_request")
		writeJSON(w, http.StatusBadRequest, refusal{"invalid_request", "the form is malformed, or has no token"})
		return
	}
	token := r.PostForm.Get("token")
	c, err := s.accessClaims(token)
	if err != nil {
		c, _ = s.refreshClaims(token)
	}
	if c != nil {
		if err := s.revokeLogin(r.Context(), c); err != nil {
			s.cfg.Log.Error("cannot revoke a token", "user", c.MCPTTID, "error", err)
			writeJSON(w, http.StatusServiceUnavailable, refusal{"server_error", "the token is still valid: try again"})
			return
		}
	}
	writeJSON(w, http.StatusOK, struct{}{})
}
