package audit_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/audit"
	"github.com/wilco-mcptt/wilco/internal/store"
)

var noon = time.Date(2026, 10, 21, 12, 0, 0, 0, time.UTC)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s = %+v, want %+v", what, got, want)
	}
}

func open(t *testing.T, dir string) (*audit.Log, *store.Store) {
	t.Helper()
	st, err := store.Open(t.Context(), dir)
	must(t, err)
	t.Cleanup(func() { st.Close() })
	log, err := audit.Open(t.Context(), st)
	must(t, err)
	return log, st
}

func read(t *testing.T, st *store.Store, f audit.Filter) (all []audit.Record) {
	t.Helper()
	must(t, audit.Read(t.Context(), st, f, func(r audit.Record) error {
		all = append(all, r)
		return nil
	}))
	return all
}

func begun(session, whom string) audit.Record {
	return audit.Record{Kind: audit.ListeningBegun, Session: session, Who: "boss", Whom: whom}
}

func sessions(all []audit.Listening) (ids string) {
	for _, li := range all {
		ids += li.Session
	}
	return ids
}

func TestReadKeepsTheOrderOfWritingAndFilters(t *testing.T) {
	log, st := open(t, t.TempDir())
	records := []audit.Record{
		{Time: noon.Add(time.Hour), Kind: audit.RemoteGroupCall, Who: "boss", Whom: "ann", Detail: "Zoë's \"group\"\n"},
		{Time: noon, Kind: audit.ListeningEnded, Who: "ann", Whom: "bob", Session: "s", Duration: 1500 * time.Millisecond},
		{Time: noon.Add(2 * time.Hour), Kind: "a kind of our own", Who: "boss", Whom: "bob"},
	}
	for _, r := range records {
		must(t, log.Append(t.Context(), r))
	}
	equal(t, "all", read(t, st, audit.Filter{}), records)
	equal(t, "ann", read(t, st, audit.Filter{User: "ann"}), records[:2])
	equal(t, "one hour", read(t, st, audit.Filter{From: records[0].Time, Until: records[2].Time}), records[:1])
	equal(t, "bob, later", read(t, st, audit.Filter{From: noon.Add(1), User: "bob"}), records[2:])

	enough := errors.New("enough")
	equal(t, "the visitor's error", errors.Is(audit.Read(t.Context(), st, audit.Filter{}, func(audit.Record) error { return enough }), enough), true)
}

func TestWritersAtOnceLoseNothing(t *testing.T) {
	const each = 90 // together more than a page
	dir := t.TempDir()
	first, st := open(t, dir)
	second, _ := open(t, dir)
	var writers sync.WaitGroup
	for i, log := range []*audit.Log{first, first, second} {
		writers.Go(func() {
			for n := range each {
				if err := log.Append(t.Context(), audit.Record{Kind: "test", Who: fmt.Sprint(i), Duration: time.Duration(n)}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	writers.Wait()
	next := map[string]time.Duration{}
	for _, r := range read(t, st, audit.Filter{}) {
		equal(t, "the next of writer "+r.Who, r.Duration, next[r.Who])
		next[r.Who]++
	}
	equal(t, "counts", next, map[string]time.Duration{"0": each, "1": each, "2": each})
}

func TestAppendFails(t *testing.T) {
	dir := t.TempDir()
	log, st := open(t, dir)
	for _, r := range []audit.Record{{}, begun("", "ann"), begun("s", "")} {
		equal(t, fmt.Sprint(r), log.Append(t.Context(), r), audit.ErrIncomplete)
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	equal(t, "too late", log.Append(ended, begun("s", "ann")), context.Canceled)
	must(t, st.Close())
	if log.Append(t.Context(), begun("s", "ann")) == nil {
		t.Error("a store that fails took a record")
	}
	equal(t, "unended", log.Unended(), nil)
	_, st = open(t, dir)
	equal(t, "records", read(t, st, audit.Filter{}), nil)
}

func TestUnsettledListenings(t *testing.T) {
	dir := t.TempDir()
	log, _ := open(t, dir)
	for i, later := range [][]audit.Kind{
		{},
		{audit.ListeningEnded},
		{audit.ListeningEnded, audit.NoticeSent},
		{audit.ListeningEnded, audit.NoticeSuppressed},
		{audit.ListeningFailed},
		{audit.NoticeSent},
	} {
		first := begun(fmt.Sprint(i), fmt.Sprint("user", i))
		first.Time = noon.Add(time.Duration(i))
		must(t, log.Append(t.Context(), first))
		for _, kind := range later {
			must(t, log.Append(t.Context(), audit.Record{Kind: kind, Session: first.Session, Duration: time.Minute}))
		}
	}
	restarted, st := open(t, dir)
	for _, l := range []*audit.Log{log, restarted} {
		equal(t, "unended", sessions(l.Unended()), "05")
		equal(t, "owed", sessions(l.Owed("")), "1")
	}
	must(t, restarted.Recover(t.Context()))
	equal(t, "unended", restarted.Unended(), nil)
	equal(t, "owed", sessions(restarted.Owed("")), "01")
	equal(t, "the end that was made up for", read(t, st, audit.Filter{User: "user0"})[1].Detail, audit.Interrupted)

	owed := restarted.Owed("user1")[0]
	equal(t, "user1's", []any{owed.Who, owed.Began, owed.Duration}, []any{"boss", noon.Add(1), time.Minute})
	must(t, restarted.Append(t.Context(), owed.Record(audit.NoticeSent, "")))
	again, _ := open(t, dir)
	equal(t, "still owed", sessions(again.Owed("")), "0")
}

// The test runs itself as a server that appends a record, waits, and is killed.
func TestAnotherProcessReadsAndAKillLosesNothing(t *testing.T) {
	const variable = "AUDIT_TEST_DATA"
	if dir := os.Getenv(variable); dir != "" {
		log, _ := open(t, dir)
		must(t, log.Append(t.Context(), begun("s", "ann")))
		fmt.Println("appended")
		_, _ = fmt.Scanln() // until it is killed
		return
	}
	dir := t.TempDir()
	server := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	server.Env = append(os.Environ(), variable+"="+dir)
	_, err := server.StdinPipe()
	must(t, err)
	out, err := server.StdoutPipe()
	must(t, err)
	must(t, server.Start())
	var word string
	if _, err := fmt.Fscanln(out, &word); err != nil || !strings.HasPrefix(word, "appended") {
		t.Fatalf("the server said %q, %v", word, err)
	}
	_, st := open(t, dir)
	equal(t, "records while it runs", len(read(t, st, audit.Filter{User: "ann"})), 1)
	must(t, server.Process.Kill())
	equal(t, "it was killed", server.Wait() != nil, true)
	must(t, st.Close())
	log, _ := open(t, dir)
	equal(t, "unended", sessions(log.Unended()), "s")
}
