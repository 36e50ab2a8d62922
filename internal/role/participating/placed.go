package participating

import (
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// referPatience is how long the answer to a REFER can wait for that of its call.
const referPatience = sip.Timeout - 7*time.Second

// placed is the part of a carried call that the radio has placed by REFER. With
// it, the call is the leg.Inviter of the controlling function.
type placed struct {
	refer      *sip.Incoming // until it has its answer
	answer     *leg.Message  // the controlling function's
	awaitsInfo bool          // that answer had warning 149
}

// referred places a call (TS 24.379 §11.1.1.3.1.2, §11.1.6.3.1.4, §10.1.1.3.1.2,
// §10.1.1.3.5.2, §10.1.2.3.2.1, §17.3.2.2.1, §17.3.4.2.1), or leaves one.
func (s *standby) referred(in *sip.Incoming, user *directory.User, r *leg.Referral) error {
	m := r.Message
	switch {
	case s.over:
		return warning.DoesNotExist.Because(errSessionEnded)
	case r.Bye:
		s.leave(m)
		in.Respond(s.f.Agent.ReferAccepted(in.Request, &leg.Message{}))
		return nil
	case !s.take():
		return warning.RequestPending.Becausef("the pre-established session has a call")
	}
	m.SDP, m.Sources = s.offerFor(m.SDP), s.sources
	rings := m.Info.SessionType == xmldoc.Private && m.PrivAnswerMode == leg.Manual
	claim, end, err := s.f.admit(user, m)
	if rings { // only a REFER's is passed on (§11.1.1.3.1.2 step 18a)
		m.PrivAnswerMode = leg.Manual
	}
	if err == nil {
		if err = s.machine.Refer(); err != nil {
			end()
		}
	}
	if err != nil {
		s.free()
		return err
	}
	// A call that fails has no identity yet, and its Disconnect needs one.
	c := &carried{s: s, request: m, session: leg.SessionPrefix + sip.NewID(), port: s.line.Lend(), end: end}
	s.call, c.refer, m.Port = c, in, c.port

	// A 300, or the key of an ad hoc call, can only go in the answer to the REFER.
	kind := m.Info.SessionType
	if kind == xmldoc.Adhoc || m.Info.CallToFunctionalAlias == xmldoc.True {
		s.loop.NewTimer(func() { c.answerRefer(&leg.Message{}, nil) }).After(referPatience)
	} else {
		c.answerRefer(&leg.Message{MayRelease: kind == xmldoc.AmbientListening}, nil)
	}
	c.focus = s.f.Controlling.Invite(m, claimant{c, claim})
	s.timer.At(s.machine.Deadline())
	return nil
}

// leave follows TS 24.379 §6.3.2.1.7, for a private (§11.1.3.2.1.2), an ambient
// listening (§11.1.6.3.1.3) or a group call (§10.1.1.3.3.2, §10.1.2.3.3.2,
// §17.3.3.2.1). A call that is over already has been left.
func (s *standby) leave(m *leg.Message) {
	if c := s.call; c != nil && (m.Session == "" || m.Session == c.session) && c.stopRinging == nil {
		s.machine.Left(time.Now())
		s.timer.At(s.machine.Deadline())
		c.abandon(warning.TemporarilyUnavailable, &leg.Message{Info: xmldoc.Info{ReleaseReason: m.Info.ReleaseReason}})
	}
}

// offerFor returns the offer of a call, from the session's and from the one in its
// REFER, which may be nil (TS 24.379 §6.3.2.1.1.2, §6.4).
func (s *standby) offerFor(given *sdp.Description) *sdp.Description {
	d := *s.remote
	asked := s.offered
	if given != nil {
		asked = given
	}
	d.MIKEY, d.Speech.Protocol, d.Speech.Direction, d.Speech.Formats = asked.MIKEY, asked.Speech.Protocol, asked.Speech.Direction, asked.Speech.Formats
	d.Floor = new(*s.offered.Floor)
	d.Floor.Addr, d.Floor.Granted = s.remote.Floor.Addr, false // no SDP answer could carry the grant
	d.Floor.NoFloorControl = asked.Floor == nil || asked.Floor.NoFloorControl
	d.Floor.ImplicitRequest = !d.Floor.NoFloorControl && asked.Floor.ImplicitRequest
	return &d
}

// answerRefer reports whether the REFER was still to be answered.
func (c *carried) answerRefer(m *leg.Message, err error) bool {
	in := c.refer
	switch c.refer = nil; {
	case in == nil:
	case err != nil:
		c.s.f.Agent.Reply(in, err)
	default:
		in.Respond(c.s.f.Agent.ReferAccepted(in.Request, m))
	}
	return in != nil
}

// Progress implements leg.Inviter. A provisional response goes no further.
func (c *carried) Progress(int, *leg.Message) {}

// Refuse implements leg.Inviter.
func (c *carried) Refuse(err error) {
	c.in(func() {
		if c.answerRefer(nil, err) {
			c.s.machine.Left(time.Now())
			c.finish()
			return
		}
		c.s.f.Agent.Tally.Refused("call", warning.From(err).Reason()).Add(1)
		c.disconnect(warning.From(err))
	})
}

// Accept implements leg.Inviter.
func (c *carried) Accept(m *leg.Message) {
	c.in(func() {
		c.session, c.answer, c.attached = m.Session, m, true
		news := m.Info
		if emergency.Of(&c.request.Info).Raises() != emergency.Normal {
			emergency.Indications{}.Into(&news) // here they would be a correction
		}
		if c.answerRefer(&leg.Message{Info: news}, nil) {
			news = xmldoc.Info{}
		}
		if c.awaitsInfo = m.Warns(warning.InfoPending); !c.awaitsInfo {
			c.confirm(news)
		}
	})
}

// confirm connects the call. What a Connect cannot say goes first, in a re-INVITE:
// a priority (TS 24.379 §6.3.2.1.8.5, §6.3.2.1.8.6), the key of a first-to-answer
// call (§6.3.2.1.8.7), or another format.
func (c *carried) confirm(news xmldoc.Info) {
	s, answer := c.s, c.answer
	c.awaitsInfo = false
	m := &leg.Message{Info: news, SDP: new(*answer.SDP)}
	if level := max(emergency.Of(&c.request.Info).Raises(), emergency.Of(&answer.Info).Raises()); level != emergency.Normal {
		m.Priority = level.ResourcePriority()
	}
	untold := news.Broadcast != c.request.Info.Broadcast && news.Broadcast == xmldoc.True || news.CalledPartyID != "" || news.PreconfiguredGroupID != ""
	if m.Priority == "" && !untold && answer.SDP.MIKEY == nil && sameUse(answer.SDP.Speech.Formats[0], s.format) {
		c.connect()
		return
	}
	if floor := answer.SDP.Floor; floor != nil { // an offer repeats nothing of the implicit request
		m.SDP.Floor = &sdp.Floor{Queueing: floor.Queueing, Priority: floor.Priority}
	}
	c.reinvite(m, func(_ *leg.Message, err error) {
		c.in(func() {
			if err == nil {
				c.connect()
				return
			}
			if c.focus != nil {
				c.focus.Release(&leg.Message{})
			}
			c.disconnect(warning.From(err))
		})
	})
}

func sameUse(a, b sdp.Format) bool { return a.Same(b) && a.PayloadType == b.PayloadType }

// connect follows TS 24.380 §9.3.2.4.10. The call's floor messages follow the Connect.
func (c *carried) connect() {
	m := c.identity()
	for _, w := range c.answer.Warnings {
		if m.Warning == "" && !w.Is(warning.InfoPending) {
			m.Warning = w.Warning()
		}
	}
	out, _ := c.s.machine.Answered(time.Now(), m) // the call is there, and its fields are short
	c.s.obey(out)
	c.port.Resume()
}
