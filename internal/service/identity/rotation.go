package identity

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// KeyLifetime is how long a key signs, unless the operator says otherwise.
const KeyLifetime = 30 * 24 * time.Hour

// signingKeys are the key in use and, after it, those whose tokens may still be about.
type signingKeys []signingKey

type signingKey struct {
	Private jose.JSONWebKey `json:"private"`
	Made    time.Time       `json:"made"`
	Retired time.Time       `json:"retired,omitzero"`
}

func (k signingKey) spent() bool {
	return !k.Retired.IsZero() && time.Since(k.Retired) >= IssuedLifetime
}

func (keys *signingKeys) rotate() error {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	now := time.Now()
	if len(*keys) > 0 {
		(*keys)[0].Retired = now
	}
	key := jose.JSONWebKey{Key: private, KeyID: rand.Text()[:8], Algorithm: string(signingAlgorithm), Use: "sig"}
	*keys = slices.Insert(slices.DeleteFunc(*keys, signingKey.spent), 0, signingKey{Private: key, Made: now})
	return nil
}

func (keys *signingKeys) public() (set jose.JSONWebKeySet) {
	for _, key := range *keys {
		if !key.spent() {
			set.Keys = append(set.Keys, key.Private.Public())
		}
	}
	return set
}

// RotateKey makes a new signing key. Tokens under the old ones stay valid until they
// expire, unless those are compromised: then radios have to refresh theirs.
func (s *Signer) RotateKey(ctx context.Context, compromised bool) error {
	return s.keys.update(ctx, func(keys *signingKeys) error {
		if compromised {
			*keys = nil
		}
		return keys.rotate()
	})
}

// rotateIfOlder makes a new signing key once the present one has had its time.
func (s *Signer) rotateIfOlder(ctx context.Context, lifetime time.Duration) error {
	due := func(keys *signingKeys) bool { return time.Since((*keys)[0].Made) >= lifetime }
	if !due(s.keys.get()) {
		return nil
	}
	return s.keys.update(ctx, func(keys *signingKeys) error {
		if !due(keys) {
			return nil
		}
		return keys.rotate()
	})
}

// publicKey returns the key of an ID, or nil.
func (s *Signer) publicKey(id string) *jose.JSONWebKey {
	for _, read := range []func() *signingKeys{s.keys.get, s.keys.latest} {
		if set := read().public(); len(set.Key(id)) > 0 {
			return &set.Key(id)[0]
		}
	}
	return nil
}
