package client

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"time"

	"github.com/wilco-mcptt/wilco/client/internal/direct"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/media/srtcp"
	"github.com/wilco-mcptt/wilco/internal/media/stream"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

// announcementLead lets a group's radios open the call's ports before its first word.
const announcementLead = 150 * time.Millisecond

// distributed is off-network floor control (TS 24.380 §7) as a call's participant.
type distributed struct {
	*floor.Distributed
	link *direct.Link
}

// Establish gives the floor to whoever has begun the call, asked for or not
// (TS 24.380 §7.2.1).
func (d distributed) Establish(now time.Time, s floor.Session) floor.Output {
	s.Originating, s.MaxPriority = d.link.Originating(), math.MaxUint8
	return d.Distributed.Establish(now, s)
}

func (d distributed) State() floor.State {
	if d.Talking() {
		return floor.HasPermission
	}
	return floor.HasNoPermission
}

func (d distributed) Press(now time.Time, priority uint8) floor.Output {
	d.link.Rouse()
	return d.Distributed.Press(now, priority)
}

// Upgraded asks for the floor, which nothing but a Floor Request does here.
func (d distributed) Upgraded(now time.Time, answer floor.Implicit) floor.Output {
	if !answer.Requested {
		return floor.Output{}
	}
	return d.Press(now, math.MaxUint8)
}

func (distributed) Upgrading()                 {}
func (distributed) SetLocation(floor.Location) {}

// retypeFloor follows a change in the level of a call off the network, which own says
// that this radio's user has made.
func (c *Call) retypeFloor(own bool) {
	if d, ok := c.participant.(distributed); ok {
		if d.SetCallType(c.callType()); own {
			c.obey(d.Promote(time.Now()))
		}
	}
}

// plays reports whether a packet is from the one talker that a radio off the network
// listens to. On it, the server has seen to that.
func (c *Call) plays(packet []byte) bool {
	const ssrcAt = 8
	d, ok := c.participant.(distributed)
	return !ok || len(packet) < ssrcAt+4 || d.Plays(time.Now(), binary.BigEndian.Uint32(packet[ssrcAt:]))
}

// spoke comes before each packet of speech.
func (c *Call) spoke() {
	if d, ok := c.participant.(distributed); ok {
		c.obey(d.Spoke(time.Now()))
	}
}

func (h handle) Joined(user string) { h.in(func() { h.c.emit(Event{Kind: MemberJoined, User: user}) }) }

func (h handle) Merged(originator string, session *sdp.Description) {
	h.in(func() { h.c.merged(originator, session) })
}

// merged moves a call to the media of the one that it has become.
func (c *Call) merged(originator string, session *sdp.Description) {
	if !isClosed(c.started) {
		return
	}
	if err := c.takeAnswer(session); err != nil {
		c.direct.Lapse()
		c.hangUp(c.radio.public(err))
		return
	}
	c.info.Caller = originator
	c.publish()
	c.startFloor(c.local.Floor, session.Floor)
}

// protectFloor puts an off-network call's floor control under the keys of its speech
// (TS 33.180 §9.4.4).
func (c *Call) protectFloor(sending func() (stream.Key, bool), receiving stream.Lookup) {
	if c.direct != nil {
		c.direct.Protect(&speechKeys{sending: sending, receiving: receiving})
	}
}

// speechKeys makes SRTP keys those of SRTCP. Only the call's loop sends.
type speechKeys struct {
	sending   func() (stream.Key, bool)
	receiving stream.Lookup
	mki       []byte
	key       *srtcp.Key
}

func (k *speechKeys) Sending() *srtcp.Key {
	key, ok := k.sending()
	if !ok {
		return nil
	}
	if !bytes.Equal(key.MKI, k.mki) {
		// A user's calls and devices share a group key, so each counts from anywhere.
		k.mki, k.key = key.MKI, floorKey(key, rand.Uint32N(1<<30))
	}
	return k.key
}

func (k *speechKeys) Find(mki []byte) *srtcp.Key {
	if key, ok := k.receiving(mki); ok {
		return floorKey(key, 0)
	}
	return nil
}

func floorKey(key stream.Key, after uint32) *srtcp.Key {
	k, _ := srtcp.NewKey(key.Master, key.Salt, key.MKI, after) // the sizes are those of MIKEY
	return k
}
