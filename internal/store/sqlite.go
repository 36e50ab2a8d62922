package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	_ "modernc.org/sqlite" // the "sqlite" driver
)

// busyTimeout is how long a write waits for another process's.
const busyTimeout = 10 * time.Second

func (l Location) connectSQLite(ctx context.Context) (*Store, error) {
	path, err := filepath.Abs(l.databasePath())
	if err != nil {
		return nil, err
	}
	s := &Store{name: path}
	// The key file is made after the tables, so it is looked for first.
	hadKey := exists(l.keyPath())
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		if err := createFile(path); err != nil {
			return nil, fmt.Errorf("data directory: %w", explain(err))
		}
	case err != nil:
		return nil, fmt.Errorf("data directory: %w", err)
	case info.Size() == 0 && hadKey: // SQLite would take it for a new one
		return nil, s.failure(fmt.Errorf("%w (the file is empty)", ErrDamaged))
	default:
		if err := checkIntegrity(ctx, path); err != nil {
			return nil, s.failure(err)
		}
	}
	s.db, err = openSQLite(path, url.Values{"_txlock": {"immediate"}, "_pragma": {"journal_mode(WAL)", "synchronous(FULL)"}})
	if err != nil {
		return nil, s.failure(err)
	}
	return s, nil
}

// createFile makes the database's file for its owner alone, which SQLite would not.
func createFile(path string) error {
	// An existing file is left unopened: closing any descriptor of it would
	// drop the POSIX locks that this process holds on it.
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	switch {
	case errors.Is(err, fs.ErrExist):
		return nil
	case err != nil:
		return err
	}
	return f.Close()
}

// checkIntegrity looks for damage through a connection that cannot write: any other
// would copy its log into the file on closing. Other failures, such as a lock, are
// left for the real connection to get over or to report.
func checkIntegrity(ctx context.Context, path string) error {
	db, err := openSQLite(path, url.Values{"mode": {"ro"}})
	if err != nil {
		return err
	}
	defer db.Close()
	var verdict string
	switch err := db.QueryRowContext(ctx, `PRAGMA quick_check(1)`).Scan(&verdict); {
	case errors.Is(diagnose(err), ErrDamaged):
		return err
	case err == nil && verdict != "ok":
		return fmt.Errorf("%w (%s)", ErrDamaged, strings.Join(strings.Fields(verdict), " "))
	}
	return nil
}

func openSQLite(path string, options url.Values) (*sql.DB, error) {
	options["_pragma"] = append([]string{fmt.Sprintf("busy_timeout(%d)", busyTimeout.Milliseconds())}, options["_pragma"]...)
	// A Windows path needs a slash before its drive letter.
	path = "/" + strings.TrimPrefix(filepath.ToSlash(path), "/")
	db, err := sql.Open("sqlite", (&url.URL{Scheme: "file", Path: path, RawQuery: options.Encode()}).String())
	if err != nil {
		return nil, err
	}
	// SQLite has one writer; queueing for the connection is cheaper and fairer
	// than polling for its lock.
	db.SetMaxOpenConns(1)
	return db, nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
