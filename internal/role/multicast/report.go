package multicast

import (
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/media/relay"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// suspensionPause is how long a bearer that was about to be suspended is left alone,
// unless a radio takes that back.
const suspensionPause = 30 * time.Second

// Takes reports whether a request outside a dialog is for Handle.
func (s *Service) Takes(req *sip.Request) bool {
	if s == nil || req.Method != sip.MESSAGE {
		return false
	}
	parts, _ := multipart.Parse(req.ContentType(), req.Body) // none if malformed
	_, found := parts.FindAny(xmldoc.MBMSUsageType, xmldoc.MBSUsageType)
	return found
}

// Handle answers a radio's report. One about a bearer that has gone is no error.
func (s *Service) Handle(in *sip.Incoming, sender access.Sender) {
	if err := s.handle(in.Request, sender); err != nil {
		s.Gate.Refuse(in, layer, err)
	} else {
		in.Reply(200)
	}
}

func (s *Service) handle(req *sip.Request, sender access.Sender) error {
	parts, _ := multipart.Parse(req.ContentType(), req.Body) // Takes has read them
	body, _ := parts.FindAny(xmldoc.MBMSUsageType, xmldoc.MBSUsageType)
	usage, err := xmldoc.ParseUsage(body)
	if err != nil {
		return warning.BadRequest.Because(err)
	}
	body, _ = parts.Find(multipart.Info)
	info, err := xmldoc.ParseInfo(body)
	if err != nil {
		return warning.BadRequest.Because(err)
	}
	sender.User, _ = s.Directory.Canonical(info.RequestURI)
	sender.ClientID = info.ClientID
	b := s.Directory.BindingFor(sender.Origin)
	switch { // TS 24.379 §14.2.4, §14B.2.4
	case b == nil || b.User != sender.User:
		return warning.Forbidden.Becausef("the sender is not bound to the MCPTT ID")
	case len(usage.Announcements) > 0:
		return warning.Forbidden.Becausef("a client announces no bearer")
	}
	for _, tmgi := range bearersIn(usage) {
		c := s.on(tmgi)
		if c != nil && !c.Loop.Offer(func() { c.reported(radio{b.User, b.ClientID}, tmgi, usage) }) {
			return warning.ServiceUnavailable.WithRetryAfter(time.Second)
		}
	}
	return nil
}

func bearersIn(u *xmldoc.Usage) (all []string) {
	if u.Listening != nil {
		all = append(all, u.Listening.Bearers...)
	}
	if u.Withdrawal != nil {
		all = append(all, u.Withdrawal.Bearers...)
	}
	if u.Join != nil {
		all = append(all, u.Join.Bearer)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// reported follows TS 24.379 §14.2.3 and §14B.2.3.
func (c *Conversation) reported(from radio, tmgi string, u *xmldoc.Usage) {
	l := c.byRadio[from]
	if l == nil || !c.ready() || c.carrier.info.TMGI != tmgi {
		return
	}
	switch s := u.Listening; {
	case s == nil || !slices.Contains(s.Bearers, tmgi):
	case s.Listening && c.isSession(s.Session):
		c.toBearer(l)
	case !s.Listening && (s.General == xmldoc.False || c.isSession(s.Session)):
		c.lose(l)
	}
	// To have joined is not yet to hear, so only leaving moves a radio (§14B.2.5).
	if j := u.Join; j != nil && j.Bearer == tmgi && !j.Joined {
		c.lose(l)
	}
	switch w := u.Withdrawal; {
	case w == nil || !slices.Contains(w.Bearers, tmgi):
	case u.MBS && w.Pending: // this radio alone gives the session up
		c.lose(l)
	case u.MBS:
	case w.Pending:
		c.suspension.After(suspensionPause)
		c.allToUnicast(relay.MaxRecall)
		c.send(c.machine.ToUnicast(time.Now())...)
	case c.suspension.Running():
		c.suspension.Stop()
		c.resume()
	}
}

// resume tells the radios that the bearer is in use again (TS 24.380 §4.1.3.7). The
// group is mapped to it when someone next talks.
func (c *Conversation) resume() { c.send(rtcpapp.AnnounceBearer) }

func (c *Conversation) isSession(identity string) bool {
	uri, err := sip.ParseURI(identity)
	return err == nil && uri.User == c.Session
}
