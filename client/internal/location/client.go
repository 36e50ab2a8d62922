// Package location is the client's side of the location procedures
// (TS 24.379 §13.3).
package location

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Config describes a Client. Its callbacks may be nil. They run among those of
// the endpoint, so they must not block.
type Config struct {
	Endpoint *sip.Endpoint
	// Identity is the public user identity, and Service that of the
	// participating function.
	Identity, Service sip.URI
	// User is the MCPTT ID.
	User     string
	ClientID string
	// Header is added to every request.
	Header sip.Header

	// GroupArea is told that the radio has entered or left a group's area. It is
	// then to affiliate, or to de-affiliate.
	GroupArea func(group string, entered bool)
	// AlertArea is told the same of an emergency alert area. On entry the radio is
	// to raise an alert, unless its user is in an emergency already.
	AlertArea func(entered bool)
}

// Place is all that a radio knows of where it is. A zero field is unknown.
type Place struct {
	Coordinate *xmldoc.Coordinate
	xmldoc.LocationDetail
	// TrackingArea is three digits each of MCC and MNC, then 16 binary digits.
	TrackingArea string
	// Time is that of the measurement. Move takes zero for now.
	Time time.Time
}

// Client reports for one radio. It is safe for concurrent use, and never waits.
type Client struct {
	cfg Config

	mu       sync.Mutex
	reporter reporter
	target   sip.URI // of reports
	last     *xmldoc.LocationReport
	timer    *time.Timer
	closed   bool
}

// New returns a Client that sends nothing until the server configures or asks it.
func New(cfg Config) *Client {
	c := &Client{cfg: cfg, target: cfg.Service}
	c.timer = time.AfterFunc(time.Hour, func() { c.step(func(time.Time) {}) })
	c.timer.Stop()
	return c
}

// Close stops the reports.
func (c *Client) Close() { c.step(func(time.Time) { c.closed = true }) }

// Move tells the client where the radio is now. What p points to must not change.
func (c *Client) Move(p Place) error {
	if p.Coordinate != nil && !p.Coordinate.Valid() {
		return fmt.Errorf("%v is not on the globe", *p.Coordinate)
	}
	c.step(func(now time.Time) {
		p.Time, p.Neighbours = cmp.Or(p.Time, now), slices.Clone(p.Neighbours)
		c.reporter.move(p)
	})
	return nil
}

// SetEmergency says whether the user is in an emergency, which has its own triggers.
func (c *Client) SetEmergency(on bool) { c.step(func(time.Time) { c.reporter.emergency = on }) }

// Signal tells the client of an event such as xmldoc.OnLogOn. detail is the
// functional alias or the inter-RAT type of an event that has one.
func (c *Client) Signal(event xmldoc.TriggerKind, detail string) {
	c.step(func(time.Time) { c.reporter.signal(event, detail) })
}

// Attach is Signal for an event whose own request, such as an INVITE, can carry
// the report (TS 24.379 §13.3.4.2). It returns the body, or nil if none is due.
func (c *Client) Attach(event xmldoc.TriggerKind) (body []byte) {
	c.step(func(now time.Time) {
		if c.reporter.signal(event, ""); c.reporter.due(now) {
			body = c.report(now, "", c.reporter.emergency).Marshal()
		}
	})
	return body
}

// Alert returns the body for a request that holds an emergency alert, whatever the
// triggers and the minimum interval (TS 24.379 §6.2.9.1).
func (c *Client) Alert() (body []byte) {
	c.step(func(now time.Time) {
		c.reporter.signal(xmldoc.OnEmergencyAlert, "")
		body = c.report(now, "", true).Marshal()
	})
	return body
}

// Talking returns the body for a request that asks for the floor (TS 24.379
// §11.1.1.2.1.1), which always has the coordinate. It is no answer to a trigger, and
// resets none.
func (c *Client) Talking() []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	report := c.reporter.place.describe(xmldoc.Wanted{Coordinate: true})
	report.Emergency = c.reporter.emergency
	return report.Marshal()
}

