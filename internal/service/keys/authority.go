package keys

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/wilco-mcptt/wilco/internal/store"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

// Period is how long a key set is in use unless the operator says otherwise: the
// example of TS 33.180 §D.3.2.2.
const Period = 28 * 24 * time.Hour

const masterSecret = "keys/master-secret"

// authority holds a master secret, and so can make the keys of any identity.
type authority struct {
	kms  *mikey.KMS
	cert kmsdoc.Certificate
}

// openAuthority makes the master secret called name on first use. The key period
// is fixed then, since every key and every copy of the certificate depends on it.
func openAuthority(ctx context.Context, st *store.Store, name, kmsURI string, period time.Duration) (*authority, error) {
	stored, err := st.Secret(ctx, name, func() ([]byte, error) { return mikey.GenerateMasterSecret().Bytes(), nil })
	if err != nil {
		return nil, fmt.Errorf("keys: master secret: %w", err)
	}
	secret, err := mikey.ParseMasterSecret(stored)
	if err != nil {
		return nil, fmt.Errorf("keys: master secret: %w", err)
	}
	text, err := st.Secret(ctx, name+"/period", func() ([]byte, error) { return []byte(cmp.Or(period, Period).String()), nil })
	if err != nil {
		return nil, fmt.Errorf("keys: key period: %w", err)
	}
	fixed, err := time.ParseDuration(string(text))
	if err != nil || period != 0 && period != fixed {
		return nil, fmt.Errorf("the key period has been %s since the first start, and cannot change: remove kms.period", text)
	}
	kms, err := mikey.NewKMS(secret, kmsURI, uint64(fixed/time.Second), 0)
	if err != nil {
		return nil, fmt.Errorf("keys: %w", err)
	}
	c := kms.Certificate()
	return &authority{kms, kmsdoc.Certificate{KMSURI: kmsURI, KeyPeriod: c.KeyPeriod, PubEncKey: c.PubEncKey, PubAuthKey: c.PubAuthKey}}, nil
}

func openRoot(ctx context.Context, st *store.Store, domain string, period time.Duration) (*authority, error) {
	root, err := openAuthority(ctx, st, masterSecret, URI(domain), period)
	if err == nil {
		root.cert.Domains = []string{domain}
	}
	return root, err
}

// RootCertificate returns the certificate of a domain's KMS. It needs only the
// store, so it works with or without a running server.
func RootCertificate(ctx context.Context, st *store.Store, domain string, period time.Duration) (*kmsdoc.Certificate, error) {
	root, err := openRoot(ctx, st, domain, period)
	if err != nil {
		return nil, err
	}
	return &root.cert, nil
}

func (a *authority) certificate() *kmsdoc.Certificate { return &a.cert }

func (a *authority) issue(uri string, period uint64) (mikey.KeySet, error) {
	return a.kms.Issue(uri, period)
}

// Gateway is the pseudo-KMS of a security gateway. It keys the users behind the
// gateway, on whose behalf the gateway opens and signs messages (TS 33.180 annex L).
type Gateway struct {
	own     *authority
	service *Service
}

// Gateway returns the pseudo-KMS called name, such as "lmr", making its master secret
// on first use. From now on radios are given its certificate for the members:
// domains, or single MCPTT IDs. A second call replaces the members.
func (s *Service) Gateway(ctx context.Context, name string, members ...string) (*Gateway, error) {
	own, err := openGateway(ctx, s.cfg.Store, s.domain, name, members)
	if err != nil {
		return nil, err
	}
	s.others.set("gateway "+name, kmsdoc.Certificates{own.cert})
	return &Gateway{own, s}, nil
}

// Certificate returns the pseudo-KMS's public values.
func (g *Gateway) Certificate() *kmsdoc.Certificate { return &g.own.cert }

// Provision is [Service.Provision] for one of the gateway's users. The keyring
// does not belong to the home KMS, so each message has to name its peer's.
func (g *Gateway) Provision(ring *mikey.Keyring, t time.Time) error {
	if err := ring.Trust(g.service.Certificate()); err != nil {
		return err
	}
	return g.service.provisionFrom(g.own, ring, t)
}

func openGateway(ctx context.Context, st *store.Store, domain, name string, members []string) (*authority, error) {
	own, err := openAuthority(ctx, st, masterSecret+"/gateways/"+name, name+"."+URI(domain), 0)
	if err == nil {
		own.cert.Gateway, own.cert.Domains = true, members
	}
	return own, err
}

// GatewayCertificate is [RootCertificate] for the pseudo-KMS that [Service.Gateway] opens.
func GatewayCertificate(ctx context.Context, st *store.Store, domain, name string, members ...string) (*kmsdoc.Certificate, error) {
	own, err := openGateway(ctx, st, domain, name, members)
	if err != nil {
		return nil, err
	}
	return &own.cert, nil
}
