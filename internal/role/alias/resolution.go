package alias

import (
	"slices"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/presence"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

func (o *aliases) resolve(alias string) (users []string) {
	for _, a := range o.dir.Holders(alias) {
		users = append(users, a.User)
	}
	return users
}

// subscribe follows TS 24.379 §9A.2.2.3.7.
func (o *aliases) subscribe(r *presence.Request) error {
	if _, err := r.Lasting(); err != nil {
		return err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.subscribers.Add(r)
}

func (o *aliases) changed(c directory.Change) {
	o.subscribers.Review(c)
	if c.Activation != nil {
		o.subscribers.Notify(c.Activation.Latest().Alias, "")
	}
}

// resolution is the topic whose targets are aliases.
type resolution struct {
	*aliases
	stamper
}

// Authorise admits those who may activate the alias, and those who could learn
// the same by asking about each user.
func (o resolution) Authorise(subscriber, id string) error {
	if alias := o.dir.Alias(id); alias == nil || !alias.Admits(subscriber) && !may(o.dir, subscriber, rights.QueryFunctionalAliasOtherUser) {
		return notAuthorised()
	}
	return nil
}

// Document follows TS 24.379 §9A.2.2.3.8.
func (o resolution) Document(alias string) xmldoc.AliasPresence {
	doc := xmldoc.AliasPresence{Entity: alias, Tuple: alias}
	for _, user := range o.resolve(alias) {
		doc.Activations = append(doc.Activations, xmldoc.Activation{User: user, Status: xmldoc.Activated})
	}
	return doc
}

// Restrict applies a filter that names users instead of the alias (TS 24.379 §9A.3.2.2).
func (o resolution) Restrict(doc xmldoc.AliasPresence, to presence.Subscriber) xmldoc.AliasPresence {
	wanted := func(id string) bool {
		return slices.ContainsFunc(to.Filter.Tuples, func(name string) bool {
			named, _ := o.dir.Canonical(name) // "" is nobody
			return named == id
		})
	}
	if len(to.Filter.Tuples) > 0 && !wanted(doc.Entity) {
		doc.Activations = slices.DeleteFunc(append([]xmldoc.Activation{}, doc.Activations...), func(a xmldoc.Activation) bool { return !wanted(a.User) })
	}
	return doc
}
