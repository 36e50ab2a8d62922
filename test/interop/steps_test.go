package interop_test

// These tests go through the numbered steps by which a client places a call between
// two users, as TS 24.379 §11.1.1.2.1.1, §11.1.1.2.2.1, §11.1.6.2.1.1 and §11.1.6.2.2.1
// had them when the product was ordered. A name such as "5" or "14 b i" is that of
// the step in the first, and with "REFER" in the second.

import (
	"encoding/base64"
	"errors"
	"regexp"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
	"github.com/wilco-mcptt/wilco/mikey"
	"github.com/wilco-mcptt/wilco/server"
	"github.com/wilco-mcptt/wilco/test/rig"
)

const trip = 10 * time.Millisecond // from a radio to the server

// pair is alice, who may make every kind of call, and bob, whom she calls.
type pair struct {
	*rig.System
	alice, bob *tapped
	referred   bool // alice has a pre-established session
}

func privateStation() server.Config {
	config := station()
	config.SIP.Listen = []string{"udp://" + rig.ServerIP + ":5060"}
	config.Users[0].Allow = []string{
		"force-auto-answer", "request-first-to-answer-call",
		"request-remote-initiated-ambient-listening", "request-locally-initiated-ambient-listening",
	}
	return config
}

func byInviteAndRefer(t *testing.T, config server.Config, scenario func(pair)) {
	for sessions, name := range []string{"INVITE", "REFER"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rig.Simulate(t, config, func(s *rig.System) {
				p := pair{
					s, tap(s, "alice", outside+"1", client.PreEstablished(sessions)),
					tap(s, "bob", outside+"2", client.AllowAmbientListening(deck.Microphone(radioCheck))), sessions > 0,
				}
				s.Sim.SetConditions(simnet.Conditions{Delay: trip})
				scenario(p)
			})
		})
	}
}

// placed returns alice's latest request for a call, its targets, and what it says of
// the call: in a REFER, that is inside the URI of a target.
func (p pair) placed() (req *message, targets []string, call *message) {
	p.T.Helper()
	if p.referred {
		req = p.alice.sent("REFER", "")
		targets, call = entries(p.System, req)
		return req, targets, call
	}
	req = p.alice.sent("INVITE "+participating, "")
	targets, _ = entries(p.System, req)
	return req, targets, req
}

// start has alice place a call, and returns when her request has left.
func (p pair) start(dial func() (*client.Call, error)) (pending *client.Call, outcome func() error) {
	done := make(chan error, 1)
	go func() {
		_, err := dial()
		done <- err
	}()
	p.Pass(trip / 2)
	if calls := p.alice.Calls(); len(calls) > 0 {
		pending = calls[0]
	}
	return pending, func() error { return <-done }
}

func (p pair) call(options ...client.CallOption) func() (*client.Call, error) {
	return func() (*client.Call, error) { return p.alice.Call(p.Context(), "bob", options...) }
}

func (p pair) callFirst(options ...client.CallOption) func() (*client.Call, error) {
	return func() (*client.Call, error) {
		return p.alice.CallFirst(p.Context(), []string{"bob", "carol"}, options...)
	}
}

// connect has bob answer, and returns both ends.
func (p pair) connect(dial func() (*client.Call, error)) (out, in *client.Call) {
	p.T.Helper()
	out, outcome := p.start(dial)
	in = p.bob.MustAccept()
	p.Must(errors.Join(in.Answer(p.Context()), outcome()))
	p.Pass(10 * trip)
	return out, in
}

func (p pair) hangUp(call *client.Call) {
	call.Hangup()
	p.Pass(time.Second)
}

