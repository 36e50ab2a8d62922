package mikey

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// DefaultWindow is how far a timestamp may be from the present, either way,
// unless [OpenOptions] says otherwise.
const DefaultWindow = 5 * time.Minute

// OpenOptions adjusts the checks on a message. A nil *OpenOptions is the zero
// value.
type OpenOptions struct {
	// MaxAge and MaxAhead are how far the timestamp may lie in the past and in
	// the future. Zero means DefaultWindow. A stored message, such as one with
	// a group's key, needs a long MaxAge.
	MaxAge, MaxAhead time.Duration
	// Replays, if set, refuses a message that has been opened with it before.
	Replays *ReplayCache
	// InitiatorKMS, if set, is the only KMS that may vouch for the initiator.
	// Otherwise any KMS that the keyring trusts may.
	InitiatorKMS string
	// PeriodSlack accepts keys of up to this many periods before or after that
	// of the timestamp, as some senders use. It lengthens the life of a stolen
	// signing key by as much.
	PeriodSlack uint64

	_ struct{}
}

// Delivery is the content of a message that has passed every check.
type Delivery struct {
	Key Key
	// Time is the message's timestamp.
	Time time.Time
	// Params is nil if the message had none. A key that they revoke is still
	// delivered, since that is how its holders learn of it: it must not be used
	// (TS 33.180 §5.2.4).
	Params *Params

	_ struct{}
}

// Open checks that message carries a key of the given purpose from initiator to
// the keyring's owner, and decrypts it (TS 33.180 §5.2.2). The initiator's URI
// must come from outside the message, such as the caller's identity in SIP.
//
// The error wraps one of this package's Err values. Nothing is decrypted until
// the signature has been verified.
func (r *Keyring) Open(message []byte, purpose Purpose, initiator string, now time.Time, opts *OpenOptions) (*Delivery, error) {
	if opts == nil {
		opts = &OpenOptions{}
	}
	m, err := Parse(message)
	if err != nil {
		return nil, err
	}
	if got := m.CSBID.Purpose(); got != purpose || !got.defined() {
		return nil, fmt.Errorf("%w: %v, not %v", ErrWrongPurpose, got, purpose)
	}
	if m.Time.Before(now.Add(-cmp.Or(opts.MaxAge, DefaultWindow))) || m.Time.After(now.Add(cmp.Or(opts.MaxAhead, DefaultWindow))) {
		return nil, fmt.Errorf("%w: %s", ErrStale, m.Time.Format(time.RFC3339))
	}
	keys, err := r.authenticate(m, initiator, opts)
	if err != nil {
		return nil, err
	}
	// Asking first spares a replay the pairing; recording last keeps what does
	// not decrypt out of the cache.
	if err := opts.Replays.check(m); err != nil {
		return nil, err
	}
	delivery, err := r.decrypt(m, keys)
	if err != nil {
		return nil, err
	}
	if err := opts.Replays.record(m); err != nil {
		return nil, err
	}
	return delivery, nil
}

// authenticate returns the key set that a properly signed message is for.
func (r *Keyring) authenticate(m *Message, initiator string, opts *OpenOptions) (*userKeys, error) {
	held := r.snapshot()
	candidates, err := r.recipients(held, m, opts.PeriodSlack)
	if err != nil {
		return nil, err
	}
	var refusal error
	for _, keys := range candidates {
		err := verify(held, m, keys, initiator, opts.InitiatorKMS)
		if err == nil {
			return keys, nil
		}
		refusal = cmp.Or(refusal, err)
	}
	return nil, refusal
}

// recipients returns the key sets that m may be for, the likeliest first.
func (r *Keyring) recipients(held holdings, m *Message, slack uint64) ([]*userKeys, error) {
	to := m.Responder
	if to.UID == nil && to.URI != r.uri {
		return nil, fmt.Errorf("%w: %q", ErrWrongRecipient, to.URI)
	}
	inPeriod := without(held.keys, func(k *userKeys) bool {
		return to.KMS != "" && to.KMS != k.domain.KMSURI || k.periodsFrom(m.Time) > slack
	})
	named := without(inPeriod, func(k *userKeys) bool { return !to.is(r.uri, k.domain.UID(r.uri, k.period)) })
	if len(named) > 0 {
		slices.SortStableFunc(named, func(a, b *userKeys) int {
			return cmp.Compare(a.periodsFrom(m.Time), b.periodsFrom(m.Time))
		})
		return named, nil
	}
	if to.KMS != "" && len(held.domains) > 0 {
		d, err := held.domain(to.KMS)
		if err != nil {
			return nil, err
		}
		if to.is(r.uri, d.UID(r.uri, d.PeriodNumber(m.Time))) {
			inPeriod = nil // ours, in the one period that is missing
		}
	}
	if len(inPeriod) > 0 {
		return nil, ErrWrongRecipient
	}
	return nil, fmt.Errorf("%w of %s", ErrNoKey, m.Time.Format(time.RFC3339))
}

// verify checks that the initiator signed m. A hidden identity is checked by
// its UID (TS 33.180 §5.2.6).
func verify(held holdings, m *Message, keys *userKeys, initiator, initiatorKMS string) error {
	from, err := held.domain(cmp.Or(m.Initiator.KMS, initiatorKMS, keys.domain.KMSURI))
	if err != nil {
		return err
	}
	if initiatorKMS != "" && from.KMSURI != initiatorKMS {
		return fmt.Errorf("%w: its KMS is %q", ErrWrongInitiator, from.KMSURI)
	}
	period := keys.period
	if from.KMSURI != keys.domain.KMSURI {
		period = from.PeriodNumber(m.Time)
	}
	if checkURI(initiator) != nil || !m.Initiator.is(initiator, from.UID(initiator, period)) {
		return fmt.Errorf("%w %q", ErrWrongInitiator, initiator)
	}
	// Some senders leave the SIGN payload's header out of what they sign. It
	// holds nothing that Parse has not pinned down.
	id := from.identifier(initiator, period)
	if from.auth.Verify(id, m.signed, m.signature) != nil && from.auth.Verify(id, m.content(), m.signature) != nil {
		return ErrSignature
	}
	return nil
}

func (r *Keyring) decrypt(m *Message, keys *userKeys) (*Delivery, error) {
	secret, err := keys.receiver.Decapsulate(m.encapsulated)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDecrypt, err)
	}
	key := Key{Secret: secret, RAND: slices.Clone(m.RAND)}
	key.ID = key.GMKID(m.CSBID, r.uri)
	params, err := openParams(m.keyParams, key, m.CSBID)
	if err != nil {
		return nil, err
	}
	return &Delivery{Key: key, Time: m.Time, Params: params}, nil
}
