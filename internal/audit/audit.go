// Package audit records who has opened whose microphone, and whether that user
// was told (TS 33.180 §A.5). Records are only ever added.
package audit

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/store"
)

// Kind says what happened. Callers may make kinds of their own.
type Kind string

// The kinds of record. Those of one listening share its Session.
const (
	// ListeningBegun must be on record before the microphone opens.
	ListeningBegun Kind = "listening-begun"
	ListeningEnded Kind = "listening-ended"
	// ListeningFailed ends one in which the microphone never opened, and of
	// which no notice is owed.
	ListeningFailed Kind = "listening-failed"
	// NoticeSent and NoticeSuppressed settle what is owed to the listened-to user.
	NoticeSent       Kind = "notice-sent"
	NoticeSuppressed Kind = "notice-suppressed"

	RemotePrivateCall Kind = "remotely-initiated-private-call"
	RemoteGroupCall   Kind = "remotely-initiated-group-call"
	// RemoteCallRefused follows either, under its Session, if no radio has taken the request.
	RemoteCallRefused Kind = "remotely-initiated-call-refused"
)

// ErrIncomplete is the error for a record without a kind, and for the beginning
// of a listening without its session or either user.
var ErrIncomplete = errors.New("the audit record is incomplete")

// Record is one event.
type Record struct {
	// Time is when it happened; Append takes zero for now.
	Time time.Time `json:"time"`
	Kind Kind      `json:"kind"`
	// Who listens or gives the order, and Whom is the user whose microphone opens.
	// Both are MCPTT IDs.
	Who  string `json:"who,omitzero"`
	Whom string `json:"whom,omitzero"`
	// Session identifies the call. No two listenings may have the same.
	Session  string        `json:"session,omitzero"`
	Duration time.Duration `json:"duration,omitzero"`
	Detail   string        `json:"detail,omitzero"`
}

// Log is the audit log of a store. It is safe for concurrent use.
type Log struct {
	store *store.Store
	turn  chan struct{} // held while writing, so that memory keeps the store's order

	mu        sync.Mutex            // never held across I/O
	unsettled map[string]*Listening // by session
}

// Open reads the log, to learn which listenings are not settled. It writes nothing.
func Open(ctx context.Context, st *store.Store) (*Log, error) {
	l := &Log{store: st, turn: make(chan struct{}, 1), unsettled: make(map[string]*Listening)}
	err := Read(ctx, st, Filter{}, func(r Record) error {
		l.follow(r)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return l, nil
}

// Append returns nil only once the record is on disk. It waits for the database,
// so a call's own goroutine hands it to another.
func (l *Log) Append(ctx context.Context, r Record) error {
	if r.Kind == "" || r.Kind == ListeningBegun && (r.Session == "" || r.Who == "" || r.Whom == "") {
		return ErrIncomplete
	}
	if r.Time.IsZero() {
		r.Time = time.Now()
	}
	r.Time = r.Time.UTC()
	document, err := json.Marshal(r)
	if err != nil {
		return fmt.Errorf("encoding the audit record: %w", err)
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case l.turn <- struct{}{}:
		defer func() { <-l.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	// A write that was given up half-way might be on disk all the same.
	if err := l.store.AppendAudit(context.WithoutCancel(ctx), document); err != nil {
		return fmt.Errorf("writing the audit log: %w", err)
	}
	l.follow(r)
	return nil
}

// Filter selects records. The zero value takes all.
type Filter struct {
	// From is the earliest time that is taken, and Until the first that is not.
	From, Until time.Time
	// User is the Who or the Whom.
	User string
}

func (f Filter) takes(r Record) bool {
	return !r.Time.Before(f.From) && (f.Until.IsZero() || r.Time.Before(f.Until)) &&
		(f.User == "" || f.User == r.Who || f.User == r.Whom)
}

// Read calls visit with the records that a filter takes, in the order of writing,
// until it fails. A server in another process may be writing meanwhile.
func Read(ctx context.Context, st *store.Store, f Filter, visit func(Record) error) error {
	err := st.ReadAudit(ctx, func(document []byte) error {
		var r Record
		if err := json.Unmarshal(document, &r); err != nil || !f.takes(r) {
			return err
		}
		return visit(r)
	})
	if err != nil {
		return fmt.Errorf("reading the audit log: %w", err)
	}
	return nil
}
