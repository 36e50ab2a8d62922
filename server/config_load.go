package server

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// maxConfigSize bounds a configuration file, well above one of 100,000 users.
const maxConfigSize = 64 << 20

// LoadConfig reads and validates a YAML file, in UTF-8 or UTF-16. Paths in the
// result are absolute: the file gives them relative to itself. Every error
// is a *ConfigError.
func LoadConfig(path string) (*Config, error) {
	c, err := loadConfig(path)
	if err == nil {
		return c, nil
	}
	problem, ok := errors.AsType[*ConfigError](err)
	if !ok {
		problem = &ConfigError{Problem: err.Error(), cause: err}
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
			problem.Problem = pathErr.Err.Error() + `; give the path of a configuration file, or write one with "wilco init"`
		}
	}
	problem.File = path
	return nil, problem
}

func loadConfig(path string) (*Config, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, maxConfigSize+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxConfigSize {
		return nil, fmt.Errorf("the file is larger than %d MiB; is it the right one?", maxConfigSize>>20)
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	return parseConfigIn(dir, text)
}

// anchor makes the paths in c, which are relative to dir, stand alone.
func (c *Config) anchor(dir string) {
	c.Data = cmp.Or(c.Data, defaultData)
	paths := []*string{&c.Data}
	for i := range c.KMS.External {
		paths = append(paths, &c.KMS.External[i].Certificate)
	}
	for _, path := range paths {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(dir, *path)
		}
	}
}

func parseConfig(text []byte) (*Config, error) { return parseConfigIn("", text) }

// parseConfigIn reads a file that lies in dir, unless that is empty.
func parseConfigIn(dir string, text []byte) (*Config, error) {
	root, err := parseYAML(text)
	if err != nil {
		return nil, blamePasting(text, err)
	}
	c := new(Config)
	d := configDecoder{budget: maxConfigValues}
	if err := d.decode(root, reflect.ValueOf(c).Elem(), nil); err != nil {
		return nil, blamePasting(text, err)
	}
	if dir != "" {
		c.anchor(dir)
	}
	err = c.Validate()
	if problem, ok := errors.AsType[*ConfigError](err); ok {
		problem.Line = lineOf(root, problem.path)
	}
	return c, err
}

// parseYAML returns the root of the one document in text.
func parseYAML(text []byte) (*yaml.Node, error) {
	text, err := markEncoding(text)
	if err != nil {
		return nil, err
	}
	var root *yaml.Node
	for parser := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		switch err := parser.Decode(&document); {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, &ConfigError{Problem: `the file has no settings; write one with "wilco init"`}
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxError(err)
		case len(document.Content) == 0 || isNull(document.Content[0]):
		case root != nil:
			return nil, &ConfigError{Line: document.Line, Problem: `a second document starts here; remove the "---"`}
		default:
			root = document.Content[0]
		}
	}
}

// markEncoding gives UTF-16 the byte-order mark by which the parser knows it
// (YAML 1.2 §5.2), and finds the line on which other text is not UTF-8.
func markEncoding(text []byte) ([]byte, error) {
	const littleEndian, bigEndian = "\xff\xfe", "\xfe\xff"
	switch {
	case bytes.HasPrefix(text, []byte(littleEndian)), bytes.HasPrefix(text, []byte(bigEndian)):
		return text, nil
	case len(text) >= 2 && text[0] == 0:
		return append([]byte(bigEndian), text...), nil
	case len(text) >= 2 && text[1] == 0:
		return append([]byte(littleEndian), text...), nil
	}
	number := 0
	for line := range bytes.Lines(text) {
		if number++; !utf8.Valid(line) {
			return nil, &ConfigError{Line: number, Problem: "this is not UTF-8; save the file as UTF-8"}
		}
	}
	return bytes.TrimLeft(text, "\ufeff"), nil
}

// oddSpace finds a space that YAML takes for a letter, in the indentation or
// after the key.
var oddSpace = regexp.MustCompile(`^[ -]*(?:\w+:)?[\x{a0}\x{202f}\x{3000}]`)

// blamePasting replaces err if text has what copying from a web page leaves
// behind, for which the parser blames something else.
func blamePasting(text []byte, err error) error {
	number := 0
	for line := range bytes.Lines(bytes.TrimLeft(text, "\ufeff")) {
		switch number++; {
		case bytes.HasPrefix(line, []byte("```")):
			return &ConfigError{Line: number, Problem: "this is a Markdown fence; remove the lines that start with ```"}
		case oddSpace.Match(line):
			return &ConfigError{Line: number, Problem: "this line has a no-break or wide space; type a plain space in its place"}
		}
	}
	return err
}

var yamlError = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)

func syntaxError(err error) *ConfigError {
	match := yamlError.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(match[1]) // 0 if the parser names none
	problem := match[2] + "; indent with spaces, and quote values that contain punctuation"
	if strings.Contains(match[2], "anchor") {
		// The parser would repeat the value, which may be a password.
		problem = `a value that starts with "*" names no anchor; quote it`
	}
	return &ConfigError{Line: line, Problem: "not valid YAML: " + problem}
}

// lineOf returns the line of the value at path, or of the nearest one above it
// that the file has.
func lineOf(node *yaml.Node, path keyPath) int {
	line := node.Line
	for _, step := range path {
		node = dealias(node)
		if i, ok := step.(int); ok {
			if node.Kind == yaml.SequenceNode && i < len(node.Content) {
				node = node.Content[i]
				line = node.Line
			}
			continue
		}
		found := false
		for key, value := range pairs(node) {
			if key.Value == step {
				node, line, found = value, key.Line, true
				break
			}
		}
		if !found {
			break
		}
	}
	return line
}
