package direct

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/machine/offnet"
	"github.com/wilco-mcptt/wilco/internal/media/ports"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/monp"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Peer is a call as its Link sees it.
type Peer interface {
	leg.Inviter
	// Merged says that the group's call has become that of another originator.
	Merged(originator string, session *sdp.Description)
	// Joined says that a user has accepted the group's call.
	Joined(user string)
}

// control is the machine behind a Link. Its methods run on the station's loop.
type control interface {
	// place starts a call, or returns the refusal.
	place(l *Link, m *leg.Message) error
	accept(answer *sdp.Description)
	refuse(err error)
	// retype asks for a level, and sees that l.updated is called.
	retype(level emergency.Level)
	release(lapsed bool)
}

// Link is one call's signalling and ports. It turns what the call says, in the terms
// of package leg, into indications to a machine, and the machine's events back.
type Link struct {
	sockets
	station *Station
	group   *configdoc.Group // nil in a call between two
	user    string           // whom Dial is for
	addr    netip.Addr       // and where
	ssrc    uint32
	done    chan struct{}

	originating atomic.Bool
	spoken      atomic.Bool // the peer has been heard

	// The rest belongs to the station's loop.
	control control
	peer    Peer
	placing bool             // the call awaits the answer to Place
	lapsed  bool             // see Lapse
	ours    *sdp.Description // this radio's latest offer or answer
	session *sdp.Description // what the call has been told of the other side
	update  *update
}

// update is a change of level that awaits its outcome.
type update struct {
	asked *leg.Message
	reply func(*leg.Message, error)
}

func (s *Station) newLink() *Link {
	return &Link{station: s, sockets: sockets{station: s}, ssrc: rand.Uint32() | 1, done: make(chan struct{})}
}

// SSRCs returns the radio's SSRC twice: speech and floor control have the same.
func (l *Link) SSRCs() (speech, floor uint32) { return l.ssrc, l.ssrc }

// NewFloor returns the floor control for the call.
func (l *Link) NewFloor() *floor.Distributed {
	config := l.station.config.Profile.floorConfig(l.group)
	config.SSRC = l.ssrc
	return floor.NewDistributed(config)
}

// Originating reports whether this radio has begun the call, and not found it in progress.
func (l *Link) Originating() bool { return l.originating.Load() }

// Done is closed when the machine is through with the call.
func (l *Link) Done() <-chan struct{} { return l.done }

// Probe does nothing: there is no server that could have lost the call.
func (l *Link) Probe(func(error)) {}

// Progress does nothing: the machine has said that the radio rings.
func (l *Link) Progress(int, *leg.Message) {}

// Inform does nothing: MONP has no such message.
func (l *Link) Inform(*leg.Message) {}

// post runs work on the station's loop, if the machine still has the call.
func (l *Link) post(work func()) {
	l.station.loop.Post(func() {
		if l.control != nil {
			work()
		}
	})
}

// Place starts the call that m describes. peer has to be a Peer.
func (l *Link) Place(m *leg.Message, peer leg.Inviter) {
	posted := l.station.loop.Post(func() {
		l.peer, l.placing, l.ours = peer.(Peer), true, l.strict(m.SDP)
		control, err := l.station.controlOf(l, m)
		if err == nil {
			err = control.place(l, m)
		}
		if err != nil {
			l.end(err)
		}
	})
	if !posted {
		close(l.done)
		peer.Refuse(warning.TemporarilyUnavailable.Because(ErrClosed))
	}
}

// Accept answers the call.
func (l *Link) Accept(m *leg.Message) {
	l.post(func() {
		l.ours = l.strict(m.SDP)
		l.control.accept(l.ours)
	})
}

// Refuse rejects the call.
func (l *Link) Refuse(err error) { l.post(func() { l.control.refuse(err) }) }

// Release ends this radio's part in the call.
func (l *Link) Release(*leg.Message) { l.post(func() { l.control.release(l.lapsed) }) }

// Lapse says that the Release to come is not the user's wish to be left alone.
func (l *Link) Lapse() { l.post(func() { l.lapsed = true }) }

// Heard says that genuine speech has arrived.
func (l *Link) Heard() {
	if l.group == nil && !l.spoken.Swap(true) {
		l.post(func() { l.control.(*line).heard() })
	}
}

// Rouse says that the user is about to talk.
func (l *Link) Rouse() {
	l.post(func() {
		if call, ok := l.control.(*groupCall); ok {
			_ = call.obey(call.machine.Rouse(time.Now())) // a call that is over needs none
		}
	})
}

// Update changes the level of the call, and raises or cancels the user's alert with it.
func (l *Link) Update(m *leg.Message, reply func(*leg.Message, error)) {
	posted := l.station.loop.Post(func() {
		switch asked := emergency.Of(&m.Info); {
		case l.control == nil:
			reply(nil, warning.DoesNotExist)
		case l.update != nil:
			reply(nil, warning.RequestPending)
		default:
			l.update = &update{m, reply}
			l.control.retype(asked.Raises())
		}
	})
	if !posted {
		reply(nil, warning.DoesNotExist)
	}
}

// updated gives the outcome of an Update. The media stay as they are.
func (l *Link) updated(err error) {
	u := l.update
	if l.update = nil; u == nil {
		return
	}
	if err != nil {
		u.reply(nil, refusal(err))
		return
	}
	l.alertWith(u.asked)
	answer := *l.session
	if answer.Floor != nil && u.asked.SDP.Floor != nil {
		answer.Floor = new(*answer.Floor)
		answer.Floor.ImplicitRequest = u.asked.SDP.Floor.ImplicitRequest
	}
	u.reply(&leg.Message{SDP: &answer}, nil)
}

