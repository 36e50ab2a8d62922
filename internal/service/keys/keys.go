// Package keys is the key management server (KMS): it gives each user the
// public values and the private keys of MIKEY-SAKKE (TS 33.180 annex D).
package keys

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	"github.com/wilco-mcptt/wilco/internal/service/web"
	"github.com/wilco-mcptt/wilco/internal/store"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

// Period is how long a key set is in use: the example of TS 33.180 §D.3.2.2.
const Period = 28 * 24 * time.Hour

const masterSecret = "keys/master-secret"

// URI returns the KMS URI of a domain. Every key depends on it, so it must not
// depend on where the server listens.
func URI(domain string) string { return "kms." + domain }

// GMSIdentity returns the identity of a domain's group management server: its
// public service identity, and the signer of group keys.
func GMSIdentity(domain string) string { return "sip:gms@" + domain }

// Config describes a Service.
type Config struct {
	Directory *directory.Directory
	Store     *store.Store
	Identity  *identity.Service
	BaseURL   web.Base

	Log   *slog.Logger // may be nil
	Tally *tally.Set   // may be nil; the layer is "keys"
}

// Service is the KMS. It starts no goroutine, and needs no closing.
type Service struct {
	cfg  Config
	kms  *mikey.KMS
	cert mikey.Certificate
}

// New returns the service, making its master secrets on first use.
func New(ctx context.Context, cfg Config) (*Service, error) {
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	stored, err := cfg.Store.Secret(ctx, masterSecret, func() ([]byte, error) {
		return mikey.GenerateMasterSecret().Bytes(), nil
	})
	if err != nil {
		return nil, fmt.Errorf("keys: master secret: %w", err)
	}
	secret, err := mikey.ParseMasterSecret(stored)
	if err != nil {
		return nil, fmt.Errorf("keys: master secret: %w", err)
	}
	kms, err := mikey.NewKMS(secret, URI(cfg.Directory.Domain()), uint64(Period/time.Second), 0)
	if err != nil {
		return nil, fmt.Errorf("keys: %w", err)
	}
	return &Service{cfg: cfg, kms: kms, cert: kms.Certificate()}, nil
}

// Mount adds the service's routes to mux.
func (s *Service) Mount(mux *http.ServeMux) {
	provision := s.handler(s.provision)
	mux.Handle("POST "+kmsdoc.InitPath, s.handler(s.initialise))
	mux.Handle("POST "+kmsdoc.KeyProvPath, provision)
	mux.Handle("POST "+kmsdoc.KeyProvPath+"/{$}", provision)
	mux.Handle("POST "+kmsdoc.KeyProvPath+"/{user}", provision)
	mux.Handle("POST "+kmsdoc.KeyProvPath+"/{user}/{time}", provision)
}

// Certificate returns the KMS's public values.
func (s *Service) Certificate() mikey.Certificate { return s.kms.Certificate() }

// Provision gives a part of the server, such as the GMS, the key set for the
// period of t, unless its keyring has one (TS 33.180 §5.7.1).
func (s *Service) Provision(ring *mikey.Keyring, t time.Time) error {
	if ring.Covers(t) {
		return nil
	}
	set, err := s.kms.Issue(ring.URI(), s.cert.PeriodNumber(t))
	if err != nil {
		return err
	}
	return ring.Add(s.cert, set)
}
