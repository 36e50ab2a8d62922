package account

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/vault"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/kmsdoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

const (
	storePrefix = "keys-"
	// storeDelay gathers a burst of changes into one write.
	storeDelay = time.Second
)

// record is what an account keeps in its sealed store: all that a radio needs to
// work with no server, and no password or token.
type record struct {
	Server, ID, PublicID, DigestUser string
	holdings
}

// holdings is the part of a record that changes while the radio runs. Documents
// are kept as they came.
type holdings struct {
	InitialSource, ProfileSource []byte
	GroupSources                 map[string][]byte

	Home      *kmsdoc.Certificate
	Others    kmsdoc.Certificates
	KeySets   []kmsdoc.KeySet
	GroupKeys map[string][]GroupKey
	// Transport is what the KMS has made of Bootstrap, which the device was given.
	Transport, Bootstrap *kmsdoc.Transport
}

// GroupKey is a group master key that has been opened. Its message would not do,
// since that opens only for as long as the identity keys of its period are kept.
type GroupKey struct {
	ID                 mikey.KeyID
	Secret             [mikey.KeySize]byte
	RAND               []byte
	Activation, Expiry time.Time
	Gateway            bool
}

// storeOf returns nil for an account that keeps nothing. Each server has its own
// file; without a server it is the one last written.
func storeOf(cfg Config) *vault.Vault {
	if cfg.StateDir == "" || cfg.Password == "" && len(cfg.StoreKey) == 0 {
		return nil
	}
	sum := sha256.Sum256([]byte(strings.TrimRight(cfg.Server, "/")))
	name := fmt.Sprintf("%s%x", storePrefix, sum[:8])
	if cfg.Server == "" {
		var latest time.Time
		entries, _ := os.ReadDir(cfg.StateDir) // then there is no file either
		for _, entry := range entries {
			if info, err := entry.Info(); err == nil && strings.HasPrefix(entry.Name(), storePrefix) && info.ModTime().After(latest) {
				name, latest = entry.Name(), info.ModTime()
			}
		}
	}
	return vault.New(filepath.Join(cfg.StateDir, name), vault.Secret{Password: cfg.Password, Key: cfg.StoreKey})
}

func readRecord(store *vault.Vault) (*record, error) {
	if store == nil {
		return nil, fs.ErrNotExist
	}
	data, err := store.Read()
	if err != nil {
		return nil, err
	}
	r := new(record)
	if err := json.Unmarshal(data, r); err != nil || r.Home == nil {
		return nil, vault.ErrSealed
	}
	return r, nil
}

// Restore returns the account as [Account.Keep] last stored it, without using the
// network. cfg.Server may be empty, for the one last used, and cfg.Network must be
// set. The account logs in when it first needs a token. The error is [ErrNoStore]
// or [ErrCredentials].
func Restore(cfg Config) (*Account, error) {
	r, err := readRecord(storeOf(cfg))
	switch {
	case errors.Is(err, vault.ErrSealed):
		return nil, failure(ErrCredentials, err, "the stored keys do not open: give the password of the last login, or log in at the server")
	case err != nil:
		return nil, failure(ErrNoStore, err, "this device has no stored keys of the user: log in at the server once, with the same state directory")
	}
	return restore(cfg, r)
}

// Stored reports whether there is a store for Restore to try.
func Stored(cfg Config) bool {
	store := storeOf(cfg)
	return store != nil && store.Exists()
}

func restore(cfg Config, r *record) (*Account, error) {
	cfg.Server = r.Server
	a, err := newAccount(cfg)
	if err != nil {
		return nil, err
	}
	a.ID, a.PublicID, a.DigestUser, a.held, a.Keys = r.ID, r.PublicID, r.DigestUser, r.holdings, mikey.NewKeyring(r.ID)
	a.tokens, a.keysDue = tokens{access: cfg.Token}, time.Now()
	if cfg.Token == "" {
		a.tokens.due = time.Now().Round(0)
	}
	var initialErr, profileErr error
	a.Initial, initialErr = configdoc.ParseInitialConfig(r.InitialSource)
	a.profile, profileErr = configdoc.ParseProfile(r.ProfileSource)
	if err := cmp.Or(initialErr, profileErr, a.install(r.Home, r.KeySets)); err != nil {
		a.Close()
		return nil, failure(ErrNoStore, err, "the stored keys are unusable (%v): log in at the server", err)
	}
	return a, nil
}

// firstKeys fetches the keys at login. If the KMS is away, those of the last
// login do for as long as they last.
func (a *Account) firstKeys(ctx context.Context) error {
	if a.store == nil || !a.store.Exists() {
		return a.RenewKeys(ctx)
	}
	if given := a.held.Bootstrap; given != nil {
		if r, err := readRecord(a.store); err == nil && r.Bootstrap != nil && *r.Bootstrap == *given {
			a.held.Transport = r.Transport
		}
	}
	brief, cancel := context.WithTimeout(ctx, kmsPatience)
	defer cancel()
	err := a.RenewKeys(brief)
	if away := brief.Err() != nil || errors.Is(err, ErrUnreachable) || errors.Is(err, ErrServer); err == nil || !away {
		return err // a KMS that refuses is not away
	}
	if r, unread := readRecord(a.store); unread == nil && r.ID == a.ID && a.install(r.Home, r.KeySets) == nil && a.Keys.Covers(time.Now()) {
		a.change(func(h *holdings) { h.Others = r.Others })
		return nil
	}
	if brief.Err() != nil {
		return a.RenewKeys(ctx)
	}
	return err
}

// change edits the holdings, and has Keep store them.
func (a *Account) change(edit func(*holdings)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	edit(&a.held)
	select {
	case a.unsaved <- struct{}{}:
	default:
	}
}

// GroupKeys returns the keys that have been stored or set, by group. A group
// whose list is empty is known to have none.
func (a *Account) GroupKeys() map[string][]GroupKey {
	a.mu.Lock()
	defer a.mu.Unlock()
	return maps.Clone(a.held.GroupKeys)
}

// SetGroupKeys replaces the keys of a group for the store. Nil forgets the group.
func (a *Account) SetGroupKeys(group string, keys []GroupKey) {
	a.change(func(h *holdings) {
		if h.GroupKeys[group] = keys; keys == nil {
			delete(h.GroupKeys, group)
		}
	})
}

// Keep stores the account whenever it has changed, until ctx ends, and then once
// more. It reports each failure to write.
func (a *Account) Keep(ctx context.Context, failed func(error)) {
	if a.store == nil {
		return
	}
	a.inherit()
	var stored []byte
	for last := false; !last; {
		last = ctx.Err() != nil
		if data := a.marshal(); !slices.Equal(data, stored) {
			if err := a.store.Write(data); err != nil {
				failed(err)
			} else {
				stored = data
			}
		}
		select {
		case <-a.unsaved:
		case <-ctx.Done():
		}
		select {
		case <-time.After(storeDelay):
		case <-ctx.Done():
		}
	}
}

// inherit keeps the stored keys of the user's groups for which no others have come.
func (a *Account) inherit() {
	old, err := readRecord(a.store)
	if err != nil || old.ID != a.ID {
		return
	}
	a.change(func(h *holdings) {
		for group, keys := range old.GroupKeys {
			if h.GroupKeys[group] == nil && h.GroupSources[group] != nil {
				h.GroupKeys[group] = keys
			}
		}
	})
}

func (a *Account) marshal() []byte {
	a.mu.Lock()
	defer a.mu.Unlock()
	data, _ := json.Marshal(record{a.web.base.String(), a.ID, a.PublicID, a.DigestUser, a.held}) // plain values cannot fail
	return data
}
