package lmr

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pion/rtp"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/media/narrowband"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

const (
	// Digits are the DTMF digits, in the order of their event codes (RFC 4733 §3.2).
	Digits = "0123456789*#ABCD"

	telephoneEvent = "telephone-event"
	// digitSamples is the length of a digit that is sent: 60 ms.
	digitSamples = 3 * narrowband.FrameSamples
	// maxLoss is the most lost speech that is made up for with silence, in samples.
	maxLoss   = 5 * narrowband.FrameSamples
	maxPacket = 2048
)

var offered = []sdp.Format{
	{PayloadType: uint8(narrowband.MuLaw), Name: "PCMU", ClockRate: narrowband.SampleRate},
	{PayloadType: uint8(narrowband.ALaw), Name: "PCMA", ClockRate: narrowband.SampleRate},
	{PayloadType: 101, Name: telephoneEvent, ClockRate: narrowband.SampleRate, Params: "0-15"},
}

// speech is the RTP of one call to a SIP peer.
type speech struct {
	keying
	line          *line
	conn          network.PacketConn
	reading       sync.WaitGroup
	closed        bool
	local, remote *sdp.Description
	law           narrowband.Law
	event         *sdp.Format // nil unless the peer takes digits

	// From the peer.
	latest    *rtp.Header
	expected  uint32 // timestamp
	lastDigit uint32 // timestamp
	framer    framer

	// To it.
	next     rtp.Header
	sentAt   time.Time
	narrower narrowband.Narrower
}

func newSpeech(c *line, conn network.PacketConn) *speech {
	network.NeverWait(conn)
	s := &speech{line: c, conn: conn, lastDigit: rand.Uint32(), next: rtp.Header{
		Version: 2, SSRC: rand.Uint32(), SequenceNumber: uint16(rand.Uint32()), Timestamp: rand.Uint32(),
	}}
	s.init(c)
	return s
}

func pickLaw(d *sdp.Description) (narrowband.Law, bool) {
	for _, f := range d.Speech.Formats {
		if law := narrowband.Law(f.PayloadType); law == narrowband.MuLaw || law == narrowband.ALaw {
			return law, true
		}
	}
	return 0, false
}

// connect takes a description that readSDP has passed, or nil if the offer is to be ours.
func (s *speech) connect(d *sdp.Description) {
	if s.remote, s.event = d, nil; d == nil {
		return
	}
	s.law, _ = pickLaw(d)
	if event, ok := d.Speech.Find(offered[2]); ok {
		s.event = &event
	}
}

// describe returns the answer to an offer, or with nil an offer.
func (s *speech) describe(offer *sdp.Description) *sdp.Description {
	d := &sdp.Description{Speech: sdp.Speech{Addr: s.conn.LocalAddr(), Formats: offered, Ptime: codec.FrameDuration}}
	if offer != nil {
		d.Speech.Formats = slices.DeleteFunc(slices.Clone(offered), func(f sdp.Format) bool { return f.PayloadType != uint8(s.law) })
		if s.event != nil {
			d.Speech.Formats = append(d.Speech.Formats, *s.event)
		}
		d.Speech.Protocol, d.Speech.Direction = offer.Speech.Protocol, offer.Speech.Direction.Reverse()
		d.Mirror(offer)
	}
	d.Follow(s.local)
	s.local = d
	return d
}

