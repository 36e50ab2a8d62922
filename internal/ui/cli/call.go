package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/client"
	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/ui/deck"
)

// caller is one run of `wilco call`.
type caller struct {
	*callFlags
	*login
	targets []string

	speech, announcement []int16
	radio                *client.Radio
	names                names
}

func (c *caller) run(ctx context.Context) (err error) {
	if c.speech, err = readSpeech(ctx, c.play); err != nil {
		return err
	}
	if c.announcement, err = readSpeech(ctx, c.announce); err != nil {
		return err
	}
	if err := checkOutput("record", c.record, c.play, c.announce); err != nil {
		return err
	}
	c.offnet.deaf = true
	if c.radio, err = c.dial(ctx, noPrivateCalls); err != nil {
		return err
	}
	var background sync.WaitGroup
	defer background.Wait()
	defer c.radio.Close()
	c.names = namesOf(c.radio)

	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	events := c.radio.Events(context.WithoutCancel(ctx))
	background.Go(func() { c.watch(events, abort) })

	tape, err := startRecording(ctx, c.out, c.record)
	if err != nil {
		return err
	}
	defer tape.finish(&err)
	call, err := c.place(ctx)
	if err != nil {
		return err
	}

	var samples int
	var tapeErr error
	var recorded sync.WaitGroup
	// A call that the other user transfers is made afresh, to whoever takes it over.
	for next := call; next != nil; next = successor(c.radio, call) {
		call = next
		recorded.Wait()
		recorded.Go(func() {
			if samples, tapeErr = tape.Record(next, deck.Observer{}); tapeErr != nil {
				abort(tapeErr)
			}
		})
		err = c.converse(ctx, call)
		if call.Hangup(); ctx.Err() != nil {
			break
		}
	}
	c.radio.Close() // which also ends an ambient call that this end may not release
	recorded.Wait()
	if err = cmp.Or(tapeErr, err); err != nil {
		return err
	}
	background.Wait() // so that the result is the last line
	c.out.result("%s: sent %s, %s", c.names.call(call.Info()), seconds(len(c.speech)), heard(samples, call.Stats()))
	return nil
}

// watch reports progress until the radio is closed, and gives up with the server.
func (c *caller) watch(events <-chan client.Event, abort context.CancelCauseFunc) {
	r := reporter{names: c.names, news: c.out.note, trouble: c.out.note}
	for e := range events {
		switch e.Kind {
		case client.OffAir:
			abort(e.Err)
		case client.CallEnded, client.AffiliationChanged: // the outcome tells enough
		case client.ParticipantsChanged:
			c.out.result("in the call: %s", c.names.list(e.Users))
		case client.CallStarted:
			r.report(e)
			if len(c.codecs) == 0 {
				c.out.note("%s", codec.Describe())
			}
			if info := e.Call.Info(); !info.Kind.TwoParty() && !info.OffNetwork {
				c.out.note("%s: session %s", c.names.call(info), info.Session)
			}
		default:
			r.report(e)
		}
	}
}

func (c *caller) place(ctx context.Context) (call *client.Call, err error) {
	if err := c.position.tell(ctx, c.login, c.radio); err != nil {
		return nil, err
	}
	if c.as != "" {
		if err := c.bounded(ctx, func(ctx context.Context) error { return activate(ctx, c.radio, false, c.as) }); err != nil {
			return nil, err
		}
	}
	if c.wait > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, c.wait, fmt.Errorf("no answer within %v: try later, or raise --wait", c.wait))
		defer cancel()
	}
	switch {
	case c.rejoin != "":
		call, err = c.comeBack(ctx)
	case c.first:
		call, err = c.radio.CallFirst(ctx, c.targets, c.callOptions()...)
	case c.listenTo:
		call, err = c.radio.ListenTo(ctx, c.targets[0], c.callOptions()...)
	case c.openMicrophone:
		call, err = c.radio.OpenMicrophone(ctx, c.targets[0], c.callOptions()...)
	case c.adHoc:
		call, err = c.radio.CallAdHoc(ctx, c.targets, c.callOptions()...)
	default:
		call, err = c.radio.Call(ctx, c.targets[0], c.callOptions()...)
	}
	if err != nil && ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	return call, withRemedy(err)
}

// comeBack rejoins a call, and raises its level if that is asked for.
func (c *caller) comeBack(ctx context.Context) (*client.Call, error) {
	group, err := c.radio.Resolve(c.targets[0])
	if err != nil {
		return nil, err
	}
	left := client.CallInfo{Kind: client.AdHoc, Group: group, Session: c.rejoin, Encrypted: !c.unencrypted}
	groups := c.radio.Groups()
	if i := slices.IndexFunc(groups, func(g client.Group) bool { return g.ID == group }); i >= 0 {
		left.Kind = groups[i].Kind
	}
	call, err := c.radio.Rejoin(ctx, left)
	if err == nil && c.level() != client.Normal {
		err = call.Upgrade(ctx, c.level(), c.callOptions()...)
	}
	return call, err
}

