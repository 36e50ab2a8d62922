// Package timer is a specification's timer with its counter, for state machines that
// are told the time.
package timer

import "time"

// Timer is stopped when it is zero.
type Timer struct {
	at    time.Time
	count int
}

// Start starts the timer and sets its counter to 1.
func (t *Timer) Start(now time.Time, d time.Duration) { *t = Timer{at: now.Add(d), count: 1} }

// Again restarts the timer and increments its counter.
func (t *Timer) Again(now time.Time, d time.Duration) { t.at, t.count = now.Add(d), t.count+1 }

// Recount sets the counter to 1, and leaves the timer as it is.
func (t *Timer) Recount() { t.count = 1 }

// Stop stops the timer and sets its counter to 0.
func (t *Timer) Stop() { *t = Timer{} }

// Running reports whether the timer has yet to expire.
func (t *Timer) Running() bool { return !t.at.IsZero() }

// At returns when the timer expires, or zero.
func (t *Timer) At() time.Time { return t.at }

// Count returns the counter.
func (t *Timer) Count() int { return t.count }

// Expired reports, once, that the timer has run out. The counter stays.
func (t *Timer) Expired(now time.Time) bool {
	if !t.Running() || now.Before(t.at) {
		return false
	}
	t.at = time.Time{}
	return true
}

// StopAll stops each timer.
func StopAll(timers ...*Timer) {
	for _, t := range timers {
		t.Stop()
	}
}

// Earliest returns the first of a deadline and the running timers, or zero.
func Earliest(deadline time.Time, timers ...Timer) time.Time {
	for _, t := range timers {
		if t.Running() && (deadline.IsZero() || t.at.Before(deadline)) {
			deadline = t.at
		}
	}
	return deadline
}
