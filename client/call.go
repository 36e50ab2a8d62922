package client

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/direct"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// linger is how long a call that the other side has ended waits for speech that
// its BYE has overtaken.
const linger = 60 * time.Millisecond

// Call is this radio's part in one call. It is an io.Reader of what is heard.
type Call struct {
	radio    *Radio
	loop     *loop.Loop
	began    time.Time
	views    *views // the radio's, or in a call between two its own
	covert   bool   // the user is to notice nothing of it (TS 24.379 §11.1.6.2.0)
	snapshot atomic.Pointer[CallInfo]
	heard    heard
	started  chan struct{}
	done     chan struct{}
	err      error // set before done is closed

	// The rest belongs to the loop.
	info    CallInfo
	dialog  dialog
	plan    *plan        // of a call that this radio places, until it has its answer
	opening *leg.Message // the first INVITE, sent or received, until it has its answer
	over    bool
	// wanted says that Answer came before the invitation was looked at, and
	// unannounced that the user never learnt of it.
	wanted, unannounced bool
	startedAt           time.Time // set before started is closed
	ports               path
	direct              *direct.Link // the dialog and the ports of a call off the network; it never changes
	ssrc                uint32       // for speech, unless a grant assigns another
	media
	floorControl
	shared
	roster *roster // nil until someone asks
}

// newCall opens the loop of a call, which has yet to be added to the radio's. It
// runs on the ports of link, or with nil on ports of its own.
func (r *Radio) newCall(info CallInfo, link carrier) (*Call, error) {
	c := &Call{
		radio: r, began: time.Now(), views: &r.views, covert: info.ListenedTo || info.covert, info: info,
		started: make(chan struct{}), done: make(chan struct{}),
	}
	if info.Kind.TwoParty() {
		c.views = new(views)
	}
	if err := c.openPath(link); err != nil {
		return nil, err
	}
	c.loop = loop.Start(func(err error) {
		r.config.log.Error("a call has failed and is released", "error", err)
		c.hangUp(err)
	})
	c.playout = c.loop.NewTimer(c.play)
	c.openFloor()
	c.publish()
	return c, nil
}

func randomSSRC() uint32 { return rand.Uint32() | 1 } // never 0, which means none

// add makes c one of the radio's calls, unless the radio is closing, or already
// has a call in the same group. That one is returned instead, and c is discarded.
func (r *Radio) add(c *Call) (*Call, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	other := r.callInLocked(c.Info().Group)
	if other == nil && r.ctx.Err() == nil {
		r.calls[c] = struct{}{}
		r.running.Go(func() { <-c.loop.Done() })
		return c, nil
	}
	c.ports.Close()
	c.loop.Stop()
	if other == nil {
		return nil, ErrClosed
	}
	return other, nil
}

func (r *Radio) forget(c *Call) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.calls, c)
}

// callIn returns the radio's call in a group, or nil.
func (r *Radio) callIn(group string) *Call {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.callInLocked(group)
}

func (r *Radio) callInLocked(group string) *Call {
	for c := range r.calls {
		if group != "" && c.snapshot.Load().Group == group {
			return c
		}
	}
	return nil
}

// Done is closed when the call is over. What was heard can still be read.
func (c *Call) Done() <-chan struct{} { return c.done }

// Err returns why the call failed or was cut short. It is nil during the call, and
// after an ordinary hang-up at either end.
func (c *Call) Err() error {
	if !isClosed(c.done) {
		return nil
	}
	return c.err
}

// Hangup ends a private call, leaves a group call, or declines a call that
// rings. It may be called more than once.
func (c *Call) Hangup() {
	if !c.Info().Locked { // TS 24.379 §11.1.6.2.1.3, §11.1.6.2.2.3
		c.leave()
	}
}

func (c *Call) leave() {
	c.loop.Post(func() { c.hangUp(nil) })
	<-c.loop.Done()
	if c.dialog != nil {
		select {
		case <-c.dialog.Done():
		case <-time.After(farewellTimeout):
		}
	}
}

// hangUp sends what the state calls for: a refusal (TS 24.379 §6.2.3.2.1,
// §6.2.3.2.2), or a CANCEL or BYE (§11.1.3.1.1.1, §10.1.1.2.3.1, §10.1.2.2.3.1,
// §17.2.3.1.1, §17.2.4.1.1).
func (c *Call) hangUp(cause error) {
	switch {
	case c.over || c.dialog == nil:
	case c.info.Incoming && c.opening != nil:
		c.dialog.Refuse(c.radio.restricted(warning.Declined))
	default:
		c.dialog.Release(&leg.Message{Info: xmldoc.Info{ReleaseReason: xmldoc.ReleaseReason(c.info.Reason)}})
	}
	c.end(cause)
	c.dispose()
}