// alertWith raises or cancels the alert that goes with a request in a group.
func (l *Link) alertWith(m *leg.Message) {
	if asked := emergency.Of(&m.Info); l.group != nil && (asked.Alert == xmldoc.True || asked.CancelsAlert()) {
		_ = l.station.alert(l.group.ID, asked.Alert == xmldoc.True) // the call has checked the right
	}
}

// refusal gives a machine's verdict the status that a server would.
func refusal(err error) error {
	switch {
	case errors.Is(err, offnet.ErrNotAuthorised):
		return warning.Forbidden.Because(err)
	case errors.Is(err, offnet.ErrUnexpected):
		return warning.RequestPending.Because(err)
	}
	return err
}

// invite offers the radio a call that a machine has taken. If it is refused, so is
// the machine told.
func (l *Link) invite(e offnet.Event) {
	m := &leg.Message{SDP: l.session, Info: xmldoc.Info{SessionType: xmldoc.Private, CallingUserID: e.User}, PrivAnswerMode: leg.Auto}
	if e.Manual {
		m.AnswerMode, m.PrivAnswerMode = leg.Manual, leg.Unstated
	}
	if l.group != nil {
		m.Info.SessionType, m.Info.CallingGroupID = xmldoc.Chat, l.group.ID
		if l.group.Prearranged {
			m.Info.SessionType = xmldoc.Prearranged
		}
	}
	describeType(m, e.Type)
	var err error
	if l.peer, err = l.station.config.Invited(m, l); err != nil {
		l.Close()
		l.control.refuse(err)
	}
}

// answered completes Place.
func (l *Link) answered(e offnet.Event) {
	l.placing = false
	m := &leg.Message{SDP: l.session}
	describeType(m, e.Type)
	if !e.Originating {
		m.Info.CallingUserID, m.Warnings = e.User, []*warning.Refusal{warning.SessionExists}
	}
	l.peer.Accept(m)
}

// retyped tells the call of a change of level that it has not asked for.
func (l *Link) retyped(e offnet.Event) {
	if l.peer == nil || l.placing || l.update != nil && e.User == l.station.config.Profile.User {
		return
	}
	m := &leg.Message{Info: xmldoc.Info{CallingUserID: e.User, Emergency: xmldoc.False, ImminentPeril: xmldoc.False}}
	switch levelOf(e.Type) {
	case emergency.Emergency:
		m.Info.Emergency = xmldoc.True
	case emergency.ImminentPeril:
		m.Info.ImminentPeril = xmldoc.True
	}
	l.peer.Update(m, func(*leg.Message, error) {})
}

// end detaches the call from its machine. cause is nil after an ordinary release.
func (l *Link) end(cause error) {
	if l == nil {
		return
	}
	select {
	case <-l.done:
		return
	default:
	}
	l.control = nil
	l.updated(warning.DoesNotExist)
	close(l.done)
	switch {
	case l.peer == nil:
		l.Close()
	case l.placing && cause == nil:
		l.peer.Refuse(warning.RequestTerminated)
	case l.placing:
		l.peer.Refuse(refusal(cause))
	case cause == nil:
		l.peer.Release(&leg.Message{})
	default:
		l.peer.Release(&leg.Message{Warnings: []*warning.Refusal{warning.From(cause)}})
	}
}

func levelOf(t monp.CallType) emergency.Level {
	switch t {
	case monp.EmergencyGroupCall, monp.EmergencyPrivateCall:
		return emergency.Emergency
	case monp.ImminentPerilGroupCall:
		return emergency.ImminentPeril
	}
	return emergency.Normal
}

func describeType(m *leg.Message, t monp.CallType) {
	levelOf(t).InProgress().Into(&m.Info)
	if m.Priority = levelOf(t).ResourcePriority(); t == monp.BroadcastGroupCall {
		m.Info.Broadcast = xmldoc.True
	}
}

// strict returns a call's description as TS 24.379 §11.2.1.1.2 has it, or for a group
// §10.2.1.1.2. That has one format, since nobody answers it.
func (l *Link) strict(from *sdp.Description) *sdp.Description {
	d := *from
	d.Origin.Username, d.Origin.Addr = "", l.station.config.Local
	d.Speech.Protocol, d.Speech.SSRC = sdp.AVP, nil
	if from.Floor != nil {
		d.Floor = &sdp.Floor{Addr: from.Floor.Addr, Queueing: from.Floor.Queueing}
	}
	if l.group != nil {
		d.Speech.Formats = slices.Clip(d.Speech.Formats[:1])
	}
	if l.group != nil && d.Floor != nil {
		d.Floor.Queueing = !l.group.OffNetwork.NoQueue
	}
	return &d
}

// adopt takes the other side's description. Whatever address that names, media go to
// the group or to the host that has signalled, so no radio can be turned on another.
func (l *Link) adopt(description string, host netip.Addr) error {
	d, err := sdp.Parse([]byte(description))
	if err != nil {
		return warning.NotAcceptableHere.Because(err)
	}
	d.Speech.Addr = netip.AddrPortFrom(host, d.Speech.Addr.Port())
	if d.Floor != nil {
		d.Floor.Addr = netip.AddrPortFrom(host, d.Floor.Addr.Port())
	}
	if l.group != nil {
		if d.Floor == nil {
			return warning.NotAcceptableHere.Becausef("the group's call has no floor control")
		}
		d.Floor.Queueing, d.Floor.NoFloorControl, d.Speech.Direction = !l.group.OffNetwork.NoQueue, false, sdp.SendRecv
	}
	l.session = d
	return nil
}

func (l *Link) remote() ports.Remote {
	remote := ports.Remote{Speech: l.session.Speech.Addr}
	if l.session.Floor != nil {
		remote.Floor = l.session.Floor.Addr
	}
	return remote
}
