package account

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

const (
	// keyGrace is how long keys are kept after their period has ended, for
	// messages that were sealed before it did.
	keyGrace = 24 * time.Hour
	// keyRetry is the wait after a failure to get keys.
	keyRetry = time.Minute
	// kmsPatience is how long a login waits for the KMS if it has stored keys.
	kmsPatience = 3 * time.Second
	// keyRecheck is the longest wait between two visits to the KMS.
	keyRecheck = 90 * 24 * time.Hour
)

// KeysDue returns when RenewKeys should next be called. Each call of RenewKeys
// moves it into the future, also one that fails.
func (a *Account) KeysDue() time.Time {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.keysDue
}

// RenewKeys fetches the KMS's certificate and the user's key sets into Keys
// (TS 33.180 §D.2.3, §D.2.4).
func (a *Account) RenewKeys(ctx context.Context) error {
	due, err := a.fetchKeys(ctx)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.keysDue = time.Now().Add(keyRetry)
	if due.After(a.keysDue) {
		a.keysDue = due
	}
	return err
}

func (a *Account) fetchKeys(ctx context.Context) (due time.Time, err error) {
	if a.Keyless() {
		return time.Now().Add(keyRecheck), nil
	}
	home, err := a.fetchCertificate(ctx)
	if err != nil {
		return time.Time{}, err
	}
	provision, err := a.askKMS(ctx, "the user's keys", kmsdoc.KeyProvPath)
	if err != nil {
		return time.Time{}, err
	}
	if err := a.install(home, provision.KeySets); err != nil {
		return time.Time{}, unreadable("the user's keys", err)
	}
	now := time.Now()
	if !a.Keys.Covers(now) {
		return time.Time{}, failure(ErrServer, nil, "the server sent no keys for today: check the clocks of this device and of the server")
	}
	_ = a.fetchOthers(ctx) // KMSOf asks again when one is needed
	var newest uint64
	for _, set := range provision.KeySets {
		if !set.Revoked {
			newest = max(newest, set.Period)
		}
	}
	return renewalTime(home.Public(), newest, now), nil
}

// install checks key sets, and adds them to Keys and to the store.
func (a *Account) install(home *kmsdoc.Certificate, sets []kmsdoc.KeySet) error {
	cert, past := home.Public(), time.Now().Add(-keyGrace)
	useless := func(set kmsdoc.KeySet) bool { return set.Revoked || set.Period < cert.PeriodNumber(past) }
	sets = slices.DeleteFunc(slices.Clone(sets), useless)
	for _, set := range sets {
		if err := a.Keys.Add(cert, set.Keys()); err != nil {
			return err
		}
	}
	a.Keys.Forget(past)
	a.change(func(h *holdings) {
		if h.Home != nil && bytes.Equal(h.Home.PubAuthKey, home.PubAuthKey) {
			for _, old := range h.KeySets {
				if !useless(old) && !slices.ContainsFunc(sets, func(s kmsdoc.KeySet) bool { return s.Period == old.Period }) {
					sets = append(sets, old)
				}
			}
		}
		h.Home, h.KeySets = home, sets
	})
	return nil
}

// renewalTime picks a moment in the first half of the newest period held, at
// random so that a fleet does not come at once. If that period has begun
// already, the KMS gives nothing in advance, and the moment is its end.
func renewalTime(cert mikey.Certificate, newest uint64, now time.Time) time.Time {
	due := cert.PeriodStart(newest + 1)
	if start := cert.PeriodStart(newest); start.After(now) {
		due = start.Add(rand.N(max(due.Sub(start)/2, 1)))
	}
	if limit := now.Add(keyRecheck); due.After(limit) {
		return limit
	}
	return due
}

func (a *Account) fetchCertificate(ctx context.Context) (*kmsdoc.Certificate, error) {
	const what = "the KMS's certificate"
	response, err := a.askKMS(ctx, what, kmsdoc.InitPath)
	if err != nil {
		return nil, err
	}
	if c := response.Certificate; c == nil || c.Revoked {
		return nil, unreadable(what, errors.New("it is missing or revoked"))
	}
	return response.Certificate, nil
}

// askKMS uses the security extension if there is a transport key (TS 33.180 §D.2.2).
func (a *Account) askKMS(ctx context.Context, what, path string) (*kmsdoc.Response, error) {
	req := request{method: http.MethodPost, url: join(a.Initial.KMS, path)}
	a.mu.Lock()
	transport, kms := a.held.Transport, "kms."+a.Initial.Domain // which is how Wilco names its own
	if a.held.Home != nil {
		kms = a.held.Home.KMSURI
	}
	a.mu.Unlock()
	if transport != nil {
		req.xml = (&kmsdoc.Request{UserURI: a.ID, KMSURI: kms, Time: time.Now(), URL: req.url}).Sign(transport)
	}
	body, err := a.fetch(ctx, what, req)
	if err != nil {
		return nil, err
	}
	response, err := kmsdoc.OpenResponse(body, transport)
	switch {
	case err != nil:
		return nil, unreadable(what, err)
	case transport != nil && time.Since(response.Time).Abs() > mikey.DefaultWindow:
		return nil, failure(ErrServer, nil, "the KMS's answer is not of this time: check the clocks of this device and of the server")
	case response.NewKeys != nil:
		a.change(func(h *holdings) { h.Transport = response.NewKeys })
	}
	if f := response.Failure; f != nil {
		return nil, unreadable(what, fmt.Errorf("KMS error %d, %.200q", f.Code, f.Message))
	}
	return response, nil
}
