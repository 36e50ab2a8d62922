package server

import (
	"context"
	"os"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/peer"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
)

// KMSConfig describes the key management server (TS 33.180 annex D).
type KMSConfig struct {
	// Period is how long a user's keys are in use. The first start fixes it.
	Period time.Duration `yaml:"period"`
	// External lists the KMSs of other systems, whose users ours may talk with.
	External []ExternalKMSConfig `yaml:"external"`
	// RequireTransportKeys refuses users who have had none from [IssueTransportKey].
	RequireTransportKeys bool `yaml:"require_transport_keys"`
	// URL is that of a KMS in another process. This one then has no master secret.
	URL string `yaml:"url"`
	// Secret is the same in that process and this. It gets this one its own keys.
	Secret string `yaml:"secret"`
}

// ExternalKMSConfig describes another system's KMS.
type ExternalKMSConfig struct {
	// Certificate is the path of its KmsCertificate, as from [KMSCertificate].
	Certificate string `yaml:"certificate"`
	// Domains are the domains and the single MCPTT IDs that it is trusted for, in
	// place of those that the certificate lists.
	Domains []string `yaml:"domains"`
	// Revoked tells radios to stop using it.
	Revoked bool `yaml:"revoked"`
}

const (
	// minKeyPeriod leaves a radio several tries to fetch the next period's keys.
	minKeyPeriod = 10 * time.Minute
	minKMSSecret = 20
)

type kmsSettings struct {
	KMSConfig
	external kmsdoc.Certificates
}

func (r *resolver) resolveKMS(c KMSConfig, path keyPath) {
	if r.kms.KMSConfig = c; c.Period != 0 && (c.Period < minKeyPeriod || c.Period%time.Second != 0) {
		r.fail(path.to("period"), "%v is no key period; use whole seconds, and %v or more", c.Period, minKeyPeriod)
	}
	r.resolveRemoteKMS(c, path)
	if len(c.External) > kmsdoc.MaxCertificates {
		r.fail(path.to("external"), "radios take %d certificates at most; list fewer", kmsdoc.MaxCertificates)
		return
	}
	for i, other := range c.External {
		if cert := r.externalKMS(other, path.to("external", i)); cert != nil {
			r.kms.external = append(r.kms.external, *cert)
		}
	}
}

func (r *resolver) resolveRemoteKMS(c KMSConfig, path keyPath) {
	if (c.URL != "" || c.Secret != "") && len(c.Secret) < minKMSSecret {
		r.fail(path.to("secret"), "this is too easy to guess; give the KMS and its servers the same %d or more random characters", minKMSSecret)
	}
	switch {
	case c.URL == "" && !r.runs(roleKeys) && (r.runs(roleDocuments) || r.runs(string(peer.Participating))):
		r.fail(keyPath{"roles"}, `nobody could get keys; add "keys" here, or set kms.url`)
	case c.URL == "":
	case c.Period != 0 || len(c.External) > 0 || c.RequireTransportKeys:
		r.fail(path, "with a url, the other settings of the KMS belong in that process's file; move them there")
	default:
		r.checkServerURL(path.to("url"), c.URL)
	}
}

func (s *Server) newKeys(ctx context.Context, all *services) (*keys.Service, error) {
	c := s.settings.kms
	config := keys.Config{
		Directory: s.directory, Store: s.store, Identity: all.identity, BaseURL: all.base, Log: s.log, Tally: s.tally,
		Period: c.Period, External: c.external, RequireTransportKeys: c.RequireTransportKeys, ServerSecret: c.Secret,
	}
	if c.URL != "" {
		config.Remote = &keys.Remote{URL: strings.TrimRight(c.URL, "/"), Secret: c.Secret, Client: s.newHTTPClient()}
	}
	return keys.New(ctx, config)
}

func (r *resolver) externalKMS(c ExternalKMSConfig, path keyPath) *kmsdoc.Certificate {
	document, err := os.ReadFile(c.Certificate)
	var cert *kmsdoc.Certificate
	if err == nil {
		cert, err = keys.ReadExternal(document)
	}
	if err != nil {
		r.fail(path.to("certificate"), `%v; give the file that the other system's "wilco kms certificate" has printed`, err)
		return nil
	}
	cert.Revoked = cert.Revoked || c.Revoked
	if len(c.Domains) > 0 {
		cert.Domains = make([]string, len(c.Domains))
	}
	for i, entry := range c.Domains {
		if cert.Domains[i] = strings.ToLower(entry); strings.Contains(entry, "@") {
			cert.Domains[i], _ = directory.Canonical(r.domain, entry)
		} else if !isHost(entry) {
			cert.Domains[i] = ""
		}
		if cert.Domains[i] == "" {
			r.fail(path.to("domains", i), "%.80q is neither a domain nor an MCPTT ID; write it like other.example.org", entry)
		}
	}
	switch one := (kmsdoc.Certificates{*cert}); {
	case cert.KMSURI == keys.URI(r.domain) || r.kms.external.Named(cert.KMSURI) != nil:
		r.fail(path.to("certificate"), "the KMS %.80q is this system's own, or listed twice; remove the entry", cert.KMSURI)
	case len(cert.Domains) == 0:
		r.fail(path, "the certificate does not say whose keys it is for; list them under domains")
	case one.For(keys.GMSIdentity(r.domain)) != nil:
		r.fail(path, "this would let another KMS speak for %s; list other domains, or single users", r.domain)
	}
	return cert
}
