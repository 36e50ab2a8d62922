package stream

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/tally"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

// DefaultDelay is how long speech waits for packets that are out of order.
const DefaultDelay = 60 * time.Millisecond

// Limits of a Receiver.
const (
	// MaxTalkers is how many SSRCs may have speech waiting at once.
	MaxTalkers = 32
	// MaxPacketSize is the size in bytes of the largest packet.
	MaxPacketSize = 4096
	// MaxQueued is how many of one talker's packets may wait: a minute's worth.
	// It is reached only if the caller pushes without pulling.
	MaxQueued = 3000
	// MaxBacklog is how far playing may lag behind a talker. What lies beyond it
	// is due at once.
	MaxBacklog = 2 * time.Second
)

// idleTimeout is how long a talker's decoder outlasts its last packet.
const idleTimeout = 3 * time.Second

// ReceiverConfig configures a Receiver.
type ReceiverConfig struct {
	// Formats are those that may arrive. Any that this machine cannot decode are
	// left out.
	Formats []sdp.Format
	// Delay is the depth of the jitter buffers; zero means DefaultDelay.
	Delay time.Duration
	// Hollow has it use [codec.Hollow].
	Hollow bool
	// Tally, which may be nil, counts dropped packets.
	Tally *tally.Set
}

// Frame is 20 ms of what a radio hears.
type Frame struct {
	PCM [codec.FrameSamples]int16
	// SSRCs are the talkers mixed in it: at least one.
	SSRCs []uint32
	// Concealed says that some of it stands in for lost speech.
	Concealed bool
}

// Receiver turns one call's packets into frames. The caller pushes each packet,
// and pulls whenever the deadline has come; both can move the deadline.
//
// It never drops a frame to keep time, and never makes one up unless a later
// packet shows that it is missing. When packets are held up it gives nothing,
// and afterwards gives frames faster than real time until it has caught up. So
// without loss, as many frames come out as went in.
type Receiver struct {
	formats []*format
	delay   time.Duration
	hollow  bool
	tally   *tally.Set
	stats   Stats
	request int
	closed  bool

	opener  opener
	packet  rtp.Packet
	talkers []*talker

	next   time.Time // the earliest time for the next frame
	frames []Frame   // Pull's result
}

// NewReceiver returns a Receiver, which must be closed.
func NewReceiver(config ReceiverConfig) (*Receiver, error) {
	r := &Receiver{
		delay:   cmp.Or(config.Delay, DefaultDelay),
		hollow:  config.Hollow,
		tally:   config.Tally,
		request: codec.NoRequest,
		opener:  opener{windows: map[windowID]*window{}},
	}
	if err := r.SetFormats(config.Formats); err != nil {
		return nil, err
	}
	return r, nil
}

// SetFormats replaces the formats that may arrive. Where two have the same
// payload type the first counts. It fails if none can be decoded here.
func (r *Receiver) SetFormats(formats []sdp.Format) error {
	var usable []*format
	refusal := fmt.Errorf("%w: none was given", codec.ErrUnsupported)
	for _, offered := range formats {
		if f, err := newFormat(offered, r.hollow); err == nil {
			usable = append(usable, f)
		} else {
			refusal = err
		}
	}
	if len(usable) == 0 {
		return refusal
	}
	r.formats = usable
	return nil
}

// SetPrivateKey makes the Receiver take only SRTP under the peer's key of a
// private call (TS 33.180 §7.4.1), with or without its MKI.
func (r *Receiver) SetPrivateKey(key Key) error {
	if err := key.check(shortMKI); err != nil {
		return err
	}
	r.opener.lookup, r.opener.trailers = key.only(), privateTrailers
	return nil
}

// SetGroupKeys makes the Receiver take only SRTP under the keys that lookup
// finds (TS 33.180 §7.4.2, §7.5.2). A nil lookup finds none.
func (r *Receiver) SetGroupKeys(lookup Lookup) {
	if lookup == nil {
		lookup = func([]byte) (Key, bool) { return Key{}, false }
	}
	r.opener.lookup, r.opener.trailers = lookup, groupTrailers
}

// Push takes a packet that arrived at now, and neither keeps nor changes it. If
// the packet is speech to be played, Push returns its SSRC and true. Anything
// else but a keep-alive is counted as dropped.
func (r *Receiver) Push(now time.Time, packet []byte) (ssrc uint32, speech bool) {
	if len(packet) == headerSize && packet[0] == version2 {
		return 0, false
	}
	reason := r.admit(now, packet)
	r.count(reason)
	if reason != accepted {
		return 0, false
	}
	return r.packet.SSRC, true
}

func (r *Receiver) admit(now time.Time, data []byte) drop {
	switch {
	case r.closed:
		return dropAfterClosing
	case len(data) < headerSize || len(data) > MaxPacketSize || data[0]&0xc0 != version2:
		return dropNotRTP
	}
	i := slices.IndexFunc(r.formats, func(f *format) bool { return f.payloadType == data[1]&^markerBit })
	if i < 0 {
		return dropUnknownType
	}
	if r.opener.lookup != nil {
		var reason drop
		if data, reason = r.opener.open(data); reason != accepted {
			return reason
		}
	}
	if r.packet.Unmarshal(data) != nil {
		return dropNotRTP
	}
	return r.enqueue(now, r.formats[i], &r.packet)
}

func (r *Receiver) enqueue(now time.Time, f *format, p *rtp.Packet) drop {
	info, err := f.Inspect(p.Payload)
	if err != nil {
		return dropBadPayload
	}
	t := r.talker(now, p.SSRC)
	if t == nil {
		return dropManyTalkers
	}
	reason := t.add(p.SequenceNumber, queued{
		format: f, payload: bytes.Clone(p.Payload), samples: info.Samples, silent: info.Silent,
		timestamp: p.Timestamp, marker: p.Marker, arrival: now, order: r.stats.Received,
	})
	if reason == accepted {
		r.request = info.Request
	}
	return reason
}

// talker finds or makes an SSRC's talker, and frees those that are idle. It
// returns nil if there is no room.
func (r *Receiver) talker(now time.Time, ssrc uint32) *talker {
	full := len(r.talkers) == MaxTalkers
	r.talkers = slices.DeleteFunc(r.talkers, func(t *talker) bool {
		idle := t.empty() && (now.Sub(t.newest.arrival) > idleTimeout || full && t.ssrc != ssrc)
		if idle {
			t.freeDecoder()
			full = false
		}
		return idle
	})
	if i := slices.IndexFunc(r.talkers, func(t *talker) bool { return t.ssrc == ssrc }); i >= 0 {
		return r.talkers[i]
	}
	if full {
		return nil
	}
	t := &talker{ssrc: ssrc, delay: r.delay, stats: &r.stats}
	r.talkers = append(r.talkers, t)
	return t
}

// ModeRequest returns the AMR-WB mode that the latest packet asked for, or
// codec.NoRequest.
func (r *Receiver) ModeRequest() int { return r.request }

// Stats returns the counts so far.
func (r *Receiver) Stats() Stats { return r.stats }

// Close frees the decoders and discards what was not pulled or flushed.
func (r *Receiver) Close() {
	for _, t := range r.talkers {
		t.freeDecoder()
	}
	r.talkers, r.closed = nil, true
}
