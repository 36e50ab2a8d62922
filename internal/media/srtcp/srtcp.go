// Package srtcp protects floor control and the other RTCP of MCPTT, hop by hop,
// with AEAD_AES_128_GCM (TS 33.180 §9.4.7, §9.4.8; RFC 7714 §9).
package srtcp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pion/srtp/v3"
)

const (
	keySize, saltSize = 16, 12
	shortMKI, longMKI = 4, 8

	headerSize = 8
	tagSize    = 16
	indexSize  = 4
	encrypted  = 1 << 31 // the E flag, above the index
	maxIndex   = encrypted - 1

	// remembered is how many packets of a source may overtake another.
	remembered = 64
	// maxSources bounds the pairs of key and SSRC that a Channel remembers in each
	// direction. Beyond it the oldest is forgotten.
	maxSources = 256
)

// Why a packet is not opened.
var (
	ErrUnknownKey  = errors.New("srtcp: not under a known key")
	ErrUnauthentic = errors.New("srtcp: authentication failed")
	ErrReplayed    = errors.New("srtcp: replayed")
)

// Key is a master key. A CSK outlives calls, in which an SSRC may recur, so all
// that is sent under a Key is numbered by one counter: hold one Key for each master.
type Key struct {
	master, salt, mki []byte
	sent              atomic.Uint32
}

// NewKey returns a key whose packets are numbered upward from after. Two parties
// that send under one master, and might use one SSRC, must start far apart.
func NewKey(master, salt, mki []byte, after uint32) (*Key, error) {
	if len(master) != keySize || len(salt) != saltSize || len(mki) != shortMKI && len(mki) != longMKI {
		return nil, fmt.Errorf("srtcp: key, salt and MKI have %d, %d and %d bytes", len(master), len(salt), len(mki))
	}
	k := &Key{master: bytes.Clone(master), salt: bytes.Clone(salt), mki: bytes.Clone(mki)}
	k.sent.Store(after)
	return k, nil
}

// Keys says which keys are in force. It is asked for every packet.
type Keys interface {
	// Sending returns the key to send under, or nil.
	Sending() *Key
	// Find returns the key with an MKI of 4 or 8 bytes, or nil. It is asked before
	// authentication, and must not keep mki.
	Find(mki []byte) *Key
}

// Sending makes one Key a Keys.
func (k *Key) Sending() *Key { return k }

// Find makes one Key a Keys.
func (k *Key) Find(mki []byte) *Key {
	if bytes.Equal(mki, k.mki) {
		return k
	}
	return nil
}

// Channel is one end of a path for RTCP. It is safe for concurrent use. A nil
// Channel passes everything in the clear.
type Channel struct {
	keys Keys

	mu      sync.Mutex
	out, in sources
}

// NewChannel returns a channel under keys, or nil if keys is.
func NewChannel(keys Keys) *Channel {
	if keys == nil {
		return nil
	}
	return &Channel{keys: keys}
}

// Seal returns the SRTCP packet for an RTCP datagram, which it leaves unchanged.
func (c *Channel) Seal(datagram []byte) ([]byte, error) {
	if c == nil {
		return datagram, nil
	}
	key := c.keys.Sending()
	switch {
	case key == nil:
		return nil, ErrUnknownKey
	case len(datagram) < headerSize:
		return nil, errors.New("srtcp: not RTCP")
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	s, known := c.out.find(key, datagram)
	if !known {
		c.out.keep(s)
	}
	s.cipher.SetIndex(s.ssrc, (key.sent.Add(1)-1)%maxIndex) // the library sends the next
	packet, err := s.cipher.EncryptRTCP(make([]byte, 0, len(datagram)+tagSize+indexSize+longMKI), datagram, nil)
	if err != nil {
		return nil, fmt.Errorf("srtcp: %w", err)
	}
	return append(packet, key.mki...), nil
}

// Open returns the RTCP in a packet, in memory of its own.
func (c *Channel) Open(packet []byte) ([]byte, error) {
	if c == nil {
		return bytes.Clone(packet), nil
	}
	err := ErrUnknownKey
	for _, size := range [...]int{longMKI, shortMKI} {
		end := len(packet) - size
		if end < headerSize+tagSize+indexSize {
			continue
		}
		if key := c.keys.Find(packet[end:]); key != nil {
			var datagram []byte
			if datagram, err = c.open(key, packet[:end]); err == nil {
				return datagram, nil
			}
		}
	}
	return nil, err
}

func (c *Channel) open(key *Key, packet []byte) ([]byte, error) {
	index := binary.BigEndian.Uint32(packet[len(packet)-indexSize:])
	if index&encrypted == 0 {
		return nil, ErrUnauthentic
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	s, known := c.in.find(key, packet)
	datagram, err := s.cipher.DecryptRTCP(nil, packet, nil)
	if err != nil {
		return nil, ErrUnauthentic
	}
	if !known {
		c.in.keep(s)
	}
	if !s.admit(index) {
		return nil, ErrReplayed
	}
	return datagram, nil
}

// source is the state of one SSRC under one key, in one direction.
type source struct {
	key    *Key
	ssrc   uint32
	cipher *srtp.Context
	// latest holds the highest indexes received, in rising order. A bit map would
	// not do, since the sender's other calls leave gaps of any size.
	latest []uint32
}

// admit reports whether an index is new (RFC 3711 §3.3.2).
func (s *source) admit(index uint32) bool {
	at, seen := slices.BinarySearchFunc(s.latest, index, func(a, b uint32) int { return int(int32((a - b) << 1)) })
	if seen || at == 0 && len(s.latest) == remembered {
		return false
	}
	if s.latest = slices.Insert(s.latest, at, index); len(s.latest) > remembered {
		s.latest = slices.Delete(s.latest, 0, 1)
	}
	return true
}

// sources are in the order of their first packets.
type sources []*source

// find returns the source of a packet, which is a new one unless known.
func (all sources) find(key *Key, packet []byte) (s *source, known bool) {
	ssrc := binary.BigEndian.Uint32(packet[4:])
	for _, s := range slices.Backward(all) {
		if s.ssrc == ssrc && (s.key == key || bytes.Equal(s.key.master, key.master)) {
			return s, true
		}
	}
	cipher, _ := srtp.CreateContext(key.master, key.salt, srtp.ProtectionProfileAeadAes128Gcm) // NewKey has checked the sizes
	return &source{key: key, ssrc: ssrc, cipher: cipher}, false
}

func (all *sources) keep(s *source) {
	if *all = append(*all, s); len(*all) > maxSources {
		*all = slices.Delete(*all, 0, 1)
	}
}
