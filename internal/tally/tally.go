// Package tally counts refusals and dropped packets by reason, and delays. It keeps
// the metrics library out of the hot paths and out of programs that use the SDK.
package tally

import (
	"iter"
	"sync"
	"sync/atomic"
)

// Outcome says what became of the input that is counted.
type Outcome string

// The outcomes.
const (
	Dropped Outcome = "dropped" // discarded without an answer
	Refused Outcome = "refused" // answered with a failure
)

// Key names a counter. Layer and Reason come from a fixed vocabulary in
// snake_case, never from the network.
type Key struct {
	Outcome Outcome
	Layer   string
	Reason  string
}

// Set holds counters. The zero Set is ready to use, and a nil *Set hands out
// counters that nobody reads.
type Set struct {
	counters sync.Map // Key → *atomic.Uint64
	delays   [kpis]Histogram
}

// Dropped returns the counter of input that layer discarded for reason. A hot
// path looks its counters up once and keeps them.
func (s *Set) Dropped(layer, reason string) *atomic.Uint64 {
	return s.counter(Key{Dropped, layer, reason})
}

// Refused returns the counter of requests that layer refused for reason.
func (s *Set) Refused(layer, reason string) *atomic.Uint64 {
	return s.counter(Key{Refused, layer, reason})
}

func (s *Set) counter(key Key) *atomic.Uint64 {
	if s == nil {
		return new(atomic.Uint64)
	}
	c, ok := s.counters.Load(key)
	if !ok {
		c, _ = s.counters.LoadOrStore(key, new(atomic.Uint64))
	}
	return c.(*atomic.Uint64)
}

// All yields every counter with its value, in no particular order.
func (s *Set) All() iter.Seq2[Key, uint64] {
	return func(yield func(Key, uint64) bool) {
		s.counters.Range(func(key, c any) bool {
			return yield(key.(Key), c.(*atomic.Uint64).Load())
		})
	}
}
