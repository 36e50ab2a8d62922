package commands

import (
	"encoding/hex"
	"fmt"
	"net"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func TestDemo(t *testing.T) {
	t.Parallel()
	for codec := range codecs {
		t.Run(codec, func(t *testing.T) {
			t.Parallel()
			temporary := t.TempDir()
			m := withCodec(t, codec).with("TMPDIR=" + temporary)
			said := m.say(sentence)
			plain := codec == "opus" // the scene is long, so each run tries one of each
			demo := m.wilco("demo", "--once", "--play", said, "--record", "heard.wav", "--pcap", "call.pcap", fmt.Sprint("--plain=", plain)).exits(0)
			demo.stdout.shows(`(?s)` + codec + `, encrypted.*queued, at place 1.*revoked.*emergency.*normal.*stopped ringing.*stood by.*shows the emergency.*server is stopped.*encrypted end to end.*none was lost.*Every step was verified`)
			demo.stderr.lacks(`.+`)
			m.heard("heard.wav", said)
			shown := rig.Shown([]byte(m.read("call.pcap")), sensitive...)
			if plain {
				checkCapture(t, m.path("call.pcap"))
				m.wilco("decode", "call.pcap").exits(0).stdout.shows(`(?s)PRIVATE CALL SETUP REQUEST.*PRIVATE CALL RELEASE ACK`)
			} else {
				checkSRTCP(t, m.path("call.pcap"))
			}
			if plain && len(shown) < len(sensitive) || !plain && len(shown) > 0 {
				t.Errorf("of %q the capture shows %q", sensitive, shown)
			}
			if strings.Contains(m.read("call.pcap"), "alice-secret") {
				t.Error("the capture holds a password")
			}
			if left, err := os.ReadDir(temporary); err != nil || len(left) > 0 {
				t.Errorf("the demo has left %v (%v)", left, err)
			}
		})
	}
}

// sensitive is what only a plain demo shows: users, groups, tokens and emergencies.
var sensitive = []string{"alice@", "bob@", "carol@", `"alice"`, "fire@", "eyJhbGci", "<mcpttBoolean>"}

// checkSRTCP has tshark pick out the floor packets, each of which has to end in the
// flag of encryption, an index, and the ID of a CSK.
func checkSRTCP(t *testing.T, path string) {
	t.Helper()
	packets := strings.Fields(string(testkit.Run(t, "tshark", "-r", path, "-Y", "udp.payload[1] == cc && ip.dst == 127.0.0.1", "-T", "fields", "-e", "udp.payload")))
	trailer := regexp.MustCompile(`^.{48,}[89a-f].{7}2.{7}$`)
	for _, packet := range packets {
		if !trailer.MatchString(packet) || strings.HasPrefix(packet[16:], hex.EncodeToString([]byte("MCP"))) {
			t.Errorf("not SRTCP: %s", packet)
		}
	}
	if len(packets) < 20 {
		t.Errorf("only %d floor packets", len(packets))
	}
}

// checkCapture has tshark read a capture with no help.
func checkCapture(t *testing.T, path string) {
	t.Helper()
	fields := []string{"frame.protocols", "_ws.malformed", "tcp.len", "sip.Method", "mikey.sakke.len", "rtcp.app.name", "rtcp.app.subtype", "rtcp.mcptt.fld_id"}
	// It knows no MONP, and so not the ports of the call off the network.
	args := []string{"-r", path, "-Y", "ip.dst == 127.0.0.1", "-T", "fields"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	seen := make(map[string]bool)
	for line := range strings.Lines(string(testkit.Run(t, "tshark", args...))) {
		values := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		layers := strings.Split(values[0], ":")
		known := slices.ContainsFunc(layers, func(l string) bool { return l == "sip" || l == "rtp" || l == "rtcp" })
		if values[1] != "" || !known && values[2] != "0" {
			t.Errorf("tshark cannot read a packet: %q", line)
		}
		for i, value := range values {
			seen[fields[i]+"="+value], seen[fields[i]] = true, seen[fields[i]] || value != ""
		}
	}
	for _, want := range []string{
		"sip.Method=REGISTER", "sip.Method=INVITE", "sip.Method=BYE", "sip.Method=REFER", "sip.Method=CANCEL", "rtcp.app.name=MCPC",
		"mikey.sakke.len=273", "rtcp.app.name=MCPT", "rtcp.mcptt.fld_id",
		// Request, Granted, Taken, Release, Idle, Revoke and Queue Position Info
		"rtcp.app.subtype=0", "rtcp.app.subtype=1", "rtcp.app.subtype=2", "rtcp.app.subtype=4", "rtcp.app.subtype=5",
		"rtcp.app.subtype=6", "rtcp.app.subtype=9",
	} {
		if !seen[want] {
			t.Errorf("tshark finds no %s", want)
		}
	}
}

func TestDemoKeepsRunningOnFreePorts(t *testing.T) {
	t.Parallel()
	// If either fails, another demo holds the port for now.
	for _, address := range []string{"127.0.0.1:5060", "127.0.0.1:8080"} {
		if l, err := net.Listen("tcp", address); err == nil {
			defer l.Close()
		}
	}
	m := newMachine(t)
	demo := m.wilco("demo", "--plain", "--pcap", "call.pcap", "--verbose")
	s := &system{machine: m, url: demo.stdout.shows(`keeps running at (\S+)`)}
	demo.stdout.shows(`user alice +password alice-secret`)
	demo.stderr.shows(`level=INFO`)
	checkCapture(t, m.path("call.pcap"))

	said, bob := m.say(brief), s.listen("bob", "--once")
	s.as("alice", "call", "fire", "--play", said).exits(0)
	bob.exits(0)
	m.heard("bob.wav", said)

	// The simulated radios talk by themselves, and answer who calls them.
	dispatch := s.driven("dispatch")
	dispatch.send(`{"command": "say", "target": "pilot", "file": "` + said + `"}`)
	call := dispatch.stdout.shows(`"command":"say","event":"done","result":{"call":(\d+)`)
	dispatch.stdout.shows(`"call":` + call + `,"event":"floor-taken".*talking: pilot`)
	dispatch.stdout.shows(`"(harbour|medics|rail): talking: `)
	dispatch.quit()

	page, err := http.Get(demo.stdout.shows(`Open the console at (\S+)`))
	if err != nil {
		t.Fatal(err)
	}
	defer page.Body.Close()
	if page.StatusCode != http.StatusOK {
		t.Errorf("the console answers %s", page.Status)
	}
	demo.signal(syscall.SIGTERM).exits(0)
}

// A sound that no speech codec keeps the shape of is no fault of the call.
func TestDemoTakesAnySound(t *testing.T) {
	t.Parallel()
	m := newMachine(t)
	demos := make(map[string]*process)
	for name, effects := range map[string]string{
		"silence.wav": "trim 0 0.5",
		"click.wav":   "synth 0.003 square 900",
		"whistle.wav": "synth 0.6 sine 7700 tremolo 5 100",
	} {
		testkit.Run(t, "sox", append([]string{"-R", "-n", "-r", "44100", "-c", "2", m.path(name)}, strings.Fields(effects)...)...)
		demos[name] = m.wilco("demo", "--once", "--play", name)
	}
	for _, demo := range demos {
		demo.stdout.shows(`(?s)your file.*ok: bob hears.*ok: the call is over`)
		demo.signal(os.Interrupt).fails(1, "interrupted")
	}
}
