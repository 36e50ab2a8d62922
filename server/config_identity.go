package server

import (
	"cmp"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/service/identity"
)

// IdentityConfig says who checks passwords and issues access tokens.
type IdentityConfig struct {
	// Issuer is the URL of an OpenID provider, or of another Wilco process, that
	// takes the place of the built-in provider. The next four fields are about it.
	Issuer string `yaml:"issuer"`
	// Audience is what its access tokens must be for; the default is the domain.
	Audience string `yaml:"audience"`
	// Claim holds the MCPTT ID or the login name; the default is "mcptt_id".
	Claim string `yaml:"claim"`
	// ClientID is the public client that radios log in as; the default is "wilco".
	ClientID string `yaml:"client_id"`
	// Scope is one scope that stands for the four of 3GPP, for a provider that
	// cannot grant those.
	Scope string `yaml:"scope"`

	// RedirectURIs are those of other vendors' clients, which the built-in provider
	// accepts beside http URLs on loopback.
	RedirectURIs []string `yaml:"redirect_uris"`
	// KeyLifetime is how long the built-in provider signs with one key.
	KeyLifetime time.Duration `yaml:"key_lifetime"`
}

func (r *resolver) resolveIdentity(c IdentityConfig, path keyPath) {
	switch {
	case c.Issuer != "":
		r.checkServerURL(path.to("issuer"), c.Issuer)
	case c.Audience != "" || c.Claim != "" || c.ClientID != "" || c.Scope != "":
		r.fail(path, "audience, claim, client_id and scope describe an external provider; give its issuer too")
	case !r.runs(roleIdentity) && (r.runs(roleKeys) || r.runs(roleDocuments)):
		r.fail(keyPath{"roles"}, `nobody could log in; add "identity" here, or set identity.issuer`)
	}
	if len(strings.Fields(c.Scope)) > 1 {
		r.fail(path.to("scope"), "this is more than one scope; keep the one that admits a radio")
	}
	for i, uri := range c.RedirectURIs {
		if u, err := url.Parse(uri); err != nil || !u.IsAbs() || strings.Contains(uri, "#") {
			r.fail(path.to("redirect_uris", i), "%.80q is not an absolute URI without a fragment; write it like mcptt://radio/done", uri)
		}
	}
	if c.KeyLifetime != 0 && c.KeyLifetime < time.Hour {
		r.fail(path.to("key_lifetime"), "%v is too short; use 1h or more", c.KeyLifetime)
	}
	r.identity = c
}

// checkServerURL is for a server that secrets go to or keys come from.
func (r *resolver) checkServerURL(path keyPath, text string) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || !isHostPort(u.Host) || u.User != nil || strings.ContainsAny(text, "?#") {
		r.fail(path, "this is not a base URL; write it like https://login.example.org")
		return
	}
	if addr, _ := netip.ParseAddr(u.Hostname()); u.Scheme == "http" && !addr.IsLoopback() && u.Hostname() != "localhost" && !r.tls.AllowClear {
		r.fail(path, "another machine needs https; write the URL so, or set tls.allow_clear")
	}
}

// unlisted reports whether the process is a KMS that knows its users by their tokens alone.
func (s *settings) unlisted() bool {
	return s.identity.Issuer != "" && len(s.accounts) == 0 && !s.runs(roleDocuments) && len(s.sipRoles()) == 0
}

// provider returns nil for the built-in one.
func (s *Server) provider() *identity.Provider {
	set, c := s.settings, s.settings.identity
	if c.Issuer == "" {
		return nil
	}
	return &identity.Provider{
		Issuer: c.Issuer, Audience: cmp.Or(c.Audience, set.domain), Claim: cmp.Or(c.Claim, "mcptt_id"),
		ClientID: cmp.Or(c.ClientID, "wilco"), Scope: c.Scope,
		Unlisted: set.unlisted(), Client: s.newHTTPClient(),
	}
}
