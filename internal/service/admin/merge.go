package admin

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
)

// The prefixes that make a key add to a list, or take from it.
const (
	addPrefix    = "add_"
	removePrefix = "remove_"
)

// merge returns base with the keys of patch. Nil resets a key.
func (s *Service) merge(keys []key, base, patch Entry) Entry {
	merged := make(Entry, len(base)+len(patch))
	maps.Copy(merged, base)
	for name, value := range patch {
		inner, nested := value.(Entry)
		old, wasNested := base[name].(Entry)
		switch {
		case slices.Contains(readOnly, name):
		case value == nil && slices.ContainsFunc(keys, func(k key) bool { return k.name == name }):
			delete(merged, name)
		case nested && wasNested:
			merged[name] = s.merge(nil, old, inner)
		case name == keyMembers:
			merged[name] = s.keepAttributes(listOf(base[name]), listOf(value))
		default:
			merged[name] = value
		}
	}
	for _, k := range keys {
		if k.isList() {
			s.editList(merged, k.name)
		}
	}
	return merged
}

// editList carries out the keys that add to a list and take from it.
func (s *Service) editList(e Entry, name string) {
	added, removed := listOf(e[addPrefix+name]), listOf(e[removePrefix+name])
	delete(e, addPrefix+name)
	delete(e, removePrefix+name)
	if len(added)+len(removed) == 0 {
		return
	}
	list := listOf(e[name])
	added = s.keepAttributes(list, added)
	setList(e, name, append(s.without(list, slices.Concat(added, removed)), added...))
	if opposite := map[string]string{keyAllow: keyDeny, keyDeny: keyAllow}[name]; opposite != "" {
		setList(e, opposite, s.without(listOf(e[opposite]), added))
	}
}

// sameness is equal for two items that name the same user, group or right.
func (s *Service) sameness(item any) string {
	name := nameOf(item)
	if strings.HasPrefix(name, "sip:") && s.cfg.Directory.User(name) != nil {
		return name // canonical already, as in the long lists
	}
	if id, err := s.cfg.Directory.Canonical(name); err == nil {
		return id
	}
	return name
}

func (s *Service) without(list, unwanted []any) []any {
	drop := make(map[string]bool, len(unwanted))
	for _, item := range unwanted {
		drop[s.sameness(item)] = true
	}
	return slices.DeleteFunc(slices.Clone(list), func(item any) bool { return drop[s.sameness(item)] })
}

// keepAttributes lets a bare name stand for a member as it is.
func (s *Service) keepAttributes(old, items []any) []any {
	special := map[string]any{}
	for _, item := range old {
		if e, ok := item.(Entry); ok && len(e) > 1 {
			special[s.sameness(e)] = e
		}
	}
	if len(special) == 0 {
		return items
	}
	items = slices.Clone(items)
	for i, item := range items {
		if _, whole := item.(Entry); !whole && special[s.sameness(item)] != nil {
			items[i] = special[s.sameness(item)]
		}
	}
	return items
}

// difference is how one key has changed.
type difference struct {
	key            string
	before, after  any
	added, removed []string // of a list
}

// compare returns the differences of two entries, in the order of keys.
func (s *Service) compare(keys []key, before, after Entry) (found []difference) {
	for _, k := range keys {
		d := difference{key: k.name, before: before[k.name], after: after[k.name]}
		if k.name == keyID || reflect.DeepEqual(d.before, d.after) {
			continue
		}
		if k.isList() {
			d.added, d.removed = s.missing(d.after, d.before), s.missing(d.before, d.after)
		}
		found = append(found, d)
	}
	return found
}

// missing returns the items of one list that another lacks.
func (s *Service) missing(from, in any) (items []string) {
	present := map[string]bool{}
	for _, item := range listOf(in) {
		present[s.brief(item)] = true
	}
	for _, item := range listOf(from) {
		if text := s.brief(item); !present[text] {
			items = append(items, text)
		}
	}
	return items
}

// brief writes a value for people.
func (s *Service) brief(value any) string {
	switch e, nested := value.(Entry); {
	case value == nil:
		return "default"
	case nested && len(e) == 1 && e[keyID] != nil:
		return s.short(nameOf(e))
	case nested:
		text, _ := json.Marshal(e) // its values are those of JSON
		return string(text)
	}
	return s.short(Text(value))
}

// summarise reads "priority: default -> 200; groups: +fire -canteen".
func (s *Service) summarise(differences []difference) string {
	parts := make([]string, len(differences))
	for i, d := range differences {
		var items []string
		for _, item := range d.added {
			items = append(items, "+"+item)
		}
		for _, item := range d.removed {
			items = append(items, "-"+item)
		}
		_, isList := d.after.([]any)
		switch {
		case d.key == keyPassword:
			parts[i] = "password set"
		case items != nil:
			parts[i] = d.key + ": " + strings.Join(items, " ")
		case isList:
			parts[i] = d.key + " reordered"
		case d.before == nil:
			parts[i] = d.key + ": " + s.brief(d.after)
		default:
			parts[i] = fmt.Sprintf("%s: %s -> %s", d.key, s.brief(d.before), s.brief(d.after))
		}
	}
	return strings.Join(parts, "; ")
}