// wantAddressing checks the steps that are the same for every kind of call.
func (p pair) wantAddressing(targets ...string) *message {
	p.T.Helper()
	req, listed, call := p.placed()
	p.Want("9, 10, REFER 8, REFER 9: the targets", listed, targets)
	p.Want("7, REFER 6", req.get("P-Preferred-Service"), icsi)
	wantMatch(p.System, "6", call.get("Accept-Contact"), `\*;\+g.3gpp.mcptt;require;explicit`)
	wantMatch(p.System, "8", call.get("Accept-Contact"), regexp.QuoteMeta("*;"+icsiTag+";require;explicit"))
	wantMatch(p.System, "5", req.get("Contact"), regexp.QuoteMeta(featureTags))
	if preferred := req.get("P-Preferred-Identity"); preferred != "" {
		p.Want("4, REFER 5", preferred, "<"+rig.ID("alice")+">")
	}
	if !p.referred {
		p.Want("1", req.uri(), participating)
		return call
	}
	var session *message
	for _, m := range p.alice.in {
		if m.status() == 200 && session == nil && m.parts[typeSDP] != "" {
			session = m
		}
	}
	p.Want("REFER 1", req.uri(), session.contact())
	p.Want("REFER 2", req.get("Refer-Sub"), "false")
	wantMatch(p.System, "REFER 3", req.get("Supported"), "norefersub")
	wantMatch(p.System, "REFER 4", req.get("Require"), "multiple-refer")
	p.Want("REFER 7", find(`^<cid:(.+)>$`, req.get("Refer-To")), find(`^<(.+)>$`, req.get("Content-ID")))
	p.Want("REFER 12", req.get("Target-Dialog"),
		session.get("Call-ID")+";local-tag="+find(`tag=(.*)`, session.get("To"))+";remote-tag="+find(`tag=(.*)`, session.get("From")))
	p.Want("a REFER is outside any dialog", find(`(tag=)`, req.get("To")), "")
	return call
}

// wantSDP checks an offer (§6.2.1) or an answer (§6.2.2).
func wantSDP(t *tapped, m *message, direction string, floor bool) {
	s, sdp := t.s, m.parts[typeSDP]
	s.T.Helper()
	wantMatch(s, "SDP 1: the address", sdp, "c=IN IP4 "+t.ip+"\r")
	s.Want("SDP 2: the speech lines", len(regexp.MustCompile(`m=audio [1-9]\d* RTP/S?AVP \d+.*\r\ni=speech\r`).FindAllString(sdp, -1)), 1)
	wantMatch(s, "SDP 2 b: the codec", sdp, `a=rtpmap:\d+ (AMR-WB/16000|opus/48000)`)
	s.Want("SDP 2 c: the direction", find(`a=(sendonly|recvonly)`, sdp), direction)
	s.Want("SDP 3: floor control", regexp.MustCompile(`(?s)m=application [1-9]\d* udp MCPTT\r.*a=fmtp:MCPTT `).MatchString(sdp) &&
		find(`(mc_no_floor_ctrl)`, sdp) == "", floor)
}

// wantKey checks the steps that make a PCK. That it is encrypted to the responder and
// signed by the initiator shows in the speech, which no other key would open.
func wantKey(s *rig.System, m *message, initiator, responder string) mikey.KeyID {
	s.T.Helper()
	raw, err := base64.StdEncoding.DecodeString(keyIn(m))
	s.Must(err)
	key, err := mikey.Parse(raw)
	s.Must(err)
	s.Want("11 c: the purpose tag", uint32(key.CSBID)>>28, 0b0001)
	s.Want("11 d: the responder", key.Responder.URI, rig.ID(responder))
	s.Want("11 d: its KMS is named", key.Responder.KMS != "", true)
	s.Want("11 d: the time", time.Since(key.Time) < time.Minute, true)
	s.Want("11 g: IDRi", key.Initiator.URI, rig.ID(initiator))
	return key.CSBID
}

func (p pair) wantSpeech(talker *client.Call, name string, listener *client.Call) {
	p.T.Helper()
	p.Say(talker, radioCheck)
	p.Hear(listener, name, radioCheck)
	p.Want("encrypted", talker.Info().Encrypted && listener.Info().Encrypted, true)
}

