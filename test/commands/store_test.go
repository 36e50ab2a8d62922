package commands

import (
	"context"
	"os"
	"testing"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/testkit/postgres"
)

func storeAt(url string) string { return "store: '" + url + "'\n" }

func TestMovingToPostgreSQL(t *testing.T) {
	old := newSystem(t, people)
	config := freePorts + people + storeAt(postgres.New(t).NewURL(t))
	old.write("password", "erin-secret\n")
	old.wilco("user", "add", "erin", "--password-file", "password").exits(0)
	certificate := old.wilco("kms", "certificate").exits(0).stdout.String()
	old.wilco("backup", "all.zip").exits(0).stdout.shows("with the key file")
	old.wilco("backup", "all.zip").failsInOneLine(1, "overwrites nothing")
	old.wilco("restore", "--force", "all.zip").failsInOneLine(1, "a server is using the database; stop it first$")
	old.server.stop()

	m := newMachine(t)
	m.write("wilco.yaml", config)
	m.wilco("restore", "wilco.yaml").failsInOneLine(1, "not a whole backup")
	m.wilco("restore", old.path("all.zip")).exits(0)
	m.wilco("restore", old.path("all.zip")).failsInOneLine(1, "--force sets it aside$")
	s := serve(m, config)
	s.listen("erin").stop()
	s.wilco("audit").exits(0).stdout.shows(`user-added .* erin`)
	if got := s.wilco("kms", "certificate").exits(0).stdout.String(); got != certificate {
		t.Errorf("the KMS was\n%s\nand is\n%s", certificate, got)
	}
	if _, err := os.Stat(m.path("data/wilco.db")); err == nil {
		t.Error("there is an SQLite database too")
	}

	// And back, onto the first machine, whose database has come to harm.
	s.wilco("user", "set", "erin", "--name", "Erin Moved").exits(0)
	s.wilco("backup", "--without-key", "later.zip").exits(0)
	old.write("data/wilco.db", "what a failing disk has left")
	old.wilco("serve").failsInOneLine(1, `wilco.db: the database is damaged; restore a backup`)
	aside := old.wilco("restore", "--force", s.path("later.zip")).exits(0).stderr.shows(`before is in .*(data.replaced-\S+)`)
	if got := old.read(aside + "/wilco.db"); got != "what a failing disk has left" {
		t.Errorf("set aside: %.80q", got)
	}
	old.wilco("user", "list").exits(0).stdout.shows(`^erin +Erin Moved`)
}

func TestCallsWhilePostgreSQLIsAway(t *testing.T) {
	t.Parallel()
	database := postgres.New(t)
	config := freePorts + people + storeAt(database.NewURL(t))
	s := serve(newMachine(t), config)
	bob := s.listen("bob")
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	defer cancel()
	alice := s.dial(ctx, "alice")
	defer alice.Close()
	if err := alice.Affiliate(ctx, "fire"); err != nil {
		t.Fatal(err)
	}
	s.wilco("group", "add", "before").exits(0)

	database.Crash(t)
	s.server.stderr.shows("PostgreSQL is away")
	s.wilco("group", "add", "during").fails(1, "PostgreSQL cannot be reached")
	for i, c := range []struct {
		target  string
		options []client.CallOption
	}{{"fire", nil}, {"bob", nil}, {"fire", []client.CallOption{client.AtLevel(client.Emergency)}}} {
		call, err := alice.Call(ctx, c.target, c.options...)
		if err != nil {
			t.Fatalf("call %d: %v", i, err)
		}
		talk, err := call.Talk(ctx)
		if err != nil {
			t.Fatalf("call %d: %v", i, err)
		}
		bob.stdout.shows(`(?s)(?:talking: alice.*){` + string(rune('1'+i)) + `}`)
		talk.Close()
		call.Hangup()
	}

	database.Start(t)
	s.server.stderr.shows("PostgreSQL is back")
	s.wilco("group", "add", "after").exits(0)
	other := newMachine(t)
	other.write("wilco.yaml", config+"data: '"+s.path("spare")+"'\n")
	if err := os.Mkdir(s.path("spare"), 0o700); err != nil {
		t.Fatal(err)
	}
	s.write("spare/wilco.key", s.read("data/wilco.key"))
	other.wilco("serve").fails(1, "a server is using the database")

	s.server.signal(os.Kill).exits(-1)
	groups := &serve(other, other.read("wilco.yaml")).wilco("group", "list").exits(0).stdout
	groups.shows(`(?s)^after .*^before `)
	groups.lacks(`^during `)
}

// dial logs a radio of the SDK in.
func (s *system) dial(ctx context.Context, user string) *client.Radio {
	s.t.Helper()
	radio, err := client.Dial(ctx, s.url, client.Password(user, user+"-secret"))
	if err != nil {
		s.t.Fatal(err)
	}
	return radio
}
