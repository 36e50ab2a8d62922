// Package multicast is the participating function's use of MBMS bearers and MBS
// sessions (TS 24.379 §14.2, §14B.2; TS 24.380 §10.2), which differ only in their coding.
//
// A group call that is large enough gets a bearer of its own, with keys of its own. A
// radio stays on unicast until it has said that it hears that bearer, and returns there
// at the first doubt, so nothing here can cost a call more than its economy.
package multicast

import (
	"context"
	"log/slog"
	"net/netip"
	"runtime"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/bearer"
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/mikey"
)

const layer = "multicast"

// Policy is what the configuration says.
type Policy struct {
	// MBS chooses the coding of 5G.
	MBS bool
	// Threshold is how many radios make a call worth a bearer. It keeps that down to
	// half as many.
	Threshold int
	// Clear lets calls have one whose speech is not encrypted.
	Clear bool
	// Range has an address for each bearer. Speech and floor control go to Port, and
	// the general purpose subchannel is two above.
	Range netip.Prefix
	Port  uint16
	// Areas are those that a source is asked for.
	Areas []string
}

// Config describes a Service.
type Config struct {
	Policy
	// Source is closed with the Service. SourceName is for administrators.
	Source     bearer.Source
	SourceName string
	Sender     bearer.SenderConfig

	Directory *directory.Directory
	Gate      *access.Gate
	// Identity is the participating function's, which signs the keys.
	Identity sip.URI
	Send     func(*sip.Request, func(*sip.Response))
	// Provision gives a keyring its keys, and KMS returns the URI of a user's KMS.
	Provision func(*mikey.Keyring) error
	KMS       func(user string) string
	Log       *slog.Logger
}

// Service is safe for concurrent use. A nil one takes no request.
type Service struct {
	Config
	addresses *bearer.Range
	ring      *mikey.Keyring
	lanes     chan struct{} // a token for each key that is being sealed

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex               // also guards Areas
	bearers map[string]*Conversation // by TMGI
	queues  map[radio]chan struct{}  // closed when the last job for a radio is done
}

// radio is one user on one device.
type radio struct{ user, clientID string }

// New returns a Service, which must be closed after the last of its conversations.
func New(config Config) *Service {
	s := &Service{
		Config: config, addresses: bearer.NewRange(config.Range), ring: mikey.NewKeyring(config.Identity.AOR()),
		lanes:   make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/2)), // speech comes first
		bearers: map[string]*Conversation{}, queues: map[radio]chan struct{}{},
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// Close waits for the source to give up its bearers.
func (s *Service) Close() {
	s.cancel()
	s.running.Wait()
	s.Source.Close()
}

// SetAreas changes Policy.Areas, also for the bearers in use.
func (s *Service) SetAreas(areas []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.Areas = areas
	for _, c := range s.bearers {
		c.Loop.Post(c.updateLease)
	}
}

func (s *Service) areas() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.Areas
}

// list files a conversation under its TMGI.
func (s *Service) list(tmgi string, c *Conversation) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bearers[tmgi] = c
}

func (s *Service) unlist(tmgi string, c *Conversation) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.bearers[tmgi] == c {
		delete(s.bearers, tmgi)
	}
}

func (s *Service) on(tmgi string) *Conversation {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.bearers[tmgi]
}

// inTurn runs a job for a radio after its earlier ones, so that a cancellation and an
// announcement cannot pass each other.
func (s *Service) inTurn(r radio, job func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before, done := s.queues[r], make(chan struct{})
	s.queues[r] = done
	s.running.Go(func() {
		if before != nil {
			<-before
		}
		job()
		close(done)
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.queues[r] == done {
			delete(s.queues, r)
		}
	})
}
