package vault

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestOnlyTheSecretOpensAnUnchangedFile(t *testing.T) {
	path, secret, value := filepath.Join(t.TempDir(), "v"), Secret{Key: []byte("0123456789abcdef")}, []byte("a group key")
	if err := New(path, secret).Write(value); err != nil {
		t.Fatal(err)
	}
	if got, err := New(path, secret).Read(); err != nil || !bytes.Equal(got, value) {
		t.Fatalf("got %q, %v", got, err)
	}
	if _, err := New(path, Secret{Key: []byte("another")}).Read(); !errors.Is(err, ErrSealed) {
		t.Errorf("another key: %v", err)
	}
	file, _ := os.ReadFile(path)
	if bytes.Contains(file, value) {
		t.Error("the value is in the clear")
	}
	for i := range file {
		changed := bytes.Clone(file)
		changed[i]++
		for _, damaged := range [][]byte{changed, file[:i]} {
			if err := os.WriteFile(path, damaged, 0o600); err != nil {
				t.Fatal(err)
			}
			if _, err := New(path, secret).Read(); !errors.Is(err, ErrSealed) {
				t.Fatalf("damage at %d: %v", i, err)
			}
		}
	}
}
