package store

import (
	"archive/zip"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// Backup writes the store as it is at one moment to a new file, while others go on
// using it. The file appears whole or not at all. It is a ZIP archive of a data
// directory, whichever the engine: an SQLite database and, if withKey, the key file.
// The store is not migrated, so a newer Wilco can back it up before an upgrade.
func (l Location) Backup(ctx context.Context, path string, withKey bool) error {
	if exists(path) {
		return fmt.Errorf("%s exists, and a backup overwrites nothing: name another file", path)
	}
	if l.URL == "" && !exists(l.databasePath()) {
		return fmt.Errorf("there is no %s to back up: check the configuration's data", l.databasePath())
	}
	source, err := l.connect(ctx)
	if err != nil {
		return err
	}
	defer source.Close()
	cannotWrite := func(err error) error {
		if e, ok := errors.AsType[*fs.PathError](err); ok {
			err = e.Err
		}
		return fmt.Errorf("cannot write %s: %w", path, explain(err))
	}
	stage, err := os.MkdirTemp(filepath.Dir(path), ".wilco-backup-")
	if err != nil {
		return cannotWrite(err)
	}
	defer os.RemoveAll(stage)
	copied := Location{Dir: stage}
	if err := source.snapshot(ctx, copied); err != nil {
		return err
	}
	files := []string{copied.databasePath()}
	if withKey {
		// With another key the backup would be found worthless only when it is needed.
		if err := source.unlock(ctx, l.keyPath()); err != nil {
			return fmt.Errorf("%s: %w", l.keyPath(), err)
		}
		files = append(files, l.keyPath())
	}
	draft := filepath.Join(stage, "archive")
	if err := writeFile(draft, func(w io.Writer) error { return pack(w, files) }); err != nil {
		return cannotWrite(err)
	}
	if err := publish(draft, path); err != nil {
		return cannotWrite(err)
	}
	return nil
}

// snapshot copies the store into a new SQLite database of the same schema version.
func (s *Store) snapshot(ctx context.Context, to Location) error {
	from, err := s.db.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true})
	if err != nil {
		return s.failure(err)
	}
	defer from.Rollback() //nolint:errcheck // it has only read
	var version int64
	if err := from.QueryRowContext(ctx, `SELECT MAX(version_id) FROM goose_db_version`).Scan(&version); err != nil {
		return s.failure(fmt.Errorf("found no store to back up: %w", err))
	}
	target, err := to.connect(ctx)
	if err != nil {
		return err
	}
	defer target.Close()
	switch err := target.migrate(ctx, version); {
	case errors.Is(err, ErrNewer):
		return s.failure(err)
	case err != nil:
		return target.failure(err)
	}
	tables, err := target.tables(ctx)
	if err != nil {
		return err
	}
	if err := target.transact(ctx, func(w *writer) error { return w.copyTables(from, tables) }); err != nil {
		return err
	}
	return target.settle(ctx)
}

// settle leaves all of an SQLite database in its one file. Closing does that too,
// but hides a failure.
func (s *Store) settle(ctx context.Context) error {
	_, err := s.db.ExecContext(ctx, `PRAGMA wal_checkpoint(TRUNCATE)`)
	return s.failure(errors.Join(err, s.Close()))
}

// tables lists those of an SQLite database that hold a system's state. Asking the
// schema means that no new table can be forgotten.
func (s *Store) tables(ctx context.Context) ([]string, error) {
	const query = `SELECT group_concat(name, ' ') FROM sqlite_schema
		WHERE type = 'table' AND name NOT IN ('goose_db_version', 'owner', 'sqlite_sequence') AND name NOT GLOB '*[^a-z0-9_]*'`
	var names string
	err := s.scan(ctx, query, nil, &names)
	return strings.Fields(names), err
}

// copyTables replaces the rows of tables by those of another database.
func (w *writer) copyTables(from *sql.Tx, tables []string) error {
	for _, table := range tables {
		if err := w.copyTable(from, table); err != nil {
			return fmt.Errorf("copying %s: %w", table, err)
		}
	}
	return nil
}

func (w *writer) copyTable(from *sql.Tx, table string) error {
	if err := w.exec(`DELETE FROM ` + table); err != nil {
		return err
	}
	rows, err := from.QueryContext(w.ctx, `SELECT * FROM `+table)
	if err != nil {
		return err
	}
	defer rows.Close()
	columns, err := rows.Columns()
	if err != nil {
		return err
	}
	values, into, marks := make([]any, len(columns)), make([]any, len(columns)), make([]string, len(columns))
	for i := range columns {
		into[i], marks[i] = &values[i], fmt.Sprint("$", i+1)
	}
	// The migrations give both databases the same columns in the same order.
	insert := `INSERT INTO ` + table + ` VALUES (` + strings.Join(marks, ", ") + `)`
	for rows.Next() {
		if err := rows.Scan(into...); err != nil {
			return err
		}
		if err := w.exec(insert, values...); err != nil {
			return err
		}
	}
	return rows.Err()
}

func pack(w io.Writer, paths []string) error {
	archive := zip.NewWriter(w)
	for _, path := range paths {
		header := &zip.FileHeader{Name: filepath.Base(path), Method: zip.Deflate, Modified: time.Now()}
		header.SetMode(0o600)
		member, err := archive.CreateHeader(header)
		if err != nil {
			return err
		}
		if err := copyFrom(member, os.DirFS(filepath.Dir(path)), header.Name); err != nil {
			return err
		}
	}
	return archive.Close()
}

func copyFrom(w io.Writer, files fs.FS, name string) error {
	f, err := files.Open(name)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = io.Copy(w, f)
	return err
}

// writeFile makes a new file for its owner alone, and flushes it.
func writeFile(path string, fill func(io.Writer) error) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err := fill(f); err != nil {
		f.Close()
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// publish gives a finished file its name, unless another has that.
func publish(draft, path string) error {
	err := os.Link(draft, path)
	if err != nil && !exists(path) { // the file system of a memory stick has no links
		err = os.Rename(draft, path)
	}
	if err != nil {
		return err
	}
	return syncDir(filepath.Dir(path))
}
