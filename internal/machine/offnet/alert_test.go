package offnet

import (
	"fmt"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/wire/monp"
)

// Each case is named after its clauses in TS 24.379 §12.2.3.
func TestAlertTransitions(t *testing.T) {
	alert := monp.Message{Type: monp.Alert, Group: "g", Originator: "you", Organization: "police", Location: "there"}
	about := func(t monp.Type, originator, sender string) monp.Message {
		return monp.Message{Type: t, Group: "g", Originator: originator, Sender: sender}
	}
	for name, run := range map[string]func(*script, *Alert){
		"1 2 5": func(s *script, a *Alert) {
			s.is(a.Cancel(epoch), "E1: / unexpected")
			s.is(a.Raise(epoch), "E2: ALERT")
			s.is(a.Raise(epoch), "E2: / unexpected")
			s.gets(about(monp.AlertAck, "me", "you"), "E2: / heard you")
			a.Locate("here")
			s.after(5000, "E2: ALERT")
			s.wrote(monp.Message{Type: monp.Alert, Group: "g", Originator: "me", Organization: "fire", Location: "here"})
			s.is(a.Cancel(s.now), "E1: ALERT CANCEL")
			s.wrote(about(monp.AlertCancel, "me", "me"))
			s.idle()
		},
		"1 5 rights": func(s *script, a *Alert) {
			a.Rights = Rights{}
			s.is(a.Raise(epoch), "E1: / forbidden")
			a.Rights.Alert = true
			s.is(a.Raise(epoch), "E2: ALERT")
			s.is(a.Cancel(epoch), "E2: / forbidden")
		},
		"3 4 7": func(s *script, _ *Alert) {
			if s.gets(alert, "E1: ALERT ACK / raised you"); s.event.Location != "there" || s.event.Organization != "police" {
				s.t.Error(s.event)
			}
			s.wrote(about(monp.AlertAck, "you", "me"))
			s.later(5000)
			s.gets(alert, "E1:")
			s.after(30_000, "E1: / over you no response")
			s.idle()
		},
		"3 6 in E2": func(s *script, a *Alert) {
			s.is(a.Raise(epoch), "E2: ALERT")
			s.gets(alert, "E2: ALERT ACK / raised you")
			s.gets(about(monp.AlertCancel, "you", "you"), "E2: ALERT CANCEL ACK / over you")
			s.wrote(about(monp.AlertCancelAck, "you", "me"))
			s.gets(about(monp.AlertCancel, "you", "you"), "E2: / unexpected")
		},
		"a flood": func(s *script, a *Alert) {
			for i := range 2 * MaxAlerts {
				s.later(1)
				a.Receive(s.now, &monp.Message{Type: monp.Alert, Originator: fmt.Sprint(i)})
			}
			if s.gets(alert, "E1: ALERT ACK / over 256 no response, raised you"); len(a.users) != MaxAlerts {
				s.t.Errorf("%d users are listed", len(a.users))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			a := NewAlert(config(), "g", "fire")
			run(&script{t: t, now: epoch, machine: a, state: func() string { return map[bool]string{false: "E1", true: "E2"}[a.Raised()] }}, a)
		})
	}
}
