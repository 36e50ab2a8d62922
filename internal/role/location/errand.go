package location

import (
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// A message that fails is sent again after 2 s, 4 s and so on up to 256 s.
const (
	maxDoublings = 8
	// maxRefusals ends that for a radio that is there, and will not have it.
	maxRefusals = 5
)

// unsure is the state of a radio whose answer was lost.
const unsure = -1

// errand keeps a radio told of a state, which starts as 0 at both ends. It has
// one message under way at a time, so that they cannot overtake each other.
type errand struct {
	radio *radio
	body  func(state int) (xmldoc.Info, []multipart.Part)

	wanted, acknowledged int
	sending              bool
	failures, refusals   int
	timer                *time.Timer
}

func (e *errand) want(state int) {
	if state != e.wanted {
		e.wanted, e.failures, e.refusals = state, 0, 0
		e.stopTimer()
	}
}

func (e *errand) stopTimer() {
	if e != nil && e.timer != nil {
		e.timer.Stop()
		e.timer = nil
	}
}

func (s *Service) deliverAfter(e *errand, wait time.Duration) {
	e.stopTimer()
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		s.locked(func() {
			if e.timer == timer {
				e.timer = nil
				s.deliver(e)
			}
		})
	})
	e.timer = timer
}

// deliver sends the wanted state, unless the radio has it or it is not yet due.
func (s *Service) deliver(e *errand) {
	if e.wanted == e.acknowledged || e.sending || e.timer != nil || e.refusals >= maxRefusals {
		return
	}
	state := e.wanted
	info, parts := e.body(state)
	req, err := s.message(e.radio.client, info, parts...)
	if err != nil {
		s.retry(e, err)
		return
	}
	e.sending = true
	s.cfg.Send(req, func(resp *sip.Response) { s.locked(func() { s.answered(e, state, resp) }) })
}

func (s *Service) answered(e *errand, state int, resp *sip.Response) {
	if e.sending = false; s.radios[e.radio.client] != e.radio {
		return
	}
	switch {
	case resp.OK():
		e.acknowledged = state
	case resp.Err != nil || resp.Status == 408:
		e.acknowledged = unsure
	case state == e.wanted:
		e.refusals++
	}
	if resp.OK() || state != e.wanted {
		s.deliver(e)
	} else {
		s.retry(e, failureOf(resp))
	}
}

func (s *Service) retry(e *errand, cause error) {
	s.cfg.Log.Debug("a radio did not take a location message", "user", e.radio.user, "client", e.radio.id, "error", cause)
	e.failures++
	s.deliverAfter(e, time.Second<<min(e.failures, maxDoublings))
}

func failureOf(resp *sip.Response) error {
	if resp.Err != nil {
		return warning.TemporarilyUnavailable.Because(resp.Err)
	}
	return warning.Parse(resp.Status, resp.Header.Values("Warning")...)
}

// message returns a MESSAGE to a client, with what the configuration, the request
// and the notices have in common.
func (s *Service) message(c client, info xmldoc.Info, parts ...multipart.Part) (*sip.Request, error) {
	b := s.dir.Binding(c.user, c.id)
	if b == nil {
		return nil, errNotOnAir
	}
	req, err := s.cfg.Gate.NewRequest(sip.MESSAGE, s.cfg.Identity, b)
	if err != nil {
		return nil, err
	}
	req.Header.Add("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit")
	req.Header.Add("Accept-Contact", `*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`)
	req.Header.Add("P-Asserted-Identity", sip.Address{URI: s.cfg.Identity}.String())
	req.Header.Add("P-Asserted-Service", leg.ICSI)
	info.RequestURI = c.user
	req.SetBody(multipart.Marshal(append([]multipart.Part{{Type: multipart.Info, Body: info.Marshal()}}, parts...)...))
	return req, nil
}
