package commands

import (
	"os"
	"strings"
	"testing"
)

func TestGroupCalls(t *testing.T) {
	s := newSystem(t, people)
	said := s.say(sentence)
	for kind, args := range map[string]string{
		"prearranged call":           "fire",
		"chat call":                  "canteen",
		"broadcast prearranged call": "fire --broadcast",
	} {
		bob, carol := s.listen("bob", "--once"), s.listen("carol", "--once")
		alice := s.as("alice", "call", append(strings.Fields(args), "--play", said)...).exits(0)
		alice.stderr.shows(`: ` + kind + `, \S+, encrypted end to end`)
		bob.exits(0).stdout.shows("talking: alice")
		carol.exits(0)
		s.heard("bob.wav", said)
		s.heard("carol.wav", said)
	}
}

func TestAdHocCalls(t *testing.T) {
	s := newSystem(t, people)
	said, bob, carol := s.say(brief), s.listen("bob"), s.listen("carol")
	s.as("alice", "call", "bob", "carol", "--play", said).exits(0).stderr.shows("adhoc call, .*encrypted end to end")
	bob.stop()
	s.heard("bob.wav", said)
	s.as("alice", "call", "--adhoc", "carol", "--play", said, "--unencrypted").exits(0).stderr.shows("NOT ENCRYPTED")
	s.as("alice", "call", "--matching", "fire", "--play", said).exits(0)
	carol.stop()
	s.heard("carol.wav", said, said, said)
}

func TestQueue(t *testing.T) {
	s := newSystem(t, people)
	first, second, bob := s.say(strings.Repeat(speech+". ", 3)), s.say(brief), s.listen("bob", "--once")
	alice := s.as("alice", "call", "fire", "--play", first, "--stay", "1m", "--record", "alice.wav", "--participants")
	bob.stdout.shows("talking: alice")

	// Below 200, dispatch has to wait like anyone else.
	s.as("dispatch", "call", "fire", "--play", second, "--priority", "50", "--wait", "300ms").fails(1, `not granted in time.*--wait`)
	s.as("guest", "call", "fire", "--play", second).fails(1, `floor denied: receive only`)
	carol := s.as("carol", "call", "fire", "--play", second, "--mute")
	carol.stderr.shows(`queued for the floor, at place 1`)
	carol.exits(0)

	alice.stdout.shows(`(?s)in the call: alice, bob, carol\n.*in the call: alice, bob\n`)
	alice.stop()
	bob.exits(0)
	s.heard("bob.wav", first, second)
	s.heard("alice.wav", second)
}

func TestClearingTheQueue(t *testing.T) {
	s := newSystem(t, people)
	said, bob := s.say(strings.Repeat(speech+". ", 4)), s.listen("bob")
	s.as("alice", "call", "fire", "--play", said)
	bob.stdout.shows("talking: alice")
	for _, flag := range []string{"--clear-queue", "--dequeue=carol"} {
		carol := s.as("carol", "call", "fire", "--play", said)
		carol.stderr.shows(`queued`)
		s.as("guest", "call", "fire", flag).fails(1, `not authorised`)
		s.as("dispatch", "call", "fire", flag).exits(0)
		carol.fails(1, `taken out of the queue`)
	}
}

