// Package leg is how one MCPTT entity invites, updates, messages and releases
// another. In one process the two call each other's methods; a Dialog puts the
// SIP of TS 24.379 between them. Neither side can tell which.
//
// No method here blocks, and each may be called from any goroutine, so a role
// hands the work to the loop that owns its call. A Message is read-only once it
// has been passed on.
package leg

import (
	"errors"

	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Peer is the far end of a leg.
type Peer interface {
	// Update is a re-INVITE. reply is called once.
	Update(m *Message, reply func(*Message, error))
	// Inform is an INFO.
	Inform(m *Message)
	// Release ends the leg in any state: by CANCEL or BYE.
	Release(m *Message)
}

// Inviter is a Peer that awaits the answer to its invitation: Progress any
// number of times, then Accept or Refuse.
type Inviter interface {
	Peer
	Progress(status int, m *Message)
	Accept(m *Message)
	Refuse(err error)
}

// Function is a role that takes requests from outside a call.
type Function interface {
	// Invite opens a leg and returns its far end, also if it is refused.
	Invite(m *Message, from Inviter) Peer
	// Deliver is a MESSAGE. reply is called once.
	Deliver(m *Message, reply func(error))
}

// Focus is a Function that hosts calls.
type Focus interface {
	Function
	// Watch subscribes to the participants of the call m.Session until stop is
	// called.
	Watch(m *Message, w Watcher) (stop func())
}

// Watcher is a subscriber to conference events. It gets Refuse, or else Notify
// one or more times and End when the call is over for it.
type Watcher interface {
	Refuse(err error)
	Notify(roster *xmldoc.Conference)
	End()
}

// Refused refuses an invitation and returns the Peer for Invite to return.
func Refused(from Inviter, err error) Peer {
	from.Refuse(err)
	return gone{}
}

// gone is the far end of a leg that never came about.
type gone struct{}

func (gone) Update(_ *Message, reply func(*Message, error)) { reply(nil, warning.DoesNotExist) }
func (gone) Inform(*Message)                                {}
func (gone) Release(*Message)                               {}

// explained is a refusal whose response has an mcptt-info body.
type explained struct {
	error
	info xmldoc.Info
}

func (e *explained) Unwrap() error { return e.error }

// Explain adds an mcptt-info body to a refusal.
func Explain(refusal error, info xmldoc.Info) error { return &explained{refusal, info} }

// Explanation returns the body that Explain added to err, if any.
func Explanation(err error) xmldoc.Info {
	if e, ok := errors.AsType[*explained](err); ok {
		return e.info
	}
	return xmldoc.Info{}
}
