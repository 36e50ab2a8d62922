package panel_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
	"github.com/wilco-mcptt/wilco/internal/ui/panel"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

var phrase = voice.High.Say(voice.RadioCheck)

func system() server.Config {
	members := server.Members("alice", "bob", "carol")
	return server.Config{
		Users:  rig.Users("alice", "bob", "carol"),
		Groups: []server.GroupConfig{{ID: "fire", Members: members}, {ID: "canteen", Type: "chat", Members: members}},
	}
}

// program drives a panel by JSON, as a program in any language would.
type program struct {
	*panel.Panel
	s        *rig.System
	messages chan string
}

func open(s *rig.System, user string, options ...client.Option) *program {
	p := &program{s: s, messages: make(chan string, 4096)}
	p.Panel = panel.Open(s.Radio(user, options...).Radio, panel.Config{Emit: func(m panel.Message) {
		text, err := json.Marshal(m)
		if err != nil {
			s.T.Error(err)
		}
		p.messages <- string(text)
	}})
	s.T.Cleanup(p.Close)
	return p
}

func (p *program) send(format string, args ...any) {
	p.Serve(p.s.Context(), fmt.Appendf(nil, format, args...))
}

// expect returns the next message that has all the pieces.
func (p *program) expect(pieces ...string) string {
	p.s.T.Helper()
	var passed []string
	for timeout := time.After(time.Minute); ; {
		select {
		case m := <-p.messages:
			if hasAll(m, pieces) {
				return m
			}
			passed = append(passed, fmt.Sprintf("%.400s", m))
		case <-timeout:
			p.s.T.Fatalf("no message has %s among\n%s", pieces, strings.Join(passed, "\n"))
		}
	}
}

func hasAll(text string, pieces []string) bool {
	for _, piece := range pieces {
		if !strings.Contains(text, piece) {
			return false
		}
	}
	return true
}

// do runs a command, whose outcome must have the pieces.
func (p *program) do(command string, pieces ...string) {
	p.s.T.Helper()
	p.send("%s", command)
	if len(pieces) == 0 {
		pieces = []string{`"event":"done"`}
	}
	if outcome := p.expect(`"command":`); !hasAll(outcome, pieces) {
		p.s.T.Fatalf("%.200s: got %s, want %s", command, outcome, pieces)
	}
}

func encoded(pcm []int16) string { return base64.StdEncoding.EncodeToString(deck.Bytes(pcm)) }

func TestSpeechBothWays(t *testing.T) {
	rig.Simulate(t, system(), func(s *rig.System) {
		alice, bob := open(s, "alice"), s.Radio("bob")
		alice.do(`{"command": "speak", "audio": "AAAA AA=="}`, "must be base64")
		alice.do(`{"command": "speak", "audio": "AAAAAA=="}`, "does not have the floor")
		alice.do(`{"command": "press", "target": "bob"}`, `"result":{"call":1}`)
		alice.do(`{"command": "speak", "audio": "` + encoded(phrase) + `"}`)
		alice.do(`{"command": "release"}`)
		call := bob.MustAccept()
		s.Hear(call, "alice", phrase)

		alice.do(`{"command": "hear", "on": true}`)
		s.Say(call, phrase)
		var heard []int16
		for len(heard) < len(phrase) {
			var e struct{ Audio []byte }
			s.Must(json.Unmarshal([]byte(alice.expect(`"event":"speech"`, `"call":1`, rig.ID("bob"))), &e))
			heard = append(heard, deck.Samples(e.Audio)...)
		}
		_, err := voice.Check(phrase, heard)
		s.Must(err)

		alice.do(`{"command": "say", "file": "speech.wav"}`, "reads no files")
		alice.do(`{"command": "say", "audio": "` + encoded(phrase) + `"}`)
		s.Hear(call, "alice", phrase)
		alice.do(`{"command": "hangup"}`)
		s.Ended(call)
		alice.do(`{"command": "info", "call": 1}`, `"kind":"private"`, `"lost":0`, `"level":"normal"`)
		alice.do(`{"command": "hangup"}`, `"reason":"ended"`)
	})
}

func TestTheKeyInAQueue(t *testing.T) {
	rig.Simulate(t, system(), func(s *rig.System) {
		alice, bob := open(s, "alice"), s.Member("bob", "fire")
		alice.do(`{"command": "tune"}`)
		call := bob.MustCall("fire")
		talk := s.Press(call)
		alice.expect(`"event":"floor-taken"`, rig.ID("bob"))

		alice.send(`{"id": 1, "command": "press", "target": "fire"}`)
		alice.expect(`"event":"floor-queued"`, `"place":1`)
		alice.do(`{"command": "state"}`, `"floor":"queued"`, `"talkers":["`+rig.ID("bob"), `"pressed":["`+rig.ID("fire"))
		// A release and a press at once leave the key down.
		alice.send(`{"id": 2, "command": "release"}`)
		alice.send(`{"id": 3, "command": "press", "target": "fire"}`)
		alice.expect(`"id":1`, `"reason":"cancelled"`)
		s.Pass(time.Second)
		s.Must(talk.Close())
		alice.expect(`"id":3`, `"event":"done"`)

		bob.Drain()
		s.Must(alice.Speak(phrase))
		alice.LetGo()
		began := time.Now()
		if bob.Expect(client.FloorIdle); time.Since(began) > 200*time.Millisecond {
			t.Errorf("the floor was held for %v after its user had gone", time.Since(began))
		}
	})
}

