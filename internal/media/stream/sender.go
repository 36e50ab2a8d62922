package stream

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"

	"github.com/wilco-mcptt/wilco/internal/media/codec"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

// MaxSenderSSRCs is how many different SSRCs one Sender may use. It can forget
// none, or a packet index might repeat.
const MaxSenderSSRCs = 1 << 16

// Reasons why a Sender makes no packet.
var (
	ErrNoBurst      = errors.New("stream: no burst has been started")
	ErrFrameSize    = errors.New("stream: a frame has 1 to 320 samples")
	ErrTooManySSRCs = errors.New("stream: too many SSRCs in one call")
)

// SenderConfig configures a Sender.
type SenderConfig struct {
	Format sdp.Format
	// FirstSequence, if set, is the first sequence number under each SSRC, in
	// place of a random one. It lets a test reach the wrap.
	FirstSequence *uint16
	// Hollow has it use [codec.Hollow].
	Hollow bool
}

// Sender turns one radio's speech in one call into packets: RTP until a key is
// set, and SRTP from then on.
//
// A key, SSRC and packet index never repeat together. Within a Sender, each
// SSRC's index only ever rises, whatever happens to keys and formats. A private
// call's key must therefore be given to one Sender alone. A group key outlives
// calls and is shared by a user's devices, so under it each Sender also starts
// from a random rollover counter.
type Sender struct {
	format        *format
	firstSequence *uint16
	hollow        bool
	request       int
	closed        bool

	indices  map[uint32]uint64 // the next packet index, by SSRC
	groupROC uint32            // is added to the rollover counter under a group key
	group    bool
	cipher   *srtp.Context
	header   rtp.Header // scratch for the cipher

	// The current burst, if there is an encoder.
	encoder codec.Encoder
	ssrc    uint32
	first   bool

	origin    time.Time // when frame 0 was sent
	frame     int64     // the place of the next frame, counted from origin
	timestamp uint32    // of the next frame

	pcm   [codec.FrameSamples]int16
	plain []byte
}

// NewSender returns a Sender, which must be closed.
func NewSender(config SenderConfig) (*Sender, error) {
	f, err := newFormat(config.Format, config.Hollow)
	if err != nil {
		return nil, err
	}
	return &Sender{
		format:        f,
		firstSequence: config.FirstSequence,
		hollow:        config.Hollow,
		request:       codec.NoRequest,
		indices:       map[uint32]uint64{},
		groupROC:      1<<16 + random()>>1, // above a private call's, and far from the end
		timestamp:     random(),
	}, nil
}

func random() uint32 {
	var b [4]byte
	rand.Read(b[:])
	return binary.BigEndian.Uint32(b[:])
}

// SetFormat changes the format from the next packet on.
func (s *Sender) SetFormat(to sdp.Format) error {
	f, err := newFormat(to, s.hollow)
	if err != nil {
		return err
	}
	if s.encoder != nil {
		if err := s.newEncoder(f); err != nil {
			return err
		}
	}
	s.format = f
	return nil
}

// SetPrivateKey protects packets from the next one on as TS 33.180 §7.4.1 and
// §7.5 say. The MKI is the PCK-ID.
func (s *Sender) SetPrivateKey(key Key) error {
	return s.setKey(key, false, shortMKI)
}

// SetGroupKey protects packets from the next one on as TS 33.180 §7.4.2 and
// §7.5 say, with the rollover counter in each. The MKI is the GMK-ID and then
// this user's GUK-ID.
func (s *Sender) SetGroupKey(key Key) error {
	return s.setKey(key, true, longMKI, carryROC())
}

func (s *Sender) setKey(key Key, group bool, mkiSize int, options ...srtp.ContextOption) error {
	if err := key.check(mkiSize); err != nil {
		return err
	}
	cipher, err := key.context(append(options, srtp.MasterKeyIndicator(key.MKI))...)
	if err != nil {
		return err
	}
	s.cipher, s.group = cipher, group
	return nil
}

