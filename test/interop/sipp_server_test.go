package interop_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/test/rig"
)

func onEachTransport(t *testing.T, test func(s *rig.System, transport string)) {
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			test(rig.Loopback(t, station(), nil), transport)
		})
	}
}

func inEachStory(t *testing.T, test func(s *rig.System, transport string, story story)) {
	for name, story := range stories {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			onEachTransport(t, func(s *rig.System, transport string) { test(s, transport, story) })
		})
	}
}

func TestSIPpCallsSIPp(t *testing.T) {
	inEachStory(t, func(s *rig.System, transport string, story story) {
		byRegister := story.mode == "Manual"
		alice, carol := sippClient(s, "alice", trustedIP(), transport, byRegister), sippClient(s, "carol", untrustedIP(), transport, !byRegister)
		for _, call := range []struct {
			from, to       *sipp
			caller, callee string
		}{{alice, carol, "alice", "carol"}, {carol, alice, "carol", "alice"}} {
			answered := call.to.start("callee.xml", story.callee(call.caller))
			call.from.start("caller.xml", story.caller(call.callee))()
			answered()
		}
	})
}

func TestSIPpNoticesAWrongElement(t *testing.T) {
	s := rig.Loopback(t, station(), nil)
	story := story{mode: "Auto", hangsUp: true}
	alice, verdict := s.Radio("alice"), sippClient(s, "bob", trustedIP(), "udp", false).launch("callee.xml", story.callee("dispatch"))
	go func() {
		if call, err := alice.Call(t.Context(), "bob"); err == nil {
			call.Hangup()
		}
	}()
	if err := verdict(); err == nil || !strings.Contains(err.Error(), "Failed regexp match") {
		t.Errorf("SIPp took alice for dispatch: %v", err)
	}
}

func TestSIPpCallsRadio(t *testing.T) {
	inEachStory(t, func(s *rig.System, transport string, story story) {
		bob := s.Radio("bob", client.Transport(transport))
		wait := sippClient(s, "carol", untrustedIP(), transport, false).start("caller.xml", story.caller("bob"))
		takeCall(s, bob, "carol", story)
		wait()
	})
}

func TestRadioCallsSIPp(t *testing.T) {
	inEachStory(t, func(s *rig.System, transport string, story story) {
		plot := story.callee("alice")
		plot.Keyed = true
		wait := sippClient(s, "carol", trustedIP(), transport, false).start("callee.xml", plot)
		makeCall(s, s.Radio("alice", client.Transport(transport)), "carol", story)
		wait()
	})
}

// takeCall plays the callee of a story.
func takeCall(s *rig.System, radio *rig.Radio, caller string, story story) {
	s.T.Helper()
	call := radio.MustAccept()
	s.Want("the caller", call.Info().Caller, rig.ID(caller))
	if story.mode == "Manual" {
		radio.Expect(client.CallRinging)
	}
	if story.mode == "Manual" && !story.cancels {
		s.Must(call.Answer(s.Context()))
	}
	if !story.cancels {
		radio.Expect(client.CallStarted)
	}
	if !story.cancels && !story.hangsUp {
		call.Hangup()
	}
	s.Must(radio.Expect(client.CallEnded).Err)
}

// makeCall plays the caller of a story.
func makeCall(s *rig.System, radio *rig.Radio, callee string, story story) {
	s.T.Helper()
	ctx, cancel := context.WithCancel(s.Context())
	defer cancel()
	mode := map[string]client.CallOption{"Auto": client.AutoAnswer(), "Manual": client.Ring()}[story.mode]
	outcome := make(chan error, 1)
	go func() {
		call, err := radio.Call(ctx, callee, mode)
		if err == nil && story.hangsUp {
			call.Hangup()
		}
		outcome <- err
	}()
	if story.mode == "Manual" {
		radio.Expect(client.CallRinging)
	}
	if story.cancels {
		cancel()
		s.Want("cancelled", errors.Is(<-outcome, context.Canceled), true)
		return
	}
	s.Must(<-outcome)
	s.Must(radio.Expect(client.CallEnded).Err)
}

func TestSIPpInPrearrangedCalls(t *testing.T) {
	onEachTransport(t, func(s *rig.System, transport string) {
		alice, carol := sippClient(s, "alice", trustedIP(), transport, true), sippClient(s, "carol", untrustedIP(), transport, false)
		fire := func(other string, hangsUp, watches bool) plot {
			return plot{Kind: "prearranged", Group: rig.ID("fire"), Other: rig.ID(other), HangsUp: hangsUp, Watches: watches}
		}
		alice.start("affiliate.xml", plot{Group: rig.ID("fire")})()
		carol.start("affiliate.xml", plot{Group: rig.ID("fire")})()

		invited := alice.start("callee.xml", fire("carol", false, false))
		carol.start("caller.xml", fire("alice", true, true))()
		invited()

		both := []func(){alice.start("callee.xml", fire("bob", true, false)), carol.start("callee.xml", fire("bob", false, false))}
		bob := s.Member("bob", "fire")
		call := bob.MustCall("fire")
		both[0]()
		call.Hangup()
		both[1]()
	})
}

func TestSIPpJoinsChatCall(t *testing.T) {
	onEachTransport(t, func(s *rig.System, transport string) {
		s.Radio("bob").MustCall("canteen")
		sippClient(s, "alice", trustedIP(), transport, false).start("caller.xml",
			plot{Kind: "chat", Group: rig.ID("canteen"), Other: rig.ID("bob"), HangsUp: true, Reoffered: true, Watches: true})()
	})
}
