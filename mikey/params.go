package mikey

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"math"
	"time"
)

// Params says how a key may be used (TS 33.180 §E.6). Times count in whole
// seconds.
type Params struct {
	// Activation is when sending with the key may begin. Zero means at the
	// message's timestamp.
	Activation time.Time
	// Expiry is when use of the key must end. Zero means never.
	Expiry time.Time
	// Revoked means that the key must not be used. Some senders leave the
	// whole status field zero, which reads as revoked.
	Revoked bool
	// SharedWithGateway means that a security gateway has the key too.
	SharedWithGateway bool
	// Text is a name for people to read.
	Text string
	// Groups holds the IDs of up to 255 groups that use the key. Only a GMK,
	// an MKFC or a MuSiK has any.
	Groups []string

	_ struct{}
}

const (
	statusNotRevoked = 1 << 0
	statusGateway    = 1 << 1
	ieiGroupID       = 0x7b
	timeSize         = 5

	// The protected payload that wraps the parameters (TS 33.180 §8.5.4).
	protectedBit         = 0x40
	protectedMessageType = protectedBit | 0x03
	algorithmAES128GCM   = 1
	ivSize               = 16
	protectedHeaderSize  = 32 // up to the key's ID: the associated data
)

func (p Purpose) hasGroups() bool { return p == GMK || p == MKFC || p == MuSiK }

// marshal encodes table E.6.1-1 of TS 33.180.
func (p *Params) marshal(purpose Purpose) ([]byte, error) {
	if len(p.Groups) > math.MaxUint8 || len(p.Groups) > 0 && !purpose.hasGroups() {
		return nil, invalid(fmt.Sprintf("%d groups for a %v", len(p.Groups), purpose))
	}
	var status uint32
	if !p.Revoked {
		status |= statusNotRevoked
	}
	if p.SharedWithGateway {
		status |= statusGateway
	}
	b := binary.BigEndian.AppendUint32([]byte{byte(purpose)}, status)
	for _, t := range []time.Time{p.Activation, p.Expiry} {
		if !t.IsZero() && (t.Unix() <= 0 || t.Unix() >= 1<<(8*timeSize)) {
			return nil, invalid("activation or expiry time out of range")
		}
		b = appendTime(b, t)
	}
	b = appendSized(b, []byte(p.Text))
	if purpose.hasGroups() {
		groups := []byte{byte(len(p.Groups))}
		for _, id := range p.Groups {
			groups = appendSized(append(groups, ieiGroupID), []byte(id))
		}
		b = appendSized(b, groups)
	}
	// Within this bound, no length above has overflowed.
	if len(b) > MaxMessageSize {
		return nil, invalid("the key parameters are longer than MaxMessageSize")
	}
	return b, nil
}

func parseParams(b []byte, purpose Purpose) (*Params, error) {
	// TS 33.180 §E.6.1 can be read as putting an IEI and a length in front.
	// Without them, these two bytes are undefined bits of the status.
	if len(b) > 3 && int(binary.BigEndian.Uint16(b[1:])) == len(b)-3 {
		b = b[3:]
	}
	r := reader{b: b}
	r.byte() // the key type, which senders number differently; the ID tells it
	status := r.uint(4)
	p := &Params{Revoked: status&statusNotRevoked == 0, SharedWithGateway: status&statusGateway != 0}
	p.Activation, p.Expiry, p.Text = r.time(), r.time(), string(r.sized())
	var groups reader
	if purpose.hasGroups() && len(r.b) > 0 {
		groups.b = r.sized()
	}
	if len(groups.b) > 0 {
		for range groups.byte() {
			groups.byte() // IEI
			p.Groups = append(p.Groups, string(groups.sized()))
		}
	}
	if r.short || groups.short {
		return nil, malformed("truncated key parameters")
	}
	return p, nil
}

// seal returns the body of the key parameters extension.
func (p *Params) seal(key Key, csb KeyID, now time.Time) ([]byte, error) {
	plaintext, err := p.marshal(key.ID.Purpose())
	if err != nil {
		return nil, err
	}
	aead, err := key.paramsCipher(csb)
	if err != nil {
		return nil, err
	}
	iv := make([]byte, ivSize)
	rand.Read(iv)
	b := appendTime([]byte{protectedMessageType}, now)
	b = append(b, 0, 0, 0, 0, 0, algorithmAES128GCM) // payload ID and sequence number are zero
	b = csb.append(append(b, iv...))
	ciphertext := aead.Seal(nil, iv, plaintext, b)
	return appendSized(append(b, 0), ciphertext), nil
}

// openParams reads the body of the key parameters extension, if there was one.
func openParams(b []byte, key Key, csb KeyID) (*Params, error) {
	if len(b) == 0 {
		return nil, nil
	}
	if b[0] < protectedBit {
		// Older senders give the parameters in the clear, in several layouts.
		// Those of another layout than today's are passed over.
		p, _ := parseParams(b, csb.Purpose())
		return p, nil
	}
	r := reader{b: b}
	r.bytes(1 + timeSize + 4 + 1) // type, time, payload ID and sequence number
	algorithm, iv := r.byte(), r.bytes(ivSize)
	r.bytes(4 + 1) // the key's ID and an IEI
	ciphertext := r.sized()
	if r.short || algorithm != algorithmAES128GCM {
		return nil, malformed("key parameters are not protected by AES-128-GCM")
	}
	aead, err := key.paramsCipher(csb)
	if err != nil {
		return nil, err
	}
	plaintext, err := aead.Open(nil, iv, ciphertext, b[:protectedHeaderSize])
	if err != nil {
		return nil, fmt.Errorf("%w: key parameters: %w", ErrDecrypt, err)
	}
	return parseParams(plaintext, csb.Purpose())
}

// dpck derives the key that encrypts a protected payload (TS 33.180 §F.1.5).
func (k Key) dpck(id KeyID) []byte {
	const fcDPCK = 0x53
	sum := k.mac(appendParameter([]byte{fcDPCK}, id.append(nil)))
	return sum[len(sum)-KeySize:]
}

func (k Key) paramsCipher(csb KeyID) (cipher.AEAD, error) {
	block, err := aes.NewCipher(k.dpck(csb))
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithNonceSize(block, ivSize)
}

// appendTime appends Unix seconds, or 0 for the zero time.
func appendTime(b []byte, t time.Time) []byte {
	var seconds [8]byte
	if !t.IsZero() {
		binary.BigEndian.PutUint64(seconds[:], uint64(t.Unix()))
	}
	return append(b, seconds[len(seconds)-timeSize:]...)
}

func (r *reader) time() time.Time {
	if seconds := r.uint(timeSize); seconds != 0 {
		return time.Unix(int64(seconds), 0).UTC()
	}
	return time.Time{}
}
