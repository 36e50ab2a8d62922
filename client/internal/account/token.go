package account

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"time"
)

// tokens is what the IdMS last granted.
type tokens struct {
	access, refresh, id string
	due                 time.Time // when to replace access; zero means never
}

// AccessToken returns an access token with a quarter of its life left or more.
// It uses the network only if the one it has is older than that.
func (a *Account) AccessToken(ctx context.Context) (string, error) {
	held := a.heldTokens()
	if held.due.IsZero() || time.Now().Before(held.due) {
		return held.access, nil
	}
	return a.replaceToken(ctx, held.access)
}

func (a *Account) heldTokens() tokens {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.tokens
}

// replaceToken returns another access token than stale. Callers that come
// together share one request.
func (a *Account) replaceToken(ctx context.Context, stale string) (string, error) {
	select {
	case a.refreshing <- struct{}{}:
		defer func() { <-a.refreshing }()
	case <-ctx.Done():
		return "", ctx.Err()
	}
	held := a.heldTokens()
	if held.access != stale {
		return held.access, nil
	}
	fresh, err := a.refresh(ctx, held.refresh)
	if errors.Is(err, ErrToken) && (a.password != "" || a.openBrowser != nil) {
		fresh, _, err = a.authenticate(ctx)
	}
	if err != nil {
		return "", err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.tokens = fresh
	return fresh.access, nil
}

// refresh spends a refresh token (TS 33.180 §B.5).
func (a *Account) refresh(ctx context.Context, token string) (tokens, error) {
	if token == "" {
		return tokens{}, tokenRefused()
	}
	fresh, err := a.requestTokens(ctx, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {token}})
	fresh.refresh = cmp.Or(fresh.refresh, token)
	return fresh, err
}

// requestTokens asks the token endpoint (TS 33.180 §B.4.2.4, §B.4.2.5).
func (a *Account) requestTokens(ctx context.Context, form url.Values) (tokens, error) {
	form.Set("client_id", a.oauthClient())
	// Round drops the monotonic reading, which stands still while a device sleeps.
	asked := time.Now().Round(0)
	reply, err := a.web.do(ctx, request{method: http.MethodPost, url: a.Initial.TokenEndpoint, form: form})
	if err != nil {
		return tokens{}, err
	}
	var answer struct {
		Access    string `json:"access_token"`
		Refresh   string `json:"refresh_token"`
		ID        string `json:"id_token"`
		ExpiresIn int32  `json:"expires_in"`
		Error     string `json:"error"`
	}
	err = json.Unmarshal(reply.body, &answer)
	switch {
	case answer.Error == "invalid_grant":
		return tokens{}, tokenRefused()
	case reply.status != http.StatusOK:
		return tokens{}, reply.unexpected("tokens")
	case err != nil || answer.Access == "":
		return tokens{}, unreadable("the token response", cmp.Or(err, errors.New("no access token")))
	}
	granted := tokens{access: answer.Access, refresh: answer.Refresh, id: answer.ID}
	if answer.ExpiresIn > 0 {
		granted.due = asked.Add(time.Duration(answer.ExpiresIn) * time.Second / 4 * 3)
	}
	return granted, nil
}
