package multicast

import (
	"time"

	"github.com/wilco-mcptt/wilco/internal/bearer"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

// briefing is what one radio has been told of one bearer. It belongs to the radio's
// jobs, which run in turn.
type briefing struct {
	radio
	carrier     *carrier
	description []byte // with the MSCCK, once the radio has the MuSiK
}

// announce gives a radio the keys and the bearer (TS 24.379 §14.2.2.1, §14B.2.2.1), or
// news of it under the same description (§14.2.2.3, §14B.2.2.3).
func (c *Conversation) announce(l *listener) {
	if l.briefing == nil {
		l.briefing = &briefing{radio: l.radio, carrier: c.carrier}
	}
	s, b, info := c.service, l.briefing, c.carrier.info
	s.inTurn(l.radio, func() {
		var err error
		if b.description == nil {
			err = s.giveKeys(b, c.Group)
		}
		if err == nil {
			err = s.message(b.radio, announcementOf(info), multipart.Part{Type: multipart.SDP, Disposition: "render", Body: b.description})
		}
		if err != nil {
			s.Log.Debug("a radio stays on unicast", "user", b.user, "client", b.clientID, "call_id", c.Session, "error", err)
		}
	})
}

// giveKeys downloads the group's MuSiK (TS 24.379 §14.2.2.5, §14B.2.2.5), and seals the
// MSCCK for the announcement (TS 33.180 §5.9, §H.3). A radio that does not take the
// first is never told of the bearer (§H.1).
func (s *Service) giveKeys(b *briefing, group string) error {
	musik, err := s.seal(b.carrier.musik, b.user)
	if err != nil {
		return err
	}
	download := xmldoc.Usage{MuSiK: &xmldoc.MuSiKDownload{Groups: []string{group}}}
	if err := s.message(b.radio, download, multipart.Part{Type: multipart.MIKEY, Body: musik}); err != nil {
		return err
	}
	description := b.carrier.description
	if description.MIKEY, err = s.seal(b.carrier.mscck, b.user); err == nil {
		b.description = description.Marshal()
	}
	return err
}

func (s *Service) seal(key mikey.Key, user string) ([]byte, error) {
	select {
	case s.lanes <- struct{}{}:
		defer func() { <-s.lanes }()
	case <-s.ctx.Done():
		return nil, s.ctx.Err()
	}
	if err := s.Provision(s.ring); err != nil {
		return nil, err
	}
	// A radio refuses a MuSiK that comes without a status, which is among the parameters.
	return s.ring.Seal(key, user, time.Now(), &mikey.SealOptions{ResponderKMS: s.KMS(user), Params: &mikey.Params{}})
}

// announcementOf follows step 6 of TS 24.379 §14.2.2.2 and of §14B.2.2.2.
func announcementOf(info bearer.Info) xmldoc.Usage {
	a := xmldoc.Announcement{
		Bearer: info.TMGI, Areas: info.Areas, GeneralLine: sdp.BearerGeneralLine, QCI: bearer.QCI, ReportWithdrawal: xmldoc.True,
		Multicast: info.Multicast, FrequencyAreas: info.FrequencyAreas,
	}
	if info.Multicast {
		a.ReportJoin = xmldoc.True
	}
	return xmldoc.Usage{Announcements: []xmldoc.Announcement{a}}
}

// cancel takes back what a radio has been told (TS 24.379 §14.2.2.4, §14B.2.2.4).
func (c *Conversation) cancel(l *listener) {
	s, b := c.service, l.briefing
	if b == nil {
		return
	}
	l.briefing = nil
	a := xmldoc.Announcement{Bearer: b.carrier.info.TMGI, Multicast: b.carrier.info.Multicast}
	s.inTurn(l.radio, func() {
		if b.description != nil {
			_ = s.message(b.radio, xmldoc.Usage{Announcements: []xmldoc.Announcement{a}}) // one that misses it hears silence
		}
	})
}

// message sends a usage document to a radio, and waits for the answer.
func (s *Service) message(to radio, usage xmldoc.Usage, others ...multipart.Part) error {
	b := s.Directory.Binding(to.user, to.clientID)
	if b == nil {
		return warning.TemporarilyUnavailable
	}
	req, err := s.Gate.NewRequest(sip.MESSAGE, s.Identity, b)
	if err != nil {
		return err
	}
	(&leg.Agent{Identity: s.Identity, Focus: true}).Compose(req, &leg.Message{})
	usage.MBS = s.MBS
	req.SetBody(multipart.Marshal(append(others,
		multipart.Part{Type: usage.MediaType(), Body: usage.Marshal()},
		multipart.Part{Type: multipart.Info, Body: (&xmldoc.Info{RequestURI: to.user}).Marshal()})...))
	answer := make(chan *sip.Response, 1)
	s.Send(req, func(resp *sip.Response) { answer <- resp })
	select {
	case resp := <-answer:
		_, err = leg.ReadResponse(resp)
		return err
	case <-s.ctx.Done():
		return s.ctx.Err()
	}
}
