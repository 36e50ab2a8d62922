package keys_test

import (
	"net/http"
	"net/url"
	"testing"

	st "github.com/wilco-mcptt/wilco/internal/service/servicetest"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
)

// FuzzProvision checks that no path or body gets a user the keys of another.
func FuzzProvision(f *testing.F) {
	f.Add(st.Alice, "e000000000000000", "")
	f.Add("bob@"+st.Domain, "now", string((&kmsdoc.Request{UserURI: st.Bob}).Marshal()))
	s := st.Start(f, st.Options{})
	bearer := "Bearer " + s.Token(f, st.Alice)
	f.Fuzz(func(t *testing.T, user, time, body string) {
		r := s.Do("POST", kmsdoc.KeyProvPath+"/"+url.PathEscape(user)+"/"+url.PathEscape(time), body, "Authorization", bearer)
		if r.Status >= http.StatusInternalServerError {
			t.Errorf("status %d", r.Status)
		}
		if r.Status != http.StatusOK {
			return
		}
		response, err := kmsdoc.ParseResponse(r.Body)
		st.Must(t, err)
		for _, set := range response.KeySets {
			if set.UserURI != st.Alice {
				t.Errorf("got the keys of %s", set.UserURI)
			}
		}
	})
}
