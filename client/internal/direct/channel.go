package direct

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/offnet"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

var errNotTuned = warning.TemporarilyUnavailable.Becausef("the radio has left the group")

// channel is a group that the radio listens to. A radio has one call in a group at a
// time: a broadcast displaces an ordinary call, and an emergency a broadcast.
type channel struct {
	station *Station
	group   *configdoc.Group
	addr    netip.Addr
	conn    network.PacketConn

	call      *groupCall
	broadcast *broadcastCall
	alerts    *offnet.Alert
	alerting  *driver
}

// TuneIn listens to a group from now on (TS 24.379 §10.2.1.1.1).
func (s *Station) TuneIn(group *configdoc.Group) error {
	return s.do(func() (err error) {
		if s.channels[group.ID] != nil {
			return nil
		}
		addr, ok := groupAddress(group, s.config.Local)
		if !ok {
			return fmt.Errorf("%s has no multicast address that %v can join: tell the server's administrator", group.ID, s.config.Local)
		}
		c := &channel{station: s, group: group, addr: addr}
		if c.conn, err = s.config.Network.ListenGroup(netip.AddrPortFrom(addr, monp.Port), s.config.Local); err != nil {
			return err
		}
		c.build(s.config.Profile.machineConfig(group))
		s.channels[group.ID] = c
		s.read(c.conn, c.receive)
		return nil
	})
}

func (c *channel) build(config offnet.Config) {
	s, off := c.station, c.group.OffNetwork
	c.call = &groupCall{attachment: attachment{channel: c}, machine: offnet.NewGroup(config, offnet.GroupConfig{
		ID: c.group.ID, MaxDuration: off.MaxDuration, EmergencyTimeout: off.EmergencyTimeout, ImminentPerilTimeout: off.ImminentPerilTimeout,
	})}
	c.call.control, c.call.driver = c.call, s.drive(c.call.machine, c.call.carryOut)
	c.broadcast = &broadcastCall{attachment: attachment{channel: c}, machine: offnet.NewBroadcast(config, c.group.ID)}
	c.broadcast.control, c.broadcast.driver = c.broadcast, s.drive(c.broadcast.machine, c.broadcast.carryOut)

	organization := s.config.Profile.Organisation
	if organization == "" {
		organization = s.config.Profile.Initial.Domain
	}
	c.alerts = offnet.NewAlert(config, c.group.ID, organization)
	c.alerting = s.drive(c.alerts, func(out offnet.Output) {
		_ = s.send(out.Send, c.addr) // an alert is repeated
		if c.alerts.Raised() {
			c.alerts.Locate(s.config.Location())
		}
		for _, e := range out.Events {
			s.config.Alerted(c.group.ID, e)
		}
	})
}

// TuneOut leaves a group, and its call.
func (s *Station) TuneOut(group string) { s.loop.Post(func() { s.tuneOut(group) }) }

func (s *Station) tuneOut(group string) {
	c := s.channels[group]
	if c == nil {
		return
	}
	c.call.release(false)
	c.broadcast.release(false)
	for _, d := range []*driver{c.call.driver, c.broadcast.driver, c.alerting} {
		d.timer.Stop()
	}
	closeAll(c.conn)
	delete(s.channels, group)
}

// Groups returns those that the radio listens to, in order.
func (s *Station) Groups() (groups []string) {
	_ = s.do(func() error { // a closed station has none
		groups = slices.Sorted(maps.Keys(s.channels))
		return nil
	})
	return groups
}

// Alert raises or cancels the user's emergency alert in a group that it listens to.
func (s *Station) Alert(group string, raise bool) error {
	return s.do(func() error { return refusal(s.alert(group, raise)) })
}

func (s *Station) alert(group string, raise bool) error {
	switch c := s.channels[group]; {
	case c == nil:
		return errNotTuned
	case raise == c.alerts.Raised():
		return nil
	case raise:
		c.alerts.Locate(s.config.Location())
		return c.alerting.obey(c.alerts.Raise(time.Now()))
	default:
		return c.alerting.obey(c.alerts.Cancel(time.Now()))
	}
}