// Handle answers a location configuration, a location request or the notice of an
// area. For any other request it returns false. The caller must know that the
// request comes from its server.
func (c *Client) Handle(in *sip.Incoming) bool {
	if in.Method != sip.MESSAGE {
		return false
	}
	m, err := leg.ReadRequest(in.Request)
	switch {
	case err != nil:
		return false
	case cmp.Or(m.Info.Alert, m.Info.Emergency, m.Info.ImminentPeril) != xmldoc.Absent || m.Info.RequestType+m.Info.ResponseType != "":
		return false // any location body in it is another user's
	case m.Info.GroupGeoArea != xmldoc.Absent || m.Info.EmergencyAlertArea != xmldoc.Absent:
		c.noticed(in, &m.Info)
		return true
	case m.Location == nil:
		return false
	}
	doc, err := xmldoc.ParseLocationInfo(m.Location)
	switch {
	case err != nil:
		in.Reply(400)
	case doc.Report != nil:
		return false
	default:
		in.Reply(200)
		c.step(func(now time.Time) { c.obey(now, in.Request, doc) })
	}
	return true
}

func (c *Client) obey(now time.Time, req *sip.Request, doc *xmldoc.LocationInfo) {
	if doc.Request != nil {
		c.send(c.report(now, doc.Request.ID, c.reporter.emergency)) // TS 24.379 §13.3.3
		return
	}
	c.reporter.configure(now, doc.Configuration)
	asserted, _ := req.Header.Addresses("P-Asserted-Identity") // none if malformed
	if i := slices.IndexFunc(asserted, func(a sip.Address) bool { return a.URI.Host != "" }); i >= 0 {
		c.target = asserted[i].URI
	}
}

func (c *Client) noticed(in *sip.Incoming, info *xmldoc.Info) {
	if info.GroupGeoArea != xmldoc.Absent && info.AssociatedGroupID == "" {
		in.Reply(400)
		return
	}
	in.Reply(200)
	if info.GroupGeoArea != xmldoc.Absent && c.cfg.GroupArea != nil {
		c.cfg.GroupArea(info.AssociatedGroupID, info.GroupGeoArea == xmldoc.True)
	}
	if info.EmergencyAlertArea != xmldoc.Absent && c.cfg.AlertArea != nil {
		c.cfg.AlertArea(info.EmergencyAlertArea == xmldoc.True)
	}
}

// step makes a change, sends the report that is then due, and sets the timer.
func (c *Client) step(change func(now time.Time)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	if change(now); c.reporter.due(now) {
		c.send(c.report(now, "", c.reporter.emergency))
	}
	if deadline := c.reporter.deadline(); deadline.IsZero() || c.closed {
		c.timer.Stop()
	} else {
		c.timer.Reset(deadline.Sub(now))
	}
}

func (c *Client) report(now time.Time, requestID string, emergency bool) *xmldoc.LocationReport {
	c.last = c.reporter.report(now, requestID, emergency)
	return c.last
}

// send adds an mcptt-info body to what TS 24.379 §13.3.4.2 lists, since nothing
// else tells apart the radios that share an identity behind a SIP core.
func (c *Client) send(report *xmldoc.LocationReport) {
	if c.closed {
		return
	}
	req := sip.NewRequest(sip.MESSAGE, c.target, c.cfg.Identity, c.target)
	req.Header = append(req.Header, c.cfg.Header...)
	req.Header.Add("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit")
	req.Header.Set("P-Preferred-Service", leg.ICSI)
	req.Header.Set("P-Preferred-Identity", sip.Address{URI: c.cfg.Identity}.String())
	info := xmldoc.Info{RequestURI: c.cfg.User, ClientID: c.cfg.ClientID}
	req.SetBody(multipart.Marshal(
		multipart.Part{Type: multipart.Info, Body: info.Marshal()},
		multipart.Part{Type: multipart.Location, Body: report.Marshal()},
	))
	c.cfg.Endpoint.Send(req, func(resp *sip.Response) {
		c.step(func(now time.Time) {
			if report == c.last && (resp.Err != nil || resp.Status == 408 || resp.Status == 503) {
				c.reporter.lost(now, report)
			}
		})
	})
}
