package preestablished

import (
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
)

// repeats is how long a server goes on repeating a message, with the longest
// T55 or T56 and the default counter (TS 24.380 §11.1.4, §11.2.4).
const repeats = 3 * 4 * time.Second

// ClientConfig describes a Client.
type ClientConfig struct {
	UserID string // the user's MCPTT ID
	SSRC   uint32 // for the header of its messages
}

// Client is a radio's side of one pre-established session (TS 24.380 §9.2.1).
type Client struct {
	config ClientConfig
	state  State

	call *call // being placed, offered or in progress
	past []past

	referring bool          // a REFER that places a call is out
	leaving   bool          // a REFER that leaves one is out
	held      *rtcpapp.Call // a Connect that crossed either

	now time.Time
	out Output
}

// origin is how a call came about.
type origin uint8

const (
	byConnect origin = iota
	byRefer
	byReinvite
)

type call struct {
	origin    origin
	connected bool // its Connect has come
	session   string
	group     string
	since     time.Time // when the server was first known to have it
}

// past is a call that is over.
type past struct {
	session, group string
	at             time.Time
	refusal        rtcpapp.ReasonCode // until its Disconnect comes
	wanted         bool               // the user is joining its group again
}

// NewClient returns the Client of a session that has just been set up
// (TS 24.380 §9.2.2.2.2).
func NewClient(config ClientConfig) *Client { return &Client{config: config, state: NotInUse} }

// State returns the current state.
func (c *Client) State() State { return c.state }

// Passes reports whether floor control messages (TS 24.380 §9.2.2.4.3) and
// media (§9.2.2.4.4) belong to a call. Floor control runs while it is true.
func (c *Client) Passes() bool { return c.state == InUse }

// Free reports whether Refer would succeed.
func (c *Client) Free() bool {
	return c.state == NotInUse && c.call == nil && !c.referring && !c.leaving
}

// Session returns the session identity of the call, once its Connect has come.
func (c *Client) Session() string {
	if c.call == nil {
		return ""
	}
	return c.call.session
}

// Refer says that a REFER is about to place a call, to a group or else with
// group empty. Referred must follow. It fails with ErrUnavailable.
func (c *Client) Refer(group string) error {
	if !c.Free() {
		return ErrUnavailable
	}
	c.referring = true
	c.expect(byRefer, group)
	return nil
}

// Referred gives the outcome of that REFER: whether its response was a 2xx
// (TS 24.380 §9.2.2.3.5). If not, the call is over.
func (c *Client) Referred(now time.Time, ok bool) Output {
	if !c.referring {
		return Output{}
	}
	c.now, c.referring = now, false
	switch {
	case c.call == nil: // its Disconnect came first
	case ok:
		c.state, c.call.since = InUse, now
	default:
		c.forget(rtcpapp.Accepted)
	}
	return c.resume()
}

// Reinvited says that a re-INVITE which starts a call is about to get its 200
// (TS 24.380 §9.2.2.3.6). An earlier call is then Ended. It fails with
// ErrUnavailable while a REFER places another.
func (c *Client) Reinvited(now time.Time, group string) (Output, error) {
	if c.state == StartStop || c.referring {
		return Output{}, ErrUnavailable
	}
	c.now, c.leaving, c.held = now, false, nil
	c.end(&rtcpapp.Call{})
	c.expect(byReinvite, group)
	c.state, c.call.since = InUse, now
	return c.out.flush(), nil
}

// Answer accepts or refuses the call that was Offered with a session identity
// (TS 24.380 §9.2.2.3.2). It fails with ErrNoCall if that has Ended since.
func (c *Client) Answer(now time.Time, session string, reason rtcpapp.ReasonCode) (Output, error) {
	if !c.offering() || c.call.session != session {
		return Output{}, ErrNoCall
	}
	c.now = now
	c.acknowledge(reason)
	if reason == rtcpapp.Accepted {
		c.state = InUse
	} else {
		c.forget(reason)
	}
	return c.out.flush(), nil
}

// Leave says that a REFER with "method=BYE" is about to be sent. Left must
// follow, whatever its response. It fails with ErrNoCall.
func (c *Client) Leave() error {
	if c.state != InUse || c.leaving {
		return ErrNoCall
	}
	c.leaving = true
	return nil
}

// Left says that this REFER has had its response (TS 24.380 §9.2.2.4.6).
func (c *Client) Left(now time.Time) Output {
	if !c.leaving {
		return Output{}
	}
	c.now, c.leaving = now, false
	c.forget(rtcpapp.Accepted)
	return c.resume()
}

// Stop says that the session has been released (TS 24.380 §9.2.2.3.3).
func (c *Client) Stop() { *c = Client{} }

// Receive takes a message from the server.
func (c *Client) Receive(now time.Time, m *rtcpapp.Call) Output {
	c.now = now
	c.out.Discarded = !c.dispatch(m)
	return c.out.flush()
}

// dispatch gives a message to the current state, and reports whether that had a
// use for it (TS 24.380 §9.2.2.1).
func (c *Client) dispatch(m *rtcpapp.Call) bool {
	switch {
	case c.state == StartStop, m.Type == rtcpapp.Acknowledge:
		return false
	case m.Type == rtcpapp.Connect && (c.leaving || c.referring):
		held := *m
		c.held = &held
		return true
	case c.state == InUse:
		return c.inUse(m)
	default:
		return c.notInUse(m)
	}
}

