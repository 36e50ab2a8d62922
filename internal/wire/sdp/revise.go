package sdp

import (
	"bytes"
	"math/rand/v2"
)

// Follow gives d its origin as the successor of what its sender described last,
// which is nil at the start of a session. The version rises only if something
// has changed (RFC 3264 §8).
func (d *Description) Follow(last *Description) {
	if last == nil {
		d.Origin = Origin{SessionID: uint64(rand.Uint32()), Version: 1, Addr: d.Speech.Addr.Addr()}
		return
	}
	d.Origin = last.Origin
	if !bytes.Equal(d.Marshal(), last.Marshal()) {
		d.Origin.Version++
	}
}
