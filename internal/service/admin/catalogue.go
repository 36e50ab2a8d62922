package admin

import (
	"cmp"
	"slices"
	"strings"
	"sync"
)

// maxStale is how many changes a catalogue follows one by one. Past it, sorting
// anew is quicker.
const maxStale = 512

// catalogue keeps the keys of a collection in order, so that a page of a large one
// costs no sort. Until someone asks for a page it costs nothing.
type catalogue struct {
	// all returns every key. words returns what a search looks in, or "" for a key
	// that is gone.
	all   func() []string
	words func(key string) string

	mu    sync.Mutex // guards cards
	cards []card

	changes sync.Mutex // guards what follows; the directory waits for it
	current bool       // but for stale
	stale   []string
}

type card struct{ key, words string }

// touch notes that a key has been added, changed or removed.
func (c *catalogue) touch(key string) {
	c.changes.Lock()
	defer c.changes.Unlock()
	if c.current = c.current && len(c.stale) < maxStale; c.current {
		c.stale = append(c.stale, key)
	}
}

// page returns some of the keys that match every word of a query, and how many do.
func (c *catalogue) page(query string, offset, limit int) (keys []string, total int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.refresh()
	terms := strings.Fields(strings.ToLower(query))
	for _, card := range c.cards {
		if !matches(card.words, terms) {
			continue
		}
		if total++; total > offset && len(keys) < limit {
			keys = append(keys, card.key)
		}
	}
	return keys, total
}

func matches(words string, terms []string) bool {
	return !slices.ContainsFunc(terms, func(term string) bool { return !strings.Contains(words, term) })
}

func (c *catalogue) refresh() {
	c.changes.Lock()
	current, stale := c.current, c.stale
	c.current, c.stale = true, nil
	c.changes.Unlock()

	if !current {
		c.cards, stale = nil, c.all()
		slices.Sort(stale)
	}
	for _, key := range stale {
		i, found := slices.BinarySearchFunc(c.cards, key, func(c card, key string) int { return cmp.Compare(c.key, key) })
		switch words := strings.ToLower(c.words(key)); {
		case found && words == "":
			c.cards = slices.Delete(c.cards, i, i+1)
		case found:
			c.cards[i].words = words
		case words != "":
			c.cards = slices.Insert(c.cards, i, card{key, words})
		}
	}
}