// notInUse is 'U: Pre-established session not in use' (TS 24.380 §9.2.2.3).
func (c *Client) notInUse(m *rtcpapp.Call) bool {
	switch {
	case m.Type == rtcpapp.Disconnect: // §9.2.2.3.4
		return c.disconnect(m)
	case c.offering() && m.Session == c.call.session: // the owner is still deciding
		return true
	}
	return c.connect(m)
}

// inUse is 'U: Pre-established session in use' (TS 24.380 §9.2.2.4).
func (c *Client) inUse(m *rtcpapp.Call) bool {
	switch {
	case m.Type == rtcpapp.Disconnect: // §9.2.2.4.5
		return c.disconnect(m)
	case c.call.connected && m.Session == c.call.session: // §9.2.2.4.2
		c.confirm(m)
		return true
	}
	return c.connect(m)
}

// connect takes a Connect that is no repeat for the call in hand.
func (c *Client) connect(m *rtcpapp.Call) bool {
	p, known := c.recall(m.Session)
	switch {
	case known && !p.wanted && p.refusal != rtcpapp.Accepted:
		c.acknowledge(p.refusal)
	case known && !p.wanted && c.now.Sub(p.at) < straggle:
		return false
	case c.young() && (c.call.connected || !c.awaited(m)):
		return false
	case c.awaited(m):
		c.call.connected, c.call.session = true, m.Session
		c.confirm(m)
		c.out.emit(Connected, m)
	case m.Inviter == "" && m.Group == "":
		c.acknowledge(rtcpapp.NotAccepted)
	default:
		c.end(&rtcpapp.Call{})
		c.call = &call{connected: true, session: m.Session, group: m.Group, since: c.now}
		c.out.emit(Offered, m)
	}
	return true
}

func (c *Client) disconnect(m *rtcpapp.Call) bool {
	_, known := c.recall(m.Session)
	ours := c.call != nil && (m.Session == c.call.session || m.Session == "" || c.call.session == "")
	if c.held != nil && c.held.Session == m.Session {
		c.held = nil
	}
	doubt := known
	switch typed := m.SessionType != rtcpapp.NoSessionType; { // only a call that had a Connect has a type
	case c.call == nil || c.call.origin != byRefer:
	case !c.call.connected && typed:
		doubt = true
	case !ours && !known && !typed: // the placed call has failed, and its Connect was a straggler
		ours, doubt = true, true
	}
	if ours && doubt && c.young() {
		return false
	}
	c.confirm(m)
	if ours {
		c.end(m)
	}
	p, _ := c.recall(m.Session)
	c.remember(past{session: m.Session, group: p.group})
	return true
}

// placed reports whether a Connect is that of a call which this user placed.
// Only an incoming call's names someone else (TS 24.380 §9.3.2.3.3, §9.3.2.4.10).
func (c *Client) placed(m *rtcpapp.Call) bool { return m.Inviter == "" || m.Inviter == c.config.UserID }

// awaited reports whether a Connect fits the call that SIP has started.
func (c *Client) awaited(m *rtcpapp.Call) bool {
	return c.call != nil && (c.call.origin == byRefer && c.placed(m) || c.call.origin == byReinvite && !c.call.connected)
}

func (c *Client) offering() bool {
	return c.state == NotInUse && c.call != nil && c.call.origin == byConnect
}

// young reports whether messages from before the call may still arrive.
func (c *Client) young() bool {
	return c.call != nil && (c.referring || c.now.Sub(c.call.since) < straggle)
}

// expect starts a call whose Connect is still to come. A group's call may have
// the session identity that it had before.
func (c *Client) expect(how origin, group string) {
	c.call = &call{origin: how, group: group}
	for i := range c.past {
		c.past[i].wanted = group != "" && c.past[i].group == group
	}
}

// resume takes up the Connect that crossed a REFER.
func (c *Client) resume() Output {
	if m := c.held; m != nil {
		c.held = nil
		c.dispatch(m)
	}
	return c.out.flush()
}

// end ends the call, if there is one, and tells the owner.
func (c *Client) end(m *rtcpapp.Call) {
	if c.call != nil {
		c.forget(rtcpapp.Accepted)
		c.out.emit(Ended, m)
	}
}

// forget enters 'U: Pre-established session not in use'.
func (c *Client) forget(refusal rtcpapp.ReasonCode) {
	if c.call != nil && c.call.connected {
		c.remember(past{session: c.call.session, group: c.call.group, refusal: refusal})
	}
	c.state, c.call = NotInUse, nil
}

func (c *Client) remember(p past) {
	p.at = c.now
	c.past = slices.DeleteFunc(c.past, func(old past) bool { return old.session == p.session })
	c.past = latest(append(c.past, p))
}

// recall finds an earlier call about which the server may still be sending.
func (c *Client) recall(session string) (past, bool) {
	for _, p := range c.past {
		if p.session == session && c.now.Sub(p.at) < repeats {
			return p, true
		}
	}
	return past{}, false
}

// confirm accepts a message, if it asks for an answer.
func (c *Client) confirm(m *rtcpapp.Call) {
	if m.AckRequired {
		c.acknowledge(rtcpapp.Accepted)
	}
}

func (c *Client) acknowledge(reason rtcpapp.ReasonCode) {
	c.out.Send = append(c.out.Send, rtcpapp.Call{Type: rtcpapp.Acknowledge, SSRC: c.config.SSRC, Reason: rtcpapp.Some(reason)})
}