// Whoever loses the floor, or is denied it, lets the other finish and then goes on.
func TestTalkersTakeTurns(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ setting, flag, outcome string }{
		"an emergency": {"queueing: true", "--emergency", "pre-empted"},
		"audio cut-in": {"audio_cut_in: true", "--stay=0s", "pre-empted"},
		"no queue":     {"queueing: false", "--stay=0s", ""},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSystem(t, strings.Replace(people, "id: fire,", "id: fire, "+c.setting+",", 1))
			long, short, bob := s.say(speech+". "+speech), s.say(brief), s.listen("bob", "--once")
			alice := s.as("alice", "call", "fire", "--play", long)
			bob.stdout.shows("talking: alice")
			if c.outcome == "" {
				s.as("carol", "call", "fire", "--play", short, "--wait", "500ms").fails(1, `not granted in time`)
			}
			carol := s.as("carol", "call", "fire", "--play", short, c.flag).exits(0)
			alice.exits(0)
			bob.exits(0)
			carol.stderr.lacks("revoked")
			if c.outcome == "" {
				carol.stderr.shows("floor denied: another")
				s.heard("bob.wav", long, short)
				return
			}
			alice.stderr.shows(`(?s)` + c.outcome + `.*talking: carol.*floor granted`)
			// A frame in flight is lost to a cut-in, and two talkers' frames may be mixed.
			if missing := len(s.sound(long)) + len(s.sound(short)) - len(s.sound("bob.wav")); missing > 3*frame || missing < -2*frame {
				t.Errorf("the recording lacks %d samples", missing)
			}
		})
	}
}

func TestRejoin(t *testing.T) {
	s := newSystem(t, people)
	said, bob := s.say(brief), s.listen("bob")
	carol := s.listen("carol")
	session := s.as("alice", "call", "fire", "--play", said).exits(0).stderr.shows(`session (\S+)`)
	s.as("alice", "call", "fire", "--play", said, "--rejoin", session, "--imminent-peril", "--cancel-after").exits(0)
	bob.stdout.shows(`(?s)fire: IMMINENT-PERIL, declared by alice.*fire: back to normal`)
	bob.stop()
	s.heard("bob.wav", said, said)
	carol.stdout.shows("fire: call ended")
	s.as("alice", "call", "fire", "--play", said, "--rejoin", session).fails(1, `^404 `)
}

func TestListenerChoosesItsGroups(t *testing.T) {
	s := newSystem(t, people+"  - {id: already, members: [carol], deny: [join], type: chat}\n")
	s.listen("bob", "--no-groups").stderr.shows(`groups: none$`)
	s.listen("bob", "--group", "fire").stderr.shows(`groups: fire$`)
	s.listen("guest").stderr.shows(`(?s)cannot listen to fire: .*102.*ready: .*groups: canteen$`)
	s.as("guest", "listen", "--group", "canteen,fire").fails(1, `cannot listen to fire: .*102`)

	carol := s.listen("carol")
	carol.stderr.shows(`cannot listen to already`)
	if before, _, _ := strings.Cut(carol.stderr.String(), "ready: carol"); strings.Contains(before, "ready") {
		t.Errorf("the word comes too early: %q", before)
	}
}

func TestMemberWithoutTheCodec(t *testing.T) {
	t.Parallel()
	s := serve(withCodec(t, "AMR-WB"), freePorts+people)
	said, bob := s.say(brief), s.listen("bob", "--once")
	carol := s.on(s.with(codecs["opus"])).listen("carol", "--once")
	s.as("alice", "call", "fire", "--play", said).exits(0)
	carol.fails(1, `missed a call in fire: 488 .*AMR-WB.*codec in common`)
	bob.exits(0)
	s.heard("bob.wav", said)
}

func TestChatOutlastsARestart(t *testing.T) {
	t.Parallel()
	for _, signal := range []os.Signal{os.Interrupt, os.Kill} {
		t.Run(signal.String(), func(t *testing.T) {
			s := newSystem(t, people)
			said, bob := s.say(brief), s.listen("bob", "--once")
			samePorts := strings.NewReplacer(
				"udp://127.0.0.1:0", s.server.stdout.shows(`udp://\S+`), "tcp://127.0.0.1:0", s.server.stdout.shows(`tcp://\S+`),
				"127.0.0.1:0", strings.TrimPrefix(s.url, "http://"),
			).Replace(freePorts)
			<-s.server.signal(signal).done
			s = serve(s.machine, samePorts+people)
			bob.stdout.shows(`(?s)canteen: chat call.*canteen: chat call`)
			s.as("alice", "call", "canteen", "--play", said).exits(0)
			bob.exits(0)
			s.heard("bob.wav", said)
		})
	}
}
