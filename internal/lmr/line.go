package lmr

import (
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/sdp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
)

const (
	// dtmfRelay is the type of an INFO that carries a digit.
	dtmfRelay = "application/dtmf-relay"
	// probeEvery is how often a peer is asked whether it still has the call. Neither
	// side sends anything while the channel is quiet.
	probeEvery = 30 * time.Second
)

// line is a Channel to one SIP peer. It has one call at a time.
type line struct {
	SIP
	exchange *Exchange
	ip       netip.Addr // the peer's
	loop     *loop.Loop
	listener Listener
	probe    *loop.Timer
	call     *lineCall // nil while there is none
}

// lineCall is one SIP session with its speech.
type lineCall struct {
	*speech
	session  *sip.Session
	incoming bool
	up       bool
}

func newLine(x *Exchange, config SIP, l *loop.Loop, listener Listener) *line {
	addr, _ := config.Peer.Addr()
	c := &line{SIP: config, exchange: x, ip: addr.Addr(), loop: l, listener: listener}
	c.probe = l.NewTimer(func() {
		c.call.session.Send(sip.OPTIONS, sip.Message{}, nil) // silence or a 481 ends the session
		c.probe.After(probeEvery)
	})
	return c
}

func (c *line) Duplex() bool { return true }
func (c *line) Close()       { c.Hangup(nil) }

func (c *line) Dial(what Call) {
	call, err := c.open()
	if err != nil {
		c.loop.Post(func() { c.listener.Disconnected(err) })
		return
	}
	self := c.exchange.endpoint.Contact(sip.Flow{})
	self.User, self.Params = c.User, ""
	req := sip.NewRequest(sip.INVITE, c.Peer, self, c.Peer)
	req.Header.Set("From", sip.Address{Name: what.Caller, URI: self}.String())
	if what.Manual {
		req.Header.Add("Answer-Mode", "Manual")
	} else {
		req.Header.Add("Answer-Mode", "Auto")
		req.Header.Add("Call-Info", sip.Address{URI: self, Params: ";answer-after=0"}.String()) // what most phones go by
	}
	if what.Emergency {
		req.Header.Add("Priority", "emergency") // RFC 3261 §20.26
	}
	req.SetBody(multipart.SDP, call.describe(nil).Marshal())
	call.session = c.exchange.endpoint.Invite(req, c.options(call))
}

func (c *line) open() (*lineCall, error) {
	conn, err := c.exchange.listenRTP(c.ip)
	if err != nil {
		return nil, warning.ServerInternalError.Because(err)
	}
	c.call = &lineCall{speech: newSpeech(c, conn)}
	return c.call, nil
}

func (c *line) options(call *lineCall) sip.SessionOptions {
	return sip.SessionOptions{Contact: sip.Address{URI: sip.URI{User: c.User}}, Events: func(ev sip.Event) {
		c.loop.Post(func() {
			if c.call == call {
				c.handle(call, ev)
			} else if ev.Incoming != nil {
				ev.Incoming.Reply(warning.DoesNotExist.Status)
			}
		})
	}}
}

// invited takes the peer's call in place of any other, which it must have lost.
func (c *line) invited(in *sip.Incoming) {
	offer, err := readSDP(&in.Message)
	if err != nil {
		in.Reply(warning.NotAcceptableHere.Status)
		return
	}
	c.lose(nil)
	call, err := c.open()
	if err != nil {
		in.Reply(warning.From(err).Status)
		return
	}
	call.incoming, call.session = true, in.Session(c.options(call))
	call.connect(offer)
	call.session.Respond(sip.NewResponse(180))
	target := in.URI.User
	if target == c.User {
		target = ""
	}
	c.listener.Called(target)
}

func (c *line) Answer() {
	if call := c.call; call != nil && call.incoming && !call.up {
		call.session.Respond(call.answer())
		c.connected()
	}
}

func (call *lineCall) answer() *sip.Response {
	resp := sip.NewResponse(200)
	resp.SetBody(multipart.SDP, call.describe(call.remote).Marshal())
	return resp
}

func (c *line) connected() {
	c.call.up = true
	c.call.listen()
	c.probe.After(probeEvery)
	c.listener.Connected()
}

