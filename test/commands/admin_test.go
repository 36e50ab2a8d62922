package commands

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

func TestUsersAndGroupsWithAndWithoutAServer(t *testing.T) {
	t.Parallel()
	m := newMachine(t)
	m.write("wilco.yaml", freePorts+people)
	m.write("crew.csv", "ID;Name;Groups;Password\r\ndave;\"Dave \x1b[2J\";fire;dave-secret\r\n")
	m.wilco("user", "import", "--dry-run", "crew.csv").exits(0).stdout.shows(`1 to add`)
	m.wilco("user", "import", "crew.csv").exits(0).stdout.shows(`^users: 1 added`)
	m.wilco("user", "set", "bob", "--disabled").failsInOneLine(1, `"bob" is in the configuration file`)
	m.write("bad.csv", "id,priority\nerin,1\nfrank,high\ngina,low")
	bad := m.wilco("user", "import", "bad.csv")
	bad.fails(1, `^wilco: row 4: priority: .*; nothing is changed$`)
	bad.stderr.shows(`row 3: priority`)

	s := serve(m, freePorts+people)
	s.write("password", "erin-secret\n")
	s.wilco("user", "add", "erin", "--password-file", "password", "--max-affiliations", "2", "--forward-to", "bob").exits(0)
	s.wilco("group", "add", "rescue", "--type", "chat", "--member", "dave").exits(0)
	s.wilco("group", "set", "rescue", "--add-members", "erin").exits(0)
	s.listen("erin").stderr.shows("ready.*rescue")
	s.wilco("user", "show", "erin").exits(0).stdout.shows(`(?s)^forward:\n +to: sip:bob@.*^max_affiliations: 2\n^online: true`)
	s.wilco("user", "set", "dave", "--deny", "private-call").exits(0)
	s.as("dave", "call", "erin", "--stay", "1s").fails(1, "107")
	id := s.wilco("calls", "records").exits(0).stdout.shows(`^(\S+) .* dave +erin +403 Forbidden: 107`)
	s.server.stderr.shows(`^{.*"msg":"call refused","call_id":"` + id + `".*}$`)
	s.wilco("calls", "trace", id, "--output", "call.pcap").exits(0)
	s.wilco("decode", "--brief", "call.pcap").exits(0).stdout.shows(`sip  403 Forbidden \(INVITE\): 107`)

	s.server.signal(os.Kill).exits(-1) // which leaves its door file behind
	m.wilco("user", "remove", "erin").exits(0)
	var listed []struct{ ID, Name string }
	list := m.wilco("user", "list", "--json").exits(0)
	if err := json.Unmarshal([]byte(list.stdout.String()), &listed); err != nil || len(listed) != 6 || listed[3].Name != "Dave \x1b[2J" {
		t.Errorf("the list is %q, %v", listed, err)
	}
	m.wilco("user", "list").exits(0).stdout.shows(`^dave +Dave  \[2J +fire,rescue$`)
	m.wilco("group", "export", "rescue").exits(0).stdout.shows(`^id,name,type,members\nrescue,,chat,dave$`)
	m.wilco("user", "export", "dave", "--format", "xml").exits(0).stdout.shows(`<mcptt-user-profile`)
	m.wilco("audit", "--limit", "1").exits(0).stdout.shows(`user-removed .*\(command line\) +erin`)
}

func TestDecodeOpensEveryVectorThatHasKeys(t *testing.T) {
	t.Parallel()
	m, opened := newMachine(t), 0
	for _, file := range []string{"generated", "published"} {
		var vectors []map[string]json.RawMessage
		if err := json.Unmarshal(testkit.ReadReference(t, "vectors/imessage_"+file+".json"), &vectors); err != nil {
			t.Fatal(err)
		}
		for _, v := range vectors {
			keys, _ := json.Marshal(map[string]any{"kms": v["kms"], "initiator": v["initiator"], "responder": v["responder"]})
			m.write("keys.json", string(keys))
			m.write("message", strings.Trim(string(v["i_message"]), `"`))
			type keyMaterial struct {
				Key, MKI, Signature string
				KeyID               string `json:"key_id"`
				SRTP                []struct {
					CS   int    `json:"cs_id"`
					Key  string `json:"master_key"`
					Salt string `json:"master_salt"`
				}
			}
			var got struct{ Fields keyMaterial }
			var want keyMaterial
			printed := m.wilco("decode", "--json", "--keys", "keys.json", "message").exits(0).stdout.String()
			if err := errors.Join(json.Unmarshal([]byte(printed), &got), json.Unmarshal(v["expected"], &want)); err != nil || !reflect.DeepEqual(got.Fields, want) {
				t.Errorf("%s: got %+v, %v; want %+v", v["name"], got.Fields, err, want)
			}
			opened++
		}
	}
	if opened != 16 {
		t.Errorf("%d vectors", opened)
	}

	forged, _ := base64.StdEncoding.DecodeString(m.read("message"))
	forged[len(forged)-100] ^= 1
	m.stdin = strings.NewReader(base64.StdEncoding.EncodeToString(forged))
	p := m.wilco("decode", "--keys", "keys.json", "-")
	p.fails(1, "signature .* is wrong")
	p.stdout.lacks("master_key")
}
