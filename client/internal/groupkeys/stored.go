package groupkeys

import (
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/account"
	"github.com/wilco-mcptt/wilco/mikey"
)

// Restore returns a ring of the keys in an account's store, for a radio that has
// no server. They come into use and expire by the calendar.
func Restore(a *account.Account) *Ring {
	ring := newRing(a.ID)
	for group, stored := range a.GroupKeys() {
		keys := groupKeys{unprotected: len(stored) == 0}
		for _, s := range stored {
			key := mikey.Key{ID: s.ID, Secret: s.Secret, RAND: s.RAND}
			keys.keys = append(keys.keys, gmk{
				Key: key, sending: srtpKey(key, key.CSBID(a.ID)),
				activation: s.Activation, from: s.Activation, expiry: s.Expiry, gateway: s.Gateway,
			})
		}
		ring.set(group, new(keys.withoutEnded(time.Now())))
	}
	return ring
}

// stored returns the keys that the GMS lists, as account.SetGroupKeys takes them.
func (g groupKeys) stored() (stored []account.GroupKey) {
	if g.unprotected {
		return []account.GroupKey{}
	}
	for _, k := range g.keys {
		if k.withdrawn.IsZero() {
			stored = append(stored, account.GroupKey{
				ID: k.ID, Secret: k.Secret, RAND: k.RAND, Activation: k.activation, Expiry: k.expiry, Gateway: k.gateway,
			})
		}
	}
	return stored
}
