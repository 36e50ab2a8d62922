package client

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/media/ports"
	"github.com/wilco-mcptt/wilco/internal/media/stream"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/mikey"
)

// maxPtime is the most speech in one packet that a radio asks for (TS 26.114 §6.2.2).
const maxPtime = 240 * time.Millisecond

// media is the part of a Call that negotiates, sends and receives speech.
type media struct {
	keys     protection
	local    *sdp.Description // our latest offer or answer
	format   sdp.Format
	maySend  bool
	sender   *stream.Sender // nil, like receiver, until the first answer
	receiver *stream.Receiver
	playout  *loop.Timer
	sentMKI  []byte // of the group key that the sender has
	packet   []byte
	stats    stream.Stats // the last, once the receiver is closed
}

// formatsPreferring returns the radio's formats, with those of the given codecs
// first (TS 24.379 §6.2.1).
func (r *Radio) formatsPreferring(codecs []string) []sdp.Format {
	rank := func(f sdp.Format) uint { return uint(slices.IndexFunc(codecs, f.Is)) } // absent is last
	return slices.SortedStableFunc(slices.Values(r.config.offeredFormats), func(a, b sdp.Format) int {
		return cmp.Compare(rank(a), rank(b))
	})
}

// pickFormat returns the first of the peer's formats that the radio can use.
func (r *Radio) pickFormat(d *sdp.Description) (sdp.Format, error) {
	for _, f := range d.Speech.Formats {
		if codec.Supported(f) && slices.ContainsFunc(r.config.offeredFormats, func(own sdp.Format) bool { return own.Is(f.Name) }) {
			return f, nil
		}
	}
	return sdp.Format{}, warning.NotAcceptableHere.Becausef("the call uses %v, and this radio has %v", d.Speech.Formats, r.config.offeredFormats)
}

func (c *Call) describe(formats []sdp.Format) *sdp.Description {
	d := &sdp.Description{Speech: sdp.Speech{
		Addr: c.ports.SpeechAddr(), Formats: formats, SSRC: &c.ssrc, Ptime: codec.FrameDuration, MaxPtime: maxPtime,
	}}
	switch {
	case c.info.ListenedTo, c.info.OnHold:
		d.Speech.Direction = sdp.SendOnly
	case c.info.Kind == Ambient:
		d.Speech.Direction = sdp.RecvOnly
	}
	if c.participant != nil {
		// The server lowers the priority to the user's (TS 24.380 §14.3.3).
		d.Floor = &sdp.Floor{Addr: c.ports.FloorAddr(), Queueing: true, Priority: new(uint8(math.MaxUint8)), FloorSSRC: &c.floorSSRC}
	}
	return d
}

// offer follows TS 24.379 §6.2.1, with an implicit floor request (§6.4) if asked.
func (c *Call) offer(formats []sdp.Format, askFloor bool) *sdp.Description {
	d := c.describe(formats)
	if d.Floor != nil {
		d.Floor.ImplicitRequest, d.Floor.Granted = askFloor, askFloor && c.info.Kind != Ambient
	}
	switch {
	case c.local != nil:
		d.Speech.Protocol = c.local.Speech.Protocol
		d.Mirror(c.local)
	case c.info.Encrypted:
		d.Speech.Protocol, d.MIKEY = sdp.SAVP, c.keys.message
	}
	d.Follow(c.local)
	c.local = d
	return d
}

func (c *Call) takeAnswer(answer *sdp.Description) error {
	format, err := c.radio.pickFormat(answer)
	if err != nil {
		return err
	}
	return c.connect(answer, format, c.local.Speech.Formats)
}

