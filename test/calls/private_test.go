package calls_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/media/voice"
	"github.com/wilco-mcptt/wilco/internal/testkit"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// converse has speech go each way, and the callee hang up right after its last word.
func converse(s *rig.System, out, in *client.Call, caller, callee string) {
	s.T.Helper()
	s.Say(out, radioCheck)
	s.Hear(in, caller, radioCheck)
	s.Say(in, loudAndClear)
	in.Hangup()
	s.Hear(out, callee, loudAndClear)
	s.Want("frames beyond the speech", len(s.Ended(out))+len(s.Ended(in)), 0)
	s.Must(errors.Join(out.Err(), in.Err()))
}

func TestPrivateCall(t *testing.T) {
	for name, c := range map[string]struct {
		radio []client.Option
		call  []client.CallOption
		clear bool
	}{
		"plain":                  {},
		"implicit floor request": {call: []client.CallOption{client.TalkFirst()}},
		"duplex":                 {call: []client.CallOption{client.Duplex()}},
		"unencrypted":            {call: []client.CallOption{client.Unencrypted()}, clear: true},
		"TCP":                    {radio: []client.Option{client.Transport("tcp")}},
		"Opus":                   {radio: []client.Option{client.Codecs("opus")}},
	} {
		t.Run(name, func(t *testing.T) {
			rig.Simulate(t, station(), func(s *rig.System) {
				alice, carol := s.Radio("alice", c.radio...), s.Radio("carol", c.radio...)
				out := alice.MustCall("carol", c.call...)
				in := carol.MustAccept()
				s.Want("parties", []string{in.Info().Caller, in.Info().Callee}, []string{rig.ID("alice"), rig.ID("carol")})
				s.Want("encrypted", []bool{out.Info().Encrypted, in.Info().Encrypted}, []bool{!c.clear, !c.clear})
				converse(s, out, in, "alice", "carol")
				s.WantIdle()
			})
		})
	}
}

func TestCalleePicksTheCodec(t *testing.T) {
	if len(codec.Formats()) == 1 {
		testkit.Missing(t, "the AMR-WB libraries")
	}
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob, carol := s.Radio("alice"), s.Radio("bob", client.Codecs("opus")), s.Radio("carol", client.Codecs("AMR-WB"))
		out := alice.MustCall("bob")
		s.Want("codec", out.Info().Codec, "opus")
		converse(s, out, bob.MustAccept(), "alice", "bob")

		s.Want("codec", alice.MustCall("carol").Info().Codec, "AMR-WB")
		_, err := bob.Call(s.Context(), "carol")
		s.WantRefusal(err, 488, 0)
		s.Want("missed call from", carol.Expect(client.CallMissed).User, rig.ID("bob"))
	})
}

func TestUDPOnlyServer(t *testing.T) {
	config := station()
	config.SIP.Listen = []string{"udp://" + rig.ServerIP + ":5060"}
	rig.Simulate(t, config, func(s *rig.System) {
		alice, bob := s.Radio("alice"), s.Radio("bob")
		converse(s, alice.MustCall("bob"), bob.MustAccept(), "alice", "bob")
	})
}

func TestIPv6(t *testing.T) {
	config := station()
	config.SIP.Listen, config.HTTP.Listen, config.Media.Address = []string{"udp://[::1]:0", "tcp://[::1]:0"}, "[::1]:0", "::1"
	s := rig.Loopback(t, config, nil)
	alice, bob := s.Radio("alice"), s.Radio("bob", client.Transport("tcp"))
	converse(s, alice.MustCall("bob"), bob.MustAccept(), "alice", "bob")
}

func TestDuplexCarriesBothAtOnce(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		s.Sim.SetConditions(delay(20 * time.Millisecond))
		alice, bob := s.Radio("alice"), s.Radio("bob")
		var both sync.WaitGroup
		both.Go(func() { // from the moment of answering, before the caller knows of it
			in := bob.MustAccept()
			s.Say(in, loudAndClear)
			s.Hear(in, "alice", radioCheck)
		})
		out := alice.MustCall("bob", client.Duplex())
		s.Say(out, radioCheck)
		s.Hear(out, "bob", loudAndClear)
		both.Wait()
	})
}

