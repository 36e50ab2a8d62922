package directory

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/wilco-mcptt/wilco/internal/store"
)

// record returns the row that the edit leaves in the store.
func (e edit) record() (store.Record, error) {
	if e.after == nil {
		return store.Record{Table: e.before.table(), Key: e.before.key()}, nil
	}
	r := store.Record{Table: e.after.table(), Key: e.after.key()}
	var err error
	if u, ok := e.after.(*User); ok && u.credentials != nil {
		if r.Secret, err = json.Marshal(u.credentials); err != nil {
			return r, err
		}
	}
	r.Document, err = json.Marshal(e.after)
	return r, err
}

// decode fills a blank entry from its row.
func decode(r store.Record, blank entry) error {
	if err := json.Unmarshal(r.Document, blank); err != nil {
		return err
	}
	switch e := blank.(type) {
	case *Group:
		e.indexMembers()
	case *User:
		if r.Secret != nil {
			return json.Unmarshal(r.Secret, &e.credentials)
		}
	}
	return nil
}

func (d *Directory) load(ctx context.Context) error {
	for _, blank := range []func() entry{
		func() entry { return new(User) },
		func() entry { return new(Group) },
		func() entry { return new(Registration) },
		func() entry { return new(Binding) },
		func() entry { return new(Affiliation) },
		func() entry { return new(Alias) },
		func() entry { return new(Activation) },
		func() entry { return new(Regroup) },
	} {
		err := d.store.Read(ctx, blank().table(), func(r store.Record) error {
			e := blank()
			if err := decode(r, e); err != nil {
				return err
			}
			e.link(&d.index)
			return nil
		})
		if err != nil {
			return fmt.Errorf("loading the directory: %w", err)
		}
	}
	return nil
}

// StoredUser finds a user by login name or MCPTT ID without changing the store,
// for a command that runs beside a server. It fails with ErrNotFound.
func StoredUser(ctx context.Context, st *store.Store, domain, name string) (*User, error) {
	d := &Directory{domain: domain, store: st, index: newIndex()}
	if err := d.load(ctx); err != nil {
		return nil, err
	}
	if u := d.FindUser(name); u != nil {
		return u, nil
	}
	return nil, fmt.Errorf("user %q is %w", name, ErrNotFound)
}
