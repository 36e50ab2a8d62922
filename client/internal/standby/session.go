// Package standby is a radio's side of pre-established sessions (TS 24.379 §8): a
// dialog and a pair of ports that are kept ready for one call after another.
//
// A call sees a Link, which behaves as its own dialog and ports would. Whether it
// came by REFER and Connect or by re-INVITE is this package's business alone.
package standby

import (
	"errors"
	"math"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/machine/preestablished"
	"github.com/wilco-mcptt/wilco/internal/media/ports"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// ErrUnavailable refuses a call that a session turns out not to be free for. It can
// be placed on demand instead.
var ErrUnavailable = errors.New("the pre-established session cannot take the call")

var errEnded = warning.TemporarilyUnavailable.Becausef("the pre-established session has ended")

// session is one pre-established session.
type session struct {
	pool            *Pool
	loop            *loop.Loop
	pair            *ports.Pair
	ssrc, floorSSRC uint32
	dialog          *leg.Dialog
	established     chan error           // gets the outcome of the INVITE
	holders         atomic.Int32         // of pair: the session, and each Link
	listener        atomic.Pointer[Link] // gets what arrives on the ports
	free            atomic.Bool          // a hint, for choosing among sessions

	// The rest belongs to the loop.
	uri           sip.URI
	machine       *preestablished.Client // nil until it is established
	formats       []sdp.Format           // those that the radio offers
	local, remote *sdp.Description
	terms         sdp.Floor // as the session was set up; a call's re-INVITE has its own
	link          *Link     // the call that it carries
	over          bool
}

// open follows TS 24.379 §8.2.1. The relay learns the radio's address from its
// packets, so there are no ICE candidates.
func (p *Pool) open(formats []sdp.Format) (_ *session, err error) {
	s := &session{pool: p, ssrc: rand.Uint32() | 1, floorSSRC: rand.Uint32() | 1, formats: formats, established: make(chan error, 1)}
	if s.pair, err = ports.Open(p.config.Ports(), ports.Receiver{Speech: s.speechArrived, Floor: s.floorArrived}); err != nil {
		return nil, err
	}
	s.holders.Store(1)
	s.loop = loop.Start(func(err error) {
		p.config.Agent.Log.Error("a pre-established session has failed and is released", "error", err)
		s.release()
	})
	m, sent := &leg.Message{SDP: s.offer()}, make(chan struct{})
	s.loop.Post(func() { <-sent })
	s.dialog = p.config.Agent.Invite(p.config.Agent.Request(sip.INVITE, p.config.Service, m), m, handle{s}, nil)
	close(sent)
	return s, nil
}

func (s *session) offer() *sdp.Description {
	return s.present(&sdp.Description{Speech: sdp.Speech{Formats: s.formats}})
}

// onPorts returns a description, which may be a call's, with the session's ports
// in it. The control channel stays through a call without floor control.
func (s *session) onPorts(from *sdp.Description) *sdp.Description {
	d := *from
	d.Speech.Addr, d.Speech.SSRC = s.pair.SpeechAddr(), &s.ssrc
	d.Floor = &sdp.Floor{Queueing: true, Priority: new(uint8(math.MaxUint8))}
	if from.Floor != nil {
		*d.Floor = *from.Floor
	}
	d.Floor.Addr, d.Floor.FloorSSRC = s.pair.FloorAddr(), &s.floorSSRC
	return &d
}

// present makes a description the next of the session's dialog.
func (s *session) present(from *sdp.Description) *sdp.Description {
	d := s.onPorts(from)
	if s.remote != nil {
		d.Mirror(s.remote)
	}
	d.Follow(s.local)
	s.local = d
	return d
}

// hear takes the server's latest description, whose first format is the session's.
func (s *session) hear(d *sdp.Description) error {
	if d == nil || d.Floor == nil {
		return warning.NotAcceptableHere.Becausef("a pre-established session needs speech and a control channel")
	}
	if _, err := s.pool.config.Pick(d); err != nil {
		return err
	}
	s.remote = d
	s.pair.Connect(ports.Remote{Speech: d.Speech.Addr, Floor: d.Floor.Addr, SpeechSSRC: s.ssrc, FloorSSRC: s.floorSSRC})
	return nil
}

// answer takes an offer that brings no call (TS 24.379 §8.3.1.2).
func (s *session) answer(offer *sdp.Description) (*leg.Message, error) {
	if offer == nil {
		return &leg.Message{}, nil
	}
	format, err := s.pool.config.Pick(offer)
	if err != nil {
		return nil, err
	}
	agreed := *offer
	agreed.Speech.Formats = []sdp.Format{format}
	if err := s.hear(&agreed); err != nil {
		return nil, err
	}
	speech := sdp.Speech{Formats: agreed.Speech.Formats, Protocol: offer.Speech.Protocol, Direction: offer.Speech.Direction.Reverse()}
	return &leg.Message{SDP: s.present(&sdp.Description{Speech: speech})}, nil
}

func (s *session) accepted(m *leg.Message) {
	var err error
	if s.uri, err = sip.ParseURI(m.Session); err == nil {
		err = s.hear(m.SDP)
	}
	if err != nil {
		s.established <- err
		s.release()
		return
	}
	s.terms = *m.SDP.Floor
	ssrc := s.floorSSRC
	if theirs := m.SDP.Floor.FloorSSRC; theirs != nil {
		ssrc = *theirs
	}
	s.machine = preestablished.NewClient(preestablished.ClientConfig{UserID: s.pool.config.UserID, SSRC: ssrc})
	s.rest()
	s.established <- nil
}

// modify offers other formats, outside any call (TS 24.379 §8.3.1.1).
func (s *session) modify(formats []sdp.Format, done func(error)) {
	if s.formats = formats; s.over || s.link != nil { // its call has a format of its own
		done(nil)
		return
	}
	s.dialog.Update(&leg.Message{SDP: s.offer()}, func(answer *leg.Message, err error) {
		if err != nil || !s.loop.Post(func() { done(s.hear(answer.SDP)) }) {
			done(err)
		}
	})
}

func (s *session) speechArrived(packet []byte) {
	if l := s.listener.Load(); l != nil {
		l.arrived(packet, false)
	}
}

func (s *session) floorArrived(datagram []byte) {
	pass := func() {
		if l := s.listener.Load(); l != nil {
			l.arrived(datagram, true)
		}
	}
	queued := s.loop.Offer(func() {
		messages, err := rtcpapp.ParseCall(datagram)
		if err != nil {
			s.pool.config.Agent.Log.Debug("call control dropped", "error", err)
		}
		for i := range messages {
			if s.machine != nil {
				s.obey(s.machine.Receive(time.Now(), &messages[i]))
			}
		}
		pass() // after the Connect that it may have followed
	})
	if !queued { // a call that has replaced the session keeps its ports
		pass()
	}
}

// obey carries out what call control has decided.
func (s *session) obey(out preestablished.Output) {
	for i := range out.Send {
		datagram, _ := out.Send[i].MarshalBinary() // the machine's messages always fit
		s.pair.SendFloor(datagram)
	}
	for _, e := range out.Events {
		switch {
		case e.Kind == preestablished.Offered:
			s.offeredByConnect(&e.Message)
		case s.link == nil:
		case e.Kind == preestablished.Connected:
			s.link.connected(&e.Message)
		case e.Kind == preestablished.Ended:
			s.link.disconnected(&e.Message)
		}
	}
	s.rest()
}

func (s *session) rest() {
	s.free.Store(!s.over && s.link == nil && s.machine != nil && s.machine.Free())
}

// carry makes l the session's call, in place of any that it still had.
func (s *session) carry(l *Link) {
	if s.link != nil {
		s.link.lose(errEnded)
	}
	s.link = l
	s.listener.Store(l)
	s.free.Store(false)
}

// reinvited takes the server's re-INVITE: for a new call, for the call that the
// session carries, or for the session itself.
func (s *session) reinvited(m *leg.Message, from leg.Inviter) {
	l := s.link
	switch {
	case s.over || s.machine == nil:
		from.Refuse(warning.DoesNotExist)
	case m.AnswerMode != leg.Unstated, l == nil && m.Info.SessionType != "" && m.Info.CallingUserID != "":
		s.offeredByReinvite(m, from)
	case l != nil && l.phase == connected:
		l.updated(m, from)
	default:
		answer, err := s.answer(m.SDP)
		if err != nil {
			from.Refuse(err)
			return
		}
		if l != nil {
			l.foretold(m)
		}
		from.Accept(answer)
	}
}

// release ends the session from this side (TS 24.379 §8.4.1.1).
func (s *session) release() {
	s.close(errEnded)
	s.dialog.Release(&leg.Message{})
}

// close ends the call that the session carries (TS 24.379 §8.4.1.2), unless that
// has a dialog of its own by now.
func (s *session) close(cause error) {
	if s.over {
		return
	}
	s.over = true
	s.free.Store(false)
	if s.link != nil && s.link.phase != replacing {
		s.link.lose(cause)
	}
	if s.machine == nil && len(s.established) == 0 {
		s.established <- cause
	}
	s.letGo()
	s.loop.Stop()
	s.pool.ended(s)
}

func (s *session) letGo() {
	if s.holders.Add(-1) == 0 {
		s.pair.Close()
	}
}

// handle is a session as its dialog sees it.
type handle struct{ s *session }

func (h handle) in(work func()) {
	h.s.loop.Post(func() {
		if !h.s.over {
			work()
		}
	})
}

func (handle) Progress(int, *leg.Message) {}
func (h handle) Accept(m *leg.Message)    { h.in(func() { h.s.accepted(m) }) }
func (h handle) Refuse(err error)         { h.in(func() { h.s.close(err) }) }
func (h handle) Release(*leg.Message)     { h.in(func() { h.s.close(errEnded) }) }

func (h handle) Inform(m *leg.Message) {
	h.in(func() {
		if l := h.s.link; l != nil {
			l.informed(m)
		}
	})
}

// Update takes only an answer that has come late.
func (h handle) Update(m *leg.Message, reply func(*leg.Message, error)) {
	h.in(func() { reply(nil, h.s.hear(m.SDP)) })
}

func (h handle) Reinvited(m *leg.Message, from leg.Inviter) (cancelled func()) {
	if !h.s.loop.Post(func() { h.s.reinvited(m, from) }) {
		from.Refuse(warning.DoesNotExist)
	}
	return func() {
		h.in(func() {
			if l := h.s.link; l != nil && l.phase == ringing && l.reinvite == from {
				l.lose(nil)
			}
		})
	}
}
