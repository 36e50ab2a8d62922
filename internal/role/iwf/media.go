package iwf

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/lmr"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/media/ports"
	"github.com/wilco-mcptt/wilco/internal/media/stream"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// media is the part of a call that is its IWF media endpoint (TS 29.380 §4.2.2).
type media struct {
	ports           *ports.Pair
	ssrc, floorSSRC uint32
	local           *sdp.Description // our latest offer or answer
	sender          *stream.Sender   // nil, like receiver, until the first answer
	receiver        *stream.Receiver
	playout         *loop.Timer
	packet          []byte
}

func hasFloor(d *sdp.Description) bool { return d.Floor != nil && !d.Floor.NoFloorControl }

func (c *call) openMedia(floorControl bool) (err error) {
	offer := func(receive func([]byte)) func([]byte) {
		return func(data []byte) {
			if !c.loop.Offer(func() { receive(data) }) {
				c.f.drop("mailbox_full")
			}
		}
	}
	receiver := ports.Receiver{Speech: offer(c.receiveSpeech)}
	if floorControl {
		receiver.Floor = offer(c.receiveFloor)
	}
	c.ssrc, c.floorSSRC, c.playout = rand.Uint32()|1, rand.Uint32()|1, c.loop.NewTimer(c.play) // never 0, which means none
	c.ports, err = ports.Open(ports.Config{Network: c.f.Network, Local: c.f.MediaAddr, DSCP: c.f.DSCP}, receiver)
	return err
}

func (c *call) describe(formats []sdp.Format) *sdp.Description {
	d := &sdp.Description{Speech: sdp.Speech{Addr: c.ports.SpeechAddr(), Formats: formats, SSRC: &c.ssrc, Ptime: codec.FrameDuration}}
	if c.participant != nil {
		// The controlling function lowers the priority to the user's (TS 24.380 §14.3.3).
		d.Floor = &sdp.Floor{Addr: c.ports.FloorAddr(), Queueing: true, Priority: new(uint8(math.MaxUint8)), FloorSSRC: &c.floorSSRC}
	}
	return d
}

// offer returns the first description of a call that is placed. message is its key, or nil.
func (c *call) offer(formats []sdp.Format, message []byte) *sdp.Description {
	d := c.describe(formats)
	if g := c.f.Directory.Group(c.group); message != nil || g != nil && g.ProtectMedia {
		d.Speech.Protocol, d.MIKEY = sdp.SAVP, message
	}
	d.Follow(nil)
	c.local = d
	return d
}

func (c *call) takeAnswer(answer *sdp.Description) error {
	_, err := c.connect(answer)
	return err
}

func (c *call) takeOffer(offer *sdp.Description) (*sdp.Description, error) {
	format, err := c.connect(offer)
	if err != nil {
		return nil, err
	}
	d := c.describe([]sdp.Format{format})
	d.Speech.Protocol, d.Speech.Direction = offer.Speech.Protocol, offer.Speech.Direction.Reverse()
	if d.Floor != nil && offer.Floor != nil {
		d.Floor.Priority = offer.Floor.Priority
		d.Floor = d.Floor.Within(offer.Floor)
	} else {
		d.Floor = nil
	}
	d.Mirror(offer)
	d.Follow(c.local)
	c.local = d
	return d, nil
}

// connect sends to the peer in the first of its formats that can be transcoded.
func (c *call) connect(peer *sdp.Description) (format sdp.Format, err error) {
	formats := peer.Speech.Formats
	i := slices.IndexFunc(formats, codec.Supported)
	if i < 0 {
		return format, warning.NotAcceptableHere.Becausef("none of %v can be transcoded", formats)
	}
	if format = formats[i]; c.sender == nil {
		err = c.openStreams(format, formats)
	} else if err = c.sender.SetFormat(format); err == nil {
		err = c.receiver.SetFormats(formats)
	}
	if err != nil {
		return format, warning.NotAcceptableHere.Because(err)
	}
	remote := ports.Remote{Speech: c.f.inside(peer.Speech.Addr), SpeechSSRC: c.ssrc, FloorSSRC: c.floorSSRC}
	if peer.Floor != nil {
		remote.Floor = c.f.inside(peer.Floor.Addr)
	}
	c.ports.Connect(remote)
	return format, nil
}

// inside keeps speech for this machine's own relay from a detour through its NAT.
func (f *Function) inside(addr netip.AddrPort) netip.AddrPort {
	if addr.Addr() == f.Advertised {
		return netip.AddrPortFrom(f.MediaAddr, addr.Port())
	}
	return addr
}

func (c *call) openStreams(format sdp.Format, arriving []sdp.Format) (err error) {
	if c.receiver, err = stream.NewReceiver(stream.ReceiverConfig{Formats: arriving, Tally: c.f.Tally}); err != nil {
		return err
	}
	if c.sender, err = stream.NewSender(stream.SenderConfig{Format: format}); err != nil {
		return err
	}
	return c.protect()
}

func (c *call) sendSpeech(talker string, frame *lmr.Frame) {
	err := c.keySender(talker)
	if err == nil {
		c.packet, err = c.sender.Packet(c.packet[:0], time.Now(), frame[:])
	}
	if err != nil {
		c.f.drop("cannot_send")
		return
	}
	c.ports.SendSpeech(c.packet)
}

// receiveSpeech follows TS 29.380 §6.4.4.3. The receiver mixes those who talk at once.
func (c *call) receiveSpeech(packet []byte) {
	if c.state != established || c.keys.awaited {
		return
	}
	if ssrc, isSpeech := c.receiver.Push(time.Now(), packet); isSpeech && c.participant != nil {
		c.obey(c.participant.Speech(time.Now(), ssrc))
	}
	c.play()
}

func (c *call) play() {
	if c.state != established {
		return
	}
	c.hear(c.receiver.Pull(time.Now()))
	if deadline, waiting := c.receiver.Deadline(); waiting {
		c.playout.At(deadline)
	} else {
		c.playout.Stop()
	}
}

func (c *call) hear(frames []stream.Frame) {
	for i := range frames {
		if c.current() == c {
			c.transmit(c, c.talking(), &frames[i].PCM)
		} else {
			c.f.drop("channel_busy")
		}
	}
}

// talking returns who talks, as far as that is known.
func (c *call) talking() string {
	switch {
	case c.private():
		return c.remote
	case len(c.talkers) > 0:
		return c.talkers[0].UserID
	}
	return ""
}

func (c *call) closeMedia() {
	c.ports.Close()
	c.playout.Stop()
	if c.sender != nil {
		c.sender.Close()
	}
	if c.receiver != nil {
		c.hear(c.receiver.Flush())
		c.receiver.Close()
	}
}
