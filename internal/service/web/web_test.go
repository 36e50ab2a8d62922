package web

import (
	"context"
	"net"
	"net/http"
	"net/url"
	"testing"
)

// FuzzHostHeader checks that a Host header can set the host of a base URL and
// nothing else of it.
func FuzzHostHeader(f *testing.F) {
	for _, host := range []string{"radio.example.org:81", "[::1]", "0.0.0.0", "", "::", "a@b/c?d#e"} {
		f.Add(host)
	}
	f.Fuzz(func(t *testing.T, host string) {
		local := &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 80}
		r := (&http.Request{Host: host}).WithContext(context.WithValue(t.Context(), http.LocalAddrContextKey, local))
		base := Base("http://0.0.0.0:80/mcptt/").For(r)
		u, err := url.Parse(base)
		if err != nil || u.Host != host && u.Host != local.String() || u.Path != "/mcptt" || isWildcard(Host(r, "::")) {
			t.Errorf("got %q and %q, %v", base, Host(r, "::"), err)
		}
		if fixed := Base("https://example.org/").For(r); fixed != "https://example.org" {
			t.Errorf("a fixed base became %q", fixed)
		}
	})
}