// released takes the other side's CANCEL or BYE (TS 24.379 §11.1.3.1.1.2,
// §11.1.4.2, §11.1.6.2.1.4, §10.1.1.2.3.3, §10.1.2.2.3.3, §17.2.3.1.2, §17.2.4.1.2).
func (c *Call) released(m *leg.Message) {
	var cause error
	if len(m.Warnings) > 0 {
		cause = c.radio.public(m.Warnings[0])
	}
	c.info.Reason = string(m.Info.ReleaseReason)
	c.end(cause)
	c.loop.NewTimer(c.dispose).After(linger)
}

// probe ends a call that the server has lost.
func (c *Call) probe() {
	if !c.over && isClosed(c.started) {
		c.dialog.Probe(func(err error) { c.loop.Post(func() { c.hangUp(c.radio.public(err)) }) })
	}
}

// start follows the 200 to the first INVITE, whoever sent it.
func (c *Call) start() {
	c.opening, c.plan, c.info.Ringing, c.startedAt = nil, nil, false, time.Now()
	c.publish()
	c.radio.callBacks.fulfil(c.info)
	close(c.started)
	c.emit(Event{Kind: CallStarted})
}

// end stops all that the call sends.
func (c *Call) end(cause error) {
	if c.over {
		return
	}
	c.over, c.err, c.info.Ringing = true, cause, false
	c.publish()
	c.radio.forget(c)
	if c.opening != nil && !c.info.Incoming {
		c.priorityRefused(c.opening)
	}
	c.radio.noteEmergency()
	if c.direct != nil && c.info.Group != "" { // there a group has a level only in its call
		c.radio.changeView(c, c.info.Group, "", func(v *emergency.View) { v.Learnt(emergency.Normal) })
	}
	c.closeFloor()
	c.roster.end()
}

// dispose hands over the last speech and frees all that the call holds.
func (c *Call) dispose() {
	if isClosed(c.done) {
		return
	}
	defer func() { // also if a decoder panics
		c.heard.close()
		close(c.done)
		if !c.unannounced {
			c.emit(Event{Kind: CallEnded, Err: c.err})
		}
		c.loop.Stop()
	}()
	c.ports.Close()
	c.closeMedia()
}

func (c *Call) emit(e Event) {
	if !c.covert {
		e.Call, e.Group = c, c.info.Group
		c.radio.events.emit(e)
	}
}

// do runs work on the loop of a call that has started and is not over.
func (c *Call) do(ctx context.Context, work func() error) error {
	err := c.loop.Do(ctx, func() error {
		switch {
		case c.over:
			return ErrEnded
		case !isClosed(c.started):
			return ErrUnanswered
		}
		return work()
	})
	if errors.Is(err, loop.ErrStopped) {
		return ErrEnded
	}
	return err
}

// await waits for a step of the call, unless the call or ctx ends first.
func (c *Call) await(ctx context.Context, step <-chan struct{}) error {
	select {
	case <-step:
	case <-c.done:
	case <-ctx.Done():
	}
	if isClosed(step) {
		return nil
	}
	return cmp.Or(ctx.Err(), c.Err(), ErrEnded)
}

func isClosed(ch <-chan struct{}) bool {
	select {
	case <-ch:
		return true
	default:
		return false
	}
}

// handle is a call as its dialog sees it. It moves the dialog's calls onto the loop.
type handle struct{ c *Call }

func (h handle) in(work func()) {
	h.c.loop.Post(func() {
		if !h.c.over {
			work()
		}
	})
}

func (h handle) Progress(status int, m *leg.Message) { h.in(func() { h.c.progress(status, m) }) }
func (h handle) Accept(m *leg.Message)               { h.in(func() { h.c.accepted(m) }) }
func (h handle) Refuse(err error)                    { h.in(func() { h.c.refused(err) }) }
func (h handle) Inform(m *leg.Message)               { h.in(func() { h.c.informed(m) }) }
func (h handle) Release(m *leg.Message)              { h.in(func() { h.c.released(m) }) }

func (h handle) Update(m *leg.Message, reply func(*leg.Message, error)) {
	if !h.c.loop.Post(func() { reply(h.c.updated(m)) }) {
		reply(nil, warning.DoesNotExist)
	}
}
