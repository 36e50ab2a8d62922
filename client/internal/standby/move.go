package standby

import (
	"errors"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

// Move takes each session, with its call, to the radio's new address.
func (p *Pool) Move() {
	for _, s := range p.all() {
		handle{s}.in(s.move)
	}
}

func (s *session) move() {
	if s.link != nil && s.link.phase == replacing { // the ports are that call's to move
		return
	}
	if s.pair.Rebind() != nil {
		s.release()
		return
	}
	offer := s.onPorts(s.local)
	offer.MIKEY, offer.Floor.ImplicitRequest, offer.Floor.Granted = nil, false, false
	offer.Speech.Formats = s.remote.Speech.Formats[:1]
	s.dialog.Move(s.pool.config.Service, &leg.Message{SDP: s.present(offer)}, func(answer *leg.Message, err error) {
		handle{s}.in(func() {
			if err == nil {
				err = s.hear(answer.SDP)
			}
			if err != nil && !errors.Is(err, warning.RequestTerminated) {
				s.release()
			}
		})
	})
}

// Rebind is ports.Pair.Rebind, for a call that has taken over the ports of its session.
func (l *Link) Rebind() error { return l.s.pair.Rebind() }
