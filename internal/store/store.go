// Package store keeps Wilco's state in an SQL database: SQLite or PostgreSQL,
// behind the same queries and migrations. Every write is durable when it returns,
// and secrets are sealed under a key file that lies outside the database. Several
// processes may have the same store open.
package store

import (
	"context"
	"crypto/cipher"
	"database/sql"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// The files in a data directory.
const (
	DatabaseFile = "wilco.db"
	KeyFile      = "wilco.key"
)

// statementTimeout is how long PostgreSQL has to answer one statement.
const statementTimeout = 10 * time.Second

// Location says where a store is.
type Location struct {
	// Dir holds the key file, and the SQLite database unless there is a URL.
	Dir string
	// URL is that of a PostgreSQL database. It may hold a password.
	URL string
}

// Store is an open database, safe for concurrent use.
type Store struct {
	db       *sql.DB
	name     string // for messages, and so without a password
	postgres bool
	aead     cipher.AEAD
	claim    *claim // nil unless Claim has made one
}

// Open opens the SQLite store in the directory dir.
func Open(ctx context.Context, dir string) (*Store, error) { return Location{Dir: dir}.Open(ctx) }

// Open makes the directory, the tables and the key file if they do not exist, and
// brings the database up to date. One that is damaged or too new is left as it is.
func (l Location) Open(ctx context.Context) (*Store, error) {
	s, err := l.create(ctx)
	if err != nil {
		return nil, err
	}
	if err := s.unlock(ctx, l.keyPath()); err != nil {
		s.Close()
		return nil, fmt.Errorf("%s: %w", l.keyPath(), explain(err))
	}
	return s, nil
}

// create is Open without the key.
func (l Location) create(ctx context.Context) (*Store, error) {
	if err := os.MkdirAll(l.Dir, 0o700); err != nil {
		return nil, fmt.Errorf("data directory: %w", explain(err))
	}
	s, err := l.connect(ctx)
	if err != nil {
		return nil, err
	}
	if err := s.migrate(ctx, latest); err != nil {
		s.Close()
		return nil, s.failure(err)
	}
	return s, nil
}

// connect returns the database with whatever tables it has.
func (l Location) connect(ctx context.Context) (*Store, error) {
	if l.URL != "" {
		return connectPostgres(ctx, l.URL)
	}
	return l.connectSQLite(ctx)
}

func (l Location) keyPath() string      { return filepath.Join(l.Dir, KeyFile) }
func (l Location) databasePath() string { return filepath.Join(l.Dir, DatabaseFile) }

// Close closes the database, and gives up the claim to it.
func (s *Store) Close() error {
	if s.claim != nil {
		s.claim.release()
	}
	return s.db.Close()
}

// writer is a transaction that changes the database.
type writer struct {
	ctx      context.Context
	tx       *sql.Tx
	progress func() // puts off the timeout
	prepared map[string]*sql.Stmt
}

func (w *writer) exec(query string, args ...any) (err error) {
	w.progress()
	if w.prepared[query] == nil {
		if w.prepared[query], err = w.tx.PrepareContext(w.ctx, query); err != nil {
			return err
		}
	}
	_, err = w.prepared[query].ExecContext(w.ctx, args...)
	return err
}

// transact makes the changes of work, all or none, with no other writer under way.
func (s *Store) transact(ctx context.Context, work func(*writer) error) error {
	return s.attempt(ctx, func(ctx context.Context, progress func()) error {
		tx, err := s.db.BeginTx(ctx, nil)
		if err != nil {
			return err
		}
		defer tx.Rollback() //nolint:errcheck // it has nothing to undo after Commit
		if err := s.fence(ctx, tx); err != nil {
			return err
		}
		if err := work(&writer{ctx, tx, progress, map[string]*sql.Stmt{}}); err != nil {
			return err
		}
		return tx.Commit()
	})
}

// exec is transact for one statement.
func (s *Store) exec(ctx context.Context, query string, args ...any) error {
	return s.transact(ctx, func(w *writer) error { return w.exec(query, args...) })
}

// scan reads the one row of a query.
func (s *Store) scan(ctx context.Context, query string, args []any, into ...any) error {
	return s.attempt(ctx, func(ctx context.Context, _ func()) error {
		return s.db.QueryRowContext(ctx, query, args...).Scan(into...)
	})
}

// each calls visit at every row of a query, until it fails.
func (s *Store) each(ctx context.Context, query string, args []any, visit func(*sql.Rows) error) error {
	return s.attempt(ctx, func(ctx context.Context, progress func()) error {
		rows, err := s.db.QueryContext(ctx, query, args...)
		if err != nil {
			return err
		}
		defer rows.Close()
		for rows.Next() {
			progress()
			if err := visit(rows); err != nil {
				return err
			}
		}
		return rows.Err()
	})
}

// attempt runs work and explains its failure. A network can swallow a statement
// without a word, so on PostgreSQL work ends unless it keeps calling progress, and
// does not begin while the database is known to be away.
func (s *Store) attempt(ctx context.Context, work func(ctx context.Context, progress func()) error) error {
	if !s.postgres {
		return s.failure(work(ctx, func() {}))
	}
	if s.claim != nil && s.claim.away.Load() {
		return s.failure(ErrAway)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	timer := time.AfterFunc(statementTimeout, func() { cancel(errSilent) })
	defer timer.Stop()
	err := work(ctx, func() { timer.Reset(statementTimeout) })
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return s.failure(err)
}
