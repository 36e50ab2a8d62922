package offnet

import (
	"fmt"
	"testing"

	"github.com/wilco-mcptt/wilco/internal/wire/monp"
)

// Each case is named after its clauses in TS 24.379 §10.3.2.4.
func TestBroadcastTransitions(t *testing.T) {
	call := monp.Message{Type: monp.Broadcast, CallID: 7, CallType: monp.BroadcastGroupCall, Originator: "you", Group: "g", SDP: "x"}
	end := monp.Message{Type: monp.BroadcastEnd, CallID: 7, Originator: "you", Group: "g"}
	hers := call
	hers.CallID, hers.Originator = 8, "she"
	const begun, heard = "B2: BROADCAST / started BROADCAST originating me", "B2: / started BROADCAST you"
	ring := func(s *script, b *Broadcast) {
		b.Manual = true
		s.gets(call, "B3: / offered BROADCAST you")
	}
	for name, run := range map[string]func(*script, *Broadcast){
		"1 9 7": func(s *script, b *Broadcast) {
			s.is(b.Initiate(epoch, "x"), begun)
			id := s.sent.CallID
			s.after(3000, "B2: BROADCAST")
			s.wrote(monp.Message{Type: monp.Broadcast, CallID: id, CallType: monp.BroadcastGroupCall, Originator: "me", Group: "g", SDP: "x"})
			s.gets(monp.Message{Type: monp.BroadcastEnd, CallID: id}, "B2: / unexpected")
			s.is(b.Release(s.now), "B1: BROADCAST END / ended")
			s.wrote(monp.Message{Type: monp.BroadcastEnd, CallID: id, Originator: "me", Group: "g"})
			s.idle()
		},
		"11 originating": func(s *script, b *Broadcast) {
			s.is(b.Initiate(epoch, "x"), begun)
			for range 99 {
				s.after(3000, "B2: BROADCAST")
			}
			s.after(3000, "B1: BROADCAST END / ended too long")
			s.idle()
		},
		"2 12 11": func(s *script, _ *Broadcast) {
			s.gets(call, heard)
			s.later(3000)
			s.gets(call, "B2:")
			s.after(300_000, "B1: / ended too long")
		},
		"8": func(s *script, _ *Broadcast) {
			s.gets(call, heard)
			s.gets(end, "B1: / ended")
			s.idle()
		},
		"3": func(s *script, b *Broadcast) {
			ring(s, b)
			s.is(b.Accept(epoch), heard)
			s.after(300_000, "B1: / ended too long")
		},
		"4 10 11": func(s *script, b *Broadcast) {
			ring(s, b)
			s.is(b.Release(epoch), "B4: / ended")
			s.later(3000)
			s.gets(call, "B4:")
			s.after(300_000, "B1:")
		},
		"5 8": func(s *script, b *Broadcast) {
			ring(s, b)
			s.after(30_000, "B4: / ended no answer")
			s.gets(end, "B1:")
			s.idle()
		},
		"6 2": func(s *script, b *Broadcast) {
			s.gets(call, heard)
			s.is(b.Release(epoch), "B4: / ended")
			s.gets(hers, "B2: / started BROADCAST she")
		},
		"13": func(s *script, b *Broadcast) {
			ring(s, b)
			s.gets(end, "B1: / ended")
			s.idle()
		},
		"14.1 14.2": func(s *script, b *Broadcast) {
			s.gets(end, "B1: / unexpected")
			s.is(b.Release(epoch), "B1: / unexpected")
			s.gets(call, heard)
			s.gets(hers, "B2: / unexpected")
			s.is(b.Accept(epoch), "B2: / unexpected")
			s.is(b.Initiate(epoch, "x"), "B2: / unexpected")
		},
		"a lost end": func(s *script, _ *Broadcast) {
			s.gets(call, heard)
			next := call
			next.CallID++
			s.gets(next, "B2: / ended, started BROADCAST you")
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := NewBroadcast(config(), "g")
			run(&script{t: t, now: epoch, machine: b, state: func() string { return fmt.Sprint("B", b.state) }}, b)
		})
	}
}
