package account

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/google/uuid"
)

// The client ID is the one file in a directory of its own. A directory can be
// renamed into place, whole, only while there is none that holds a file, so of
// two processes that start at once, one wins and both read its ID. Unlike a
// hard link, this works on every file system.
const (
	clientIDDirectory = "client-id"
	clientIDFile      = "urn"
)

// ClientID returns the MCPTT client ID kept in the state directory dir, making
// both on first use (TS 24.379 §4.10). With an empty dir it returns a new ID
// and keeps nothing.
func ClientID(dir string) (string, error) {
	if dir == "" {
		return newClientID(), nil
	}
	home := filepath.Join(dir, clientIDDirectory)
	id, err := readClientID(home)
	if errors.Is(err, fs.ErrNotExist) {
		created := createClientID(home)
		if id, err = readClientID(home); err != nil && created != nil {
			err = created
		}
	}
	if err != nil {
		return "", fmt.Errorf("cannot keep the client ID (%w): remove %s, or choose a writable state directory", err, home)
	}
	return id, nil
}

func newClientID() string { return uuid.New().URN() }

func readClientID(home string) (string, error) {
	data, err := os.ReadFile(filepath.Join(home, clientIDFile))
	if err != nil {
		return "", err
	}
	id, err := uuid.Parse(strings.TrimSpace(string(data)))
	return id.URN(), err
}

func createClientID(home string) error {
	if err := os.MkdirAll(filepath.Dir(home), 0o700); err != nil {
		return err
	}
	draft, err := os.MkdirTemp(filepath.Dir(home), clientIDDirectory+"-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(draft)
	file, err := os.Create(filepath.Join(draft, clientIDFile))
	if err != nil {
		return err
	}
	_, err = file.WriteString(newClientID() + "\n")
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(draft, home)
}

// NewInstance returns a new URN, for a SIP instance ID.
func NewInstance() string { return newClientID() }
