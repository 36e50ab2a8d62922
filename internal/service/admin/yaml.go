package admin

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/wilco-mcptt/wilco/internal/wire/plaintext"
	"github.com/wilco-mcptt/wilco/internal/wire/yamldoc"
)

// Bounds on what aliases can make of a small file.
const (
	maxYAMLValues = 1 << 23
	maxYAMLDepth  = 16
)

// readYAML takes a list of entries, bare or under the name of its kind, as in a
// configuration file. That includes JSON, such as a list prints.
func readYAML(kind Kind, text []byte) (rows []row, err error) {
	err = yamldoc.Read(text, func(root *yaml.Node) error {
		list := root
		for i := 0; root != nil && root.Kind == yaml.MappingNode && i < len(root.Content); i += 2 {
			if key := root.Content[i]; key.Value == string(kind) && list != root {
				return faultAt(key, "%q is there twice; keep one", kind)
			} else if key.Value == string(kind) {
				list = root.Content[i+1]
			}
		}
		if list == nil || list.Kind != yaml.SequenceNode {
			return fmt.Errorf(`the file has no list of %s; write one under "%[1]s:", starting each entry with "- id: "`, kind)
		}
		r := yamlReader{budget: maxYAMLValues}
		for _, item := range list.Content {
			value, err := r.value(item, "", 0)
			if err != nil {
				return err
			}
			entry, ok := value.(Entry)
			if !ok {
				return faultAt(item, `this must be "key: value" lines, with keys such as "id"`)
			}
			rows = append(rows, row{where: fmt.Sprintf("line %d", item.Line), entry: entry, whole: true})
		}
		return nil
	})
	return rows, err
}

// yamlReader keeps text as it was typed: "007" is no number.
type yamlReader struct{ budget int }

func (r *yamlReader) value(node *yaml.Node, key string, depth int) (any, error) {
	switch r.budget--; {
	case r.budget < 0, depth > maxYAMLDepth:
		return nil, faultAt(node, "this is nested too deep, or its aliases expand too far; write the values out")
	case node.Kind == yaml.AliasNode:
		return r.value(node.Alias, key, depth+1)
	case node.Style&yaml.TaggedStyle != 0 && node.Tag != "!!str":
		return nil, faultAt(node, `a value that starts with "!" needs quotes`)
	case node.Kind == yaml.MappingNode:
		return r.mapping(node, depth)
	case node.Kind == yaml.SequenceNode:
		list := make([]any, len(node.Content))
		for i, item := range node.Content {
			var err error
			if list[i], err = r.value(item, keyID, depth+1); err != nil {
				return nil, err
			}
		}
		return list, nil
	case key == keyPassword && node.Value == "":
		return nil, faultAt(node, `the password is empty; quote one that starts with "#" or "&", or remove the key`)
	case yamldoc.IsNull(node) && key != keyID && key != keyPassword:
		return nil, nil
	}
	return node.Value, nil
}

func (r *yamlReader) mapping(node *yaml.Node, depth int) (Entry, error) {
	e, inherited := Entry{}, []any(nil)
	for pair := range slices.Chunk(node.Content, 2) {
		key := pair[0]
		value, err := r.value(pair[1], key.Value, depth+1)
		switch _, twice := e[key.Value]; {
		case err != nil:
			return nil, err
		case twice:
			return nil, faultAt(key, "%.40q is set twice; keep one", key.Value)
		case key.Tag == "!!merge":
			inherited = append(inherited, listOf(value)...)
		default:
			e[key.Value] = value
		}
	}
	for _, source := range inherited {
		keys, ok := source.(Entry)
		if !ok {
			return nil, faultAt(node, `"<<" must name "key: value" lines`)
		}
		for key, value := range keys {
			if _, own := e[key]; !own {
				e[key] = value
			}
		}
	}
	return e, nil
}

func faultAt(node *yaml.Node, format string, args ...any) error {
	return &plaintext.Error{Line: node.Line, Problem: fmt.Sprintf(format, args...)}
}

func (s *Service) writeYAML(kind Kind, records []any) ([]byte, error) {
	list, keys := &yaml.Node{Kind: yaml.SequenceNode}, s.keys(kind)
	for _, record := range records {
		list.Content = append(list.Content, nodeOf(s.portable(s.entry(record)), keys))
	}
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	err := encoder.Encode(&yaml.Node{Kind: yaml.MappingNode, Content: []*yaml.Node{nodeOf(string(kind), nil), list}})
	err = errors.Join(err, encoder.Close())
	return out.Bytes(), err
}

// nodeOf returns a value with its keys, or those of its items, in the file's order.
func nodeOf(value any, keys []key) *yaml.Node {
	switch v := value.(type) {
	case string:
		return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: v}
	case []any:
		list := &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
		for _, item := range v {
			list.Content = append(list.Content, nodeOf(item, keys))
		}
		return list
	case Entry:
		mapping := &yaml.Node{Kind: yaml.MappingNode}
		for _, k := range keys {
			if v[k.name] != nil {
				mapping.Content = append(mapping.Content, nodeOf(k.name, nil), nodeOf(v[k.name], k.inner()))
			}
		}
		return mapping
	}
	return &yaml.Node{Kind: yaml.ScalarNode, Value: Text(value)}
}

// inner returns the keys inside a key, or inside its items.
func (k key) inner() []key {
	t := k.Type
	if k.isList() {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct {
		return nil
	}
	return keysOf(t)
}
