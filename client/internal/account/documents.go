package account

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

// Profile returns the user profile as it was last fetched. It must not be
// changed.
func (a *Account) Profile() *configdoc.Profile {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.profile
}

// FetchProfile fetches the user profile again (TS 24.484 §8.3.1A).
func (a *Account) FetchProfile(ctx context.Context) (*configdoc.Profile, error) {
	const what = "the user profile"
	body, err := a.fetchDocument(ctx, what, a.Initial.CMSRoot, configdoc.ProfilePath(a.ID, 0))
	if err != nil {
		return nil, err
	}
	profile, err := configdoc.ParseProfile(body)
	if err != nil {
		return nil, unreadable(what, err)
	}
	if a.Keyless() {
		profile.Rights = profile.Rights.Without(rights.PrivateCallMediaProtection)
	}
	a.change(func(h *holdings) { a.profile, h.ProfileSource = profile, body })
	return profile, nil
}

// Service returns the service configuration as it was last fetched, or an empty one.
// It must not be changed.
func (a *Account) Service() *configdoc.ServiceConfig {
	a.mu.Lock()
	defer a.mu.Unlock()
	return cmp.Or(a.service, new(configdoc.ServiceConfig))
}

// FetchService fetches the service configuration (TS 24.484 §8.4.2.9). A server need
// not have one.
func (a *Account) FetchService(ctx context.Context) error {
	const what = "the service configuration"
	body, err := a.fetchDocument(ctx, what, a.Initial.CMSRoot, configdoc.ServiceConfigPath)
	if errors.Is(err, ErrDenied) {
		return nil
	}
	if err != nil {
		return err
	}
	service, err := configdoc.ParseServiceConfig(body)
	if err != nil {
		return unreadable(what, err)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.service = service
	return nil
}

// fetchDocument remembers the version, for Has.
func (a *Account) fetchDocument(ctx context.Context, what, root, path string) ([]byte, error) {
	if root == "" {
		return a.assumed(what, path)
	}
	var tag string
	body, err := a.fetch(ctx, what, request{url: join(root, path), tag: &tag})
	if err == nil || errors.Is(err, ErrDenied) {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.tags[path] = strings.Trim(tag, `"`)
	}
	return body, err
}

// Has reports whether the document at a path is known in the version of an entity
// tag, which is empty for one that does not exist.
func (a *Account) Has(path, tag string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.tags[path] == strings.Trim(tag, `"`)
}

// FetchGroup fetches the document of a group (TS 24.481 §7.2.10.2). The error
// is [ErrDenied] if there is no such group or the user is not a member.
func (a *Account) FetchGroup(ctx context.Context, groupID string) (*configdoc.Group, error) {
	what := "the document of group " + groupID
	if given := a.givenGroup(groupID); given != nil {
		return given, nil
	}
	body, err := a.fetchDocument(ctx, what, a.Initial.GMSRoot, configdoc.GroupPath(groupID))
	if errors.Is(err, ErrDenied) {
		a.change(func(h *holdings) { delete(h.GroupSources, groupID) })
	}
	if err != nil {
		return nil, err
	}
	group, err := configdoc.ParseGroup(body)
	if err != nil {
		return nil, unreadable(what, err)
	}
	a.change(func(h *holdings) { h.GroupSources[groupID] = body })
	return group, nil
}

// Groups returns the documents that have been fetched or restored, by group ID.
func (a *Account) Groups() map[string]*configdoc.Group {
	a.mu.Lock()
	defer a.mu.Unlock()
	groups := make(map[string]*configdoc.Group)
	for id, source := range a.held.GroupSources {
		if group, err := configdoc.ParseGroup(source); err == nil {
			groups[id] = group
		}
	}
	return groups
}

// IsGroup reports whether the server has a group of that ID, even one whose
// document is not for this user.
func (a *Account) IsGroup(ctx context.Context, id string) bool {
	token, err := a.AccessToken(ctx)
	if err != nil {
		return false
	}
	reply, err := a.web.do(ctx, request{url: join(a.Initial.GMSRoot, configdoc.GroupPath(id)), token: token})
	return err == nil && (reply.status == http.StatusOK || reply.status == http.StatusForbidden)
}

// Sources returns the XML of the profile and of the groups fetched so far.
func (a *Account) Sources() (profile []byte, groups [][]byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.held.ProfileSource, slices.Collect(maps.Values(a.held.GroupSources))
}
