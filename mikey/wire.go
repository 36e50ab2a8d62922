package mikey

import (
	"encoding/binary"
	"time"
)

// Values of the common header (RFC 3830 §6.1, RFC 6043 §6.1, RFC 6509 §4.1).
const (
	version       = 1
	dataTypeSAKKE = 26
	prfHMACSHA256 = 1

	mapSRTP    = 0
	mapEmpty   = 1
	mapGeneric = 2
)

// Payload types.
const (
	payloadLast      = 0
	payloadSIGN      = 4
	payloadT         = 5
	payloadID        = 6
	payloadCERT      = 7
	payloadSP        = 10
	payloadRAND      = 11
	payloadIDR       = 14
	payloadExtension = 21
	payloadSAKKE     = 26
)

// Roles of an IDR payload (RFC 6043 §6.6, RFC 6509 §4.4, TS 33.180 §E.7).
const (
	roleInitiator    = 1
	roleResponder    = 2
	roleKMS          = 3
	roleInitiatorKMS = 6
	roleResponderKMS = 7
	roleInitiatorUID = 8
	roleResponderUID = 9
)

// Values of other payloads' fields.
const (
	timestampNTPUTC    = 0
	timestampNTP       = 1
	timestampNTPUTC32  = 3
	idTypeURI          = 1
	protocolSRTP       = 0
	sakkeParameterSet  = 1
	schemeHashedUID    = 2
	extensionKeyParams = 7
	signatureECCSI     = 2
	signHeaderSize     = 2
)

// ntpToUnix is the number of seconds from 1900 to 1970.
const ntpToUnix = 2208988800

func toNTP(t time.Time) uint64 {
	seconds := uint64(uint32(t.Unix() + ntpToUnix))
	if seconds == 0 {
		return 0 // fromNTP might take a fraction for misplaced seconds
	}
	// Rounded up, so that fromNTP returns the same nanosecond.
	return seconds<<32 | (uint64(t.Nanosecond())<<32+1e9-1)/1e9
}

// fromNTP reads a timestamp as a time from 1968 to 2104 (RFC 6043 §6.3).
func fromNTP(ntp uint64) time.Time {
	if ntp>>31 == 1 {
		ntp <<= 32 // some senders put the seconds where the fraction belongs
	}
	seconds := int64(ntp >> 32)
	if seconds < 1<<31 {
		seconds += 1 << 32
	}
	return time.Unix(seconds-ntpToUnix, int64(uint64(uint32(ntp))*1e9>>32)).UTC()
}

// reader takes fields off the front of a buffer. Past the end it gives zeros
// and sets short, so that one check serves a run of reads.
type reader struct {
	b     []byte
	short bool
}

func (r *reader) bytes(n int) []byte {
	if n > len(r.b) {
		r.b, r.short = nil, true
		return nil
	}
	field := r.b[:n:n]
	r.b = r.b[n:]
	return field
}

// uint reads an integer of n bytes.
func (r *reader) uint(n int) uint64 {
	var v uint64
	for _, b := range r.bytes(n) {
		v = v<<8 | uint64(b)
	}
	return v
}

func (r *reader) byte() byte { return byte(r.uint(1)) }

// sized reads a field that follows its length of two bytes.
func (r *reader) sized() []byte { return r.bytes(int(r.uint(2))) }

// writer chains payloads, each of which names the type of the next.
type writer struct {
	b    []byte
	next int // the offset of the last "next payload" field
}

func newWriter(csb KeyID) *writer {
	b := csb.append([]byte{version, dataTypeSAKKE, payloadLast, prfHMACSHA256})
	return &writer{b: append(b, 0, mapEmpty), next: 2}
}

// payload starts a payload with its one-byte fields.
func (w *writer) payload(kind byte, fields ...byte) *writer {
	w.b[w.next], w.next = kind, len(w.b)
	w.b = append(append(w.b, payloadLast), fields...)
	return w
}

func (w *writer) sized(field []byte) { w.b = appendSized(w.b, field) }

func appendSized(b, field []byte) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(len(field))), field...)
}