// Speech goes in as bytes in odd pieces, and comes out as bytes.
func TestCallIsAReaderAndTalkAWriter(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := s.Radio("alice"), s.Radio("bob")
		out, said := alice.MustCall("bob"), radioCheck[:len(radioCheck)-100]
		microphone, _ := binary.Append(nil, binary.LittleEndian, said)
		talk, began := s.Press(out), time.Now()
		_, err := io.CopyBuffer(talk, struct{ io.Reader }{bytes.NewReader(microphone)}, make([]byte, 333))
		s.Must(errors.Join(err, talk.Close()))
		if took, lasts := time.Since(began), time.Duration(len(radioCheck))*time.Second/client.SampleRate; took < lasts || took > lasts+100*time.Millisecond {
			t.Errorf("%v of speech took %v", lasts, took)
		}
		if _, err := talk.Write(microphone); !errors.Is(err, client.ErrClosed) {
			t.Errorf("Write after Close: %v", err)
		}
		out.Hangup()

		speaker, err := io.ReadAll(iotest.HalfReader(bob.MustAccept()))
		s.Must(err)
		heard := make([]int16, len(speaker)/2)
		_, err = binary.Decode(speaker, binary.LittleEndian, heard)
		s.Must(err)
		_, err = voice.Check(said, heard)
		s.Must(err)
	})
}

func TestCommencement(t *testing.T) {
	config := station()
	config.Users[0].Allow = []string{"force-auto-answer"}
	for name, c := range map[string]struct {
		manual bool
		option []client.CallOption
		rings  bool
	}{
		"automatic by setting":            {},
		"manual by setting":               {manual: true, rings: true},
		"manual by request":               {option: []client.CallOption{client.Ring()}, rings: true},
		"automatic asked of a manual":     {manual: true, option: []client.CallOption{client.AutoAnswer()}, rings: true},
		"forced on a manual":              {manual: true, option: []client.CallOption{client.ForceAnswer()}},
		"forced beside a request to ring": {option: []client.CallOption{client.Ring(), client.ForceAnswer()}},
	} {
		t.Run(name, func(t *testing.T) {
			rig.Simulate(t, config, func(s *rig.System) {
				alice, bob := s.Radio("alice"), s.Radio("bob")
				s.Must(bob.SetManualAnswer(s.Context(), c.manual))
				placed := make(chan *client.Call, 1)
				go func() { placed <- alice.MustCall("bob", c.option...) }()
				in := bob.MustAccept()
				s.Pass(10 * time.Second)
				s.Want("ringing, and the caller waiting", []bool{in.Info().Ringing, len(placed) == 0}, []bool{c.rings, c.rings})
				if c.rings {
					alice.Expect(client.CallRinging)
					_, err := in.Talk(s.Context())
					s.Want("talking while it rings", err, client.ErrUnanswered)
				}
				s.Must(in.Answer(s.Context()))
				converse(s, <-placed, in, "alice", "bob")
			})
		})
	}
}

func TestUnansweredCall(t *testing.T) {
	config := station()
	config.Users[2].Allow = []string{"failure-restriction"}
	rig.Simulate(t, config, func(s *rig.System) {
		alice, bob, carol := s.Radio("alice"), s.Radio("bob", client.ManualAnswer()), s.Radio("carol", client.ManualAnswer())

		go func() { bob.MustAccept().Hangup() }()
		_, err := alice.Call(s.Context(), "bob")
		s.WantRefusal(err, 480, 110)
		go func() { carol.MustAccept().Hangup() }()
		_, err = alice.Call(s.Context(), "carol")
		s.WantRefusal(err, 480, 0)

		impatient, cancel := context.WithTimeout(s.Context(), 3*time.Second)
		defer cancel()
		_, err = alice.Call(impatient, "bob")
		s.Want("giving up", err, context.DeadlineExceeded)
		cancelled := bob.MustAccept()
		s.Ended(cancelled)
		s.Want("answering too late", cancelled.Answer(s.Context()), client.ErrEnded)

		began := time.Now()
		_, err = alice.Call(s.Context(), "bob")
		s.WantRefusal(err, 480, 0)
		s.Want("rang for", time.Since(began), time.Minute)
		s.Ended(bob.MustAccept())
		s.WantIdle()
	})
}

