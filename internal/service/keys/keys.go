// Package keys is the key management server (KMS): it gives each user the
// public values and the private keys of MIKEY-SAKKE (TS 33.180 annex D). It also
// keys the server's own parts, from its own master secret or from a KMS elsewhere.
package keys

import (
	"context"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	"github.com/wilco-mcptt/wilco/internal/service/web"
	"github.com/wilco-mcptt/wilco/internal/store"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

// URI returns the KMS URI of a domain. Every key depends on it, so it must not
// depend on where the server listens.
func URI(domain string) string { return "kms." + domain }

// GMSIdentity returns the identity of a domain's group management server: its
// public service identity, and the signer of group keys.
func GMSIdentity(domain string) string { return "sip:gms@" + domain }

// serverIdentities returns those whose keys are the server's, and no user's.
func serverIdentities(domain string) []string {
	return []string{GMSIdentity(domain), "sip:participating@" + domain, "sip:controlling@" + domain}
}

// Config describes a Service.
type Config struct {
	Directory *directory.Directory
	Store     *store.Store
	Identity  *identity.Service
	BaseURL   web.Base
	// Period is the key period; zero means the one in use, or at first [Period].
	Period time.Duration
	// External are the certificates of other KMSs, for talking with their users.
	External kmsdoc.Certificates
	// RequireTransportKeys refuses users who have not been issued one.
	RequireTransportKeys bool
	// ServerSecret, if set, is the bearer token of servers that use this KMS as their
	// Remote. It gets them their own keys, and no user's.
	ServerSecret string
	// Remote, if set, is the KMS. The service then only keys this server.
	Remote *Remote

	Log   *slog.Logger // may be nil
	Tally *tally.Set   // may be nil; the layer is "keys"
}

// source is where key sets come from. Neither method waits.
type source interface {
	certificate() *kmsdoc.Certificate
	issue(uri string, period uint64) (mikey.KeySet, error)
}

// Service is the KMS.
type Service struct {
	cfg    Config
	domain string
	home   source
	others others

	stop      func()
	following sync.WaitGroup
}

// New returns the service, making its master secret on first use.
func New(ctx context.Context, cfg Config) (_ *Service, err error) {
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	s := &Service{cfg: cfg, domain: cfg.Directory.Domain(), stop: func() {}}
	s.SetExternal(cfg.External)
	if cfg.Remote != nil {
		err = s.follow(ctx)
	} else {
		s.home, err = openRoot(ctx, cfg.Store, s.domain, cfg.Period)
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Close stops following a remote KMS.
func (s *Service) Close() {
	s.stop()
	s.following.Wait()
}

// URLFor returns the URL below which the sender of r finds the KMS.
func (s *Service) URLFor(r *http.Request) string {
	if s.cfg.Remote != nil {
		return s.cfg.Remote.URL
	}
	return s.cfg.BaseURL.For(r)
}

// Mount adds the service's routes to mux.
func (s *Service) Mount(mux *http.ServeMux) {
	if s.cfg.Remote != nil {
		return
	}
	for path, serve := range map[string]procedure{
		kmsdoc.InitPath:                       s.initialise,
		kmsdoc.KeyProvPath:                    s.provision,
		kmsdoc.KeyProvPath + "/{$}":           s.provision,
		kmsdoc.KeyProvPath + "/{user}":        s.provision,
		kmsdoc.KeyProvPath + "/{user}/{time}": s.provision,
		kmsdoc.CertCachePath:                  s.certificateCache,
		kmsdoc.CertCachePath + "/{number}":    s.certificateCache,
		kmsdoc.CertPath + "/{kms}":            s.oneCertificate,
		kmsdoc.LookupPath + "/{user}":         s.lookUp,
		kmsdoc.RedirectPath + "/{user}":       s.recordRedirects,
	} {
		mux.Handle("POST "+path, s.handler(serve))
	}
}

// Certificate returns the home KMS's public values.
func (s *Service) Certificate() mikey.Certificate { return s.home.certificate().Public() }

// Provision gives a part of the server, such as the GMS, the key set for the
// period of t, unless its keyring has one (TS 33.180 §5.7.1), and has it trust the
// other KMSs. It does not use the network.
func (s *Service) Provision(ring *mikey.Keyring, t time.Time) error {
	return s.provisionFrom(s.home, ring, t)
}

func (s *Service) provisionFrom(from source, ring *mikey.Keyring, t time.Time) error {
	cert := from.certificate().Public()
	if !ring.Covers(t) {
		set, err := from.issue(ring.URI(), cert.PeriodNumber(t))
		if err != nil {
			return err
		}
		if err := ring.Add(cert, set); err != nil {
			return err
		}
	}
	for _, other := range s.others.get().Certificates {
		if other.ValidAt(t) {
			if err := ring.Trust(other.Public()); err != nil {
				return err
			}
		}
	}
	return nil
}
