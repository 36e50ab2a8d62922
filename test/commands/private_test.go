package commands

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/testkit"
)

func TestKindsOfPrivateCall(t *testing.T) {
	s := newSystem(t, people)
	said, bob := s.say(brief), s.listen("bob")

	s.as("alice", "call", "bob", "--play", said, "--ring").exits(0).stderr.shows("bob: ringing")
	s.as("alice", "call", "bob", "--play", said, "--duplex", "--auto-answer").exits(0)
	bob.stdout.shows("full-duplex private call from alice")
	s.as("alice", "call", "bob", "--play", said, "--emergency").exits(0)
	bob.stdout.shows("EMERGENCY private call from alice")
	bob.stderr.lacks("NOT ENCRYPTED")

	piped := s.machine
	piped.stdin = strings.NewReader(s.read(said))
	s.on(piped).as("alice", "call", "sip:bob@wilco.localhost", "--play", "-", "--unencrypted").exits(0).stderr.shows("NOT ENCRYPTED")
	bob.stderr.shows("NOT ENCRYPTED")

	bob.signal(syscall.SIGTERM).exits(0)
	s.heard("bob.wav", said, said, said, said)
	s.as("dispatch", "affiliate", "--for", "bob").exits(0).stdout.lacks("fire")
}

func TestListenerChoosesItsCalls(t *testing.T) {
	s := newSystem(t, people)
	said := s.say(brief)

	bob := s.listen("bob", "--decline")
	s.as("alice", "call", "bob", "--play", said).fails(1, `^480 .*110 user declined`)
	s.as("alice", "call", "bob", "--play", said, "--force-answer").fails(1, `^403 Forbidden: 143`)
	s.as("dispatch", "call", "bob", "--play", said, "--force-answer").exits(0)
	bob.stop()
	s.heard("bob.wav", said)

	bob = s.listen("bob", "--manual", "--once", "--require-encryption")
	s.as("alice", "call", "bob", "--play", said, "--unencrypted").fails(1, `^488 `)
	bob.stderr.shows(`missed a call from alice: .*encrypted`)
	s.as("alice", "call", "bob", "--play", said).exits(0)
	bob.exits(0).stdout.shows(`(?s)alice: ringing.*private call`)
	s.heard("bob.wav", said)

	s.listen("bob", "--max-calls", "0")
	s.as("alice", "call", "bob", "--play", said).fails(1, `^486 `)
}

func TestFileLongerThanABurst(t *testing.T) {
	s := newSystem(t, "calls: {stop_talking: 2s}"+people)
	said, bob := s.say(speech), s.listen("bob", "--once")
	s.as("alice", "call", "bob", "--play", said).exits(0).stderr.shows(`(?s)too long.*granted.*too long.*granted`)
	bob.exits(0)
	s.heard("bob.wav", said)
}

func TestSimultaneousCallsAreRecordedInTurn(t *testing.T) {
	s := newSystem(t, people)
	first, second, bob := s.say(speech), s.say(sentence), s.listen("bob", "--once")
	alice := s.as("alice", "call", "bob", "--play", first)
	bob.stdout.shows("talking: alice")
	s.as("carol", "call", "bob", "--play", second).exits(0)
	alice.exits(0)
	bob.exits(0)
	s.heard("bob.wav", first, second)
}

func TestCallIsCutShort(t *testing.T) {
	s := newSystem(t, people)
	said := s.say(speech)
	talking := func() (alice, bob *process) {
		bob = s.listen("bob", "--once")
		alice = s.as("alice", "call", "bob", "--play", said)
		bob.stdout.shows("talking: alice")
		return alice, bob
	}

	alice, bob := talking()
	alice.signal(os.Interrupt).fails(1, "interrupted")
	bob.exits(0)

	alice, bob = talking()
	bob.stop()
	alice.fails(1, `the call has ended`)
	if kept, whole := len(s.sound("bob.wav")), len(s.sound(said)); kept >= whole {
		t.Errorf("the recording has %d samples of %d", kept, whole)
	}

	alice, bob = talking()
	s.server.stop()
	alice.exits(1)
	bob.exits(0)
}

func TestExamples(t *testing.T) {
	s := newSystem(t, people)
	for _, name := range []string{"talker", "recorder"} { // so that a change voids the cached result
		if _, err := os.Stat(filepath.Join(testkit.Root(t), "examples", name, "main.go")); err != nil {
			t.Fatal(err)
		}
	}
	raw := testkit.Run(t, "sox", s.path(s.say(sentence)), "-t", "s16", "-L", "-r", "16k", "-c", "1", "-")
	recorder := s.with("WILCO_PASSWORD=bob-secret").start("recorder", s.url, "bob", "fire")
	recorder.stderr.shows("ready")
	s.stdin = bytes.NewReader(raw)
	s.with("WILCO_PASSWORD=alice-secret").start("talker", s.url, "alice", "fire").exits(0).stdout.shows("encrypted: true")
	sameSound(t, "the recorder's output", samples(raw), samples([]byte(recorder.exits(0).stdout.String())))
}
