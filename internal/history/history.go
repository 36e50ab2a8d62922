// Package history remembers calls: those in progress, a record of each that has
// ended or was refused, and the latest signalling.
//
// No call waits for it. Records reach the store in batches, a second late, and the
// signalling lies in a ring of fixed size that is read only when someone asks.
package history

import (
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/internal/store"
	"github.com/wilco-mcptt/wilco/internal/tally"
)

const (
	// flushDelay is how long records gather for one commit.
	flushDelay = time.Second
	// maxUnwritten bounds the records that wait for a slow disk.
	maxUnwritten = 1 << 16
	// maxUnanswered bounds Recorder.unanswered.
	maxUnanswered = 1 << 12
)

// Config describes a Recorder.
type Config struct {
	Store *store.Store
	// Keep is how many records the store holds.
	Keep int
	// Trace keeps the signalling. It may be nil.
	Trace *Trace
	Log   *slog.Logger
	Tally *tally.Set // may be nil; the layer is "history"
}

// Recorder also writes the log's lines about calls. It is safe for concurrent use.
// A nil Recorder takes calls, and forgets them.
type Recorder struct {
	Config
	watcher atomic.Pointer[func(*Live)]
	writing chan struct{} // held during a flush

	mu        sync.Mutex
	live      map[string]*Live
	unwritten []*Live
	timer     *time.Timer // nil unless a flush is due
	closed    bool
	// unanswered holds the SIP Call-IDs of recent calls that have a record, and
	// whose refusal would make a second one.
	unanswered map[string]struct{}
}

// New returns a Recorder, which must be closed.
func New(cfg Config) *Recorder {
	return &Recorder{Config: cfg, writing: make(chan struct{}, 1), live: map[string]*Live{}, unanswered: map[string]struct{}{}}
}

// Close writes the records that are waiting.
func (r *Recorder) Close() {
	r.mu.Lock()
	r.closed = true
	r.mu.Unlock()
	r.Flush()
}

// Watch calls notify after each change of a call, until stop. There is one watcher,
// and it must not block.
func (r *Recorder) Watch(notify func(*Live)) (stop func()) {
	r.watcher.Store(&notify)
	return func() { r.watcher.Store(nil) }
}

// Begin takes a call that is being set up, with its ID, Kind, Caller, Called,
// Priority and SIPCallID.
func (r *Recorder) Begin(c Call) *Live {
	if r == nil {
		return nil
	}
	c.Began = time.Now().UTC()
	c.clip()
	l := &Live{recorder: r, call: c}
	r.mu.Lock()
	r.live[c.ID] = l
	r.mu.Unlock()
	r.Log.Info("call", c.attributes()...)
	l.announce()
	return l
}

// Refused records a call that was turned away before it began, with the fields of
// Begin. Each role that passes the refusal on may report it; the first counts.
func (r *Recorder) Refused(c Call, why error) {
	if r == nil {
		return
	}
	r.mu.Lock()
	_, known := r.unanswered[c.SIPCallID]
	r.mu.Unlock()
	if known {
		return
	}
	c.Began, c.Outcome = time.Now().UTC(), why.Error()
	c.Ended = c.Began
	c.clip()
	r.Log.Info("call refused", append(c.attributes(), "outcome", c.Outcome)...)
	r.finish(&Live{recorder: r, call: c})
}

// finish takes a call that will not change again.
func (r *Recorder) finish(l *Live) {
	defer l.announce()
	r.mu.Lock()
	defer r.mu.Unlock()
	if c := &l.call; c.Answered.IsZero() && c.SIPCallID != "" {
		if len(r.unanswered) == maxUnanswered {
			clear(r.unanswered)
		}
		r.unanswered[c.SIPCallID] = struct{}{}
	}
	delete(r.live, l.call.ID)
	if r.closed || len(r.unwritten) == maxUnwritten {
		r.Tally.Dropped("history", "backlog").Add(1)
		return
	}
	if r.unwritten = append(r.unwritten, l); r.timer == nil {
		r.timer = time.AfterFunc(flushDelay, r.Flush)
	}
}

// Flush returns once the calls that have ended are in the store.
func (r *Recorder) Flush() {
	r.writing <- struct{}{}
	defer func() { <-r.writing }()
	r.mu.Lock()
	batch := r.unwritten
	if r.timer != nil {
		r.timer.Stop()
	}
	r.unwritten, r.timer = nil, nil
	r.mu.Unlock()
	if len(batch) == 0 {
		return
	}
	if err := r.write(context.Background(), batch); err != nil {
		r.Tally.Dropped("history", "store_failed").Add(uint64(len(batch)))
		r.Log.Error("cannot write call records", "count", len(batch), "error", err)
	}
}

func (r *Recorder) write(ctx context.Context, batch []*Live) error {
	records := make([]store.Record, len(batch))
	for i, l := range batch {
		document, err := json.Marshal(l.Snapshot())
		if err != nil {
			return err
		}
		records[i] = store.Record{Table: store.Calls, Document: document}
	}
	if err := r.Store.Write(ctx, records); err != nil {
		return err
	}
	return r.Store.TrimCalls(ctx, r.Keep)
}

// Live returns the calls in progress, oldest first.
func (r *Recorder) Live() []*Live {
	r.mu.Lock()
	calls := slices.Collect(maps.Values(r.live))
	r.mu.Unlock()
	slices.SortFunc(calls, func(a, b *Live) int {
		return cmp.Or(a.call.Began.Compare(b.call.Began), cmp.Compare(a.call.ID, b.call.ID))
	})
	return calls
}

// Find returns a call, whether or not it has ended, or nil.
func (r *Recorder) Find(ctx context.Context, id string) (*Call, error) {
	r.mu.Lock()
	l := r.live[id]
	r.mu.Unlock()
	if l != nil {
		return new(l.Snapshot()), nil
	}
	r.Flush()
	quoted, _ := json.Marshal(id) // a string always encodes
	rows, err := r.Store.Search(ctx, store.Calls, `"id":`+string(quoted), 0, 1)
	if err != nil || len(rows) == 0 {
		return nil, err
	}
	c := &Call{Number: rows[0].Number}
	return c, json.Unmarshal(rows[0].Document, c)
}
