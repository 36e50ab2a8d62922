package affiliation

import (
	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// negotiate passes a request to change groups to every client of its target
// (TS 24.379 §9.2.2.2.8). One client that takes it makes it a success.
func (s *Service) negotiate(r *request) error {
	command, _, err := parsePart(r.parts, multipart.AffiliationCommand, xmldoc.ParseAffiliationCommand)
	clients := s.dir.Bindings(r.target)
	switch {
	case err != nil:
		return err
	case !may(s.dir, r.sender.user, rights.RecommendToAffiliateOtherUsers):
		return notAuthorised()
	case s.dir.User(r.target) == nil:
		return warning.UserUnknown
	}
	var requests []*sip.Request
	for _, b := range clients {
		// It fails for a client that has just left, which is as good as none.
		if req, err := s.commandFor(b, r.sender.user, command); err == nil {
			requests = append(requests, req)
		}
	}
	if len(requests) == 0 {
		return warning.TemporarilyUnavailable.Becausef("%s is not logged on", r.target)
	}
	failures := 0 // the endpoint's callbacks run one at a time
	for _, req := range requests {
		s.cfg.Send(req, func(resp *sip.Response) {
			if resp.OK() {
				r.Reply(200)
			} else if failures++; failures == len(requests) {
				refuse(s.cfg.Gate, r.Incoming, failureOf(resp))
			}
		})
	}
	return nil
}

func (s *Service) commandFor(b *directory.Binding, from string, command *xmldoc.AffiliationCommand) (*sip.Request, error) {
	req, err := s.cfg.Gate.NewRequest(sip.MESSAGE, s.cfg.Identity, b)
	if err != nil {
		return nil, err
	}
	req.Header.Add("P-Asserted-Identity", sip.Address{URI: s.cfg.Identity}.String())
	req.Header.Add("P-Asserted-Service", leg.ICSI)
	req.Header.Add("Accept-Contact", `*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`)
	info := xmldoc.Info{RequestURI: b.User, CallingUserID: from}
	req.SetBody(multipart.Marshal(
		multipart.Part{Type: multipart.Info, Body: info.Marshal()},
		multipart.Part{Type: multipart.AffiliationCommand, Body: command.Marshal()},
	))
	return req, nil
}

// failureOf passes a client's refusal on, but not a status that the sender
// would take to be about this server: a redirection, a challenge or an outage.
func failureOf(resp *sip.Response) error {
	if resp.Err != nil || resp.Status < 400 || resp.Status == 401 || resp.Status == 407 || resp.Status == 503 {
		return warning.TemporarilyUnavailable.Because(resp.Err)
	}
	return warning.Parse(resp.Status, resp.Header.Values("Warning")...)
}
