package directory

import (
	"context"
	"time"
)

// sweepPause is the least time between two sweeps, and so the most by which an
// entry outlives its expiry. A sweep reads every entry.
const sweepPause = time.Second

// expiry wakes the sweeper when the earliest entry is due.
type expiry struct {
	next  time.Time // zero if nothing is due; guarded by the writer's turn
	timer *time.Timer
	stop  func()
}

// note brings the next sweep forward for entries that are due before it.
func (x *expiry) note(edits []edit) {
	for _, e := range edits {
		x.wakeBy(deadline(e.after))
	}
}

func (x *expiry) wakeBy(t time.Time) {
	if !t.IsZero() && (x.next.IsZero() || t.Before(x.next)) {
		x.next = t
		x.timer.Reset(time.Until(t))
	}
}

// deadline returns when an entry expires, or the zero time.
func deadline(e entry) time.Time {
	switch e := e.(type) {
	case *Registration:
		return e.Expires
	case *Binding:
		return e.Settings.Expires
	case *Affiliation:
		return e.Expires
	}
	return time.Time{}
}

// startExpiry removes what expired while the server was down, and starts the
// sweeper.
func (d *Directory) startExpiry(ctx context.Context) error {
	d.expiry.timer = time.NewTimer(sweepPause)
	d.expiry.timer.Stop()
	if err := d.Update(ctx, (*Tx).sweep); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	done := make(chan struct{})
	d.expiry.stop = func() {
		cancel()
		<-done
	}
	go func() {
		defer close(done)
		for wait(ctx, d.expiry.timer.C) {
			if err := d.Update(ctx, (*Tx).sweep); err != nil && ctx.Err() == nil {
				d.log.Error("expired entries stay in the directory", "error", err)
				d.expiry.timer.Reset(0)
			}
			wait(ctx, time.After(sweepPause))
		}
	}()
	return nil
}

func wait(ctx context.Context, c <-chan time.Time) bool {
	select {
	case <-c:
		return true
	case <-ctx.Done():
		return false
	}
}

// sweep removes what has expired and sets the timer for what expires next.
func (tx *Tx) sweep() error {
	d, now := tx.d, time.Now()
	d.expiry.next = time.Time{}
	for _, r := range due(d, d.registrations, now) {
		tx.Deregister(r.Identity, r.Device)
	}
	for _, b := range due(d, d.bindingsOf, now) {
		if !b.ByRegister {
			tx.Unbind(b.User, b.ClientID)
			continue
		}
		unset := *b
		unset.Settings = Settings{}
		replace(tx, b, &unset)
	}
	for _, a := range due(d, d.affiliationsOf, now) {
		replace(tx, a, nil)
	}
	return nil
}

// due returns the entries that have expired, and notes when the others will.
// Only the writer calls it, so it needs no lock to read.
func due[T any, E interface {
	*T
	entry
}](d *Directory, m lists[T], now time.Time) []*T {
	var expired []*T
	for _, entries := range m {
		for _, e := range entries {
			if t := deadline(E(e)); t.IsZero() || t.After(now) {
				d.expiry.wakeBy(t)
			} else {
				expired = append(expired, e)
			}
		}
	}
	return expired
}
