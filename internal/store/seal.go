package store

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
)

const (
	keySize = 32
	// keyCheck names an empty secret that ties a database to its key file.
	keyCheck = "store/key-check"
)

var errUnseal = errors.New("a sealed value does not open")

// unlock loads the key file, or makes one for a database that never had one.
func (s *Store) unlock(ctx context.Context, path string) error {
	used, err := s.used(ctx)
	if err != nil {
		return err
	}
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if used {
			return ErrKeyMissing
		}
		text, err = createKey(path)
	}
	if err != nil {
		return err
	}
	key, err := hex.DecodeString(string(bytes.TrimSpace(text)))
	if err != nil || len(key) != keySize {
		return ErrKeyWrong
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return err
	}
	if s.aead, err = cipher.NewGCMWithRandomNonce(block); err != nil {
		return err
	}
	_, err = s.Secret(ctx, keyCheck, func() ([]byte, error) { return nil, nil })
	if errors.Is(err, errUnseal) {
		return ErrKeyWrong
	}
	return err
}

// used reports whether the database has ever been opened with a key.
func (s *Store) used(ctx context.Context) (used bool, err error) {
	err = s.scan(ctx, `SELECT EXISTS (SELECT 1 FROM secrets)`, nil, &used)
	return used, err
}

// createKey makes the key file and returns its contents. The file appears whole
// or not at all, and of two processes that race, both get the winner's key.
func createKey(path string) ([]byte, error) {
	key := make([]byte, keySize)
	rand.Read(key)
	draft, err := os.CreateTemp(filepath.Dir(path), KeyFile+".*") // mode 0600
	if err != nil {
		return nil, err
	}
	defer os.Remove(draft.Name())
	_, err = fmt.Fprintf(draft, "%x\n", key)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return nil, err
	}
	if err := os.Link(draft.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	if err := syncDir(filepath.Dir(path)); err != nil {
		return nil, err
	}
	return os.ReadFile(path)
}

// syncDir makes a new name in dir durable. Windows cannot flush a directory.
func syncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// seal encrypts a value for one row, so that it opens in no other.
func (s *Store) seal(table Table, key string, value []byte) []byte {
	return s.aead.Seal(nil, nil, value, []byte(string(table)+" "+key))
}

func (s *Store) unseal(table Table, key string, sealed []byte) ([]byte, error) {
	value, err := s.aead.Open(nil, nil, sealed, []byte(string(table)+" "+key))
	if err != nil {
		return nil, fmt.Errorf("%s %q: %w", table, key, errUnseal)
	}
	return value, nil
}
