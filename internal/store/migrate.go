package store

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"time"

	"github.com/pressly/goose/v3"
)

const (
	// latest stands for the highest schema version that there is.
	latest = math.MaxInt64
	// migrationAttempts and migrationPause let the loser of two processes that
	// create an SQLite database at once find the winner's work done.
	migrationAttempts = 8
	migrationPause    = 25 * time.Millisecond
)

//go:embed migrations/*.sql
var migrations embed.FS

// migrate brings the schema up to a version.
func (s *Store) migrate(ctx context.Context, version int64) error {
	if s.postgres {
		return s.migratePostgres(ctx, version)
	}
	for attempt := 1; ; attempt++ {
		err := s.migrateOnce(ctx, goose.DialectSQLite3, version)
		if err == nil || errors.Is(err, ErrNewer) || diagnose(err) != nil || attempt == migrationAttempts {
			return err
		}
		select {
		case <-time.After(time.Duration(attempt) * migrationPause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *Store) migratePostgres(ctx context.Context, version int64) error {
	lock, err := s.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer lock.Rollback() //nolint:errcheck // a connection that fails frees the lock too
	if _, err := lock.ExecContext(ctx, `SELECT pg_advisory_xact_lock(`+migrationLock+`)`); err != nil {
		return err
	}
	return s.migrateOnce(ctx, goose.DialectPostgres, version)
}

func (s *Store) migrateOnce(ctx context.Context, dialect goose.Dialect, version int64) error {
	files, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(dialect, s.db, files, goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	current, known, err := provider.GetVersions(ctx)
	if err != nil {
		return err
	}
	if version == latest {
		version = known
	}
	switch highest := max(current, version); {
	case highest > known:
		return fmt.Errorf("schema version %d, above %d: %w", highest, known, ErrNewer)
	case current < version:
		_, err = provider.UpTo(ctx, version)
	}
	return err
}
