// Package store keeps Wilco's state in an SQL database. Every write is durable
// when it returns, and secrets are sealed under a key file that lies outside
// the database. Several processes may have the same store open.
package store

import (
	"context"
	"crypto/cipher"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/pressly/goose/v3"
	_ "modernc.org/sqlite" // the "sqlite" driver
)

// The files in a data directory.
const (
	DatabaseFile = "wilco.db"
	KeyFile      = "wilco.key"
)

const (
	// busyTimeout is how long a write waits for another process's.
	busyTimeout = 10 * time.Second
	// migrationAttempts and migrationPause let the loser of two processes that
	// create a database at once find the winner's work done.
	migrationAttempts = 8
	migrationPause    = 25 * time.Millisecond
)

// The reasons for which a store refuses to open.
var (
	ErrNewer      = errors.New("the database was written by a newer Wilco; upgrade Wilco or restore a backup")
	ErrKeyMissing = errors.New("the database's key file is missing; restore it, or remove the database to start afresh")
	ErrKeyWrong   = errors.New("this is not the key file of the database; restore the one that was made with it")
)

//go:embed migrations/*.sql
var migrations embed.FS

// Store is an open database, safe for concurrent use.
type Store struct {
	db   *sql.DB
	aead cipher.AEAD
}

// Open opens the store in the directory dir, making the directory, the database
// and the key file if they do not exist, and brings the database up to date.
func Open(ctx context.Context, dir string) (*Store, error) {
	path, err := createFile(dir)
	if err != nil {
		return nil, fmt.Errorf("data directory: %w", err)
	}
	db, err := sql.Open("sqlite", dataSource(path))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	// SQLite has one writer; queueing for the connection is cheaper and fairer
	// than polling for its lock.
	db.SetMaxOpenConns(1)
	s := &Store{db: db}
	if err := s.migrate(ctx); err != nil {
		db.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	keyPath := filepath.Join(dir, KeyFile)
	if err := s.unlock(ctx, keyPath); err != nil {
		db.Close()
		return nil, fmt.Errorf("%s: %w", keyPath, err)
	}
	return s, nil
}

// Close closes the database.
func (s *Store) Close() error { return s.db.Close() }

// createFile makes the database's file for its owner alone, which SQLite would
// not, and returns its absolute path.
func createFile(dir string) (string, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	path, err := filepath.Abs(filepath.Join(dir, DatabaseFile))
	if err != nil {
		return "", err
	}
	// An existing file is left unopened: closing any descriptor of it would
	// drop the POSIX locks that this process holds on it.
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	switch {
	case errors.Is(err, fs.ErrExist):
		return path, nil
	case err != nil:
		return "", err
	}
	return path, f.Close()
}

func dataSource(path string) string {
	options := url.Values{
		"_txlock": {"immediate"},
		"_pragma": {
			fmt.Sprintf("busy_timeout(%d)", busyTimeout.Milliseconds()),
			"journal_mode(WAL)",
			"synchronous(FULL)",
		},
	}
	// A Windows path needs a slash before its drive letter.
	path = "/" + strings.TrimPrefix(filepath.ToSlash(path), "/")
	return (&url.URL{Scheme: "file", Path: path, RawQuery: options.Encode()}).String()
}

func (s *Store) migrate(ctx context.Context) error {
	for attempt := 1; ; attempt++ {
		err := s.migrateOnce(ctx)
		if err == nil || errors.Is(err, ErrNewer) || attempt == migrationAttempts {
			return err
		}
		select {
		case <-time.After(time.Duration(attempt) * migrationPause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *Store) migrateOnce(ctx context.Context) error {
	files, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(goose.DialectSQLite3, s.db, files, goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	current, target, err := provider.GetVersions(ctx)
	switch {
	case err != nil:
		return err
	case current > target:
		return fmt.Errorf("schema version %d, above %d: %w", current, target, ErrNewer)
	case current < target:
		_, err = provider.Up(ctx)
	}
	return err
}
