package sip

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wilco-mcptt/wilco/internal/network/simnet"
)

// lossy runs a test between a server that challenges and a client behind a NAT,
// and then checks that neither holds anything.
func lossy(t *testing.T, seeds int, test func(t *testing.T, dice *rand.Rand, server, client *node)) {
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				sim := simnet.New(seed)
				sim.SetConditions(simnet.Conditions{Loss: 0.2, Duplicate: 0.2, Delay: 10 * time.Millisecond, Jitter: 300 * time.Millisecond})
				admitted := make(chan *Incoming, 9)
				server := newNode(t, Config{
					Network: sim.Host("192.0.2.1"), Listen: []string{"udp://" + ownAddr},
					Handler: challenging(func(in *Incoming) { admitted <- in }),
				})
				server.requests = admitted
				client := newNode(t, Config{
					Network: sim.NAT("198.51.100.1").Host("10.0.0.2"), FirstHop: "udp://" + ownAddr, Credentials: alice,
				})
				test(t, rand.New(rand.NewPCG(seed, 0)), server, client)
				time.Sleep(3 * Timeout)
				equal(t, "state held", server.held()+client.held(), 0)
				equal(t, "events after the end", len(server.events)+len(client.events), 0)
			})
		})
	}
}

// converse plays one side of a call: it changes the session and hangs up at
// random times, and answers what it is asked.
func converse(t *testing.T, n *node, s *Session, change, hangUp time.Duration) {
	changeAt, hangUpAt, asked := time.After(change), time.After(hangUp), false
	for {
		select {
		case <-changeAt:
			s.Send(INVITE, withBody("again"), n.onAnswer)
			asked = true
		case <-hangUpAt:
			s.End(Ending{})
		case ev := <-n.events:
			if ev.Kind == Requested {
				ev.Incoming.Respond(ok("agreed"))
			}
			if ev.Kind == Ended {
				<-s.Done()
				if asked && next(t, n.answers).Status < 200 {
					t.Error("a provisional response concluded a request")
				}
				return
			}
		}
	}
}

func TestCallsEndCleanlyUnderLoss(t *testing.T) {
	lossy(t, 400, func(t *testing.T, dice *rand.Rand, server, client *node) {
		within := func(d time.Duration) time.Duration { return time.Duration(dice.Int64N(int64(d))) }
		span := []time.Duration{3 * time.Second, 20 * time.Second, 10 * time.Minute}[dice.IntN(3)]
		req := request(INVITE, "sip:bob@example.org")
		req.SetBody("text/plain", []byte("offer"))
		if dice.IntN(2) == 0 {
			req.Header.Add("Require", "100rel")
		}
		caller := client.Invite(req, SessionOptions{Interval: MinInterval, Events: client.onEvent})
		change, ring, hangUp := within(span), within(time.Second), within(span)
		calleeDone := make(chan struct{})
		go func() {
			defer close(calleeDone)
			select {
			case in := <-server.requests:
				callee := in.Session(server.options())
				callee.Respond(NewResponse(180))
				time.Sleep(ring)
				callee.Respond(ok("answer"))
				converse(t, server, callee, change, hangUp)
			case <-time.After(3 * Timeout): // cancelled at the challenge
			}
		}()
		converse(t, client, caller, change, within(span))
		next(t, calleeDone)
	})
}

func TestNotifiesArriveInOrderUnderLoss(t *testing.T) {
	lossy(t, 40, func(t *testing.T, _ *rand.Rand, server, client *node) {
		const count = 10
		client.subscribe("sip:bob@example.org", "3600")
		notifier := next(t, server.requests).Notifier(SubscriptionOptions{Events: server.onEvent})
		for i := range count {
			notifier.Notify(withBody(strconv.Itoa(i)))
		}
		notifier.End("noresource", Message{})
		seen := 0
		for ev := next(t, client.events); ev.Kind != Ended; ev = next(t, client.events) {
			if ev.Kind == Notified {
				equal(t, "body", string(ev.Request.Body), strconv.Itoa(seen))
				seen++
			}
		}
		equal(t, "notifications", seen, count)
		server.ended(CauseLocal)
	})
}

// BenchmarkCall is INVITE, 200, ACK, BYE and 200 between two endpoints on
// loopback, with digest; it counts the work of both.
func BenchmarkCall(b *testing.B) {
	server := newNode(b, Config{Listen: []string{"udp://127.0.0.1:0"}, Handler: challenging(func(in *Incoming) {
		in.Session(SessionOptions{}).Respond(ok("answer"))
	})})
	client := newNode(b, Config{FirstHop: server.Addrs()[0].String(), Credentials: alice})
	req := request(INVITE, "sip:bob@example.org")
	req.SetBody("text/plain", make([]byte, 300))
	b.ReportAllocs()
	for b.Loop() {
		s := client.Invite(req, client.options())
		equal(b, "event", (<-client.events).Kind, Answered)
		s.End(Ending{})
		<-client.events
	}
}
