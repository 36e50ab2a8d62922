package documents

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/xcap"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/internal/wire/xmltree"
)

// Watch is the documents of one xcap-diff subscription, and what its subscriber has
// been told of them (TS 24.484 §6.3.13.3.2.2, TS 24.481 §6.3.13). It is for one
// goroutine. A nil *Watch has no documents.
type Watch struct {
	service   *Service
	user      string
	may       func(scope string) bool
	selectors []string
	told      map[string]configdoc.Change // by selector
}

// Watch follows what the entries of a resource list select. It reports only what the
// user may read, with a token that may reports the scopes of (RFC 5875 §4.7).
func (s *Service) Watch(user string, may func(scope string) bool, selectors []string) *Watch {
	return &Watch{service: s, user: user, may: may, selectors: selectors}
}

// Select replaces the list.
func (w *Watch) Select(selectors []string) {
	if w != nil {
		w.selectors, w.told = selectors, nil
	}
}

// Changes returns what has changed since the last call, or with all set the whole
// state, in the mode "no-patching" (RFC 5875 §4.3).
func (w *Watch) Changes(all bool) (changes []configdoc.Change) {
	if w == nil {
		return nil
	}
	now := w.state()
	for _, selector := range slices.Sorted(maps.Keys(now)) {
		change, old := now[selector], w.told[selector]
		if change.ETag != old.ETag {
			change.Previous = old.ETag
		}
		if all || change.ETag != old.ETag {
			changes = append(changes, change)
		}
	}
	for _, selector := range slices.Sorted(maps.Keys(w.told)) {
		if old := w.told[selector]; now[selector].ETag == "" {
			changes = append(changes, configdoc.Change{Kind: old.Kind, Selector: selector, Previous: old.ETag})
		}
	}
	w.told = now
	return changes
}

func (w *Watch) state() map[string]configdoc.Change {
	state, user := map[string]configdoc.Change{}, w.service.cfg.Directory.User(w.user)
	if user == nil || user.Disabled {
		return state
	}
	for _, entry := range w.selectors {
		for _, selector := range w.expand(entry) {
			if change, ok := w.read(user, selector); ok {
				state[selector] = change
			}
		}
	}
	return state
}

// relative drops the XCAP root from a selector that has it.
func relative(selector string) string {
	if _, rest, ok := strings.Cut(selector, configdoc.RootPath+"/"); ok && strings.HasPrefix(selector, "http") {
		return rest
	}
	return selector
}

// expand returns the user's documents in a collection (RFC 5875 §4.1), and else the
// selector itself.
func (w *Watch) expand(selector string) []string {
	if !strings.HasSuffix(selector, "/") {
		return []string{selector}
	}
	paths := []string{configdoc.ProfilePath(w.user, 0), configdoc.ServiceConfigPath}
	for _, g := range w.service.cfg.Directory.GroupsOf(w.user) {
		paths = append(paths, configdoc.GroupPath(g.ID))
	}
	collection, err := xcap.Parse(strings.TrimSuffix(relative(selector), "/"))
	return slices.DeleteFunc(paths, func(path string) bool {
		own, _ := xcap.Parse(path) // it is well formed
		return err != nil || len(own.Document) <= len(collection.Document) || !slices.Equal(own.Document[:len(collection.Document)], collection.Document)
	})
}

func (w *Watch) read(user *directory.User, selector string) (change configdoc.Change, ok bool) {
	uri, err := xcap.Parse(relative(selector))
	if err != nil {
		return change, false
	}
	u, names := locate(uri.Document)
	if u == nil || u.scope != "" && !w.may(u.scope) {
		return change, false
	}
	doc, refused := u.find(w.service, reader{user: user}, names)
	if refused != nil {
		return change, false
	}
	if uri.Whole() {
		return configdoc.Change{Kind: configdoc.Document, Selector: selector, ETag: doc.tag}, true
	}
	part, err := uri.Select(doc.body)
	if err != nil || part.Type == xcap.NamespacesType {
		return change, false
	}
	change = configdoc.Change{Kind: configdoc.Attribute, Selector: selector, ETag: newDocument("", part.Body).tag, Value: part.Value}
	if part.Type == xcap.ElementType {
		alone, err := xmltree.Canonical(part.Node, nil) // with the namespaces that it inherits
		var decodeErr error
		change.Kind = configdoc.Element
		change.Content, decodeErr = xmldoc.Decode(alone, "")
		return change, cmp.Or(err, decodeErr) == nil
	}
	return change, true
}

// Readers returns the users whose documents a change of the directory may have changed.
func (s *Service) Readers(c directory.Change) (users []string) {
	var groups []*directory.Group
	switch {
	case c.User != nil:
		id := c.User.Latest().ID
		users, groups = []string{id}, s.cfg.Directory.GroupsOf(id)
	case c.Group != nil:
		groups = []*directory.Group{c.Group.Old, c.Group.New}
	case c.Alias != nil:
		users = slices.Concat(cmp.Or(c.Alias.Old, c.Alias.New).Users, c.Alias.Latest().Users)
	}
	for _, g := range groups {
		for i := 0; g != nil && i < len(g.Members); i++ {
			users = append(users, g.Members[i].ID)
		}
	}
	return users
}
