package offnet

import (
	"maps"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/machine/timer"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
)

// MaxAlerts is the most users in an emergency that one group's list holds. Beyond
// it the one that was heard least lately makes room.
const MaxAlerts = 256

// Alert is the emergency alerts of one group (TS 24.379 §12.2.2.2).
type Alert struct {
	machine
	own   monp.Message
	tfe2  timer.Timer          // runs in 'E2: Emergency state', and only then
	users map[string]time.Time // those in an emergency, each with its TFE1
}

// NewAlert returns an Alert in 'E1: Not in emergency state'.
func NewAlert(c Config, group, organization string) *Alert {
	return &Alert{
		machine: newMachine(c), users: make(map[string]time.Time),
		own: monp.Message{Type: monp.Alert, Group: group, Originator: c.User, Organization: organization},
	}
}

// Raised returns the stored emergency state.
func (a *Alert) Raised() bool { return a.tfe2.Running() }

// Locate sets the User location of the alerts from now on; "" is none.
func (a *Alert) Locate(location string) { a.own.Location = location }

// Raise follows TS 24.379 §12.2.3.1.
func (a *Alert) Raise(now time.Time) Output {
	return a.step(now, func() error {
		switch {
		case !a.Rights.Alert:
			return ErrNotAuthorised
		case a.Raised():
			return ErrUnexpected
		}
		a.alert()
		return nil
	})
}

func (a *Alert) alert() {
	a.send(a.own)
	a.tfe2.Start(a.now, a.Timers.TFE2)
}

// Cancel follows TS 24.379 §12.2.3.5.
func (a *Alert) Cancel(now time.Time) Output {
	return a.step(now, func() error {
		switch {
		case !a.Rights.CancelAlert:
			return ErrNotAuthorised
		case !a.Raised():
			return ErrUnexpected
		}
		a.tell(monp.AlertCancel, a.User)
		a.tfe2.Stop()
		return nil
	})
}

func (a *Alert) tell(t monp.Type, originator string) {
	a.send(monp.Message{Type: t, Group: a.own.Group, Originator: originator, Sender: a.User})
}

// Receive takes one of the four messages about alerts.
func (a *Alert) Receive(now time.Time, m *monp.Message) Output {
	return a.step(now, func() error {
		_, listed := a.users[m.Originator]
		switch {
		case m.Type == monp.Alert && listed: // TS 24.379 §12.2.3.4
			a.users[m.Originator] = now.Add(a.Timers.TFE1)
		case m.Type == monp.Alert: // §12.2.3.3
			if len(a.users) == MaxAlerts {
				a.forget(a.byExpiry()[0], NoResponse)
			}
			a.users[m.Originator] = now.Add(a.Timers.TFE1)
			a.tell(monp.AlertAck, m.Originator)
			a.emit(Event{Kind: AlertRaised, User: m.Originator, Location: m.Location, Organization: m.Organization})
		case m.Type == monp.AlertCancel && listed: // §12.2.3.6
			a.tell(monp.AlertCancelAck, m.Originator)
			a.forget(m.Originator, Released)
		case m.Type == monp.AlertAck && m.Originator == a.User && a.Raised():
			a.emit(Event{Kind: AlertHeard, User: m.Sender})
		default:
			return ErrUnexpected
		}
		return nil
	})
}

func (a *Alert) forget(user string, cause Cause) {
	delete(a.users, user)
	a.emit(Event{Kind: AlertEnded, User: user, Cause: cause})
}

func (a *Alert) byExpiry() []string {
	return slices.SortedFunc(maps.Keys(a.users), func(x, y string) int { return a.users[x].Compare(a.users[y]) })
}

// Deadline returns when Tick is next due, or zero if no timer runs.
func (a *Alert) Deadline() time.Time {
	var first time.Time
	for _, at := range a.users {
		if first.IsZero() || at.Before(first) {
			first = at
		}
	}
	return timer.Earliest(first, a.tfe2)
}

// Tick runs the timers that are due.
func (a *Alert) Tick(now time.Time) Output {
	return a.step(now, func() error {
		if a.tfe2.Expired(now) { // TS 24.379 §12.2.3.2
			a.alert()
		}
		for _, user := range a.byExpiry() {
			if !now.Before(a.users[user]) { // §12.2.3.7
				a.forget(user, NoResponse)
			}
		}
		return nil
	})
}
