package rig

import (
	"strings"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/protect"
	"github.com/wilco-mcptt/wilco/internal/service/keys"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/store"
	"github.com/wilco-mcptt/wilco/mikey"
)

// Wiretap reads protected SIP as the holder of the KMS's master secret can, so that
// a test of what is on the wire works with any radio. It is safe for concurrent use.
type Wiretap struct {
	s   *System
	kms *mikey.KMS

	mu    sync.Mutex
	ring  *mikey.Keyring
	links map[mikey.KeyID]*protect.Link
}

// Wiretap returns a tap, which has to be shown each radio's log-in.
func (s *System) Wiretap() *Wiretap {
	s.T.Helper()
	st, err := store.Open(s.Context(), s.Config.Data)
	s.Must(err)
	defer st.Close()
	stored, err := st.Secret(s.Context(), "keys/master-secret", nil)
	s.Must(err)
	secret, err := mikey.ParseMasterSecret(stored)
	s.Must(err)
	kms, err := mikey.NewKMS(secret, keys.URI(Domain), uint64(keys.Period/time.Second), 0)
	s.Must(err)
	return &Wiretap{s: s, kms: kms, ring: mikey.NewKeyring(ID("participating")), links: map[mikey.KeyID]*protect.Link{}}
}

// Keyring returns a user's identity keys, for a client that a test writes by hand.
func (w *Wiretap) Keyring(user string) *mikey.Keyring {
	w.s.T.Helper()
	ring, cert := mikey.NewKeyring(ID(user)), w.kms.Certificate()
	set, err := w.kms.Issue(ring.URI(), cert.PeriodNumber(time.Now()))
	w.s.Must(err)
	w.s.Must(ring.Add(cert, set))
	return ring
}

// Clear returns a datagram with its SIP bodies verified and decrypted, or as it is
// if they are under no key that has been seen.
func (w *Wiretap) Clear(datagram []byte) []byte {
	req, resp, _ := sip.Parse(datagram)
	switch {
	case req != nil && w.open(&req.Message):
		return req.Bytes()
	case resp != nil && w.open(&resp.Message):
		return resp.Bytes()
	}
	return datagram
}

func (w *Wiretap) open(m *sip.Message) bool {
	contents := protect.Inspect(*m)
	if !contents.Signed {
		return false
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if upload, err := mikey.Parse(contents.MIKEY); err == nil && w.links[upload.CSBID] == nil {
		w.learn(contents.MIKEY)
	}
	for _, link := range w.links {
		if !link.NamedIn(*m) {
			continue
		}
		opened, err := link.Open(*m)
		if err != nil {
			w.s.T.Errorf("a message on the wire does not open: %v", err)
			return false
		}
		*m = opened
		return true
	}
	return false
}

func (w *Wiretap) learn(upload []byte) {
	now, cert := time.Now(), w.kms.Certificate()
	if !w.ring.Covers(now) {
		set, err := w.kms.Issue(w.ring.URI(), cert.PeriodNumber(now))
		if err != nil || w.ring.Add(cert, set) != nil {
			return
		}
	}
	for _, u := range w.s.Config.Users {
		user := u.ID
		if !strings.Contains(user, ":") {
			user = ID(user)
		}
		if d, err := w.ring.Open(upload, mikey.CSK, user, now, nil); err == nil {
			w.links[d.Key.ID] = protect.NewLink(protect.NewCSK(d.Key, user, protect.Server), protect.Policy{})
			return
		}
	}
}
