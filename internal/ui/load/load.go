// Package load drives many radios against a server, and measures the KPIs of
// TS 22.179 §6.15. The radios are the SDK's, on real sockets, with all their
// cryptography; only the speech codec is left out.
//
// The load is an open loop. Each request has its time, is made then whether or not
// earlier ones have finished, and is measured from then, so a server that stalls
// cannot hide that by holding the generator up.
package load

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/client"
)

// Config describes a run.
type Config struct {
	// Users are those who log in. Their groups are learnt from the server.
	Users []User
	// Dial puts one of them on the air.
	Dial func(ctx context.Context, user User, options ...client.Option) (*client.Radio, error)
	Mix
	// Progress is told how far a stage has come, from one goroutine at a time.
	Progress func(stage string, done, total int)
}

// User is an account on the server.
type User struct{ Name, Password string }

// Mix is the traffic of a run.
type Mix struct {
	Duration time.Duration `json:"duration"`
	// GroupCalls run throughout, and their members talk in turn for Burst each.
	GroupCalls int           `json:"group_calls"`
	Burst      time.Duration `json:"burst"`
	// These are per second. Private and emergency calls are between radios that have
	// nothing else to do, and have one burst of a second.
	PrivateCalls   float64 `json:"private_calls_per_second"`
	EmergencyCalls float64 `json:"emergency_calls_per_second"`
	LateEntries    float64 `json:"late_entries_per_second"`
	// Playout is the depth of the radios' jitter buffers.
	Playout time.Duration `json:"playout"`
}

// patience bounds each request, and so the end of a run.
const patience = 10 * time.Second

// ErrMix reports traffic that the fleet cannot make.
var ErrMix = errors.New("the fleet does not fit the mix")

// run is one in progress.
type run struct {
	Config
	meter
	start   time.Time
	working sync.WaitGroup
}

// Run logs the fleet in, makes the traffic and logs off. If ctx ends during the
// traffic, the report is of what was done by then.
func Run(ctx context.Context, c Config) (*Report, error) {
	r := &run{Config: c}
	began := time.Now()
	fleet, err := r.logIn(ctx)
	defer r.logOff(fleet)
	if err != nil {
		return nil, err
	}
	loginTime := time.Since(began)
	groups, idle, err := r.cast(fleet)
	if err == nil {
		err = inParallel(ctx, groups, r.stage("starting group calls"), func(g *group) error { return g.open(ctx) })
	}
	if err != nil {
		return nil, err
	}

	r.start = time.Now()
	for i, g := range groups {
		r.working.Go(func() { g.talk(ctx, float64(i)/float64(len(groups))) })
	}
	r.working.Go(func() { r.callPrivately(ctx, idle) })
	for seconds, done := int(r.Duration.Seconds()), 0; done <= seconds && sleepUntil(ctx, r.start.Add(time.Duration(done)*time.Second)); done++ {
		r.Progress("making calls", done, seconds)
	}
	r.working.Wait()
	elapsed := time.Since(r.start)
	if err := inParallel(context.WithoutCancel(ctx), groups, r.stage("ending group calls"), (*group).close); err != nil {
		return nil, err
	}
	return r.report(len(fleet), loginTime, elapsed), nil
}

// cast gives each radio its part: in one of the first groups that have enough
// members, or else in private calls.
func (r *run) cast(fleet []*client.Radio) (groups []*group, idle []*client.Radio, err error) {
	var order []string
	members := make(map[string][]*client.Radio)
	for _, radio := range fleet {
		var id string
		if own := radio.Groups(); len(own) > 0 {
			id = own[0].ID
		}
		if members[id] == nil {
			order = append(order, id)
		}
		members[id] = append(members[id], radio)
	}
	for _, id := range order {
		if id != "" && len(groups) < r.GroupCalls && len(members[id]) >= minGroup {
			groups = append(groups, &group{run: r, id: id, radios: members[id]})
		} else {
			idle = append(idle, members[id]...)
		}
	}
	switch {
	case len(groups) < r.GroupCalls:
		err = fmt.Errorf("%w: it has %d groups of %d or more, for %d group calls", ErrMix, len(groups), minGroup, r.GroupCalls)
	case len(idle) < r.radiosForPrivateCalls():
		err = fmt.Errorf("%w: %d radios are in no group call, and the private calls need %d", ErrMix, len(idle), r.radiosForPrivateCalls())
	}
	return groups, idle, err
}

// every calls work at its times during the run, each on a goroutine of its own. phase,
// from 0 to 1, says where in the first interval they begin.
func (r *run) every(ctx context.Context, interval time.Duration, phase float64, work func(n int, due time.Time)) {
	first := time.Duration(phase * float64(interval))
	for n := 0; ; n++ {
		offset := first + time.Duration(n)*interval
		due := r.start.Add(offset)
		if offset >= r.Duration || !sleepUntil(ctx, due) {
			return
		}
		r.working.Go(func() { work(n, due) })
	}
}

func sleepUntil(ctx context.Context, t time.Time) bool {
	select {
	case <-time.After(time.Until(t)):
		return true
	case <-ctx.Done():
		return false
	}
}
