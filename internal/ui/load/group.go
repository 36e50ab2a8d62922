package load

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/client"
)

const (
	// minGroup is a talker, a listener and a latecomer.
	minGroup = 3
	// turnaround is the silence between two bursts in a group.
	turnaround = 100 * time.Millisecond
	// lastFrames is how long the speech that is on its way gets to arrive.
	lastFrames = 500 * time.Millisecond
)

// group is one group call. Its last radio is the latecomer, which enters it now and then.
type group struct {
	*run
	id     string
	radios []*client.Radio

	calls     []*client.Call // of all others
	listening sync.WaitGroup
	entering  atomic.Bool
	quiet     atomic.Int64 // when the latest burst ended, since the epoch
	talking   atomic.Bool
}

func (g *group) latecomer() *client.Radio { return g.radios[len(g.radios)-1] }

// open brings every member into the call, and the latecomer out again: it stays
// affiliated, as TS 22.179 §6.15.4.2 assumes.
func (g *group) open(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience+time.Duration(len(g.radios))*time.Second)
	defer cancel()
	for _, radio := range g.radios {
		if err := radio.Affiliate(ctx, g.id); err != nil {
			return fmt.Errorf("%s cannot affiliate to %s: %w", radio.ID(), g.id, err)
		}
	}
	for _, radio := range g.radios {
		call, err := radio.Call(ctx, g.id)
		switch {
		case err != nil:
			return fmt.Errorf("%s cannot call %s: %w", radio.ID(), g.id, err)
		case radio == g.latecomer():
			call.Hangup()
		default:
			g.calls = append(g.calls, call)
			g.listening.Go(func() { g.heard.Add(int64(g.listen(call))) })
		}
	}
	g.keepOpen()
	return nil
}

// keepOpen presses now and then until the traffic begins, or the server would end the
// call for its silence while the other groups are set up.
func (g *group) keepOpen() {
	g.listening.Go(func() {
		for {
			select {
			case <-time.After(5 * time.Second):
			case <-g.calls[0].Done():
				return
			}
			if g.talking.Load() {
				return
			}
			ctx, cancel := context.WithTimeout(context.Background(), time.Second)
			if talk, err := g.calls[0].Talk(ctx); err == nil {
				_ = talk.Close() // nothing was said
			}
			cancel()
		}
	})
}

// talk has the members take turns.
func (g *group) talk(ctx context.Context, phase float64) {
	g.talking.Store(true)
	period := g.Burst + turnaround
	entries := g.LateEntries * period.Seconds() / float64(g.GroupCalls) // in each burst
	g.every(ctx, period, phase, func(n int, due time.Time) {
		pressing, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		talk, err := g.calls[n%len(g.calls)].Talk(pressing)
		if g.record(AccessTime, due, err); err != nil {
			return
		}
		if int(phase+entries*float64(n+1)) > int(phase+entries*float64(n)) {
			g.working.Go(func() { g.enterLate(ctx, time.Now().Add(g.Burst/10+rand.N(g.Burst/2))) })
		}
		sent, err := speak(ctx, talk, g.Burst)
		g.due.Add(int64(sent * (len(g.calls) - 1)))
		g.quiet.Store(int64(time.Since(epoch)))
		g.fail("speech", err)
	})
}

// enterLate measures from the wish to listen to the first speech that is played.
func (g *group) enterLate(ctx context.Context, due time.Time) {
	if !sleepUntil(ctx, due) {
		return
	}
	if !g.entering.CompareAndSwap(false, true) {
		g.record(LateEntry, due, errNoRadio)
		return
	}
	defer g.entering.Store(false)
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	call, err := g.latecomer().Call(ctx, g.id)
	if err == nil {
		defer call.Hangup()
		_, err = call.ReadFrame(ctx)
	}
	g.record(LateEntry, due, err)
}

func (g *group) close() error {
	time.Sleep(time.Until(epoch.Add(time.Duration(g.quiet.Load()) + lastFrames)))
	for _, call := range g.calls {
		g.fail("group call", call.Err())
		call.Hangup()
	}
	g.listening.Wait()
	return nil
}
