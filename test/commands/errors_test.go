package commands

import (
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
)

func TestWrongUsage(t *testing.T) {
	s := newSystem(t, people)
	s.write("typo.yaml", "domain: example.org\nmedia:\n  prots: 0\n")
	s.write("empty", "\n")
	said := s.say(brief)
	for line, pattern := range map[string]string{
		"lissen":                            `unknown command "lissen".* listen`,
		"completion nosuch":                 `unknown command "nosuch"`,
		"serve --config typo.yaml":          `typo.yaml: line 3: .*prots.*ports`,
		"serve --config typo.yaml --check":  `typo.yaml: line 3`,
		"serve --config nosuch.yaml":        `nosuch.yaml`,
		"serve wilco.yaml":                  `unexpected argument "wilco.yaml"; see 'wilco serve --help'`,
		"token":                             `USER is missing`,
		"demo --onse":                       `unknown flag: --onse`,
		"demo --record x --pcap x":          `would overwrite x`,
		"listen --server " + s.url:          `--user is missing`,
		"listen --user a --server " + s.url: `set WILCO_PASSWORD, or give --password-file`,
	} {
		s.wilco(strings.Fields(line)...).failsInOneLine(2, pattern)
	}
	for line, pattern := range map[string]string{
		"call --play IN":                                 `TARGET is missing`,
		"call bob":                                       `--play is missing`,
		"call bob --play IN --record IN":                 `would overwrite`,
		"call bob --play IN --ring --force-answer":       `--ring and --force-answer exclude each other`,
		"call bob --play IN --alert":                     `--alert goes with --emergency`,
		"call bob --play IN --position 91,0":             `latitude`,
		"call bob --play IN --priority 256":              `--priority`,
		"call bob --play IN --broadcast":                 `private call cannot be a broadcast`,
		"call fire --play IN --duplex":                   `for private calls`,
		"call @ --play IN":                               `no user or group`,
		"listen --server 127.0.0.1:1":                    `URL.*write it like`,
		"listen --sip nonsense":                          `udp://`,
		"listen --transport sctp":                        `use udp, tcp or tls`,
		"listen --codec g711":                            `"g711" is not available`,
		"listen --dscp 64":                               `use 0 to 63`,
		"listen --timeout 0s":                            `above zero`,
		"listen --group fire --no-groups":                `exclude each other`,
		"listen --password-file nosuch":                  `cannot read nosuch.*check --password-file`,
		"listen --password-file empty":                   `is empty`,
		"listen --ca-file empty":                         `no PEM certificate`,
		"alert --of bob fire":                            `--of goes with --cancel`,
		"alert --cancel":                                 `GROUP is missing`,
		"affiliate --for bob --propose":                  `needs --join or --leave`,
		"affiliate --watch fire --join fire":             `--watch goes without`,
		"call bob --play IN --matching fire":             `takes the place of TARGET`,
		"call bob --play IN --duplex --priority 1":       `exclude each other`,
		"listen --transport tcp --sip udp://127.0.0.1:1": `leave one out`,
	} {
		args := strings.Fields(strings.ReplaceAll(line, "IN", said))
		s.as("alice", args[0], args[1:]...).failsInOneLine(2, pattern)
	}
}

func TestFailures(t *testing.T) {
	s := newSystem(t, people)
	said := s.say(brief)
	s.write("text.wav", "This is no sound at all, although it has the name of one.")
	s.write("kept.wav", "an earlier recording")
	s.write("wrong", "guess\n")

	s.as("bob", "listen", "--password-file", "wrong", "--record", "kept.wav").failsInOneLine(1, `wrong user name or password.*: \w+`)
	if s.read("kept.wav") != "an earlier recording" {
		t.Error("a failed login has emptied the recording")
	}
	s.as("bob", "listen", "--group", "police").failsInOneLine(1, `no group police.*canteen, fire`)
	s.as("alice", "call", "nobody", "--play", said).failsInOneLine(1, `^404 Not Found.*check the name`)
	s.as("alice", "call", "bob", "--play", said).failsInOneLine(1, `^4\d\d .*(on the air|someone listens)`)
	s.as("alice", "call", "fire", "--play", said).failsInOneLine(1, `^480 .*someone listens`)
	s.as("alice", "call", "canteen", "--play", said).fails(1, `nobody else is in the call`)

	s.write("token", s.wilco("token", "bob").exits(0).stdout.String())
	s.as("bob", "listen", "--token-file", "token").failsInOneLine(1, `sip.trusted`)

	// A socket that never answers is a SIP port behind a firewall.
	deaf, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer deaf.Close()
	s.as("bob", "listen", "--sip", "udp://"+deaf.LocalAddr().String(), "--timeout", "1s").failsInOneLine(1, `unreachable.*check`)
	s.write("busy.yaml", `{http: {listen: "127.0.0.1:0"}, sip: {listen: ["udp://`+deaf.LocalAddr().String()+`"]}}`)
	s.wilco("serve", "--config", "busy.yaml").failsInOneLine(1, `in use.*change sip.listen`)

	// Files are looked at before the server is.
	s.server.stop()
	s.as("alice", "call", "bob", "--play", said).failsInOneLine(1, `127\.0\.0\.1.*: check`)
	s.as("alice", "call", "bob", "--play", "text.wav").failsInOneLine(1, `text.wav: .*WAV`)
	s.as("alice", "call", "bob", "--play", "nosuch.wav").failsInOneLine(1, `nosuch.wav: `)
	s.as("alice", "call", "bob", "--play", "-").failsInOneLine(1, `standard input: `)
	s.as("alice", "call", "bob", "--play", said, "--record", ".").failsInOneLine(1, `cannot write \. .*choose`)
	s.as("bob", "listen", "--record", "no/such.wav").failsInOneLine(1, `cannot write no/such.wav.*choose`)
	s.wilco("demo", "--once", "--play", "text.wav").failsInOneLine(1, `text.wav: `)
	s.wilco("demo", "--once", "--pcap", "no/such.pcap").failsInOneLine(1, `cannot write no/such.pcap`)
	s.as("bob", "listen", "--record", "new.wav").exits(1)
	if _, err := os.Stat(s.path("new.wav")); err == nil {
		t.Error("a failed login has left a recording")
	}
}

func TestSignalDuringLogin(t *testing.T) {
	t.Parallel()
	asked := make(chan struct{})
	slow := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		asked <- struct{}{}
		<-r.Context().Done()
	}))
	defer slow.Close()
	s := &system{machine: newMachine(t), url: slow.URL}

	listener := s.as("bob", "listen")
	<-asked
	listener.stop()
	caller := s.as("alice", "call", "bob", "--stay", "1s")
	<-asked
	caller.signal(os.Interrupt).failsInOneLine(1, "interrupted")
}
