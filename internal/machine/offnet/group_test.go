package offnet

import (
	"fmt"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/monp"
)

const (
	basic     = monp.BasicGroupCall
	peril     = monp.ImminentPerilGroupCall
	emergency = monp.EmergencyGroupCall
	t0        = monp.Seconds(1e9)
)

var typeNames = map[monp.CallType]string{basic: "BASIC", peril: "IMMINENT PERIL", emergency: "EMERGENCY"}

type group struct {
	script
	*Group
}

func newGroup(t *testing.T) *group {
	g := NewGroup(config(), GroupConfig{ID: "g", EmergencyTimeout: 4 * time.Second, ImminentPerilTimeout: 5 * time.Second})
	return &group{script{t: t, now: epoch, machine: g, state: func() string { return fmt.Sprint("S", g.state) }}, g}
}

// yours is call 7, which "you" have just started.
func yours(t monp.CallType, edits ...func(*monp.Message)) monp.Message {
	m := monp.Message{
		Type: monp.GroupAnnouncement, CallID: 7, CallType: t, Refresh: 10 * time.Second, Started: t0, Changed: t0,
		Group: "g", SDP: "yours", Originator: "you", ChangedBy: "you",
	}
	for _, edit := range edits {
		edit(&m)
	}
	return m
}

func changed(by string, at monp.Seconds) func(*monp.Message) {
	return func(m *monp.Message) { m.ChangedBy, m.Changed = by, at }
}

func another(id uint16, started monp.Seconds) func(*monp.Message) {
	return func(m *monp.Message) { m.CallID, m.Started, m.Originator, m.SDP = id, started, "she", "hers" }
}

func confirming(m *monp.Message) { m.Confirm = true }
func answering(m *monp.Message)  { m.ProbeResponse = true }

func (g *group) probing(t monp.CallType) {
	g.is(g.Initiate(g.now, Request{Type: t, SDP: "mine", Confirm: true}), "S2: PROBE")
}

func (g *group) joined(t monp.CallType) { g.gets(yours(t), "S3: / started "+typeNames[t]+" you") }

func (g *group) left() {
	g.joined(basic)
	g.is(g.Release(epoch), "S6: / ended")
}

func (g *group) announces() { g.t.Helper(); g.between(6666, 13_334, "S3: ANNOUNCEMENT") }

