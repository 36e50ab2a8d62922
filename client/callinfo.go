package client

import (
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// CallKind is the session type of a call. Later releases add kinds.
type CallKind string

// The kinds of call.
const (
	Private       CallKind = "private"
	FirstToAnswer CallKind = "first-to-answer"   // a private call with whichever of several answers
	Ambient       CallKind = "ambient-listening" // one user listens to the other's microphone
	Prearranged   CallKind = "prearranged"       // the affiliated members are invited
	Chat          CallKind = "chat"              // members join by themselves
	AdHoc         CallKind = "adhoc"             // a group for this one call
)

// TwoParty reports whether calls of this kind are between two users, and not in a group.
func (k CallKind) TwoParty() bool { return leg.TwoParty(xmldoc.SessionType(k)) }

// CallInfo describes a call at one moment.
type CallInfo struct {
	Kind     CallKind
	Incoming bool
	// Ringing is set while an incoming call awaits Answer.
	Ringing bool
	Caller  string
	Callee  string // of a call between two; in a first-to-answer call, once it is known
	Group   string // of any other
	// Regroup is the regroup that Group is now patched into, if any.
	Regroup string
	// CallerAlias is the functional alias that the caller goes by, and CalleeAlias the
	// one that was called.
	CallerAlias, CalleeAlias string
	// Session is the MCPTT session identity, by which Rejoin finds the call.
	Session string
	// PreEstablished says that the call runs on a session that was kept ready.
	PreEstablished bool
	// OffNetwork says that it goes from radio to radio, with no server.
	OffNetwork bool

	Level     Level
	Broadcast bool // only the caller talks
	Duplex    bool // there is no floor control, and both may talk at once
	// ListenedTo says that in an ambient listening call this radio is the one that talks.
	ListenedTo bool
	// Locked says that the server has not allowed this radio to end an ambient
	// listening call, so that Hangup does nothing.
	Locked    bool
	Encrypted bool // end to end
	// Gateway says that the encryption ends at a security gateway, short of some
	// who take part. The user must be told.
	Gateway bool
	// Codec is "AMR-WB" or "opus", once the call has started.
	Codec string
	// Warnings are the codes that came with the server's answer, such as 123 for
	// joining a call that was in progress (TS 24.379 §4.4).
	Warnings []int
	// Reason is why the call has been released, if one was given: a release reason
	// of TS 24.379 §F.1.3, such as "not selected for call".
	Reason string

	// RemotelyInitiated says that someone else has had the caller's radio make the call,
	// Transferred that it comes of a transfer, and Consultation that it announces one.
	RemotelyInitiated, Transferred, Consultation bool
	// Forwardings are the hops by which a private call has come to its callee.
	Forwardings []Forwarding
	// OnHold says that this radio has put the call on hold.
	OnHold bool

	covert bool // a remotely initiated call of which the user is not told
	forced bool // Priv-Answer-Mode was Auto
	// dialog is this radio's name for the call, and peerDialog the other's, once they
	// have been given for an announced transfer.
	dialog     sip.DialogID
	peerDialog string
}

// Peer returns the other user in a call between two, and else "".
func (i CallInfo) Peer() string {
	if i.Incoming && i.Kind.TwoParty() {
		return i.Caller
	}
	return i.Callee
}

// Info describes the call as it is now, or as it ended.
func (c *Call) Info() CallInfo {
	info := *c.snapshot.Load()
	if g, _ := c.radio.regroups.find(info.Group); g.ID != info.Group {
		info.Regroup = g.ID
	}
	info.Level = c.views.level(info.Group)
	return info
}

// publish shows other goroutines what the loop has changed in c.info.
func (c *Call) publish() {
	c.info.Gateway = c.throughGateway()
	c.snapshot.Store(new(c.info))
}
