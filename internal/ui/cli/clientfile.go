package cli

import (
	"bytes"
	"context"
	"errors"
	"io"
	"regexp"

	"go.yaml.in/yaml/v3"

	"github.com/wilco-mcptt/wilco/client"
)

var (
	unknownField = regexp.MustCompile(`line (\d+): field (\w+) not found`)
	faultyLine   = regexp.MustCompile(`line \d+`)
)

// readClientFile reads the addresses and identities of --client-file. Its errors repeat
// no value, since one may be a password.
func readClientFile(ctx context.Context, path string) (p client.Provisioning, err error) {
	text, err := readSmall(ctx, "client-file", path)
	if err != nil {
		return p, err
	}
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	decoder.KnownFields(true)
	switch err := decoder.Decode(&p); {
	case err == nil:
		return p, nil
	case errors.Is(err, io.EOF):
		return p, misuse("%s is empty: docs/ims.md lists its keys", path)
	case unknownField.MatchString(err.Error()):
		found := unknownField.FindStringSubmatch(err.Error())
		return p, misuse("%s, line %s: unknown key %q: docs/ims.md lists the keys", path, found[1], found[2])
	case faultyLine.MatchString(err.Error()):
		return p, misuse(`%s, %s: write each key once, as "key: value", and groups as a list`, path, faultyLine.FindString(err.Error()))
	}
	return p, misuse("%s is not YAML in UTF-8: docs/ims.md shows a client file", path)
}
