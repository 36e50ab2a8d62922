package mikey

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/mikey/eccsi"
)

// Limits on a message. A usual one has 700 bytes in ten payloads.
const (
	MaxMessageSize = 1<<16 - 1
	MaxPayloads    = 64
)

// Message holds the public fields of an I_MESSAGE. None of it has been
// authenticated: only [Keyring.Open] does that.
type Message struct {
	// CSBID is the key's ID, or for a GMK the responder's GUK-ID. Either way
	// it has the key's purpose.
	CSBID                KeyID
	Time                 time.Time
	RAND                 []byte
	Initiator, Responder Party
	// Payloads lists the payloads after the common header, in order.
	Payloads []Payload

	encapsulated, keyParams []byte
	signed, signature       []byte
}

// Party is one end of a message. It has a URI or, if that is hidden, a UID.
type Party struct {
	URI string
	UID *UID
	KMS string // empty if the message names none

	_ struct{}
}

// is reports whether the party is the user with this URI and UID.
func (p Party) is(uri string, uid UID) bool {
	return (p.URI == "" || p.URI == uri) && (p.UID == nil || *p.UID == uid)
}

// Payload is one undecoded payload.
type Payload struct {
	Type uint8  // as in the "next payload" field that leads to it
	Data []byte // the whole payload, with its header

	_ struct{}
}

// content returns the message up to its SIGN payload.
func (m *Message) content() []byte { return m.signed[:len(m.signed)-signHeaderSize] }

// Parse decodes an I_MESSAGE (RFC 6509, TS 33.180 §E.1.2) without checking its
// signature. The result shares no memory with message. The error wraps
// [ErrMalformed].
//
// The V flag, the PRF, the crypto session map and the security policies are
// passed over: senders fill them in loosely, and use the default profile
// whatever they say.
func Parse(message []byte) (*Message, error) {
	if len(message) > MaxMessageSize {
		return nil, malformed("longer than MaxMessageSize")
	}
	message = bytes.Clone(message)
	p := &parser{reader: reader{b: message}}
	kind, err := p.header()
	for err == nil && kind != payloadSIGN {
		kind, err = p.payload(kind)
	}
	if err == nil {
		err = p.sign()
	}
	if err == nil {
		err = p.complete()
	}
	if err != nil {
		return nil, err
	}
	p.m.signed = message[:len(message)-eccsi.SignatureSize]
	return &p.m, nil
}

type parser struct {
	reader
	m         Message
	commonKMS string
	// seen has the fields that have been read. A second copy is refused, lest
	// two readers of one message believe different ones.
	seen map[string]bool
}

func (p *parser) once(field string) error {
	if p.seen[field] {
		return malformed("more than one " + field)
	}
	if p.seen == nil {
		p.seen = make(map[string]bool)
	}
	p.seen[field] = true
	return nil
}

func (p *parser) header() (next byte, err error) {
	if p.byte() != version || p.byte() != dataTypeSAKKE {
		return 0, malformed("not MIKEY-SAKKE version 1")
	}
	next = p.byte()
	p.byte() // V and PRF
	p.m.CSBID = KeyID(p.uint(4))
	sessions, mapType := int(p.byte()), p.byte()
	switch mapType {
	case mapEmpty:
	case mapSRTP:
		p.bytes(sessions * 9) // policy, SSRC and ROC
	case mapGeneric:
		for range sessions {
			p.bytes(2)                    // CS ID and protocol
			p.bytes(int(p.byte() & 0x7f)) // policies
			p.sized()                     // session data
			p.bytes(int(p.byte()))        // SPI
		}
	default:
		return 0, malformed(fmt.Sprintf("CS ID map type %d", mapType))
	}
	if p.short {
		return 0, malformed("truncated header")
	}
	return next, nil
}

// payload reads any payload but SIGN, and returns the type of the next.
func (p *parser) payload(kind byte) (next byte, err error) {
	if len(p.m.Payloads) == MaxPayloads-1 {
		return 0, malformed("more than MaxPayloads")
	}
	start := p.b
	next = p.byte()
	switch kind {
	case payloadLast:
		return 0, malformed("no signature")
	case payloadT:
		err = p.timestamp()
	case payloadRAND:
		p.m.RAND, err = p.bytes(int(p.byte())), p.once("RAND")
	case payloadIDR:
		err = p.identity()
	case payloadSAKKE:
		err = p.sakke()
	case payloadExtension:
		if extension, data := p.byte(), p.sized(); extension == extensionKeyParams {
			p.m.keyParams, err = data, p.once("set of key parameters")
		}
	case payloadSP:
		p.bytes(2) // policy number and protocol
		p.sized()
	case payloadID, payloadCERT:
		p.byte() // type
		p.sized()
	default:
		return 0, malformed(fmt.Sprintf("payload type %d", kind))
	}
	if p.short {
		return 0, malformed(fmt.Sprintf("truncated payload of type %d", kind))
	}
	size := len(start) - len(p.b)
	p.m.Payloads = append(p.m.Payloads, Payload{Type: kind, Data: start[:size:size]})
	return next, err
}

