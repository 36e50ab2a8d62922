package server

import (
	"context"
	"errors"
	"fmt"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	"github.com/wilco-mcptt/wilco/internal/store"
)

// The functions here need only a system's store, so they work whether or not the
// server of config is running. They take a user's login name or MCPTT ID.

// IssueToken returns an access token for a user.
func IssueToken(ctx context.Context, config *Config, name string) (token string, err error) {
	err = withUser(ctx, config, name, func(set *settings, st *store.Store, user *directory.User) error {
		if user.Disabled {
			return fmt.Errorf("the user %q is disabled: remove \"disabled\" from its entry", name)
		}
		token, err = identity.Issue(ctx, st, set.domain, set.baseURL(set.httpListen.Port()), user.ID)
		return err
	})
	return token, err
}

// RevokeTokens ends all of a user's access tokens and refresh tokens. It ends no call,
// and the user can log in again: to stop that, disable the user.
func RevokeTokens(ctx context.Context, config *Config, name string) error {
	return withUser(ctx, config, name, func(set *settings, st *store.Store, user *directory.User) error {
		signer, err := identity.OpenSigner(ctx, st, set.domain)
		if err != nil {
			return err
		}
		return signer.Revoke(ctx, user.ID)
	})
}

// RotateSigningKey makes a new key for tokens. Access tokens under the old keys stay
// valid until they expire, unless those keys are compromised.
func RotateSigningKey(ctx context.Context, config *Config, compromised bool) error {
	return withStore(ctx, config, func(set *settings, st *store.Store) error {
		signer, err := identity.OpenSigner(ctx, st, set.domain)
		if err != nil {
			return err
		}
		return signer.RotateKey(ctx, compromised)
	})
}

// KMSCertificate returns the certificate of the system's KMS as an XML document, for
// the configuration of another system. It holds no secret.
func KMSCertificate(ctx context.Context, config *Config) (document []byte, err error) {
	if config.KMS.URL != "" && len(config.IWF.Links) > 0 {
		return gatewayCertificate(ctx, config)
	}
	if err := config.checkOwnKMS(); err != nil {
		return nil, err
	}
	err = withStore(ctx, config, func(set *settings, st *store.Store) error {
		cert, err := keys.RootCertificate(ctx, st, set.domain, set.kms.Period)
		if err == nil {
			document = cert.Marshal()
		}
		return err
	})
	return document, err
}

// IssueTransportKey returns a new transport key for a user's radios, in place of any
// other (TS 33.180 §5.3.3). The KMS then gives the user's keys only to a radio that has it.
func IssueTransportKey(ctx context.Context, config *Config, name string) (key string, err error) {
	if err := config.checkOwnKMS(); err != nil {
		return "", err
	}
	err = withUser(ctx, config, name, func(_ *settings, st *store.Store, user *directory.User) error {
		key, err = keys.IssueTransportKey(ctx, st, user.ID)
		return err
	})
	return key, err
}

// RemoveTransportKey undoes [IssueTransportKey].
func RemoveTransportKey(ctx context.Context, config *Config, name string) error {
	if err := config.checkOwnKMS(); err != nil {
		return err
	}
	return withUser(ctx, config, name, func(_ *settings, st *store.Store, user *directory.User) error {
		return keys.RemoveTransportKey(ctx, st, user.ID)
	})
}

func (c *Config) checkOwnKMS() error {
	if c.KMS.URL != "" {
		return keyPath{"kms", "url"}.errorf("the KMS is another process; use that one's configuration")
	}
	return nil
}

func withStore(ctx context.Context, config *Config, work func(*settings, *store.Store) error) error {
	settings, err := config.resolve()
	if err != nil {
		return err
	}
	st, err := settings.storeLocation().Open(ctx)
	if err != nil {
		return err
	}
	defer st.Close()
	return work(settings, st)
}

func withUser(ctx context.Context, config *Config, name string, work func(*settings, *store.Store, *directory.User) error) error {
	return withStore(ctx, config, func(set *settings, st *store.Store) (err error) {
		user := set.user(name)
		if user == nil {
			user, err = directory.StoredUser(ctx, st, set.domain, name)
		}
		if id, bad := directory.Canonical(set.domain, name); errors.Is(err, directory.ErrNotFound) && bad == nil && set.unlisted() {
			user, err = directory.NewUser(id), nil
		}
		switch {
		case errors.Is(err, directory.ErrNotFound):
			return fmt.Errorf("there is no user %.80q: check the name, or add it under users", name)
		case err != nil:
			return err
		}
		return work(set, st, user)
	})
}

// user returns the configured user with a login name or an MCPTT ID, or nil.
func (s *settings) user(name string) *directory.User {
	id, _ := directory.Canonical(s.domain, name)
	var found *directory.User
	for _, account := range s.accounts {
		switch u := account.User; {
		case u.Login == name:
			return u
		case u.ID == id:
			found = u
		}
	}
	return found
}
