package xmldoc

import (
	"bytes"
	"encoding/xml"
	"errors"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

var noon = time.Date(2026, 10, 21, 12, 0, 0, 0, time.UTC)

type document interface{ Marshal() []byte }

var indentation = regexp.MustCompile(`\n\t*`)

// checkBothWays tests that doc is written exactly as text, but for indentation,
// that this is valid, and that text is read as doc.
func checkBothWays[D document](t *testing.T, parse func([]byte) (D, error), doc D, text string) {
	t.Helper()
	written := doc.Marshal()
	if want := xml.Header + indentation.ReplaceAllString(text, ""); string(written) != want {
		t.Errorf("wrote\n%s\nwant\n%s", written, want)
	}
	if got, err := parse([]byte(text)); err != nil || !reflect.DeepEqual(got, doc) {
		t.Errorf("read %+v, %v\nwant %+v", got, err, doc)
	}
	testkit.ValidXML(t, written)
}

// checkHabits tests that text is still read as want after each set of replacements.
func checkHabits[D document](t *testing.T, parse func([]byte) (D, error), want D, text string, habits map[string][]string) {
	t.Helper()
	for name, pairs := range habits {
		changed := strings.NewReplacer(pairs...).Replace(text)
		if changed == text {
			t.Errorf("%s changes nothing", name)
		}
		if got, err := parse([]byte(changed)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: read %+v, %v", name, got, err)
		}
	}
}

type refusal struct {
	old, new string
	want     error
}

func checkRefusals[D document](t *testing.T, parse func([]byte) (D, error), text string, refusals []refusal) {
	t.Helper()
	for _, r := range refusals {
		if _, err := parse([]byte(strings.ReplaceAll(text, r.old, r.new))); !errors.Is(err, r.want) {
			t.Errorf("%q as %.40q: got %v, want %v", r.old, r.new, err, r.want)
		}
	}
}

// fuzzDocument tests that errors are typed, and that what is read can be written
// and read again without change.
func fuzzDocument[D document](f *testing.F, parse func([]byte) (D, error), seeds ...string) {
	for _, seed := range seeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		doc, err := parse(data)
		if errors.Is(err, ErrMalformed) || errors.Is(err, ErrLimit) || errors.Is(err, ErrEncrypted) {
			return
		}
		if err != nil {
			t.Fatalf("untyped error: %v", err)
		}
		written := doc.Marshal()
		again, err := parse(written)
		if errors.Is(err, ErrLimit) {
			return
		}
		if err != nil || !bytes.Equal(again.Marshal(), written) {
			t.Errorf("not stable (%v):\n%s", err, written)
		}
	})
}
