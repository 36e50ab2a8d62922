package store

import (
	"context"
	"database/sql"
	"strings"
)

// The journals: tables of numbered documents, to whose end Write adds a record
// whatever its key. Nothing changes or removes a record of the audit log.
const (
	Audit Table = "audit"
	Calls Table = "calls"
)

// journalPage is how many documents one query goes through. Between two pages
// the connection is free for writers.
const journalPage = 1024

// Numbered is a document of a journal. The first has the number 1.
type Numbered struct {
	Number   int64
	Document []byte
}

func (t Table) isJournal() bool { return t == Audit || t == Calls }

func appendStatement(journal Table) string {
	return `INSERT INTO ` + string(journal) + ` (number, document) SELECT COALESCE(MAX(number), 0) + 1, $1 FROM ` + string(journal)
}

var likeEscaper = strings.NewReplacer(`\`, `\\`, `%`, `\%`, `_`, `\_`)

// Search returns up to limit documents that contain text, in either case, newest
// first. They have numbers below before, unless that is 0.
func (s *Store) Search(ctx context.Context, journal Table, text string, before int64, limit int) ([]Numbered, error) {
	var first, last int64
	bounds := `SELECT COALESCE((SELECT MIN(number) FROM ` + string(journal) + `), 1), COALESCE((SELECT MAX(number) FROM ` + string(journal) + `), 0)`
	if err := s.scan(ctx, bounds, nil, &first, &last); err != nil {
		return nil, err
	}
	if before > 0 {
		last = min(last, before-1)
	}
	query := `SELECT number, document FROM ` + string(journal) +
		` WHERE number > $1 AND number <= $2 AND LOWER(document) LIKE LOWER($3) ESCAPE '\' ORDER BY number DESC LIMIT $4`
	var found []Numbered
	for ; last >= first && len(found) < limit; last -= journalPage {
		page, err := s.numbered(ctx, query, last-journalPage, last, "%"+likeEscaper.Replace(text)+"%", limit-len(found))
		if err != nil {
			return nil, err
		}
		found = append(found, page...)
	}
	return found, nil
}

// TrimCalls removes all but the latest keep call records.
func (s *Store) TrimCalls(ctx context.Context, keep int) error {
	return s.exec(ctx, `DELETE FROM calls WHERE number <= (SELECT MAX(number) FROM calls) - $1`, keep)
}

func (s *Store) numbered(ctx context.Context, query string, args ...any) (page []Numbered, err error) {
	err = s.each(ctx, query, args, func(rows *sql.Rows) error {
		var row Numbered
		err := rows.Scan(&row.Number, &row.Document)
		page = append(page, row)
		return err
	})
	if err != nil {
		return nil, err
	}
	return page, nil
}
