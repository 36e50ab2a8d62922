package directory

import (
	"context"
	"fmt"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/store"
)

// Tx makes changes that are kept all or not at all. It is valid only within the
// function that Update gives it to.
type Tx struct {
	d     *Directory
	edits []edit
}

// edit replaces one entry by another with the same key; either may be nil.
type edit struct{ before, after entry }

// write is a call of Update that waits for its turn.
type write struct {
	change func(*Tx) error
	err    error
	done   chan struct{}
}

// Update runs change with no other change under way, and returns once its work
// is durable. If change or the store fails, the work is undone. The directory's
// lookups may be used within change and show its work so far; change must not
// block or call Update, and may run on another caller's goroutine.
//
// Changes that arrive while the disk is busy share the next commit, so a crowd
// of radios coming on the air costs few flushes.
func (d *Directory) Update(ctx context.Context, change func(*Tx) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	w := &write{change: change, done: make(chan struct{})}
	d.mu.Lock()
	d.queue = append(d.queue, w)
	d.mu.Unlock()
	select {
	case <-w.done:
	case d.turn <- struct{}{}:
		defer func() { <-d.turn }()
		// The commit carries others' changes too, so it is not ours to cancel.
		d.commitQueue(context.WithoutCancel(ctx))
	}
	return w.err
}

func (d *Directory) commitQueue(ctx context.Context) {
	d.mu.Lock()
	batch := d.queue
	d.queue = nil
	d.mu.Unlock()

	tx := &Tx{d: d}
	for _, w := range batch {
		mark := len(tx.edits)
		if w.err = w.change(tx); w.err != nil {
			tx.undo(mark)
		}
	}
	err := d.save(ctx, tx.edits)
	if err != nil {
		tx.undo(0)
	}
	d.expiry.note(tx.edits)
	d.announce(tx.edits)
	for _, w := range batch {
		if err != nil {
			w.err = fmt.Errorf("saving the directory: %w", err)
		}
		close(w.done)
	}
}

func (d *Directory) save(ctx context.Context, edits []edit) error {
	if d.store == nil || len(edits) == 0 {
		return nil
	}
	records := make([]store.Record, len(edits))
	for i, e := range edits {
		var err error
		if records[i], err = e.record(); err != nil {
			return err
		}
	}
	return d.store.Write(ctx, records)
}

// replace puts after in the place of before; either may be nil.
func replace[T any, E interface {
	*T
	entry
}](tx *Tx, before, after E) {
	var e edit
	if before != nil {
		e.before = before
	}
	if after != nil {
		e.after = after
	}
	tx.d.swap(e.before, e.after)
	tx.edits = append(tx.edits, e)
}

// undo takes back every edit from mark on.
func (tx *Tx) undo(mark int) {
	for _, e := range slices.Backward(tx.edits[mark:]) {
		tx.d.swap(e.after, e.before)
	}
	tx.edits = tx.edits[:mark]
}

func (d *Directory) swap(out, in entry) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if out != nil {
		out.unlink(&d.index)
	}
	if in != nil {
		in.link(&d.index)
	}
}
