package audit

import (
	"cmp"
	"context"
	"slices"
	"time"
)

// Interrupted is the Detail of an end that Recover has written.
const Interrupted = "the server stopped; the duration is unknown"

// Listening is what the log knows of one ambient listening.
type Listening struct {
	Session, Who, Whom string
	Began              time.Time
	// Detail is that of its beginning.
	Detail string
	// Duration is zero until it has ended, and if it was interrupted.
	Duration time.Duration

	ended, noticed bool
}

// Record returns a record about the listening, for Append.
func (li Listening) Record(kind Kind, detail string) Record {
	return Record{Kind: kind, Who: li.Who, Whom: li.Whom, Session: li.Session, Duration: li.Duration, Detail: detail}
}

// Unended returns the listenings that have a beginning but no end, oldest first.
// Just after Open, they are those that a crash cut short.
func (l *Log) Unended() []Listening {
	return l.listenings(func(li *Listening) bool { return !li.ended })
}

// Owed returns the listenings that have ended and of which a user, or with "" any
// user, has yet to be told, oldest first. It never waits for the database.
func (l *Log) Owed(whom string) []Listening {
	return l.listenings(func(li *Listening) bool { return li.ended && (whom == "" || li.Whom == whom) })
}

// Recover ends every Unended listening, so that its notice is Owed. It is for a
// server that starts, before it takes calls.
func (l *Log) Recover(ctx context.Context) error {
	for _, li := range l.Unended() {
		if err := l.Append(ctx, li.Record(ListeningEnded, Interrupted)); err != nil {
			return err
		}
	}
	return nil
}

func (l *Log) listenings(wanted func(*Listening) bool) (found []Listening) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, li := range l.unsettled {
		if wanted(li) {
			found = append(found, *li)
		}
	}
	slices.SortFunc(found, func(a, b Listening) int { return cmp.Or(a.Began.Compare(b.Began), cmp.Compare(a.Session, b.Session)) })
	return found
}

// follow keeps a listening until both its end and its notice are on record.
func (l *Log) follow(r Record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if r.Kind == ListeningBegun {
		l.unsettled[r.Session] = &Listening{Session: r.Session, Who: r.Who, Whom: r.Whom, Began: r.Time, Detail: r.Detail}
	}
	li := l.unsettled[r.Session]
	if li == nil {
		return
	}
	switch r.Kind {
	case ListeningEnded:
		li.ended, li.Duration = true, r.Duration
	case NoticeSent, NoticeSuppressed:
		li.noticed = true
	}
	if r.Kind == ListeningFailed || li.ended && li.noticed {
		delete(l.unsettled, r.Session)
	}
}