// Each case is named after its clauses in TS 24.379 §10.2.2.4.
func TestGroupTransitions(t *testing.T) {
	probe := monp.Message{Type: monp.GroupProbe, Group: "g"}
	ringing := func(run func(g *group, accepted string)) func(*group) {
		return func(g *group) {
			g.Manual = true
			g.gets(yours(basic), "S4: / offered BASIC you")
			run(g, "S3: / started BASIC you")
			g = newGroup(g.t)
			g.Manual = true
			g.gets(yours(peril, confirming), "S5: / offered IMMINENT PERIL you")
			run(g, "S3: ACCEPT / started IMMINENT PERIL you")
		}
	}
	for name, run := range map[string]func(*group){
		"2.1 2.2 3.1 4.1": func(g *group) {
			g.probing(basic)
			g.wrote(probe)
			for range 3 {
				g.after(40, "S2: PROBE")
			}
			g.after(30, "S3: ANNOUNCEMENT / started BASIC originating me")
			want := monp.Message{
				Type: monp.GroupAnnouncement, CallID: g.Call().CallID, CallType: basic, Refresh: 10 * time.Second, Started: t0, Changed: t0,
				Group: "g", SDP: "mine", Originator: "me", ChangedBy: "me", Confirm: true,
			}
			g.wrote(want)
			g.announces()
			want.Confirm = false
			g.wrote(want)
		},
		"1.1.1": func(g *group) {
			g.joined(basic)
			least, most := time.Hour, time.Duration(0)
			for range 200 {
				g.gets(yours(basic), "S3:")
				least, most = min(least, g.Deadline().Sub(epoch)), max(most, g.Deadline().Sub(epoch))
			}
			if least < 6666*time.Millisecond || least > 7*time.Second || most < 13*time.Second || most > 13334*time.Millisecond {
				g.t.Errorf("TFG2 is from %v to %v", least, most)
			}
		},
		"a refresh interval of nothing": func(g *group) {
			g.gets(yours(basic, func(m *monp.Message) { m.Refresh = 0 }), "S3: / started BASIC you")
			g.between(666, 1334, "S3: ANNOUNCEMENT")
		},
		"2.3 1.1.2 4.2": func(g *group) {
			g.joined(basic)
			g.gets(probe, "S3:")
			due := g.Deadline()
			g.gets(probe, "S3:")
			if g.gets(yours(basic), "S3:"); g.Deadline() != due {
				g.t.Error("the answer has moved")
			}
			g.between(0, 84, "S3: ANNOUNCEMENT")
			g.wrote(yours(basic, answering))
			g.gets(probe, "S3:")
			g.gets(yours(basic, answering), "S3:")
			g.announces()
			g.wrote(yours(basic))
		},
		"3.2": func(g *group) {
			g.probing(basic)
			g.gets(yours(basic, answering), "S3: / started BASIC you")
			g.announces()
			g.wrote(yours(basic))
		},
		"3.3 3.6": func(g *group) {
			g.gets(yours(basic, confirming), "S3: ACCEPT / started BASIC you")
			g.wrote(monp.Message{Type: monp.GroupAccept, CallID: 7, CallType: basic, Group: "g", Sender: "me"})
			g.gets(monp.Message{Type: monp.GroupAccept, Sender: "she"}, "S3: / joined she")
		},
		"3.3 3.4 3.5": ringing(func(g *group, accepted string) { g.is(g.Accept(epoch), accepted) }),
		"3.7 5.1 5.4": ringing(func(g *group, _ string) {
			g.is(g.Release(epoch), "S6: / ended")
			g.after(30_000, "S1:")
			g.idle()
		}),
		"3.8": ringing(func(g *group, _ string) {
			g.after(30_000, "S6: / ended no answer")
			g.after(30_000, "S1:")
		}),
		"5.1 5.2": func(g *group) {
			g.left()
			g.later(20_000)
			g.gets(yours(basic, another(9, t0), answering), "S6:")
			g.after(30_000, "S1:")
		},
		"5.3": func(g *group) {
			g.left()
			g.gets(yours(basic, another(9, t0)), "S6:")
			g.is(g.Initiate(epoch, Request{Type: basic}), "S3: / started BASIC she")
			g.announces()
			g.wrote(yours(basic, another(9, t0)))
		},
		"5.5 5.8": func(g *group) {
			g.probing(basic)
			g.is(g.Release(epoch), "S7: / ended")
			g.after(150, "S1:")
		},
		"5.6": func(g *group) {
			g.probing(basic)
			g.is(g.Release(epoch), "S7: / ended")
			g.later(140)
			g.probing(basic)
			g.after(40, "S2: PROBE")
		},
		"5.7": func(g *group) {
			g.probing(basic)
			g.is(g.Release(epoch), "S7: / ended")
			g.gets(yours(basic), "S6:")
			g.after(30_000, "S1:")
		},
		"5.9 1.2": func(g *group) {
			g.group.MaxDuration = 5 * time.Second
			g.later(2000)
			g.joined(basic)
			g.after(3000, "S6: / ended too long")
			g.gets(yours(basic, answering), "S6:")
			g.probing(basic)
		},
		"6.1, and 10.2.3.4.9": func(g *group) {
			for _, c := range []struct {
				ours   monp.CallType
				theirs monp.Message
				want   string
			}{
				{basic, yours(peril, another(9, t0+1)), "S3: / retyped IMMINENT PERIL you, merged IMMINENT PERIL she"},
				{basic, yours(emergency, another(9, t0+1)), "S3: / retyped EMERGENCY you, merged EMERGENCY she"},
				{peril, yours(emergency, another(9, t0+1)), "S3: / retyped EMERGENCY you, merged EMERGENCY she"},
				{basic, yours(basic, another(9, t0-1)), "S3: / merged BASIC she"},
				{peril, yours(peril, another(6, t0)), "S3: / merged IMMINENT PERIL she"},
				{emergency, yours(peril, another(6, t0-1)), "S3:"},
				{basic, yours(basic, another(6, t0+1)), "S3:"},
				{basic, yours(basic, another(9, t0)), "S3:"},
			} {
				g = newGroup(g.t)
				g.joined(c.ours)
				if g.gets(c.theirs, c.want); c.want == "S3:" {
					g.between(0, 84, "S3: ANNOUNCEMENT")
					g.wrote(yours(c.ours, answering))
				} else if g.Call() != c.theirs {
					g.t.Errorf("the call is %+v", g.Call())
				}
			}
		},
		"7.1 7.2": func(g *group) {
			g.gets(probe, "S1: / unexpected")
			g.gets(yours(monp.PrivateCall), "S1: / unexpected")
			for _, out := range []Output{g.Release(epoch), g.Accept(epoch), g.Upgrade(epoch, emergency), g.Downgrade(epoch), g.Lapse(epoch), g.Rouse(epoch)} {
				g.is(out, "S1: / unexpected")
			}
			g.joined(basic)
			g.is(g.Initiate(epoch, Request{Type: basic}), "S3: / unexpected")
		},
		"a call that has lapsed": func(g *group) {
			g.joined(basic)
			g.is(g.Rouse(epoch), "S3: ANNOUNCEMENT")
			for m, want := range map[monp.Message]string{g.sent: "BASIC you", yours(basic, another(9, t0)): "BASIC she", yours(emergency): "EMERGENCY you"} {
				g = newGroup(g.t)
				g.joined(basic)
				g.is(g.Lapse(epoch), "S6: / ended")
				g.gets(yours(basic), "S6:")
				g.gets(m, "S3: / started "+want)
			}
		},
	} {
		t.Run(name, func(t *testing.T) { run(newGroup(t)) })
	}
}

