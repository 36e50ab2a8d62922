package iwf

import (
	"math"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/lmr"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/media/codec"
)

const (
	// tail is how long the transmitter stays keyed after the last frame.
	tail = 120 * time.Millisecond

	// A call that rings on the air is a tone, repeated after a pause.
	toneFrames    = 20
	toneHz        = 800
	toneAmplitude = 6000
	tonePause     = 3 * time.Second
)

// downlink is the part of a link that transmits to the radio side.
type downlink struct {
	onAir  *call // whose speech it is keyed for; nil while it is not
	talker string
	quiet  *loop.Timer

	ringing *call
	ringer  *loop.Timer
	rung    int // frames of tone
}

func (l *link) openDownlink() {
	l.ringer = l.loop.NewTimer(l.ringOnce)
	l.quiet = l.loop.NewTimer(func() {
		if c := l.onAir; c.state == established && len(c.talkers) > 0 { // a pause in the speech
			l.quiet.After(tail)
		} else {
			l.unkey()
		}
	})
}

// transmit sends a frame of a call, keying for its talker first.
func (l *link) transmit(c *call, talker string, frame *lmr.Frame) {
	if l.path != up {
		return
	}
	if l.onAir != c || talker != "" && talker != l.talker {
		l.unkey()
		l.onAir, l.talker = c, talker
		l.channel.Key(lmr.Transmission{Talker: directory.UserPart(talker), Duplex: c.participant == nil})
	}
	l.channel.Send(frame)
	l.quiet.After(tail)
}

func (l *link) unkey() {
	if l.onAir != nil {
		l.onAir = nil
		l.quiet.Stop()
		l.channel.Unkey()
	}
}

// ringOnAir is manual commencement on a path that is open already: the call rings
// until the radio side keys.
func (l *link) ringOnAir(c *call) {
	if l.ringing != c {
		l.ringing, l.rung = c, 0
		l.ringOnce()
	}
}

var tone = func() (frame lmr.Frame) {
	for i := range frame {
		frame[i] = int16(toneAmplitude * math.Sin(2*math.Pi*toneHz*float64(i)/codec.SampleRate))
	}
	return frame
}()

func (l *link) ringOnce() {
	c := l.ringing
	if c.state != offered {
		l.ringing = nil
		return
	}
	if l.onAir == nil || l.onAir == c { // it gives way to speech
		l.transmit(c, c.remote, &tone)
	}
	if l.rung++; l.rung%toneFrames == 0 {
		l.ringer.After(tonePause)
	} else {
		l.ringer.After(codec.FrameDuration)
	}
}