// takeOffer returns the answer of TS 24.379 §6.2.2.
func (c *Call) takeOffer(offer *sdp.Description) (*sdp.Description, error) {
	format, err := c.radio.pickFormat(offer)
	if err == nil {
		err = c.connect(offer, format, offer.Speech.Formats)
	}
	if err != nil {
		return nil, err
	}
	d := c.describe([]sdp.Format{format})
	d.Speech.Protocol, d.Speech.Direction = offer.Speech.Protocol, d.Speech.Direction.Within(offer.Speech.Direction.Reverse())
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

// connect sends in one format to the peer's address, and takes any of the others too.
func (c *Call) connect(peer *sdp.Description, format sdp.Format, others []sdp.Format) error {
	arriving := append([]sdp.Format{format}, others...)
	var err error
	switch {
	case c.sender == nil:
		err = c.openStreams(format, arriving)
	case format != c.format:
		if err = c.sender.SetFormat(format); err == nil {
			err = c.receiver.SetFormats(arriving)
		}
	}
	if err != nil {
		return warning.NotAcceptableHere.Because(err)
	}
	c.format, c.maySend = format, peer.Speech.Direction.Receives() && !c.info.OnHold && (c.info.Kind != Ambient || c.info.ListenedTo)
	c.info.Codec = sdp.Opus
	if format.Is(sdp.AMRWB) {
		c.info.Codec = sdp.AMRWB
	}
	remote := ports.Remote{Speech: peer.Speech.Addr, SpeechSSRC: c.ssrc, FloorSSRC: c.floorSSRC}
	if peer.Floor != nil {
		remote.Floor = peer.Floor.Addr
	}
	c.ports.Connect(remote)
	return nil
}

func (c *Call) openStreams(format sdp.Format, arriving []sdp.Format) (err error) {
	config := &c.radio.config
	if c.receiver, err = stream.NewReceiver(stream.ReceiverConfig{Formats: arriving, Delay: config.playout, Hollow: config.unvoiced}); err != nil {
		return err
	}
	if c.sender, err = stream.NewSender(stream.SenderConfig{Format: format, FirstSequence: config.firstSequence, Hollow: config.unvoiced}); err != nil {
		return err
	}
	if group := c.keys.group; group != "" {
		c.protectFloor(
			func() (stream.Key, bool) { return c.radio.groupKeys.Sending(group) },
			func(mki []byte) (stream.Key, bool) { return c.radio.groupKeys.Receiving(group, "", mki) })
		c.receiver.SetGroupKeys(func(mki []byte) (stream.Key, bool) {
			key, ok := c.radio.receivingKey(group, c.soleTalker(), mki)
			if !ok {
				c.radio.missedKey()
			}
			return key, ok
		})
	}
	if c.keys.pck == nil {
		return nil
	}
	ours, theirs := mikey.CSCaller, mikey.CSCallee
	if c.info.Incoming {
		ours, theirs = theirs, ours
	}
	sending, receiving := privateKey(c.keys.pck, ours), privateKey(c.keys.pck, theirs)
	c.protectFloor(
		func() (stream.Key, bool) { return sending, true },
		func(mki []byte) (stream.Key, bool) { return receiving, bytes.Equal(mki, receiving.MKI) })
	if err := c.sender.SetPrivateKey(sending); err != nil {
		return err
	}
	return c.receiver.SetPrivateKey(receiving)
}

// sendSpeech sends one frame. In a group that is under the key of the moment, and
// never without one.
func (c *Call) sendSpeech(pcm []int16) (err error) {
	if c.keys.group != "" {
		key, ok := c.radio.groupKeys.Sending(c.radio.regroups.keyGroup(c.keys.group))
		if !ok {
			return errNoGroupKey
		}
		if !bytes.Equal(key.MKI, c.sentMKI) {
			if err := c.sender.SetGroupKey(key); err != nil {
				return err
			}
			c.sentMKI = key.MKI
		}
	}
	c.spoke()
	if c.packet, err = c.sender.Packet(c.packet[:0], time.Now(), pcm); err == nil && c.maySend {
		c.ports.SendSpeech(c.packet)
	}
	return err
}

func (c *Call) receiveSpeech(packet []byte) {
	if c.receiver == nil || !c.plays(packet) {
		return
	}
	if ssrc, isSpeech := c.receiver.Push(time.Now(), packet); isSpeech {
		c.speechSeen(ssrc)
		if c.info.Kind.TwoParty() {
			c.sender.RequestMode(c.receiver.ModeRequest())
		}
	}
	c.play()
}

// play hands over the frames that are due.
func (c *Call) play() {
	c.hear(c.receiver.Pull(time.Now()))
	if deadline, waiting := c.receiver.Deadline(); waiting {
		c.playout.At(deadline)
	} else {
		c.playout.Stop()
	}
}

func (c *Call) hear(frames []stream.Frame) {
	for i := range frames {
		f := &frames[i]
		talkers := make([]string, len(f.SSRCs))
		for i, ssrc := range f.SSRCs {
			talkers[i] = c.talkerOf(ssrc)
		}
		c.heard.add(Frame{Samples: slices.Clone(f.PCM[:]), Talkers: talkers, Concealed: f.Concealed})
	}
}

func (c *Call) closeMedia() {
	c.playout.Stop()
	if c.sender != nil {
		c.sender.Close()
	}
	if c.receiver != nil {
		c.hear(c.receiver.Flush())
		c.stats = c.receiver.Stats()
		c.receiver.Close()
		c.receiver = nil
	}
}
