package multicast

import (
	"encoding"
	"encoding/hex"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/bearer"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/media/srtcp"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

// Talk notes that someone talks, which maps the group to its bearer if it is not.
func (c *Conversation) Talk() {
	if !c.ready() || c.suspension.Running() {
		return
	}
	messages := c.machine.Talk(time.Now())
	if c.send(messages...); len(messages) > 0 {
		c.notify()
	}
}

// send sends subchannel control messages, under the MSCCK (TS 24.380 §13.3.2).
func (c *Conversation) send(kinds ...rtcpapp.BearerKind) {
	c.tick.At(c.machine.Deadline())
	for _, kind := range kinds {
		k, mbs := c.carrier, c.service.MBS
		id, _ := hex.DecodeString(k.info.TMGI) // the source has checked it
		m, to := rtcpapp.Bearer{Type: kind, MBS: mbs, SSRC: k.ssrc, Group: c.Group}, k.media
		if kind == rtcpapp.MapGroup || kind == rtcpapp.UnmapGroup && mbs {
			m.ID = id
			m.Subchannel = rtcpapp.Some(rtcpapp.Subchannel{AudioLine: sdp.BearerSpeechLine, MediaPort: to.To.Port(), FloorSSRC: k.ssrc, Addr: k.group})
		}
		if kind == rtcpapp.AnnounceBearer { // only a suspension leads to one, so it is of LTE
			m.Group, m.ID, m.Monitoring = "", id, rtcpapp.Some(true)
		}
		if kind == rtcpapp.MapGroup || kind == rtcpapp.AnnounceBearer {
			to = k.general
		}
		c.transmit(&m, k.control, to)
	}
}

var statuses = map[emergency.Level]rtcpapp.Optional[rtcpapp.GroupStatus]{
	emergency.Emergency: rtcpapp.Some(rtcpapp.InEmergency), emergency.ImminentPeril: rtcpapp.Some(rtcpapp.InPeril),
}

// notify sends the group's dynamic data over the bearer (TS 24.380 §10A.1), as a
// conversation starts and when its priority changes. Subscribers still get their
// NOTIFY, which alone can say who is affiliated.
func (c *Conversation) notify() {
	if !c.machine.Mapped() {
		return
	}
	m := rtcpapp.Notify{SSRC: c.carrier.ssrc, Group: c.Group, CallOngoing: rtcpapp.Some(true), Status: statuses[c.level]}
	if m.Status.Set {
		m.ChangedBy = c.raisedBy
	}
	c.transmit(&m, c.carrier.control, c.carrier.general)
}

func (c *Conversation) transmit(m encoding.BinaryMarshaler, key *srtcp.Channel, to bearer.Subchannel) {
	datagram, err := m.MarshalBinary()
	if err == nil {
		datagram, err = key.Seal(datagram)
	}
	if err != nil { // an identity that fits no field
		c.service.Sender.Tally.Dropped(layer, "unsendable").Add(1)
		return
	}
	to.Send(datagram)
}

// Share sends over the bearer, once, each floor message that is for all its listeners,
// and returns those that are still to go by unicast (TS 24.380 §10.2.3.2, §10.2.3.3,
// §10.2.3.3a).
func (c *Conversation) Share(messages []floor.Message) []floor.Message {
	if slices.ContainsFunc(messages, func(m floor.Message) bool { return m.Type == rtcpapp.FloorTaken }) {
		c.Talk()
	} else if len(messages) > 0 {
		c.machine.Touch(time.Now())
	}
	if c.onBearer == 0 {
		return messages
	}
	var rest []floor.Message
	for len(messages) > 0 {
		n := 1
		for n < len(messages) && copies(&messages[0], &messages[n]) {
			n++
		}
		rest, messages = c.share(rest, messages[:n]), messages[n:]
	}
	return rest
}

// copies reports whether two messages are one that goes to several members.
func copies(a, b *floor.Message) bool {
	return a.Type == b.Type && a.Sequence == b.Sequence && a.AudioSSRC == b.AudioSSRC && a.Indicator == b.Indicator && a.To != b.To
}

// share takes the copies of one message, and appends to rest those that it leaves.
func (c *Conversation) share(rest, all []floor.Message) []floor.Message {
	var common *floor.Message
	heard := 0
	for i := range all {
		if m := &all[i]; c.hearsBearer(m.To) {
			if heard++; common == nil || !m.MayRequest.Set {
				common = m
			}
		}
	}
	// All on the bearer will get it, and the talker alone knows to ignore it.
	if heard < 2 || heard < c.onBearer-1 || !forAll(&common.Floor) {
		return append(rest, all...)
	}
	shared := common.Floor
	shared.SSRC = c.carrier.ssrc
	c.transmit(&shared, c.carrier.floor, c.carrier.media)
	for _, m := range all {
		if !c.hearsBearer(m.To) || m.MayRequest != common.MayRequest {
			rest = append(rest, m)
		}
	}
	return rest
}

func (c *Conversation) hearsBearer(id floor.ID) bool {
	l := c.listeners[id]
	return l != nil && l.onBearer
}

// forAll leaves to unicast what each radio has to acknowledge, and the messages of dual
// floor, which differ with whom a radio hears.
func forAll(m *rtcpapp.Floor) bool {
	return (m.Type == rtcpapp.FloorTaken || m.Type == rtcpapp.FloorIdle || m.Type == rtcpapp.ReleaseMultiTalker) &&
		!m.AckRequired && !m.Indicator.Has(rtcpapp.DualFloor)
}
