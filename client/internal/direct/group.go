package direct

import (
	"errors"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/offnet"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// attachment is what joins a link to either machine of a channel.
type attachment struct {
	*driver
	channel *channel
	control control
	link    *Link // nil between calls
}

func (a *attachment) carryOut(out offnet.Output) {
	if err := a.channel.station.send(out.Send, a.channel.addr); err != nil && a.link != nil && a.link.placing {
		defer a.fail(warning.TemporarilyUnavailable.Because(err))
	}
	for _, e := range out.Events {
		if a.link != nil || e.Kind == offnet.Offered || e.Kind == offnet.Started {
			a.handle(e)
		}
	}
}

func (a *attachment) handle(e offnet.Event) {
	switch link := a.link; e.Kind {
	case offnet.Offered, offnet.Started:
		a.begin(e)
	case offnet.Merged:
		if link.originating.Store(false); a.tune(e.SDP) {
			link.peer.Merged(e.User, link.session)
		}
	case offnet.Retyped:
		link.retyped(e)
	case offnet.Joined:
		link.peer.Joined(e.User)
	case offnet.Ended:
		a.link = nil
		link.end(nil)
	}
}

func (a *attachment) begin(e offnet.Event) {
	c, invited := a.channel, a.link == nil
	if invited {
		if a == &c.call.attachment {
			c.broadcast.release(true)
		} else {
			c.call.release(true)
		}
		a.link = c.station.Join(c.group, false)
		a.link.control = a.control
	}
	link := a.link
	link.originating.Store(e.Originating)
	var err error
	if e.Kind == offnet.Offered { // what is said while it rings is not for this radio
		err = link.adopt(e.SDP, c.addr)
	} else if !a.tune(e.SDP) {
		return
	}
	switch {
	case err != nil:
		a.fail(err)
	case invited:
		link.invite(e)
	case link.placing:
		link.answered(e)
	default: // it has rung, and the call is ready
		link.Connect(link.remote())
	}
}

// tune moves the call's media to a description, or ends the call.
func (a *attachment) tune(description string) bool {
	link := a.link
	err := link.adopt(description, a.channel.addr)
	if err == nil {
		err = link.join(link.session.Speech.Addr, link.session.Floor.Addr)
	}
	if err != nil {
		a.fail(warning.NotAcceptableHere.Because(err))
	}
	return err == nil
}

func (a *attachment) fail(err error) {
	a.channel.station.config.Tally.Refused("offnet", "media_failure").Add(1)
	a.link.end(err)
	a.control.release(true)
}

func (a *attachment) attach(link *Link, initiate func() offnet.Output) error {
	a.link, link.control = link, a.control
	err := a.obey(initiate())
	if err != nil {
		a.link = nil
	}
	return err
}

// groupCall is a channel's ordinary, emergency and imminent peril calls.
type groupCall struct {
	attachment
	machine *offnet.Group
}

var groupTypes = [...]monp.CallType{
	emergency.Normal: monp.BasicGroupCall, emergency.ImminentPeril: monp.ImminentPerilGroupCall, emergency.Emergency: monp.EmergencyGroupCall,
}

func (g *groupCall) place(link *Link, m *leg.Message) error {
	c := g.channel
	err := g.attach(link, func() offnet.Output {
		return g.machine.Initiate(time.Now(), offnet.Request{
			Type: groupTypes[emergency.Of(&m.Info).Raises()], Alerting: c.alerts.Raised() && c.group.Rights.EmergencyCall,
			SDP: string(link.ours.Marshal()), Confirm: true,
		})
	})
	if err == nil {
		link.alertWith(m)
	}
	return err
}

// A call that did not ring needs no acceptance, and one that is over no release.

func (g *groupCall) accept(*sdp.Description) { _ = g.obey(g.machine.Accept(time.Now())) }

// refuse leaves a call that the radio cannot take in such a way that it takes the next.
func (g *groupCall) refuse(err error) { g.release(!errors.Is(err, warning.Declined)) }

func (g *groupCall) release(lapsed bool) {
	if lapsed && g.machine.State() == offnet.S3 {
		_ = g.obey(g.machine.Lapse(time.Now()))
	} else {
		_ = g.obey(g.machine.Release(time.Now()))
	}
}

func (g *groupCall) retype(level emergency.Level) {
	link, now := g.link, time.Now()
	switch current := levelOf(g.machine.Call().CallType); {
	case level == current:
		link.updated(nil)
	case level == emergency.Normal:
		link.updated(g.obey(g.machine.Downgrade(now)))
	case level < current:
		link.updated(warning.Forbidden.Becausef("the call is an emergency call"))
	default:
		link.updated(g.obey(g.machine.Upgrade(now, groupTypes[level])))
	}
}

// broadcastCall is a channel's broadcasts.
type broadcastCall struct {
	attachment
	machine *offnet.Broadcast
}

var errBroadcastLevel = warning.Forbidden.Becausef("off the network a broadcast has no level")

func (b *broadcastCall) place(link *Link, m *leg.Message) error {
	if emergency.Of(&m.Info).Raises() != emergency.Normal {
		return errBroadcastLevel
	}
	return b.attach(link, func() offnet.Output { return b.machine.Initiate(time.Now(), string(link.ours.Marshal())) })
}

func (b *broadcastCall) accept(*sdp.Description) { _ = b.obey(b.machine.Accept(time.Now())) }
func (b *broadcastCall) refuse(error)            { b.release(false) }
func (b *broadcastCall) release(bool)            { _ = b.obey(b.machine.Release(time.Now())) }
func (b *broadcastCall) retype(emergency.Level)  { b.link.updated(errBroadcastLevel) }
