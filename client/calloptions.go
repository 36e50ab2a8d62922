package client

import "github.com/wilco-mcptt/wilco/internal/leg"

// CallOption adjusts one call.
type CallOption func(*callOptions)

type callOptions struct {
	talkFirst  bool
	duplex     bool
	clear      bool
	answerMode leg.AnswerMode
	forced     bool
	broadcast  bool
	level      Level
	alert      bool
	keepAlert  bool
	criteria   []string
	toAlias    bool
	onDemand   bool
	priority   *uint32
	as         string // a functional alias

	// These are for the calls that errands make.
	announced, remote, covert bool
	resourcePriority          string
}

func newCallOptions(options []CallOption) callOptions {
	var o callOptions
	for _, option := range options {
		option(&o)
	}
	return o
}

// check refuses options that a kind of call has no use for.
func (o callOptions) check(kind CallKind) error {
	switch private := kind.TwoParty(); {
	case o.level > Emergency:
		return invalid("there is no level %d", o.level)
	case o.alert && o.level != Emergency:
		return invalid("an alert goes with an emergency call only")
	case kind != Private && (o.forced || o.answerMode != leg.Unstated), o.duplex && kind != Private && kind != FirstToAnswer:
		return invalid("full duplex and the commencement mode are for private calls")
	case o.toAlias && kind != Private && kind != FirstToAnswer:
		return invalid("a %s call cannot be to a functional alias", kind)
	case !private && kind != AdHoc && o.clear:
		return invalid("a group's own settings decide whether its calls are encrypted")
	case private && o.level == ImminentPeril, (kind == AdHoc || kind == Ambient) && o.level != Normal:
		return invalid("a %s call cannot be an %s call", kind, o.level)
	case o.broadcast && (private || kind == Chat):
		return invalid("a %s call cannot be a broadcast", kind)
	case len(o.criteria) > 0 && kind != AdHoc:
		return invalid("criteria are for ad hoc calls")
	}
	return nil
}

// TalkFirst asks for the floor with the call or the upgrade itself (TS 24.379
// §6.4), which saves a round trip. [Call.Talk] must follow within two seconds of
// the grant, or the floor is given back.
func TalkFirst() CallOption { return func(o *callOptions) { o.talkFirst = true } }

// Duplex makes a private call without floor control, like a telephone call.
func Duplex() CallOption { return func(o *callOptions) { o.duplex = true } }

// Unencrypted makes a private or an ad hoc call in the clear, for a peer that has
// no keys.
func Unencrypted() CallOption { return func(o *callOptions) { o.clear = true } }

// Ring asks for manual commencement: the callee has to answer.
func Ring() CallOption { return func(o *callOptions) { o.answerMode = leg.Manual } }

// AutoAnswer asks for automatic commencement. A radio that is set to ring still may.
func AutoAnswer() CallOption { return func(o *callOptions) { o.answerMode = leg.Auto } }

// ForceAnswer makes the callee's radio answer whatever its settings. It takes the
// right force-auto-answer.
func ForceAnswer() CallOption { return func(o *callOptions) { o.forced = true } }

// Broadcast makes a prearranged or an ad hoc call in which only the caller talks,
// once. The call ends with that burst.
func Broadcast() CallOption { return func(o *callOptions) { o.broadcast = true } }

// AtLevel makes an emergency or an imminent peril call.
func AtLevel(level Level) CallOption { return func(o *callOptions) { o.level = level } }

// WithAlert raises an emergency alert along with an emergency call.
func WithAlert() CallOption { return func(o *callOptions) { o.alert = true } }

// KeepAlert has [Call.Downgrade] leave this radio's alert standing.
func KeepAlert() CallOption { return func(o *callOptions) { o.keepAlert = true } }

// ToAlias says that the target of a private or a first-to-answer call is a
// functional alias.
func ToAlias() CallOption { return func(o *callOptions) { o.toAlias = true } }

// OnDemand sets a call up afresh, even if a pre-established session is free.
func OnDemand() CallOption { return func(o *callOptions) { o.onDemand = true } }

// RequestedPriority passes an application's priority for the call to the server
// and the callee, as <user-requested-priority>.
func RequestedPriority(priority uint32) CallOption {
	return func(o *callOptions) { o.priority = &priority }
}

// Matching has the server choose the participants of an ad hoc call. To a Wilco
// server, a criterion is one of the caller's groups or a participant type in them.
func Matching(criteria ...string) CallOption { return func(o *callOptions) { o.criteria = criteria } }
