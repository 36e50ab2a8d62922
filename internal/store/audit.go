package store

import (
	"context"
	"fmt"
)

// auditPage is how many documents are read at once. Between two pages the
// connection is free for writers.
const auditPage = 256

// AppendAudit adds a JSON document to the end of the audit log. Nothing changes
// or removes one.
func (s *Store) AppendAudit(ctx context.Context, document []byte) error {
	_, err := s.db.ExecContext(ctx,
		`INSERT INTO audit (number, document) SELECT COALESCE(MAX(number), 0) + 1, $1 FROM audit`, string(document))
	return err
}

// ReadAudit calls visit with every document of the audit log, in the order of
// writing, until it fails. visit may use the store.
func (s *Store) ReadAudit(ctx context.Context, visit func(document []byte) error) error {
	for after := int64(0); ; {
		page, err := s.auditRows(ctx, after)
		if err != nil {
			return err
		}
		for _, row := range page {
			if err := visit(row.document); err != nil {
				return fmt.Errorf("audit record %d: %w", row.number, err)
			}
			after = row.number
		}
		if len(page) < auditPage {
			return nil
		}
	}
}

type auditRow struct {
	number   int64
	document []byte
}

func (s *Store) auditRows(ctx context.Context, after int64) (page []auditRow, err error) {
	rows, err := s.db.QueryContext(ctx, `SELECT number, document FROM audit WHERE number > $1 ORDER BY number LIMIT $2`, after, auditPage)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var row auditRow
		if err := rows.Scan(&row.number, &row.document); err != nil {
			return nil, err
		}
		page = append(page, row)
	}
	return page, rows.Err()
}
