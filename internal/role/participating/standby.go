package participating

import (
	"crypto/rand"
	"errors"
	mathrand "math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/history"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/machine/preestablished"
	"github.com/wilco-mcptt/wilco/internal/media/relay"
	"github.com/wilco-mcptt/wilco/internal/media/srtcp"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// MaxStandbys bounds the pre-established sessions of one radio. One more releases
// the oldest, which may be what a crash left behind.
const MaxStandbys = 16

// standby is a pre-established session: a dialog and a pair of ports that are kept
// for one call after another.
//
// A Connect has no SDP, so the session has one speech format at a time, which both
// ends know. A call in another format changes it by re-INVITE.
type standby struct {
	f         *Function
	id        string // the user part of its URI
	radio     radio
	flow      sip.Flow
	loop      *loop.Loop
	line      *relay.Line
	holders   atomic.Int32 // of line: the session, and a dialog that replaces it
	floorSSRC uint32
	dialog    *leg.Dialog

	// These are under f.mu.
	taken bool       // by a call, or for one
	ready sdp.Format // in which it can take an incoming call now; zero if it cannot

	// The rest belongs to the loop.
	machine       *preestablished.Server
	timer         *loop.Timer
	sources       []netip.Addr
	floorKeys     srtcp.Keys
	local, remote *sdp.Description
	offered       *sdp.Description // the radio's latest offer outside a call
	format        sdp.Format
	priority      uint8 // the user's highest, in any call
	restoring     bool
	call          *carried
	over          bool
}

// establish follows TS 24.379 §8.2.2. The radio reaches the relay's own ports, so
// there are no bearers to share (§8.1A) and no ICE candidates.
func (f *Function) establish(in *sip.Incoming, user *directory.User, m *leg.Message) error {
	if err := checkStandbyOffer(m); err != nil {
		return err
	}
	s := &standby{
		f: f, id: leg.StandbyPrefix + strings.ToLower(rand.Text()), radio: radio{user.ID, m.Device}, flow: in.Flow,
		floorSSRC: mathrand.Uint32() | 1, priority: user.Priority, // an SSRC of 0 means none
	}
	for _, g := range f.Directory.GroupsOf(user.ID) {
		s.priority = max(s.priority, g.Priority(user))
	}
	var err error
	s.line, err = f.Relay.OpenLine(func(datagram []byte) { s.loop.Offer(func() { s.receive(datagram) }) })
	if err != nil {
		return warning.ServerInternalError.Because(err)
	}
	s.holders.Store(1)
	s.machine = preestablished.NewServer(preestablished.ServerConfig{SSRC: valueOr(m.SDP.Floor.FloorSSRC, s.floorSSRC)})
	s.loop = loop.Start(func(err error) {
		f.Agent.Log.Error("a pre-established session has failed and is released", "user", user.ID, "error", err)
		s.release()
	})
	s.timer = s.loop.NewTimer(func() { s.obey(s.machine.Tick(time.Now())) })
	f.Agent.Answer(in, func(d *leg.Dialog) leg.Peer {
		s.dialog = d
		s.loop.Post(func() { s.open(m) })
		return standbyHandle{s}
	}, nil)
	f.keep(s)
	return nil
}

func checkStandbyOffer(m *leg.Message) error {
	switch {
	case !offersSpeech(m):
		return errNoCodec
	case m.SDP.Floor == nil:
		return warning.NotAcceptableHere.Becausef("a pre-established session needs a control channel")
	}
	return nil
}

func (s *standby) open(m *leg.Message) {
	s.dialog.Accept(&leg.Message{Session: s.id, SDP: s.agree(m)})
	s.rest()
}

// agree answers an offer outside any call (TS 24.379 §6.3.2.1.2.2, §8.3.2.1).
func (s *standby) agree(offer *leg.Message) *sdp.Description {
	s.offered = offer.SDP
	s.hear(offer)
	s.format = s.formats()[0]
	return s.idle()
}

// formats returns those that the radio has offered, the one that it prefers first.
func (s *standby) formats() []sdp.Format {
	return slices.DeleteFunc(slices.Clone(s.offered.Speech.Formats), func(f sdp.Format) bool { return !f.Relayable() })
}

// idle returns our description of the session between calls.
func (s *standby) idle() *sdp.Description {
	return s.present(&sdp.Description{Speech: sdp.Speech{Protocol: s.offered.Speech.Protocol, Formats: []sdp.Format{s.format}}})
}

// onLine returns a description with the session's ports in it.
func (s *standby) onLine(from *sdp.Description) *sdp.Description {
	d := *from
	d.Speech.Addr = netip.AddrPortFrom(s.f.MediaAddr, s.line.SpeechPort())
	d.Floor = new(valueOr(from.Floor, sdp.Floor{}))
	d.Floor.Addr, d.Floor.FloorSSRC = netip.AddrPortFrom(s.f.MediaAddr, s.line.FloorPort()), &s.floorSSRC
	return &d
}

// present makes a description, which may be a call's, the next of the session's dialog.
func (s *standby) present(from *sdp.Description) *sdp.Description {
	d := s.onLine(from)
	if asked := s.offered.Floor; from.Floor == nil {
		d.Floor.Queueing, d.Floor.NoFloorControl = asked.Queueing, asked.NoFloorControl
		if asked.Priority != nil {
			d.Floor.Priority = new(min(*asked.Priority, s.priority))
		}
	}
	d.Mirror(s.remote)
	d.Follow(s.local)
	s.local = d
	return d
}

// hear takes the radio's latest description, and returns m as a call is to see it.
// The control channel stays, also through a call without floor control.
func (s *standby) hear(m *leg.Message) *leg.Message {
	if m.SDP == nil {
		return m
	}
	heard, d := *m, *m.SDP
	if d.Floor == nil {
		d.Floor = s.remote.Floor
	}
	if len(m.Sources) > 0 {
		s.sources, s.floorKeys = m.Sources, m.FloorKeys
	}
	s.remote, heard.SDP, heard.Sources = &d, &d, s.sources
	if s.call == nil || !s.call.attached {
		s.aim()
	}
	return &heard
}

// aim points the ports at the radio, as between calls.
func (s *standby) aim() {
	d := s.remote
	peer := relay.Peer{Speech: relay.Endpoint{Addr: d.Speech.Addr}, Floor: relay.Endpoint{Addr: d.Floor.Addr}, Signalling: s.sources, Keys: s.floorKeys}
	if d.Speech.SSRC != nil {
		peer.Speech.SSRCs = []uint32{*d.Speech.SSRC}
	}
	if d.Floor.FloorSSRC != nil {
		peer.Floor.SSRCs = []uint32{s.floorSSRC, *d.Floor.FloorSSRC}
	}
	s.line.Connect(peer)
}

func (s *standby) receive(datagram []byte) {
	messages, err := rtcpapp.ParseCall(datagram)
	if len(messages) > 0 {
		s.trace(false, datagram)
	}
	if err != nil {
		s.f.Agent.Tally.Dropped("pre_established", "malformed").Add(1)
	}
	for i := range messages {
		s.obey(s.machine.Receive(time.Now(), &messages[i]))
	}
}

// obey carries out what call control has decided.
func (s *standby) obey(out preestablished.Output) {
	for i := range out.Send {
		datagram, _ := out.Send[i].MarshalBinary() // the machine's messages always fit
		s.trace(true, datagram)
		s.line.SendFloor(datagram)
	}
	s.timer.At(s.machine.Deadline())
	if out.Discarded {
		s.f.Agent.Tally.Dropped("pre_established", "out_of_state").Add(1)
	}
	for _, e := range out.Events {
		switch c := s.call; {
		case c == nil:
		case e.Kind == preestablished.Connected:
			c.acknowledged()
		case e.Kind == preestablished.Refused:
			c.abandon(refusalFor(e.Message.Reason.Value), &leg.Message{})
		case e.Kind == preestablished.TimedOut:
			c.abandon(warning.RequestTimeout.Becausef("the radio has not answered a Connect"), &leg.Message{})
			s.release()
		}
	}
	s.rest()
}

func refusalFor(reason rtcpapp.ReasonCode) error {
	switch reason {
	case rtcpapp.Busy:
		return warning.BusyHere
	case rtcpapp.MIKEYFailed:
		return warning.MIKEYAuthenticationFailed
	}
	return warning.TemporarilyUnavailable.Becausef("the radio has answered %q", reason)
}

// rest offers an idle session to incoming calls, in the format that its radio prefers.
func (s *standby) rest() {
	idle := !s.over && s.call == nil && !s.restoring && s.machine.State() == preestablished.NotInUse
	s.f.mu.Lock()
	defer s.f.mu.Unlock()
	switch s.ready = (sdp.Format{}); {
	case !idle || s.taken:
	case sameUse(s.format, s.formats()[0]):
		s.ready = s.format
	default:
		s.restore()
	}
}

// restore undoes a call's change of format (TS 24.379 §8.3.2.2). A call that is
// placed meanwhile can count on it, since a dialog's requests go in order.
func (s *standby) restore() {
	s.restoring, s.format = true, s.formats()[0]
	s.dialog.Update(&leg.Message{SDP: s.idle()}, func(answer *leg.Message, err error) {
		s.loop.Post(func() {
			if s.restoring = false; err != nil {
				s.release()
				return
			}
			s.hear(answer)
			s.rest()
		})
	})
}

// release ends the session from this side (TS 24.379 §8.4.2.2).
func (s *standby) release() {
	s.close()
	s.dialog.Release(&leg.Message{})
}

// close ends the call that the session carries, and frees all that it holds
// (TS 24.379 §8.4.2.1).
func (s *standby) close() {
	if s.over {
		return
	}
	s.over = true
	s.f.forget(s)
	if s.call != nil {
		s.call.abandon(warning.TemporarilyUnavailable.Because(errSessionEnded), &leg.Message{})
	}
	s.machine.Stop()
	s.timer.Stop()
	s.letGo()
	s.loop.Stop()
}

var errSessionEnded = errors.New("the pre-established session has ended")

func (s *standby) letGo() {
	if s.holders.Add(-1) == 0 {
		s.line.Close()
	}
}

// updated takes the radio's re-INVITE, which is the business of the call if there
// is one (TS 24.379 §11.1.1.3.1.3, §10.1.1.3.1.3).
func (s *standby) updated(m *leg.Message, reply func(*leg.Message, error)) {
	switch c := s.call; {
	case s.over:
		reply(nil, warning.DoesNotExist)
	case c != nil && c.attached:
		c.relayUpdate(m, reply)
	case c != nil:
		reply(nil, warning.RequestPending)
	default:
		if err := checkStandbyOffer(m); err != nil {
			reply(nil, err)
			return
		}
		reply(&leg.Message{SDP: s.agree(m)}, nil)
		s.rest()
	}
}

// standbyHandle is a session as its dialog sees it.
type standbyHandle struct{ s *standby }

func (h standbyHandle) Release(*leg.Message) { h.s.loop.Post(h.s.close) }
func (standbyHandle) Inform(*leg.Message)    {}

func (h standbyHandle) Update(m *leg.Message, reply func(*leg.Message, error)) {
	if !h.s.loop.Post(func() { h.s.updated(m, reply) }) {
		reply(nil, warning.DoesNotExist)
	}
}

func valueOr[T any](v *T, otherwise T) T {
	if v == nil {
		return otherwise
	}
	return *v
}

func (s *standby) trace(sent bool, datagram []byte) {
	if s.remote != nil && s.remote.Floor != nil {
		s.f.Trace.Add(history.Packet{
			Sent: sent, Local: netip.AddrPortFrom(s.f.MediaAddr, s.line.FloorPort()), Remote: s.remote.Floor.Addr, Call: s.id, User: s.radio.user, Data: datagram,
		})
	}
}
