// Package bearers is a radio's use of MBMS bearers and MBS sessions (TS 24.379 §14.3,
// §14B.3; TS 24.380 §10.3.1). It takes announcements and keys, joins the subchannels,
// hands what it hears to the calls, and tells the server whether it hears anything.
package bearers

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/media/srtcp"
	"github.com/wilco-mcptt/wilco/internal/network"
	"github.com/wilco-mcptt/wilco/internal/protect"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

// Bounds on what a server can make a radio hold.
const (
	maxBearers = 32
	maxKeys    = 1024
)

// Config describes a Client.
type Config struct {
	Agent   *leg.Agent
	Network network.Network
	// Service is the participating function, and Keys are the user's.
	Service        sip.URI
	Keys           *mikey.Keyring
	User, ClientID string
	// Refuse turns every bearer down.
	Refuse bool
	// Spelt returns a group's ID as Call takes it, and Call the radio's call in that
	// group if it has started, or nil.
	Spelt func(group string) string
	Call  func(group string) *Call
	Log   *slog.Logger
}

// Call is a call as a bearer serves it. Its functions must not block, and may keep
// what they are given.
type Call struct {
	Session       string
	Speech, Floor func([]byte)
	// Moved is told the bearer that the call is heard on, or "" for unicast.
	Moved func(bearer string)
	Done  <-chan struct{}
}

// Client is safe for concurrent use. Its loop owns all of its state.
type Client struct {
	Config
	loop    *loop.Loop
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	bearers []*bearer // oldest first
	// musiks are by group, with the default under "". A nil one stands for "security not in use".
	musiks map[string]*srtcp.Channel

	reports   []report
	reporting bool
}

// New returns a Client, which must be closed.
func New(config Config) *Client {
	c := &Client{Config: config, musiks: map[string]*srtcp.Channel{}}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.loop = loop.Start(func(err error) { c.Log.Error("multicast reception has failed", "error", err) })
	return c
}

// Close leaves every bearer, without a word to the server.
func (c *Client) Close() {
	c.cancel()
	c.loop.Post(func() {
		for _, b := range c.bearers {
			b.close()
		}
	})
	c.loop.Stop()
	<-c.loop.Done()
	c.running.Wait()
}

// Handle answers a request, if it is an announcement or the download of a MuSiK.
func (c *Client) Handle(in *sip.Incoming) bool {
	if in.Method != sip.MESSAGE {
		return false
	}
	parts, _ := multipart.Parse(in.ContentType(), in.Body) // none if malformed
	body, found := parts.FindAny(xmldoc.MBMSUsageType, xmldoc.MBSUsageType)
	if !found {
		return false
	}
	if !c.loop.Offer(func() { c.Agent.Reply(in, c.take(in.Request, body, parts)) }) {
		in.Reply(warning.TemporarilyUnavailable.Status)
	}
	return true
}

func (c *Client) take(req *sip.Request, body []byte, parts multipart.Parts) error {
	usage, err := xmldoc.ParseUsage(body)
	switch {
	case err != nil:
		return warning.BadRequest.Because(err)
	case c.ctx.Err() != nil:
		return warning.TemporarilyUnavailable
	case c.Refuse:
		return warning.NotAcceptableHere.Becausef("this radio keeps to unicast")
	case usage.MuSiK != nil:
		message, _ := parts.Find(multipart.MIKEY)
		return c.download(usage.MuSiK, message)
	case len(usage.Announcements) == 0:
		return warning.BadRequest.Becausef("the document announces nothing")
	}
	server := c.Service
	if asserted, err := req.Header.Addresses("P-Asserted-Identity"); err == nil && len(asserted) > 0 {
		server = asserted[0].URI
	}
	description, _ := parts.Find(multipart.SDP)
	for _, a := range usage.Announcements {
		if err := c.announced(announcement{a, usage.MBS, server, description}); err != nil {
			return err
		}
	}
	return nil
}

