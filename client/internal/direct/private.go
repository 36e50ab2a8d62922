package direct

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/offnet"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// maxLines bounds the users with whom a call is, or has lately been. A flood of
// requests displaces only those whose calls are over.
const maxLines = 256

// ErrUnencrypted marks the refusal of a call for its lack of encryption.
var ErrUnencrypted = errors.New("the call cannot be encrypted")

// line is the private calls with one user.
type line struct {
	*driver
	station *Station
	machine *offnet.Private
	user    string
	addr    netip.Addr
	link    *Link // nil between calls
}

// Dial returns the link for a private call to a user at an address.
func (s *Station) Dial(user string, addr netip.Addr) (*Link, error) {
	p := &s.config.Profile
	switch {
	case !p.Rights.Has(rights.PrivateCall):
		return nil, warning.PrivateCallNotAuthorised
	case !p.Rights.Has(rights.PrivateCallToAnyUser) && !s.lists(p.PrivateCallList, user):
		return nil, warning.CalleeNotAuthorised
	}
	if addr = addr.Unmap(); addr.IsLinkLocalUnicast() && addr.Zone() == "" {
		addr = addr.WithZone(s.config.Local.Zone())
	}
	l := s.newLink()
	l.user, l.addr = user, addr
	if err := l.openPrivate(); err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

func (s *Station) lists(entries []configdoc.Entry, user string) bool {
	return slices.ContainsFunc(entries, func(e configdoc.Entry) bool { return s.config.Spell(e.URI) == user })
}

// lineTo returns the line to a user, or nil if there is no room for it.
func (s *Station) lineTo(user string) *line {
	if l := s.lines[user]; l != nil {
		return l
	}
	for _, l := range s.lines {
		if len(s.lines) < maxLines {
			break
		}
		if l.link == nil {
			l.timer.Stop()
			delete(s.lines, l.user)
		}
	}
	if len(s.lines) >= maxLines {
		return nil
	}
	l := &line{station: s, user: user, machine: offnet.NewPrivate(s.config.Profile.machineConfig(nil), user)}
	l.driver, l.machine.Reanswer = s.drive(l.machine, l.carryOut), l.reanswer
	s.lines[user] = l
	return l
}

// fromPeer takes a message that was sent to this radio alone.
func (s *Station) fromPeer(m *monp.Message, from netip.Addr) {
	self, user := s.config.Profile.User, m.Caller
	if user == self {
		user = m.Callee
	}
	switch {
	case !m.Type.Private():
		s.drop("unsupported")
	case user == self, m.Caller != self && m.Callee != self && m.Type != monp.PrivateEmergencyCancelAck: // which may name its sender twice
		s.drop("not_for_this_user")
	case m.Type != monp.PrivateSetup && s.lines[user] == nil:
		s.drop("out_of_state")
	default:
		s.lineTo(user).receive(s, m, from)
	}
}

func (l *line) receive(s *Station, m *monp.Message, from netip.Addr) {
	switch {
	case l == nil:
		s.drop("too_many_calls")
	case !sameHost(from, l.addr) && (l.link != nil || m.Type != monp.PrivateSetup):
		s.drop("wrong_source")
	default:
		l.addr = from
		_ = l.obey(s.received(l.machine.Receive(time.Now(), m)))
	}
}

func (l *line) carryOut(out offnet.Output) {
	_ = l.station.send(out.Send, l.addr) // the machine repeats it
	for _, e := range out.Events {
		l.handle(e)
	}
	if l.machine.State() == offnet.P0 {
		delete(l.station.lines, l.user)
	}
}

func (l *line) handle(e offnet.Event) {
	switch link := l.link; e.Kind {
	case offnet.Offered:
		l.offered(e)
	case offnet.Ringing:
		link.peer.Progress(180, &leg.Message{})
	case offnet.Started:
		l.station.learnt.learn(l.user, l.addr)
		if !link.placing {
			break
		}
		link.originating.Store(true)
		if err := link.adopt(e.SDP, l.addr); err != nil {
			link.end(err)
			l.release(false)
		} else {
			link.answered(e)
		}
	case offnet.Retyped:
		link.retyped(e)
	case offnet.Confirmed:
		if e.SDP != "" {
			_ = link.adopt(e.SDP, l.addr) // the call goes on as it was
		}
		link.updated(nil)
	case offnet.Declined:
		link.updated(rejection(e.Reason))
	case offnet.Ended:
		l.link = nil
		link.end(l.failure(e))
	}
}

// offered applies the rights that a server would (TS 24.379 §11.1.1.3.2).
func (l *line) offered(e offnet.Event) {
	s := l.station
	l.link = s.newLink()
	l.link.control = l
	var err error
	switch p := &s.config.Profile; {
	case !p.Rights.Has(rights.PrivateCallParticipation),
		!p.Rights.Has(rights.ReceivePrivateCallFromAnyUser) && !s.lists(p.IncomingPrivateCallList, l.user):
		err = warning.Declined
	default:
		if err = l.link.adopt(e.SDP, l.addr); err == nil {
			err = l.link.openPrivate()
		}
	}
	if err != nil {
		l.refuse(err)
	} else {
		l.link.invite(e)
	}
}

func (l *line) failure(e offnet.Event) error {
	switch e.Cause {
	case offnet.Rejected:
		return rejection(e.Reason)
	case offnet.NoResponse:
		return warning.RequestTimeout.Becausef("no response from %s at %v: check that the radio is on this link, and off the network", l.user, l.addr)
	case offnet.NoAnswer:
		return warning.TemporarilyUnavailable.Becausef("no answer")
	}
	return nil
}

// rejections are the reasons of TS 24.379 §15.2.8 as a server would give them.
var rejections = []struct {
	reason  monp.Reason
	refusal *warning.Refusal
}{
	{monp.SecurityFailure, warning.MIKEYAuthenticationFailed},
	{monp.Rejected, warning.Declined},
	{monp.MediaFailure, warning.NotAcceptableHere},
	{monp.Busy, warning.BusyHere},
	{monp.Failed, warning.TemporarilyUnavailable},
}

func rejection(reason monp.Reason) error {
	for _, r := range rejections {
		if r.reason == reason {
			return r.refusal.Becausef("the other radio says %v", reason)
		}
	}
	return warning.TemporarilyUnavailable
}

func reasonFor(err error) monp.Reason {
	if errors.Is(err, ErrUnencrypted) {
		return monp.SecurityFailure
	}
	for _, r := range rejections {
		if errors.Is(err, r.refusal) {
			return r.reason
		}
	}
	return monp.Failed
}

func (l *line) place(link *Link, m *leg.Message) error {
	if l.link != nil {
		return warning.BusyHere.Becausef("off the network a radio has one call at a time with each user")
	}
	l.link, link.control, l.addr = link, l, link.addr
	l.machine.Location = l.station.config.Location()
	err := l.obey(l.machine.Initiate(time.Now(), offnet.Setup{
		Automatic: m.AnswerMode != leg.Manual, Emergency: emergency.Of(&m.Info).Raises() == emergency.Emergency,
		Offer: string(link.ours.Marshal()),
	}))
	if err != nil {
		l.link = nil
	}
	return err
}

// What a call asks of a machine that has just ended it has no effect, and needs none.

func (l *line) accept(answer *sdp.Description) {
	_ = l.obey(l.machine.Accept(time.Now(), string(answer.Marshal())))
}

func (l *line) refuse(err error) {
	reason := reasonFor(err)
	l.station.config.Tally.Refused("offnet", [...]string{"reject", "media_failure", "busy", "e2e_security", "failed"}[reason]).Add(1)
	_ = l.obey(l.machine.Reject(time.Now(), reason))
}

func (l *line) release(bool) { _ = l.obey(l.machine.Release(time.Now())) }

func (l *line) heard() { _ = l.obey(l.machine.Media(time.Now())) }

func (l *line) retype(level emergency.Level) {
	link, now := l.link, time.Now()
	var err error
	switch l.machine.Location = l.station.config.Location(); {
	case level == levelOf(l.machine.Type()):
		link.updated(nil)
	case level == emergency.Emergency:
		err = l.obey(l.machine.Upgrade(now, link.again()))
	default:
		err = l.obey(l.machine.Downgrade(now))
	}
	if err != nil {
		link.updated(err)
	}
}

// again returns this radio's description for a change of type. The key stays.
func (l *Link) again() string {
	d := *l.ours
	d.MIKEY = nil
	return string(d.Marshal())
}

// reanswer takes the offer of an upgrade, if that keeps the call's codec.
func (l *line) reanswer(offer string) string {
	link := l.link
	before := link.session
	inUse := func(f sdp.Format) bool { return f.Is(before.Speech.Formats[0].Name) }
	if link.adopt(offer, l.addr) != nil || !slices.ContainsFunc(link.session.Speech.Formats, inUse) {
		link.session = before
		return ""
	}
	link.aim(link.remote())
	return link.again()
}
