package client

import (
	"context"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/standby"
)

// MaxPreEstablished is the most pre-established sessions that a radio keeps.
const MaxPreEstablished = 8

// PreEstablished keeps n sessions ready from the login on (TS 24.379 §8). Each
// carries one call at a time, either way, with no new ports or SDP exchange. A call
// that finds none free is set up on demand.
func PreEstablished(n int) Option { return func(c *config) { c.standbys = n } }

// SetPreEstablished changes how many sessions are kept ready, and with codecs which
// of the radio's they offer. Those that are too many are released, idle ones first,
// and with them their calls.
func (r *Radio) SetPreEstablished(ctx context.Context, n int, codecs ...string) error {
	if n < 0 || n > MaxPreEstablished {
		return invalid("%d pre-established sessions: ask for 0 to %d", n, MaxPreEstablished)
	}
	formats, err := formatsOf(r.config.offeredFormats, codecs)
	if err != nil {
		return err
	}
	if r.ctx.Err() != nil {
		return ErrClosed
	}
	return r.public(r.standby.Resize(ctx, n, formats))
}

// PreEstablishedSessions returns how many there are at this moment, in use or not.
func (r *Radio) PreEstablishedSessions() int { return r.standby.Len() }

// openStandby makes an empty pool, and returns the work that replaces each session
// which ends.
func (r *Radio) openStandby() (refill func(context.Context)) {
	short := make(chan struct{}, 1)
	r.standby = standby.NewPool(standby.Config{
		Agent: r.agent, Service: r.service, UserID: r.ID(), Ports: r.portsConfig,
		Pick: r.pickFormat, Invited: r.offered, Short: func() { displace(short, struct{}{}) },
	})
	return func(ctx context.Context) {
		var backoff, wait time.Duration
		var retry <-chan time.Time
		for {
			select {
			case <-short:
			case <-retry:
			case <-ctx.Done():
				return
			}
			if err := r.standby.Refill(ctx); err == nil {
				backoff, retry = 0, nil
			} else {
				r.config.log.Info("cannot replace a pre-established session yet", "error", err)
				backoff, wait = backOff(backoff)
				retry = time.After(wait)
			}
		}
	}
}

func (r *Radio) closeStandby() {
	ctx, cancel := context.WithTimeout(context.Background(), farewellTimeout)
	defer cancel()
	if err := r.standby.Resize(ctx, 0, nil); err != nil {
		r.config.log.Info("the server has not confirmed the end of a pre-established session", "error", err)
	}
}
