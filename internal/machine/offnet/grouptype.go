package offnet

import (
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/timer"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
)

// typeControl is the timers of call type control. Its state follows from the stored
// call type: T1 is an emergency, T2 a basic and T3 an imminent peril call in S3, and
// T0 is any other state (TS 24.379 §10.2.3.3).
type typeControl struct {
	tfg11, tfg12 timer.Timer
	downgrade    timer.Timer // TFG13 in T1, TFG14 in T3
}

// rank orders the types of a group call. Any other type has none.
func rank(t monp.CallType) int {
	switch t {
	case monp.BasicGroupCall:
		return 1
	case monp.ImminentPerilGroupCall:
		return 2
	case monp.EmergencyGroupCall:
		return 3
	}
	return 0
}

// typeFor follows TS 24.379 §10.2.3.4.2.
func (g *Group) typeFor(r Request) (monp.CallType, error) {
	switch {
	case r.Alerting:
		return monp.EmergencyGroupCall, nil
	case r.Type == monp.EmergencyGroupCall && g.Rights.Emergency,
		r.Type == monp.ImminentPerilGroupCall && g.Rights.ImminentPeril,
		r.Type == monp.BasicGroupCall:
		return r.Type, nil
	}
	return 0, ErrNotAuthorised
}

// limitType starts the implicit downgrade, which counts from the last change of type
// (TS 24.379 §10.2.3.4.1.1, §10.2.3.4.1.2).
func (g *Group) limitType() {
	var limit time.Duration
	switch g.call.CallType {
	case monp.EmergencyGroupCall:
		limit = g.group.EmergencyTimeout
	case monp.ImminentPerilGroupCall:
		limit = g.group.ImminentPerilTimeout
	}
	if g.downgrade.Stop(); limit > 0 {
		g.downgrade.Start(g.call.Changed.Time(), limit)
	}
}

func (g *Group) setType(t monp.CallType, at monp.Seconds, by string) {
	if t != g.call.CallType {
		timer.StopAll(&g.tfg11, &g.tfg12)
		g.emit(Event{Kind: Retyped, Type: t, User: by})
	}
	g.call.CallType, g.call.Changed, g.call.ChangedBy = t, at, by
	g.limitType()
}

// changeType makes a change here. The others take only one with a later time, which
// has whole seconds and may be from a clock that is ahead.
func (g *Group) changeType(t monp.CallType, by string) {
	const latest = 1<<40 - 1
	g.setType(t, min(max(monp.At(g.now), g.call.Changed+1), latest), by)
}

// insist raises a call that the radio has joined to the type that its user called for.
func (g *Group) insist(t monp.CallType) {
	if rank(t) > rank(g.call.CallType) {
		g.changeType(t, g.User)
		g.send(g.call)
	}
}

// Upgrade follows TS 24.379 §10.2.3.4.7.1.
func (g *Group) Upgrade(now time.Time, t monp.CallType) Output {
	return g.step(now, func() error {
		switch {
		case g.state != S3 || rank(t) <= rank(g.call.CallType):
			return ErrUnexpected
		case t == monp.EmergencyGroupCall && !g.Rights.ChangeToEmergency,
			t == monp.ImminentPerilGroupCall && !g.Rights.ChangeToImminentPeril:
			return ErrNotAuthorised
		}
		g.insist(t)
		return nil
	})
}

// followType takes the type in an announcement of the same call
// (TS 24.379 §10.2.3.4.7.2).
func (g *Group) followType(m *monp.Message) {
	c := &g.call
	takes := m.Changed > c.Changed
	switch higher := rank(m.CallType) > rank(c.CallType); {
	case m.ChangedBy == c.ChangedBy, m.CallType == c.CallType:
	case m.CallType == monp.BasicGroupCall, c.CallType == monp.BasicGroupCall:
		takes = takes || m.Changed == c.Changed && higher
	default: // two users have declared at once
		takes = higher
	}
	if takes {
		g.setType(m.CallType, m.Changed, m.ChangedBy)
	}
}

// Downgrade ends the emergency (TS 24.379 §10.2.3.4.8.1) or the imminent peril
// (§10.2.3.4.8.4).
func (g *Group) Downgrade(now time.Time) Output {
	return g.step(now, func() error {
		end, allowed, repeat, after := monp.GroupEmergencyEnd, g.Rights.CancelEmergency, &g.tfg11, g.Timers.TFG11
		if g.call.CallType == monp.ImminentPerilGroupCall {
			end, allowed, repeat, after = monp.GroupImminentPerilEnd, g.Rights.CancelImminentPeril, &g.tfg12, g.Timers.TFG12
		}
		switch {
		case g.state != S3 || g.call.CallType == monp.BasicGroupCall:
			return ErrUnexpected
		case !allowed && g.call.ChangedBy != g.User:
			return ErrNotAuthorised
		}
		g.changeType(monp.BasicGroupCall, g.User)
		g.sendEnd(end)
		repeat.Start(now, after)
		return nil
	})
}

func (g *Group) sendEnd(t monp.Type) {
	c := &g.call
	g.send(monp.Message{Type: t, CallID: c.CallID, Changed: c.Changed, ChangedBy: c.ChangedBy, Group: c.Group, Originator: c.Originator})
}

// priorityEnded follows TS 24.379 §10.2.3.4.8.3 and §10.2.3.4.8.6.
func (g *Group) priorityEnded(m *monp.Message) error {
	ends := m.Type == monp.GroupEmergencyEnd && g.call.CallType == monp.EmergencyGroupCall ||
		m.Type == monp.GroupImminentPerilEnd && g.call.CallType == monp.ImminentPerilGroupCall
	if !ends || m.CallID != g.call.CallID || m.Changed < g.call.Changed {
		return ErrUnexpected
	}
	g.setType(monp.BasicGroupCall, m.Changed, m.ChangedBy)
	return nil
}

func (g *Group) tickType() {
	if g.downgrade.Expired(g.now) { // TS 24.379 §10.2.3.4.8.8, §10.2.3.4.8.9
		g.changeType(monp.BasicGroupCall, g.call.Originator)
	}
	g.repeatEnd(monp.GroupEmergencyEnd, &g.tfg11, g.Timers.TFG11, g.Timers.CFG11)     // §10.2.3.4.8.2
	g.repeatEnd(monp.GroupImminentPerilEnd, &g.tfg12, g.Timers.TFG12, g.Timers.CFG12) // §10.2.3.4.8.5
}

func (g *Group) repeatEnd(end monp.Type, t *timer.Timer, after time.Duration, limit int) {
	if t.Expired(g.now) {
		g.sendEnd(end)
		if t.Count()+1 < limit {
			t.Again(g.now, after)
		}
	}
}
