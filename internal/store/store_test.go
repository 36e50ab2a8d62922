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

	"github.com/wilco-mcptt/wilco/internal/testkit/postgres"
)

// bothEngines runs a test with a maker of places for a store on each engine.
func bothEngines(t *testing.T, test func(t *testing.T, fresh func() Location)) {
	t.Parallel()
	t.Run("sqlite", func(t *testing.T) { test(t, func() Location { return Location{Dir: t.TempDir()} }) })
	t.Run("postgres", func(t *testing.T) { test(t, func() Location { return inPostgres(t) }) })
}

var shared postgres.Shared

func TestMain(m *testing.M) {
	defer shared.Close()
	m.Run()
}

func inPostgres(t *testing.T) Location {
	return Location{Dir: t.TempDir(), URL: shared.Get(t).NewURL(t)}
}

func open(t *testing.T, at Location) *Store {
	t.Helper()
	s, err := at.Open(t.Context())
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
		s := open(t, Location{Dir: dir})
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
		if got := users(t, open(t, Location{Dir: dir})); !maps.Equal(got, want) {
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
	bothEngines(t, func(t *testing.T, fresh func() Location) {
		s := open(t, fresh())
		err := s.Write(t.Context(), []Record{{Users, "a", []byte("1"), nil}, {"no_such_table", "b", []byte("2"), nil}})
		if got := users(t, s); err == nil || len(got) != 0 {
			t.Errorf("error %v, rows %v", err, got)
		}
	})
}

func TestSealedValueOpensInItsOwnRowOnly(t *testing.T) {
	bothEngines(t, func(t *testing.T, fresh func() Location) {
		s := open(t, fresh())
		must(t, s.Write(t.Context(), []Record{{Users, "guest", []byte("1"), []byte("known")}}))
		_, err := s.db.Exec(`UPDATE users SET id = 'admin'`)
		must(t, err)
		if err := s.Read(t.Context(), Users, func(Record) error { return nil }); !errors.Is(err, errUnseal) {
			t.Errorf("got %v", err)
		}
	})
}

func TestSecretLifeCycle(t *testing.T) {
	bothEngines(t, func(t *testing.T, fresh func() Location) {
		s := open(t, fresh())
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
	})
}

func TestRacingFirstStartsAgree(t *testing.T) {
	bothEngines(t, func(t *testing.T, fresh func() Location) {
		for range 3 {
			at := fresh()
			var wg sync.WaitGroup
			values := make([][]byte, 4)
			for i := range values {
				wg.Go(func() {
					s, err := at.Open(t.Context())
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
	})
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
			_, err := s.db.Exec(`INSERT INTO goose_db_version (version_id, is_applied) VALUES (9999, TRUE)`)
			return err
		}, ErrNewer},
	} {
		t.Run(name, func(t *testing.T) {
			bothEngines(t, func(t *testing.T, fresh func() Location) {
				at := fresh()
				s := open(t, at)
				must(t, tc.spoil(s, at.keyPath()))
				_, err := at.Open(t.Context())
				if !errors.Is(err, tc.want) || !strings.Contains(err.Error(), at.Dir) && !strings.Contains(err.Error(), s.name) {
					t.Errorf("got %v, want %v with the place", err, tc.want)
				}
				path := filepath.Join(t.TempDir(), "backup")
				if err := at.Backup(t.Context(), path, true); !errors.Is(err, tc.want) || exists(path) {
					t.Errorf("a backup: got %v, want %v and no file", err, tc.want)
				}
			})
		})
	}
}

func TestAnyKeyWillDo(t *testing.T) {
	bothEngines(t, func(t *testing.T, fresh func() Location) {
		s, long := open(t, fresh()), ""
		for len(long) < 20_000 {
			long += rand.Text() // which does not compress
		}
		for _, key := range []string{"é", "a\x00b", "\xff", long} {
			must(t, s.Write(t.Context(), []Record{{Users, key, []byte("1"), nil}, {Users, key, []byte("2"), []byte("é")}}))
			if got := users(t, s); len(got) != 1 || got[rowKey(key)] != "2é" {
				t.Errorf("%.10q: got %.80q", key, got)
			}
			must(t, s.Write(t.Context(), []Record{{Users, key, nil, nil}}))
			must(t, s.SetSecret(t.Context(), key, []byte("set")))
			if got, err := s.Secret(t.Context(), key, random); string(got) != "set" || len(users(t, s)) != 0 {
				t.Errorf("%.10q: the secret is %q, %v, or the row has stayed", key, got, err)
			}
		}
	})
}

func TestJournalsOfSeveralWriters(t *testing.T) {
	bothEngines(t, func(t *testing.T, fresh func() Location) {
		at := fresh()
		var wg sync.WaitGroup
		for range 3 {
			s := open(t, at)
			wg.Go(func() {
				for range 10 {
					if err := errors.Join(s.AppendAudit(t.Context(), []byte(`"100% Sure"`)), s.Write(t.Context(), []Record{{Calls, "", []byte("{}"), nil}})); err != nil {
						t.Error(err)
					}
				}
			})
		}
		wg.Wait()
		s := open(t, at)
		must(t, s.TrimCalls(t.Context(), 4))
		for _, tc := range []struct {
			journal      Table
			text         string
			before, want int64
		}{{Audit, "0% sURE", 0, 30}, {Audit, "", 11, 10}, {Audit, "1%e", 0, 0}, {Calls, "", 0, 4}} {
			if found, err := s.Search(t.Context(), tc.journal, tc.text, tc.before, 100); err != nil || int64(len(found)) != tc.want {
				t.Errorf("%+v: found %d, %v", tc, len(found), err)
			}
		}
	})
}

func TestFullDiskLosesNothing(t *testing.T) {
	bothEngines(t, func(t *testing.T, fresh func() Location) {
		s := open(t, fresh())
		must(t, s.Write(t.Context(), []Record{{Users, "a", []byte("1"), nil}}))
		fill, free := `PRAGMA max_page_count = 1`, `PRAGMA max_page_count = 100000`
		if s.postgres {
			fill = `CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
				CREATE TRIGGER no_room BEFORE INSERT ON audit EXECUTE FUNCTION no_room()`
			free = `DROP TRIGGER no_room ON audit`
		}
		change := []Record{{Users, "a", []byte("2"), nil}, {Audit, "", bytes.Repeat([]byte("x"), 100_000), nil}}
		_, err := s.db.Exec(fill)
		must(t, err)
		if err := s.Write(t.Context(), change); !errors.Is(err, ErrFull) || users(t, s)["a"] != "1" {
			t.Errorf("got %v and %v", err, users(t, s))
		}
		_, err = s.db.Exec(free)
		must(t, err)
		must(t, s.Write(t.Context(), change))
	})
}

func TestDamagedDatabaseIsLeftAsItIs(t *testing.T) {
	const page = 4096
	for name, spoil := range map[string]func([]byte) []byte{
		"empty":        func([]byte) []byte { return nil },
		"cut short":    func(b []byte) []byte { return b[:len(b)/2] },
		"no header":    func(b []byte) []byte { clear(b[:100]); return b },
		"a page wiped": func(b []byte) []byte { clear(b[len(b)-page:]); return b },
	} {
		at := Location{Dir: t.TempDir()}
		must(t, open(t, at).Close())
		data, err := os.ReadFile(at.databasePath())
		must(t, err)
		data = spoil(data)
		must(t, os.WriteFile(at.databasePath(), data, 0o600))
		if _, err := at.Open(t.Context()); !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), at.Dir) {
			t.Errorf("%s: got %v", name, err)
		}
		if after, err := os.ReadFile(at.databasePath()); err != nil || !bytes.Equal(after, data) {
			t.Errorf("%s: the file has changed (%v)", name, err)
		}
	}
}
