package location

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/access"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// maxReport bounds the bytes of a report, since one is kept for each radio.
const maxReport = 16 << 10

// Takes reports whether a request outside a dialog is for Handle: a MESSAGE whose
// only business is its location body.
func Takes(req *sip.Request) bool {
	_, _, ok := read(req)
	return ok
}

func read(req *sip.Request) (location []byte, info *xmldoc.Info, ok bool) {
	if req.Method != sip.MESSAGE {
		return nil, nil, false
	}
	parts, _ := multipart.Parse(req.ContentType(), req.Body) // none if malformed
	location, ok = parts.Find(multipart.Location)
	if !ok || slices.ContainsFunc(parts, func(p multipart.Part) bool { return p.Type != multipart.Location && p.Type != multipart.Info }) {
		return nil, nil, false
	}
	body, found := parts.Find(multipart.Info)
	if !found {
		return location, new(xmldoc.Info), true
	}
	info, err := xmldoc.ParseInfo(body)
	return location, info, err == nil &&
		cmp.Or(info.Alert, info.Emergency, info.ImminentPeril) == xmldoc.Absent && info.RequestType+info.ResponseType == ""
}

// Handle answers a request that Takes accepts. Every user who is on the air may
// report for themselves (TS 24.379 §13.2.4).
func (s *Service) Handle(in *sip.Incoming, sender access.Sender) {
	if err := s.handle(in, sender); err != nil {
		s.cfg.Gate.Refuse(in, layer, err)
	}
}

func (s *Service) handle(in *sip.Incoming, sender access.Sender) error {
	body, info, ok := read(in.Request)
	if !ok {
		return warning.BadRequest
	}
	report, err := reportIn(body)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	// Several radios may share an identity. An answer shows which one it is from.
	sender.ClientID = info.ClientID
	if q := s.questions[report.ReportID]; q != nil {
		sender.ClientID = cmp.Or(info.ClientID, q.id)
	}
	b := s.dir.BindingFor(sender.Origin)
	if b == nil {
		return warning.UserUnknown
	}
	if sender.User, err = s.dir.Canonical(info.RequestURI); err == nil {
		b = cmp.Or(s.dir.BindingFor(sender.Origin), b)
	}
	in.Reply(200)
	s.take(client{b.User, b.ClientID}, report)
	return nil
}

func reportIn(body []byte) (*xmldoc.LocationReport, error) {
	if len(body) > maxReport {
		return nil, warning.Newf(413, "a location body of %d bytes", len(body))
	}
	switch doc, err := xmldoc.ParseLocationInfo(body); {
	case errors.Is(err, xmldoc.ErrEncrypted):
		return nil, warning.DecryptionFailed.Because(err)
	case err != nil:
		return nil, warning.BadRequest.Because(err)
	case doc.Report == nil:
		// Nothing would be left to pass on without it (TS 24.379 §13.2.5).
		return nil, warning.FunctionNotAllowed.WithDetail(warning.UserAuthorisation)
	default:
		return doc.Report, nil
	}
}

// Carried takes the location body, if any, that came within another request of a
// client, such as an INVITE or an emergency alert. It returns the body to pass
// on: nil if it could configure or question its recipient (TS 24.379 §13.2.5).
func (s *Service) Carried(user, clientID string, body []byte) []byte {
	if len(body) == 0 {
		return nil
	}
	root, err := xmldoc.Decode(body, "location-info")
	if err != nil || root.Ext("Configuration") != nil || root.Ext("Request") != nil {
		return nil
	}
	if report, err := reportIn(body); err == nil {
		s.locked(func() { s.take(client{user, clientID}, report) })
	}
	return body
}

func (s *Service) take(c client, report *xmldoc.LocationReport) {
	r := s.radio(c)
	if r == nil {
		return
	}
	p := &Position{User: c.user, ClientID: c.id, Received: time.Now(), LocationReport: *report}
	if q := s.questions[p.ReportID]; q != nil && q.client == c {
		s.settle(p.ReportID, p, nil)
	}
	if !p.located() || r.latest != nil && r.latest.overtook(p) {
		return
	}
	if r.latest = p; p.Coordinate != nil {
		s.notify(r, *p.Coordinate)
	}
}

func (p *Position) located() bool {
	return p.Coordinate != nil || p.Cell+p.ServiceArea+p.MBSFNArea != "" || len(p.Neighbours) > 0
}

// overtook reports whether p was measured after another, but arrived before it.
// No request is under way for longer than sip.Timeout, so a clock that was put
// back silences a radio for no longer than that.
func (p *Position) overtook(other *Position) bool {
	return !other.Time.IsZero() && other.Time.Before(p.Time) && other.Received.Sub(p.Received) < sip.Timeout
}

// The states of a notice.
const (
	outside = iota
	inside
)

// notify tells a radio of the areas that it has entered or left. A group's area
// is nothing to those who are not its members.
func (s *Service) notify(r *radio, at xmldoc.Coordinate) {
	for _, key := range slices.Sorted(maps.Keys(s.cfg.Areas)) {
		state, g := outside, s.dir.Group(key)
		if (key == AlertArea || g.Member(r.user) != nil && !g.Disabled) && s.cfg.Areas[key].Holds(at) {
			state = inside
		}
		if r.notices[key] == nil {
			if state == outside {
				continue
			}
			r.notices[key] = &errand{radio: r, body: func(state int) (xmldoc.Info, []multipart.Part) { return notice(key, state), nil }}
		}
		r.notices[key].want(state)
		s.deliver(r.notices[key])
	}
}

func notice(key string, state int) xmldoc.Info {
	entered := xmldoc.FlagOf(state == inside)
	if key == AlertArea {
		return xmldoc.Info{EmergencyAlertArea: entered} // TS 24.379 §6.3.2.4.1
	}
	return xmldoc.Info{AssociatedGroupID: key, GroupGeoArea: entered} // TS 24.379 §6.3.2.4.2
}
