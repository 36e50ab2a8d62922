package store

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
)

// backedUp returns a backup of a store that has one user, whose secret is name.
func backedUp(t *testing.T, at Location, name string, withKey bool) string {
	t.Helper()
	s := open(t, at)
	must(t, s.Write(t.Context(), []Record{{Users, "a", []byte("1"), []byte(name)}}))
	must(t, s.Close())
	path := filepath.Join(t.TempDir(), "backup.zip")
	must(t, at.Backup(t.Context(), path, withKey))
	return path
}

func restore(t *testing.T, at Location, path string, options RestoreOptions) (aside string) {
	t.Helper()
	aside, err := at.Restore(t.Context(), path, options)
	must(t, err)
	return aside
}

func has(t *testing.T, at Location, name string) {
	t.Helper()
	s := open(t, at)
	defer s.Close()
	if got := users(t, s); !maps.Equal(got, map[string]string{"a": "1" + name}) {
		t.Errorf("the users are %v, want those of %q", got, name)
	}
}

func TestBackupDuringWritesIsOfOneMoment(t *testing.T) {
	bothEngines(t, func(t *testing.T, fresh func() Location) {
		at, path := fresh(), filepath.Join(t.TempDir(), "backup.zip")
		s := open(t, at)
		write := func(n int) error {
			return s.Write(t.Context(), []Record{{Users, "count", []byte("="), fmt.Append(nil, n)}, {Users, "plain", []byte("é"), nil}, {Audit, "", []byte("{}"), nil}})
		}
		must(t, write(1))
		var wg sync.WaitGroup
		done := make(chan struct{})
		wg.Go(func() {
			defer close(done)
			if err := at.Backup(t.Context(), path, true); err != nil {
				t.Error(err)
			}
		})
		defer wg.Wait()
		for n, writing := 2, true; writing; n++ {
			select {
			case <-done:
				writing = false
			default:
				must(t, write(n))
			}
		}
		for _, to := range []Location{{Dir: t.TempDir()}, inPostgres(t)} {
			restore(t, to, path, RestoreOptions{})
			restored, records := open(t, to), 0
			must(t, restored.ReadAudit(t.Context(), func([]byte) error { records++; return nil }))
			if got := users(t, restored); records == 0 || !maps.Equal(got, map[string]string{"count": "=" + strconv.Itoa(records), "plain": "é"}) {
				t.Errorf("%s has %v beside %d audit records", restored.name, got, records)
			}
		}
	})
}

func TestRestoreDestroysNothing(t *testing.T) {
	bothEngines(t, func(t *testing.T, fresh func() Location) {
		at := fresh()
		own, other := backedUp(t, at, "old", true), backedUp(t, Location{Dir: t.TempDir()}, "new", true)
		if err := at.Backup(t.Context(), other, true); err == nil {
			t.Error("a backup has overwritten a file")
		}
		for _, path := range []string{own, other} {
			if _, err := at.Restore(t.Context(), path, RestoreOptions{}); !errors.Is(err, ErrOccupied) {
				t.Errorf("got %v", err)
			}
		}
		has(t, at, "old")
		aside := Location{Dir: restore(t, at, other, RestoreOptions{Replace: true})}
		has(t, at, "new")
		if at.URL != "" {
			restore(t, aside, filepath.Join(aside.Dir, replacedArchive), RestoreOptions{})
		}
		has(t, aside, "old")
	})
}

func TestBackupWithoutTheKey(t *testing.T) {
	from, other, to := Location{Dir: t.TempDir()}, Location{Dir: t.TempDir()}, Location{Dir: t.TempDir()}
	path := backedUp(t, from, "old", false)
	open(t, other)
	for key, want := range map[string]error{"": ErrNoKey, other.keyPath(): ErrKeyWrong, "absent": os.ErrNotExist} {
		if _, err := to.Restore(t.Context(), path, RestoreOptions{Key: key}); !errors.Is(err, want) {
			t.Errorf("with the key %q: got %v, want %v", key, err, want)
		}
	}
	restore(t, to, path, RestoreOptions{Key: from.keyPath()})
	has(t, to, "old")
}

func TestSpoiltBackupChangesNothing(t *testing.T) {
	at := Location{Dir: t.TempDir()}
	path := backedUp(t, at, "old", true)
	whole, err := os.ReadFile(path)
	must(t, err)
	flipped := append([]byte(nil), whole...)
	flipped[len(flipped)/2] ^= 1
	for name, data := range map[string][]byte{"empty": nil, "text": []byte("users:\n"), "cut short": whole[:len(whole)-30], "a bit flipped": flipped} {
		must(t, os.WriteFile(path, data, 0o600))
		if aside, err := at.Restore(t.Context(), path, RestoreOptions{Replace: true}); !errors.Is(err, ErrNotBackup) || aside != "" {
			t.Errorf("%s: got %q, %v", name, aside, err)
		}
	}
	has(t, at, "old")
}

func TestBackupLeavesAnOlderSchemaAlone(t *testing.T) {
	bothEngines(t, func(t *testing.T, fresh func() Location) {
		at, to, path := fresh(), fresh(), filepath.Join(t.TempDir(), "backup.zip")
		old, err := at.connect(t.Context())
		must(t, err)
		defer old.Close()
		must(t, old.migrate(t.Context(), 1))
		_, err = old.db.Exec(`INSERT INTO users (id, document) VALUES ('a', '1old')`)
		must(t, err)
		must(t, at.Backup(t.Context(), path, false))
		if _, err := old.db.Exec(`SELECT * FROM audit`); err == nil {
			t.Error("the backup has migrated the database")
		}
		_, err = createKey(to.keyPath())
		must(t, err)
		restore(t, to, path, RestoreOptions{})
		has(t, to, "old")
	})
}
