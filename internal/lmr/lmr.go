// Package lmr is the radio side of the interworking function: the ways to reach a
// land mobile radio channel. It knows nothing of MCPTT.
//
// A Channel and its Listener share one loop, on which all their methods run. Speech
// is 16 kHz mono, in frames of 20 ms.
package lmr

import (
	"slices"

	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/media/narrowband"
)

const layer = "lmr"

// Frame is 20 ms of speech.
type Frame = [codec.FrameSamples]int16

// Channel is one speech path to the radio side.
type Channel interface {
	// Duplex reports whether it can listen while it transmits.
	Duplex() bool
	// Dial opens the path. Connected or Disconnected follows, but never within it.
	Dial(Call)
	// Answer takes the call that Called has announced. Connected follows.
	Answer()
	// Hangup closes the path, gives up dialling, or refuses a call for a reason.
	// Nothing follows.
	Hangup(reason error)
	// Key starts a transmission, and Unkey ends it.
	Key(Transmission)
	Send(*Frame)
	Unkey()
	// Close hangs up and frees the sockets.
	Close()
}

// Listener is told what happens on the radio side.
type Listener interface {
	// Called says that the radio side opens the path anew, to reach a target if it
	// names one. It is answered with Answer or Hangup.
	Called(target string)
	// Ringing says that the far end of a Dial is being alerted.
	Ringing()
	Connected()
	// Disconnected says that the path has gone, or with a reason could not be had.
	Disconnected(reason error)
	// Keyed starts a transmission from the radio side, by a talker who may be "".
	Keyed(talker string)
	// Heard is given a frame to keep.
	Heard(*Frame)
	Unkeyed()
}

// Opener makes a Channel. Its sockets are bound when it returns.
type Opener func(*loop.Loop, Listener) (Channel, error)

// Call is what the radio side is told of a call to it.
type Call struct {
	Caller    string // a name to show
	Manual    bool   // someone is to answer
	Emergency bool
}

// Transmission describes speech to the radio side.
type Transmission struct {
	Talker string // a name to show
	// Duplex says that the radio side may talk at the same time.
	Duplex bool
}

// framer cuts narrowband speech, in pieces of any size, into frames.
type framer struct {
	widener narrowband.Widener
	pending []int16
}

func (f *framer) write(pcm []int16, emit func(*Frame)) {
	f.pending = f.widener.Append(f.pending, pcm)
	for len(f.pending) >= codec.FrameSamples {
		frame := Frame(f.pending)
		f.pending = slices.Delete(f.pending, 0, len(frame))
		emit(&frame)
	}
}

// flush emits what is left, padded with silence, and starts afresh.
func (f *framer) flush(emit func(*Frame)) {
	if len(f.pending) > 0 {
		var frame Frame
		copy(frame[:], f.pending)
		emit(&frame)
	}
	*f = framer{}
}
