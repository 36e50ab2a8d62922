package mikey_test

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/wilco-mcptt/wilco/mikey"
)

var now = time.Date(2030, time.March, 1, 12, 0, 0, 0, time.UTC)

func newKMS() *mikey.KMS {
	const thirtyDays = 30 * 24 * 60 * 60
	kms, err := mikey.NewKMS(mikey.GenerateMasterSecret(), "kms.example.org", thirtyDays, 0)
	if err != nil {
		log.Fatal(err)
	}
	return kms
}

// enrol stands for a user fetching keys from the KMS.
func enrol(kms *mikey.KMS, uri string) *mikey.Keyring {
	cert := kms.Certificate()
	set, err := kms.Issue(uri, cert.PeriodNumber(now))
	if err != nil {
		log.Fatal(err)
	}
	ring := mikey.NewKeyring(uri)
	if err := ring.Add(cert, set); err != nil {
		log.Fatal(err)
	}
	return ring
}

// A caller sends the key of a private call, and both ends derive the SRTP key
// of the caller's speech.
func Example() {
	kms := newKMS()
	alice, bob := enrol(kms, "sip:alice@example.org"), enrol(kms, "sip:bob@example.org")

	key, message, err := alice.SealNew(mikey.PCK, bob.URI(), now, nil)
	if err != nil {
		log.Fatal(err)
	}
	sending, _ := key.SRTP(mikey.CSCaller, key.ID)

	opts := &mikey.OpenOptions{Replays: new(mikey.ReplayCache)}
	got, err := bob.Open(message, mikey.PCK, alice.URI(), now, opts)
	if err != nil {
		log.Fatal(err)
	}
	receiving, _ := got.Key.SRTP(mikey.CSCaller, got.Key.ID)
	fmt.Println("same key:", bytes.Equal(sending, receiving))

	_, err = bob.Open(message, mikey.PCK, alice.URI(), now, opts)
	fmt.Println("replay refused:", errors.Is(err, mikey.ErrReplay))
	// Output:
	// same key: true
	// replay refused: true
}

// A group management server seals one key for each member. A member then sends
// under a key of their own, which the packets' MKI names.
func ExampleKeyring_Seal() {
	kms := newKMS()
	server, bob := enrol(kms, "sip:gms@example.org"), enrol(kms, "sip:bob@example.org")

	gmk := mikey.NewKey(mikey.GMK)
	message, err := server.Seal(gmk, bob.URI(), now, &mikey.SealOptions{
		Params: &mikey.Params{Groups: []string{"sip:fire@example.org"}},
	})
	if err != nil {
		log.Fatal(err)
	}

	got, err := bob.Open(message, mikey.GMK, server.URI(), now.Add(time.Hour), &mikey.OpenOptions{MaxAge: 24 * time.Hour})
	if err != nil {
		log.Fatal(err)
	}
	guk := got.Key.CSBID(bob.URI())
	masterKey, masterSalt := got.Key.SRTP(mikey.CSGroup, guk)
	fmt.Println(got.Params.Groups, len(masterKey), len(masterSalt), len(got.Key.MKI(guk)))
	// Output: [sip:fire@example.org] 16 12 8
}

func ExampleParse() {
	_, message, err := enrol(newKMS(), "sip:alice@example.org").SealNew(mikey.PCK, "sip:bob@example.org", now, nil)
	if err != nil {
		log.Fatal(err)
	}
	m, err := mikey.Parse(message)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(m.CSBID.Purpose(), "from", m.Initiator.URI, "to", m.Responder.URI)
	// Output: PCK from sip:alice@example.org to sip:bob@example.org
}
