package directory

import "slices"

// Delta is an entry before and after a change. Old is nil for one that was
// added, and New for one that was removed.
type Delta[T any] struct{ Old, New *T }

// Latest returns New, or Old if the entry was removed.
func (d *Delta[T]) Latest() *T {
	if d.New != nil {
		return d.New
	}
	return d.Old
}

// Change is one change of the directory. Exactly one field is set.
type Change struct {
	User         *Delta[User]
	Group        *Delta[Group]
	Registration *Delta[Registration]
	Binding      *Delta[Binding]
	Affiliation  *Delta[Affiliation]
	Alias        *Delta[Alias]
	Activation   *Delta[Activation]
}

type watcher struct{ notify func(Change) }

// Watch calls notify with every change once it is durable, in order and never
// concurrently, before the method that made it returns. notify may use lookups,
// but must neither block nor change the directory: it hands such work to a
// goroutine. A change that is being announced may still arrive after stop.
func (d *Directory) Watch(notify func(Change)) (stop func()) {
	w := &watcher{notify}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.watchers = append(slices.Clip(d.watchers), w)
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.watchers = slices.DeleteFunc(slices.Clone(d.watchers), func(other *watcher) bool { return other == w })
	}
}

func (d *Directory) announce(edits []edit) {
	d.mu.RLock()
	watchers := d.watchers
	d.mu.RUnlock()
	for _, e := range edits {
		change := Change{
			delta[User](e), delta[Group](e), delta[Registration](e), delta[Binding](e), delta[Affiliation](e),
			delta[Alias](e), delta[Activation](e),
		}
		if change == (Change{}) {
			continue // an audit record
		}
		for _, w := range watchers {
			w.notify(change)
		}
	}
}

// delta returns nil unless e is an edit of a T.
func delta[T any](e edit) *Delta[T] {
	before, _ := any(e.before).(*T)
	after, _ := any(e.after).(*T)
	if before == nil && after == nil {
		return nil
	}
	return &Delta[T]{before, after}
}
