package commands

import "testing"

const callers = `
users:
  - id: alice
    password: alice-secret
    allow: [request-first-to-answer-call, request-remote-initiated-ambient-listening, request-locally-initiated-ambient-listening]
  - {id: bob, password: bob-secret}
  - {id: carol, password: carol-secret}
`

func TestFirstToAnswerAndPreEstablished(t *testing.T) {
	s := newSystem(t, callers)
	said, bob := s.say(brief), s.listen("bob", "--pre-established", "1")
	s.listen("carol", "--decline")

	s.as("alice", "call", "--first", "carol", "bob", "--play", said).exits(0).stdout.shows(`^bob: sent`)
	bob.stdout.shows("first-to-answer call from alice")
	s.as("bob", "call", "--first", "carol", "alice", "--play", said).fails(1, `^403 Forbidden: 156`)

	s.as("alice", "call", "bob", "--play", said, "--pre-established", "1").exits(0).stderr.shows("on a pre-established session")
	bob.stdout.shows("private call from alice on a pre-established session")
	s.as("alice", "call", "bob", "--play", said, "--emergency", "--cancel-after").exits(0)
	bob.stdout.shows(`(?s)EMERGENCY private call from alice.*alice: back to normal`)
	bob.stop()
	s.heard("bob.wav", said, said, said)
}

func TestAmbientListening(t *testing.T) {
	s := newSystem(t, callers)
	said := s.say(brief)
	carol := s.listen("carol")
	s.as("alice", "call", "carol", "--listen-to", "--stay", "1m").fails(1, `^403 `)
	carol.stderr.shows("missed a call from alice")

	bob := s.listen("bob", "--microphone", said)
	s.as("carol", "call", "bob", "--listen-to", "--stay", "1m").fails(1, `^403 Forbidden: 154`)
	alice := s.as("alice", "call", "bob", "--listen-to", "--stay", "1m", "--record", "room.wav")
	alice.stderr.shows(`(?s)talking: bob.*floor idle`)
	bob.stdout.lacks(`.+`)
	alice.stop()
	s.heard("room.wav", said)
	bob.stdout.shows("alice has listened to this radio")

	s.as("alice", "call", "bob", "--open-microphone", "--play", said).exits(0)
	bob.stdout.shows("ambient-listening call from alice")
	bob.stop()
	s.heard("bob.wav", said)
}
