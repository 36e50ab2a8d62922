package standby

import (
	"errors"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

var sessionTypes = map[rtcpapp.SessionType]xmldoc.SessionType{
	rtcpapp.PrivateSession: xmldoc.Private, rtcpapp.PrearrangedSession: xmldoc.Prearranged, rtcpapp.ChatSession: xmldoc.Chat,
}

// offeredByConnect makes an invitation of the Connect of an incoming call.
func (s *session) offeredByConnect(m *rtcpapp.Call) {
	l := s.newLink()
	l.phase, l.identity = offered, m.Session
	s.offerCall(l, &leg.Message{
		SDP: s.idleOffer(m.PCK), Session: m.Session, AnswerMode: leg.Auto,
		Info: xmldoc.Info{SessionType: sessionTypes[m.SessionType], CallingUserID: m.Inviter, CallingGroupID: m.Group},
	})
}

// offeredByReinvite follows TS 24.379 §11.1.1.2.2.2, §10.1.1.2.2.2 and §17.2.2.2.2.
// The call learns its identity from the Connect that follows.
func (s *session) offeredByReinvite(m *leg.Message, from leg.Inviter) {
	if s.link != nil && s.link.phase != connected && s.link.phase != leaving { // a REFER of ours has crossed it
		from.Refuse(warning.BusyHere)
		return
	}
	l, invitation := s.newLink(), *m
	l.phase, l.reinvite, l.request, invitation.Session = ringing, from, m, ""
	s.offerCall(l, &invitation)
}

func (s *session) offerCall(l *Link, m *leg.Message) {
	s.carry(l)
	l.call = s.pool.config.Invited(m, l)
}

// Progress implements leg.Inviter. A Connect cannot ring, so its call is refused.
func (l *Link) Progress(status int, m *leg.Message) {
	l.in(func() {
		if l.phase == ringing {
			l.reinvite.Progress(status, m)
			return
		}
		l.lose(nil)
		l.acknowledge(rtcpapp.NotAccepted)
	})
}

// Accept implements leg.Inviter.
func (l *Link) Accept(m *leg.Message) {
	l.in(func() {
		s := l.s
		if l.phase == offered {
			l.phase = connected
			l.acknowledge(rtcpapp.Accepted)
			return
		}
		out, err := s.machine.Reinvited(time.Now(), l.request.Info.CallingGroupID)
		if err != nil {
			l.reinvite.Refuse(warning.BusyHere.Because(err))
			l.lose(warning.BusyHere)
			return
		}
		out.Events = nil // an earlier call has been told of its end
		l.phase = connected
		l.reinvite.Accept(s.answered(l.request, m))
		s.obey(out)
	})
}

// Refuse implements leg.Inviter.
func (l *Link) Refuse(err error) {
	l.in(func() {
		was := l.phase
		switch l.finish(); {
		case was == ringing:
			l.reinvite.Refuse(err)
		case errors.Is(err, warning.MIKEYAuthenticationFailed):
			l.acknowledge(rtcpapp.MIKEYFailed)
		case errors.Is(err, warning.BusyHere):
			l.acknowledge(rtcpapp.Busy)
		default:
			l.acknowledge(rtcpapp.NotAccepted)
		}
	})
}

func (l *Link) acknowledge(reason rtcpapp.ReasonCode) {
	if out, err := l.s.machine.Answer(time.Now(), l.identity, reason); err == nil { // else its Disconnect has come
		l.s.obey(out)
	}
}

// Replace says that the INVITE with Replaces has been accepted, so the session
// ends, and its ports stay with the call (TS 24.379 §6.2.3.1.1).
func (l *Link) Replace() { l.in(l.s.release) }