// listen starts to read. What has come so far has waited in the socket.
func (s *speech) listen() {
	s.reading.Go(func() {
		buffer := make([]byte, maxPacket)
		for {
			n, from, err := s.conn.ReadFrom(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			data := bytes.Clone(buffer[:n])
			if err == nil && !s.line.loop.Offer(func() { s.receive(data, from.Addr()) }) {
				s.drop("mailbox_full")
			}
		}
	})
}

func (s *speech) close() {
	s.closed = true
	s.hang.Stop()
	_ = s.conn.Close() // nothing is lost with a socket
	s.reading.Wait()
}

func (s *speech) receive(data []byte, from netip.Addr) {
	var p rtp.Packet
	switch {
	case s.closed || s.remote == nil:
	case from != s.line.ip && from != s.remote.Speech.Addr.Addr():
		s.drop("stranger")
	case p.Unmarshal(data) != nil || p.Version != 2:
		s.drop("malformed")
	case p.PayloadType == uint8(narrowband.MuLaw) || p.PayloadType == uint8(narrowband.ALaw):
		s.receiveSpeech(&p)
	case s.event == nil || p.PayloadType != s.event.PayloadType && p.PayloadType != offered[2].PayloadType:
		s.drop("unknown_type")
	case len(p.Payload) >= 4 && int(p.Payload[0]) < len(Digits) && p.Timestamp != s.lastDigit:
		s.lastDigit = p.Timestamp // all packets of one digit have the same (RFC 4733 §2.5.1.2)
		s.dialled(Digits[p.Payload[0]])
	}
}

func (s *speech) receiveSpeech(p *rtp.Packet) {
	var pcm []int16
	if s.latest != nil && s.latest.SSRC == p.SSRC {
		if s.latest.SequenceNumber-p.SequenceNumber < maxReorder {
			s.drop("late")
			return
		}
		if lost := p.Timestamp - s.expected; lost <= maxLoss {
			pcm = make([]int16, lost)
		}
	}
	s.latest, s.expected = &p.Header, p.Timestamp+uint32(len(p.Payload))
	s.framer.write(narrowband.Law(p.PayloadType).Decode(pcm, p.Payload), s.heard)
}

func (s *speech) key(t Transmission) {
	if !s.sentAt.IsZero() { // the clock has run on through the pause (RFC 3550 §5.1)
		s.next.Timestamp += uint32(max(time.Since(s.sentAt)-codec.FrameDuration, 0) / (time.Second / narrowband.SampleRate))
	}
	s.narrower = narrowband.Narrower{}
	s.transmits(true, t.Duplex)
	s.sendDigit(s.line.On)
	s.next.Marker = true
}

func (s *speech) send(frame *Frame) {
	s.write(uint8(s.law), s.law.Encode(nil, s.narrower.Append(nil, frame[:])))
	s.next.Timestamp += narrowband.FrameSamples
}

func (s *speech) unkey() {
	s.transmits(false, s.duplex)
	s.sendDigit(s.line.Off)
}

// sendDigit sends a start, and its end three times (RFC 4733 §2.5.1.4), without
// holding up the speech. A peer that takes no such events gets an INFO.
func (s *speech) sendDigit(digit byte) {
	const end, volume = 0x80, 10
	if digit == 0 || s.duplex {
		return
	}
	if s.event == nil {
		s.line.inform(digit)
		return
	}
	code := byte(strings.IndexByte(Digits, digit))
	s.next.Marker = true
	s.write(s.event.PayloadType, binary.BigEndian.AppendUint16([]byte{code, volume}, narrowband.FrameSamples))
	for range 3 {
		s.write(s.event.PayloadType, binary.BigEndian.AppendUint16([]byte{code, end | volume}, digitSamples))
	}
	s.next.Timestamp += digitSamples
}

func (s *speech) write(payloadType uint8, payload []byte) {
	s.next.PayloadType = payloadType
	data, _ := (&rtp.Packet{Header: s.next, Payload: payload}).Marshal() // a plain header always fits
	s.next.SequenceNumber++
	s.next.Marker, s.sentAt = false, time.Now()
	to := s.remote.Speech.Addr
	held := !s.remote.Speech.Direction.Receives() || !to.IsValid() || to.Addr().IsUnspecified()
	if !held && s.conn.WriteTo(data, to) != nil {
		s.drop("send_failed")
	}
}

func (s *speech) drop(reason string) { s.line.exchange.tally.Dropped(layer, reason).Add(1) }
