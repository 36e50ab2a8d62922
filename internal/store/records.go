package store

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"fmt"
	"strings"
	"unicode/utf8"
)

// Table names a table of records.
type Table string

// The tables.
const (
	Users         Table = "users"
	Groups        Table = "talkgroups" // GROUPS is a keyword of SQL
	Registrations Table = "registrations"
	Bindings      Table = "bindings"
	Affiliations  Table = "affiliations"
	Aliases       Table = "aliases"
	Activations   Table = "activations"
	Regroups      Table = "regroups"
)

// Record is a row of a table.
type Record struct {
	Table    Table
	Key      string // Read gives a digest for one that is very long or not text
	Document []byte // JSON; nil makes Write delete the row
	Secret   []byte // sealed in the database; may be nil
}

// Write inserts, replaces and deletes records, in order and all or none.
func (s *Store) Write(ctx context.Context, records []Record) error {
	return s.transact(ctx, func(w *writer) error {
		for _, r := range records {
			query, args := s.statement(r)
			if err := w.exec(query, args...); err != nil {
				return fmt.Errorf("writing %s %.200q: %w", r.Table, r.Key, err)
			}
		}
		return nil
	})
}

// maxKey is well below what fits into an index of PostgreSQL.
const maxKey = 1024

// rowKey returns key, or its digest if PostgreSQL would refuse it. Radios choose
// parts of keys, and one radio's must not fail the write that it shares with others.
func rowKey(key string) string {
	if len(key) <= maxKey && utf8.ValidString(key) && !strings.ContainsRune(key, 0) {
		return key
	}
	return fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(key)))
}

func (s *Store) statement(r Record) (query string, args []any) {
	if r.Table.isJournal() {
		return appendStatement(r.Table), []any{string(r.Document)}
	}
	r.Key = rowKey(r.Key)
	if r.Document == nil {
		return `DELETE FROM ` + string(r.Table) + ` WHERE id = $1`, []any{r.Key}
	}
	var sealed []byte
	if r.Secret != nil {
		sealed = s.seal(r.Table, r.Key, r.Secret)
	}
	return `INSERT INTO ` + string(r.Table) + ` (id, document, sealed) VALUES ($1, $2, $3)
		ON CONFLICT (id) DO UPDATE SET document = excluded.document, sealed = excluded.sealed`,
		[]any{r.Key, string(r.Document), sealed}
}

// Read calls visit with every record of a table, until it fails. visit must not
// use the store.
func (s *Store) Read(ctx context.Context, table Table, visit func(Record) error) error {
	return s.each(ctx, `SELECT id, document, sealed FROM `+string(table), nil, func(rows *sql.Rows) (err error) {
		r := Record{Table: table}
		var sealed []byte
		if err := rows.Scan(&r.Key, &r.Document, &sealed); err != nil {
			return err
		}
		if len(sealed) > 0 {
			if r.Secret, err = s.unseal(table, r.Key, sealed); err != nil {
				return err
			}
		}
		if err := visit(r); err != nil {
			return fmt.Errorf("reading %s %q: %w", table, r.Key, err)
		}
		return nil
	})
}
