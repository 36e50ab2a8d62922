package offnet_test

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/mikey"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func TestAnEncryptedPrivateCall(t *testing.T) {
	simulate(t, config(), func(w *world) {
		alice, bob := w.off("alice"), w.off("bob")
		w.Close()
		_, err := bob.Call(w.Context(), "alice")
		w.wantError(err, client.ErrNoAddress)
		w.seen()

		out := alice.MustCall("bob")
		in := w.answered(bob)
		w.Want("bob's call", fmt.Sprint(in.Info().OffNetwork, in.Info().Encrypted, in.Info().Caller), fmt.Sprint(true, true, rig.ID("alice")))
		w.Say(out, high)
		w.Hear(in, "alice", high)
		w.Say(in, low)
		w.Hear(out, "bob", low)
		out.Hangup()
		w.Want("frames left", len(w.Ended(in)), 0)

		packets := w.seen()
		var types []monp.Type
		for _, m := range messagesIn(packets) {
			types = append(types, m.Type)
		}
		w.Want("the messages", types, []monp.Type{monp.PrivateSetup, monp.PrivateAccept, monp.PrivateAcceptAck, monp.PrivateRelease, monp.PrivateReleaseAck})
		for _, p := range packets {
			control := p.To.Port() == monp.Port
			if p.Hops != 255 || p.To.Addr() != addressOf("alice") && p.To.Addr() != addressOf("bob") || !control && bytes.Contains(p.Data, []byte("MCPT")) {
				t.Fatalf("%d bytes to %v with TTL %d: %q", len(p.Data), p.To, p.Hops, p.Data)
			}
		}
		checkRequest(w, messagesIn(packets)[0])

		bob.MustCall("alice") // at the address that he has learnt
		w.Want("the caller", w.answered(alice).Info().Caller, rig.ID("bob"))
	})
}

// checkRequest looks at steps 6 and 8 of TS 24.379 §11.2.2.4.2.1. That bob has heard
// the speech shows that the key was sealed to him and signed by alice (6a, c, d, f).
func checkRequest(w *world, request monp.Message) {
	for _, line := range []string{"\no=- ", "\ns=-\r", "\nc=IN IP4 203.0.113.1\r", " RTP/AVP ", "\ni=speech\r", "\na=rtpmap:", " udp MCPTT\r", "\na=fmtp:MCPTT ", "\na=key-mgmt:mikey "} {
		if !strings.Contains(request.SDP, line) {
			w.T.Errorf("the offer lacks %q:\n%s", line, request.SDP)
		}
	}
	offer, err := sdp.Parse([]byte(request.SDP))
	w.Must(err)
	message, err := mikey.Parse(offer.MIKEY)
	w.Must(err)
	w.Want("6b: the tag of the PCK-ID", uint32(message.CSBID)>>28, 0b0001)
	w.Want("6c: the responder and its KMS", fmt.Sprint(message.Responder.URI, message.Responder.KMS != ""), fmt.Sprint(rig.ID("bob"), true))
	w.Want("6e: IDRi", message.Initiator.URI, rig.ID("alice"))
}

func TestRingingAndRefusals(t *testing.T) {
	simulate(t, config(func(c *server.Config) { c.Users[0].MayCall = []string{"bob", "carol"} }), func(w *world) {
		alice, bob := w.off("alice"), w.off("bob")
		ring := func(ctx context.Context) (*client.Call, <-chan error) {
			outcome := make(chan error, 1)
			go func() {
				call, err := alice.Call(ctx, "bob", client.Ring())
				if err == nil {
					call.Hangup()
				}
				outcome <- err
			}()
			alice.Expect(client.CallRinging)
			w.Pass(5 * time.Second)
			return bob.MustAccept(), outcome
		}
		call, outcome := ring(w.Context())
		w.Must(call.Answer(w.Context()))
		w.Must(<-outcome)

		call, outcome = ring(w.Context())
		call.Hangup()
		w.WantRefusal(<-outcome, 480, 110)

		ctx, cancel := context.WithCancel(w.Context())
		call, outcome = ring(ctx)
		cancel()
		w.wantError(<-outcome, context.Canceled)
		w.Ended(call)

		call, outcome = ring(w.Context())
		w.WantRefusal(<-outcome, 480, 0)
		w.Ended(call)

		_, err := alice.Call(w.Context(), "carol")
		w.WantRefusal(err, 408, 0)
		carol := w.off("carol", client.MaxPrivateCalls(0))
		_, err = alice.Call(w.Context(), "carol")
		w.WantRefusal(err, 486, 0)
		carol.Close()
		w.off("carol", client.RequireEncryption())
		_, err = alice.Call(w.Context(), "carol", client.Unencrypted())
		w.WantRefusal(err, 488, 136)
	})
}

