package account

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
)

const (
	// lookTimeout bounds the delay to a call of looking for a certificate, and
	// lookInterval how often that is tried.
	lookTimeout  = 2 * time.Second
	lookInterval = time.Minute
)

// KMSOf returns the certificate of the KMS that keys a user, which Keys then trusts
// (TS 24.379 §6.2.8.3.9, TS 33.180 §5.2.7.3). The profile decides; for a user whom
// it does not name, the domains in the certificates do; and else it is the home KMS.
// It uses the network only for a user of another domain, whose KMS may be new.
func (a *Account) KMSOf(ctx context.Context, id string) (*kmsdoc.Certificate, error) {
	if a.Keyless() {
		return nil, errKeyless
	}
	named := a.Profile().KMSOf(id)
	c, sure := a.certificateOf(id, named)
	if !sure && a.mayLook() {
		ctx, cancel := context.WithTimeout(ctx, lookTimeout)
		defer cancel()
		_ = a.fetchOthers(ctx) // the radio goes on with what it has
		c, _ = a.certificateOf(id, named)
	}
	switch {
	case c == nil:
		return nil, fmt.Errorf("there is no certificate of %.80q, the KMS of %s: tell the server's administrator", named, id)
	case !c.ValidAt(time.Now()):
		return nil, fmt.Errorf("the certificate of %.80q, the KMS of %s, is revoked or out of date: tell the server's administrator", c.KMSURI, id)
	}
	return c, a.Keys.Trust(c.Public())
}

func (a *Account) certificateOf(id, named string) (c *kmsdoc.Certificate, sure bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case named == a.held.Home.KMSURI || named == a.Initial.KMS && named != "":
		return a.held.Home, true
	case named != "":
		c = a.held.Others.Named(named)
		return c, c != nil
	}
	if c = a.held.Others.For(id); c != nil {
		return c, true
	}
	return a.held.Home, strings.EqualFold(kmsdoc.DomainOf(id), kmsdoc.DomainOf(a.ID))
}

func (a *Account) mayLook() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Since(a.looked) < lookInterval {
		return false
	}
	a.looked = time.Now()
	return true
}

// fetchOthers fetches the certificates of other KMSs: the cache (TS 33.180 §D.2.5),
// and one by one those beyond it that the profile names (§D.2.6).
func (a *Account) fetchOthers(ctx context.Context) error {
	others, err := a.askCertificates(ctx, kmsdoc.CertCachePath)
	if err != nil {
		return err
	}
	a.mu.Lock()
	home := a.held.Home.KMSURI
	a.mu.Unlock()
	for _, uri := range a.Profile().KMSURIs() {
		if uri != home && uri != a.Initial.KMS && others.Named(uri) == nil {
			one, err := a.askCertificates(ctx, kmsdoc.CertPath+"/"+url.PathEscape(uri))
			if err != nil {
				return err
			}
			others = append(others, one...)
		}
	}
	others = slices.DeleteFunc(others, func(c kmsdoc.Certificate) bool { return c.KMSURI == home })
	a.change(func(h *holdings) { h.Others = others })
	return nil
}

// askCertificates takes a refusal to mean that there are none.
func (a *Account) askCertificates(ctx context.Context, path string) (kmsdoc.Certificates, error) {
	response, err := a.askKMS(ctx, "the certificates of other KMSs", path)
	switch {
	case errors.Is(err, ErrDenied):
		return nil, nil
	case err != nil || response.Cache == nil:
		return nil, err
	}
	return response.Cache.Certificates, nil
}