func (p *parser) timestamp() error {
	switch kind := p.byte(); kind {
	case timestampNTPUTC, timestampNTP:
		p.m.Time = fromNTP(p.uint(8))
	case timestampNTPUTC32:
		p.m.Time = fromNTP(p.uint(4) << 32)
	default:
		return malformed(fmt.Sprintf("timestamp type %d", kind))
	}
	return p.once("timestamp")
}

func (p *parser) sakke() error {
	if set := p.byte(); set != sakkeParameterSet {
		return malformed(fmt.Sprintf("SAKKE parameter set %d", set))
	}
	// TS 33.180 gives two values for the ID scheme (§E.1.2, §E.3.1), and means
	// the hashed UID by both.
	p.byte()
	p.m.encapsulated = p.sized()
	return p.once("SAKKE payload")
}

func (p *parser) identity() error {
	role, _, data := p.byte(), p.byte(), p.sized()
	if len(data) == 0 || len(data) > MaxURISize {
		return malformed(fmt.Sprintf("an identity of %d bytes", len(data)))
	}
	kms := strings.TrimSuffix(string(data), "\x00") // some senders include C's terminator
	switch role {
	case roleInitiator, roleInitiatorUID:
		return cmp.Or(p.m.Initiator.set(data, role == roleInitiatorUID), p.once("initiator"))
	case roleResponder, roleResponderUID:
		return cmp.Or(p.m.Responder.set(data, role == roleResponderUID), p.once("responder"))
	case roleInitiatorKMS:
		p.m.Initiator.KMS = kms
		return p.once("initiator's KMS")
	case roleResponderKMS:
		p.m.Responder.KMS = kms
		return p.once("responder's KMS")
	case roleKMS:
		// Some senders give this role once for each party.
		if p.commonKMS != "" && p.commonKMS != kms {
			return malformed("more than one KMS without a party")
		}
		p.commonKMS = kms
	}
	return nil
}

// set takes the party's name from an IDR payload. Older senders put a UID under
// the role of a URI, where it shows by not being text.
func (p *Party) set(data []byte, hidden bool) error {
	if !hidden && isText(string(data)) {
		p.URI = string(data)
		return nil
	}
	var err error
	switch size := len(UID{}); len(data) {
	case hex.EncodedLen(size):
		data, err = hex.AppendDecode(nil, data)
	case base64.StdEncoding.EncodedLen(size):
		data, err = base64.StdEncoding.AppendDecode(nil, data)
	}
	if err != nil || len(data) != len(UID{}) {
		return malformed("an identity is neither a URI nor a UID")
	}
	p.UID = new(UID(data))
	return nil
}

func (p *parser) sign() error {
	// TS 33.180 §E.1.2 gives the size of one scalar as the signature's length.
	const lengthInTS33180 = 32
	whole := p.b
	header := p.uint(signHeaderSize)
	if header>>12 != signatureECCSI {
		return malformed("no ECCSI signature")
	}
	if n := header & 0xfff; n != eccsi.SignatureSize && n != lengthInTS33180 || len(p.b) != eccsi.SignatureSize {
		return malformed("signature of the wrong length")
	}
	p.m.signature = p.b
	p.m.Payloads = append(p.m.Payloads, Payload{Type: payloadSIGN, Data: whole})
	return nil
}

func (p *parser) complete() error {
	for _, field := range []string{"timestamp", "RAND", "initiator", "responder", "SAKKE payload"} {
		if !p.seen[field] {
			return malformed("no " + field)
		}
	}
	if len(p.m.RAND) == 0 {
		return malformed("empty RAND")
	}
	p.m.Initiator.KMS = cmp.Or(p.m.Initiator.KMS, p.commonKMS)
	p.m.Responder.KMS = cmp.Or(p.m.Responder.KMS, p.commonKMS)
	if !isText(p.m.Initiator.KMS) || !isText(p.m.Responder.KMS) {
		return malformed("a KMS's URI is not text")
	}
	return nil
}
