package leg

import (
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// A Dialog outlasts the way to its radio. When that changes, a new SIP session takes the
// place of the old one at both ends, and to their Peers it looks like a re-INVITE.

// A dialog that is not ready to be moved is tried again, after pauses that grow.
const maxMoves, movePause = 8, 100 * time.Millisecond

// Move has a client carry on in a new session, opened by an INVITE to the anchor that
// holds m and names the old one (TS 24.379 §14A.2.1 step 5, RFC 3891). With a server
// that refuses this, it falls back on a re-INVITE from the new address. reply is called
// once.
func (d *Dialog) Move(anchor sip.URI, m *Message, reply func(*Message, error)) {
	d.started.Lock()
	defer d.started.Unlock()
	d.move(anchor, m, reply, 1)
}

func (d *Dialog) move(anchor sip.URI, m *Message, reply func(*Message, error), attempt int) {
	a, offer := d.agent, *m
	offer.Replaces = Reversed(d.ID())
	req := a.Request(sip.INVITE, anchor, &offer)
	req.Header.Add("Require", "replaces")
	d.advertise(&req.Header)

	next := new(access)
	d.moving = next
	next.moved = func(resp *sip.Response) {
		if resp.Status == warning.RequestPending.Status && attempt < maxMoves {
			time.AfterFunc(time.Duration(attempt)*movePause, func() {
				d.started.Lock()
				defer d.started.Unlock()
				if d.moving == next {
					d.move(anchor, m, reply, attempt+1)
				} else {
					reply(nil, warning.RequestTerminated)
				}
			})
			return
		}
		answer, err := ReadResponse(resp)
		latest, farewell := d.moving == next, d.farewell
		if latest {
			d.moving, d.farewell = nil, nil
		}
		switch {
		case err == nil && latest && d.replace(next):
			d.describe(m)
			reply(answer, nil)
		case err == nil || !latest:
			next.End(sip.Ending{})
			reply(nil, warning.RequestTerminated)
		case farewell != nil:
			d.ended(*farewell)
			reply(nil, warning.RequestTerminated)
		case resp.Err != nil:
			reply(nil, err)
		default:
			out := d.offering(m)
			out.Header.Add("Contact", a.ContactOn(sip.Flow{}, "").String())
			d.session().Send(sip.INVITE, out, func(resp *sip.Response) { reply(d.outcome(m, resp)) })
		}
	}
	next.Session = a.Endpoint.Invite(req, d.options(next, a.Contact(""), ""))
}

// access is one SIP session of a Dialog: an access leg.
type access struct {
	*sip.Session
	// moved, if set, takes the final response to its INVITE.
	moved func(*sip.Response)
}

func (d *Dialog) session() *access { return d.current.Load() }

// stays reports whether no other session has taken the place of s, or is about to.
func (d *Dialog) stays(s *access) bool {
	d.started.Lock()
	defer d.started.Unlock()
	return d.moving == nil && d.session() == s
}

func (d *Dialog) options(of *access, contact sip.Address, refresher sip.Refresher) sip.SessionOptions {
	return sip.SessionOptions{Contact: contact, Interval: d.agent.Interval, Refresher: refresher, Events: func(ev sip.Event) {
		d.started.Lock() // an answer can come before its session has been stored
		defer d.started.Unlock()
		switch final := ev.Kind == sip.Answered || ev.Kind == sip.Failed; {
		case of.moved != nil && final:
			of.moved(ev.Response)
		case of != d.session() && ev.Incoming != nil:
			d.agent.Reply(ev.Incoming, warning.RequestPending)
		case of != d.session():
		case ev.Kind == sip.Ended && ev.Cause != sip.CauseLocal && d.moving != nil:
			d.farewell = &ev // the anchor's BYE can overtake its 200
		default:
			d.handle(ev)
		}
	}}
}

// replace makes next the session and ends the old one, unless the Dialog is over.
func (d *Dialog) replace(next *access) bool {
	d.swap.Lock()
	defer d.swap.Unlock()
	if d.over {
		return false
	}
	old := d.current.Swap(next)
	d.agent.Anchor.forget(old)
	d.agent.Anchor.keep(d)
	old.End(sip.Ending{})
	return true
}

// finish returns the session that the Dialog ends with.
func (d *Dialog) finish() *access {
	d.swap.Lock()
	defer d.swap.Unlock()
	d.over = true
	d.agent.Anchor.forget(d.session())
	return d.session()
}

// Anchor knows a server's dialogs with radios, so that they can be moved. It stands in
// for the SCC AS of TS 24.379 §14A.2.2 and §14A.3.2. The zero value is ready.
type Anchor struct {
	dialogs sync.Map // by sip.DialogID, without the remote tag
}

func anchored(id sip.DialogID) sip.DialogID {
	id.RemoteTag = ""
	return id
}

func (a *Anchor) keep(d *Dialog) {
	if a != nil {
		a.dialogs.Store(anchored(d.ID()), d)
	}
}

func (a *Anchor) forget(s *access) {
	if a != nil {
		a.dialogs.Delete(anchored(s.ID()))
	}
}

// Resume takes an INVITE by which the radio of a public user identity moves one of its
// dialogs, and reports whether it is one. It is called from the endpoint's handler.
func (a *Anchor) Resume(in *sip.Incoming, identity string, m *Message) (bool, error) {
	id := ParseReplaces(in.Header.Get("Replaces"))
	replaces := id.CallID != ""
	if !replaces {
		callID, tags := sip.SplitParams(in.Header.Get("Target-Dialog"))
		id = sip.DialogID{CallID: callID, LocalTag: tags.Get("local-tag"), RemoteTag: tags.Get("remote-tag")}
	}
	if id.CallID == "" || m.Info.Transfer == xmldoc.True { // that replaces someone else's
		return false, nil
	}
	d := a.find(id)
	if d == nil && !replaces { // peers disagree on whose view the tags are in
		id = Reversed(id)
		d = a.find(id)
	}
	switch {
	case d == nil:
		return replaces, warning.DoesNotExist // RFC 3891 §3, RFC 4538 §4
	case !slices.Contains(d.identities, identity):
		return true, warning.Forbidden.Becausef("the dialog is not that of %s", identity)
	case d.ID() != id || d.name.Load() == nil: // the INVITE has overtaken the answer to the first
		return true, warning.RequestPending
	case m.SDP == nil:
		return true, warning.NotAcceptableHere.Becausef("the request has no SDP offer")
	}
	next := new(access)
	next.Session = in.Session(d.options(next, d.agent.Contact(""), sip.RefresherUAC))
	d.local.Update(m, func(answer *Message, err error) {
		if err == nil && !d.replace(next) {
			err = warning.DoesNotExist
		}
		if err != nil {
			next.Respond(d.agent.refusal(in.Request, err))
			return
		}
		d.describe(answer)
		resp := d.agent.response(200, answer)
		d.advertise(&resp.Header)
		resp.Header.Add("Contact", d.agent.ContactOn(in.Flow, *d.name.Load()).String())
		next.Respond(resp)
	})
	return true, nil
}

// find returns the dialog that has an ID, or may be about to, or nil.
func (a *Anchor) find(id sip.DialogID) *Dialog {
	found, _ := a.dialogs.Load(anchored(id))
	if d, ok := found.(*Dialog); ok && id.RemoteTag != "" && (d.ID() == id || d.ID().RemoteTag == "") {
		return d
	}
	return nil
}

// identitiesIn returns those that header fields name, as addresses of record.
func identitiesIn(h sip.Header, fields ...string) (identities []string) {
	for _, name := range fields {
		addresses, _ := h.Addresses(name) // none if malformed
		for _, address := range addresses {
			identities = append(identities, address.URI.AOR())
		}
	}
	return identities
}
