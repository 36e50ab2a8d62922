package floor

import "iter"

// Waiting yields the members whose requests are queued, the next to talk first.
func (a *Arbiter) Waiting() iter.Seq[ID] {
	return func(yield func(ID) bool) {
		for _, m := range a.queue {
			if !yield(m.id) {
				return
			}
		}
	}
}
