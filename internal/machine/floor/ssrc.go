package floor

import "math/rand/v2"

// maxClaimed is the most offered SSRCs that one call honours, and so remembers.
const maxClaimed = 1024

// ssrcs hands out SSRCs that are unique in a call. It counts up from a random
// start: that needs no memory of the past, and two calls under one key are less
// likely to share a value than if each were drawn at random.
type ssrcs struct {
	first, used uint32
	claimed     map[uint32]bool
}

func newSSRCs(random rand.Source) ssrcs {
	return ssrcs{first: uint32(random.Uint64()), claimed: map[uint32]bool{}}
}

func (s *ssrcs) fresh() uint32 {
	for {
		ssrc := s.first + s.used
		s.used++
		if ssrc != 0 && !s.claimed[ssrc] {
			return ssrc
		}
	}
}

// claim returns the offered SSRC, or a fresh one if that would collide
// (TS 24.380 §14.3.6).
func (s *ssrcs) claim(offered uint32) uint32 {
	if offered == 0 || offered-s.first < s.used || s.claimed[offered] || len(s.claimed) == maxClaimed {
		return s.fresh()
	}
	s.claimed[offered] = true
	return offered
}
