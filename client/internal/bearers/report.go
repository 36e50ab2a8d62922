package bearers

import (
	"context"
	"errors"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	// maxReports bounds those that wait. The oldest gives way.
	maxReports = 64
	// A report that the server is too busy for is sent this often, a second apart.
	attempts = 3
)

// ErrUnknown reports a bearer that the radio does not listen to.
var ErrUnknown = errors.New("the radio does not listen to that bearer")

type report struct {
	to    sip.URI
	usage xmldoc.Usage
}

// reportListening is for a mapping, or with no session for a general purpose
// subchannel that has been heard (TS 24.379 §14.3.3.1, §14B.3.3.1). The notification of
// a multicast session's joining goes with it (§14B.3.5.1).
func (b *bearer) reportListening(session string) {
	u := xmldoc.Usage{Listening: &xmldoc.ListeningStatus{Listening: true, Session: session, Bearers: []string{b.Bearer}}}
	if session == "" {
		u.Listening.General = xmldoc.True
	}
	if b.Multicast && b.ReportJoin != xmldoc.False && (!b.joined || session != "") {
		b.joined = true
		b.report(xmldoc.Usage{Join: &xmldoc.SessionJoin{Joined: true, Bearer: b.Bearer, Session: session}})
	}
	b.hearing = true
	b.report(u)
}

func (b *bearer) reportUnmapped(session string) {
	b.report(xmldoc.Usage{Listening: &xmldoc.ListeningStatus{Session: session, Bearers: []string{b.Bearer}}})
}

// deafen is for a bearer that is cancelled or badly heard. To give up its general
// purpose subchannel is to give up all others.
func (b *bearer) deafen() {
	var session string
	for _, s := range b.streams {
		session = s.call.Session
		s.dissociate()
	}
	if b.hearing {
		b.report(xmldoc.Usage{Listening: &xmldoc.ListeningStatus{Session: session, General: xmldoc.False, Bearers: []string{b.Bearer}}})
	}
	if b.joined {
		b.report(xmldoc.Usage{Join: &xmldoc.SessionJoin{Bearer: b.Bearer, Session: session}})
	}
	b.hearing, b.joined, b.suspended = false, false, false
}

// Suspending takes the word of the radio network that a bearer is about to be
// suspended, or no longer is. The server is told if it wants to be.
func (c *Client) Suspending(ctx context.Context, id string, pending bool) error {
	return c.loop.Do(ctx, func() error {
		b := c.find(id)
		if b == nil || !b.hearing {
			return ErrUnknown
		}
		if b.suspended != pending && b.ReportWithdrawal != xmldoc.False {
			b.report(xmldoc.Usage{Withdrawal: &xmldoc.Withdrawal{Pending: pending, Bearers: []string{id}}})
		}
		if b.suspended = pending; b.mbs { // there it is the radio that leaves, and comes back with a mapping
			for _, s := range b.streams {
				s.dissociate()
			}
		}
		return nil
	})
}

// report queues a document. They go one at a time, since their order is their meaning.
func (b *bearer) report(usage xmldoc.Usage) {
	usage.MBS = b.mbs
	b.reports = append(b.reports[max(0, len(b.reports)+1-maxReports):], report{b.server, usage})
	b.sendNext()
}

func (c *Client) sendNext() {
	if c.reporting || len(c.reports) == 0 || c.ctx.Err() != nil {
		return
	}
	r := c.reports[0]
	c.reports, c.reporting = c.reports[1:], true
	c.running.Go(func() {
		if err := c.send(r); err != nil && c.ctx.Err() == nil {
			c.Log.Info("the server has not taken a report of a bearer", "error", err)
		}
		c.loop.Post(func() {
			c.reporting = false
			c.sendNext()
		})
	})
}

// send follows TS 24.379 §14.3.3.2, §14B.3.3.2 and §14B.3.5.2. The client ID tells
// apart the radios of one user.
func (c *Client) send(r report) error {
	info := xmldoc.Info{RequestURI: c.User, ClientID: c.ClientID}
	for attempt := 1; ; attempt++ {
		req := c.Agent.Request(sip.MESSAGE, r.to, &leg.Message{})
		req.SetBody(multipart.Marshal(
			multipart.Part{Type: r.usage.MediaType(), Body: r.usage.Marshal()}, multipart.Part{Type: multipart.Info, Body: info.Marshal()}))
		resp, err := c.Agent.Do(c.ctx, req)
		if err == nil || attempt == attempts || resp != nil && resp.Status < 500 {
			return err
		}
		select {
		case <-time.After(time.Second):
		case <-c.ctx.Done():
			return err
		}
	}
}
