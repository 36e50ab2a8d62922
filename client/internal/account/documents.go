package account

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"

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
	body, err := a.fetch(ctx, what, request{url: join(a.Initial.CMSRoot, configdoc.ProfilePath(a.ID, 0))})
	if err != nil {
		return nil, err
	}
	profile, err := configdoc.ParseProfile(body)
	if err != nil {
		return nil, unreadable(what, err)
	}
	a.change(func(h *holdings) { a.profile, h.ProfileSource = profile, body })
	return profile, nil
}

// FetchGroup fetches the document of a group (TS 24.481 §7.2.10.2). The error
// is [ErrDenied] if there is no such group or the user is not a member.
func (a *Account) FetchGroup(ctx context.Context, groupID string) (*configdoc.Group, error) {
	what := "the document of group " + groupID
	body, err := a.fetch(ctx, what, request{url: join(a.Initial.GMSRoot, configdoc.GroupPath(groupID))})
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
