package controlling

import (
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/media/relay"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// seat makes a party a floor participant, with what its SDP has negotiated. The
// outcome of an implicit request goes to admission, which may be nil without one.
func (c *call) seat(p *party, implicit bool, admission *floor.Admission) floor.Decision {
	if c.arbiter == nil {
		return floor.Decision{}
	}
	if p == c.above {
		return c.merge(p)
	}
	m := c.standing(p)
	m.UserID, m.Urgency = p.user.ID, c.urgency(p)
	m.Alias, m.Location, m.ShareLocation = p.alias, p.location, p.user.May(rights.LocationInfoWhenTalking)
	m.Initiator = p == c.originator && !c.chat() && p.trunk == nil
	if theirs := p.remote.Floor; theirs == nil {
		m.ReceiveOnly = true
	} else {
		m.Queueing = m.Queueing && theirs.Queueing
		m.ImplicitRequest, m.GrantInAnswer = implicit, implicit && theirs.Granted
		m.FloorSSRC, m.OfferedSSRC = valueOr(theirs.FloorSSRC, 0), valueOr(p.remote.Speech.SSRC, 0)
		m.MaxPriority = min(m.MaxPriority, valueOr(theirs.Priority, m.MaxPriority))
	}
	p.seated = true
	admitted, decision := c.arbiter.Join(time.Now(), p.id, m)
	if admission != nil {
		*admission = admitted
	}
	return decision
}

func (c *call) standing(p *party) floor.Member {
	if p.trunk != nil {
		return trunkSeat
	}
	return c.policy.seat(p.user)
}

// identify takes the functional alias and the location in a party's message, for
// the others to see when it talks. Without an alias of its own choosing, it goes by
// the one that its user has bound to the group (TS 24.379 §9A.4).
func (c *call) identify(p *party, m *leg.Message) {
	vouchedFor := p.trunk == nil && !c.f.Serves(p.user.ID) // by the server that has passed it on
	if alias, _ := c.f.Directory.Canonical(m.Info.FunctionalAlias); c.f.Aliases.Active(p.user.ID, alias) || alias != "" && vouchedFor {
		p.alias = alias
	} else if p.state != joined {
		p.alias = c.f.Aliases.Bound(p.user.ID, c.info.CallingGroupID)
	}
	report, err := xmldoc.ParseLocation(m.Location)
	located := err == nil && report.Coordinate != nil
	if located {
		p.location = floor.At(report.Coordinate.Latitude, report.Coordinate.Longitude)
	}
	if p.seated {
		if c.arbiter.SetAlias(p.id, p.alias); located {
			c.arbiter.SetLocation(p.id, p.location)
		}
	}
}

func (c *call) leaveFloor(p *party) {
	seated, above := p.seated && !c.over, p == c.above
	if p.seated = false; above {
		c.above = nil
	}
	if seated && above {
		c.obey(c.arbiter.Split(time.Now()))
	} else if seated {
		c.obey(c.arbiter.Leave(time.Now(), p.id))
	}
}

// urgency puts those who declared the call's priority above every other talker
// (TS 24.379 §G.1).
func (c *call) urgency(p *party) floor.Urgency {
	switch raised := c.priority.Raised(p.user.ID); {
	case raised && c.level == emergency.Emergency:
		return floor.Emergency
	case raised && c.level == emergency.ImminentPeril:
		return floor.ImminentPeril
	}
	return floor.Routine
}

func (c *call) callType() rtcpapp.Indicator {
	if c.temporary {
		return c.level.CallType(c.broadcast()) | rtcpapp.TemporaryGroup
	}
	return c.level.CallType(c.broadcast())
}

func (c *call) receiveFloor(p *party, datagram []byte, arrived time.Time) {
	c.traceFloor(p, false, datagram)
	messages, err := rtcpapp.ParseFloor(datagram)
	if err != nil {
		c.dropFloor("malformed")
	}
	for i := range messages {
		from := p
		if p.trunk != nil && p != c.above && messages[i].Track != nil {
			if from = c.requester(p, &messages[i], 0); from == nil {
				c.dropFloor("out_of_state")
				continue
			}
		}
		decision := c.arbiter.Receive(time.Now(), from.id, &messages[i])
		c.obey(decision)
		if messages[i].Type == rtcpapp.FloorRequest {
			c.timeAccess(p, arrived, decision.Messages)
		}
	}
}

// speechSeen takes what comes by a trunk for the speech of all who may talk behind it.
// To silence others there is for the function at its other end.
func (c *call) speechSeen(p *party) {
	if len(c.talkers) > 0 {
		c.conversation.Talk()
	}
	if p.trunk == nil {
		c.obey(c.arbiter.Speech(time.Now(), p.id))
		return
	}
	for _, route := range c.talkers {
		if talker := c.parties[route.From]; talker == p || talker != nil && talker.via == p {
			c.obey(c.arbiter.Speech(time.Now(), talker.id))
		}
	}
}

func (c *call) dropFloor(reason string) { c.f.Tally.Dropped("floor", reason).Add(1) }

// obey carries out a decision of the arbiter.
func (c *call) obey(d floor.Decision) {
	c.publish(d.Routes)
	c.announceFloor(d)
}

// publish tells the relay who hears whom.
func (c *call) publish(routes *floor.Routes) {
	if routes == nil || c.over {
		return
	}
	c.talkers = routes.Talkers
	var talkers []relay.Talker
	for _, route := range routes.Talkers {
		port := c.parties[route.From].port
		port.Granted(route.SSRC)
		if len(route.Deaf) == 0 {
			talkers = append(talkers, relay.ToAll(port))
			continue
		}
		var listeners []*relay.Leg
		for id, p := range c.parties {
			if route.Reaches(id) && p.via == nil {
				listeners = append(listeners, p.port)
			}
		}
		talkers = append(talkers, relay.To(port, listeners...))
	}
	if t := c.above; t != nil && t.seated { // TS 24.380 §6.5.4.12, and the other way §6.5.4.13
		talkers = append(talkers, relay.ToAll(t.port))
	}
	c.media.SetTalkers(talkers...)
}

// announceFloor sends a decision's messages and acts on what it reports.
func (c *call) announceFloor(d floor.Decision) {
	if c.arbiter == nil || c.over {
		return
	}
	if c.temporary {
		d.Messages = c.overTrunks(d.Messages)
	}
	d.Messages = c.conversation.Share(d.Messages)
	var datagram []byte
	for i := range d.Messages {
		m := &d.Messages[i]
		datagram, _ = m.AppendBinary(datagram[:0]) // the arbiter's messages always fit
		if p := c.parties[m.To]; p != nil {
			c.traceFloor(p, true, datagram)
			p.port.SendFloor(datagram)
		}
	}
	c.floorTimer.At(c.arbiter.Deadline())
	c.recordFloor()

	if d.Discarded {
		c.dropFloor("out_of_state")
	}
	for _, id := range d.Misbehaving {
		if p := c.parties[id]; p != nil {
			c.remove(p, warning.FunctionNotAllowed.WithDetail("speech without the floor"))
		}
	}
	if d.Inactive && c.above != nil && c.above.seated { // the group goes on without a host that has fallen silent
		c.remove(c.above, warning.RequestTimeout)
	} else if d.Inactive && (!c.chat() || c.broadcast()) && !c.onHold() { // TS 24.379 §6.3.8.1, §6.3.8.2
		c.end(warning.TemporarilyUnavailable.Because(ending("nobody talked")), &leg.Message{})
	}
}

func valueOr[T any](v *T, otherwise T) T {
	if v == nil {
		return otherwise
	}
	return *v
}
