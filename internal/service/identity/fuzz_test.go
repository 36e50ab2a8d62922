package identity_test

import (
	"errors"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/service/identity"
	st "github.com/wilco-mcptt/wilco/internal/service/servicetest"
)

// FuzzForms checks that nothing is granted without a password, and that no
// request leads anywhere but to the user's own device.
func FuzzForms(f *testing.F) {
	_, query, _ := strings.Cut(authPath(), "?")
	f.Add(query + "&username=alice&password=wrong")
	f.Add(query + "&prompt=none")
	f.Add("grant_type=authorization_code&code=x&client_id=radio&code_verifier=" + verifier)
	f.Add("grant_type=refresh_token&refresh_token=eyJhbGciOiJIUzI1NiJ9.e30.AAAA")
	s := system{System: st.Start(f, st.Options{})}
	f.Fuzz(func(t *testing.T, form string) {
		r := s.post(identity.AuthPath, form)
		if r.Status >= http.StatusInternalServerError {
			t.Errorf("login: status %d", r.Status)
		}
		if location := r.Header.Get("Location"); location != "" {
			to, err := url.Parse(location)
			if err != nil || !to.Query().Has("error") {
				t.Fatalf("redirect to %q", location)
			}
			host := to.Hostname()
			if to.Scheme != "mcptt" && host != "localhost" && !net.ParseIP(strings.Split(host, "%")[0]).IsLoopback() {
				t.Errorf("redirect to %q", location)
			}
		}
		if r := s.post(identity.TokenPath, form); r.Status != http.StatusBadRequest {
			t.Errorf("token: status %d", r.Status)
		}
	})
}

func FuzzVerify(f *testing.F) {
	f.Add(st.Start(f, st.Options{}).Token(f, st.Alice)) // of another server
	s := st.Start(f, st.Options{})
	f.Fuzz(func(t *testing.T, token string) {
		if id, err := s.Identity.Verify(token, identity.ScopePTT); !errors.Is(err, identity.ErrInvalid) {
			t.Errorf("got %q, %v", id, err)
		}
	})
}
