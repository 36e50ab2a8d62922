package server

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/certs"
	"github.com/wilco-mcptt/wilco/internal/network"
)

// TLSConfig names PEM files, which are read again whenever they change. With a
// certificate, HTTP is served over TLS, and SIP can listen on "tls://" addresses.
type TLSConfig struct {
	// Certificate, with any intermediates after it, and Key are shown to clients,
	// and to other servers when this one connects to them.
	Certificate string `yaml:"certificate"`
	Key         string `yaml:"key"`
	// CA holds the authorities that vouch for other servers.
	CA string `yaml:"ca"`
	// AllowClear takes passwords and tokens without TLS from other machines too.
	AllowClear bool `yaml:"allow_clear"`
}

func (c TLSConfig) files() certs.Files {
	return certs.Files{Certificate: c.Certificate, Key: c.Key, CA: c.CA}
}

// resolveTLS comes after resolveSIP and resolveHTTP.
func (r *resolver) resolveTLS(c TLSConfig, path keyPath) {
	if (c.Certificate == "") != (c.Key == "") {
		r.fail(path, "a certificate and its key go together; give both")
	}
	if _, err := certs.Open(c.files(), nil); err != nil {
		r.fail(path, `%v; check the paths, or make the files with "wilco certificate"`, err)
	}
	if i := slices.IndexFunc(r.sipListen, func(a string) bool { return strings.HasPrefix(a, "tls:") }); i >= 0 && c.Certificate == "" {
		r.fail(keyPath{"sip", "listen", i}, "TLS needs a certificate; set tls.certificate and tls.key")
	}
	if c.Certificate != "" && strings.HasPrefix(r.httpURL, "http:") {
		r.fail(keyPath{"http", "url"}, "with tls.certificate the server speaks https; write the URL so")
	}
}

// secure puts TLS on the HTTP listener, if there is a certificate.
func (s *Server) secure(listener net.Listener) net.Listener {
	if s.settings.tls.Certificate == "" {
		return listener
	}
	return tls.NewListener(listener, &tls.Config{
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return s.certs.Config(), nil },
	})
}

// openPaths hold no secret and take none.
var openPaths = []string{"/healthz", "/readyz", "/metrics"}

// refuseClear turns away HTTP without TLS from other machines. It turns away the
// requests that lead up to a login too, so that no password gets as far as the wire.
func (s *Server) refuseClear(next http.Handler) http.Handler {
	if s.settings.tls.AllowClear || s.settings.tls.Certificate != "" {
		return next
	}
	if !s.settings.httpListen.Addr().IsLoopback() {
		s.log.Warn("other machines cannot log in without TLS: set tls.certificate, or tls.allow_clear")
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if from, _ := netip.ParseAddrPort(r.RemoteAddr); from.Addr().Unmap().IsLoopback() || slices.Contains(openPaths, r.URL.Path) {
			next.ServeHTTP(w, r)
			return
		}
		s.tally.Refused("http", "in_the_clear").Add(1)
		w.Header().Set("Upgrade", "TLS/1.2, HTTP/1.1")
		http.Error(w, "this server takes no password or token in the clear: its operator has to set tls.certificate, or tls.allow_clear",
			http.StatusUpgradeRequired)
	})
}

// clientTimeout bounds a request to another server.
const clientTimeout = 10 * time.Second

// newHTTPClient returns a client for other servers, which follows no redirect. It
// keeps no connection, since they are asked seldom.
func (s *Server) newHTTPClient() *http.Client {
	dial := func(ctx context.Context, _, address string) (net.Conn, error) {
		return network.DialHost(ctx, s.network, address)
	}
	return &http.Client{
		Timeout:       clientTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			DisableKeepAlives: true, DialContext: dial,
			DialTLSContext: func(ctx context.Context, _, address string) (net.Conn, error) {
				conn, err := dial(ctx, "", address)
				if err != nil {
					return nil, err
				}
				config := s.certs.Config().Clone()
				config.ServerName, _, _ = net.SplitHostPort(address) // it has been dialled
				return tls.Client(conn, config), nil
			},
		},
	}
}