// Each case is named after its clauses in TS 24.379 §10.2.3.4.
func TestGroupTypeTransitions(t *testing.T) {
	eachPriority := func(run func(g *group, t monp.CallType, end monp.Type, limit time.Duration)) func(*group) {
		return func(g *group) {
			run(g, emergency, monp.GroupEmergencyEnd, 4000)
			run(newGroup(g.t), peril, monp.GroupImminentPerilEnd, 5000)
		}
	}
	for name, run := range map[string]func(*group){
		"2 6": eachPriority(func(g *group, t monp.CallType, _ monp.Type, limit time.Duration) {
			g.probing(t)
			g.later(150)
			g.is(g.Tick(g.now), "S3: ANNOUNCEMENT / started "+typeNames[t]+" originating me")
			g.after(limit-150, "S3: / retyped BASIC me")
		}),
		"2 rights and alerts": func(g *group) {
			g.Rights = Rights{}
			g.is(g.Initiate(epoch, Request{Type: emergency}), "S1: / forbidden")
			g.is(g.Initiate(epoch, Request{Type: peril}), "S1: / forbidden")
			if g.is(g.Initiate(epoch, Request{Type: basic, Alerting: true}), "S2: PROBE"); g.Call().CallType != emergency {
				g.t.Error(g.Call())
			}
		},
		"3 1.1 1.2 8.8 8.9": eachPriority(func(g *group, t monp.CallType, _ monp.Type, limit time.Duration) {
			g.probing(basic)
			g.gets(yours(t, changed("she", t0-1)), "S3: / started "+typeNames[t]+" you")
			g.after(limit-1000, "S3: / retyped BASIC you")
			g.between(1, 13_334, "S3: ANNOUNCEMENT")
			g.wrote(yours(basic, changed("you", t0+monp.Seconds(limit/1000)-1)))
		}),
		"3 below the type that was wanted": func(g *group) {
			g.probing(emergency)
			g.gets(yours(peril), "S3: ANNOUNCEMENT / started IMMINENT PERIL you, retyped EMERGENCY me")
		},
		"4 6": eachPriority(func(g *group, t monp.CallType, _ monp.Type, limit time.Duration) {
			g.Manual = true
			g.gets(yours(t), "S4: / offered "+typeNames[t]+" you")
			g.is(g.Accept(epoch), "S3: / started "+typeNames[t]+" you")
			g.after(limit, "S3: / retyped BASIC you")
		}),
		"5 10 11": eachPriority(func(g *group, t monp.CallType, _ monp.Type, _ time.Duration) {
			g.joined(t)
			g.is(g.Release(epoch), "S6: / ended")
			g.after(30_000, "S1:")
		}),
		"7.1": func(g *group) {
			g.joined(basic)
			g.Rights = Rights{}
			g.is(g.Upgrade(epoch, peril), "S3: / forbidden")
			g.is(g.Upgrade(epoch, emergency), "S3: / forbidden")
			g.Rights = everything
			g.is(g.Upgrade(epoch, peril), "S3: ANNOUNCEMENT / retyped IMMINENT PERIL me")
			g.is(g.Upgrade(epoch, emergency), "S3: ANNOUNCEMENT / retyped EMERGENCY me")
			g.wrote(yours(emergency, changed("me", t0+2)))
			g.is(g.Upgrade(epoch, peril), "S3: / unexpected")
			g.after(6000, "S3: / retyped BASIC you")
		},
		"7.2": func(g *group) {
			for _, c := range []struct {
				from, to monp.CallType
				by       string
				at       monp.Seconds
				taken    bool
			}{
				{basic, emergency, "you", t0 + 1, true}, {emergency, peril, "you", t0 + 1, true}, {peril, basic, "you", t0 + 1, true},
				{basic, emergency, "you", t0, false},
				{basic, basic, "she", t0 + 1, true}, {basic, basic, "she", t0 - 1, false},
				{basic, emergency, "she", t0, true}, {peril, emergency, "she", t0 - 1, true}, {basic, peril, "she", t0 + 1, true},
				{emergency, peril, "she", t0 + 1, false}, {emergency, basic, "she", t0 + 1, true},
				{emergency, basic, "she", t0 - 1, false}, {basic, emergency, "she", t0 - 1, false}, // stale
			} {
				g = newGroup(g.t)
				g.joined(c.from)
				m, want, stored := yours(c.to, changed(c.by, c.at)), "S3:", yours(c.from)
				if c.taken {
					if stored = m; c.from != c.to {
						want += " / retyped " + typeNames[c.to] + " " + c.by
					}
				}
				stored.ProbeResponse = !c.taken && c.from != c.to && c.by != "you"
				if g.gets(m, want); g.Call() != stored || g.downgrade.Running() != (stored.CallType != basic) {
					g.t.Errorf("%+v: the call is %+v", c, g.Call())
				}
			}
		},
		"8.1 8.2 8.4 8.5": eachPriority(func(g *group, t monp.CallType, end monp.Type, _ time.Duration) {
			sent := "S3: " + briefly.Replace(end.String())
			g.joined(t)
			g.Rights = Rights{}
			g.is(g.Downgrade(epoch), "S3: / forbidden")
			g.Rights = everything
			g.is(g.Downgrade(epoch), sent+" / retyped BASIC me")
			for range 4 {
				g.after(1000, sent)
			}
			g.wrote(monp.Message{Type: end, CallID: 7, Changed: t0 + 1, ChangedBy: "me", Group: "g", Originator: "you"})
			g.between(2666, 9334, "S3: ANNOUNCEMENT")
		}),
		"8.1 by whoever has upgraded, and 7.1 stops the repetition": func(g *group) {
			g.joined(basic)
			g.Rights.CancelEmergency = false
			g.is(g.Upgrade(epoch, emergency), "S3: ANNOUNCEMENT / retyped EMERGENCY me")
			g.is(g.Downgrade(epoch), "S3: EMERGENCY END / retyped BASIC me")
			if g.is(g.Upgrade(epoch, emergency), "S3: ANNOUNCEMENT / retyped EMERGENCY me"); g.tfg11.Running() {
				g.t.Error("TFG11 runs")
			}
		},
		"8.3 8.6 12.1": eachPriority(func(g *group, t monp.CallType, end monp.Type, _ time.Duration) {
			g.joined(t)
			otherEnd := monp.GroupEmergencyEnd + monp.GroupImminentPerilEnd - end
			for _, m := range []monp.Message{{Type: otherEnd, CallID: 7, Changed: t0}, {Type: end, CallID: 8, Changed: t0}, {Type: end, CallID: 7, Changed: t0 - 1}} {
				g.gets(m, "S3: / unexpected")
			}
			g.gets(monp.Message{Type: end, CallID: 7, Changed: t0 + 1, ChangedBy: "she"}, "S3: / retyped BASIC she")
			g.announces()
			g.wrote(yours(basic, changed("she", t0+1)))
		}),
	} {
		t.Run(name, func(t *testing.T) { run(newGroup(t)) })
	}
}
