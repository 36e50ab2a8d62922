package standby

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// connectTimeout ends a placed call of which nothing more is heard, because every
// Connect or Disconnect was lost. It outlasts any ringing.
const connectTimeout = 3 * time.Minute

// placing is the part of a Link that gathers the answer to its invitation, which
// comes in up to three pieces: the 2xx to the REFER, a re-INVITE and the Connect.
type placing struct {
	inviter    leg.Inviter // until it has that answer
	answer     leg.Message
	key        []byte
	correction emergency.Indications
}

// Place makes the call that an INVITE with m would (TS 24.379 §11.1.1.2.2.1,
// §11.1.6.2.2.1, §10.1.1.2.2.1, §10.1.2.2.2.1, §17.2.2.2.1), or with m.Session rejoins
// one (§10.1.1.2.4.2, §17.2.5.2.1). A refusal that wraps ErrUnavailable is the
// session's and not the call's.
func (l *Link) Place(m *leg.Message, from leg.Inviter) {
	s := l.s
	unavailable := func() {
		close(l.done)
		from.Refuse(ErrUnavailable)
	}
	posted := s.loop.Post(func() {
		if s.over || s.link != nil || s.machine.Refer(m.Info.RequestURI) != nil {
			s.rest()
			unavailable()
			return
		}
		l.call, l.inviter, l.request = from, from, m
		s.carry(l)
		refer := *m
		refer.SDP = s.onPorts(m.SDP)
		refer.SDP.Floor.NoFloorControl = m.SDP.Floor == nil // §11.1.2.2
		if own := slices.DeleteFunc(slices.Clone(m.SDP.Speech.Formats), s.lacks); len(own) > 0 {
			refer.SDP.Speech.Formats = own
		}
		agent := s.pool.config.Agent
		agent.Endpoint.Send(agent.Refer(s.uri, s.dialog.ID(), &refer), func(resp *sip.Response) {
			s.loop.Post(func() { l.referred(resp) })
		})
	})
	if !posted {
		unavailable()
	}
}

func (s *session) lacks(f sdp.Format) bool { return !slices.Contains(s.formats, f) }

func (l *Link) referred(resp *sip.Response) {
	s := l.s
	if s.over {
		return
	}
	m, err := leg.ReadResponse(resp)
	switch {
	case s.link != l:
	case err == nil:
		l.phase, l.answer.MayRelease = placed, m.MayRelease
		l.foretold(&leg.Message{Info: m.Info})
		s.loop.NewTimer(l.giveUp).After(connectTimeout)
	case errors.Is(err, warning.RequestPending), errors.Is(err, warning.DoesNotExist):
		l.refuse(ErrUnavailable)
	default:
		l.refuse(err)
	}
	s.obey(s.machine.Referred(time.Now(), err == nil))
	switch {
	case resp.Err != nil, errors.Is(err, warning.DoesNotExist): // what the server has made of it is not known
		s.release()
	case s.link == l && l.call == nil: // it was released meanwhile
		l.leave()
	}
}

func (l *Link) refuse(err error) {
	if l.inviter != nil {
		l.inviter.Refuse(err)
	}
	l.finish()
}

func (l *Link) giveUp() {
	if l.phase == placed && l.inviter != nil {
		l.inviter.Refuse(warning.RequestTimeout.Becausef("no Connect has come"))
		l.inviter, l.call = nil, nil
		l.leave()
	}
}

// foretold keeps what the server says of a placed call before its Connect: the key
// of a first-to-answer call, and what has become of an emergency (TS 24.379
// §11.1.1.2.2.1, §6.2.8.1.16).
func (l *Link) foretold(m *leg.Message) {
	if l.inviter == nil {
		return
	}
	if m.SDP != nil && m.SDP.MIKEY != nil {
		l.key = m.SDP.MIKEY
	}
	known, news := &l.answer.Info, &m.Info
	known.CallingGroupID, known.CalledPartyID = cmp.Or(news.CallingGroupID, known.CallingGroupID), cmp.Or(news.CalledPartyID, known.CalledPartyID)
	known.PreconfiguredGroupID, known.Broadcast = cmp.Or(news.PreconfiguredGroupID, known.PreconfiguredGroupID), cmp.Or(news.Broadcast, known.Broadcast)
	switch said := emergency.Of(news); {
	case said.IsZero():
	case emergency.Of(&l.request.Info).Raises() != emergency.Normal:
		l.correction = said
	default:
		said.Into(known)
	}
}

// connected takes the Connect of a call that was placed, or taken by re-INVITE.
func (l *Link) connected(m *rtcpapp.Call) {
	if l.identity = m.Session; l.call == nil {
		return
	}
	inviter := l.inviter
	if l.phase, l.inviter = connected, nil; inviter == nil {
		l.call.Inform(&leg.Message{Session: m.Session})
		return
	}
	answer := l.answer
	answer.Session, answer.SDP = m.Session, l.s.idleOffer(l.key)
	if m.Warning != "" {
		answer.Warnings = append(answer.Warnings, warning.ParseBrief(m.Warning, 200))
	}
	if l.correction.IsZero() {
		inviter.Accept(&answer)
		return
	}
	answer.Warnings = append(answer.Warnings, warning.InfoPending)
	inviter.Accept(&answer)
	info := new(xmldoc.Info)
	l.correction.Into(info)
	inviter.Inform(&leg.Message{Info: *info})
}

// idleOffer returns the server's description as a call that has no SDP of its own
// is to see it, with that call's key.
func (s *session) idleOffer(key []byte) *sdp.Description {
	d := *s.remote
	d.MIKEY, d.Speech.Direction, d.Speech.Formats = key, sdp.SendRecv, d.Speech.Formats[:1]
	d.Floor = &sdp.Floor{Addr: d.Floor.Addr, Queueing: s.terms.Queueing, Priority: s.terms.Priority, FloorSSRC: d.Floor.FloorSSRC}
	return &d
}
