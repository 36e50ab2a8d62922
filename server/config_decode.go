package server

import (
	"iter"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/wilco-mcptt/wilco/internal/wire/yamldoc"
)

// Bounds on what aliases can make of a small file.
const (
	maxConfigValues = 1 << 23
	maxMergeDepth   = 16
)

// configDecoder fills a Config from a YAML tree. Unlike the library's decoder it
// keeps text as it was typed ("007" is no number), names the nearest valid key,
// and never repeats a password in an error.
type configDecoder struct {
	budget int // values left to read
}

func (d *configDecoder) decode(node *yaml.Node, v reflect.Value, path keyPath) error {
	if d.budget--; d.budget < 0 {
		return errorAt(node, nil, "the aliases expand to more than %d values; use fewer", maxConfigValues)
	}
	node = dealias(node)
	switch {
	case node.Style&yaml.TaggedStyle != 0 && node.Tag != "!!str":
		return errorAt(node, path, `a value that starts with "!" needs quotes`)
	case v.Kind() == reflect.String:
		return decodeText(node, v, path)
	case yamldoc.IsNull(node):
		return nil
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		return d.decode(node, v.Elem(), path)
	case v.Kind() == reflect.Slice:
		return d.list(node, v, path)
	case v.Type() == reflect.TypeFor[MemberConfig]() && node.Kind == yaml.ScalarNode:
		return decodeText(node, v.FieldByName("ID"), path)
	case v.Kind() == reflect.Struct:
		return d.mapping(node, v, path, 0)
	}
	return decodeScalar(node, v, path)
}

// list takes a single value for a list of one.
func (d *configDecoder) list(node *yaml.Node, v reflect.Value, path keyPath) error {
	items := node.Content
	switch node.Kind {
	case yaml.ScalarNode:
		items = []*yaml.Node{node}
	case yaml.MappingNode:
		return errorAt(node, path, `this must be a list; start each entry with "- "`)
	}
	v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
	for i, item := range items {
		if err := d.decode(item, v.Index(i), path.to(i)); err != nil {
			return err
		}
	}
	return nil
}

func (d *configDecoder) mapping(node *yaml.Node, v reflect.Value, path keyPath, depth int) error {
	keys := keysOf(v.Type())
	if node.Kind != yaml.MappingNode {
		return errorAt(node, path, `this must be "key: value" lines, with keys such as %q`, keys[0])
	}
	if err := d.merge(node, v, path, depth); err != nil {
		return err
	}
	lines := make([]int, len(keys))
	for key, value := range pairs(node) {
		i := slices.Index(keys, key.Value)
		switch {
		case key.Tag == "!!merge":
			continue
		case i < 0:
			return unknownKey(key, keys, path)
		case lines[i] != 0:
			return errorAt(key, path, "%q is already set on line %d; keep one", key.Value, lines[i])
		}
		lines[i] = key.Line
		if err := d.decode(value, v.Field(i), path.to(key.Value)); err != nil {
			return err
		}
	}
	return nil
}

// merge reads the mappings that a "<<" key names. The first has the last word.
func (d *configDecoder) merge(node *yaml.Node, v reflect.Value, path keyPath, depth int) error {
	for key, value := range pairs(node) {
		if key.Tag != "!!merge" {
			continue
		}
		sources := []*yaml.Node{value}
		if value.Kind == yaml.SequenceNode {
			sources = value.Content
		}
		for _, source := range slices.Backward(sources) {
			if d.budget--; d.budget < 0 || depth == maxMergeDepth {
				return errorAt(key, path, `the "<<" keys go too deep; write the values out`)
			}
			if err := d.mapping(dealias(source), v, path, depth+1); err != nil {
				return err
			}
		}
	}
	return nil
}

func unknownKey(key *yaml.Node, keys []string, path keyPath) error {
	// In {password:secret} the missing space makes one key of it all.
	name, _, joined := strings.Cut(key.Value, ":")
	if joined {
		return errorAt(key, path, "put a space after the colon that follows %.40q", name)
	}
	return errorAt(key, path, "unknown key %.40q; did you mean %q?", name, nearest(name, keys))
}

func decodeText(node *yaml.Node, v reflect.Value, path keyPath) error {
	key, _ := path[len(path)-1].(string)
	switch {
	case node.Kind != yaml.ScalarNode:
		return errorAt(node, path, "this must be one value; quote it if it contains punctuation")
	case key == "password" && node.Value == "":
		return errorAt(node, path, `the password is empty; quote one that starts with "#" or "&", or remove the key`)
	case key == "password" || key == "id" || key == "" || !yamldoc.IsNull(node):
		v.SetString(node.Value)
	}
	return nil
}

func decodeScalar(node *yaml.Node, v reflect.Value, path keyPath) error {
	text := strings.ToLower(strings.TrimSpace(node.Value))
	switch v.Type() {
	case reflect.TypeFor[bool]():
		yes := slices.Contains([]string{"true", "yes", "on"}, text)
		if !yes && !slices.Contains([]string{"false", "no", "off"}, text) {
			return errorAt(node, path, "%.40q is neither true nor false", node.Value)
		}
		v.SetBool(yes)
	case reflect.TypeFor[time.Duration]():
		if strings.Trim(text, "0123456789.") == "" {
			text += "s"
		}
		duration, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
		if err != nil {
			return errorAt(node, path, "%.40q is not a duration; write it like 500ms, 30s, 5m or 1h", node.Value)
		}
		v.SetInt(int64(duration))
	default:
		number, err := strconv.ParseInt(text, 10, 32)
		if err != nil {
			return errorAt(node, path, "%.40q is not a whole number; write it in plain digits", node.Value)
		}
		v.SetInt(number)
	}
	return nil
}

// keysOf returns the key of each field of a struct, in order.
func keysOf(t reflect.Type) []string {
	keys := make([]string, t.NumField())
	for i := range keys {
		keys[i] = t.Field(i).Tag.Get("yaml")
	}
	return keys
}

// pairs yields the keys and values of a mapping, and nothing for another node.
func pairs(node *yaml.Node) iter.Seq2[*yaml.Node, *yaml.Node] {
	return func(yield func(key, value *yaml.Node) bool) {
		for i := 0; node.Kind == yaml.MappingNode && i+1 < len(node.Content); i += 2 {
			if !yield(node.Content[i], node.Content[i+1]) {
				return
			}
		}
	}
}

func dealias(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func errorAt(node *yaml.Node, path keyPath, format string, args ...any) error {
	err := path.errorf(format, args...)
	err.Line = node.Line
	return err
}
