package registrar

import (
	"context"
	"sync"
)

// Limits on the requests that wait for the store. Past either, a request gets 503.
const (
	MaxWaitingPerIdentity = 256
	MaxWaiting            = 1 << 14
)

// queue runs the jobs of one identity in order (RFC 3261 §10.3, RFC 3903 §6),
// and those of different identities side by side, so that they share commits.
type queue struct {
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	mu      sync.Mutex
	lanes   map[string][]func(context.Context) // the first of each is running
	waiting int
}

func newQueue() *queue {
	q := &queue{lanes: map[string][]func(context.Context){}}
	q.ctx, q.cancel = context.WithCancel(context.Background())
	return q
}

// add reports whether there was room. A job that is taken always runs, with a
// cancelled context if the queue has been closed.
func (q *queue) add(identity string, job func(context.Context)) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	lane := q.lanes[identity]
	if q.ctx.Err() != nil || len(lane) >= MaxWaitingPerIdentity || q.waiting >= MaxWaiting {
		return false
	}
	q.lanes[identity] = append(lane, job)
	q.waiting++
	if len(lane) == 0 {
		q.workers.Go(func() {
			for ; job != nil; job = q.next(identity) {
				job(q.ctx)
			}
		})
	}
	return true
}

// next drops the job that has run, and returns the one after it or nil.
func (q *queue) next(identity string) func(context.Context) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting--
	lane := q.lanes[identity][1:]
	if len(lane) == 0 {
		delete(q.lanes, identity)
		return nil
	}
	q.lanes[identity] = lane
	return lane[0]
}

func (q *queue) close() {
	q.mu.Lock()
	q.cancel()
	q.mu.Unlock()
	q.workers.Wait()
}