func TestStepsOfAPrivateCall(t *testing.T) {
	byInviteAndRefer(t, privateStation(), func(p pair) {
		ids := map[mikey.KeyID]bool{}
		for _, c := range []struct {
			step, modes string // Answer-Mode/Priv-Answer-Mode
			option      client.CallOption
		}{
			{"14 a, REFER 8 a", "/Auto", client.ForceAnswer()},
			{"14 b i, REFER 8 b i", "Auto/", client.AutoAnswer()},
			{"14 b ii, REFER 8 b ii", "Manual/", client.Ring()},
			{"13, REFER 8 c i", "/", client.TalkFirst()},
		} {
			out, in := p.connect(p.call(c.option))
			call := p.wantAddressing(rig.ID("bob"))
			p.Want(c.step, call.get("Answer-Mode")+"/"+call.get("Priv-Answer-Mode"), c.modes)
			p.Want("13: the implicit request", find(`(mc_implicit_request)`, call.parts[typeSDP]) != "", c.modes == "/")
			p.Want("14 c i, REFER 8 c ii", call.info("session-type"), "private")
			p.Want("3: no emergency", call.info("emergency-ind"), "")
			wantSDP(p.alice, call, "", true)
			wantSDP(p.bob, p.bob.sent("SIP/2.0 200", "INVITE"), "", true)
			ids[wantKey(p.System, call, "alice", "bob")] = true
			p.Want("after the 200, 4", p.alice.Expect(client.CallStarted).Call == out, true)
			p.Want("called, 7", in.Info().Caller, rig.ID("alice"))
			p.wantSpeech(out, "alice", in)
			p.hangUp(out)
		}
		p.Want("11 c: different PCK-IDs", len(ids), 4)

		out, _ := p.connect(p.call(client.Duplex(), client.Unencrypted()))
		_, _, call := p.placed()
		wantSDP(p.alice, call, "", false)
		wantSDP(p.bob, p.bob.sent("SIP/2.0 200", "INVITE"), "", false)
		p.Want("SDP 4: a key in the clear call", keyIn(call), "")
		p.hangUp(out)
		if p.referred {
			p.Want("SDP 4: a key in the session's own offer", keyIn(p.alice.sent("INVITE "+participating, "")), "")
		}
	})
}

func TestStepsOfAFirstToAnswerCall(t *testing.T) {
	byInviteAndRefer(t, privateStation(), func(p pair) {
		_, err := p.bob.CallFirst(p.Context(), []string{"alice"})
		p.WantRefusal(err, 403, 156)
		for _, m := range p.bob.out {
			p.Want("2: a request without the right", m.is("INVITE"), false)
		}

		out, in := p.connect(p.callFirst())
		call := p.wantAddressing(rig.ID("bob"), rig.ID("carol"))
		p.Want("15 a, REFER 9 b i", call.info("session-type"), "first-to-answer")
		p.Want("15 b", call.info("call-to-functional-alias-ind") == "true", false)
		p.Want("11 and 14 are for private calls", keyIn(call)+call.get("Answer-Mode")+call.get("Priv-Answer-Mode"), "")
		p.Want("called, 8 a", p.bob.Expect(client.CallRinging).Call == in, true)
		wantKey(p.System, p.bob.sent("SIP/2.0 200", "INVITE"), "bob", "alice") // called, 5
		p.Want("after the 200, 2 a", out.Info().Callee, rig.ID("bob"))
		p.wantSpeech(out, "alice", in) // 2 e
		if p.referred {
			wantSDP(p.alice, p.alice.sent("SIP/2.0 200", "INVITE"), "", true) // at the re-INVITE, 4 to 6
		}

		_, err = p.Radio("alice").CallFirst(p.Context(), []string{"bob"})
		p.Want("called, 8 c", []any{err != nil, p.bob.sent("SIP/2.0 4", "INVITE").status()}, []any{true, 486})
		p.hangUp(out)

		p.alice.altering(forgeKey)
		out, outcome := p.start(p.callFirst(client.AtLevel(client.Emergency), client.WithAlert()))
		in = p.bob.MustAccept()
		p.Must(in.Answer(p.Context()))
		p.WantRefusal(outcome(), 488, 136)
		p.wantStates("after the 200, 2 d i", out, 1, 1, 1)
		p.Ended(in)
		const reason = "authentication of the MIKEY-SAKE I_MESSAGE failed"
		release := map[bool]string{false: "BYE", true: "REFER"}[p.referred]
		p.Want("after the 200, 2 d ii", p.alice.sent(release, "").info("release-reason"), reason)
		p.Want("called, at the BYE, 1", []any{in.Info().Reason, p.bob.InEmergency(), len(p.bob.Calls())}, []any{reason, false, 0})
	})
}