func (c *line) Hangup(reason error) {
	call := c.call
	if call == nil {
		return
	}
	var how sip.Ending
	if refusal := warning.From(reason); refusal != nil {
		if how.Status = refusal.Status; refusal.Warning() != "" {
			how.Header.Add("Warning", refusal.Header("wilco"))
		}
	}
	c.call = nil
	c.probe.Stop()
	call.session.End(how)
	call.close()
}

// lose ends a call that the listener has not hung up.
func (c *line) lose(reason error) {
	if c.call != nil {
		c.call.unkeyed()
		c.Hangup(reason)
		c.listener.Disconnected(reason)
	}
}

func (c *line) handle(call *lineCall, ev sip.Event) {
	switch ev.Kind {
	case sip.Provisional:
		c.listener.Ringing()
	case sip.Answered:
		if c.takeAnswer(&ev.Response.Message) {
			c.connected()
		}
	case sip.Confirmed:
		if call.remote == nil || len(ev.Request.Body) > 0 { // the offer was in our 200
			c.takeAnswer(&ev.Request.Message)
		}
	case sip.Failed:
		c.lose(refusalOf(ev.Response))
	case sip.Requested:
		call.requested(ev.Incoming)
	case sip.Ended:
		if ev.Cause == sip.CausePeer || ev.Cause == sip.CauseCancelled {
			c.lose(nil)
		} else {
			c.lose(warning.RequestTimeout.Becausef("the gateway's session has ended: %s", ev.Cause))
		}
	}
}

// refusalOf passes on what the far end has said of its user. Any other failure, such
// as a challenge or a redirection, would mislead the caller.
func refusalOf(resp *sip.Response) error {
	switch resp.Status {
	case 486, 600:
		return warning.BusyHere
	case 603:
		return warning.Declined
	}
	return warning.TemporarilyUnavailable.Becausef("the gateway: %d %s", resp.Status, sip.StatusText(resp.Status))
}

func (c *line) takeAnswer(m *sip.Message) bool {
	answer, err := readSDP(m)
	if answer == nil {
		c.lose(warning.NotAcceptableHere.Because(errors.Join(errNoG711, err)))
		return false
	}
	c.call.connect(answer)
	return true
}

func (call *lineCall) requested(in *sip.Incoming) {
	switch in.Method {
	case sip.INVITE, sip.UPDATE:
		if offer, _ := readSDP(&in.Message); offer == nil {
			in.Reply(warning.NotAcceptableHere.Status)
		} else {
			call.connect(offer)
			in.Respond(call.answer())
		}
	case sip.INFO:
		in.Reply(200)
		_, signal, _ := strings.Cut(string(in.Body), "Signal=")
		if signal = strings.TrimSpace(signal); signal != "" && call.up && strings.EqualFold(in.ContentType(), dtmfRelay) {
			call.dialled(signal[0])
		}
	default:
		in.Unhandled()
	}
}

var errNoG711 = errors.New("the gateway has no G.711 in the clear")

// readSDP returns nil for a message without a body.
func readSDP(m *sip.Message) (*sdp.Description, error) {
	if len(m.Body) == 0 {
		return nil, nil
	}
	parts, err := multipart.Parse(m.ContentType(), m.Body)
	if err != nil {
		return nil, err
	}
	body, _ := parts.Find(multipart.SDP)
	d, err := sdp.Parse(body)
	if err != nil {
		return nil, err
	}
	if _, ok := pickLaw(d); !ok || strings.Contains(string(d.Speech.Protocol), "SAVP") {
		return nil, errNoG711
	}
	return d, nil
}

func (c *line) Key(t Transmission) { c.ifUp(func(s *speech) { s.key(t) }) }
func (c *line) Send(frame *Frame)  { c.ifUp(func(s *speech) { s.send(frame) }) }
func (c *line) Unkey()             { c.ifUp((*speech).unkey) }

func (c *line) ifUp(work func(*speech)) {
	if c.call != nil && c.call.up && c.call.remote != nil {
		work(c.call.speech)
	}
}

// inform sends a digit in an INFO.
func (c *line) inform(digit byte) {
	var m sip.Message
	m.SetBody(dtmfRelay, []byte("Signal="+string(digit)+"\r\nDuration=60\r\n"))
	c.call.session.Send(sip.INFO, m, nil)
}
