package mikey

import (
	"errors"
	"fmt"
)

// The reasons for a refusal. Errors wrap them with detail: use [errors.Is].
var (
	// ErrMalformed means that the bytes are not a MIKEY-SAKKE I_MESSAGE.
	ErrMalformed = errors.New("mikey: malformed message")
	// ErrWrongPurpose means that the message carries another kind of key.
	ErrWrongPurpose = errors.New("mikey: key has the wrong purpose")
	// ErrStale means that the timestamp is too far in the past or the future.
	ErrStale = errors.New("mikey: timestamp outside the window")
	// ErrWrongRecipient means that the message is for someone else.
	ErrWrongRecipient = errors.New("mikey: message is for another recipient")
	// ErrWrongInitiator means that the signer is not the expected one.
	ErrWrongInitiator = errors.New("mikey: signer is not the expected initiator")
	// ErrUnknownKMS means that the keyring lacks a KMS's certificate.
	ErrUnknownKMS = errors.New("mikey: no certificate for the KMS")
	// ErrNoKey means that the keyring lacks the key set of a key period.
	ErrNoKey = errors.New("mikey: no key set for the key period")
	// ErrSignature means that the signature does not verify.
	ErrSignature = errors.New("mikey: bad signature")
	// ErrReplay means that the message has been opened before.
	ErrReplay = errors.New("mikey: replayed message")
	// ErrDecrypt means that a properly signed message does not decrypt.
	ErrDecrypt = errors.New("mikey: key does not decrypt")
	// ErrInvalid means that a certificate, key, key set or other argument is
	// not usable.
	ErrInvalid = errors.New("mikey: invalid argument")
)

func malformed(what string) error { return fmt.Errorf("%w: %s", ErrMalformed, what) }
func invalid(what string) error   { return fmt.Errorf("%w: %s", ErrInvalid, what) }
