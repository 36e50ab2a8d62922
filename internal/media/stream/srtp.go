package stream

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"
)

const (
	keySize  = 16
	saltSize = 12
	tagSize  = 16
	rocSize  = 4
	shortMKI = 4
	longMKI  = 8

	// replayWindow is how far, in packets, one may lag behind the newest.
	replayWindow = 512
)

// MaxReplayWindows is how many pairs of key and SSRC a Receiver remembers.
// Beyond it the pair that has been silent longest is forgotten, and a replay of
// its packets is no longer recognised.
const MaxReplayWindows = 256

// ErrKey reports a Key with a part of the wrong size.
var ErrKey = errors.New("stream: bad SRTP key")

// Key is an SRTP master key for AEAD_AES_128_GCM (TS 33.180 §7.5.1).
type Key struct {
	Master []byte // 16 bytes
	Salt   []byte // 12 bytes
	MKI    []byte // 4 bytes in a private call, 8 in a group call
}

// Lookup finds a group talker's key by the MKI of a packet: 8 bytes (GMK-ID,
// GUK-ID), or the GMK-ID alone, which can be resolved only if the talker is
// known by other means (TS 33.180 §7.4.2). The result's MKI is not used.
//
// It is asked for every packet, before authentication, so a key that it stops
// giving opens nothing more. It must be quick, must not keep mki, and must not
// let unknown MKIs fill a cache.
type Lookup func(mki []byte) (Key, bool)

func (k Key) sized() bool { return len(k.Master) == keySize && len(k.Salt) == saltSize }

func (k Key) check(mkiSize int) error {
	if !k.sized() || len(k.MKI) != mkiSize {
		return fmt.Errorf("%w: key, salt and MKI have %d, %d and %d bytes, not %d, %d and %d",
			ErrKey, len(k.Master), len(k.Salt), len(k.MKI), keySize, saltSize, mkiSize)
	}
	return nil
}

func (k Key) context(options ...srtp.ContextOption) (*srtp.Context, error) {
	return srtp.CreateContext(k.Master, k.Salt, srtp.ProtectionProfileAeadAes128Gcm, options...)
}

// only returns the Lookup of a private call, which also serves packets that
// have no MKI.
func (k Key) only() Lookup {
	k = Key{bytes.Clone(k.Master), bytes.Clone(k.Salt), bytes.Clone(k.MKI)}
	return func(mki []byte) (Key, bool) { return k, len(mki) == 0 || bytes.Equal(mki, k.MKI) }
}

// carryROC puts the rollover counter in every packet (RFC 4771 §3, mode 3).
func carryROC() srtp.ContextOption {
	return srtp.RolloverCounterCarryingTransform(srtp.RCCMode3, 1)
}

// trailer gives the sizes of what follows the cipher text and its tag: the MKI
// and then the rollover counter (RFC 7714 §8.2, TS 33.180 §7.5.2). Nothing in
// a packet says which of them it has, so each form is tried until one
// authenticates.
type trailer struct{ mki, roc int }

var (
	privateTrailers = []trailer{{shortMKI, 0}, {shortMKI, rocSize}, {0, 0}}
	groupTrailers   = []trailer{{longMKI, rocSize}, {longMKI, 0}, {shortMKI, rocSize}, {shortMKI, 0}}
)

// windowID leaves out the MKI and the trailer. They are not authenticated, so a
// packet replayed in another form must meet the same window.
type windowID struct {
	master [keySize]byte
	salt   [saltSize]byte
	ssrc   uint32
}

// window is the state of one SSRC under one key.
type window struct {
	cipher  *srtp.Context // takes a rollover counter in each packet, and no MKI
	highest uint64        // packet index
	used    uint64        // opener.opened at its latest packet
}

// opener authenticates and decrypts packets.
type opener struct {
	lookup   Lookup
	trailers []trailer
	windows  map[windowID]*window
	opened   uint64

	header        rtp.Header
	sealed, plain []byte
}

