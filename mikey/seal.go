package mikey

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"time"

	"github.com/wilco-mcptt/wilco/mikey/eccsi"
)

// SealOptions adjusts a message. A nil *SealOptions is the zero value.
type SealOptions struct {
	// ResponderKMS is the URI of the responder's KMS, if it is not the
	// initiator's. The keyring must trust it.
	ResponderKMS string
	// HideIdentities sends UIDs in place of both URIs (TS 33.180 §E.7).
	HideIdentities bool
	// Params travel with the key, encrypted under it. If nil, a GMK gets the
	// zero Params, and any other key none.
	Params *Params

	_ struct{}
}

// Seal returns an I_MESSAGE that carries key to the responder, signed with the
// keyring's key set for now (TS 33.180 §5.2.2). The error wraps [ErrNoKey],
// [ErrUnknownKMS] or [ErrInvalid].
//
// Use it for a key that exists already, such as a group's. For a new key with
// one receiver, [Keyring.SealNew] is better.
func (r *Keyring) Seal(key Key, responder string, now time.Time, opts *SealOptions) ([]byte, error) {
	if !key.ID.Purpose().defined() || len(key.RAND) < randSize || len(key.RAND) > math.MaxUint8 {
		return nil, invalid("the key needs a defined purpose and a RAND of 16 to 255 bytes")
	}
	e, err := r.address(responder, now, opts)
	if err != nil {
		return nil, err
	}
	encapsulated, err := e.to.enc.Encapsulate(e.responderID(), key.Secret)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return e.seal(key, encapsulated)
}

// SealNew makes a key and seals it like [Keyring.Seal]. It passes over the one
// key in a hundred that some implementations would fail to open because they
// drop leading zeros.
func (r *Keyring) SealNew(purpose Purpose, responder string, now time.Time, opts *SealOptions) (Key, []byte, error) {
	if !purpose.defined() {
		return Key{}, nil, invalid(purpose.String())
	}
	e, err := r.address(responder, now, opts)
	if err != nil {
		return Key{}, nil, err
	}
	secret, encapsulated, err := e.to.enc.EncapsulateNew(e.responderID())
	if err != nil {
		return Key{}, nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	key := NewKey(purpose)
	key.Secret = secret
	message, err := e.seal(key, encapsulated)
	if err != nil {
		return Key{}, nil, err
	}
	return key, message, nil
}

// envelope is all of a message that does not depend on the key.
type envelope struct {
	SealOptions
	initiator, responder string
	from                 *userKeys
	to                   domain
	now                  time.Time
}

func (r *Keyring) address(responder string, now time.Time, opts *SealOptions) (*envelope, error) {
	if err := checkURI(responder); err != nil {
		return nil, err
	}
	if !fromNTP(toNTP(now)).Truncate(time.Second).Equal(now.Truncate(time.Second)) {
		return nil, invalid("a timestamp must lie between 1968 and 2104")
	}
	held := r.snapshot()
	e := &envelope{initiator: r.uri, responder: responder, from: held.keysAt(now), now: now}
	if e.from == nil {
		return nil, fmt.Errorf("%w of %s", ErrNoKey, now.UTC().Format(time.RFC3339))
	}
	if opts != nil {
		e.SealOptions = *opts
	}
	var err error
	e.to, err = held.domain(cmp.Or(e.ResponderKMS, e.from.domain.KMSURI))
	return e, err
}

func (e *envelope) responderID() []byte {
	return e.to.identifier(e.responder, e.to.PeriodNumber(e.now))
}

// seal lays the message out by TS 33.180 §E.1.2. The crypto session map is
// empty, which stands for the default profile that the SP payload spells out.
func (e *envelope) seal(key Key, encapsulated []byte) ([]byte, error) {
	csb := key.CSBID(e.responder)
	w := newWriter(csb)
	w.payload(payloadT, timestampNTPUTC)
	w.b = binary.BigEndian.AppendUint64(w.b, toNTP(e.now))
	w.payload(payloadRAND, byte(len(key.RAND)))
	w.b = append(w.b, key.RAND...)
	e.writeIdentities(w)
	w.payload(payloadSP, 0, protocolSRTP).sized(defaultPolicy(key.ID.Purpose()))
	w.payload(payloadSAKKE, sakkeParameterSet, schemeHashedUID).sized(encapsulated)

	params := e.Params
	if params == nil && key.ID.Purpose() == GMK {
		params = &Params{}
	}
	if params != nil {
		protected, err := params.seal(key, csb, e.now)
		if err != nil {
			return nil, err
		}
		w.payload(payloadExtension, extensionKeyParams).sized(protected)
	}

	w.b[w.next] = payloadSIGN
	w.b = binary.BigEndian.AppendUint16(w.b, signatureECCSI<<12|eccsi.SignatureSize)
	if len(w.b)+eccsi.SignatureSize > MaxMessageSize {
		return nil, invalid("the message would be longer than MaxMessageSize")
	}
	return append(w.b, e.from.signer.Sign(w.b)...), nil
}

func (e *envelope) writeIdentities(w *writer) {
	if e.HideIdentities {
		initiator := e.from.domain.UID(e.initiator, e.from.period)
		responder := e.to.UID(e.responder, e.to.PeriodNumber(e.now))
		w.payload(payloadIDR, roleInitiatorUID, idTypeURI).sized(initiator[:])
		w.payload(payloadIDR, roleResponderUID, idTypeURI).sized(responder[:])
	} else {
		w.payload(payloadIDR, roleInitiator, idTypeURI).sized([]byte(e.initiator))
		w.payload(payloadIDR, roleResponder, idTypeURI).sized([]byte(e.responder))
	}
	w.payload(payloadIDR, roleInitiatorKMS, idTypeURI).sized([]byte(e.from.domain.KMSURI))
	w.payload(payloadIDR, roleResponderKMS, idTypeURI).sized([]byte(e.to.KMSURI))
}

// defaultPolicy returns the SRTP profile of TS 33.180 §E.2.2 for a GMK, and
// otherwise that of §E.3.2 and §E.4.2, as type, length and value.
func defaultPolicy(purpose Purpose) []byte {
	var policy []byte
	for _, p := range []struct {
		kind, value byte
		groupOnly   bool
	}{
		{0, 6, false},              // cipher: AES-GCM
		{1, masterKeySize, false},  // key length
		{2, 4, true},               // authentication: RCCm3
		{4, masterSaltSize, false}, // salt length
		{5, 0, false},              // PRF: AES-CM
		{6, 0, false},              // key derivation rate
		{13, 1, true},              // rollover counter in every packet
		{18, 4, true},              // SRTP tag length: the rollover counter
		{19, 0, true},              // SRTCP tag length
		{20, 16, false},            // AEAD tag length
	} {
		if !p.groupOnly || purpose == GMK {
			policy = append(policy, p.kind, 1, p.value)
		}
	}
	return policy
}
