package mikey

import (
	"fmt"
	"log/slog"

	"github.com/wilco-mcptt/wilco/mikey/eccsi"
	"github.com/wilco-mcptt/wilco/mikey/sakke"
)

// MasterSecret is the pair of secrets from which a KMS derives all keys.
// Whoever has it can read and forge every message of the KMS's users.
type MasterSecret struct {
	enc  *sakke.MasterKey
	auth *eccsi.MasterKey
}

// GenerateMasterSecret returns a random master secret.
func GenerateMasterSecret() *MasterSecret {
	return &MasterSecret{enc: sakke.GenerateMasterKey(), auth: eccsi.GenerateMasterKey()}
}

// ParseMasterSecret is the inverse of [MasterSecret.Bytes].
func ParseMasterSecret(b []byte) (*MasterSecret, error) {
	if len(b) != sakke.MasterKeySize+eccsi.MasterKeySize {
		return nil, invalid(fmt.Sprintf("a master secret of %d bytes", len(b)))
	}
	enc, err := sakke.ParseMasterKey(b[:sakke.MasterKeySize])
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	auth, err := eccsi.ParseMasterKey(b[sakke.MasterKeySize:])
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return &MasterSecret{enc: enc, auth: auth}, nil
}

// Bytes returns the secrets for storage, unprotected: SAKKE's z in 128 bytes,
// then ECCSI's KSAK in 32.
func (s *MasterSecret) Bytes() []byte { return append(s.enc.Bytes(), s.auth.Bytes()...) }

// KMS issues users' keys. It is safe for concurrent use.
type KMS struct {
	secret *MasterSecret
	cert   Certificate
}

// NewKMS returns the KMS with the given URI. The key period and its offset are
// in seconds, as in a [Certificate].
func NewKMS(secret *MasterSecret, uri string, keyPeriod, keyOffset uint64) (*KMS, error) {
	cert := Certificate{
		KMSURI:     uri,
		PubEncKey:  secret.enc.PublicKey().Bytes(),
		PubAuthKey: secret.auth.PublicKey().Bytes(),
		KeyPeriod:  keyPeriod,
		KeyOffset:  keyOffset,
	}
	if err := cert.checkNameAndPeriod(); err != nil {
		return nil, err
	}
	return &KMS{secret: secret, cert: cert}, nil
}

// Certificate returns the KMS's public values.
func (k *KMS) Certificate() Certificate { return k.cert.clone() }

// Issue returns a user's keys for one key period. Each call gives another
// signing key, and all of them are valid, so a KMS need not store them.
func (k *KMS) Issue(uri string, period uint64) (KeySet, error) {
	if err := checkURI(uri); err != nil {
		return KeySet{}, err
	}
	uid := k.cert.UID(uri, period)
	receiver, err := k.secret.enc.Issue(uid[:])
	if err != nil {
		return KeySet{}, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	signer := k.secret.auth.Issue(uid[:])
	return KeySet{URI: uri, Period: period, RSK: receiver.Bytes(), SSK: signer.SSK(), PVT: signer.PVT()}, nil
}

// KeySet is one user's keys for one key period, as a KMS delivers them
// (TS 33.180 §D.3.3.2). Printing or logging one shows no key.
type KeySet struct {
	URI    string
	Period uint64 // the key period number
	RSK    []byte // UserDecryptKey; secret
	SSK    []byte // UserSigningKeySSK; secret
	PVT    []byte // UserPubTokenPVT

	_ struct{}
}

// String names the key set without giving it away.
func (s KeySet) String() string { return fmt.Sprintf("keys of %s for period %d", s.URI, s.Period) }

// GoString is like String.
func (s KeySet) GoString() string { return s.String() }

// LogValue is like String.
func (s KeySet) LogValue() slog.Value { return slog.StringValue(s.String()) }
