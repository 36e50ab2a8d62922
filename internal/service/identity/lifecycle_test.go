package identity_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	st "github.com/wilco-mcptt/wilco/internal/service/servicetest"
)

// elsewhere is a signer as a command has it, beside the running server.
func (s system) elsewhere() *identity.Signer {
	signer, err := identity.OpenSigner(s.t.Context(), s.Store, st.Domain)
	st.Must(s.t, err)
	return signer
}

func TestRevocation(t *testing.T) {
	bubble(t, func(t *testing.T, s system) {
		first, second, third := s.redeem(s.code()), s.redeem(s.code()), s.redeem(s.code())
		refreshed := s.refresh(first.Refresh)
		for _, token := range []string{first.Refresh, second.Access, "nonsense"} {
			if r := s.post("/idms/revoke", url.Values{"token": {token}}.Encode()); r.Status != http.StatusOK {
				t.Errorf("got %d %s", r.Status, r.Body)
			}
		}
		s.Stop()
		s = start(t, s.Data)
		ended := func(all ...tokens) {
			t.Helper()
			for _, got := range all {
				s.expect(got.Access, identity.ScopePTT, identity.ErrRevoked)
				if s.refresh(got.Refresh).Error != "invalid_grant" {
					t.Error("a revoked login was refreshed")
				}
			}
		}
		ended(first, refreshed, second)
		s.expect(third.Access, identity.ScopePTT, nil)

		st.Must(t, s.elsewhere().Revoke(t.Context(), st.Alice))
		time.Sleep(time.Second)
		ended(first, third)
		s.expect(s.redeem(s.code()).Access, identity.ScopePTT, nil)
	})
}

func TestSigningKeysRotate(t *testing.T) {
	bubble(t, func(t *testing.T, s system) {
		published := func(want int) {
			t.Helper()
			var set jose.JSONWebKeySet
			st.Must(t, json.Unmarshal(s.Do("GET", "/idms/keys", "").Body, &set))
			if len(set.Keys) != want || !set.Keys[0].IsPublic() {
				t.Errorf("%d keys are published, want %d public ones", len(set.Keys), want)
			}
		}
		time.Sleep(identity.KeyLifetime - time.Minute)
		old := s.redeem(s.code())
		published(1)
		time.Sleep(time.Minute)
		s.expect(s.redeem(s.code()).Access, identity.ScopePTT, nil)
		s.expect(old.Access, identity.ScopePTT, nil)
		published(2)
		time.Sleep(identity.IssuedLifetime)
		published(1)

		old = s.refresh(old.Refresh)
		st.Must(t, s.elsewhere().RotateKey(t.Context(), true))
		s.expect(s.Token(t, st.Alice), identity.ScopePTT, nil)
		s.expect(old.Access, identity.ScopePTT, identity.ErrInvalid)
		s.expect(s.refresh(old.Refresh).Access, identity.ScopePTT, nil)
	})
}

func TestGuessingIsThrottled(t *testing.T) {
	bubble(t, func(t *testing.T, s system) {
		for range 5 {
			s.login("alice", "a guess")
			s.login(st.Alice, "a guess")
		}
		if r := s.login("alice", st.Password); r.Status != http.StatusTooManyRequests || r.Header.Get("Retry-After") == "" {
			t.Errorf("after ten guesses: %d %v", r.Status, r.Header)
		}
		if redirected(s.login("bob", st.Password), "code") == "" {
			t.Error("bob is locked out")
		}
		time.Sleep(30 * time.Second)
		s.expect(s.redeem(s.code()).Access, identity.ScopePTT, nil)
	})
}

func TestTheAdminScopeIsForAdministrators(t *testing.T) {
	bubble(t, func(t *testing.T, s system) {
		token := s.Token(t, st.Alice)
		s.expect(token, identity.ScopeAdmin, identity.ErrScope)
		s.ChangeUser(t, st.Alice, "", func(u *directory.User) { u.Admin = true })
		s.expect(token, identity.ScopeAdmin, nil)
		s.expect(s.redeem(s.code()).Access, identity.ScopeAdmin, identity.ErrScope)
	})
}
