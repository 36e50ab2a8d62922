package account

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"unicode"
)

func FuzzCodeFrom(f *testing.F) {
	f.Add(redirectURI + "?code=abc&state=ours")
	f.Add(redirectURI + "?error=%1b%0a&state=ours")
	f.Fuzz(func(t *testing.T, location string) {
		code, err := (&attempt{state: "ours", redirectURI: redirectURI}).codeFrom(&reply{status: http.StatusFound, location: location})
		if err == nil && (code == "" || !strings.HasPrefix(location, redirectURI+"?")) {
			t.Errorf("took the code %q", code)
		}
		if err != nil && (!errors.Is(err, ErrServer) || strings.ContainsFunc(err.Error(), unicode.IsControl)) {
			t.Errorf("got %q", err)
		}
	})
}
