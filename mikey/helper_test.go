package mikey

import (
	"errors"
	"reflect"
	"sync"
	"testing"
	"time"

	"github.com/wilco-mcptt/wilco/mikey/eccsi"
)

const (
	alice = "sip:alice@example.org"
	bob   = "sip:bob@example.org"
	carol = "sip:carol@example.org"

	day = 24 * 60 * 60
)

var (
	noon = time.Date(2030, time.March, 1, 12, 0, 0, 123456789, time.UTC)

	// The secret is fixed so that a fuzzer's workers agree on it.
	homeKMS = sync.OnceValue(func() *KMS {
		secret := make([]byte, 160)
		secret[100], secret[150] = 1, 1
		return must(NewKMS(must(ParseMasterSecret(secret)), "kms.example.org", day, 0))
	})
	aliceRing = sync.OnceValue(func() *Keyring { return provision(homeKMS(), alice, noon) })
	bobRing   = sync.OnceValue(func() *Keyring { return provision(homeKMS(), bob, noon) })
)

func provision(kms *KMS, uri string, times ...time.Time) *Keyring {
	ring, cert := NewKeyring(uri), kms.Certificate()
	for _, t := range times {
		if err := ring.Add(cert, must(kms.Issue(uri, cert.PeriodNumber(t)))); err != nil {
			panic(err)
		}
	}
	return ring
}

// resign returns a message of alice's as edit leaves it, with a true signature.
// Edit gets the message up to the signature.
func resign(message []byte, edit func(signed []byte) []byte) []byte {
	signed := edit(append([]byte(nil), message[:len(message)-eccsi.SignatureSize]...))
	return append(signed, aliceRing().snapshot().keysAt(noon).signer.Sign(signed)...)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func errorOf[T any](_ T, err error) error { return err }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func refused(t testing.TB, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func same[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}
