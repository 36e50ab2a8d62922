package controlling

import (
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/media/relay"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

type partyState uint8

const (
	calling partyState = iota // its INVITE awaits our answer
	invited                   // our INVITE awaits its answer
	joined
	relayed // it asks for the floor from behind a trunk, and has no leg here
	gone
)

// party is one leg of a call.
type party struct {
	call   *call
	id     floor.ID
	user   *directory.User
	device string // the MCPTT client ID; empty if all the user's radios were invited
	state  partyState

	alias    string         // the functional alias that it goes by
	location floor.Location // as its signalling last gave it
	replaces string         // its own name for its dialog, if it has given that for a transfer

	peer    leg.Peer
	inviter leg.Inviter  // the peer, if it called us
	request *leg.Message // what it called us with
	arrived time.Time    // when that came, until the response has been timed
	ringEnd time.Time    // when our invitation lapses

	trunk *trunk             // nil for a radio
	via   *party             // the trunk that it is behind
	track *rtcpapp.TrackInfo // its way back through that

	port          *relay.Leg
	floorSSRC     uint32 // our mc_floor_ssrc on this leg
	local, remote *sdp.Description
	agreed        bool // it has taken the call's speech format
	seated        bool // the arbiter knows it

	level      emergency.Level       // of the call, as far as it has been told
	warnings   []*warning.Refusal    // for the 200 that it awaits
	correction emergency.Indications // for the INFO after that 200
	// misprioritised says that its request had the wrong Resource-Priority.
	misprioritised bool
}

func (p *party) key() device { return device{p.user.ID, p.device} }

// isRadio tells a user's own leg from a trunk, and from those behind one.
func (p *party) isRadio() bool { return p.trunk == nil && p.via == nil }

// refuse turns away a party that is in no call.
func (p *party) refuse(err error) {
	p.state = gone
	p.inviter.Refuse(err)
}

// dismiss ends the party's signalling in the way that its state asks for.
func (p *party) dismiss(cause error, farewell *leg.Message) {
	if p.trunk != nil {
		p.trunk.stopWatching()
	}
	if p.state == calling {
		p.inviter.Refuse(cause)
	} else if p.state != relayed {
		p.peer.Release(farewell)
	}
}

// maxPassedOn bounds the warnings that the answers of others add to a party's.
const maxPassedOn = 4

// passOn keeps the warnings of an invited party's answer for this party's
// (TS 24.379 §6.3.3.2.3.2). Warning 149 is about its own dialog.
func (p *party) passOn(warnings []*warning.Refusal) {
	for _, w := range warnings {
		known := slices.ContainsFunc(p.warnings, func(other *warning.Refusal) bool { return other.Warning() == w.Warning() })
		if !known && !w.Is(warning.InfoPending) && len(p.warnings) < maxPassedOn {
			p.warnings = append(p.warnings, w)
		}
	}
}

// reply returns the 200 to the party's INVITE or re-INVITE.
func (p *party) reply(answer *sdp.Description) *leg.Message {
	m := &leg.Message{SDP: answer, Warnings: p.warnings}
	if !p.correction.IsZero() {
		m.Warnings = append(m.Warnings, warning.InfoPending)
	}
	if p.misprioritised { // TS 24.379 §6.3.3.1.8
		m.Correct = p.level.ResourcePriority()
	}
	p.warnings, p.misprioritised = nil, false
	return m
}

// handle is a party as other roles see it. It moves their calls onto the loop.
type handle struct {
	room *room
	p    *party
}

// in runs work if the party is still in a call by then.
func (h handle) in(work func(*call)) {
	h.room.loop.Post(func() {
		if h.p.state != gone {
			work(h.p.call)
		}
	})
}

func (h handle) Progress(status int, m *leg.Message) {
	h.in(func(c *call) {
		if h.p.trunk != nil && m.Info.Required == xmldoc.True {
			c.awaitRequired(h.p)
		} else {
			c.progress(h.p, status)
		}
	})
}

func (h handle) Accept(m *leg.Message) { h.in(func(c *call) { c.accepted(h.p, m) }) }

func (h handle) Refuse(err error) { h.in(func(c *call) { c.declined(h.p, err) }) }

// Inform takes a trunk's INFO. No package that a radio may send is offered.
func (h handle) Inform(m *leg.Message) {
	if m.FloorRequest != nil {
		h.in(func(c *call) { c.carryOver(h.p, m.FloorRequest) })
	}
}

// Release takes a BYE or a CANCEL (TS 24.379 §11.1.3.3.1, §10.1.1.4.3,
// §10.1.2.4.2, §17.4.3.2).
func (h handle) Release(m *leg.Message) {
	h.in(func(c *call) {
		farewell := &leg.Message{Info: m.Info} // §6.3.3.2.4
		farewell.Info.AccessToken = ""
		c.lose(h.p, warning.TemporarilyUnavailable.Because(ending("released by "+h.p.user.ID)), farewell)
	})
}

func (h handle) Update(m *leg.Message, reply func(*leg.Message, error)) {
	posted := h.room.loop.Post(func() {
		if h.p.state != joined {
			reply(nil, warning.DoesNotExist)
			return
		}
		if m.Info.TransferAnnounced == xmldoc.True {
			h.p.call.announceTransfer(h.p, m, reply)
		} else {
			reply(h.p.call.update(h.p, m))
		}
		h.p.call.settle(h.p)
	})
	if !posted {
		reply(nil, warning.DoesNotExist)
	}
}
