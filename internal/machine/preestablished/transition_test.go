package preestablished

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

const sec = time.Second

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func incoming(session string) *rtcpapp.Call {
	return &rtcpapp.Call{Type: rtcpapp.Connect, AckRequired: true, Session: session, Inviter: "bob"}
}

func outgoing(session string) *rtcpapp.Call {
	return &rtcpapp.Call{Type: rtcpapp.Connect, AckRequired: true, Session: session}
}

func disconnect(session string) *rtcpapp.Call {
	return &rtcpapp.Call{Type: rtcpapp.Disconnect, AckRequired: true, Session: session}
}

func ack(reason rtcpapp.ReasonCode) *rtcpapp.Call {
	return &rtcpapp.Call{Type: rtcpapp.Acknowledge, Reason: rtcpapp.Some(reason)}
}

func describe(out Output) string {
	var w []string
	for _, m := range out.Send {
		s := fmt.Sprint(m.Type, " ", m.Session)
		if m.Reason.Set {
			s = m.Reason.Value.String() + "!"
		}
		if m.Cause.Set {
			s += " " + m.Cause.Value.String()
		}
		w = append(w, s)
	}
	for _, e := range out.Events {
		w = append(w, strings.TrimSpace(fmt.Sprint(e.Kind, " ", e.Message.Session)))
	}
	if out.Discarded {
		w = append(w, "discarded")
	}
	return strings.Join(w, "; ")
}

// bench drives one machine. Each step names the state after it, and its output.
type bench struct {
	*testing.T
	now     time.Time
	machine interface {
		State() State
		Passes() bool
		Receive(time.Time, *rtcpapp.Call) Output
	}
}

func (b *bench) check(out Output, state State, want string) {
	b.Helper()
	if got := describe(out); got != want || b.machine.State() != state || b.machine.Passes() != (state == InUse) {
		b.Fatalf("got %q in state %d, want %q in state %d", got, b.machine.State(), want, state)
	}
}

func (b *bench) get(m *rtcpapp.Call, state State, want string) {
	b.Helper()
	b.check(b.machine.Receive(b.now, m), state, want)
}

func (b *bench) is(err, want error) {
	b.Helper()
	if !errors.Is(err, want) {
		b.Fatalf("got %v, want %v", err, want)
	}
}

func (b *bench) ok(out Output, err error) Output { b.Helper(); b.is(err, nil); return out }

func (b *bench) after(d time.Duration) time.Time { b.now = b.now.Add(d); return b.now }

func second(_ Output, err error) error { return err }

