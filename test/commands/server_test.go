package commands

import (
	"encoding/base64"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

// The example has fixed ports, so this test is not parallel: it is over before any
// demo starts.
func TestExampleConfiguration(t *testing.T) {
	for codec := range codecs {
		t.Run(codec, func(t *testing.T) {
			s := serve(withCodec(t, codec), string(testkit.ReadReference(t, "examples/wilco.yaml")))
			for _, path := range []string{"/readyz", "/healthz", "/metrics"} {
				resp, err := http.Get("http://127.0.0.1:8080" + path)
				if err != nil {
					t.Fatal(err)
				}
				if resp.Body.Close(); resp.StatusCode != http.StatusOK {
					t.Errorf("GET %s: %s", path, resp.Status)
				}
			}
			said := s.say(sentence)
			bob := s.with("WILCO_PASSWORD=bob-secret").wilco("listen", "--user", "bob", "--record", "heard.wav", "--once")
			bob.stderr.shows("ready")
			s.as("guest", "call", "bob", "--play", said).fails(1, `^403 Forbidden: 107 user not authorised to make private calls$`)

			alice := s.as("alice", "call", "bob", "--play", said).exits(0)
			alice.stderr.shows(`bob: private call, ` + codec + `, encrypted end to end`)
			alice.stdout.shows(`^bob: sent \d\.\d\d s`)
			bob.exits(0).stdout.shows(`private call from alice, ` + codec + `, encrypted end to end`)
			s.heard("heard.wav", said)

			s.wilco("serve", "--config", "wilco.yaml").failsInOneLine(1, `8080.* in use.*change http.listen`)
			s.server.signal(syscall.SIGTERM).exits(0)
		})
	}
}

func TestInit(t *testing.T) {
	t.Parallel()
	m := newMachine(t)
	password := m.wilco("init", "new/site").exits(0).stdout.shows(`^password: (\S{20,})$`)
	if other := m.wilco("init").exits(0).stdout.shows(`^password: (\S+)$`); other == password {
		t.Error("two systems have the same password")
	}
	if info, err := os.Stat(m.path("new/site/wilco.yaml")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v (%v), want mode 0600", info, err)
	}
	config := m.read("new/site/wilco.yaml")
	m.wilco("init", "new/site").failsInOneLine(1, `exists`)
	if m.read("new/site/wilco.yaml") != config {
		t.Error("init has overwritten the file")
	}
	m.wilco("serve", "--config", "new/site/wilco.yaml", "--check").exits(0).stdout.shows("is valid")
	if _, err := os.Stat(m.path("new/site/data")); err == nil {
		t.Error("--check has made the data directory")
	}

	s := serve(m, strings.NewReplacer(":5060", ":0", ":8080", ":0").Replace(config))
	m.with("WILCO_PASSWORD="+password).wilco("listen", "--server", s.url, "--user", "admin").stderr.shows("ready.*everyone")
}

func TestToken(t *testing.T) {
	t.Parallel()
	m := newMachine(t)
	config := strings.Replace(freePorts, "sip: {", "sip: {trusted: [127.0.0.1], ", 1) + people
	m.write("wilco.yaml", config)
	m.wilco("token", "--config", "wilco.yaml", "nobody").failsInOneLine(1, `no user "nobody"`)
	token := func() string {
		p := m.wilco("token", "--config", "wilco.yaml", "bob").exits(0)
		p.stderr.lacks(`.+`)
		claims, err := base64.RawURLEncoding.DecodeString(p.stdout.shows(`\A[\w-]+\.([\w-]+)\.[\w-]+\n\z`))
		if err != nil || !strings.Contains(string(claims), `"sip:bob@wilco.localhost"`) {
			t.Errorf("the token claims %s (%v)", claims, err)
		}
		return p.stdout.String()
	}
	m.write("before", token())
	s := serve(m, config)
	m.write("during", token())
	for _, file := range []string{"before", "during"} {
		m.wilco("listen", "--server", s.url, "--token-file", file).stderr.shows("ready: bob")
	}
}

func TestReload(t *testing.T) {
	s := newSystem(t, people)
	said := s.say(speech)
	bob, carol := s.listen("bob", "--group", "fire", "--once"), s.listen("carol", "--group", "fire", "--once")

	s.write("wilco.yaml", freePorts+"usres: []\n")
	s.server.signal(syscall.SIGHUP).stderr.shows(`nothing is changed.*line 5.*users`)
	alice := s.as("alice", "call", "fire", "--play", said)
	carol.stdout.shows("talking: alice")

	s.write("wilco.yaml", freePorts+strings.Replace(people, "carol, dispatch", "dispatch", 1))
	s.server.signal(syscall.SIGHUP).stderr.shows(`reloaded`)
	carol.exits(0).stderr.shows(`call ended: 403 Forbidden: 116`)
	alice.exits(0)
	bob.exits(0)
	s.heard("bob.wav", said)
	if kept, whole := len(s.sound("carol.wav")), len(s.sound(said)); kept > whole*3/4 {
		t.Errorf("the removed member has heard %d of %d samples", kept, whole)
	}
	s.as("carol", "call", "fire", "--play", said).fails(1, `^403 Forbidden: 1(16|20)`)
}

func TestVersionAndCompletion(t *testing.T) {
	t.Parallel()
	m := newMachine(t).with(codecs["opus"])
	m.wilco("version").exits(0).stdout.shows(`\Awilco \S+ .*\nspeech codec: Opus`)
	m.wilco("completion", "bash").exits(0).stdout.shows(`complete .* wilco$`)
	m.wilco("__complete", "call", "--transport", "").exits(0).stdout.shows(`^udp\ntcp$`)
	for _, command := range []string{"demo", "init", "serve", "token", "call", "listen", "alert", "affiliate"} {
		m.wilco(command, "--help").exits(0).stdout.shows(`^Usage:\n  wilco ` + command)
	}
}
