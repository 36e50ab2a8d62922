package account

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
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
	home, err := a.fetchCertificate(ctx)
	if err != nil {
		return time.Time{}, err
	}
	provision, err := a.askKMS(ctx, "the user's keys", kmsdoc.KeyProvPath)
	if err != nil {
		return time.Time{}, err
	}
	now, cert := time.Now(), home.Public()
	oldest, newest := cert.PeriodNumber(now.Add(-keyGrace)), uint64(0)
	for _, set := range provision.KeySets {
		if set.Revoked || set.Period < oldest {
			continue
		}
		if err := a.Keys.Add(cert, set.Keys()); err != nil {
			return time.Time{}, unreadable("the user's keys", err)
		}
		newest = max(newest, set.Period)
	}
	a.Keys.Forget(now.Add(-keyGrace))
	if !a.Keys.Covers(now) {
		return time.Time{}, failure(ErrServer, nil, "the server sent no keys for today: check the clocks of this device and of the server")
	}
	a.mu.Lock()
	a.home = home
	a.mu.Unlock()
	_ = a.fetchOthers(ctx) // KMSOf asks again when one is needed
	return renewalTime(cert, newest, now), nil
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

func (a *Account) askKMS(ctx context.Context, what, path string) (*kmsdoc.Response, error) {
	body, err := a.fetch(ctx, what, request{method: http.MethodPost, url: join(a.Initial.KMS, path)})
	if err != nil {
		return nil, err
	}
	response, err := kmsdoc.ParseResponse(body)
	if err != nil {
		return nil, unreadable(what, err)
	}
	if f := response.Failure; f != nil {
		return nil, unreadable(what, fmt.Errorf("KMS error %d, %.200q", f.Code, f.Message))
	}
	return response, nil
}
