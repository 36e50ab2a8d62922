// Package mikey distributes keys with MIKEY-SAKKE (RFC 6509) as 3GPP mission
// critical services use it (TS 33.180 §5.2 and annexes E, F and G).
//
// A [KMS] publishes a [Certificate] and issues each user a [KeySet] for each
// key period. A user puts these in a [Keyring], which seals a [Key] into a
// signed I_MESSAGE for any other user, knowing only that user's URI, and opens
// the messages that others send. Both ends then derive SRTP keys with
// [Key.SRTP]. [Parse] reads the public fields of a message without any key.
//
// The package does no I/O and never reads the clock: time is a parameter.
package mikey
