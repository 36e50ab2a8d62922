package store

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
)

var quiet = slog.New(slog.DiscardHandler)

func TestOneClaimAtATime(t *testing.T) {
	t.Parallel()
	at := inPostgres(t)
	first, second := open(t, at), open(t, at)
	must(t, first.Claim(t.Context(), quiet, func(err error) { t.Error(err) }))
	if err := second.Claim(t.Context(), quiet, nil); !errors.Is(err, ErrInUse) {
		t.Errorf("got %v", err)
	}
	must(t, first.SetSecret(t.Context(), "a", nil))
	must(t, first.Close())
	must(t, second.Claim(t.Context(), quiet, func(err error) { t.Error(err) }))
}

func TestSupersededStoreCannotWrite(t *testing.T) {
	t.Parallel()
	at, lost := inPostgres(t), make(chan error, 1)
	old, successor := open(t, at), open(t, at)
	must(t, old.Claim(t.Context(), quiet, func(err error) { lost <- err }))
	_, err := successor.db.Exec(`UPDATE owner SET epoch = epoch + 1`) // as its claim would, were old cut off
	must(t, err)
	if err := old.Write(t.Context(), []Record{{Users, "a", []byte("1"), nil}}); !errors.Is(err, ErrSuperseded) || len(users(t, successor)) != 0 {
		t.Errorf("got %v and %v", err, users(t, successor))
	}
	if err := <-lost; !errors.Is(err, ErrSuperseded) {
		t.Errorf("lost for %v", err)
	}
}

func TestErrorsKeepThePasswordToThemselves(t *testing.T) {
	nowhere := "?host=" + t.TempDir()
	for _, url := range []string{
		"mysql://wilco:hunter2@/wilco" + nowhere, "postgres://wilco:hunter2%zz@/wilco" + nowhere,
		"postgres://wilco:hunter2@/wilco" + nowhere + "&sslmode=perhaps", "postgres://wilco:hunter2@/wilco" + nowhere,
	} {
		if _, err := (Location{Dir: t.TempDir(), URL: url}).Open(t.Context()); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v", url, err)
		}
	}
}
