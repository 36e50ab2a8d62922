// Package loop gives a call its one owner: a goroutine with a mailbox and a
// timer. State that only the loop's functions touch needs no lock.
package loop

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"time"
)

// Capacity is how many functions may wait in a mailbox before Offer refuses.
const Capacity = 4096

// ErrStopped is the answer of a loop that takes no more work.
var ErrStopped = errors.New("loop: stopped")

// Loop runs functions one at a time, in the order they came.
type Loop struct {
	onPanic func(error)
	wake    chan struct{}
	done    chan struct{}
	timers  []*Timer // the armed ones; only the loop's goroutine touches them

	mu      sync.Mutex
	mailbox []func()
	stopped bool
}

// Start starts a loop. A panic in one of its functions is handed to onPanic, on
// the loop, so that the owner can end its call and leave all others running.
func Start(onPanic func(error)) *Loop {
	l := &Loop{onPanic: onPanic, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go l.run()
	return l
}

// Offer queues input that the network can send without limit. It reports false
// if the mailbox is full or the loop has stopped. It never blocks.
func (l *Loop) Offer(f func()) bool { return l.queue(f, true) }

// Post queues an event that must not be lost and whose number the owner has
// already bounded, such as the answer to its own request. It reports false if
// the loop has stopped. It never blocks.
func (l *Loop) Post(f func()) bool { return l.queue(f, false) }

// Do runs f on the loop and returns its error. It must not be called from the
// loop. If ctx ends first, f may still run.
func (l *Loop) Do(ctx context.Context, f func() error) error {
	result := make(chan error, 1)
	posted := l.Post(func() {
		err := ErrStopped // stands if f panics
		defer func() { result <- err }()
		err = f()
	})
	if !posted {
		return ErrStopped
	}
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *Loop) queue(f func(), droppable bool) bool {
	l.mu.Lock()
	accepted := !l.stopped && (!droppable || len(l.mailbox) < Capacity)
	if accepted {
		l.mailbox = append(l.mailbox, f)
	}
	l.mu.Unlock()
	l.nudge()
	return accepted
}

// Stop closes the mailbox. What is in it still runs; timers no longer fire.
func (l *Loop) Stop() {
	l.mu.Lock()
	l.stopped = true
	l.mu.Unlock()
	l.nudge()
}

// Done is closed when the loop's goroutine has ended.
func (l *Loop) Done() <-chan struct{} { return l.done }

func (l *Loop) nudge() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *Loop) run() {
	defer close(l.done)
	clock := time.NewTimer(time.Hour)
	defer clock.Stop()

	var batch []func()
	for {
		l.mu.Lock()
		batch, l.mailbox = l.mailbox, batch[:0]
		stopped := l.stopped
		l.mu.Unlock()

		for _, f := range batch {
			l.guard(f)
		}
		clear(batch)
		if stopped {
			return
		}

		next := l.earliest()
		if next == nil {
			<-l.wake
			continue
		}
		if wait := time.Until(next.at); wait > 0 {
			clock.Reset(wait)
			select {
			case <-l.wake:
			case <-clock.C:
			}
		} else if !l.isStopped() {
			next.Stop()
			l.guard(next.fire)
		}
	}
}

func (l *Loop) isStopped() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stopped
}

func (l *Loop) guard(f func()) {
	defer func() {
		if v := recover(); v != nil {
			l.report(fmt.Errorf("panic: %v\n%s", v, debug.Stack()))
		}
	}()
	f()
}

func (l *Loop) report(err error) {
	defer func() {
		if recover() != nil { // the owner's state is past cleaning up
			l.Stop()
		}
	}()
	l.onPanic(err)
}
