package admin

import (
	"reflect"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/directory"
)

// keysOnly is as much of a Schema as reading a file takes.
type keysOnly struct{ Schema }

func (keysOnly) Nearest(_ string, candidates []string) (string, bool) { return candidates[0], false }

func (keysOnly) Type(Kind) reflect.Type {
	return reflect.TypeFor[struct {
		ID       string   `yaml:"id"`
		Password string   `yaml:"password"`
		Admin    bool     `yaml:"admin"`
		Priority *int     `yaml:"priority"`
		Members  []string `yaml:"members"`
		Forward  struct {
			To string `yaml:"to"`
		} `yaml:"forward"`
	}]()
}

func FuzzRead(f *testing.F) {
	f.Add("title\nid;password;groups;members;forward.to\n'=a;=\"1\";b c;\"[{\"\"id\"\":1}]\";d\n")
	f.Add("users:\n  - &a {id: a, members: [b]}\n  - {<<: [*a], id: b}\n")
	f.Add(`<group><list-service uri="a"><list><entry uri="b"><user-priority>1</user-priority></entry></list></list-service></group>`)
	f.Add(`<mcptt-user-profile XUI-URI="a"><Status>true</Status></mcptt-user-profile>`)
	f.Add("PK\x03\x04")
	d, err := directory.Open(f.Context(), nil, "example.org", nil)
	if err != nil {
		f.Fatal(err)
	}
	f.Cleanup(d.Close)
	s := &Service{cfg: Config{Directory: d, Schema: keysOnly{}}}
	f.Fuzz(func(t *testing.T, file string) {
		for _, kind := range kinds {
			rows, _, err := s.read(kind, "", []byte(file))
			for _, r := range rows {
				if err == nil && (r.where == "" || r.entry == nil) {
					t.Errorf("a row is %+v", r)
				}
			}
		}
	})
}

func FuzzGuard(f *testing.F) {
	for _, cell := range []string{"=1", "'=1", "'a", "\t+", "''"} {
		f.Add(cell)
	}
	f.Fuzz(func(t *testing.T, cell string) {
		if guarded := guard(cell); unguard(guarded) != cell || formula.MatchString(guarded) && guarded[0] != '\'' {
			t.Errorf("%q is written as %q", cell, guarded)
		}
	})
}