// download follows TS 24.379 §14.3.4 and §14B.3.4.
func (c *Client) download(d *xmldoc.MuSiKDownload, message []byte) error {
	var key *srtcp.Channel
	if message != nil {
		delivery, err := c.Keys.Open(message, mikey.MuSiK, c.Service.AOR(), time.Now(), nil)
		if err == nil && delivery.Params == nil {
			err = errors.New("the MuSiK has no status")
		}
		if err != nil {
			return warning.MIKEYAuthenticationFailed.Because(err)
		}
		if !delivery.Params.Revoked {
			key = protect.NewMulticast(delivery.Key)
		}
	}
	if !d.Default && len(d.Groups) == 0 {
		return warning.BadRequest.Becausef("the download names no group")
	}
	next := maps.Clone(c.musiks)
	for _, group := range d.Groups {
		if group = c.Spelt(group); d.Default {
			delete(next, group)
		} else {
			next[group] = key
		}
	}
	if d.Default {
		next[""] = key
	}
	if len(next) > maxKeys {
		return warning.TooLarge.Becausef("the radio holds no more keys")
	}
	c.musiks = next
	return nil
}

// announcement is one of a message's, with what they have in common.
type announcement struct {
	xmldoc.Announcement
	mbs         bool
	server      sip.URI
	description []byte
}

// announced follows TS 24.379 §14.3.2 and §14B.3.2.
func (c *Client) announced(a announcement) error {
	old := c.find(a.Bearer)
	switch {
	case len(a.Areas) == 0:
		c.discard(old)
		return nil
	case a.Compressed:
		return warning.NotAcceptableHere.Becausef("this radio has no header compression")
	case old != nil && old.GeneralLine == a.GeneralLine && bytes.Equal(old.description, a.description):
		old.announcement = a
		return nil
	}
	b := c.newBearer(a)
	if a.GeneralLine > 0 { // else it only carries what another bearer maps to it
		if err := b.listen(); err != nil {
			return err
		}
	}
	if old == nil && len(c.bearers) == maxBearers {
		old = c.bearers[0]
	}
	c.discard(old)
	c.bearers = append(c.bearers, b)
	return nil
}

// listen joins the general purpose subchannel. A radio has no sight of service areas:
// it is in one if it hears the bearer.
func (b *bearer) listen() error {
	d, err := sdp.ParseBearer(b.description, b.GeneralLine)
	if err != nil {
		return warning.BadRequest.Because(err)
	}
	if d.MIKEY != nil {
		delivery, err := b.Keys.Open(d.MIKEY, mikey.MSCCK, b.Service.AOR(), time.Now(), nil)
		if err != nil {
			return warning.MIKEYAuthenticationFailed.Because(err)
		}
		b.mscck = protect.NewMulticast(delivery.Key)
	}
	if b.general, err = b.join(d.General, b.receiveGeneral); err != nil {
		return warning.NotAcceptableHere.Because(err)
	}
	return nil
}

func (c *Client) find(id string) *bearer {
	for _, b := range c.bearers {
		if b.Bearer == id {
			return b
		}
	}
	return nil
}

// discard forgets a bearer, which may be nil.
func (c *Client) discard(b *bearer) {
	if b == nil {
		return
	}
	if b.hearing && b.mbs && b.ReportWithdrawal != xmldoc.False {
		b.report(xmldoc.Usage{Withdrawal: &xmldoc.Withdrawal{Pending: true, Bearers: []string{b.Bearer}}})
	}
	b.deafen()
	b.close()
	c.bearers = slices.DeleteFunc(c.bearers, func(other *bearer) bool { return other == b })
}

// maxDatagram is the largest that is taken in.
const maxDatagram = 4096

// join listens to a subchannel, on the interface that leads to the server. receive
// runs on the loop.
func (c *Client) join(group netip.AddrPort, receive func([]byte)) (network.PacketConn, error) {
	local, err := c.Network.SourceFor(c.Agent.Endpoint.FirstHop().AddrPort.Addr())
	if err != nil {
		return nil, err
	}
	conn, err := c.Network.ListenGroup(group, local)
	if err != nil {
		return nil, err
	}
	c.running.Go(func() {
		for buffer := make([]byte, maxDatagram); ; {
			n, _, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			datagram := bytes.Clone(buffer[:n])
			c.loop.Offer(func() { receive(datagram) })
		}
	})
	return conn, nil
}
