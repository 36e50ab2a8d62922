package store

import (
	"context"
	"fmt"
)

// AppendAudit adds a JSON document to the end of the audit log.
func (s *Store) AppendAudit(ctx context.Context, document []byte) error {
	return s.exec(ctx, appendStatement(Audit), string(document))
}

// ReadAudit calls visit with every document of the audit log, in the order of
// writing, until it fails. visit may use the store.
func (s *Store) ReadAudit(ctx context.Context, visit func(document []byte) error) error {
	for after := int64(0); ; {
		page, err := s.numbered(ctx, `SELECT number, document FROM audit WHERE number > $1 ORDER BY number LIMIT $2`, after, journalPage)
		if err != nil {
			return err
		}
		for _, row := range page {
			if err := visit(row.Document); err != nil {
				return fmt.Errorf("audit record %d: %w", row.Number, err)
			}
			after = row.Number
		}
		if len(page) < journalPage {
			return nil
		}
	}
}
