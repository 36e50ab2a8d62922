package load

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/wilco-mcptt/wilco/client"
)

// privateBurst is all that is said in a private call.
const privateBurst = time.Second

var errNoRadio = errors.New("no simulated radio was free")

// radiosForPrivateCalls is the least that keeps up with a server which answers at once.
func (m Mix) radiosForPrivateCalls() int {
	lasts := (privateBurst + lastFrames).Seconds()
	return 2 * int(math.Ceil(m.PrivateCalls*lasts)+math.Ceil(m.EmergencyCalls*lasts))
}

// pair is two radios that call each other.
type pair struct{ caller, callee *client.Radio }

// callPrivately makes the private calls. Emergencies have radios of their own, so that
// ordinary calls which hang cannot keep them from being tried.
func (r *run) callPrivately(ctx context.Context, radios []*client.Radio) {
	pairs := len(radios) / 2
	reserved := 0
	if r.EmergencyCalls > 0 {
		reserved = max(Mix{EmergencyCalls: r.EmergencyCalls}.radiosForPrivateCalls()/2, int(float64(pairs)*r.EmergencyCalls/(r.EmergencyCalls+r.PrivateCalls)))
	}
	r.working.Go(func() { r.callAtRate(ctx, radios[:2*reserved], r.EmergencyCalls, EmergencyAccess, client.Emergency) })
	r.callAtRate(ctx, radios[2*reserved:], r.PrivateCalls, EndToEndAccess, client.Normal)
}

func (r *run) callAtRate(ctx context.Context, radios []*client.Radio, rate float64, kpi KPI, level client.Level) {
	if rate <= 0 {
		return
	}
	free := make(chan pair, len(radios)/2)
	for i := range cap(free) {
		free <- pair{radios[2*i], radios[2*i+1]}
	}
	r.every(ctx, time.Duration(float64(time.Second)/rate), 0.5, func(_ int, due time.Time) {
		select {
		case p := <-free:
			r.callOnce(ctx, p, due, kpi, level)
			free <- pair{p.callee, p.caller}
		default:
			r.record(kpi, due, errNoRadio)
		}
	})
}

// callOnce measures from the press to the signal to speak, with the call set up between.
func (r *run) callOnce(ctx context.Context, p pair, due time.Time, kpi KPI, level client.Level) {
	ctx, cancel := context.WithTimeout(ctx, patience+privateBurst)
	defer cancel()
	var talk *client.Talk
	call, err := p.caller.Call(ctx, p.callee.ID(), client.TalkFirst(), client.AutoAnswer(), client.AtLevel(level))
	if err == nil {
		defer call.Hangup()
		talk, err = call.Talk(ctx)
	}
	if r.record(kpi, due, err); err != nil {
		return
	}
	heard := make(chan int, 1)
	for _, in := range p.callee.Calls() {
		if in.Info().Caller == p.caller.ID() {
			go func() { heard <- r.listen(in) }()
			defer func() {
				sleepUntil(ctx, time.Now().Add(r.Playout+turnaround))
				call.Hangup()
				in.Hangup()
				r.heard.Add(int64(<-heard))
			}()
			break
		}
	}
	sent, err := speak(ctx, talk, privateBurst)
	r.due.Add(int64(sent))
	r.fail("speech", err)
}
