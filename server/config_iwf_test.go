package server

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

func loadText(t *testing.T, text string) error {
	path := filepath.Join(t.TempDir(), "wilco.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := LoadConfig(path)
	return err
}

func TestTheManualsLinksAreValid(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testkit.Root(t), "docs", "interworking.md"))
	if err != nil {
		t.Fatal(err)
	}
	example := strings.TrimPrefix(strings.Split(string(page), "```")[1], "yaml")
	if err := loadText(t, example); err != nil || !strings.Contains(example, "links:") {
		t.Errorf("%v in %s", err, example)
	}
}

func TestMistakesInLinks(t *testing.T) {
	const gateway, node = `sip: {peer: "sip:a@127.0.0.1"}`, `usrp: {listen: "127.0.0.1:1", peer: "127.0.0.1:2"}`
	for links, want := range map[string]string{
		`{user: nobody, ` + node + `}`:                                                          "unknown user",
		`{user: yard}`:                                                                          "one radio side",
		`{user: yard, ` + node + `, ` + gateway + `}`:                                           "one radio side",
		`{user: yard, ` + node + `}, {user: yard, ` + gateway + `}`:                             "has a link already",
		`{user: yard, ` + gateway + `}, {user: gate, ` + gateway + `}`:                          "its own user part",
		`{user: gate, group: fire, ` + node + `}`:                                               "member",
		`{user: yard, group: fire, calls: gate, ` + node + `}`:                                  `keep "group" or "calls"`,
		`{user: yard, answer: later, ` + node + `}`:                                             "auto, manual",
		`{user: yard, sip: {peer: "sip:a@gateway.example"}}`:                                    "with an IP address",
		`{user: yard, sip: {peer: "sip:a@0.0.0.0"}}`:                                            "with an IP address",
		`{user: yard, sip: {peer: "sip:a@127.0.0.1", threshold: 3}}`:                            "-90 to -1",
		`{user: yard, sip: {peer: "sip:a@127.0.0.1", key: "1"}}`:                                "keying: dtmf",
		`{user: yard, sip: {peer: "sip:a@127.0.0.1", keying: dtmf, key: "11"}}`:                 "DTMF digit",
		`{user: yard, usrp: {peer: "127.0.0.1:2"}}`:                                             "usrp.listen",
		`{user: yard, usrp: {listen: "127.0.0.1:2", peer: "127.0.0.1:2"}}`:                      "hear itself",
		`{user: yard, usrp: {listen: "127.0.0.1:1", peer: "127.0.0.1:2", talkgroup: 16777216}}`: "0 to 16777215",
	} {
		err := loadText(t, "users: [{id: yard}, {id: gate}]\ngroups: [{id: fire, members: [yard]}]\niwf:\n  links: ["+links+"]\n")
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", links, err, want)
		}
	}
}
