package sakke

import (
	"bytes"
	"sync"
)

// recent has the last few public keys. A process may hold hundreds of users of
// one KMS, and each would otherwise check the key and build its table anew.
var recent keyCache

type keyCache struct {
	mu   sync.Mutex
	keys [8]*PublicKey
	next int // the slot to fill next
}

// find returns the key with this encoding, or nil.
func (c *keyCache) find(encoded []byte) *PublicKey {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.findLocked(encoded)
}

// add returns p, or an equal key that was there first.
func (c *keyCache) add(p *PublicKey) *PublicKey {
	c.mu.Lock()
	defer c.mu.Unlock()
	if known := c.findLocked(p.encoded); known != nil {
		return known
	}
	c.keys[c.next], c.next = p, (c.next+1)%len(c.keys)
	return p
}

func (c *keyCache) findLocked(encoded []byte) *PublicKey {
	for _, p := range c.keys {
		if p != nil && bytes.Equal(p.encoded, encoded) {
			return p
		}
	}
	return nil
}
