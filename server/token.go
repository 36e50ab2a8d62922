package server

import (
	"context"
	"errors"
	"fmt"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/identity"
	"github.com/wilco-mcptt/wilco/internal/store"
)

// IssueToken returns an access token for a user, named by login or MCPTT ID. It
// works whether or not the server of config is running.
func IssueToken(ctx context.Context, config *Config, name string) (string, error) {
	settings, err := config.resolve()
	if err != nil {
		return "", err
	}
	st, err := store.Open(ctx, settings.data)
	if err != nil {
		return "", err
	}
	defer st.Close()

	user := settings.user(name)
	if user == nil {
		user, err = directory.StoredUser(ctx, st, settings.domain, name)
	}
	switch {
	case errors.Is(err, directory.ErrNotFound):
		return "", fmt.Errorf("there is no user %.80q: check the name, or add it under users", name)
	case err != nil:
		return "", err
	case user.Disabled:
		return "", fmt.Errorf("the user %q is disabled: remove \"disabled\" from its entry", name)
	}
	return identity.Issue(ctx, st, settings.domain, settings.baseURL(settings.httpListen.Port()), user.ID)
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
