package commands

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/internal/testkit/netns"
)

const crew = `
users:
  - {id: alice, password: alice-secret}
  - {id: bob, password: bob-secret}
  - {id: carol, password: carol-secret}
  - {id: dave, password: dave-secret}
  - {id: erin, password: erin-secret}
groups:
  - {id: fire, members: [alice, bob, carol, dave, erin]}
`

// Five radios on one bridge that leads nowhere. Four have logged in before, and erin
// has her keys from the administrator.
func TestOffNetworkInNamespaces(t *testing.T) {
	s, lan := newSystem(t, crew), netns.NewBridge(t)
	users := []string{"alice", "bob", "carol", "dave", "erin"}
	said, radios := s.say(sentence), map[string]machine{}
	var logins []*process
	for i, user := range users {
		m := s.with("WILCO_PASSWORD=" + user + "-secret")
		host := lan.Host(fmt.Sprintf("192.0.2.%d/24", i+1))
		if routes := host.IP("route show"); strings.Count(routes, "\n") != 1 || strings.Contains(routes, "default") {
			t.Fatalf("the routes of %s:\n%s", user, routes)
		}
		if user == "erin" {
			logins = append(logins, m.wilco("export-keys", "--server", s.url, user, "erin.keys"))
		} else {
			logins = append(logins, s.as(user, "affiliate"))
		}
		m.command = host.Command
		radios[user] = m
	}
	for _, p := range logins {
		p.exits(0)
	}
	s.server.stop()
	as := func(user, command string, args ...string) *process {
		login := []string{command, "--offnet", "--user", user}
		if user == "erin" {
			login = []string{command, "--keys", "erin.keys"}
		}
		return radios[user].wilco(append(login, args...)...)
	}

	tap := s.machine
	tap.command = lan.Switch.Command
	capture := tap.start(testkit.Judge(t, "dumpcap"), "-i", "lan", "-f", "udp", "-w", filepath.Join(t.TempDir(), "lan.pcap"))
	listeners := map[string]*process{}
	for _, user := range users[1:] {
		listeners[user] = as(user, "listen", "--once", "--record", user+".wav")
	}
	for _, p := range listeners {
		p.stderr.shows(`ready: .*groups: fire`)
	}
	pcap := capture.stderr.shows(`File: (\S+)`)
	as("alice", "call", "fire", "--play", said).exits(0).stderr.shows(`prearranged call off the network, \S+, encrypted end to end`)
	for user, p := range listeners {
		p.exits(0).stdout.shows("talking: alice")
		s.heard(user+".wav", said)
	}
	capture.signal(os.Interrupt).exits(0)
	checkMulticast(t, pcap)

	erin := as("erin", "listen", "--once", "--record", "private.wav")
	erin.stderr.shows("ready")
	as("alice", "call", "erin", "--play", said).fails(1, `address is not known.*--peer`)
	as("alice", "call", "erin", "--peer", "erin=192.0.2.5", "--play", said).exits(0).stderr.shows(`private call off the network, \S+, encrypted`)
	erin.exits(0)
	s.heard("private.wav", said)
}

// checkMulticast has tshark say what was on the link.
func checkMulticast(t *testing.T, pcap string) {
	t.Helper()
	out := testkit.Run(t, "tshark", "-r", pcap, "-T", "fields", "-e", "ip.src", "-e", "ip.dst", "-e", "ip.ttl", "-e", "udp.dstport", "-e", "udp.payload")
	speakers, media := map[string]bool{}, 0
	for line := range strings.Lines(string(out)) {
		switch f := strings.Fields(line); {
		case len(f) != 5 || !strings.HasPrefix(f[1], "239.192.") || f[2] != "255":
			t.Fatalf("on the link: %s", line)
		case f[3] == "8809":
			speakers[f[0]] = true
		case strings.Contains(f[4], fmt.Sprintf("%x", "MCPT")):
			t.Fatalf("floor control in the clear: %s", line)
		default:
			media++
		}
	}
	if len(speakers) != 5 || media < 25 {
		t.Errorf("MONP has come from %v, with %d packets of speech and floor control", speakers, media)
	}
}

func TestOffNetworkMistakes(t *testing.T) {
	t.Parallel()
	m := newMachine(t).with("WILCO_PASSWORD=secret")
	m.write("text.keys", "no keys")
	for args, want := range map[string]string{
		"--offnet --user bob":  `no stored keys.*log in at the server once`,
		"--keys missing.keys":  `cannot read the key file`,
		"--keys text.keys":     `text.keys does not open`,
		"--keys " + m.path(""): `is no key file`,
	} {
		m.wilco(append([]string{"listen", "--link", "127.0.0.1", "--no-groups"}, strings.Fields(args)...)...).failsInOneLine(1, want)
	}
	m.wilco("call", "--offnet", "--user", "bob", "--peer", "alice", "alice", "--stay", "1s").failsInOneLine(2, `--peer alice is no user and IP address`)
}
