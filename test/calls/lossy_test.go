package calls_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/network/simnet"
	"github.com/wilco-mcptt/wilco/test/rig"
)

var badNetwork = simnet.Conditions{Loss: 0.2, Duplicate: 0.2, Delay: 10 * time.Millisecond, Jitter: 50 * time.Millisecond}

// speechSSRC returns the SSRC of an RTP packet that has a payload.
func speechSSRC(p simnet.Packet) (uint32, bool) {
	if len(p.Data) <= 12 || p.Data[0]>>6 != 2 || p.Data[1] >= 192 && p.Data[1] <= 223 {
		return 0, false
	}
	return binary.BigEndian.Uint32(p.Data[8:]), true
}

// relayWatch sees two talkers if the relay goes back to a burst after it has
// forwarded another radio's. Each grant has an SSRC of its own.
type relayWatch struct {
	t *testing.T

	mu      sync.Mutex
	talkers map[uint32]netip.Addr
	ended   map[uint32]bool
	current []uint32 // the bursts of the latest talker
}

func watchRelay(s *rig.System) {
	w := &relayWatch{t: s.T, talkers: make(map[uint32]netip.Addr), ended: make(map[uint32]bool)}
	s.Sim.SetFilter(func(p simnet.Packet) bool {
		if ssrc, ok := speechSSRC(p); ok {
			w.see(p.From.Addr(), ssrc)
		}
		return true
	})
}

func (w *relayWatch) see(from netip.Addr, ssrc uint32) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if from.String() != rig.ServerIP {
		w.talkers[ssrc] = from
		return
	}
	if w.ended[ssrc] {
		w.t.Errorf("two talkers: the relay has gone back to %v", w.talkers[ssrc])
	}
	if len(w.current) > 0 && w.talkers[w.current[0]] != w.talkers[ssrc] {
		for _, over := range w.current {
			w.ended[over] = true
		}
		w.current = nil
	}
	w.current = append(w.current, ssrc)
}

// tally counts what a run has done, to show that it has tried something.
type tally struct{ started, cancelled, bursts, sent, heard atomic.Int64 }

// chatter presses a few times at random moments, and says a little each time.
func chatter(s *rig.System, call *client.Call, random *rand.Rand, count *tally) {
	for range 1 + random.IntN(3) {
		time.Sleep(time.Duration(random.IntN(200)) * time.Millisecond)
		patience, cancel := context.WithTimeout(s.T.Context(), time.Duration(50+random.IntN(5000))*time.Millisecond)
		talk, err := call.Talk(patience)
		cancel()
		if err != nil {
			continue
		}
		count.bursts.Add(1)
		n, _ := talk.WriteSamples(radioCheck[:client.FrameSamples*(2+random.IntN(8))])
		count.sent.Add(int64(n / client.FrameSamples))
		_ = talk.Close() // the other side may have hung up
	}
}

// oneLossyCall ends in one of four ways: by either side, by both, or by the caller
// giving up at any moment of the set-up.
func oneLossyCall(s *rig.System, caller, callee *rig.Radio, random *rand.Rand, count *tally) {
	const byCaller, byCallee, byBoth, byGivingUp = 0, 1, 2, 3
	ending, patience := random.IntN(7)/2, 2*time.Minute
	if ending == byGivingUp {
		patience = time.Duration(random.IntN(400)) * time.Millisecond
	}
	options := [][]client.CallOption{nil, {client.TalkFirst()}, {client.Ring()}}[random.IntN(3)]
	ringing, calleesRandom := time.Duration(random.IntN(300))*time.Millisecond, rand.New(rand.NewPCG(random.Uint64(), 0))
	take := func(call *client.Call, random *rand.Rand, hangsUp bool) {
		if chatter(s, call, random, count); hangsUp {
			call.Hangup()
		}
		<-call.Done()
		count.heard.Add(int64(call.Stats().Received))
		s.Must(call.Err())
	}

	var answering sync.WaitGroup
	waiting, stopWaiting := context.WithCancel(s.T.Context())
	answering.Go(func() {
		if in, err := callee.Accept(waiting); err == nil {
			time.Sleep(ringing)
			_ = in.Answer(s.T.Context()) // the caller may have given up
			take(in, calleesRandom, ending == byCallee || ending == byBoth)
		}
	})
	ctx, cancel := context.WithTimeout(s.T.Context(), patience)
	defer cancel()
	switch out, err := caller.Call(ctx, callee.ID(), options...); {
	case err == nil:
		count.started.Add(1)
		take(out, random, ending != byCallee)
	case ending == byGivingUp && errors.Is(err, context.DeadlineExceeded):
		count.cancelled.Add(1)
	default:
		s.T.Errorf("the call has failed: %v", err)
	}
	s.Pass(40 * time.Second) // longer than SIP retransmits
	stopWaiting()
	answering.Wait()
	s.Want("calls in the radios", len(caller.Calls())+len(callee.Calls()), 0)
}

