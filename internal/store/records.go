package store

import (
	"context"
	"database/sql"
	"fmt"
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
	Key      string
	Document []byte // JSON; nil makes Write delete the row
	Secret   []byte // sealed in the database; may be nil
}

// Write inserts, replaces and deletes records, in order and all or none.
func (s *Store) Write(ctx context.Context, records []Record) error {
	tx, err := s.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // it has nothing to undo after Commit
	prepared := map[string]*sql.Stmt{}
	for _, r := range records {
		query, args := s.statement(r)
		if prepared[query] == nil {
			if prepared[query], err = tx.PrepareContext(ctx, query); err != nil {
				return err
			}
		}
		if _, err := prepared[query].ExecContext(ctx, args...); err != nil {
			return fmt.Errorf("writing %s %q: %w", r.Table, r.Key, err)
		}
	}
	return tx.Commit()
}

func (s *Store) statement(r Record) (query string, args []any) {
	if r.Table.isJournal() {
		return appendStatement(r.Table), []any{string(r.Document)}
	}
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
	rows, err := s.db.QueryContext(ctx, `SELECT id, document, sealed FROM `+string(table))
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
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
	}
	return rows.Err()
}
