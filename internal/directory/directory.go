// Package directory holds the users, groups, functional aliases, registrations,
// bindings, affiliations and activations of a system in memory, and writes them
// through to the store.
//
// Lookups never wait for the database. They take canonical URIs (see Canonical),
// return nil for what does not exist, and hand out snapshots that must not be
// changed. A change is durable when the method that makes it returns; lookups
// may see it a moment earlier.
package directory

import (
	"context"
	"errors"
	"log/slog"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/store"
)

// The reasons for which a change is refused.
var (
	ErrNotFound        = errors.New("not in the directory")
	ErrConflict        = errors.New("already in use")
	ErrNotMember       = errors.New("not a member of the group")
	ErrPasswordNeeded  = errors.New("a new public user identity needs the password again")
	ErrNotAuthorisable = errors.New("the user is unknown or disabled")
	ErrTooManyClients  = errors.New("the user is authorised on as many clients as allowed")
)

// Directory is safe for concurrent use.
type Directory struct {
	domain  string
	store   *store.Store
	log     *slog.Logger
	foreign func(id string) bool // may be nil

	mu sync.RWMutex // guards what follows; never held across I/O or a callback
	index
	watchers []*watcher
	queue    []*write

	turn   chan struct{} // holds a token while one goroutine commits the queue
	expiry expiry
}

// Open loads the directory of domain from st, and from then on removes what
// expires. With a nil store it lives in memory alone; log may be nil too.
func Open(ctx context.Context, st *store.Store, domain string, log *slog.Logger) (*Directory, error) {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	d := &Directory{domain: domain, store: st, log: log, index: newIndex(), turn: make(chan struct{}, 1)}
	if st != nil {
		if err := d.load(ctx); err != nil {
			return nil, err
		}
	}
	if err := d.startExpiry(ctx); err != nil {
		return nil, err
	}
	return d, nil
}

// Close stops the removal of what expires. It leaves the store open.
func (d *Directory) Close() { d.expiry.stop() }

// Domain returns the system's domain, which is also its digest realm.
func (d *Directory) Domain() string { return d.domain }

// Canonical is the function Canonical within the directory's domain.
func (d *Directory) Canonical(name string) (string, error) { return Canonical(d.domain, name) }