func TestEmergenciesAndRefusals(t *testing.T) {
	rig.Simulate(t, system(), func(s *rig.System) {
		alice, bob := open(s, "alice"), s.Member("bob", "fire", client.ManualAnswer())
		alice.do(`{"command": "tune", "groups": ["fire"]}`)
		s.Must(bob.SetPosition(s.Context(), client.Position{Latitude: 0, Longitude: 10}))
		s.Must(bob.Alert(s.Context(), "fire"))
		alice.expect(`"event":"alert-raised"`, `"latitude":0`)
		s.Want("the alerts", len(alice.State().Alerts), 1)
		s.Must(bob.CancelAlert(s.Context(), "fire", ""))
		alice.expect(`"event":"alert-cancelled"`)
		s.Want("the alerts", len(alice.State().Alerts), 0)

		alice.do(`{"command": "alert", "group": "fire"}`)
		alice.do(`{"command": "state"}`, `"alerts":[{"group":"`+rig.ID("fire")+`","user":"`+rig.ID("alice")+`"}]`)
		alice.do(`{"command": "cancel-alert", "group": "fire", "user": "alice"}`)
		alice.do(`{"command": "state"}`, `"alerts":[]`, `"in_emergency":false`)

		alice.do(`{"command": "call", "target": "nobody"}`, `"reason":"refused"`, `"status":404`)
		alice.do(`{"command": "call", "target": "bob", "ring": true, "timeout": 2}`, `"reason":"timeout"`)
		alice.send(`{"id": "a", "command": "call", "target": "bob", "ring": true}`)
		alice.send(`{"id": "b", "command": "cancel", "request": "a"}`)
		alice.expect(`"id":"a"`, `"reason":"cancelled"`)
	})
}

func TestErrands(t *testing.T) {
	config := system()
	config.Users[0].Allow = []string{"request-remote-initiated-ambient-listening", "request-private-call-call-back", "call-transfer", "call-transfer-to-any-user"}
	config.Aliases = []server.AliasConfig{{ID: "duty", Users: []string{"alice"}}}
	rig.Simulate(t, config, func(s *rig.System) {
		microphone := func(_ context.Context, to io.Writer) { _, _ = to.Write(deck.Bytes(phrase)) }
		alice, bob, carol := open(s, "alice", client.AllowAmbientListening(nil)), open(s, "bob", client.AllowAmbientListening(microphone)), s.Radio("carol")
		alice.do(`{"command": "listen-to", "user": "bob"}`)
		s.Pass(500 * time.Millisecond)
		alice.do(`{"command": "state"}`, `"talkers":["`+rig.ID("bob"))
		bob.do(`{"command": "state"}`, `"calls":[]`)
		alice.do(`{"command": "hangup"}`)

		alice.do(`{"command": "request-call-back", "user": "bob", "urgency": "high"}`)
		bob.expect(`"event":"call-back-requested"`, `"urgency":"high"`)
		alice.do(`{"command": "activate-alias", "aliases": ["duty"]}`)
		alice.do(`{"command": "call", "target": "bob", "alias": "duty"}`)
		bob.expect(`"event":"call-started"`, `"caller_alias":"`+rig.ID("duty"))
		alice.do(`{"command": "transfer", "target": "carol"}`)
		s.Want("carol's caller", carol.MustAccept().Info().Caller, rig.ID("bob"))
	})
}

func TestAChatCallIsJoinedAgain(t *testing.T) {
	rig.Simulate(t, system(), func(s *rig.System) {
		alice := open(s, "alice")
		alice.do(`{"command": "tune", "groups": ["canteen"]}`)
		s.Restart()
		s.Pass(3 * time.Minute)
		alice.expect(`"event":"call-started"`, `"call":2`, `"kind":"chat"`)
		alice.do(`{"command": "deaffiliate", "groups": ["canteen"]}`)
		s.Pass(time.Minute)
		s.Want("the calls", alice.State().Calls, "[]")
	})
}

func TestMistakes(t *testing.T) {
	for text, want := range map[string]string{
		`[]`:                  "one JSON object",
		`null`:                "one JSON object",
		`{"command": 1}`:      "must name a command",
		`{"command": "cal"}`:  `no command "cal"`,
		`{"command": "call"}`: "target is missing: call target [OPTIONS]",
		`{"command": "call", "target": "bob", "rign": true}`:    `call takes no "rign"`,
		`{"command": "call", "target": "bob", "level": "high"}`: "level must be normal, imminent-peril or emergency",
		`{"command": "press", "priority": 256}`:                 "priority must be a number from 0 to 255",
		`{"command": "tune", "groups": "fire"}`:                 "groups must be a list of strings",
		"call bob ring level=emergency":                         "",
		"call-first bob carol,dave duplex":                      "",
		"position 51.5 -0.12":                                   "",
		"mute off":                                              "",
		"position north 0":                                      "latitude must be a number",
		"groups all":                                            "one word too many",
	} {
		_, err := panel.ParseWords(text)
		if strings.ContainsAny(text, "{[") || text == "null" {
			_, err = panel.Parse([]byte(text))
		}
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(`{"id": 1, "command": "call", "target": "bob", "ring": true}`)
	f.Add("impose-affiliation bob join=fire,canteen timeout=2")
	f.Fuzz(func(t *testing.T, text string) {
		a, _ := panel.Parse([]byte(text))
		b, _ := panel.ParseWords(text)
		if a == nil || b == nil || a.ID != nil && !json.Valid(a.ID) {
			t.Error("the outcome could not be emitted")
		}
	})
}
