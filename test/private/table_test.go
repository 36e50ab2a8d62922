package private_test

import (
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/test/rig"
)

// kind is a row of the table: a way for alice to call bob.
type kind struct {
	name string
	want client.CallKind
	dial func(s *rig.System, alice *rig.Radio, options ...client.CallOption) (*client.Call, error)
	// ownDialog says that the call comes to bob as an INVITE of its own, on new ports.
	ownDialog bool
}

func call(target string, more ...client.CallOption) func(*rig.System, *rig.Radio, ...client.CallOption) (*client.Call, error) {
	return func(s *rig.System, alice *rig.Radio, options ...client.CallOption) (*client.Call, error) {
		return alice.Call(s.Context(), target, append(options, more...)...)
	}
}

var kinds = []kind{
	{name: "automatic", want: client.Private, dial: call("bob")},
	{name: "implicit floor request", want: client.Private, dial: call("bob", client.TalkFirst())},
	{name: "manual", want: client.Private, dial: call("bob", client.Ring())},
	{name: "forced", want: client.Private, dial: call("bob", client.ForceAnswer())},
	{name: "full duplex", want: client.Private, dial: call("bob", client.Duplex()), ownDialog: true}, // TS 24.379 §6.3.2.2.5.1 step 1 c
	{name: "emergency", want: client.Private, dial: call("bob", client.AtLevel(client.Emergency), client.WithAlert())},
	{name: "first-to-answer", want: client.FirstToAnswer, ownDialog: true,
		dial: func(s *rig.System, alice *rig.Radio, options ...client.CallOption) (*client.Call, error) {
			return alice.CallFirst(s.Context(), []string{"carol", "bob"}, options...)
		}},
}

// Each call is made on the sessions that the one before has left, which shows that
// they stay usable.
func TestEveryKindOnEveryPath(t *testing.T) {
	onEachPath(t, station(), []client.Option{client.AllowAmbientListening(open)}, func(s *rig.System, p paths, alice, bob *rig.Radio) {
		for _, encrypted := range []bool{true, false} {
			var options []client.CallOption
			if !encrypted {
				options = append(options, client.Unencrypted())
			}
			check := func(name string, call *client.Call, kind client.CallKind, preEstablished bool) {
				s.T.Helper()
				info := call.Info()
				s.Want(name+": kind, encrypted, pre-established", []any{info.Kind, info.Encrypted, info.PreEstablished}, []any{kind, encrypted, preEstablished})
			}
			over := func(name string) {
				s.T.Helper()
				s.Pass(2 * time.Second)
				s.Want(name+": calls left", s.Status().Calls+len(alice.Calls())+len(bob.Calls()), 0)
				s.Want(name+": sessions", paths{alice.PreEstablishedSessions(), bob.PreEstablishedSessions()}, p)
			}

			for i, k := range kinds {
				s.T.Log(k.name, ", encrypted: ", encrypted)
				placed := place(func() (*client.Call, error) { return k.dial(s, alice, options...) })
				in := bob.MustAccept()
				s.Must(in.Answer(s.Context()))
				out := placed.answered(s)
				s.Say(out, radioCheck)
				s.Hear(in, "alice", radioCheck)
				s.Say(in, loudAndClear)
				s.Hear(out, "bob", loudAndClear)
				check(k.name+", caller", out, k.want, p.caller > 0)
				check(k.name+", callee", in, k.want, p.callee > 0 && !k.ownDialog)
				[]*client.Call{out, in}[i%2].Hangup()
				s.Want(k.name+": frames left over", len(s.Ended(in))+len(s.Ended(out)), 0)
				s.Want(k.name+": errors", []error{in.Err(), out.Err()}, []error{nil, nil})
				over(k.name)
			}

			speech := watchSpeech(s)
			listening, err := alice.ListenTo(s.Context(), "bob", options...)
			s.Must(err)
			s.Hear(listening, "bob", loudAndClear)
			check("remote ambient", listening, client.Ambient, p.caller > 0)
			wantNoFloor(s, listening)
			listening.Hangup()
			over("remote ambient")
			speech.wantOneWay(s, bobIP, aliceIP)

			speech = watchSpeech(s)
			talking, err := alice.OpenMicrophone(s.Context(), "bob", options...)
			s.Must(err)
			listening = bob.MustAccept()
			s.Say(talking, radioCheck)
			s.Hear(listening, "alice", radioCheck)
			check("local ambient, caller", talking, client.Ambient, p.caller > 0)
			check("local ambient, callee", listening, client.Ambient, p.callee > 0)
			wantNoFloor(s, listening)
			listening.Hangup()
			s.Ended(talking)
			over("local ambient")
			speech.wantOneWay(s, aliceIP, bobIP)
		}
	})
}

