package client

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// Urgency is how soon a user wants to be called back.
type Urgency string

// The urgencies.
const (
	LowUrgency    Urgency = "low"
	NormalUrgency Urgency = "normal"
	HighUrgency   Urgency = "high"
)

// CallBack is an open request to call back (TS 24.379 §11.1.5). It lasts until the
// call is made, the request is cancelled, or the radio is closed.
type CallBack struct {
	User    string // the other one
	Urgency Urgency
	Time    time.Time // of the request
	// Outgoing says that this radio has asked. Otherwise it is to call.
	Outgoing bool
	// State is that of TS 24.379 §G.13. Outgoing, it is 2 (confirm-pending), 3
	// (confirmed) or 4 (cancel-pending); otherwise 2 (private-call-pending).
	State int
}

const (
	callBackPending = 2 + iota
	callBackConfirmed
	callBackCancelling
)

// callBacks holds at most one request each way for each user.
type callBacks struct {
	mu   sync.Mutex
	open map[callBackKey]CallBack
}

type callBackKey struct {
	user     string
	outgoing bool
}

func (b *callBacks) put(c CallBack) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.open == nil {
		b.open = make(map[callBackKey]CallBack)
	}
	b.open[callBackKey{c.User, c.Outgoing}] = c
}

// advance changes the state of an entry, unless a call has fulfilled it meanwhile.
func (b *callBacks) advance(key callBackKey, state int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if c, ok := b.open[key]; ok {
		c.State = state
		b.open[key] = c
	}
}

func (b *callBacks) remove(key callBackKey) (was bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	_, was = b.open[key]
	delete(b.open, key)
	return was
}

// fulfil takes the start of a call, at either end (TS 24.379 §11.1.5.2.3).
func (b *callBacks) fulfil(info CallInfo) {
	if info.Kind == Private && !info.RemotelyInitiated {
		b.remove(callBackKey{info.Peer(), info.Incoming})
	}
}

// CallBacks returns the open requests of both directions, oldest first.
func (r *Radio) CallBacks() []CallBack {
	r.callBacks.mu.Lock()
	defer r.callBacks.mu.Unlock()
	return slices.SortedFunc(maps.Values(r.callBacks.open), func(a, b CallBack) int { return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.User, b.User)) })
}

// RequestCallBack asks a user to call back, and returns once that user's radio has
// confirmed it (TS 24.379 §11.1.5.2.1). It takes the right
// request-private-call-call-back.
func (r *Radio) RequestCallBack(ctx context.Context, user string, urgency Urgency) error {
	id, err := r.Resolve(user)
	switch urgency = cmp.Or(urgency, NormalUrgency); {
	case err != nil:
		return err
	case urgency != LowUrgency && urgency != NormalUrgency && urgency != HighUrgency:
		return invalid("the urgency is %.40q: use low, normal or high", urgency)
	case !r.may(rights.RequestPrivateCallCallBack):
		return r.public(warning.CallBackNotAuthorised)
	}
	now, key := time.Now(), callBackKey{id, true}
	r.callBacks.put(CallBack{User: id, Urgency: urgency, Time: now, Outgoing: true, State: callBackPending})
	if err := r.ask(ctx, topic{errand: xmldoc.CallBack, user: id}, xmldoc.Info{Urgency: string(urgency), TimeOfRequest: now}); err != nil {
		r.callBacks.remove(key)
		return err
	}
	r.callBacks.advance(key, callBackConfirmed)
	return nil
}

// CancelCallBack withdraws such a request, whichever of the user's radios has made
// it. It takes the right cancel-private-call-call-back.
func (r *Radio) CancelCallBack(ctx context.Context, user string) error {
	id, err := r.Resolve(user)
	switch {
	case err != nil:
		return err
	case !r.may(rights.CancelPrivateCallCallBack):
		return r.public(warning.CallBackCancelNotAuthorised)
	}
	key := callBackKey{id, true}
	r.callBacks.advance(key, callBackCancelling)
	defer r.callBacks.remove(key)
	return r.ask(ctx, topic{errand: xmldoc.CancelCallBack, user: id}, xmldoc.Info{})
}

// CallBack makes the call that a user has asked for, which rings (TS 24.379
// §11.1.5.2.3). Any other private call to that user settles the request too.
func (r *Radio) CallBack(ctx context.Context, user string, options ...CallOption) (*Call, error) {
	return r.Call(ctx, user, append(slices.Clip(options), Ring())...)
}

// takeCallBack follows TS 24.379 §11.1.5.2.2.
func (r *Radio) takeCallBack(t topic, info *xmldoc.Info) (work func(context.Context)) {
	var news Event
	if t.errand == xmldoc.CallBack {
		c := CallBack{User: t.user, Urgency: cmp.Or(Urgency(info.Urgency), NormalUrgency), Time: cmp.Or(info.TimeOfRequest, time.Now()), State: callBackPending}
		r.callBacks.put(c)
		news = Event{Kind: CallBackRequested, User: c.User, Time: c.Time, Urgency: c.Urgency}
	} else if r.callBacks.remove(callBackKey{t.user, false}) {
		news = Event{Kind: CallBackCancelled, User: t.user}
	}
	if news.Kind != "" {
		r.events.emit(news)
	}
	return func(context.Context) { r.report(t, "", nil) }
}
