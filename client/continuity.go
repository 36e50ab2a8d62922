package client

import (
	"context"
	"errors"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Moved is an event of a Radio: it has registered from a new address, and its calls follow.
const Moved EventKind = "moved"

// How often the radio looks at its own address: in a call, and otherwise.
const watchInCall, watchIdle = 250 * time.Millisecond, 2 * time.Second

// NetworkChanged tells the radio that the way to its server may have changed. It
// registers again and moves its calls, which keep their keys and their place at the
// floor (TS 24.379 §14A.2.1, §14A.3.1). [Moved] follows if anything had changed.
//
// The radio sees a change of its own address by itself, within 250 ms in a call, and
// one at a NAT with its next keep-alive. This is for a program that knows sooner.
func (r *Radio) NetworkChanged() {
	r.followAddress()
	displace(r.rerouted, struct{}{})
}

// followAddress takes SIP to the address that now leads to the server.
func (r *Radio) followAddress() {
	if endpoint := r.agent.Endpoint; endpoint.Stranded() {
		if err := endpoint.Rebind(); err != nil {
			r.config.log.Info("cannot use the new address yet", "error", err)
		}
	}
}

// watchAddress notices when another of the machine's addresses leads to the server.
func (r *Radio) watchAddress(ctx context.Context) {
	if r.agent.Endpoint.FirstHop().AddrPort.Addr().IsLoopback() { // that address is never lost
		return
	}
	tick := time.NewTicker(watchInCall)
	defer tick.Stop()
	for looked := time.Now(); ; {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
		if time.Since(looked) < watchIdle && len(r.allCalls()) == 0 {
			continue
		}
		if looked = time.Now(); !r.OffNetwork() && r.agent.Endpoint.Stranded() {
			r.NetworkChanged()
		}
	}
}

// flowFailed takes the loss of a connection, or of a NAT's binding (RFC 5626 §4.4).
// The server cannot send on a connection that has gone, so its dialogs have to move.
func (r *Radio) flowFailed(flow sip.Flow) {
	if flow.Transport != sip.UDP {
		r.severed.Store(true)
	}
	r.doubtStanding()
}

// followRegistration moves the calls as soon as the registration shows a new path.
func (r *Radio) followRegistration(moved bool) {
	if moved {
		r.events.emit(Event{Kind: Moved})
	}
	if !r.severed.Swap(false) && !moved {
		return
	}
	for _, c := range r.allCalls() {
		c.loop.Post(c.move)
	}
	r.standby.Move()
}

// move offers the call's media from new ports, in a new dialog. A call that has yet to
// start moves when it does, and one on a pre-established session moves with that.
func (c *Call) move() {
	d, own := c.dialog.(*leg.Dialog)
	ports, movable := c.ports.(interface{ Rebind() error })
	if c.over || !own || !movable {
		return
	}
	if !isClosed(c.started) {
		c.radio.spawn(func(ctx context.Context) {
			if c.await(ctx, c.started) == nil {
				c.loop.Post(c.move)
			}
		})
		return
	}
	if err := ports.Rebind(); err != nil {
		c.hangUp(err)
		return
	}
	m := &leg.Message{Info: xmldoc.Info{SessionType: xmldoc.SessionType(c.info.Kind), RequestURI: c.info.Group, ClientID: c.radio.ClientID()}}
	c.askPriority(m, emergency.Indications{})
	m.SDP = c.offer([]sdp.Format{c.format}, false)
	d.Move(c.radio.service, m, func(answer *leg.Message, err error) {
		handle{c}.in(func() {
			switch {
			case err == nil:
				c.updateAnswered(m, answer)
			case errors.Is(err, warning.DoesNotExist):
				c.hangUp(c.radio.public(warning.DoesNotExist.Becausef("the server has lost the call")))
			case !errors.Is(err, warning.RequestTerminated): // else a later move has taken over
				c.hangUp(c.radio.public(err))
			}
		})
	})
}
