package loop

import (
	"slices"
	"time"
)

// Timer runs a function on its loop at a deadline. Its methods are called on
// the loop, so a stopped timer never fires late.
type Timer struct {
	loop *Loop
	fire func()
	at   time.Time
}

// NewTimer returns a stopped timer.
func (l *Loop) NewTimer(fire func()) *Timer { return &Timer{loop: l, fire: fire} }

// At moves the deadline. The zero time stops the timer, so a state machine's
// Deadline can be passed as it is.
func (t *Timer) At(deadline time.Time) {
	switch was, is := t.Running(), !deadline.IsZero(); {
	case is && !was:
		t.loop.timers = append(t.loop.timers, t)
	case was && !is:
		t.loop.timers = slices.DeleteFunc(t.loop.timers, func(o *Timer) bool { return o == t })
	}
	t.at = deadline
}

// After sets the deadline d from now. A d of 0 means no limit, and stops the timer.
func (t *Timer) After(d time.Duration) {
	if d == 0 {
		t.Stop()
		return
	}
	t.At(time.Now().Add(d))
}

// Stop disarms the timer.
func (t *Timer) Stop() { t.At(time.Time{}) }

// Running reports whether the timer is armed.
func (t *Timer) Running() bool { return !t.at.IsZero() }

// earliest scans, because a call has a handful of timers whatever its size.
func (l *Loop) earliest() *Timer {
	if len(l.timers) == 0 {
		return nil
	}
	return slices.MinFunc(l.timers, func(a, b *Timer) int { return a.at.Compare(b.at) })
}