func TestPrivateCallRefusals(t *testing.T) {
	type user = server.UserConfig
	for name, c := range map[string]struct {
		alice, bob      user
		bobsRadio       []client.Option
		target          string
		options         []client.CallOption
		status, warning int
	}{
		"no right":          {alice: user{Deny: []string{"private-call"}}, status: 403, warning: 107},
		"not automatically": {alice: user{Deny: []string{"automatic-commencement"}}, options: []client.CallOption{client.AutoAnswer()}, status: 403, warning: 125},
		"not manually":      {alice: user{Deny: []string{"manual-commencement"}}, options: []client.CallOption{client.Ring()}, status: 403, warning: 126},
		"not by force":      {options: []client.CallOption{client.ForceAnswer()}, status: 403, warning: 143},
		"not this callee":   {alice: user{MayCall: []string{"carol"}}, status: 403, warning: 144},
		"callee barred":     {bob: user{Deny: []string{"private-call-participation"}}, status: 403, warning: 127},
		"not this caller":   {bob: user{MayBeCalledBy: []string{"carol"}}, status: 403, warning: 159},
		"no emergency":      {alice: user{Deny: []string{"emergency-private-call"}}, options: []client.CallOption{client.AtLevel(client.Emergency)}, status: 403},
		"busy":              {bobsRadio: []client.Option{client.MaxPrivateCalls(0)}, status: 486, warning: 124},
		"clear speech":      {bobsRadio: []client.Option{client.RequireEncryption()}, options: []client.CallOption{client.Unencrypted()}, status: 488},
		"off the air":       {target: "carol", status: 404},
		"nobody":            {target: "mallory", status: 404},
		"oneself":           {target: "alice", status: 404},
		"another's group":   {target: "police", status: 403, warning: 116},
		"the same, without the right to private calls": {alice: user{Deny: []string{"private-call"}}, target: "police", status: 403, warning: 116},
	} {
		t.Run(name, func(t *testing.T) {
			c.alice.ID, c.bob.ID = "alice", "bob"
			config := server.Config{
				Users:  []user{c.alice, c.bob, {ID: "carol"}},
				Groups: []server.GroupConfig{{ID: "police", Members: server.Members("bob")}},
			}
			rig.Simulate(t, config, func(s *rig.System) {
				s.Radio("bob", c.bobsRadio...)
				if c.target == "" {
					c.target = "bob"
				}
				_, err := s.Radio("alice").Call(s.Context(), c.target, c.options...)
				s.WantRefusal(err, c.status, c.warning)
				s.WantIdle()
			})
		})
	}
}

func TestServerEndsPrivateCall(t *testing.T) {
	config := station()
	config.Calls.HangTime, config.Users[0].MaxPrivateCall = 10*time.Second, 2*time.Hour
	rig.Simulate(t, config, func(s *rig.System) {
		alice, bob := s.Radio("alice"), s.Radio("bob")
		for lasts, options := range map[time.Duration][]client.CallOption{
			10 * time.Second: nil,               // nobody talks
			2 * time.Hour:    {client.Duplex()}, // through several session refreshes
		} {
			out, in := alice.MustCall("bob", options...), bob.MustAccept()
			s.Pass(lasts - time.Second)
			s.Want("calls before the limit", len(alice.Calls())+len(bob.Calls()), 2)
			s.Pass(2 * time.Second)
			s.Want("calls after the limit", len(alice.Calls())+len(bob.Calls()), 0)
			s.Must(errors.Join(out.Err(), in.Err()))
			s.WantIdle()
		}
	})
}

func TestCallRingsEveryDeviceAndOneGetsIt(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		host := s.NewHost()
		desk, car := s.RadioOn(host, "bob", client.ManualAnswer()), s.RadioOn(host, "bob", client.ManualAnswer())
		s.Radio("bob").Close()
		devices, err := desk.Devices(s.Context())
		s.Must(err)
		if want := (client.Device{ClientID: car.ClientID(), ManualAnswer: true}); len(devices) != 2 || !slices.Contains(devices, want) {
			t.Errorf("devices: %v, want two with %v", devices, want)
		}

		placed := make(chan *client.Call)
		go func() { placed <- s.Radio("alice").MustCall("bob") }()
		lost, won := desk.MustAccept(), car.MustAccept()
		s.Must(won.Answer(s.Context()))
		out := <-placed
		s.Ended(lost)
		converse(s, out, won, "alice", "bob")
		s.WantIdle()
	})
}

func TestEmergencyPrivateCall(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice, bob := s.Radio("alice"), s.Radio("bob")
		out := alice.MustCall("bob", client.AtLevel(client.Emergency), client.WithAlert())
		s.Want("alert of", bob.Expect(client.AlertRaised).User, rig.ID("alice"))
		in := bob.MustAccept()
		s.Want("levels", []client.Level{out.Info().Level, in.Info().Level}, "[emergency emergency]")
		converse(s, out, in, "alice", "bob")
	})
}

func TestOptionsThatMakeNoSense(t *testing.T) {
	rig.Simulate(t, station(), func(s *rig.System) {
		alice := s.Radio("alice")
		for target, option := range map[string]client.CallOption{
			"bob": client.Broadcast(), "carol": client.AtLevel(client.ImminentPeril), "dispatch": client.WithAlert(),
			"fire": client.Duplex(), "canteen": client.Unencrypted(), "": client.TalkFirst(), "sip:@": client.TalkFirst(),
		} {
			if _, err := alice.Call(s.Context(), target, option); !errors.Is(err, client.ErrInvalid) {
				t.Errorf("calling %q: %v", target, err)
			}
		}
		s.Want("affiliations", alice.Affiliations(), "[]")
	})
}
