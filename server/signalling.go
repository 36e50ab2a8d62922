package server

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/protect"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/mikey"
)

// SignallingConfig is about the protection of clients' SIP bodies and floor
// control, which a client starts by uploading a key (TS 33.180 §9).
type SignallingConfig struct {
	// Require refuses clients that upload none.
	Require bool `yaml:"require"`
	// Confidentiality and Integrity, unless set to false, have XML encrypted and signed.
	Confidentiality *bool `yaml:"confidentiality"`
	Integrity       *bool `yaml:"integrity"`
	// KeyLifetime is the age at which a client is sent a new key.
	KeyLifetime time.Duration `yaml:"key_lifetime"`
}

const (
	defaultKeyLifetime = 24 * time.Hour
	minKeyLifetime     = 5 * time.Minute
)

func (r *resolver) resolveSignalling(c SignallingConfig, path keyPath) {
	off := func(setting *bool) bool { return setting != nil && !*setting }
	r.signalling = access.Protection{
		Policy:   protect.Policy{NoConfidentiality: off(c.Confidentiality), NoIntegrity: off(c.Integrity), Host: r.domain},
		Required: c.Require, KeyLifetime: c.KeyLifetime,
	}
	switch {
	case c.Require && off(c.Confidentiality) && off(c.Integrity):
		r.fail(path.to("require"), "there is nothing to require with confidentiality and integrity both off")
	case c.KeyLifetime == 0:
		r.signalling.KeyLifetime = defaultKeyLifetime
	case c.KeyLifetime < minKeyLifetime:
		r.fail(path.to("key_lifetime"), "%v is too short; use at least %v", c.KeyLifetime, minKeyLifetime)
	}
}

// protectSignalling has the gate apply clients' keys. psi is the participating function.
func (s *Server) protectSignalling(ctx context.Context, gate *access.Gate, kms *keys.Service, psi sip.URI) (err error) {
	p := s.settings.signalling
	p.Identity, p.Others = psi, []string{keys.GMSIdentity(s.settings.domain)}
	p.Provision, p.Send, p.Log = kms.Provision, s.endpoint.Send, s.log
	p.Certificate = func(user string) mikey.Certificate { return kms.CertificateFor(user).Public() }
	p.Secret, err = s.store.Secret(ctx, "signalling/seal", func() ([]byte, error) {
		secret := make([]byte, 32)
		rand.Read(secret)
		return secret, nil
	})
	if err != nil {
		return err
	}
	stop, err := gate.Protect(ctx, p)
	if err == nil {
		s.onClose(stop)
	}
	return err
}
