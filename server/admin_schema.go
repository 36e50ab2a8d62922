package server

import (
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/service/admin"
)

// maxFaults bounds the entries that are found wrong at one go.
const maxFaults = 20

// schema lets the admin API read an entry as the configuration file does.
type schema struct{ *settings }

func (schema) Type(kind admin.Kind) reflect.Type {
	return map[admin.Kind]reflect.Type{
		admin.Users: reflect.TypeFor[UserConfig](), admin.Groups: reflect.TypeFor[GroupConfig](), admin.Aliases: reflect.TypeFor[AliasConfig](),
	}[kind]
}

func (schema) Nearest(word string, candidates []string) (string, bool) {
	word, best := strings.ToLower(word), nearest(word, candidates)
	related := min(len(word), len(best)) > 3 && (strings.Contains(best, word) || strings.Contains(word, best))
	return best, related || editDistance(word, best) <= 2
}

// Resolve is resolveDirectory for some entries among those of a directory.
func (s schema) Resolve(kind admin.Kind, entries []admin.Entry, known directory.Roster) (directory.Amendment, []admin.Fault) {
	b := &batch{resolver: resolver{settings: *s.settings}, entries: entries}
	b.accounts, b.groups, b.aliases = nil, nil, nil
	all := roster{users: known.Users, groups: known.Groups, aliases: known.Aliases}
	switch kind {
	case admin.Users:
		users := decodeEach(b, func(c *UserConfig, path keyPath) {
			u := b.user(c, path)
			all.users[u.ID], b.accounts = u, append(b.accounts, directory.Account{User: u, Password: c.Password})
		})
		b.each(func(i int) { b.references(b.accounts[i].User, &users[i], keyPath{i}, all) })
	case admin.Groups:
		decodeEach(b, func(c *GroupConfig, path keyPath) {
			g := b.group(c, path)
			b.members(g, c.Members, path.to("members"), all)
			all.groups[g.ID], b.groups = g, append(b.groups, g)
		})
	case admin.Aliases:
		aliases := decodeEach(b, func(c *AliasConfig, path keyPath) {
			a := b.alias(c, path, all)
			all.aliases[a.ID], b.aliases = a, append(b.aliases, a)
		})
		b.each(func(i int) { b.aliasReferences(b.aliases[i], &aliases[i], keyPath{i}, all) })
		if b.faults == nil {
			b.resolveAliasAreas(aliases, nil)
			b.collect()
		}
	}
	return directory.Amendment{Accounts: b.accounts, Groups: b.groups, Aliases: b.aliases}, b.faults
}

// batch is a resolver that keeps the first fault of each entry. Its paths start
// with the entry's index.
type batch struct {
	resolver
	entries []admin.Entry
	faults  []admin.Fault
}

// each takes a step for every entry, unless an earlier step has found a fault.
func (b *batch) each(step func(i int)) {
	if b.faults != nil {
		return
	}
	for i := 0; i < len(b.entries) && len(b.faults) < maxFaults; i++ {
		step(i)
		b.collect()
	}
}

func (b *batch) collect() {
	if e := b.err; e != nil {
		b.faults, b.err = append(b.faults, admin.Fault{Index: e.path[0].(int), Key: e.path[1:].String(), Problem: e.Problem}), nil
	}
}

func decodeEach[C any](b *batch, use func(*C, keyPath)) []C {
	configs := make([]C, len(b.entries))
	b.each(func(i int) {
		d := configDecoder{budget: maxConfigValues}
		if err := d.decode(nodeOf(b.entries[i]), reflect.ValueOf(&configs[i]).Elem(), keyPath{i}); !errors.As(err, &b.err) {
			use(&configs[i], keyPath{i})
		}
	})
	return configs
}

// nodeOf returns the YAML that would say what a value of an entry does.
func nodeOf(value any) *yaml.Node {
	switch v := value.(type) {
	case nil:
		return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!null"}
	case []any:
		list := &yaml.Node{Kind: yaml.SequenceNode, Content: make([]*yaml.Node, len(v))}
		for i, item := range v {
			list.Content[i] = nodeOf(item)
		}
		return list
	case admin.Entry:
		mapping := &yaml.Node{Kind: yaml.MappingNode}
		for _, key := range slices.Sorted(maps.Keys(v)) {
			if key != "password" || admin.Text(v[key]) != "" { // an empty one keeps the present one
				mapping.Content = append(mapping.Content, nodeOf(key), nodeOf(v[key]))
			}
		}
		return mapping
	}
	return &yaml.Node{Kind: yaml.ScalarNode, Value: admin.Text(value)}
}
