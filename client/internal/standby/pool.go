package standby

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/media/ports"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
)

// Config describes a Pool.
type Config struct {
	Agent *leg.Agent
	// Service is the identity of the participating function.
	Service sip.URI
	UserID  string
	Ports   func() ports.Config
	// Pick returns the first format of a description that the radio can use.
	Pick func(*sdp.Description) (sdp.Format, error)
	// Invited is given each incoming call, and returns its Peer. It must not block,
	// and must see that the Link is answered and closed.
	Invited func(m *leg.Message, l *Link) leg.Peer
	// Short is told that a session has ended unasked. It must not block.
	Short func()
}

// Pool is a radio's pre-established sessions. It is safe for concurrent use.
type Pool struct {
	config Config
	turn   chan struct{} // held while sessions are set up or released

	mu       sync.Mutex
	sessions []*session // those that are established
	want     int
	formats  []sdp.Format
}

// NewPool returns a Pool without sessions.
func NewPool(config Config) *Pool { return &Pool{config: config, turn: make(chan struct{}, 1)} }

// Len returns how many sessions there are.
func (p *Pool) Len() int { return len(p.all()) }

func (p *Pool) all() []*session {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.sessions)
}

// Resize keeps n sessions in the given formats from now on. It sets up and
// modifies what is needed, and releases the others with their calls, idle ones first.
func (p *Pool) Resize(ctx context.Context, n int, formats []sdp.Format) error {
	return p.inTurn(ctx, func() error {
		p.mu.Lock()
		changed := !slices.Equal(formats, p.formats)
		p.want, p.formats = n, formats
		var kept, idle []*session
		for _, s := range p.sessions {
			if s.free.Load() {
				idle = append(idle, s)
			} else {
				kept = append(kept, s)
			}
		}
		kept = append(kept, idle...)
		surplus := kept[min(n, len(kept)):]
		p.sessions = slices.Clone(kept[:len(kept)-len(surplus)])
		p.mu.Unlock()

		err := releaseAll(ctx, surplus)
		for _, s := range p.all() {
			if changed && err == nil {
				err = s.modifyAndWait(ctx, formats)
			}
		}
		return errors.Join(err, p.fill(ctx))
	})
}

// Refill sets up sessions in place of those that have ended.
func (p *Pool) Refill(ctx context.Context) error {
	return p.inTurn(ctx, func() error { return p.fill(ctx) })
}

func (p *Pool) inTurn(ctx context.Context, f func() error) error {
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
		return f()
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (p *Pool) fill(ctx context.Context) error {
	for range p.want - p.Len() {
		s, err := p.open(p.formats)
		if err != nil {
			return err
		}
		select {
		case err = <-s.established:
		case <-ctx.Done():
			err = ctx.Err()
		}
		if err == nil {
			err = s.loop.Do(ctx, s.enlist)
		}
		if err != nil {
			s.loop.Post(s.release)
			<-s.loop.Done()
			return err
		}
	}
	return nil
}

// enlist runs on the session's loop, so that it cannot follow the session's end.
func (s *session) enlist() error {
	if s.over {
		return errEnded
	}
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	s.pool.sessions = append(s.pool.sessions, s)
	return nil
}

func (p *Pool) ended(s *session) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := slices.Index(p.sessions, s); i >= 0 {
		p.sessions = slices.Delete(p.sessions, i, i+1)
		p.config.Short()
	}
}

// modifyAndWait leaves alone a session that has a call.
func (s *session) modifyAndWait(ctx context.Context, formats []sdp.Format) error {
	outcome := make(chan error, 1)
	if !s.loop.Post(func() { s.modify(formats, func(err error) { outcome <- err }) }) {
		return nil
	}
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func releaseAll(ctx context.Context, sessions []*session) error {
	for _, s := range sessions {
		s.loop.Post(s.release)
	}
	for _, s := range sessions {
		<-s.loop.Done()
		select {
		case <-s.dialog.Done():
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// Take returns a Link for placing a call, or nil if no session is free.
func (p *Pool) Take() *Link {
	for _, s := range p.all() {
		if s.free.CompareAndSwap(true, false) {
			return s.newLink()
		}
	}
	return nil
}

// Replaced returns a Link for the ports of the session that an INVITE replaces, or
// nil if it has no such dialog. Only Link.Replace ends the session.
func (p *Pool) Replaced(id sip.DialogID) *Link {
	sessions := p.all()
	i := slices.IndexFunc(sessions, func(s *session) bool { return s.dialog.ID() == id })
	if i < 0 {
		return nil
	}
	s := sessions[i]
	l := s.newLink()
	if l != nil {
		s.listener.Store(l)
		s.loop.Post(func() {
			l.phase = replacing
			s.carry(l)
		})
	}
	return l
}

// Probe ends the sessions that the server has lost.
func (p *Pool) Probe() {
	for _, s := range p.all() {
		s.dialog.Probe(func(error) {})
	}
}
