package sip

import "time"

// EventKind says what happened to a session or a subscription.
type EventKind uint8

// The kinds of event. Ended comes exactly once, and last.
const (
	// Provisional: a Response above 100 to our INVITE.
	Provisional EventKind = iota + 1
	// Answered: the 2xx Response to our INVITE, already acknowledged, or to our
	// first SUBSCRIBE.
	Answered
	// Failed: the Response that refused our INVITE or SUBSCRIBE. Ended follows.
	Failed
	// Confirmed: the ACK, in Request, for our 2xx to the first INVITE, or for a
	// later one if it has a body.
	Confirmed
	// Requested: a request in the session's dialog, in Incoming, which the
	// owner must answer: a re-INVITE or UPDATE with a body, INFO, REFER, MESSAGE.
	Requested
	// Notified: a NOTIFY, in Request, already answered.
	Notified
	// Refreshed: a SUBSCRIBE, in Request, already answered, that renewed a
	// Notifier. The owner must Notify the current state.
	Refreshed
	// Ended: it is over, for Cause.
	Ended
)

// Cause says why a session or a subscription ended.
type Cause string

// The causes.
const (
	// CauseLocal: End was called, or the INVITE refused here. The event comes
	// once the closing exchange is over, with the peer's Response if any.
	CauseLocal Cause = "local"
	// CauseFailed: the first request failed with Response.
	CauseFailed Cause = "failed"
	// CauseCancelled: the caller gave up, with the CANCEL in Request.
	CauseCancelled Cause = "cancelled"
	// CausePeer: the peer ended it with Request: a BYE, a last NOTIFY or a
	// SUBSCRIBE with Expires 0.
	CausePeer Cause = "peer"
	// CauseNoACK: our 2xx or reliable provisional was never acknowledged.
	CauseNoACK Cause = "no ACK"
	// CauseExpired: it was not refreshed in time.
	CauseExpired Cause = "expired"
	// CauseLost: a request in the dialog failed with a Response, such as 408 or
	// 481, which means that the peer is gone.
	CauseLost Cause = "lost"
	// CauseClosed: the endpoint was closed.
	CauseClosed Cause = "closed"
)

// Event is something that happened to a Session, Subscription or Notifier.
// Kind and Cause say which other fields are set.
type Event struct {
	Kind     EventKind
	Cause    Cause
	Request  *Request
	Response *Response
	Incoming *Incoming
	// Reason is why the notifier ended a subscription (RFC 6665 §4.1.3).
	Reason string
}

// Refresher names the side of an INVITE that refreshes its session.
type Refresher string

// The refreshers of RFC 4028. The zero value leaves the choice open.
const (
	RefresherUAC Refresher = "uac"
	RefresherUAS Refresher = "uas"
)

// SessionOptions describe our side of a session.
type SessionOptions struct {
	// Contact gives the user part, URI parameters and feature tags of our
	// Contact. If its host is empty, the endpoint fills in its own address.
	Contact Address
	// Interval is the session interval to ask for; 0 means DefaultInterval.
	Interval time.Duration
	// Refresher is named in our INVITE, or chosen in our 2xx if the caller
	// supports session timers and left it open (then the default is the caller).
	Refresher Refresher
	// Events gets the session's events.
	Events func(Event)
}

// Ending says how to end a session.
type Ending struct {
	// Status refuses an INVITE that we have not answered; 0 means 480.
	Status int
	// Message goes in the BYE or the refusal. A CANCEL takes only its header.
	Message
}

// SubscriptionOptions describe our side of a subscription.
type SubscriptionOptions struct {
	// Contact is as in SessionOptions.
	Contact Address
	// Limit is the longest that a Notifier grants at a time; 0 means whatever is asked.
	Limit time.Duration
	// Events gets the subscription's events.
	Events func(Event)
}

// DialogID identifies a dialog, as in Target-Dialog and Replaces.
type DialogID struct{ CallID, LocalTag, RemoteTag string }
