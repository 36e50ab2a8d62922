package commands

import (
	"fmt"
	"math"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

// eventually polls what gives no notice of a change.
func eventually(t *testing.T, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

// shortDir is for sockets, whose paths are limited.
func shortDir(t *testing.T) string {
	dir, err := os.MkdirTemp("", "wilco") //nolint:usetesting // t.TempDir has the test's name in it
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

// screen is a terminal: a tmux server of the test's own.
type screen struct {
	t      *testing.T
	socket string
}

func (s *system) inTerminal(user string, args ...string) *screen {
	sc := &screen{s.t, filepath.Join(shortDir(s.t), "tmux")}
	command := fmt.Sprintf("%q radio --server %s --user %s %s; echo exit status $?; cat",
		filepath.Join(binaries, "wilco"), s.url, user, strings.Join(args, " "))
	tmux := exec.Command(testkit.Judge(s.t, "tmux"), "-u", "-f", os.DevNull, "-S", sc.socket, "new-session", "-d", "-x", "80", "-y", "24", "sh", "-c", command)
	tmux.Dir, tmux.Env = s.dir, s.with("WILCO_PASSWORD="+user+"-secret").env
	if out, err := tmux.CombinedOutput(); err != nil {
		s.t.Fatalf("tmux: %v\n%s", err, out)
	}
	s.t.Cleanup(func() { _ = exec.Command("tmux", "-S", sc.socket, "kill-server").Run() }) // it may have ended
	return sc
}

func (s *screen) keys(keys ...string) {
	testkit.Run(s.t, "tmux", append([]string{"-S", s.socket, "send-keys"}, keys...)...)
}

func (s *screen) shows(pattern string) {
	s.t.Helper()
	eventually(s.t, func() error {
		text := testkit.Run(s.t, "tmux", "-u", "-S", s.socket, "capture-pane", "-p")
		if !regexp.MustCompile(pattern).Match(text) {
			return fmt.Errorf("the screen does not show %q:\n%s", pattern, text)
		}
		return nil
	})
}

// driven is a `wilco radio --json`.
type driven struct {
	*process
	input *os.File
}

func (s system) driven(user string, args ...string) driven {
	s.t.Helper()
	stdin, input, err := os.Pipe()
	if err != nil {
		s.t.Fatal(err)
	}
	defer stdin.Close()
	s.t.Cleanup(func() { input.Close() })
	s.stdin = stdin
	d := driven{s.as(user, "radio", append(args, "--json")...), input}
	d.stdout.shows(`"event":"ready"`)
	return d
}

func (d driven) send(lines ...string) { fmt.Fprintln(d.input, strings.Join(lines, "\n")) }

func (d driven) quit() {
	d.t.Helper()
	d.input.Close()
	d.exits(0)
}

func TestRadioInATerminal(t *testing.T) {
	s := newSystem(t, people)
	question, answer := s.say(sentence), s.say(brief)
	bob := s.driven("bob", "--group", "fire", "--record", "bob.wav")
	alice := s.inTerminal("alice", "--play", question, "--record", "alice.wav")
	alice.shows(`● fire +prearranged +idle`)

	// The talk key calls the group, and says the file.
	alice.keys("Down", "Space")
	alice.shows(`> ● fire .*YOU ARE TALKING`)
	bob.stdout.shows(`"event":"floor-idle"`)

	bob.send(`{"command": "press"}`)
	alice.shows(`fire .*bob is talking`)
	alice.keys("Space")
	alice.shows(`bob is talking, queued, place 1`)
	time.Sleep(300 * time.Millisecond) // a stroke any sooner is taken for the key's repeat
	alice.keys("Space")
	alice.shows(`(?m)bob is talking *$`)
	bob.send(`{"command": "release"}`, `{"command": "say", "file": "`+answer+`"}`)
	bob.stdout.shows(`"command":"say","event":"done"`)

	alice.keys("e", "y")
	alice.shows(`fire .* EMERGENCY`)
	bob.stdout.shows(`"event":"alert-raised"`)
	alice.keys("c")
	alice.shows(`fire: back to normal`)

	alice.keys(":call nobody", "Enter")
	alice.shows(`call: 404 Not Found`)
	bob.send(`{"command": "call", "target": "alice", "ring": true}`, `{"command": "wait", "event": "call-ended"}`)
	alice.shows(`> ● bob +private +RINGING`)
	alice.keys("Enter")
	alice.shows(`> ● bob +private +in call`)
	alice.keys("h", "q")
	alice.shows(`exit status 0`)
	bob.quit()
	s.heard("bob.wav", question)
	s.heard("alice.wav", answer)
}

func TestRadioRunsAScript(t *testing.T) {
	s := newSystem(t, people)
	file, bob := s.say(brief), s.listen("bob", "--once", "--no-groups")
	s.as("alice", "radio").failsInOneLine(2, "no terminal")
	s.stdin = strings.NewReader("\ufeff{\"command\": \"call\", \"target\": \"bob\"}\r\n\r\nnonsense\n" +
		`{"command": "say", "file": "` + file + `"}` + "\n" + `{"command": "hangup"}`)
	alice := s.as("alice", "radio", "--json").exits(0)
	alice.stdout.shows(`"command":"call","event":"done","result":{.*"call":2,.*"encrypted":true`)
	alice.stdout.shows(`"message":"invalid argument: give one JSON object.*"event":"failed"`)
	bob.exits(0)
	s.heard("bob.wav", file)
}

// A tone goes from a pipe to bob's speaker, which PulseAudio loops to carol's
// microphone, and on to a file.
func TestRadioOnPulseAudioAndPipes(t *testing.T) {
	s := newSystem(t, people)
	socket := filepath.Join(shortDir(t), "socket")
	s.machine = s.with("PULSE_SERVER=unix:"+socket, "XDG_RUNTIME_DIR="+filepath.Dir(socket), "DBUS_SESSION_BUS_ADDRESS=disabled:")
	server := exec.CommandContext(t.Context(), testkit.Judge(t, "pulseaudio"), "-n", "--exit-idle-time=-1", "--use-pid-file=no",
		"--realtime=no", "--high-priority=no", "-L", "module-null-sink norewinds=1", "-L", "module-native-protocol-unix auth-anonymous=1 socket="+socket)
	server.Env = s.env
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Wait() }) // it has been killed
	eventually(t, func() error {
		conn, err := net.Dial("unix", socket)
		if err == nil {
			conn.Close()
		}
		return err
	})
	const hertz = 440
	testkit.Run(t, "sox", "-n", "-r", "16000", "-c", "1", "-t", "s16", "-L", s.path("tone.raw"), "synth", "120", "sine", fmt.Sprint(hertz), "vol", "0.3")

	bob := s.driven("bob", "--no-groups", "--speaker", "pulse")
	dispatch := s.driven("dispatch", "--no-groups", "--speaker", "heard.raw")
	carol := s.driven("carol", "--no-groups", "--microphone", "pulse")
	alice := s.driven("alice", "--no-groups", "--microphone", "tone.raw")
	carol.send(`{"command": "press", "target": "dispatch"}`)
	alice.send(`{"command": "press", "target": "bob"}`)
	eventually(t, func() error {
		var pure int
		for pcm := samples([]byte(s.read("heard.raw"))); len(pcm) >= frame; pcm = pcm[frame:] {
			if amplitudeAt(hertz, pcm[:frame]) > 0.2*math.MaxInt16 {
				pure++
			}
		}
		if pure < 25 {
			return fmt.Errorf("the tone is in %d frames", pure)
		}
		return nil
	})
	for _, radio := range []driven{alice, bob, carol, dispatch} {
		radio.quit()
	}
}

func amplitudeAt(hertz float64, pcm []int16) float64 {
	var re, im float64
	for i, v := range pcm {
		sin, cos := math.Sincos(2 * math.Pi * hertz * float64(i) / 16000)
		re, im = re+cos*float64(v), im+sin*float64(v)
	}
	return 2 * math.Hypot(re, im) / float64(len(pcm))
}
