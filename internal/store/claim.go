package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	// claimInterval is how often the claim's connection is tried, or made again,
	// and claimTimeout how long that may take.
	claimInterval = 500 * time.Millisecond
	claimTimeout  = 5 * time.Second
	// claimPatience lets PostgreSQL notice that the last holder has been killed.
	claimPatience = `'3s'`
)

// claim is one process's right to serve a PostgreSQL database from memory. An
// advisory lock keeps others from claiming it. The lock goes with its connection,
// so the epoch tells afterwards whether another has come between.
type claim struct {
	db    *sql.DB
	epoch int64
	away  atomic.Bool
	conn  *sql.Conn // holds the lock; nil while away
	stop  context.CancelFunc
	done  chan struct{}
}

// Claim makes this the one process that keeps a PostgreSQL database's records in
// memory, until Close, or fails with ErrInUse. It comes before any other use of the
// store. The claim outlasts an outage, unless another process claims the database
// first: then no write succeeds any more, and lost is called with ErrSuperseded.
//
// For SQLite it does nothing, since a lock on the data directory serves there.
func (s *Store) Claim(ctx context.Context, log *slog.Logger, lost func(error)) error {
	if !s.postgres {
		return nil
	}
	c := &claim{db: s.db, done: make(chan struct{})}
	err := s.attempt(ctx, func(ctx context.Context, _ func()) error {
		if err := c.lock(ctx); err != nil {
			return err
		}
		return c.conn.QueryRowContext(ctx, `UPDATE owner SET epoch = epoch + 1 RETURNING epoch`).Scan(&c.epoch)
	})
	if err != nil {
		c.unlock()
		return err
	}
	ctx, c.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.claim = c
	go func() {
		defer close(c.done)
		defer c.unlock()
		if err := c.keep(ctx, log); err != nil {
			lost(s.failure(err))
		}
	}()
	return nil
}

func (c *claim) release() {
	c.stop()
	<-c.done
}

// keep renews the claim until ctx ends or the claim is lost.
func (c *claim) keep(ctx context.Context, log *slog.Logger) error {
	ticker := time.NewTicker(claimInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return nil
		}
		switch err := c.renew(ctx); {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, ErrSuperseded):
			return err
		case err != nil:
			c.unlock()
			if !c.away.Swap(true) {
				log.Error("PostgreSQL is away; nothing can be stored until it is back", "error", err)
			}
		case c.away.Swap(false):
			log.Info("PostgreSQL is back")
		}
	}
}

func (c *claim) renew(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, claimTimeout)
	defer cancel()
	if c.conn == nil {
		// A successor would hold the lock, so the epoch is asked for first too.
		if err := c.check(c.db.QueryRowContext(ctx, `SELECT epoch FROM owner`)); err != nil {
			return err
		}
		if err := c.lock(ctx); err != nil {
			return err
		}
	}
	return c.check(c.conn.QueryRowContext(ctx, `SELECT epoch FROM owner`))
}

func (c *claim) check(row *sql.Row) error {
	var epoch int64
	if err := row.Scan(&epoch); err != nil {
		return err
	}
	if epoch != c.epoch {
		return ErrSuperseded
	}
	return nil
}

func (c *claim) lock(ctx context.Context) (err error) {
	if c.conn, err = c.db.Conn(ctx); err != nil {
		return err
	}
	_, err = c.conn.ExecContext(ctx, `SET LOCAL lock_timeout = `+claimPatience+`; SELECT pg_advisory_lock(`+claimLock+`)`)
	if e, ok := errors.AsType[*pgconn.PgError](err); ok && e.Code == "55P03" { // lock_not_available
		return ErrInUse
	}
	return err
}

// unlock ends the lock's connection, which must not go back into the pool.
func (c *claim) unlock() {
	if c.conn != nil {
		_ = c.conn.Raw(func(any) error { return driver.ErrBadConn })
		c.conn = nil
	}
}

// fence begins a write to PostgreSQL. It waits for other writers, and fails if the
// store's claim has passed to another.
func (s *Store) fence(ctx context.Context, tx *sql.Tx) error {
	if !s.postgres {
		return nil
	}
	row := tx.QueryRowContext(ctx, `SELECT epoch FROM owner FOR UPDATE`)
	if s.claim == nil {
		return row.Scan(new(int64))
	}
	return s.claim.check(row)
}
