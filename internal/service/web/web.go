// Package web holds what the HTTP services share: the server's public address.
package web

import (
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// Base is the server's public URL, such as "https://mcptt.example.org". Its
// host is empty or a wildcard address if the server listens on all addresses.
type Base string

// For returns the URL as the sender of r reaches it, without a final slash.
func (b Base) For(r *http.Request) string {
	u, err := url.Parse(string(b))
	if err != nil || !isWildcard(u.Hostname()) {
		return strings.TrimSuffix(string(b), "/")
	}
	u.Host = authority(r)
	return strings.TrimSuffix(u.String(), "/")
}

// Host returns host, or if that is empty or a wildcard address, the host to
// which r was sent.
func Host(r *http.Request, host string) string {
	if !isWildcard(host) {
		return host
	}
	return (&url.URL{Host: authority(r)}).Hostname()
}

func isWildcard(host string) bool {
	addr, err := netip.ParseAddr(host)
	return host == "" || err == nil && addr.IsUnspecified()
}

// authority prefers the Host header, which is right behind a NAT too, to the
// socket's address.
func authority(r *http.Request) string {
	if u, err := url.Parse("http://" + r.Host); err == nil && u.Host == r.Host && !isWildcard(u.Hostname()) {
		return r.Host
	}
	if local, ok := r.Context().Value(http.LocalAddrContextKey).(net.Addr); ok {
		return local.String()
	}
	return r.Host
}
