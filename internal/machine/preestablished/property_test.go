package preestablished

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// world is the two ends with their owners. SIP between them is reliable and in
// order. Call control is delayed, duplicated and lost, but the server's messages
// are never lost twice running.
type world struct {
	t      *testing.T
	rand   *rand.Rand
	now    time.Time
	agenda []job
	log    []string

	client *Client
	server *Server

	lost    map[string]bool
	sipAt   [2]time.Time // the latest arrival in each direction
	calls   int          // that the server has had
	ringing bool         // a re-INVITE is out
}

type job struct {
	at  time.Time
	run func()
}

func (w *world) note(format string, args ...any) {
	w.log = append(w.log, fmt.Sprint(w.now.Sub(epoch), " ")+fmt.Sprintf(format, args...))
}

func (w *world) soon(limit time.Duration) time.Time {
	return w.now.Add(time.Duration(w.rand.Int64N(int64(limit/time.Millisecond)>>w.rand.IntN(4))) * time.Millisecond)
}

func (w *world) at(at time.Time, run func()) {
	w.agenda = append(w.agenda, job{at, run})
	slices.SortStableFunc(w.agenda, func(a, b job) int { return a.at.Compare(b.at) })
}

const up, down = 0, 1

func (w *world) sip(direction int, run func()) {
	if at := w.soon(straggle / 2); at.After(w.sipAt[direction]) {
		w.sipAt[direction] = at
	}
	w.at(w.sipAt[direction], run)
}

func (w *world) carry(m rtcpapp.Call, deliver func(*rtcpapp.Call)) {
	key := fmt.Sprint(m.Type, m.Session)
	if w.lost[key] = w.rand.IntN(4) == 0 && (m.Type == rtcpapp.Acknowledge || !w.lost[key]); w.lost[key] {
		return
	}
	datagram, err := m.MarshalBinary()
	parsed, _ := rtcpapp.ParseCall(datagram)
	if err != nil || len(parsed) != 1 {
		w.t.Fatalf("%+v: %v", m, err)
	}
	for range 1 + w.rand.IntN(4)/3 {
		w.at(w.soon(straggle/2), func() { deliver(&parsed[0]) })
	}
}

func (w *world) fromServer(out Output, _ error) {
	w.note("server: %s", describe(out))
	for _, m := range out.Send {
		w.carry(m, func(m *rtcpapp.Call) {
			w.note("client gets %v %s", m.Type, m.Session)
			w.fromClient(w.client.Receive(w.now, m), nil)
		})
	}
}

func (w *world) fromClient(out Output, _ error) {
	w.note("client: %s", describe(out))
	for _, m := range out.Send {
		w.carry(m, func(m *rtcpapp.Call) {
			w.note("server gets %v", m.Reason.Value)
			w.fromServer(w.server.Receive(w.now, m), nil)
		})
	}
	for _, e := range out.Events {
		if e.Kind == Offered {
			reason := rtcpapp.ReasonCode(w.rand.IntN(4) / 3)
			w.at(w.soon(straggle/8), func() { w.fromClient(w.client.Answer(w.now, e.Message.Session, reason)) })
		}
	}
}

// next returns the Connect of the server's next call. The group's calls all have
// one identity.
func (w *world) next(group string) rtcpapp.Call {
	w.calls++
	if group != "" {
		return rtcpapp.Call{Session: group, SessionType: rtcpapp.ChatSession, Group: group}
	}
	return rtcpapp.Call{Session: fmt.Sprint("s", w.calls), SessionType: rtcpapp.SessionType(w.rand.IntN(2))}
}

func (w *world) place(group string) {
	if w.client.Refer(group) != nil {
		return
	}
	w.note("REFER %s", group)
	w.sip(up, func() {
		ok := !w.ringing && w.server.Refer() == nil
		w.note("REFER taken: %v", ok)
		w.sip(down, func() { w.note("referred"); w.fromClient(w.client.Referred(w.now, ok), nil) })
		if !ok {
			return
		}
		connect := w.next(group)
		connect.Group = ""
		call := w.calls
		w.at(w.soon(sec), func() {
			if call == w.calls {
				w.fromServer(w.server.Answered(w.now, connect))
			}
		})
	})
}

func (w *world) leave() {
	if w.client.Leave() != nil {
		return
	}
	session := w.client.Session()
	w.note("BYE %s", session)
	w.sip(up, func() {
		if now := w.server.Session(); session == "" || now == "" || session == now {
			w.note("BYE taken")
			w.server.Left(w.now)
		}
		w.sip(down, func() { w.note("left"); w.fromClient(w.client.Left(w.now), nil) })
	})
}

func (w *world) reinvite(group string) {
	w.ringing = true
	w.sip(down, func() {
		out, err := w.client.Reinvited(w.now, group)
		w.note("re-INVITE: %v", err)
		w.fromClient(out, nil)
		w.sip(up, func() {
			if w.ringing = false; err == nil {
				w.fromServer(w.server.Reinvited(w.now, w.next(group)))
			}
		})
	})
}

func (w *world) act() {
	group := []string{"", "", "g"}[w.rand.IntN(3)]
	free := w.server.State() == NotInUse && !w.ringing
	switch n := w.rand.IntN(8); {
	case n < 2:
		w.place(group)
	case n < 3:
		w.leave()
	case n < 5:
		w.fromServer(w.server.Release(w.now, rtcpapp.Call{Session: fmt.Sprint("failed", w.calls)}), nil)
	case n < 7 && free:
		w.fromServer(w.server.Invite(w.now, w.next(group)))
	case free:
		w.reinvite(group)
	}
}

// settle runs until nothing is on its way and no timer runs.
func (w *world) settle() {
	for range 10_000 {
		switch deadline := w.server.Deadline(); {
		case !deadline.IsZero() && (len(w.agenda) == 0 || deadline.Before(w.agenda[0].at)):
			w.now = deadline
			w.fromServer(w.server.Tick(w.now), nil)
		case len(w.agenda) > 0:
			j := w.agenda[0]
			w.now, w.agenda = j.at, w.agenda[1:]
			j.run()
		default:
			return
		}
	}
	w.t.Fatal("it never settles")
}

func TestEndsAgree(t *testing.T) {
	const seeds, rounds = 1000, 4
	inCall := 0
	for seed := range uint64(seeds) {
		w := &world{
			t: t, rand: rand.New(rand.NewPCG(seed, 9)), now: epoch, lost: map[string]bool{},
			client: NewClient(ClientConfig{}), server: NewServer(ServerConfig{}),
		}
		for range rounds {
			for range 1 + w.rand.IntN(12) {
				w.at(w.soon(6*sec), w.act)
			}
			w.settle()
			c, s := w.client, w.server
			if c.State() != s.State() || c.Session() != s.Session() || c.Free() != (s.State() == NotInUse) {
				t.Fatalf("seed %d: client %d %q, server %d %q\n%s",
					seed, c.State(), c.Session(), s.State(), s.Session(), strings.Join(w.log, "\n"))
			}
			if c.Passes() {
				inCall++
			}
		}
	}
	if inCall < seeds*rounds/4 {
		t.Errorf("only %d of %d rounds ended in a call", inCall, seeds*rounds)
	}
}
