package server

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"net/http"
	"net/url"
	"time"
)

// Handle adds pages of the program's own to the server's HTTP port, as `wilco serve`
// does the console. The pattern is that of [http.ServeMux.Handle], and like it Handle
// panics if that is taken.
func (s *Server) Handle(pattern string, handler http.Handler) {
	s.services.mux.Handle(pattern, handler)
}

// CheckPassword is for the login of such a page. Wrong guesses count against the
// sender of r, who then has to wait before the next is looked at.
func (s *Server) CheckPassword(r *http.Request, user, password string) (right bool, wait time.Duration) {
	found, wait := s.services.identity.CheckPassword(r, user, password)
	return found != nil, wait
}

// OwnTLS returns the settings for a radio in the server's own process. It takes the
// server's certificate under any name, and else, as from a proxy, one that the server's
// authorities vouch for.
func (s *Server) OwnTLS() *tls.Config {
	public, _ := url.Parse(s.url) // the configuration has been checked
	verify := func(state tls.ConnectionState) error {
		own, leaf := s.certs.Config(), state.PeerCertificates[0]
		if len(own.Certificates) > 0 && leaf.Equal(own.Certificates[0].Leaf) {
			return nil
		}
		options := x509.VerifyOptions{DNSName: cmp.Or(state.ServerName, public.Hostname()), Roots: own.RootCAs, Intermediates: x509.NewCertPool()}
		for _, c := range state.PeerCertificates[1:] {
			options.Intermediates.AddCert(c)
		}
		_, err := leaf.Verify(options)
		return err
	}
	return &tls.Config{InsecureSkipVerify: true, VerifyConnection: verify} // which takes the place of the usual check
}

// Log returns the server's log.
func (s *Server) Log() *slog.Logger { return s.log }
