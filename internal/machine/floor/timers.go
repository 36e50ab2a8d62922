package floor

import "time"

// ParticipantTimers are the timers and counters of a Participant
// (TS 24.380 §11.1.1, §11.2.1). Zero selects the default.
type ParticipantTimers struct {
	T100 time.Duration // Floor Release is repeated; 500 ms
	T101 time.Duration // Floor Request is repeated; 500 ms
	T103 time.Duration // a silent talker is taken to have finished; 4 s
	T104 time.Duration // Floor Queue Position Request is repeated; 500 ms
	T132 time.Duration // the user accepts a grant from the queue; 2 s
	T134 time.Duration // the result of cancelling queued requests arrives; 2 s

	C100, C101, C104 int // how often each message is sent in all; 3
}

func (t ParticipantTimers) withDefaults() ParticipantTimers {
	return ParticipantTimers{
		T100: positive(t.T100, 500*time.Millisecond),
		T101: positive(t.T101, 500*time.Millisecond),
		T103: positive(t.T103, 4*time.Second),
		T104: positive(t.T104, 500*time.Millisecond),
		T132: positive(t.T132, 2*time.Second),
		T134: positive(t.T134, 2*time.Second),
		C100: positive(t.C100, 3),
		C101: positive(t.C101, 3),
		C104: positive(t.C104, 3),
	}
}

// ArbiterTimers are the timers and counters of an Arbiter (TS 24.380 §11.1.3,
// §11.2.3). Zero selects the default.
type ArbiterTimers struct {
	T1  time.Duration // a silent talker loses the floor; 4 s
	T2  time.Duration // the longest burst; 30 s
	T3  time.Duration // a revoked talker may finish; 3 s
	T4  time.Duration // an idle call is reported as inactive; 30 s
	T7  time.Duration // Floor Idle is repeated; 2 s
	T8  time.Duration // Floor Revoke is repeated; 1 s
	T11 time.Duration // T1 for an overriding talker; 4 s
	T12 time.Duration // T2 for an overriding talker; 30 s
	T20 time.Duration // Floor Granted for a queued request is repeated; 1 s

	C7  int // how often Floor Idle is sent in all; 10
	C20 int // how often Floor Granted is sent in all; 3

	// Revokes is how many Floor Revoke messages someone who talks without
	// permission may ignore before being reported; 10.
	Revokes int
}

func (t ArbiterTimers) withDefaults() ArbiterTimers {
	return ArbiterTimers{
		T1:      positive(t.T1, 4*time.Second),
		T2:      positive(t.T2, 30*time.Second),
		T3:      positive(t.T3, defaultGrace),
		T4:      positive(t.T4, 30*time.Second),
		T7:      positive(t.T7, 2*time.Second),
		T8:      positive(t.T8, time.Second),
		T11:     positive(t.T11, 4*time.Second),
		T12:     positive(t.T12, 30*time.Second),
		T20:     positive(t.T20, time.Second),
		C7:      positive(t.C7, 10),
		C20:     positive(t.C20, 3),
		Revokes: positive(t.Revokes, 10),
	}
}

// defaultGrace is the default of T3.
const defaultGrace = 3 * time.Second

// positive returns v, or fallback if v is not above zero.
func positive[T ~int | ~int64 | ~uint8](v, fallback T) T {
	if v > 0 {
		return v
	}
	return fallback
}
