package participating

import (
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/media/relay"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// carried is a call on a pre-established session, which to the controlling
// function is a Peer like any dialog. It belongs to the session's loop.
type carried struct {
	s       *standby
	request *leg.Message // the invitation, whichever way it goes
	session string       // the call's identity, once it is known
	focus   leg.Peer     // the controlling function
	port    *relay.Leg
	end     func() // gives back what its admission has claimed
	// attached says that the controlling function has accepted the leg, or has been
	// accepted, and so looks after the ports.
	attached bool

	placed  // if the radio has placed it
	offered // if it is offered to the radio
}

// in runs work if the call is still the session's by then.
func (c *carried) in(work func()) bool {
	return c.s.loop.Post(func() {
		if c.s.call == c {
			work()
		}
	})
}

// Update implements leg.Peer for the controlling function's re-INVITE.
func (c *carried) Update(m *leg.Message, reply func(*leg.Message, error)) {
	posted := c.s.loop.Post(func() {
		if c.s.call != c {
			reply(nil, warning.DoesNotExist)
			return
		}
		c.reinvite(m, reply)
	})
	if !posted {
		reply(nil, warning.DoesNotExist)
	}
}

// reinvite sends an offer in the call's format. reply is called on the loop, unless
// the session is over.
func (c *carried) reinvite(m *leg.Message, reply func(*leg.Message, error)) {
	s, offer := c.s, *m
	offer.SDP, s.format = s.present(m.SDP), m.SDP.Speech.Formats[0]
	s.dialog.Update(&offer, func(answer *leg.Message, err error) {
		posted := s.loop.Post(func() {
			if err == nil {
				answer = s.hear(answer)
			}
			reply(answer, err)
		})
		if !posted {
			reply(nil, warning.DoesNotExist)
		}
	})
}

// relayUpdate passes on the radio's re-INVITE.
func (c *carried) relayUpdate(m *leg.Message, reply func(*leg.Message, error)) {
	s := c.s
	c.focus.Update(s.hear(m), func(answer *leg.Message, err error) {
		posted := err == nil && s.loop.Post(func() {
			presented := *answer
			presented.SDP, s.format = s.present(answer.SDP), answer.SDP.Speech.Formats[0]
			reply(&presented, nil)
		})
		if err != nil {
			reply(nil, err)
		} else if !posted {
			reply(nil, warning.DoesNotExist)
		}
	})
}

// Inform implements leg.Peer.
func (c *carried) Inform(m *leg.Message) {
	c.in(func() {
		if c.awaitsInfo {
			c.confirm(m.Info)
		} else {
			c.s.dialog.Inform(m)
		}
	})
}

// Release implements leg.Peer for the controlling function's BYE, after which the
// session stays (TS 24.379 §6.3.2.2.8.2, §11.1.3.2.2.2, §11.1.4.3.2.2, §10.1.1.3.4.2,
// §10.1.2.3.4.2, §17.3.3.2.2). Its reason goes first, in an INFO (§11.1.6.3.2.3).
func (c *carried) Release(m *leg.Message) {
	c.in(func() {
		c.focus = nil
		c.s.line.Reclaim()
		var why *warning.Refusal
		if len(m.Warnings) > 0 {
			why = m.Warnings[0]
		}
		switch {
		case c.stopRinging != nil: // its answer is awaited, since a 200 may cross the CANCEL
			c.stopRinging()
		case c.attached && m.Info.ReleaseReason != "":
			c.s.dialog.InformThen(&leg.Message{Info: xmldoc.Info{ReleaseReason: m.Info.ReleaseReason}}, func() {
				c.in(func() { c.disconnect(why) })
			})
		default:
			c.disconnect(why)
		}
	})
}

// disconnect tells the radio that the call is over. TS 24.380 §8.3.5 gives a
// Disconnect no field for a refusal, so why goes in one that others will skip.
func (c *carried) disconnect(why *warning.Refusal) {
	m := c.identity()
	if why != nil {
		m.Warning = why.Brief()
	}
	out := c.s.machine.Release(time.Now(), m)
	c.finish()
	c.s.obey(out)
}

// abandon tells the controlling function that the radio is not, or no longer, in
// the call.
func (c *carried) abandon(cause error, farewell *leg.Message) {
	switch {
	case c.focus == nil:
	case c.inviter != nil && !c.attached:
		c.inviter.Refuse(cause)
	default:
		c.focus.Release(farewell)
	}
	c.answerRefer(nil, warning.RequestTerminated)
	c.finish()
}

// finish leaves the session without a call.
func (c *carried) finish() {
	s := c.s
	s.call = nil
	s.line.Reclaim()
	s.aim()
	c.end()
	s.free()
}

var sessionTypes = map[xmldoc.SessionType]rtcpapp.SessionType{
	xmldoc.Private: rtcpapp.PrivateSession, xmldoc.FirstToAnswer: rtcpapp.PrivateSession, xmldoc.AmbientListening: rtcpapp.PrivateSession,
	xmldoc.Prearranged: rtcpapp.PrearrangedSession, xmldoc.Chat: rtcpapp.ChatSession,
}

// identity returns what a Connect and a Disconnect say of the call.
func (c *carried) identity() rtcpapp.Call {
	uri := c.s.f.Agent.ContactOn(c.s.flow, c.session).URI
	return rtcpapp.Call{Session: uri.String(), SessionType: sessionTypes[c.request.Info.SessionType]}
}