func TestThousandCallsOnABadNetwork(t *testing.T) {
	const seeds, callsEach = 10, 100
	config := station()
	config.SIP.Listen = []string{"udp://" + rig.ServerIP + ":5060"} // TCP would hide the loss from SIP
	config.Calls.HangTime = time.Hour                               // and this timer would hide a call that is stuck
	config.Calls.RingTimeout = time.Hour
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			rig.SimulateSeed(t, seed, config, func(s *rig.System) {
				radios := []*rig.Radio{s.Radio("alice"), s.Radio("bob")}
				s.Pass(time.Second)
				sockets, random, count := s.Sim.OpenSockets(), rand.New(rand.NewPCG(seed, 0)), new(tally)
				watchRelay(s)
				s.Sim.SetConditions(badNetwork)
				for i := 0; i < callsEach && !s.T.Failed(); i++ {
					oneLossyCall(s, radios[i%2], radios[1-i%2], random, count)
					s.WantIdle()
					if open := s.Sim.OpenSockets(); open > sockets {
						s.T.Errorf("call %d has left %d sockets open", i, open-sockets)
					}
				}
				summary := fmt.Sprintf("%d started, %d cancelled, %d bursts, %d of %d frames heard",
					count.started.Load(), count.cancelled.Load(), count.bursts.Load(), count.heard.Load(), count.sent.Load())
				s.T.Log(summary)
				// Two hops let 64% of the speech through, and a few packets come too late.
				if count.cancelled.Load() == 0 || count.bursts.Load() < callsEach || 2*count.heard.Load() < count.sent.Load() {
					s.T.Errorf("the run has tried too little: %s", summary)
				}
			})
		})
	}
}

// The whole floor, with a queue and a dispatcher who pre-empts, and members who
// come and go. When the network has mended, the floor serves everyone.
func TestGroupCallOnABadNetwork(t *testing.T) {
	config := station()
	config.SIP.Listen = []string{"udp://" + rig.ServerIP + ":5060"}
	config.Groups[1].Members = config.Groups[0].Members
	for seed := range uint64(10) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			rig.SimulateSeed(t, seed, config, func(s *rig.System) {
				users := []string{"alice", "bob", "carol", "dispatch"}
				radios, calls := gather(s, "canteen", users...)
				watchRelay(s)
				s.Sim.SetConditions(badNetwork)
				var all sync.WaitGroup
				count := new(tally)
				for i := range calls {
					all.Go(func() {
						random := rand.New(rand.NewPCG(seed, uint64(i)))
						for range 8 {
							if chatter(s, calls[i], random, count); random.IntN(4) == 0 {
								calls[i].Hangup()
								calls[i] = radios[i].MustCall("canteen")
							}
						}
					})
				}
				all.Wait()
				if count.bursts.Load() < 20 {
					s.T.Errorf("only %d bursts", count.bursts.Load())
				}

				s.Sim.SetConditions(simnet.Conditions{})
				s.Pass(40 * time.Second)
				for i, call := range calls {
					listener := calls[(i+1)%len(calls)]
					heardSoFar(s, listener)
					s.Say(call, loudAndClear)
					s.Hear(listener, users[i], loudAndClear)
					s.Pass(time.Second)
				}
			})
		})
	}
}
