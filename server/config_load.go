package server

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"

	"go.yaml.in/yaml/v3"

	"github.com/wilco-mcptt/wilco/internal/wire/plaintext"
	"github.com/wilco-mcptt/wilco/internal/wire/yamldoc"
)

// maxConfigSize bounds a configuration file, well above one of 100,000 users.
const maxConfigSize = 64 << 20

// LoadConfig reads and validates a YAML file, in Unicode or Windows-1252. Paths in
// the result are absolute: the file gives them relative to itself. Every error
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
	paths := []*string{&c.Data, &c.TLS.Certificate, &c.TLS.Key, &c.TLS.CA}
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
	c, root := new(Config), new(yaml.Node)
	err := yamldoc.Read(text, func(document *yaml.Node) error {
		if root = document; root == nil {
			return &ConfigError{Problem: `the file has no settings; write one with "wilco init"`}
		}
		d := configDecoder{budget: maxConfigValues}
		return d.decode(root, reflect.ValueOf(c).Elem(), nil)
	})
	if fault, ok := errors.AsType[*plaintext.Error](err); ok {
		err = &ConfigError{Line: fault.Line, Problem: fault.Problem}
	}
	if err != nil {
		return nil, err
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
