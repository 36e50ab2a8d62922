package store

import (
	"bytes"
	"crypto/rand"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
)

func open(t *testing.T, dir string) *Store {
	t.Helper()
	s, err := Open(t.Context(), dir)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func users(t *testing.T, s *Store) map[string]string {
	t.Helper()
	found := map[string]string{}
	must(t, s.Read(t.Context(), Users, func(r Record) error {
		found[r.Key] = string(r.Document) + string(r.Secret)
		return nil
	}))
	return found
}

func random() ([]byte, error) { return []byte(rand.Text()), nil }

func TestRecordsSurviveAndSecretsAreSealed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := filepath.Join(t.TempDir(), "it's 100% #1 é")
		s := open(t, dir)
		must(t, s.Write(t.Context(), []Record{
			{Users, "a", []byte("1"), []byte("first")},
			{Users, "a", []byte("2"), []byte("hunter2")},
			{Users, "'); DROP TABLE users; --", []byte("3"), nil},
			{Users, "gone", []byte("4"), nil},
			{Users, "gone", nil, nil},
		}))
		must(t, s.SetSecret(t.Context(), "kms", []byte("hunter2")))
		must(t, s.Close())

		want := map[string]string{"a": "2hunter2", "'); DROP TABLE users; --": "3"}
		if got := users(t, open(t, dir)); !maps.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
		for _, name := range []string{DatabaseFile, KeyFile} {
			data, err := os.ReadFile(filepath.Join(dir, name))
			must(t, err)
			if len(data) == 0 || bytes.Contains(data, []byte("hunter2")) {
				t.Errorf("%s is empty or shows a secret", name)
			}
			info, err := os.Stat(filepath.Join(dir, name))
			must(t, err)
			if runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
				t.Errorf("%s has mode %v", name, info.Mode())
			}
		}
	})
}

func TestWriteIsAllOrNone(t *testing.T) {
	s := open(t, t.TempDir())
	err := s.Write(t.Context(), []Record{{Users, "a", []byte("1"), nil}, {"no_such_table", "b", []byte("2"), nil}})
	if got := users(t, s); err == nil || len(got) != 0 {
		t.Errorf("error %v, rows %v", err, got)
	}
}

func TestSealedValueOpensInItsOwnRowOnly(t *testing.T) {
	s := open(t, t.TempDir())
	must(t, s.Write(t.Context(), []Record{{Users, "guest", []byte("1"), []byte("known")}}))
	_, err := s.db.Exec(`UPDATE users SET id = 'admin'`)
	must(t, err)
	if err := s.Read(t.Context(), Users, func(Record) error { return nil }); !errors.Is(err, errUnseal) {
		t.Errorf("got %v", err)
	}
}

func TestSecretLifeCycle(t *testing.T) {
	s := open(t, t.TempDir())
	get := func() string {
		value, err := s.Secret(t.Context(), "key", random)
		must(t, err)
		return string(value)
	}
	if first := get(); get() != first {
		t.Error("the secret was made twice")
	}
	must(t, s.SetSecret(t.Context(), "key", []byte("set")))
	if get() != "set" {
		t.Error("SetSecret had no effect")
	}
	must(t, s.DeleteSecret(t.Context(), "key"))
	if get() == "set" {
		t.Error("DeleteSecret had no effect")
	}
}

func TestRacingFirstStartsAgree(t *testing.T) {
	for range 3 {
		dir := t.TempDir()
		var wg sync.WaitGroup
		values := make([][]byte, 4)
		for i := range values {
			wg.Go(func() {
				s, err := Open(t.Context(), dir)
				if err == nil {
					defer s.Close()
					values[i], err = s.Secret(t.Context(), "signing", random)
				}
				if err != nil {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		for _, value := range values {
			if !bytes.Equal(value, values[0]) {
				t.Fatalf("secrets differ: %s", values)
			}
		}
	}
}

func TestRefusesToOpen(t *testing.T) {
	writeKey := func(text string) func(*Store, string) error {
		return func(_ *Store, key string) error { return os.WriteFile(key, []byte(text), 0o600) }
	}
	for name, tc := range map[string]struct {
		spoil func(s *Store, key string) error
		want  error
	}{
		"key missing":   {func(_ *Store, key string) error { return os.Remove(key) }, ErrKeyMissing},
		"another key":   {writeKey(strings.Repeat("ab", keySize)), ErrKeyWrong},
		"truncated key": {writeKey("abcd"), ErrKeyWrong},
		"newer schema": {func(s *Store, _ string) error {
			_, err := s.db.Exec(`INSERT INTO goose_db_version (version_id, is_applied) VALUES (9999, 1)`)
			return err
		}, ErrNewer},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			must(t, tc.spoil(open(t, dir), filepath.Join(dir, KeyFile)))
			if _, err := Open(t.Context(), dir); !errors.Is(err, tc.want) || !strings.Contains(err.Error(), dir) {
				t.Errorf("got %v, want %v with the path", err, tc.want)
			}
		})
	}
}
