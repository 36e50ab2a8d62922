package mikey

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"sort"
	"sync"
	"time"
)

// DefaultReplayCapacity is how many messages the zero [ReplayCache] remembers.
const DefaultReplayCapacity = 4096

// ReplayCache remembers the messages that have been opened (RFC 3830 §5.4).
// When it is full it forgets the one with the oldest timestamp, and from then
// on refuses any that is no newer, so that a flood cannot let a replay in.
//
// The zero value is ready for use. It is safe for concurrent use.
type ReplayCache struct {
	capacity int

	mu      sync.Mutex
	seen    map[fingerprint]struct{}
	entries []replayEntry // oldest first
	horizon time.Time     // the timestamp of the last forgotten message
}

// fingerprint leaves out the signature, from which anyone can make a second
// valid one.
type fingerprint [sha256.Size]byte

type replayEntry struct {
	id   fingerprint
	time time.Time
}

// NewReplayCache returns a cache of up to capacity messages, which should be
// more than arrive within the window of [OpenOptions]. A capacity below 1 means
// [DefaultReplayCapacity].
func NewReplayCache(capacity int) *ReplayCache { return &ReplayCache{capacity: capacity} }

// check returns an error if m is, or may be, a replay.
func (c *ReplayCache) check(m *Message) error {
	if c == nil {
		return nil
	}
	e := replayEntry{sha256.Sum256(m.content()), m.Time}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.refusal(e)
}

// record is check, and remembers m in the same step.
func (c *ReplayCache) record(m *Message) error {
	if c == nil {
		return nil
	}
	e := replayEntry{sha256.Sum256(m.content()), m.Time}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.refusal(e); err != nil {
		return err
	}
	if c.seen == nil {
		c.seen = make(map[fingerprint]struct{})
	}
	if c.capacity < 1 {
		c.capacity = DefaultReplayCapacity
	}
	c.seen[e.id] = struct{}{}
	at := sort.Search(len(c.entries), func(i int) bool { return c.entries[i].time.After(e.time) })
	c.entries = slices.Insert(c.entries, at, e)
	if len(c.entries) > c.capacity {
		oldest := c.entries[0]
		delete(c.seen, oldest.id)
		c.entries, c.horizon = c.entries[1:], oldest.time
	}
	return nil
}

func (c *ReplayCache) refusal(e replayEntry) error {
	if _, ok := c.seen[e.id]; ok {
		return ErrReplay
	}
	if !e.time.After(c.horizon) {
		return fmt.Errorf("%w: older than the replay cache remembers", ErrStale)
	}
	return nil
}
