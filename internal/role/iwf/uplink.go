package iwf

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/lmr"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

const (
	// maxWaiting is how much speech a call keeps for the floor: 30 s.
	maxWaiting = int(30 * time.Second / codec.FrameDuration)
	maxBursts  = 32
	// maxCatchUp is how much is sent at once after the radio side was held up.
	maxCatchUp = 100 * time.Millisecond
)

// uplink is the part of a call that is its floor participant. A radio cannot be told
// to wait, so what it says is kept, and sent at its own pace once the floor is granted.
type uplink struct {
	participant *floor.Participant // nil without floor control
	floorTimer  *loop.Timer
	talkers     []floor.Talker // the others who talk now

	bursts         []*burst // the first is the one that the floor is asked for
	waiting        int      // frames in them
	asked, granted bool
	due            time.Time // of the next frame
	pacer          *loop.Timer
}

// burst is one transmission from the radio side.
type burst struct {
	call   *call // nil once it is discarded
	talker string
	frames []*lmr.Frame
	ended  bool
}

func (c *call) openFloor(floorControl bool) {
	c.pacer = c.loop.NewTimer(c.pump)
	c.floorTimer = c.loop.NewTimer(func() { c.obey(c.participant.Tick(time.Now())) })
	if floorControl {
		c.participant = floor.NewParticipant(floor.Config{UserID: c.User, SSRC: c.floorSSRC})
	}
}

// startFloor follows TS 29.380 §6.4.2.1.
func (c *call) startFloor(theirs *sdp.Floor, originating bool) {
	if theirs == nil || theirs.NoFloorControl {
		c.participant = nil
		c.pump()
		return
	}
	session := floor.Session{Originating: originating, Queueing: theirs.Queueing}
	if theirs.FloorSSRC != nil {
		session.FloorSSRC = *theirs.FloorSSRC
	}
	if theirs.Priority != nil {
		session.MaxPriority = *theirs.Priority
	}
	c.obey(c.participant.Establish(time.Now(), session))
	c.pump()
}

func (c *call) closeFloor() {
	c.floorTimer.Stop()
	c.pacer.Stop()
	for len(c.bursts) > 0 {
		c.discard("call_ended")
	}
}

func (c *call) newBurst(radio string) *burst {
	if len(c.bursts) == maxBursts {
		c.f.drop("too_much_speech")
		return nil
	}
	b := &burst{call: c, talker: floor.Behind(c.User, radio)}
	c.bursts = append(c.bursts, b)
	c.pump()
	return b
}

func (b *burst) add(frame *lmr.Frame) {
	switch c := b.call; {
	case c == nil:
	case c.waiting == maxWaiting:
		c.f.drop("too_much_speech")
	default:
		b.frames = append(b.frames, frame)
		c.waiting++
		c.pump()
	}
}

func (b *burst) finish() {
	if b.ended = true; b.call != nil {
		b.call.pump()
	}
}

// pump asks for the floor (TS 29.380 §6.4.4.4), sends the frames that are due, and
// releases the floor after the last (§6.4.4.7).
func (c *call) pump() {
	for c.state == established && !c.keys.awaited && len(c.bursts) > 0 {
		b, now := c.bursts[0], time.Now()
		switch {
		case !c.asked:
			c.ask(b)
		case !c.granted, len(b.frames) == 0 && !b.ended:
			return
		case now.Before(c.due):
			c.pacer.At(c.due)
			return
		case len(b.frames) > 0:
			if now.Sub(c.due) > maxCatchUp {
				c.due = now
			}
			c.due = c.due.Add(codec.FrameDuration)
			c.sendSpeech(b.talker, b.frames[0])
			b.frames[0], b.frames = nil, b.frames[1:]
			c.waiting--
		default:
			if c.shift(); c.participant != nil {
				c.obey(c.participant.Release(now))
			}
		}
	}
}

func (c *call) ask(b *burst) {
	if c.asked = true; c.participant == nil {
		c.talk(c.ssrc)
		return
	}
	c.participant.AskFor(b.talker)
	c.participant.SetCallType(c.view.Level().CallType(false))
	c.obey(c.participant.Press(time.Now(), math.MaxUint8))
}

func (c *call) talk(ssrc uint32) {
	if err := c.sender.Start(ssrc); err != nil {
		c.hangUp(err)
		return
	}
	c.granted, c.due = true, time.Now()
}

// shift is done with the first burst.
func (c *call) shift() {
	b := c.bursts[0]
	c.waiting -= len(b.frames)
	b.call, b.frames = nil, nil
	c.bursts, c.asked, c.granted = slices.Delete(c.bursts, 0, 1), false, false
	if c.sender != nil {
		c.sender.Stop()
	}
}

func (c *call) discard(reason string) {
	if len(c.bursts) > 0 {
		c.f.drop(reason)
		c.shift()
	}
}

func (c *call) receiveFloor(datagram []byte) {
	messages, err := rtcpapp.ParseFloor(datagram)
	if err != nil {
		c.f.drop("malformed_floor_message")
	}
	for i := range messages {
		if c.participant != nil && c.state != over {
			c.obey(c.participant.Receive(time.Now(), &messages[i]))
		}
	}
}

// obey carries out what the participant has decided. That acknowledges what asks for
// it (TS 29.380 §6.4.4.1, §6.4.4.2, §6.4.4.8), and releases a floor that is revoked.
func (c *call) obey(out floor.Output) {
	for i := range out.Send {
		datagram, _ := out.Send[i].MarshalBinary() // the participant's messages always fit
		c.ports.SendFloor(datagram)
	}
	c.floorTimer.At(c.participant.Deadline())
	for _, e := range out.Events {
		switch e.Kind {
		case floor.Granted:
			c.talk(cmp.Or(e.SSRC, c.ssrc))
		case floor.Denied, floor.TimedOut, floor.Cancelled: // §6.4.4.6
			c.discard("floor_denied")
		case floor.Revoked: // §6.4.4.9
			c.discard("floor_revoked")
		case floor.Taken, floor.Idle:
			c.talkers = e.Talkers
		case floor.Finished:
			c.hangUp(nil)
		}
	}
	if len(out.Events) > 0 && c.state == established {
		c.pacer.At(time.Now())
	}
}
