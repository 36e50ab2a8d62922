// Package yamldoc parses a YAML file that a person has written or pasted, and
// says in their terms what is wrong with it.
package yamldoc

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/wilco-mcptt/wilco/internal/wire/plaintext"
)

// Read gives use the root of the one document in a file, or nil if there is
// none. Errors other than those of use are each a *plaintext.Error.
func Read(data []byte, use func(root *yaml.Node) error) error {
	text, err := plaintext.Decode(data)
	if err != nil {
		return err
	}
	root, err := parse(text)
	if err == nil {
		err = use(root)
	}
	if err != nil {
		return blamePasting(text, err)
	}
	return nil
}

func parse(text []byte) (root *yaml.Node, _ error) {
	for parser := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		switch err := parser.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxError(err)
		case len(document.Content) == 0 || IsNull(document.Content[0]):
		case root != nil:
			return nil, &plaintext.Error{Line: document.Line, Problem: `a second document starts here; remove the "---"`}
		default:
			root = document.Content[0]
		}
	}
}

// IsNull reports whether a node is empty, "~" or "null".
func IsNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

// oddSpace finds a space that YAML takes for a letter, in the indentation or
// after the key.
var oddSpace = regexp.MustCompile(`^[ -]*(?:\w+:)?[\x{a0}\x{202f}\x{3000}]`)

// blamePasting replaces err if text has what copying from a web page leaves
// behind, for which the parser blames something else.
func blamePasting(text []byte, err error) error {
	number := 0
	for line := range bytes.Lines(text) {
		switch number++; {
		case bytes.HasPrefix(line, []byte("```")):
			return &plaintext.Error{Line: number, Problem: "this is a Markdown fence; remove the lines that start with ```"}
		case oddSpace.Match(line):
			return &plaintext.Error{Line: number, Problem: "this line has a no-break or wide space; type a plain space in its place"}
		}
	}
	return err
}

var parserError = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)

func syntaxError(err error) error {
	match := parserError.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(match[1]) // 0 if the parser names none
	problem := match[2] + "; indent with spaces, and quote values that contain punctuation"
	if strings.Contains(match[2], "anchor") {
		// The parser would repeat the value, which may be a password.
		problem = `a value that starts with "*" names no anchor; quote it`
	}
	return &plaintext.Error{Line: line, Problem: "not valid YAML: " + problem}
}
