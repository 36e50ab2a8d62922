package interop_test

// These tests go through the numbered steps of an emergency private call, and the
// states of TS 24.379 annex G that they lead to.

import (
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
)

func (p pair) wantStates(step string, call *client.Call, mepp, mepc, mpea int) {
	p.T.Helper()
	state := call.EmergencyState()
	p.Want(step+": MEPP, MEPC, MPEA", []int{state.MEPP, state.MEPC, state.MPEA}, []int{mepp, mepc, mpea})
}

// takeAway denies alice rights, and keeps the news from her radio.
func (p pair) takeAway(rights ...string) {
	p.alice.altering(func(m *message, datagram []byte) []byte { return map[bool][]byte{false: datagram}[m.is("NOTIFY")] })
	p.Config.Users = append(p.Config.Users[:0:0], p.Config.Users...)
	p.Config.Users[0].Deny = rights
	p.Reload()
}

func indications(m *message) string { return m.info("emergency-ind") + "/" + m.info("alert-ind") }

func TestStepsOfAnEmergencyCall(t *testing.T) {
	config := privateStation()
	config.Users[1].Deny = []string{"emergency-private-call"}
	byInviteAndRefer(t, config, func(p pair) {
		_, err := p.bob.Call(p.Context(), "alice", client.AtLevel(client.Emergency))
		p.WantRefusal(err, 403, 0) // 3 b, REFER 10 b

		urgent := p.call(client.AtLevel(client.Emergency), client.WithAlert())
		out, outcome := p.start(urgent)
		req, _, call := p.placed()
		p.Want("3 a, REFER 10 a", indications(call), "true/true")
		p.Want("16, REFER 11", req.get("Resource-Priority"), "mcpttp.15")
		p.wantStates("3 a", out, 4, 2, 2)
		p.Must(outcome())
		p.wantStates("after the 200, 3; at the re-INVITE, 2 a", out, 2, 3, 3)
		p.wantStates("called, 3 c", p.bob.MustAccept(), 2, 1, 1)
		if p.referred {
			p.Want("at the re-INVITE, 3", p.alice.got("INVITE", "").get("Resource-Priority"), "mcpttp.15")
			wantSDP(p.alice, p.alice.sent("SIP/2.0 200", "INVITE"), "", true) // 4 to 6
		}

		p.Radio("carol")
		second := p.alice.MustCall("carol", client.OnDemand())
		p.Want("3: a call in the emergency state", p.alice.sent("INVITE "+participating, "").info("emergency-ind"), "true")
		p.hangUp(second)
		p.hangUp(out)

		p.takeAway("activate-emergency-alert")
		out, _ = p.connect(urgent)
		p.wantStates("at the INFO; at the re-INVITE, 2 a iii B", out, 2, 3, 1)
		p.hangUp(out)

		p.takeAway("emergency-private-call")
		out, outcome = p.start(urgent)
		p.WantRefusal(outcome(), 403, 0)
		p.wantStates("at a 4xx; at the release of a REFER's call", out, 1, 1, 1)
	})
}

// TS 24.379 §6.2.8.3.6 has three cases.
func TestStepsOfCancellingAnEmergency(t *testing.T) {
	byInviteAndRefer(t, privateStation(), func(p pair) {
		for _, c := range []struct {
			name, sent     string
			raise, cancel  []client.CallOption
			pending, after int // MPEA
			inEmergency    bool
		}{
			{name: "without an alert", sent: "false/", pending: 1, after: 1},
			{"the call alone", "false/", []client.CallOption{client.WithAlert()}, []client.CallOption{client.KeepAlert()}, 3, 3, true},
			{"call and alert", "false/false", []client.CallOption{client.WithAlert()}, nil, 4, 1, false},
		} {
			out, in := p.connect(p.call(append(c.raise, client.AtLevel(client.Emergency))...))
			done := make(chan error, 1)
			go func() { done <- out.Downgrade(p.Context(), c.cancel...) }()
			p.Pass(trip / 2)
			p.Want(c.name+": the re-INVITE", indications(p.alice.sent("INVITE", "")), c.sent)
			p.wantStates(c.name+", pending", out, 3, 3, c.pending)
			p.Want(c.name+": the emergency state", p.alice.InEmergency(), c.inEmergency)
			p.Must(<-done)
			p.Pass(time.Second)
			p.wantStates(c.name, out, 1, 1, c.after)
			p.wantStates(c.name+", at the other end", in, 1, 1, 1)
			p.hangUp(out)
		}
	})
}

func TestStepsOfCancellingAnAlertWithoutTheRight(t *testing.T) {
	config := privateStation()
	config.Users[0].Deny = []string{"cancel-emergency-alert"}
	byInviteAndRefer(t, config, func(p pair) {
		out, in := p.connect(p.call())
		p.Must(out.Upgrade(p.Context(), client.Emergency, client.WithAlert()))
		p.Pass(time.Second)
		p.wantStates("after an upgrade", in, 2, 1, 1)
		p.Must(out.Downgrade(p.Context()))
		p.Want("the re-INVITE", indications(p.alice.sent("INVITE", "")), "false/")
		p.Want("3: the alert is shown to stand", out.EmergencyState().Alerting, true)
	})
}