func TestStepsOfAnAmbientCall(t *testing.T) {
	byInviteAndRefer(t, privateStation(), func(p pair) {
		_, remote := p.bob.ListenTo(p.Context(), "alice")
		_, local := p.bob.OpenMicrophone(p.Context(), "alice")
		p.WantRefusal(remote, 403, 154)
		p.WantRefusal(local, 403, 154)

		check := func(initiated, offered, answered string) {
			p.T.Helper()
			call := p.wantAddressing(rig.ID("bob"))
			p.Want("7, REFER 8 a i", call.info("session-type"), "ambient-listening")
			p.Want("8, REFER 8 a", call.info("ambient-listening-type"), initiated)
			wantKey(p.System, call, "alice", "bob") // 10
			wantSDP(p.alice, call, offered, true)   // 11
			wantMatch(p.System, "12, 13, REFER 8 d to f", call.parts[typeSDP], "mc_implicit_request")
			p.Want("14, REFER 8 b", call.get("Priv-Answer-Mode"), "Auto")
			wantSDP(p.bob, p.bob.sent("SIP/2.0 200", "INVITE"), answered, true) // called, 5
		}

		listening, err := p.alice.ListenTo(p.Context(), "bob")
		p.Must(err)
		p.Hear(listening, "bob", radioCheck)
		check("remote-init", "recvonly", "sendonly")
		p.Want("after the 200, 2", p.alice.Expect(client.CallStarted).Call == listening, true)
		p.Want("after the 200, 4 b and 5", []any{listening.Info().Kind, listening.Info().ListenedTo}, []any{client.Ambient, false})
		p.Want("called, 6", p.bob.got("INVITE", "").get("Alert-Info"), "<file:///dev/null>")
		p.Want("called, 6 and 7: what the user is shown", len(p.bob.Drain())+len(p.bob.Calls()), 0)
		p.hangUp(listening)
		p.alice.Drain()

		talking, err := p.alice.OpenMicrophone(p.Context(), "bob")
		p.Must(err)
		listening = p.bob.MustAccept()
		p.wantSpeech(talking, "alice", listening)
		check("local-init", "sendonly", "recvonly")
		p.Want("after the 200, 3: what the user is shown", len(p.alice.Drain())+len(p.alice.Calls()), 0)
		p.Want("after the 200, 4 a", talking.Info().ListenedTo, true)
		heard := p.bob.Expect(client.CallStarted).Call.Info()
		p.Want("called, 8 and 9", []any{heard.Kind, heard.ListenedTo, heard.Caller}, []any{client.Ambient, false, rig.ID("alice")})
		p.hangUp(talking)

		p.bob.altering(forgeKey)
		_, err = p.alice.ListenTo(p.Context(), "bob")
		p.Want("called, 3 d", []any{err != nil, p.bob.sent("SIP/2.0 4", "INVITE").outcome()}, []any{true, "488 136"})
	})
}

// A 183 shows as progress, unless it has the null Alert-Info.
func TestStepsAtSessionProgress(t *testing.T) {
	rig.Simulate(t, privateStation(), func(s *rig.System) {
		alice, bob := tap(s, "alice", outside+"1"), newPeer(s, "bob", inCore+"2").onAir()
		p := pair{System: s, alice: alice}
		for name, c := range map[string]struct {
			dial  func() (*client.Call, error)
			shown bool
		}{
			"first-to-answer": {p.callFirst(client.Unencrypted()), true},
			"local ambient":   {func() (*client.Call, error) { return alice.OpenMicrophone(s.Context(), "bob") }, false},
		} {
			alice.Drain()
			_, outcome := p.start(c.dial)
			invite := bob.receive("INVITE")
			bob.respond(invite, "180 Ringing", bob.contact())
			s.Pass(time.Second)
			s.Want(name+": progress is shown", len(alice.Drain()) > 0, c.shown)
			bob.respond(invite, "486 Busy Here")
			s.Want(name+": it fails", outcome() != nil, true)
		}
	})
}
