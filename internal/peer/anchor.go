package peer

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/media/relay"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

var errNoPorts = warning.ServerInternalError.WithRetryAfter(5 * time.Second)

// anchored is a role whose legs have their media pass through this process. A radio
// so sends only to its own server, which knows where its signalling comes from.
type anchored struct {
	leg.Function
	router *Router
}

// anchoredFocus is the same for a role that hosts calls.
type anchoredFocus struct {
	anchored
	focus leg.Focus
}

func (a anchoredFocus) Watch(m *leg.Message, w leg.Watcher) func() { return a.focus.Watch(m, w) }

// bridge joins two legs back to back. Each gets the other's SDP with this process's
// ports in it (TS 24.379 §6.3.2.1.1.1, §6.3.2.1.2.1, §6.3.2.2.1, §6.3.2.2.2.1), and
// all else as it came: a re-INVITE (§6.3.2.1.9, §6.3.2.2.10), a provisional response
// (§6.3.2.2.4.1) and a final one (§6.3.2.2.4.2).
type bridge struct {
	media          *relay.Call
	addr           netip.Addr
	caller, callee *side
	inviter        leg.Inviter
	invitation     *leg.Message

	mu sync.Mutex // guards what the sides have been sent
}

// side is one leg of a bridge. As a leg.Peer it takes what that leg says.
type side struct {
	*bridge
	other *side
	peer  leg.Peer
	port  atomic.Pointer[relay.Leg]
	sent  *sdp.Description
	last  atomic.Pointer[[]byte] // the latest floor datagram for it
}

func (a anchored) Invite(m *leg.Message, from leg.Inviter) leg.Peer {
	if m.SDP == nil {
		return leg.Refused(from, warning.NotAcceptableHere.Becausef("the request has no SDP offer"))
	}
	b := &bridge{media: a.router.Relay.NewCall(m.SDP.Floor != nil), addr: a.router.MediaAddr, inviter: from, invitation: m}
	b.caller, b.callee = &side{bridge: b, peer: from}, &side{bridge: b}
	b.caller.other, b.callee.other = b.callee, b.caller
	b.media.SetAllTalk() // the controlling function decides who is heard
	for _, err := range []error{b.caller.use(m.Port), b.callee.use(nil)} {
		if err != nil {
			b.media.Close()
			return leg.Refused(from, errNoPorts.Because(err))
		}
	}
	b.callee.peer = a.Function.Invite(b.callee.present(m), b.callee)
	return b.caller
}

// use gives the side the ports that a pre-established session lends, or with nil
// ports of its own.
func (s *side) use(port *relay.Leg) (err error) {
	events := relay.Events{Floor: s.other.sendFloor, Moved: s.repeatFloor}
	if port == nil {
		port, err = s.media.Open(events)
	} else {
		err = s.media.Adopt(port, events)
	}
	if err == nil {
		if old := s.port.Swap(port); old != nil {
			old.Close()
		}
	}
	return err
}

// sendFloor passes on a floor control datagram (TS 24.380 §6.4.2).
func (s *side) sendFloor(datagram []byte) {
	port := s.port.Load()
	if port == nil {
		return
	}
	messages, _ := rtcpapp.ParseFloor(datagram) // judging them is for the two ends
	for _, m := range messages {
		if m.Type == rtcpapp.FloorGranted && m.AudioSSRC.Set {
			port.Granted(m.AudioSSRC.Value)
		}
	}
	s.last.Store(&datagram)
	port.SendFloor(datagram)
}

// repeatFloor tells a side that has turned up elsewhere how the floor stands.
func (s *side) repeatFloor() {
	if last, port := s.last.Load(), s.port.Load(); last != nil && port != nil {
		port.SendFloor(*last)
	}
}

// present returns the other side's message as this side is to get it.
func (s *side) present(m *leg.Message) *leg.Message {
	out := *m
	if out.Port, out.Sources, out.FloorKeys = nil, nil, nil; m.SDP == nil {
		return &out
	}
	d, port := *m.SDP, s.port.Load()
	d.Origin, d.Speech.RTCP, d.Speech.CNAME = sdp.Origin{}, netip.AddrPort{}, ""
	d.Speech.Addr = netip.AddrPortFrom(s.addr, port.SpeechPort())
	if d.Floor != nil {
		d.Floor = new(*d.Floor)
		d.Floor.Addr = netip.AddrPortFrom(s.addr, port.FloorPort())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	d.Follow(s.sent)
	s.sent, out.SDP = &d, &d
	return &out
}

// agree points both sides' ports at what an offer of this side and its answer say.
func (s *side) agree(offer, answer *leg.Message) {
	if offer.SDP != nil && answer.SDP != nil {
		s.other.connect(answer, offer.SDP)
		s.connect(offer, answer.SDP)
	}
}

func (s *side) connect(own *leg.Message, others *sdp.Description) {
	d, port := own.SDP, s.port.Load()
	peer := relay.Peer{
		Speech: relay.Endpoint{Addr: d.Speech.Addr}, Signalling: own.Sources, Keys: own.FloorKeys,
		Sends: d.Speech.Direction.Sends(), Receives: d.Speech.Direction.Receives(),
	}
	if d.Speech.SSRC != nil {
		peer.Speech.SSRCs = []uint32{*d.Speech.SSRC}
	}
	if theirs := others.Floor; d.Floor != nil && theirs != nil {
		peer.Floor.Addr = d.Floor.Addr
		if d.Floor.FloorSSRC != nil && theirs.FloorSSRC != nil {
			peer.Floor.SSRCs = []uint32{*theirs.FloorSSRC, *d.Floor.FloorSSRC}
		}
		if theirs.SSRC != nil {
			port.Granted(*theirs.SSRC)
		}
	}
	port.Connect(peer)
}

func (s *side) Progress(status int, m *leg.Message) {
	news := *m
	news.SDP = nil
	s.inviter.Progress(status, &news)
}

func (s *side) Accept(m *leg.Message) {
	if m.Port != nil && s.use(m.Port) != nil { // the caller has given up
		return
	}
	s.caller.agree(s.invitation, m)
	s.inviter.Accept(s.caller.present(m))
}

func (s *side) Refuse(err error) {
	s.media.Close()
	s.inviter.Refuse(err)
}

func (s *side) Update(m *leg.Message, reply func(*leg.Message, error)) {
	s.other.peer.Update(s.other.present(m), func(answer *leg.Message, err error) {
		if err == nil {
			s.agree(m, answer)
			answer = s.present(answer)
		}
		reply(answer, upstream(err))
	})
}

func (s *side) Inform(m *leg.Message) { s.other.peer.Inform(m) }

func (s *side) Release(m *leg.Message) {
	s.media.Close()
	s.other.peer.Release(m)
}
