package groupkeys

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/media/stream"
	"github.com/wilco-mcptt/wilco/mikey"
)

// grace is how long a key still opens speech after another has taken its place,
// for senders who were told late.
const grace = 10 * time.Second

var (
	// ErrUnprotected means that the GMS has no key for a group of the user's.
	// Nothing authenticates that, so only the group document, or the user, can
	// allow speech in the clear.
	ErrUnprotected = errors.New("the group has no key")
	// ErrClosed means that the subscriber has been closed.
	ErrClosed = errors.New("group keys closed")
)

// Ring holds a user's group keys, by group ID as the profile spells it. It is
// safe for concurrent use, and only Wait blocks.
type Ring struct {
	user string

	mu      sync.RWMutex
	groups  map[string]*groupKeys
	changed chan struct{} // closed and replaced at each change
	closed  bool
}

// groupKeys is replaced whole, never changed.
type groupKeys struct {
	keys        []gmk // by activation time, the latest last
	unprotected bool
}

// gmk is a group master key with its times, by this device's clock.
type gmk struct {
	mikey.Key
	sending    stream.Key
	activation time.Time // as the GMS wrote it
	from       time.Time // when sending moves to it
	expiry     time.Time // zero means never
	withdrawn  time.Time // when the GMS stopped listing it; zero while it does
	gateway    bool      // a security gateway has it too
}

func newRing(user string) *Ring {
	return &Ring{user: user, groups: map[string]*groupKeys{}, changed: make(chan struct{})}
}

// Sending returns the SRTP key with which the user talks in a group now
// (TS 33.180 §7.4.2). It must not be changed.
func (r *Ring) Sending(group string) (stream.Key, bool) {
	if key := r.group(group).active(time.Now()); key != nil {
		return key.sending, true
	}
	return stream.Key{}, false
}

// SharedWithGateway reports whether a security gateway holds the key that
// Sending gives. The user must then be warned (TS 33.180 §5.7.2).
func (r *Ring) SharedWithGateway(group string) bool {
	key := r.group(group).active(time.Now())
	return key != nil && key.gateway
}

// Receiving returns the SRTP key of a packet's MKI. It is quick enough to call
// for every packet, and keeps nothing. An MKI of 4 bytes, the GMK-ID alone,
// needs the MCPTT ID of the talker; one of 8 does not.
func (r *Ring) Receiving(group, talker string, mki []byte) (stream.Key, bool) {
	if len(mki) != 8 && (len(mki) != 4 || talker == "") {
		return stream.Key{}, false
	}
	keys, now := r.group(group), time.Now()
	for i := range keys.keys {
		key := &keys.keys[i]
		if key.ID != mikey.KeyID(binary.BigEndian.Uint32(mki)) || !keys.opens(i, now) {
			continue
		}
		if len(mki) == 4 {
			return srtpKey(key.Key, key.CSBID(talker)), true
		}
		return srtpKey(key.Key, mikey.KeyID(binary.BigEndian.Uint32(mki[4:]))), true
	}
	return stream.Key{}, false
}

func srtpKey(key mikey.Key, guk mikey.KeyID) stream.Key {
	master, salt := key.SRTP(mikey.CSGroup, guk)
	return stream.Key{Master: master, Salt: salt, MKI: key.MKI(guk)}
}

// Wait returns once Sending has a key for the group. A user who is not a member
// waits until ctx ends, since a key may be on its way to a new one.
func (r *Ring) Wait(ctx context.Context, group string) error {
	for {
		r.mu.RLock()
		changed, closed := r.changed, r.closed
		r.mu.RUnlock()
		switch keys := r.group(group); {
		case closed:
			return ErrClosed
		case keys.unprotected:
			return ErrUnprotected
		case keys.active(time.Now()) != nil:
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return fmt.Errorf("no key for group %s, check that the user is a member: %w", group, ctx.Err())
		}
	}
}

func (r *Ring) group(id string) groupKeys {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if keys := r.groups[id]; keys != nil {
		return *keys
	}
	return groupKeys{}
}

// set replaces a group's keys; nil forgets the group.
func (r *Ring) set(id string, keys *groupKeys) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.groups[id] = keys; keys == nil {
		delete(r.groups, id)
	}
	close(r.changed)
	r.changed = make(chan struct{})
}

func (r *Ring) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.closed {
		r.closed = true
		clear(r.groups)
		close(r.changed)
	}
}

func (k *gmk) expired(now time.Time) bool { return !k.expiry.IsZero() && !now.Before(k.expiry) }

// active returns the key with the latest activation time that has come
// (TS 33.180 §5.7.1). A hold-off is there to keep an older key in use, so
// without one, the first key that is merely held off is used at once.
func (g groupKeys) active(now time.Time) *gmk {
	var heldOff *gmk
	for i := range slices.Backward(g.keys) {
		switch key := &g.keys[i]; {
		case !key.withdrawn.IsZero() || key.expired(now):
		case !now.Before(key.from):
			return key
		case key.from.Sub(now) <= maxHoldOff:
			heldOff = key
		}
	}
	return heldOff
}

// end returns when the key at an index stops opening speech, or zero for never.
func (g groupKeys) end(index int) time.Time {
	key := g.keys[index]
	replaced := key.withdrawn
	for _, later := range g.keys[index+1:] {
		if later.withdrawn.IsZero() {
			replaced = earlier(replaced, later.from)
		}
	}
	if replaced.IsZero() {
		return key.expiry
	}
	return earlier(key.expiry, replaced.Add(grace))
}

func (g groupKeys) opens(index int, now time.Time) bool {
	end := g.end(index)
	return end.IsZero() || now.Before(end)
}

// withoutEnded returns the keys less those that have ended.
func (g groupKeys) withoutEnded(now time.Time) groupKeys {
	kept := groupKeys{unprotected: g.unprotected}
	for i, key := range g.keys {
		if g.opens(i, now) {
			kept.keys = append(kept.keys, key)
		}
	}
	return kept
}

// nextChange returns when a key next comes into use or ends, or zero for never.
func (g groupKeys) nextChange(now time.Time) (next time.Time) {
	for i, key := range g.keys {
		for _, t := range []time.Time{key.from.Add(-maxHoldOff), key.from, g.end(i)} {
			if t.After(now) {
				next = earlier(next, t)
			}
		}
	}
	return next
}

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
