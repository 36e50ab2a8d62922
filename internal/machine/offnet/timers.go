package offnet

import (
	"cmp"
	"time"
)

// Timers are those of TS 24.379 §B.3, and the counters of §C.2. Zero selects the
// default, which follows each.
type Timers struct {
	TFG1  time.Duration // a probe waits for an announcement; 150 ms
	TFG3  time.Duration // the probe is repeated; 40 ms
	TFG4  time.Duration // a group call rings; 30 s
	TFG5  time.Duration // a call that was left is forgotten; 30 s
	TFG11 time.Duration // the end of an emergency is repeated; 1 s
	TFG12 time.Duration // the end of an imminent peril is repeated; 1 s

	TFP1 time.Duration // a set-up request is repeated; 40 ms
	TFP2 time.Duration // a private call rings; 30 s
	TFP3 time.Duration // a release is repeated; 40 ms
	TFP4 time.Duration // an acceptance is repeated; 40 ms
	TFP5 time.Duration // the longest private call; no limit
	TFP6 time.Duration // the cancellation of an emergency is repeated; 40 ms
	TFP7 time.Duration // a call that is over is forgotten; 1 s
	TFP8 time.Duration // an emergency private call becomes an ordinary one; 180 s
	TFP9 time.Duration // a caller waits for the user to answer; 30 s

	TFB1 time.Duration // the longest broadcast; 300 s
	TFB2 time.Duration // its announcement is repeated; 3 s
	TFB3 time.Duration // it rings; 30 s

	TFE1 time.Duration // an alert that is not repeated is over; 30 s
	TFE2 time.Duration // an alert is repeated; 5 s

	CFG11, CFG12           int // how often each is sent in all; 5
	CFP1, CFP3, CFP4, CFP6 int // the same; 3

	// Grace is added to the last TFP1, TFP4 and TFP6, whose expiry ends a call; none.
	// Three times 40 ms suit a sidelink, but not a peer that first has to wake its
	// Wi-Fi and then to open a key.
	Grace time.Duration
}

func (t Timers) withDefaults() Timers {
	const sidelinkPeriod, user = 40 * time.Millisecond, 30 * time.Second
	for d, fallback := range map[*time.Duration]time.Duration{
		&t.TFG1: 150 * time.Millisecond, &t.TFG3: sidelinkPeriod, &t.TFG4: user, &t.TFG5: 30 * time.Second,
		&t.TFG11: time.Second, &t.TFG12: time.Second,
		&t.TFP1: sidelinkPeriod, &t.TFP2: user, &t.TFP3: sidelinkPeriod, &t.TFP4: sidelinkPeriod,
		&t.TFP6: sidelinkPeriod, &t.TFP7: time.Second, &t.TFP8: 180 * time.Second, &t.TFP9: user,
		&t.TFB1: 300 * time.Second, &t.TFB2: 3 * time.Second, &t.TFB3: user,
		&t.TFE1: 30 * time.Second, &t.TFE2: 5 * time.Second,
	} {
		*d = cmp.Or(*d, fallback)
	}
	for count, fallback := range map[*int]int{&t.CFG11: 5, &t.CFG12: 5, &t.CFP1: 3, &t.CFP3: 3, &t.CFP4: 3, &t.CFP6: 3} {
		*count = cmp.Or(*count, fallback)
	}
	return t
}
