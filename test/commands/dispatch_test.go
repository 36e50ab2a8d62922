package commands

import "testing"

func TestEmergencyCall(t *testing.T) {
	s := newSystem(t, people)
	said, bob := s.say(brief), s.listen("bob", "--position", "0,0")
	s.as("alice", "call", "fire", "--play", said, "--emergency", "--alert", "--position", "-33.86,151.21", "--cancel-after").exits(0)
	bob.stdout.shows(`(?s)fire: EMERGENCY, declared by alice.*ALERT from alice in fire at -33\.8[56]\d+,151\.2[01].*back to normal`)

	for _, cancel := range [][]string{{"alert", "fire", "--cancel-emergency"}, {"call", "fire", "--cancel-after"}} {
		watch := s.as("dispatch", "affiliate", "--watch", "fire")
		s.as("carol", "call", "fire", "--emergency").exits(0).stderr.shows(`fire stays in emergency`)
		watch.stdout.shows(`EMERGENCY, declared by carol`)
		s.as("carol", cancel[0], cancel[1:]...).exits(0)
		watch.stdout.shows(`(?s)declared by carol.*affiliated: bob\n`)
		watch.stop()
	}
}

func TestAlert(t *testing.T) {
	s := newSystem(t, people)
	bob := s.listen("bob")
	s.as("alice", "alert", "--position", "51.5,-0.12").exits(0).stdout.shows("alert raised in fire")
	bob.stdout.shows(`EMERGENCY ALERT from alice in fire at 51\.(5|49)\d+,-0\.1[12]`)
	s.as("alice", "alert", "fire", "--cancel").exits(0)
	bob.stdout.shows(`the alert of alice in fire is cancelled`)

	s.as("carol", "alert", "fire").exits(0)
	bob.stdout.shows(`EMERGENCY ALERT from carol in fire$`)
	s.as("dispatch", "alert", "fire", "--cancel", "--of", "carol").exits(0)
	bob.stdout.shows(`the alert of carol in fire is cancelled`)
	s.as("dispatch", "alert", "canteen").fails(1, `^403 `)
}

func TestAffiliate(t *testing.T) {
	s := newSystem(t, people)
	s.as("bob", "affiliate", "--join", "fire").failsInOneLine(1, `no other radio`)
	said, bob := s.say(brief), s.listen("bob", "--no-groups", "--accept-proposals")
	carol := s.listen("carol", "--no-groups", "--manual")
	watch := s.as("dispatch", "affiliate", "--watch", "fire")
	watch.stdout.shows("fire: affiliated: none")

	s.as("alice", "affiliate", "--for", "bob", "--join", "fire").fails(1, `^403 `)
	s.as("dispatch", "affiliate", "--for", "bob", "--join", "fire").exits(0)
	watch.stdout.shows("fire: affiliated: bob")
	s.as("bob", "affiliate").exits(0).stdout.shows(`\Abob on \S+: fire\n\z`)

	s.as("dispatch", "affiliate", "--for", "bob", "--propose", "--join", "canteen", "--leave", "fire").exits(0)
	bob.stdout.shows(`(?s)dispatch proposes to join canteen and leave fire.*canteen: chat call`)
	s.as("alice", "call", "canteen", "--play", said).exits(0)
	s.as("bob", "affiliate", "--leave", "canteen").exits(0)
	bob.stdout.shows(`groups: none`)
	bob.stop()
	s.heard("bob.wav", said)

	s.as("dispatch", "affiliate", "--for", "carol", "--propose", "--join", "fire").exits(0)
	carol.stdout.shows(`dispatch proposes to join fire`)
	s.as("carol", "affiliate").exits(0).stdout.shows(`^carol on \S+ \(manual answer\): none$`)
}
