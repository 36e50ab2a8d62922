package store

import (
	"context"
	"database/sql"
	"errors"
)

const secrets Table = "secrets"

// Secret returns the secret called name. If there is none, it keeps what create
// returns. Callers that race, in one process or several, all get the same value.
func (s *Store) Secret(ctx context.Context, name string, create func() ([]byte, error)) ([]byte, error) {
	name = rowKey(name)
	value, err := s.secret(ctx, name)
	if !errors.Is(err, sql.ErrNoRows) {
		return value, err
	}
	if value, err = create(); err != nil {
		return nil, err
	}
	const insert = `INSERT INTO secrets (name, sealed) VALUES ($1, $2) ON CONFLICT (name) DO NOTHING`
	if err := s.exec(ctx, insert, name, s.seal(secrets, name, value)); err != nil {
		return nil, err
	}
	return s.secret(ctx, name)
}

// SetSecret keeps value under name, in place of what was there.
func (s *Store) SetSecret(ctx context.Context, name string, value []byte) error {
	const upsert = `INSERT INTO secrets (name, sealed) VALUES ($1, $2)
		ON CONFLICT (name) DO UPDATE SET sealed = excluded.sealed`
	name = rowKey(name)
	return s.exec(ctx, upsert, name, s.seal(secrets, name, value))
}

// DeleteSecret forgets the secret called name, if there is one.
func (s *Store) DeleteSecret(ctx context.Context, name string) error {
	return s.exec(ctx, `DELETE FROM secrets WHERE name = $1`, rowKey(name))
}

func (s *Store) secret(ctx context.Context, name string) ([]byte, error) {
	var sealed []byte
	if err := s.scan(ctx, `SELECT sealed FROM secrets WHERE name = $1`, []any{name}, &sealed); err != nil {
		return nil, err
	}
	return s.unseal(secrets, name, sealed)
}