// RequestMode follows the peer's wish for an AMR-WB mode, as
// Receiver.ModeRequest gives it. It is meant for private calls.
func (s *Sender) RequestMode(mode int) {
	s.request = mode
	if s.encoder != nil {
		s.encoder.Request(mode)
	}
}

// Start begins a burst under an SSRC, which may have been used before.
func (s *Sender) Start(ssrc uint32) error {
	if s.closed {
		return ErrClosed
	}
	if _, known := s.indices[ssrc]; !known {
		if len(s.indices) == MaxSenderSSRCs {
			return ErrTooManySSRCs
		}
		// From the lower half, so that a receiver which misses the first packets
		// does not miss a wrap too.
		s.indices[ssrc] = uint64(random() >> 17)
		if s.firstSequence != nil {
			s.indices[ssrc] = uint64(*s.firstSequence)
		}
	}
	// A new encoder holds nothing of the previous burst.
	if err := s.newEncoder(s.format); err != nil {
		return err
	}
	s.ssrc, s.first = ssrc, true
	return nil
}

func (s *Sender) newEncoder(f *format) error {
	encoder, err := f.NewEncoder()
	if err != nil {
		return err
	}
	s.Stop()
	encoder.Request(s.request)
	s.encoder = encoder
	return nil
}

// Packet returns the packet for the burst's next frame, in buf if that has the
// room. A frame of fewer than codec.FrameSamples is padded with silence. The
// caller paces the packets.
func (s *Sender) Packet(buf []byte, now time.Time, pcm []int16) ([]byte, error) {
	switch {
	case s.encoder == nil:
		return nil, ErrNoBurst
	case len(pcm) == 0 || len(pcm) > codec.FrameSamples:
		return nil, ErrFrameSize
	}
	markerAndType := s.format.payloadType
	if s.first {
		markerAndType |= markerBit // RFC 4867 §4.1
		s.skipPause(now)
	}
	index := s.indices[s.ssrc]
	clear(s.pcm[copy(s.pcm[:], pcm):])
	plain, err := s.encoder.Encode(appendHeader(s.plain[:0], markerAndType, uint16(index), s.timestamp, s.ssrc), &s.pcm)
	if err != nil {
		return nil, err
	}
	s.plain, s.first = plain, false
	s.indices[s.ssrc]++
	s.advance(1)
	if s.cipher == nil {
		return append(buf[:0], plain...), nil
	}
	return s.encrypt(buf, index)
}

// skipPause moves the RTP clock over the time in which nothing was sent
// (RFC 3550 §5.1), in whole frames and never backwards.
func (s *Sender) skipPause(now time.Time) {
	if s.frame == 0 {
		s.origin = now
	}
	s.advance(max(0, int64(now.Sub(s.origin)/codec.FrameDuration)-s.frame))
}

func (s *Sender) advance(frames int64) {
	s.frame += frames
	s.timestamp += uint32(frames * int64(codec.FrameSamples*s.format.ticksPerSample))
}

func (s *Sender) encrypt(buf []byte, index uint64) ([]byte, error) {
	roc := uint32(index >> 16)
	if s.group {
		roc += s.groupROC
	}
	// The cipher would guess the counter, and a new one would guess zero.
	s.cipher.SetROC(s.ssrc, roc)
	packet, err := s.cipher.EncryptRTP(buf[:0], s.plain, &s.header)
	if err != nil {
		return nil, fmt.Errorf("stream: encrypting: %w", err)
	}
	return packet, nil
}

// Stop ends the burst, if there is one, and frees its encoder.
func (s *Sender) Stop() {
	if s.encoder != nil {
		s.encoder.Close()
		s.encoder = nil
	}
}

// Close stops the Sender for good.
func (s *Sender) Close() {
	s.Stop()
	s.closed = true
}
