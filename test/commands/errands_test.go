package commands

import "testing"

const posts = `
users:
  - id: alice
    password: alice-secret
    admin: true
    may_select_group_of: [bob]
    allow: [call-transfer, call-transfer-to-any-user, request-private-call-call-back, cancel-private-call-call-back, location-info-when-talking,
      request-remote-init-private-call, request-remote-init-group-call, query-functional-alias-other-user]
  - {id: bob, password: bob-secret, allow: [call-forward-manual-input, functional-alias-binding-with-group]}
  - {id: carol, password: carol-secret, allow: [takeover-functional-alias-other-user]}
  - {id: dave, password: dave-secret, forward: {to: bob}}
groups:
  - {id: fire, members: [alice, bob, carol]}
aliases:
  - {id: chief, users: [alice]}
  - {id: duty, users: [bob, carol], max_holders: 1, take_over: true}
`

func TestAliasesAndPositions(t *testing.T) {
	s := newSystem(t, posts)
	s.as("bob", "alias", "--activate", "duty").failsInOneLine(1, `no other radio`)
	s.write("track.txt", "\ufeff1,2\r\n\r\nnorth\r\n48.2, 16.4")
	said, bob := s.say(brief), s.listen("bob", "--alias", "duty", "--track", "track.txt")
	bob.stderr.shows(`track.txt, line 3: give the latitude`)
	s.as("alice", "call", "duty", "--to-alias", "--as", "chief", "--position", "51.5,-0.12", "--play", said).exits(0)
	bob.stdout.shows(`(?s)private call from alice as chief, to duty.*talking: alice as chief at 51\.(5|49)\d+,-0\.1[12]`)
	s.as("alice", "locate", "bob", "--now").exits(0).stdout.shows(`^bob on \S+: 48\.(2|19)\d+,16\.[34]`)
	s.as("bob", "alias", "--bind", "duty", "--group", "fire").exits(0).stdout.shows(`^bob: duty$`)

	s.as("carol", "listen", "--alias", "duty").fails(1, `can be taken over with --take-over`)
	s.listen("carol", "--alias", "duty", "--take-over")
	bob.stdout.shows(`aliases: none`)
	s.as("alice", "alias", "--holders", "duty").exits(0).stdout.shows(`^duty: carol$`)
	bob.stop()
	s.heard("bob.wav", said)
}

func TestForwardingAndTransfer(t *testing.T) {
	s := newSystem(t, posts)
	said, bob, carol := s.say(brief), s.listen("bob", "--forward", "carol"), s.listen("carol")
	s.as("alice", "call", "dave", "--play", said).exits(0).stderr.shows(`(?s)dave: the call is forwarded to bob.*bob: the call is forwarded to carol`)
	carol.stdout.shows(`from alice, forwarded by dave \(immediate\), forwarded by bob \(manual-input\)`)
	bob.stdout.shows(`alice: forwarded to carol`)
	bob.stop()

	bob = s.listen("bob", "--alias", "duty")
	s.as("alice", "call", "carol", "--transfer-alias", "duty", "--announce", said).exits(0).stdout.shows(`carol: transferred to duty`)
	bob.stdout.shows(`(?s)from alice, to duty, announcing a transfer.*from carol, transferred`)
	bob.stop()
	s.heard("bob.wav", said)
	s.as("dave", "call", "carol", "--transfer", "bob").fails(1, `^403 Forbidden: 170 `)
}

func TestAsk(t *testing.T) {
	s := newSystem(t, posts)
	said := s.say(brief)
	bob, carol := s.listen("bob", "--no-groups", "--remote-calls", "--microphone", said), s.listen("carol", "--call-back", said)
	s.as("alice", "ask", "bob", "--select", "fire").exits(0)
	bob.stdout.shows(`alice has selected fire`)
	s.as("alice", "ask", "bob", "--call-me", "--silently", "--record", "remote.wav").exits(0)
	s.heard("remote.wav", said)
	bob.stdout.shows(`alice has listened to this radio`)
	s.as("alice", "ask", "carol", "--call", "bob").fails(1, `^403 .*no such remotely initiated call`)
	s.as("alice", "ask", "bob", "--call", "fire").exits(0)
	carol.stdout.shows(`fire: prearranged call from bob, remotely initiated`)

	alice := s.listen("alice", "--no-groups", "--once")
	s.as("alice", "ask", "carol", "--call-back", "--urgency", "high").exits(0)
	carol.stdout.shows(`alice asks to be called back, with high urgency`)
	alice.exits(0)
	s.heard("alice.wav", said)
	s.as("alice", "ask", "bob").failsInOneLine(2, `say what to ask`)
}
