package store

import (
	"archive/zip"
	"bytes"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"time"
)

// The reasons for which Restore refuses.
var (
	ErrNotBackup = errors.New("this is not a whole backup of Wilco")
	ErrNoKey     = errors.New("the backup was made without its key file")
	ErrOccupied  = errors.New("another store is in the way")
)

// replacedArchive is what a PostgreSQL database held before a restore replaced it.
const replacedArchive = "postgres.zip"

// RestoreOptions adjust Restore.
type RestoreOptions struct {
	// Key is the path of the key file for a backup that has none. The default is
	// the one in the data directory.
	Key string
	// Replace lets a store that is in the way be set aside.
	Replace bool
}

// Restore makes the store what a backup has. No server may have the data directory
// open. The backup is checked whole before anything changes, and nothing is ever
// destroyed: what it replaces goes into a new directory, whose path is returned.
func (l Location) Restore(ctx context.Context, path string, options RestoreOptions) (aside string, err error) {
	r := &restoration{Location: l, RestoreOptions: options}
	if err := os.MkdirAll(l.Dir, 0o700); err != nil {
		return "", fmt.Errorf("data directory: %w", explain(err))
	}
	if r.stage.Dir, err = os.MkdirTemp(l.Dir, ".wilco-restore-"); err != nil {
		return "", fmt.Errorf("data directory: %w", explain(err))
	}
	defer os.RemoveAll(r.stage.Dir)
	backup, err := r.unpack(ctx, path)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	defer backup.Close()
	if l.URL == "" {
		err = r.intoSQLite(ctx, backup)
	} else {
		err = r.intoPostgres(ctx, backup)
	}
	return r.aside, explain(err)
}

type restoration struct {
	Location
	RestoreOptions
	stage Location // the backup, unpacked
	aside string   // empty until something is set aside
}

// unpack opens the backup as a store, which checks it and brings it up to date.
func (r *restoration) unpack(ctx context.Context, path string) (*Store, error) {
	archive, err := zip.OpenReader(path)
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, e.Err
	}
	if err != nil {
		return nil, fmt.Errorf("%w (%w)", ErrNotBackup, err)
	}
	defer archive.Close()
	extract := func(to string, files fs.FS, name string) error {
		return explain(writeFile(to, func(w io.Writer) error { return copyFrom(w, files, name) }))
	}
	_, keyless := fs.Stat(archive, KeyFile)
	err = extract(r.stage.databasePath(), archive, DatabaseFile)
	if err == nil && keyless == nil {
		err = extract(r.stage.keyPath(), archive, KeyFile)
	}
	switch {
	case errors.Is(err, ErrFull):
		return nil, err
	case err != nil:
		return nil, fmt.Errorf("%w (%w)", ErrNotBackup, err)
	case keyless != nil:
		key := r.Key
		if key == "" {
			if key = r.keyPath(); !exists(key) {
				return nil, ErrNoKey
			}
		}
		if err := extract(r.stage.keyPath(), os.DirFS(filepath.Dir(key)), filepath.Base(key)); err != nil {
			return nil, fmt.Errorf("the key file: %w", err)
		}
	}
	// The names of the unpacked files would mean nothing to the reader of an error.
	backup, err := r.stage.Open(ctx)
	switch {
	case errors.Is(err, ErrDamaged):
		return nil, fmt.Errorf("%w (its database is damaged)", ErrNotBackup)
	case errors.Is(err, ErrNewer):
		return nil, errors.Unwrap(err)
	case errors.Is(err, ErrKeyWrong):
		return nil, fmt.Errorf("the key file does not open it: %w", ErrKeyWrong)
	}
	return backup, err
}

func (r *restoration) intoSQLite(ctx context.Context, backup *Store) error {
	if err := backup.settle(ctx); err != nil {
		return err
	}
	if exists(r.databasePath()) || exists(r.databasePath()+"-wal") || r.hasOtherKey() {
		if !r.Replace {
			return fmt.Errorf("%s: %w", r.Dir, ErrOccupied)
		}
		if err := r.setFilesAside(); err != nil {
			return err
		}
	}
	if err := publish(r.stage.databasePath(), r.databasePath()); err != nil {
		return err
	}
	return r.installKey()
}

func (r *restoration) intoPostgres(ctx context.Context, backup *Store) error {
	if r.hasOtherKey() && !r.Replace {
		return fmt.Errorf("%s: %w", r.keyPath(), ErrOccupied)
	}
	target, err := r.create(ctx)
	if err != nil {
		return err
	}
	defer target.Close()
	if err := target.Claim(ctx, slog.New(slog.DiscardHandler), func(error) {}); err != nil { // without it the write fails
		return err
	}
	switch used, err := target.used(ctx); {
	case err != nil:
		return err
	case used && !r.Replace:
		return target.failure(ErrOccupied)
	case used:
		if err := r.makeAside(); err != nil {
			return err
		}
		// Its key, if that is here at all, stays or goes beside it.
		if err := r.Backup(ctx, filepath.Join(r.aside, replacedArchive), false); err != nil {
			return err
		}
	}
	tables, err := backup.tables(ctx)
	if err != nil {
		return err
	}
	from, err := backup.db.BeginTx(ctx, &sql.TxOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	defer from.Rollback() //nolint:errcheck // it has only read
	if err := target.transact(ctx, func(w *writer) error { return w.copyTables(from, tables) }); err != nil {
		return err
	}
	if r.hasOtherKey() {
		if err := r.setFilesAside(); err != nil {
			return err
		}
	}
	return r.installKey()
}

// hasOtherKey reports whether the data directory has a key that is not the backup's.
func (r *restoration) hasOtherKey() bool {
	ours, _ := os.ReadFile(r.stage.keyPath()) // one that cannot be read differs
	theirs, _ := os.ReadFile(r.keyPath())
	return exists(r.keyPath()) && !bytes.Equal(bytes.TrimSpace(ours), bytes.TrimSpace(theirs))
}

func (r *restoration) installKey() error {
	if exists(r.keyPath()) {
		return nil
	}
	return publish(r.stage.keyPath(), r.keyPath())
}

func (r *restoration) makeAside() (err error) {
	if r.aside == "" {
		r.aside, err = os.MkdirTemp(r.Dir, "replaced-"+time.Now().UTC().Format("20060102T150405Z")+"-")
	}
	return err
}

// setFilesAside moves the key first and Restore brings the new one last, so that a
// server refuses to start on what a crash leaves of half a database.
func (r *restoration) setFilesAside() error {
	if err := r.makeAside(); err != nil {
		return err
	}
	for _, name := range []string{KeyFile, DatabaseFile + "-shm", DatabaseFile + "-wal", DatabaseFile} {
		err := os.Rename(filepath.Join(r.Dir, name), filepath.Join(r.aside, name))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return syncDir(r.aside)
}