// open returns the RTP packet inside an SRTP packet, valid until the next call.
func (o *opener) open(packet []byte) ([]byte, drop) {
	reason := dropUnknownKey
	for _, t := range o.trailers {
		end := len(packet) - t.mki - t.roc
		if end < headerSize+tagSize {
			continue
		}
		key, ok := o.lookup(packet[end : end+t.mki : end+t.mki])
		if !ok || !key.sized() {
			continue
		}
		switch o.openWith(key, packet[:end], packet[end+t.mki:]) {
		case accepted:
			return o.plain, accepted
		case dropReplayed:
			reason = dropReplayed
		default:
			if reason == dropUnknownKey {
				reason = dropUnauthentic
			}
		}
	}
	return nil, reason
}

// openWith opens a packet that has lost its trailer; roc is the counter that
// was in it, if any.
func (o *opener) openWith(key Key, packet, roc []byte) drop {
	sequence := binary.BigEndian.Uint16(packet[2:])
	id := windowID{[keySize]byte(key.Master), [saltSize]byte(key.Salt), binary.BigEndian.Uint32(packet[8:])}
	w, known := o.windows[id]
	if !known {
		cipher, err := key.context(carryROC(), srtp.SRTPReplayProtection(replayWindow))
		if err != nil {
			return dropUnknownKey
		}
		w = &window{cipher: cipher}
	}
	var reason drop
	switch {
	case len(roc) > 0:
		reason = o.decrypt(w, packet, binary.BigEndian.Uint32(roc))
	case known:
		reason = o.decrypt(w, packet, w.estimate(sequence))
	default:
		for _, guess := range o.firstCounters(id.ssrc, sequence) {
			if reason = o.decrypt(w, packet, guess); reason == accepted {
				break
			}
		}
	}
	if reason == accepted && !known {
		o.remember(id, w)
	}
	return reason
}

// firstCounters lists the rollover counters that the first packet under a key
// may have: zero; one, if it overtook the packets before a wrap; or what the
// SSRC had reached under its previous key.
func (o *opener) firstCounters(ssrc uint32, sequence uint16) []uint32 {
	var previous *window
	for id, w := range o.windows {
		if id.ssrc == ssrc && (previous == nil || w.used > previous.used) {
			previous = w
		}
	}
	if previous == nil {
		return []uint32{0, 1}
	}
	return []uint32{previous.estimate(sequence), 0}
}

// estimate returns the rollover counter that puts a packet nearest to the
// highest so far (RFC 3711 §3.3.1).
func (w *window) estimate(sequence uint16) uint32 {
	index := int64(w.highest) + int64(int16(sequence-uint16(w.highest)))
	return uint32(max(index, 0) >> 16)
}

func (o *opener) decrypt(w *window, packet []byte, roc uint32) drop {
	o.sealed = binary.BigEndian.AppendUint32(append(o.sealed[:0], packet...), roc)
	headerSize, err := o.header.Unmarshal(packet)
	if err != nil || len(packet) < headerSize+tagSize {
		return dropUnauthentic
	}
	plain, err := w.cipher.DecryptRTP(o.plain[:0], o.sealed, &o.header)
	switch {
	case errors.Is(err, srtp.ErrFailedToVerifyAuthTag):
		return dropUnauthentic
	case err != nil: // the library does not export this error
		return dropReplayed
	}
	o.plain = plain
	o.opened++
	w.used = o.opened
	w.highest = max(w.highest, uint64(roc)<<16|uint64(o.header.SequenceNumber))
	return accepted
}

func (o *opener) remember(id windowID, w *window) {
	if len(o.windows) == MaxReplayWindows {
		oldest, used := id, w.used
		for other, candidate := range o.windows {
			if candidate.used < used {
				oldest, used = other, candidate.used
			}
		}
		delete(o.windows, oldest)
	}
	o.windows[id] = w
}
