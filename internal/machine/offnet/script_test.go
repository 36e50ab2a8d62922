package offnet

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/monp"
)

var (
	epoch      = time.Unix(1e9, 0)
	everything = Rights{
		PrivateCall: true, Automatic: true, Manual: true, EmergencyPrivate: true, CancelEmergencyPrivate: true,
		Emergency: true, ChangeToEmergency: true, CancelEmergency: true,
		ImminentPeril: true, ChangeToImminentPeril: true, CancelImminentPeril: true, Alert: true, CancelAlert: true,
	}
)

// The radio under test is "me".
func config() Config {
	return Config{User: "me", Rights: everything, Rand: rand.New(rand.NewPCG(1, 1))}
}

// script drives one machine, and checks each output against "state: messages / events".
type script struct {
	t       *testing.T
	now     time.Time
	state   func() string
	machine interface {
		Receive(time.Time, *monp.Message) Output
		Deadline() time.Time
		Tick(time.Time) Output
	}
	sent  monp.Message // the last
	event Event
}

var briefly = strings.NewReplacer("PRIVATE CALL ", "", "GROUP CALL ", "", "GROUP EMERGENCY ", "", " GROUP CALL", "", " CALL", "")

func (s *script) is(out Output, want string) {
	s.t.Helper()
	var sent, events []string
	for _, s.sent = range out.Send {
		if _, err := s.sent.MarshalBinary(); err != nil {
			s.t.Fatal(err)
		}
		text := briefly.Replace(s.sent.Type.String())
		if s.sent.Type == monp.PrivateReject {
			text += " " + s.sent.Reason.String()
		}
		sent = append(sent, text)
	}
	for _, s.event = range out.Events {
		e := s.event
		text := []string{"", "offered", "ringing", "started", "merged", "retyped", "confirmed", "declined", "joined", "ended", "raised", "over", "heard"}[e.Kind]
		if e.Type != 0 {
			text += " " + briefly.Replace(e.Type.String())
		}
		if e.Originating {
			text += " originating"
		}
		events = append(events, text+" "+e.User+" "+[]string{"", "rejected", "no response", "no answer", "too long"}[e.Cause])
	}
	switch {
	case errors.Is(out.Err, ErrUnexpected):
		events = append(events, "unexpected")
	case errors.Is(out.Err, ErrNotAuthorised):
		events = append(events, "forbidden")
	}
	got := fmt.Sprintf("%s: %s / %s", s.state(), strings.Join(sent, ", "), strings.Join(events, ", "))
	got = strings.TrimSuffix(strings.ReplaceAll(strings.Join(strings.Fields(got), " "), " ,", ","), " /")
	if got != want {
		s.t.Fatalf("got  %s\nwant %s", got, want)
	}
}

func (s *script) gets(m monp.Message, want string) {
	s.t.Helper()
	s.is(s.machine.Receive(s.now, &m), want)
}

// after checks that the next timer is due in so many milliseconds, and runs it.
func (s *script) after(ms time.Duration, want string) {
	s.t.Helper()
	s.between(ms, ms, want)
}

func (s *script) between(least, most time.Duration, want string) {
	s.t.Helper()
	due := s.machine.Deadline().Sub(s.now)
	if due < least*time.Millisecond || due > most*time.Millisecond {
		s.t.Fatalf("the next timer is due in %v, want %d to %d ms", due, least, most)
	}
	s.now = s.now.Add(due)
	s.is(s.machine.Tick(s.now), want)
}

func (s *script) later(ms time.Duration) { s.now = s.now.Add(ms * time.Millisecond) }

func (s *script) idle() {
	s.t.Helper()
	if due := s.machine.Deadline(); !due.IsZero() {
		s.t.Fatalf("a timer is due in %v", due.Sub(s.now))
	}
}

func (s *script) wrote(want monp.Message) {
	s.t.Helper()
	if s.sent != want {
		s.t.Fatalf("sent %+v\nwant %+v", s.sent, want)
	}
}