func TestClient(t *testing.T) {
	take := func(b *bench, c *Client, session string) {
		b.Helper()
		b.get(incoming(session), NotInUse, "offered "+session)
		b.check(b.ok(c.Answer(b.now, session, rtcpapp.Accepted)), InUse, "accepted!")
	}
	for name, run := range map[string]func(*bench, *Client){
		"incoming, with repeats": func(b *bench, c *Client) {
			b.get(incoming("a"), NotInUse, "offered a")
			b.get(incoming("a"), NotInUse, "")
			b.is(c.Refer(""), ErrUnavailable)
			b.check(b.ok(c.Answer(b.now, "a", rtcpapp.Accepted)), InUse, "accepted!")
			b.get(incoming("a"), InUse, "accepted!")
			b.get(&rtcpapp.Call{Type: rtcpapp.Connect, Session: "a"}, InUse, "")
			b.get(ack(rtcpapp.Busy), InUse, "discarded")
			b.get(disconnect("a"), NotInUse, "accepted!; ended a")
			b.get(disconnect("a"), NotInUse, "accepted!")
			b.get(&rtcpapp.Call{Type: rtcpapp.Disconnect, Session: "a"}, NotInUse, "")
		},
		"refused": func(b *bench, c *Client) {
			b.get(incoming("a"), NotInUse, "offered a")
			b.check(b.ok(c.Answer(b.now, "a", rtcpapp.Busy)), NotInUse, "busy!")
			b.after(2 * sec)
			b.get(incoming("a"), NotInUse, "busy!")
			b.get(disconnect("a"), NotInUse, "accepted!")
			b.after(sec)
			take(b, c, "a")
		},
		"offer withdrawn": func(b *bench, c *Client) {
			b.get(incoming("a"), NotInUse, "offered a")
			b.get(disconnect("a"), NotInUse, "accepted!; ended a")
			b.get(incoming("b"), NotInUse, "offered b")
			b.is(second(c.Answer(b.now, "a", rtcpapp.Accepted)), ErrNoCall)
		},
		"stragglers": func(b *bench, c *Client) {
			b.get(disconnect("a"), NotInUse, "accepted!")
			b.get(incoming("a"), NotInUse, "discarded")
			take(b, c, "b")
			b.get(incoming("z"), InUse, "discarded")
			b.get(disconnect("a"), InUse, "accepted!")
		},
		"missed Disconnect": func(b *bench, c *Client) {
			take(b, c, "a")
			b.after(sec)
			b.get(incoming("b"), NotInUse, "ended; offered b")
		},
		"placed and left": func(b *bench, c *Client) {
			b.is(c.Leave(), ErrNoCall)
			for range 2 { // the group's call keeps its identity
				b.is(c.Refer("g"), nil)
				b.check(c.Referred(b.now, true), InUse, "")
				b.get(outgoing("a"), InUse, "accepted!; connected a")
				b.is(c.Leave(), nil)
				b.check(c.Left(b.now), NotInUse, "")
			}
			b.get(outgoing("b"), NotInUse, "not accepted!")
		},
		"Connect overtakes the 2xx": func(b *bench, c *Client) {
			b.is(c.Refer(""), nil)
			b.get(outgoing("a"), NotInUse, "")
			b.check(c.Referred(b.now, true), InUse, "accepted!; connected a")
		},
		"Connect of an abandoned call crosses a REFER": func(b *bench, c *Client) {
			b.is(c.Refer(""), nil)
			b.get(outgoing("a"), NotInUse, "")
			b.check(c.Referred(b.now, false), NotInUse, "not accepted!")
		},
		"Disconnect of an unheard call crosses a REFER": func(b *bench, c *Client) {
			b.is(c.Refer(""), nil)
			b.get(&rtcpapp.Call{Type: rtcpapp.Disconnect, Session: "a", SessionType: rtcpapp.PrivateSession}, NotInUse, "discarded")
			b.check(c.Referred(b.now, true), InUse, "")
		},
		"Disconnect overtakes the 2xx": func(b *bench, c *Client) {
			b.is(c.Refer(""), nil)
			b.get(disconnect("a"), NotInUse, "accepted!; ended a")
			b.check(c.Referred(b.now, true), NotInUse, "")
			b.is(c.Refer(""), nil)
			b.get(disconnect("a"), NotInUse, "discarded")
			b.check(c.Referred(b.now, true), InUse, "")
		},
		"placed call fails after a stray Connect": func(b *bench, c *Client) {
			b.is(c.Refer(""), nil)
			c.Referred(b.now, true)
			b.get(outgoing("a"), InUse, "accepted!; connected a")
			b.get(disconnect("b"), InUse, "discarded")
			b.after(2 * sec)
			b.get(disconnect("b"), NotInUse, "accepted!; ended b")
		},
		"REFER crosses a Connect": func(b *bench, c *Client) {
			b.is(c.Refer(""), nil)
			b.get(incoming("a"), NotInUse, "")
			b.is(second(c.Reinvited(b.now, "")), ErrUnavailable)
			b.check(c.Referred(b.now, false), NotInUse, "offered a")
		},
		"re-INVITE": func(b *bench, c *Client) {
			take(b, c, "a")
			b.check(b.ok(c.Reinvited(b.now, "")), InUse, "ended")
			b.get(incoming("b"), InUse, "accepted!; connected b")
		},
		"stopped": func(b *bench, c *Client) {
			take(b, c, "a")
			c.Stop()
			b.get(incoming("b"), StartStop, "discarded")
			b.is(c.Refer(""), ErrUnavailable)
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := NewClient(ClientConfig{UserID: "alice"})
			run(&bench{t, epoch, c}, c)
		})
	}
}

