package standby

import (
	"cmp"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

type phase uint8

const (
	referring phase = iota // its REFER awaits a response
	placed                 // and has had a 2xx, and the call awaits its Connect
	offered                // a Connect awaits the call's answer
	ringing                // a re-INVITE does
	connected
	leaving   // its REFER with "method=BYE" awaits a response
	replacing // an INVITE with Replaces has the ports
	over
)

// Link is one call's use of a session. It stands for both the call's dialog, as a
// leg.Inviter, and its ports (ports.go). It must be closed.
type Link struct {
	s    *session
	done chan struct{}

	// These belong to the session's loop.
	phase    phase
	call     leg.Peer
	identity string // the call's session identity
	reason   xmldoc.ReleaseReason
	placing
	request  *leg.Message // its invitation, whichever way that goes
	reinvite leg.Inviter  // answers the re-INVITE that has offered the call

	closeOnce sync.Once
	inbox
}

// newLink returns nil if the session's ports are closed.
func (s *session) newLink() *Link {
	for n := s.holders.Load(); n > 0; n = s.holders.Load() {
		if s.holders.CompareAndSwap(n, n+1) {
			return &Link{s: s, done: make(chan struct{})}
		}
	}
	return nil
}

// in runs work if the link is still its session's call by then.
func (l *Link) in(work func()) {
	l.s.loop.Post(func() {
		if l.s.link == l && !l.s.over {
			work()
			l.s.rest()
		}
	})
}

// finish leaves the session without a call.
func (l *Link) finish() {
	if l.s.link == l {
		l.s.link = nil
	}
	if l.phase != over {
		l.phase = over
		close(l.done)
	}
}

// lose tells the call that it is over. cause is nil for an ordinary end.
func (l *Link) lose(cause error) {
	switch {
	case l.phase == leaving || l.call == nil:
	case l.inviter != nil:
		l.inviter.Refuse(cmp.Or(cause, error(warning.TemporarilyUnavailable)))
	case cause == nil:
		l.call.Release(&leg.Message{Info: xmldoc.Info{ReleaseReason: l.reason}})
	default:
		l.call.Release(&leg.Message{Info: xmldoc.Info{ReleaseReason: l.reason}, Warnings: []*warning.Refusal{warning.From(cause)}})
	}
	l.finish()
}

// disconnected takes the Disconnect of the call (TS 24.379 §11.1.3.1.2.2,
// §11.1.6.2.2.5). A Wilco server says in it why it has refused or removed the radio.
func (l *Link) disconnected(m *rtcpapp.Call) {
	switch {
	case m.Warning != "":
		l.lose(warning.ParseBrief(m.Warning, warning.TemporarilyUnavailable.Status))
	case m.Cause == rtcpapp.Some(rtcpapp.CauseBusy):
		l.lose(warning.BusyHere)
	case m.Cause == rtcpapp.Some(rtcpapp.CauseMIKEYFailed):
		l.lose(warning.MIKEYAuthenticationFailed)
	default:
		l.lose(nil)
	}
}

// informed takes an INFO, which may be the reason for a Disconnect to come
// (TS 24.379 §11.1.6.2.2.4).
func (l *Link) informed(m *leg.Message) {
	if l.phase == connected {
		l.reason = m.Info.ReleaseReason
		l.call.Inform(&leg.Message{Info: m.Info})
	}
}

// updated passes the server's re-INVITE to the call.
func (l *Link) updated(m *leg.Message, from leg.Inviter) {
	s := l.s
	l.call.Update(m, func(answer *leg.Message, err error) {
		if err != nil || !s.loop.Post(func() { from.Accept(s.answered(m, answer)) }) {
			from.Refuse(cmp.Or(err, error(warning.DoesNotExist)))
		}
	})
}

// answered returns a call's answer to the server's offer as the session's.
func (s *session) answered(offer, answer *leg.Message) *leg.Message {
	if answer.SDP == nil {
		return answer
	}
	agreed, presented := *offer.SDP, *answer
	agreed.Speech.Formats = answer.SDP.Speech.Formats
	_ = s.hear(&agreed) // without a control channel, the one from before stays
	presented.SDP = s.present(answer.SDP)
	return &presented
}

// Update implements leg.Peer for the call's own re-INVITE.
func (l *Link) Update(m *leg.Message, reply func(*leg.Message, error)) {
	s, offer := l.s, *m
	posted := s.loop.Post(func() {
		if s.link != l || s.over {
			reply(nil, warning.DoesNotExist)
			return
		}
		offer.SDP = s.present(m.SDP)
		s.dialog.Update(&offer, func(answer *leg.Message, err error) {
			if err == nil {
				s.loop.Post(func() { _ = s.hear(answer.SDP) }) // the call judges it
			}
			reply(answer, err)
		})
	})
	if !posted {
		reply(nil, warning.DoesNotExist)
	}
}

// Inform implements leg.Peer.
func (l *Link) Inform(m *leg.Message) { l.in(func() { l.s.dialog.Inform(m) }) }

// Probe does nothing: the Pool probes the session, whose end is the call's.
func (*Link) Probe(func(error)) {}

// Done is closed once the call is over for the server too.
func (l *Link) Done() <-chan struct{} { return l.done }

// Release implements leg.Peer: the call ends and the session stays (TS 24.379
// §6.2.4.2, §6.2.5.2, §11.1.3.1.2.1, §11.1.6.2.2.3, §10.1.1.2.3.2, §10.1.2.2.3.2,
// §17.2.3.2.1, §17.2.4.2.1).
func (l *Link) Release(m *leg.Message) {
	l.in(func() {
		l.reason, l.inviter, l.call = m.Info.ReleaseReason, nil, nil
		if l.phase == referring { // this may overtake its REFER, so it is said again after that
			l.s.pool.config.Agent.Endpoint.Send(l.bye(), nil)
		} else {
			l.leave()
		}
	})
}

func (l *Link) bye() *sip.Request {
	return l.s.pool.config.Agent.ReferBye(l.s.uri, l.s.dialog.ID(), l.identity, l.reason)
}

func (l *Link) leave() {
	s := l.s
	if l.phase == leaving {
		return
	}
	if s.machine.Leave() != nil {
		l.finish()
		return
	}
	l.phase = leaving
	s.pool.config.Agent.Endpoint.Send(l.bye(), func(resp *sip.Response) {
		s.loop.Post(func() {
			l.finish()
			if !resp.OK() { // the server may take the call to go on
				s.release()
			} else if !s.over {
				s.obey(s.machine.Left(time.Now()))
			}
		})
	})
}
