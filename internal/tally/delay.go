package tally

import (
	"slices"
	"sync/atomic"
	"time"
)

// KPI is a delay of which TS 22.179 §6.15 sets a limit. A server can time only its
// own part of each.
type KPI int

// The KPIs, in the specification's order.
const (
	Access         KPI = iota // from a Floor Request to its Floor Granted
	EndToEndAccess            // from an invitation to its answer, or its ringing
	MouthToEar                // from a packet of speech to its last copy
	LateEntry                 // from asking to join a call to the answer
	kpis
)

// Bounds are the upper ends of a Histogram's buckets. They include the limits of
// the KPIs: 150, 300, 350 and 1000 ms.
var Bounds = [...]time.Duration{
	25 * time.Microsecond, 100 * time.Microsecond, 250 * time.Microsecond, time.Millisecond, 2500 * time.Microsecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond, 100 * time.Millisecond, 150 * time.Millisecond,
	300 * time.Millisecond, 350 * time.Millisecond, time.Second, 3 * time.Second,
}

// Histogram counts delays, without a lock or an allocation.
type Histogram struct {
	buckets [len(Bounds) + 1]atomic.Uint64
	sum     atomic.Int64
}

// Delays returns the histogram of a KPI.
func (s *Set) Delays(kpi KPI) *Histogram {
	if s == nil {
		return new(Histogram)
	}
	return &s.delays[kpi]
}

// Add counts a delay.
func (h *Histogram) Add(delay time.Duration) {
	i, _ := slices.BinarySearch(Bounds[:], delay)
	h.buckets[i].Add(1)
	h.sum.Add(int64(delay))
}

// Read returns how many delays were within each of Bounds, how many there were, and their sum.
func (h *Histogram) Read() (within [len(Bounds)]uint64, count uint64, sum time.Duration) {
	for i := range Bounds {
		count += h.buckets[i].Load()
		within[i] = count
	}
	return within, count + h.buckets[len(Bounds)].Load(), time.Duration(h.sum.Load())
}