func TestAnEmergencyPrivateCallOnALossyLink(t *testing.T) {
	simulate(t, config(), func(w *world) {
		alice, bob := w.off("alice"), w.off("bob")
		lost := map[byte]bool{}
		w.filter(func(p simnet.Packet) bool { // the first of each message
			first := p.To.Port() == monp.Port && !lost[p.Data[0]]
			lost[p.Data[0]] = lost[p.Data[0]] || first
			return !first || monp.Type(p.Data[0]) == monp.PrivateSetup
		})
		out := alice.MustCall("bob")
		in := w.answered(bob)
		w.Pass(100 * time.Millisecond)
		talk := w.Press(out)

		w.Must(in.Upgrade(w.Context(), client.Emergency, client.TalkFirst()))
		w.Want("who has declared it", alice.Expect(client.LevelChanged).User, rig.ID("bob"))
		w.revoked(talk)
		w.Say(in, low)
		w.Hear(out, "bob", low)
		w.Want("the levels", fmt.Sprint(out.Info().Level, in.Info().Level), "emergency emergency")

		w.Must(in.Downgrade(w.Context()))
		w.Want("the levels", fmt.Sprint(alice.Expect(client.LevelChanged).Level, in.Info().Level), "normal normal")
		out.Hangup()
		w.Ended(in)

		out = alice.MustCall("bob", client.AtLevel(client.Emergency))
		in = w.answered(bob)
		w.Want("the level of a new call", in.Info().Level, client.Emergency)

		w.Pass(100 * time.Millisecond)
		w.Must(in.Downgrade(w.Context()))
		w.Pass(5 * time.Second)
		w.Want("after the other user has ended it", fmt.Sprint(out.Info().Level, in.Info().Level, in.Err()), "normal normal <nil>")
	})
}

func TestBadRequests(t *testing.T) {
	simulate(t, config(), func(w *world) {
		alice, bob, mallory := w.off("alice"), w.off("bob"), w.stranger()
		w.filter(func(simnet.Packet) bool { return false })
		_, err := alice.Call(w.Context(), "bob")
		w.WantRefusal(err, 408, 0)
		genuine := messagesIn(w.seen())[0]
		w.filter(nil)

		offer, err := sdp.Parse([]byte(genuine.SDP))
		w.Must(err)
		offer.MIKEY[len(offer.MIKEY)-100] ^= 1
		for name, c := range map[string]struct {
			edit func(*monp.Message)
			want monp.Reason
		}{
			"a wrong signature":   {func(m *monp.Message) { m.SDP = string(offer.Marshal()) }, monp.SecurityFailure},
			"another's signature": {func(m *monp.Message) { m.Caller = rig.ID("carol") }, monp.SecurityFailure},
			"no SDP":              {func(m *monp.Message) { m.SDP = "hello" }, monp.MediaFailure},
			"an unknown codec":    {func(m *monp.Message) { m.SDP = strings.ReplaceAll(m.SDP, "opus", "nope") }, monp.MediaFailure},
		} {
			forged := genuine
			c.edit(&forged)
			if got := mallory.ask(addressOf("bob"), forged); len(got) != 1 || got[0].Type != monp.PrivateReject || got[0].Reason != c.want {
				t.Errorf("%s is answered with %+v", name, got)
			}
			w.Want("answers to its repetition", len(mallory.ask(addressOf("bob"), forged)), 0)
			w.Pass(time.Second)
		}

		wire, _ := genuine.MarshalBinary()
		for _, datagram := range [][]byte{{}, wire[:20], {0x63}, {0x08, 0, 1, 9}, {0x15, 1, 2}} {
			mallory.write(addressOf("bob"), datagram)
		}
		astray := genuine
		astray.Callee = rig.ID("dave")
		mallory.send(addressOf("bob"), astray)

		out := alice.MustCall("bob")
		in := w.answered(bob)
		w.Pass(10 * time.Millisecond)
		release := messagesIn(w.seen())
		release[len(release)-1].Type = monp.PrivateRelease
		mallory.send(addressOf("bob"), release[len(release)-1])
		w.Say(out, high)
		w.Hear(in, "alice", high)
		w.Want("what bob has discarded", bob.Discarded(), map[string]int{
			"e2e_security": 2, "media_failure": 2, "out_of_state": 4, "truncated": 2, "unknown_message": 1, "reserved_value": 1,
			"unsupported": 1, "not_for_this_user": 1, "wrong_source": 1,
		})
	})
}

func TestAFloodOfRequests(t *testing.T) {
	simulate(t, config(), func(w *world) {
		alice, bob, mallory := w.off("alice"), w.off("bob", client.MaxPrivateCalls(4)), w.stranger()
		offer := sdp.Description{Speech: sdp.Speech{
			Addr: netip.MustParseAddrPort("203.0.113.99:4000"), Formats: []sdp.Format{{PayloadType: 96, Name: "opus", ClockRate: 48000, Channels: 2}},
		}}
		quiet := w.Sim.OpenSockets()
		const flood = 2000
		for i := range flood {
			mallory.send(addressOf("bob"), monp.Message{
				Type: monp.PrivateSetup, CallID: uint16(i), Mode: monp.Manual, CallType: monp.PrivateCall,
				Caller: rig.ID(fmt.Sprint("nobody", i)), Callee: rig.ID("bob"), SDP: string(offer.Marshal()),
			})
			if i%100 == 99 {
				w.Pass(5 * time.Millisecond)
			}
		}
		w.Want("calls that ring", len(bob.Calls()), 4)
		w.Want("refusals", bob.Discarded(), map[string]int{"busy": flood - 4})
		if more := w.Sim.OpenSockets() - quiet; more > 8 {
			t.Errorf("%d more sockets are open", more)
		}
		w.Pass(31 * time.Second)
		alice.MustCall("bob")
	})
}