func TestServer(t *testing.T) {
	yes := ack(rtcpapp.Accepted)
	invite := func(b *bench, s *Server, session string) {
		b.Helper()
		b.check(b.ok(s.Invite(b.now, *incoming(session))), InUse, "Connect "+session)
	}
	tick := func(b *bench, s *Server, state State, want string) {
		b.Helper()
		if at := b.after(2 * sec); !s.Deadline().Equal(at) {
			b.Fatalf("the deadline is %v, want %v", s.Deadline(), at)
		}
		b.check(s.Tick(b.now), state, want)
	}
	for name, run := range map[string]func(*bench, *Server){
		"incoming": func(b *bench, s *Server) {
			invite(b, s, "a")
			b.is(s.Refer(), ErrUnavailable)
			b.get(yes, InUse, "connected")
			b.get(yes, InUse, "discarded")
			b.check(s.Release(b.after(sec), rtcpapp.Call{Cause: rtcpapp.Some(rtcpapp.CauseInactivity)}), CallReleasing, "Disconnect a inactive")
			b.is(second(s.Invite(b.now, *incoming("b"))), ErrUnavailable)
			b.get(yes, NotInUse, "")
		},
		"placed and left": func(b *bench, s *Server) {
			b.is(second(s.Answered(b.now, *outgoing("a"))), ErrNoCall)
			b.is(s.Refer(), nil)
			b.get(yes, InUse, "discarded")
			b.check(b.ok(s.Answered(b.now, *outgoing("a"))), InUse, "Connect a")
			b.get(yes, InUse, "connected")
			s.Left(b.now)
			b.check(s.Release(b.now, rtcpapp.Call{}), NotInUse, "")
		},
		"failed, until C56": func(b *bench, s *Server) {
			b.is(s.Refer(), nil)
			b.check(s.Release(b.now, rtcpapp.Call{Session: "x"}), CallReleasing, "Disconnect x")
			tick(b, s, CallReleasing, "Disconnect x")
			tick(b, s, CallReleasing, "Disconnect x")
			tick(b, s, NotInUse, "")
		},
		"refused": func(b *bench, s *Server) {
			invite(b, s, "a")
			b.get(ack(rtcpapp.Busy), CallReleasing, "Disconnect a busy; refused")
			b.get(ack(rtcpapp.Busy), CallReleasing, "discarded")
			b.is(s.Refer(), nil)
		},
		"C55": func(b *bench, s *Server) {
			invite(b, s, "a")
			tick(b, s, InUse, "Connect a")
			tick(b, s, InUse, "Connect a")
			tick(b, s, NotInUse, "Disconnect a; timed out")
			b.get(yes, NotInUse, "")
		},
		"Acknowledge may be the Connect's": func(b *bench, s *Server) {
			invite(b, s, "a")
			b.check(s.Release(b.now, rtcpapp.Call{}), CallReleasing, "Disconnect a")
			b.get(yes, NotInUse, "")
			tick(b, s, NotInUse, "Disconnect a")
			b.get(yes, NotInUse, "")
		},
		"Acknowledge may be an earlier call's": func(b *bench, s *Server) {
			invite(b, s, "a")
			s.Release(b.now, rtcpapp.Call{})
			b.check(b.ok(s.Reinvited(b.now, *incoming("b"))), InUse, "Connect b")
			b.get(ack(rtcpapp.Busy), InUse, "discarded")
			b.get(yes, InUse, "connected")
			tick(b, s, InUse, "Connect b")
			b.get(yes, InUse, "")
		},
		"fields": func(b *bench, s *Server) {
			long := strings.Repeat("é", 200)
			b.is(second(s.Invite(b.now, rtcpapp.Call{Session: long})), rtcpapp.ErrTooLong)
			m := b.ok(s.Invite(b.now, rtcpapp.Call{Session: "a", SessionType: rtcpapp.ChatSession, Warning: long})).Send[0]
			if !m.AckRequired || m.SSRC != 7 || m.Inviter != anonymous || m.Warning != long[:254] {
				b.Errorf("Connect is %+v", m)
			}
			if m = s.Release(b.now, rtcpapp.Call{}).Send[0]; !m.AckRequired || m.SSRC != 7 || m.SessionType != rtcpapp.ChatSession {
				b.Errorf("Disconnect is %+v", m)
			}
			s.Stop()
			b.get(yes, StartStop, "discarded")
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := NewServer(ServerConfig{SSRC: 7})
			run(&bench{t, epoch, s}, s)
			if !s.Deadline().IsZero() {
				t.Error("a timer still runs")
			}
		})
	}
}