func wantNoFloor(s *rig.System, listening *client.Call) {
	s.T.Helper()
	if talk, err := listening.Talk(s.Context()); err == nil {
		_, _ = talk.WriteSamples(radioCheck)
		s.T.Error("the listener has got the floor")
	}
}

func TestGroupCallsOnEveryPath(t *testing.T) {
	onEachPath(t, station(), nil, func(s *rig.System, p paths, alice, bob *rig.Radio) {
		s.Must(bob.Affiliate(s.Context(), "fire"))
		for _, group := range []string{"fire", "canteen", "fire"} {
			out := alice.MustCall(group)
			var in *client.Call
			if group == "fire" {
				in = bob.MustAccept()
				s.Must(in.Answer(s.Context()))
			} else {
				in = bob.MustCall(group)
			}
			s.Pass(time.Second)
			s.Say(out, radioCheck)
			s.Hear(in, "alice", radioCheck)
			s.Say(in, loudAndClear)
			s.Hear(out, "bob", loudAndClear)
			s.Want(group+": pre-established", []bool{out.Info().PreEstablished, in.Info().PreEstablished}, []bool{p.caller > 0, p.callee > 0})
			s.Want(group+": encrypted", out.Info().Encrypted && in.Info().Encrypted, true)
			out.Hangup()
			in.Hangup()
			s.Pass(2 * time.Second)
			s.Want("calls left", s.Status().Calls, 0)
		}
	})
}

func TestRadioThatHasNotOptedInRefuses(t *testing.T) {
	onEachPath(t, station(), nil, func(s *rig.System, p paths, alice, bob *rig.Radio) {
		speech := watchSpeech(s)
		_, err := alice.ListenTo(s.Context(), "bob")
		s.WantRefusal(err, 403, 0)
		s.Want("the missed call is from", bob.Expect(client.CallMissed).User, rig.ID("alice"))
		_, err = alice.OpenMicrophone(s.Context(), "bob")
		s.WantRefusal(err, 403, 0)
		s.Pass(time.Second)
		s.Want("addresses that have sent speech", len(speech.from), 0)

		out, in := alice.MustCall("bob"), bob.MustAccept()
		s.Say(out, radioCheck)
		s.Hear(in, "alice", radioCheck)
		s.Want("pre-established", []bool{out.Info().PreEstablished, in.Info().PreEstablished}, []bool{p.caller > 0, p.callee > 0})
	})
}

func TestSessionsComeAndGo(t *testing.T) {
	config := station()
	config.SIP.SessionExpires = 2 * time.Minute
	rig.Simulate(t, config, func(s *rig.System) {
		alice, bob := s.Radio("alice", client.PreEstablished(2)), s.Radio("bob", client.PreEstablished(1))
		s.Radio("carol")
		works := func(what string, preEstablished bool, options ...client.CallOption) *client.Call {
			s.T.Helper()
			out, in := alice.MustCall("bob", options...), bob.MustAccept()
			s.Say(out, radioCheck)
			s.Hear(in, "alice", radioCheck)
			s.Want(what+": pre-established", out.Info().PreEstablished, preEstablished)
			return out
		}
		s.Pass(time.Hour)
		works("after many refreshes", true).Hangup()
		works("on request", false, client.OnDemand()).Hangup()

		s.Must(alice.SetPreEstablished(s.Context(), 1, "opus"))
		s.Pass(time.Second)
		first := works("after a modification", true)
		s.Want("the codec", first.Info().Codec, "opus")
		works("with no session free", false).Hangup()
		first.Hangup()

		s.Restart()
		s.Pass(5 * time.Minute)
		works("after a restart", true).Hangup()

		s.Must(alice.SetPreEstablished(s.Context(), 0))
		s.Must(bob.SetPreEstablished(s.Context(), 0))
		s.WantIdle()
	})
}
