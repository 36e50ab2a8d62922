package participating

import (
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/preestablished"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// offered is the part of a carried call that comes to the radio.
type offered struct {
	inviter     leg.Inviter // the controlling function
	stopRinging func()      // cancels the re-INVITE, while that awaits its answer
	said        xmldoc.Info // in the radio's answer to that
}

// invite offers a call on a session that is reserved for it, in one of three ways
// (TS 24.379 §6.3.2.2.5.3, §6.3.2.2.6.3, §10.1.2.3.2.2, §17.3.2.2.2).
func (s *standby) invite(b *directory.Binding, m *leg.Message, from leg.Inviter, end func()) leg.Peer {
	if m.PrivAnswerMode != leg.Unstated || emergency.Of(&m.Info).Raises() != emergency.Normal {
		return s.replace(b, m, from, end)
	}
	c := &carried{s: s, request: m, session: m.Session, focus: from, end: end, offered: offered{inviter: from}}
	posted := s.loop.Post(func() {
		switch s.call = c; {
		case s.over:
			c.abandon(warning.TemporarilyUnavailable.Because(errSessionEnded), nil)
		case m.AnswerMode != leg.Manual && b.Settings.AnswerMode == directory.AnswerAutomatic && fitsConnect(m):
			c.announce(s.machine.Invite, m.SDP.MIKEY)
		default:
			c.ring()
		}
	})
	if !posted {
		return s.f.dial(b, m, from, end)
	}
	return c
}

// fitsConnect reports whether a Connect can say all that the radio has to know of a call.
func fitsConnect(m *leg.Message) bool {
	info := &m.Info
	byAlias := leg.TwoParty(info.SessionType) && info.FunctionalAlias+info.CalledFunctionalAlias != "" // a group learns it with the floor
	return info.SessionType != xmldoc.Adhoc && emergency.Claimed(m.Priority) == emergency.Normal &&
		info.Broadcast != xmldoc.True && !byAlias && !redirected(m) && info.TransferAnnounced != xmldoc.True && info.RemotelyInitiated != xmldoc.True
}

// announce sends the Connect, by one of the machine's inputs.
func (c *carried) announce(input func(time.Time, rtcpapp.Call) (preestablished.Output, error), pck []byte) {
	m := c.identity()
	m.Inviter, m.Group, m.PCK = c.request.Info.CallingUserID, c.request.Info.CallingGroupID, pck
	out, err := input(time.Now(), m)
	if err != nil {
		c.abandon(warning.TemporarilyUnavailable.Because(err), &leg.Message{})
	}
	c.s.obey(out)
}

// acknowledged answers the controlling function. That has waited for the radio's
// Acknowledge, so that no speech comes before the radio is ready for it.
func (c *carried) acknowledged() {
	if c.inviter == nil || c.attached {
		return
	}
	s, d := c.s, *c.s.remote // TS 24.379 §6.3.2.2.2.2
	d.Speech.Formats, d.Speech.Direction, d.MIKEY = c.request.SDP.Speech.Formats, sdp.SendRecv, nil
	d.Floor = new(*s.offered.Floor)
	d.Floor.Addr = s.remote.Floor.Addr
	c.port, c.attached = s.line.Lend(), true
	c.port.Resume()
	c.inviter.Accept(&leg.Message{SDP: &d, Info: c.said, Sources: s.sources, Port: c.port})
}

func (c *carried) ring() {
	m := *c.request
	m.SDP = c.s.present(m.SDP)
	c.stopRinging = c.s.dialog.Reinvite(&m, ringing{c})
}

// ringing takes the responses to the re-INVITE that offers a call.
type ringing struct{ *carried }

func (r ringing) Progress(status int, m *leg.Message) { r.inviter.Progress(status, m) }

func (r ringing) Refuse(err error) {
	r.in(func() {
		r.stopRinging = nil
		r.abandon(err, nil)
	})
}

func (r ringing) Accept(m *leg.Message) {
	r.in(func() {
		r.stopRinging, r.said = nil, m.Info
		r.s.hear(m)
		if r.announce(r.s.machine.Reinvited, nil); r.focus == nil && r.s.call == r.carried {
			r.disconnect(nil)
		}
	})
}

// replacement is a dialog of its own for one call, on the ports of a session whose
// place it takes. If the radio refuses it, the session stays.
type replacement struct {
	leg.Inviter
	s        *standby
	accepted atomic.Bool
}

func (s *standby) replace(b *directory.Binding, m *leg.Message, from leg.Inviter, end func()) leg.Peer {
	if s.holders.Add(1) == 1 { // the session has just ended, and its ports with it
		return s.f.dial(b, m, from, end)
	}
	m.SDP, m.Replaces = s.onLine(m.SDP), leg.Reversed(s.dialog.ID())
	r := &replacement{Inviter: from, s: s}
	return s.f.dial(b, m, r, func() {
		if r.accepted.Load() {
			s.loop.Post(s.release) // in case the radio has not
		} else {
			s.loop.Post(s.free)
		}
		s.letGo()
		end()
	})
}

func (r *replacement) Accept(m *leg.Message) {
	r.accepted.Store(true)
	answer := *m
	answer.Port = r.s.line.Lend()
	answer.Port.Resume()
	r.Inviter.Accept(&answer)
}
