package store

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"
	"modernc.org/sqlite"
	sqlitecode "modernc.org/sqlite/lib"
)

// The reasons for which a store refuses to open or to work.
var (
	ErrNewer      = errors.New("the database was written by a newer Wilco; upgrade Wilco or restore a backup")
	ErrKeyMissing = errors.New("the database's key file is missing; restore it, or remove the database to start afresh")
	ErrKeyWrong   = errors.New("this is not the key file of the database; restore the one that was made with it")
	ErrFull       = errors.New("the disk is full; make room on it and try again")
	ErrDamaged    = errors.New("the database is damaged; restore a backup")
	ErrAway       = errors.New("PostgreSQL cannot be reached")
	ErrInUse      = errors.New("a server is using the database")
	ErrSuperseded = errors.New("another server has claimed the database while this one was cut off from it")
)

var errSilent = fmt.Errorf("%w: no answer in %v", ErrAway, statementTimeout)

// failure explains err, unless it is nil, and names the database.
func (s *Store) failure(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", s.name, explain(err))
}

// explain puts what an operator can act on before an engine's own words.
func explain(err error) error {
	if reason := diagnose(err); reason != nil && !errors.Is(err, reason) {
		return fmt.Errorf("%w (%w)", reason, err)
	}
	return err
}

func diagnose(err error) error {
	if e, ok := errors.AsType[*sqlite.Error](err); ok {
		switch primary := e.Code() & 0xff; {
		case primary == sqlitecode.SQLITE_FULL, e.Code() == sqlitecode.SQLITE_IOERR_SHMSIZE:
			return ErrFull
		case primary == sqlitecode.SQLITE_CORRUPT, primary == sqlitecode.SQLITE_NOTADB:
			return ErrDamaged
		}
	}
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		switch e.Code {
		case "53100": // disk_full
			return ErrFull
		case "XX001", "XX002": // data_corrupted, index_corrupted
			return ErrDamaged
		case "57P01", "57P02", "57P03": // admin_shutdown, crash_shutdown, cannot_connect_now
			return ErrAway
		}
		return nil
	}
	switch {
	case errors.Is(err, syscall.ENOSPC):
		return ErrFull
	case errors.As(err, new(*pgconn.ConnectError)):
		return ErrAway
	}
	return nil
}
