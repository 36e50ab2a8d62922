package lmr

import (
	"math"
	"time"

	"github.com/wilco-mcptt/wilco/internal/loop"
)

const (
	// lead is how many frames from before the first loud one are passed on with it,
	// so that a soft first sound is not clipped.
	lead = 5
	// echoTail is how long after a transmission its echo may still come back.
	echoTail = 200 * time.Millisecond
)

// keying makes transmissions of a stream of speech, by its loudness or by digits.
type keying struct {
	config    *SIP
	listener  Listener
	threshold float64 // as the mean of the squares
	hang      *loop.Timer
	keyed     bool
	before    []*Frame

	sending, duplex bool
	deafUntil       time.Time
}

func (k *keying) init(c *line) {
	k.config, k.listener, k.hang = &c.SIP, c.listener, c.loop.NewTimer(k.unkeyed)
	k.threshold = math.MaxInt16 * math.MaxInt16 * math.Pow(10, float64(c.Threshold)/10)
}

// transmits notes what is sent to the peer, whose echo must not key.
func (k *keying) transmits(sending, duplex bool) {
	k.sending, k.duplex, k.deafUntil = sending, duplex, time.Now().Add(echoTail)
}

func (k *keying) heard(frame *Frame) {
	if k.config.On == 0 && k.loud(frame) {
		k.hang.After(k.config.Hang)
		k.keyUp()
	}
	switch {
	case k.keyed:
		k.listener.Heard(frame)
	case k.config.On == 0 && !k.deaf():
		k.before = append(k.before[max(len(k.before)-lead+1, 0):], frame)
	default:
		k.before = nil
	}
}

func (k *keying) deaf() bool {
	return !k.keyed && !k.duplex && (k.sending || time.Now().Before(k.deafUntil))
}

func (k *keying) loud(frame *Frame) bool {
	var sum float64
	for _, s := range frame {
		sum += float64(s) * float64(s)
	}
	return sum/float64(len(frame)) >= k.threshold && !k.deaf()
}

// dialled takes a digit. One that both keys and unkeys is a toggle.
func (k *keying) dialled(digit byte) {
	if k.keyed && digit == k.config.Off {
		k.unkeyed()
	} else if digit == k.config.On {
		k.keyUp()
	}
}

func (k *keying) keyUp() {
	if k.keyed {
		return
	}
	k.keyed = true
	k.listener.Keyed("")
	for _, frame := range k.before {
		k.listener.Heard(frame)
	}
	k.before = nil
}

func (k *keying) unkeyed() {
	if k.keyed {
		k.keyed = false
		k.hang.Stop()
		k.listener.Unkeyed()
	}
}
