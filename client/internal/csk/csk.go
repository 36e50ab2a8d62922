// Package csk is a radio's end of protected signalling: it makes the client-server
// key, uploads it, and takes those that the server sends later (TS 33.180 §9.2.1).
package csk

import (
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/protect"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/mikey"
)

const (
	// freshFor is how long one I_MESSAGE serves. Its receiver allows for clocks that
	// differ, and this takes little of that allowance.
	freshFor = 30 * time.Second
	// lostEvery keeps forged messages from making a radio do much.
	lostEvery = 30 * time.Second
)

// Config describes an Envelope.
type Config struct {
	// Keys are the user's, and Server the participating function's identity.
	Keys   *mikey.Keyring
	Server string
	Policy protect.Policy
	// Lost is told that the server seems to have another key. It must not block.
	Lost func()
}

// Envelope is the sip.Envelope of all that a radio exchanges with its server, and
// the srtcp.Keys of its floor control (TS 24.380 §13.3.3).
type Envelope struct {
	*protect.Link
	config  Config
	replays mikey.ReplayCache

	mu       sync.Mutex
	upload   []byte
	sealedID mikey.KeyID
	sealedAt time.Time
	lostAt   time.Time
}

var hidden = &mikey.SealOptions{HideIdentities: true}

// New makes a CSK (TS 33.180 §9.2.1.2).
func New(config Config) (*Envelope, error) {
	now := time.Now()
	key, upload, err := config.Keys.SealNew(mikey.CSK, config.Server, now, hidden)
	if err != nil {
		return nil, fmt.Errorf("cannot make a key for signalling: %w", err)
	}
	link := protect.NewLink(protect.NewCSK(key, config.Keys.URI(), protect.Client), config.Policy)
	return &Envelope{Link: link, config: config, upload: upload, sealedID: key.ID, sealedAt: now}, nil
}

// Wrap adds the CSK to each request that presents an access token to a service
// (TS 24.379 §7.2.2 step 3, TS 24.481 §6.3.13.2.1).
func (e *Envelope) Wrap(m sip.Message) sip.Message {
	if _, method := m.CSeq(); method != sip.PUBLISH && method != sip.SUBSCRIBE || m.To().Params.Has("tag") || !protect.Inspect(m).Token {
		return e.Link.Wrap(m)
	}
	parts, _ := multipart.Parse(m.ContentType(), m.Body) // the token was found in them
	m.Header = m.Header.Clone()
	m.SetBody(multipart.Marshal(append(parts, multipart.Part{Type: multipart.MIKEY, Body: e.message()})...))
	return e.Link.Wrap(m)
}

// message returns an I_MESSAGE with the key in use. If the radio has no keys to
// seal a fresh one with, the server refuses the old one and says why.
func (e *Envelope) message() []byte {
	key, _ := e.Keys()
	e.mu.Lock()
	defer e.mu.Unlock()
	if now := time.Now(); key.ID != e.sealedID || now.Sub(e.sealedAt) > freshFor {
		if upload, err := e.config.Keys.Seal(key.Key, e.config.Server, now, hidden); err == nil {
			e.upload, e.sealedID, e.sealedAt = upload, key.ID, now
		}
	}
	return e.upload
}

// Unwrap watches for signs that the two ends have different keys.
func (e *Envelope) Unwrap(m sip.Message) (sip.Message, *sip.Response) {
	opened, refusal := e.Link.Unwrap(m)
	if refusal != nil || strings.Contains(m.Header.Get("Warning"), warning.IntegrityCheckFailed.Warning()) {
		e.mu.Lock()
		defer e.mu.Unlock()
		if time.Since(e.lostAt) >= lostEvery {
			e.lostAt = time.Now()
			e.config.Lost()
		}
	}
	return opened, refusal
}

// Download takes a new CSK from a MESSAGE (TS 24.379 §7.2.5). It reports whether
// the request is such a one, and if so the refusal that it earns. e may be nil.
func (e *Envelope) Download(req *sip.Request) (bool, error) {
	if e == nil || req.Method != sip.MESSAGE {
		return false, nil
	}
	message := protect.Inspect(req.Message).MIKEY
	if m, err := mikey.Parse(message); err != nil || m.CSBID.Purpose() != mikey.CSK {
		return false, nil
	}
	delivery, err := e.config.Keys.Open(message, mikey.CSK, e.config.Server, time.Now(), &mikey.OpenOptions{Replays: &e.replays})
	if err != nil {
		return true, warning.MIKEYAuthenticationFailed.Because(err)
	}
	e.Replace(protect.NewCSK(delivery.Key, e.config.Keys.URI(), protect.Client))
	return true, nil
}