// Join returns the link for a call in a group that the radio listens to.
func (s *Station) Join(group *configdoc.Group, broadcast bool) *Link {
	l := s.newLink()
	addr, _ := groupAddress(group, s.config.Local)
	speech, floor := groupPorts(group.ID, broadcast)
	l.group, l.speech.local, l.floor.local = group, netip.AddrPortFrom(addr, speech), netip.AddrPortFrom(addr, floor)
	return l
}

// controlOf returns the machine that is to place a call.
func (s *Station) controlOf(l *Link, m *leg.Message) (control, error) {
	if l.group == nil {
		if line := s.lineTo(l.user); line != nil {
			return line, nil
		}
		return nil, warning.TooManyPrivateCalls
	}
	switch c := s.channels[l.group.ID]; {
	case c == nil:
		return nil, errNotTuned
	case c.call.link != nil || c.broadcast.link != nil:
		return nil, warning.RequestPending.Becausef("the radio is in a call of the group")
	case s.full(emergency.Of(&m.Info).Raises()):
		return nil, warning.TooManyGroupCalls
	case m.Info.Broadcast == xmldoc.True:
		return c.broadcast, nil
	default:
		return c.call, nil
	}
}

// full reports whether the radio has no room for one more group call
// (TS 24.379 §10.2.2.1). There always is for an emergency.
func (s *Station) full(level emergency.Level) bool {
	calls := 0
	for _, c := range s.channels {
		if c.call.link != nil || c.broadcast.link != nil {
			calls++
		}
	}
	limit := s.config.Profile.MaxGroupCalls
	return limit > 0 && calls >= limit && level != emergency.Emergency
}

// receive takes a message that was sent to the group's address.
func (c *channel) receive(m *monp.Message, from netip.Addr) {
	s, now := c.station, time.Now()
	switch {
	case s.channels[c.group.ID] != c:
		return
	case m.Type.Private() || m.Type == monp.DataCarrier || m.Type == monp.VideoCarrier:
		s.drop("unsupported")
		return
	case m.Group != c.group.ID: // groups may share an address
		s.drop("not_for_this_group")
		return
	}
	if user := senderOf(m); user != "" {
		s.learnt.learn(user, from)
	}
	c.call.machine.Manual, c.broadcast.machine.Manual = s.config.Manual(), s.config.Manual()
	switch m.Type {
	case monp.Alert, monp.AlertAck, monp.AlertCancel, monp.AlertCancelAck:
		_ = c.alerting.obey(s.received(c.alerts.Receive(now, m)))
	case monp.Broadcast, monp.BroadcastEnd:
		if c.admits(m) {
			_ = c.broadcast.obey(s.received(c.broadcast.machine.Receive(now, m)))
		}
	default:
		if c.admits(m) {
			_ = c.call.obey(s.received(c.call.machine.Receive(now, m)))
		}
	}
}

// senderOf returns who has sent a message, if that shows. Any member may repeat an
// announcement, but only the first asks for confirmation.
func senderOf(m *monp.Message) string {
	if m.Type == monp.Alert || m.Type == monp.Broadcast || m.Confirm {
		return m.Originator
	}
	return m.Sender
}

// admits reports whether there is room for the call that m may bring.
func (c *channel) admits(m *monp.Message) bool {
	var room bool
	switch call, broadcast := c.call.link != nil, c.broadcast.link != nil; {
	case m.Type != monp.GroupAnnouncement && m.Type != monp.Broadcast:
		return true
	case m.Type == monp.Broadcast && call:
		room = levelOf(c.call.machine.Call().CallType) != emergency.Emergency
	case m.Type == monp.GroupAnnouncement && broadcast:
		room = levelOf(m.CallType) == emergency.Emergency
	default:
		room = call || broadcast || !c.station.full(levelOf(m.CallType))
	}
	if !room {
		c.station.drop("too_many_calls")
	}
	return room
}