// withRemedy adds what to do to the failures whose own words leave that open.
func withRemedy(err error) error {
	var remedy string
	refusal, refused := errors.AsType[*client.RefusedError](err)
	switch {
	case refused && refusal.Status == 404:
		remedy = "check the name, and that the one called is on the air"
	case refused && refusal.Status == 480 && refusal.Warning == 0:
		remedy = "nobody is there to answer; try again when someone listens"
	case refused && refusal.Status == 488 && refusal.Warning == 0:
		remedy = "check that both ends have a codec in common, and agree on encryption"
	case errors.Is(err, client.ErrUnencrypted):
		remedy = "ask the server's administrator to turn media protection on"
	case errors.Is(err, client.ErrNoAddress):
		remedy = "give it with --peer USER=ADDRESS"
	case deck.Alone(err):
		remedy = "nobody else is in the call; try again when someone listens"
	case errors.Is(err, deck.ErrImpatient):
		remedy = "try later, or raise --wait"
	case errors.Is(err, client.ErrFloorTimeout):
		remedy = "check that UDP reaches the server's media ports"
	default:
		return err
	}
	return fmt.Errorf("%w: %s", err, remedy)
}

// converse does all that is asked for between the answer and the hang-up.
func (c *caller) converse(ctx context.Context, call *client.Call) error {
	err := c.bounded(ctx, func(ctx context.Context) error { return c.prepare(ctx, call) })
	if err == nil {
		err = c.talk(ctx, call)
	}
	if err == nil && c.stay > 0 {
		err = c.linger(ctx, call)
	}
	if err == nil && c.transfer.target() != "" {
		err = c.handOver(ctx, call)
	}
	return cmp.Or(err, c.standDown(context.WithoutCancel(ctx), call, err == nil))
}

func (c *caller) prepare(ctx context.Context, call *client.Call) (err error) {
	if c.mute {
		err = call.Mute(ctx, true)
	}
	if err == nil && c.clearsQueue() {
		err = call.CancelQueued(ctx, c.dequeue...)
	}
	if err == nil && c.participants {
		_, err = call.Participants(ctx) // they come as an event too
	}
	return err
}

func (c *caller) talk(ctx context.Context, call *client.Call) error {
	player := deck.Player{Radio: c.radio, Call: call, Patience: c.wait}
	if c.hasPriority {
		player.Options = append(player.Options, client.Priority(c.priority))
	}
	sent, err := player.Play(ctx, c.speech)
	if err == nil {
		return nil
	}
	if errors.Is(err, client.ErrEnded) {
		<-call.Done()
		err = cmp.Or(call.Err(), err)
	} else {
		err = withRemedy(err)
	}
	if sent > 0 {
		err = fmt.Errorf("%w (after %s of %s)", err, seconds(sent), seconds(len(c.speech)))
	}
	return err
}

// linger is --stay, which a signal or the other side may end early.
func (c *caller) linger(ctx context.Context, call *client.Call) error {
	select {
	case <-time.After(c.stay):
	case <-call.Done():
	case <-ctx.Done():
		if cause := context.Cause(ctx); !errors.Is(cause, context.Canceled) {
			return cause
		}
	}
	return call.Err()
}

// standDown ends an emergency or a peril if that is asked for, and else says that a
// group's goes on. One whose message did not get through is left standing.
func (c *caller) standDown(ctx context.Context, call *client.Call, delivered bool) error {
	info := call.Info()
	switch {
	case info.Level == client.Normal:
		return nil
	case c.cancelAfter && delivered:
		return c.bounded(ctx, func(ctx context.Context) error {
			var options []client.CallOption
			if c.keepAlert {
				options = append(options, client.KeepAlert())
			}
			switch err := call.Downgrade(ctx, options...); {
			case errors.Is(err, client.ErrEnded) && info.Kind.TwoParty():
				return nil
			case errors.Is(err, client.ErrEnded) && info.Level == client.Emergency:
				return c.radio.CancelEmergency(ctx, info.Group)
			default:
				return err
			}
		})
	case info.Kind.TwoParty(), info.OffNetwork: // its emergency ends with it
		return nil
	}
	remedy := "wilco call LOGIN %[1]s --cancel-after"
	if info.Level == client.Emergency {
		remedy = "wilco alert LOGIN %[1]s --cancel-emergency"
	}
	c.out.note("%[1]s stays in %[2]s; to end that: "+remedy, c.names.of(info.Group), info.Level)
	return nil
}
