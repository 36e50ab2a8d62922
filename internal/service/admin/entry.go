package admin

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
)

// Kind is a collection, as the API's paths and the configuration file name it.
type Kind string

// The kinds.
const (
	Users   Kind = "users"
	Groups  Kind = "groups"
	Aliases Kind = "aliases"
)

var kinds = []Kind{Users, Groups, Aliases}

// one returns the singular.
func (k Kind) one() string {
	if k == Aliases {
		return "alias"
	}
	return strings.TrimSuffix(string(k), "s")
}

// Entry is a user, a group or an alias under the keys of the configuration file.
// Its values are those of JSON. One that is left out, or nil, is the default.
type Entry = map[string]any

// The keys that mean something to this package. All others are the Schema's alone.
const (
	keyID       = "id"
	keyPassword = "password"
	keyGroups   = "groups" // of a user; the file has only the members of a group
	keyMembers  = "members"
	keyAllow    = "allow"
	keyDeny     = "deny"
)

// Schema says what entries mean. The file, the API, the commands and every format
// of import so have one set of keys, checks and messages.
type Schema interface {
	// Type returns a struct whose "yaml" tags are the keys of a kind.
	Type(Kind) reflect.Type
	// Describe returns such a struct for a user, group or alias of the directory.
	Describe(record any) any
	// Resolve checks entries, which may name each other and what is in known. It
	// adds them to known, and to the result in their order.
	Resolve(kind Kind, entries []Entry, known directory.Roster) (directory.Amendment, []Fault)
	// Nearest returns the candidate that a mistyped word is likeliest to mean, and
	// whether the two are much alike.
	Nearest(word string, candidates []string) (_ string, alike bool)
}

// Fault is what is wrong with one of several entries.
type Fault struct {
	Index   int
	Key     string // such as "priority" or "members[2].id"; may be empty
	Problem string // with its remedy
}

// key is a field of a Schema's type.
type key struct {
	name string
	reflect.Type
}

func keysOf(t reflect.Type) []key {
	keys := make([]key, t.NumField())
	for i := range keys {
		keys[i] = key{t.Field(i).Tag.Get("yaml"), t.Field(i).Type}
		if keys[i].Kind() == reflect.Pointer {
			keys[i].Type = keys[i].Elem()
		}
	}
	return keys
}

func (k key) isList() bool { return k.Kind() == reflect.Slice }

// keys returns those of a kind, in the order of the file.
func (s *Service) keys(kind Kind) []key {
	keys := keysOf(s.cfg.Schema.Type(kind))
	if kind == Users {
		afterPassword := 1 + slices.IndexFunc(keys, func(k key) bool { return k.name == keyPassword })
		keys = slices.Insert(keys, afterPassword, key{keyGroups, reflect.TypeFor[[]string]()})
	}
	return keys
}

// describe returns the entry of a record, without a user's groups.
func (s *Service) describe(record any) Entry {
	return plain(reflect.ValueOf(s.cfg.Schema.Describe(record))).(Entry)
}

// entry returns all that can be set of a record in the directory.
func (s *Service) entry(record any) Entry {
	e := s.describe(record)
	if u, ok := record.(*directory.User); ok {
		setList(e, keyGroups, s.groupsOf(u.ID))
	}
	return e
}

func (s *Service) groupsOf(user string) (ids []string) {
	for _, g := range s.cfg.Directory.GroupsOf(user) {
		ids = append(ids, g.ID)
	}
	return ids
}

// plain turns a value of a Schema's type into one of an Entry.
func plain(v reflect.Value) any {
	switch v.Kind() {
	case reflect.Pointer:
		return plain(v.Elem())
	case reflect.Slice:
		list := make([]any, v.Len())
		for i := range list {
			list[i] = plain(v.Index(i))
		}
		return list
	case reflect.Struct:
		e := Entry{}
		for i := range v.NumField() {
			if field := v.Field(i); !field.IsZero() {
				e[v.Type().Field(i).Tag.Get("yaml")] = plain(field)
			}
		}
		return e
	}
	if d, ok := v.Interface().(time.Duration); ok {
		return shortDuration(d)
	}
	return v.Interface()
}

// shortDuration writes "1h" for "1h0m0s".
func shortDuration(d time.Duration) string {
	return strings.Replace(strings.Replace(d.String(), "m0s", "m", 1), "h0m", "h", 1)
}

// Text returns a single value as the configuration file would have it.
func Text(value any) string {
	switch v := value.(type) {
	case nil:
		return ""
	case string:
		return v
	case float64:
		return strconv.FormatFloat(v, 'f', -1, 64)
	}
	return fmt.Sprint(value)
}

// listOf takes a single value for a list of one, as the file does.
func listOf(value any) []any {
	switch v := value.(type) {
	case nil:
		return nil
	case []any:
		return v
	}
	return []any{value}
}

// setList leaves an empty list out.
func setList[T any](e Entry, key string, items []T) {
	if len(items) == 0 {
		delete(e, key)
		return
	}
	list := make([]any, len(items))
	for i, item := range items {
		list[i] = item
	}
	e[key] = list
}

// nameOf returns whom an item of a list names: a member may be an entry of its own.
func nameOf(item any) string {
	if e, ok := item.(Entry); ok {
		item = e[keyID]
	}
	return Text(item)
}

// lookup returns the record of a kind with an ID, or nil.
func (s *Service) lookup(kind Kind, id string) any {
	switch d := s.cfg.Directory; kind {
	case Users:
		return orNil(d.User(id))
	case Groups:
		return orNil(d.Group(id))
	default:
		return orNil(d.Alias(id))
	}
}

func orNil[T any](record *T) any {
	if record == nil {
		return nil
	}
	return record
}

// identify returns the ID of a record, and whether the configuration file made it.
func identify(record any) (id string, fromFile bool) {
	switch r := record.(type) {
	case *directory.User:
		return r.ID, r.FromFile
	case *directory.Group:
		return r.ID, r.FromFile
	case *directory.Alias:
		return r.ID, r.FromFile
	}
	return "", false
}

// short returns the bare name for an ID in the system's domain, if that stands for it.
func (s *Service) short(id string) string {
	name, isSIP := strings.CutPrefix(id, "sip:")
	if name, inDomain := strings.CutSuffix(name, "@"+s.cfg.Directory.Domain()); isSIP && inDomain {
		return name
	}
	return id
}
