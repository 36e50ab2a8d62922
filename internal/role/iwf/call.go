package iwf

import (
	"cmp"
	"slices"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

type state uint8

const (
	offered state = iota // the controlling function awaits our answer
	placing              // we await its
	established
	over
)

// call is the MCPTT side of one call of a link.
type call struct {
	*link
	state   state
	kind    xmldoc.SessionType
	remote  string // the other user of a private call, or who has called the group
	group   string
	session string
	view    emergency.View

	peer    leg.Peer
	inviter leg.Inviter  // the peer, if it called us
	opening *leg.Message // the invitation, sent or received

	manual, rang bool
	dialled      bool // the radio side was dialled for it, so its answer is this call's
	ringLimit    *loop.Timer

	keys keys
	media
	uplink
}

func (c *call) private() bool { return c.kind == xmldoc.Private }

// open gives a call its ports and its place in the link. keyGroup is whose key it
// is under, if it is in a group.
func (c *call) open(floorControl bool, keyGroup string) error {
	if err := c.openMedia(floorControl); err != nil {
		return errCongested.Because(err)
	}
	c.openFloor(floorControl)
	c.ringLimit = c.loop.NewTimer(func() { c.hangUp(warning.TemporarilyUnavailable.Becausef("no answer")) })
	if !c.private() {
		c.followGroupKeys(keyGroup)
	}
	c.calls = append(c.calls, c)
	c.f.calls.Add(1)
	return nil
}

func (c *call) establish(theirs *sdp.Floor, originating bool) {
	c.state = established
	c.ringLimit.Stop()
	c.f.Log.Info("radio link in a call", "user", c.User, "type", c.kind, "with", cmp.Or(c.group, c.remote), "level", c.view.Level().ResourcePriority())
	c.startFloor(theirs, originating)
}

// hangUp ends a call from this side, by a refusal, a CANCEL or a BYE.
func (c *call) hangUp(cause error) {
	switch c.state {
	case over:
	case offered:
		cause = cmp.Or(cause, error(warning.TemporarilyUnavailable))
		c.f.Tally.Refused(layer, warning.From(cause).Reason()).Add(1)
		c.inviter.Refuse(cause)
	default:
		c.peer.Release(&leg.Message{})
	}
	c.end()
}

// end frees all that a call holds (TS 29.380 §6.4.3, §6.4.4.10).
func (c *call) end() {
	if slices.Contains(c.calls, c) {
		c.closeMedia()
		c.closeFloor()
		c.ringLimit.Stop()
		c.keys.close()
		c.calls = slices.DeleteFunc(c.calls, func(other *call) bool { return other == c })
		c.f.calls.Add(-1)
		c.loop.Post(c.tend) // after a call that takes this one's place has joined
	}
	c.state = over
}

// handle is a call as the controlling function sees it. It moves its calls onto the loop.
type handle struct{ c *call }

func (h handle) in(work func()) {
	h.c.loop.Post(func() {
		if h.c.state != over {
			work()
		}
	})
}

func (handle) Progress(int, *leg.Message) {}
func (handle) Inform(*leg.Message)        {}
func (h handle) Accept(m *leg.Message)    { h.in(func() { h.c.accepted(m) }) }
func (h handle) Refuse(err error)         { h.in(func() { h.c.refused(err) }) }

// Release takes a CANCEL or a BYE, which the dialog has answered.
func (h handle) Release(*leg.Message) { h.in(h.c.end) }

func (h handle) Update(m *leg.Message, reply func(*leg.Message, error)) {
	if !h.c.loop.Post(func() { reply(h.c.updated(m)) }) {
		reply(nil, warning.DoesNotExist)
	}
}
