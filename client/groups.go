package client

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/wilco-mcptt/wilco/client/internal/account"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
)

// Group is a talkgroup that the user is a member of.
type Group struct {
	ID   string
	Name string // for display; may be empty
	// Kind is Prearranged or Chat.
	Kind      CallKind
	Members   []string
	Encrypted bool
	// Callable is false for a group that is disabled, or only lends its settings.
	Callable bool
}

// Groups returns the user's groups, by ID.
func (r *Radio) Groups() []Group {
	r.groups.mu.Lock()
	defer r.groups.mu.Unlock()
	var groups []Group
	for _, id := range slices.Sorted(maps.Keys(r.groups.documents)) {
		doc := r.groups.documents[id]
		g := Group{ID: id, Name: doc.Name, Kind: kindOf(doc), Encrypted: doc.ProtectMedia, Callable: !doc.Disabled && !doc.PreconfiguredOnly}
		for _, m := range doc.Members {
			g.Members = append(g.Members, m.URI)
		}
		groups = append(groups, g)
	}
	return groups
}

func kindOf(doc *configdoc.Group) CallKind {
	if doc.Prearranged {
		return Prearranged
	}
	return Chat
}

// groupBook holds the documents of the user's groups.
type groupBook struct {
	mu        sync.Mutex
	documents map[string]*configdoc.Group
}

func (b *groupBook) get(id string) *configdoc.Group {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.documents[id]
}

func (r *Radio) loadGroups(ctx context.Context) error {
	r.groups.documents = make(map[string]*configdoc.Group)
	for _, entry := range r.account.Profile().Groups {
		if _, err := r.fetchGroup(ctx, r.spelt(entry.URI)); err != nil {
			return err
		}
	}
	return nil
}

// fetchGroup replaces a group's document. It returns nil for a group that the
// user is not a member of.
func (r *Radio) fetchGroup(ctx context.Context, id string) (*configdoc.Group, error) {
	doc, err := r.account.FetchGroup(ctx, id)
	r.groups.mu.Lock()
	defer r.groups.mu.Unlock()
	switch {
	case errors.Is(err, account.ErrDenied):
		delete(r.groups.documents, id)
		return nil, nil
	case err == nil:
		r.groups.documents[id] = doc
	}
	return doc, err
}

// group returns a group's document. Where none is to be had, it returns the safest
// guess and leaves the verdict to the server.
func (r *Radio) group(ctx context.Context, id string) (doc *configdoc.Group, member bool) {
	if doc = r.groups.get(id); doc == nil {
		doc, _ = r.fetchGroup(ctx, id)
	}
	if doc == nil {
		return &configdoc.Group{ID: id, Prearranged: true, ProtectMedia: true}, false
	}
	return doc, true
}
