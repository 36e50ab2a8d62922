package iwf

import (
	"cmp"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/lmr"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
	"github.com/wilco-mcptt/wilco/mikey"
)

// A link that has lost its gateway or its chat call tries again after these waits,
// doubling. It starts over once it has had none for settled.
const (
	minRetry, maxRetry = time.Second, 30 * time.Second
	settled            = 2 * maxRetry
	// maxDialling is how long a gateway that is kept up may ring.
	maxDialling = time.Minute
)

// path is the state of the way to the radio side.
type path uint8

const (
	down     path = iota
	dialling      // we have called the radio side
	calling       // it has called us
	up
)

// link is one user and one radio channel. It is in at most one private call and one
// group call, and like a radio it gives the channel to the more important.
type link struct {
	Link
	f       *Function
	loop    *loop.Loop
	channel lmr.Channel
	duplex  bool
	keyring *mikey.Keyring

	running bool
	path    path
	held    bool // the radio side has opened the path, and for no one call
	patch   patch
	calls   []*call
	burst   *burst // what the radio side is saying now, if a call takes it

	retry   *loop.Timer
	backoff time.Duration
	retried time.Time

	downlink
}

func (f *Function) newLink(described Link) (*link, error) {
	l := &link{Link: described, f: f, keyring: mikey.NewKeyring(described.User)}
	l.loop = loop.Start(func(err error) {
		f.Log.Error("a radio link has failed, and its calls are released", "user", l.User, "error", err)
		l.releaseAll(err)
	})
	l.retry = l.loop.NewTimer(l.restore)
	l.openDownlink()
	// The channel may hear something at once, which has to wait until it is known here.
	opened := make(chan struct{})
	defer close(opened)
	l.loop.Post(func() { <-opened })
	var err error
	if l.channel, err = described.Open(l.loop, l); err != nil {
		l.loop.Stop()
		return nil, err
	}
	l.duplex = l.channel.Duplex()
	return l, nil
}

func (l *link) start() {
	l.running = true
	l.restore()
}

func (l *link) close() {
	l.running = false
	l.releaseAll(warning.ServiceUnavailable)
	l.unkey()
	l.channel.Close()
}

func (l *link) releaseAll(cause error) {
	for _, c := range slices.Clone(l.calls) {
		c.hangUp(cause)
	}
}

// callLike returns the link's private call or its group call, or nil.
func (l *link) callLike(private bool) *call {
	for _, c := range l.calls {
		if c.private() == private {
			return c
		}
	}
	return nil
}

// current returns the call that has the channel, or nil.
func (l *link) current() (best *call) {
	for _, c := range l.calls {
		if c.state != offered && (best == nil || c.view.Level() > best.view.Level() || c.view.Level() == best.view.Level() && c.private()) {
			best = c
		}
	}
	return best
}

func (l *link) inEmergency() bool {
	return slices.ContainsFunc(l.calls, func(c *call) bool { return c.view.Level() == emergency.Emergency })
}

// makeRoom refuses an invitation, unless there is no other call of its sort, or that
// is less urgent, or is one that the controlling function no longer has.
func (l *link) makeRoom(c *call) error {
	switch old := l.callLike(c.private()); {
	case !l.running:
		return warning.TemporarilyUnavailable
	case old == nil:
	case c.view.Level() > old.view.Level(), !c.private() && old.group == c.group && old.state != placing:
		old.hangUp(warning.BusyHere)
	default:
		return warning.BusyHere
	}
	return nil
}

func (l *link) dial(what lmr.Call) {
	l.path = dialling
	l.channel.Dial(what)
}

func (l *link) closePath(reason error) {
	l.unkey()
	l.Unkeyed()
	l.path, l.held = down, false
	l.channel.Hangup(reason)
}

func (l *link) lacksPath() bool { return l.KeepUp && l.path == down }

// lacksChat reports whether the link belongs in its group's call, to which nobody
// will invite it.
func (l *link) lacksChat() bool {
	return l.path == up && (l.KeepUp || l.held) && l.Group != "" && l.groupKind() == xmldoc.Chat && l.callLike(false) == nil
}

// tend closes a path that nothing needs, and sees that what is missing is restored.
func (l *link) tend() {
	switch {
	case !l.running:
	case l.path != down && len(l.calls) == 0 && !l.KeepUp && !l.held:
		l.closePath(nil)
	case l.lacksPath() || l.lacksChat():
		if time.Since(l.retried) > settled {
			l.backoff = 0
		}
		l.backoff = min(max(2*l.backoff, minRetry), maxRetry)
		l.retry.After(l.backoff)
	}
}

func (l *link) restore() {
	l.retried = time.Now()
	switch {
	case l.lacksPath():
		l.dial(lmr.Call{})
		l.retry.After(maxDialling)
	case l.path == dialling && len(l.calls) > 0: // they have a limit of their own
		l.retry.After(maxDialling)
	case l.path == dialling:
		l.closePath(nil)
		l.tend()
	case l.lacksChat():
		if _, err := l.place(l.Group); err != nil {
			l.tend()
		}
	}
}

// Called implements lmr.Listener.
func (l *link) Called(name string) {
	l.path = calling
	target := cmp.Or(l.Group, l.Calls)
	if name != "" {
		target = l.f.canonical(name)
	}
	var err error
	switch {
	case !l.running:
		err = warning.TemporarilyUnavailable
	case name != "" && target == "":
		err = warning.NotFound
	case target == l.Group: // or there is no target at all
		l.held = true
		l.channel.Answer()
	default:
		_, err = l.place(target)
	}
	if err != nil {
		l.f.Tally.Refused(layer, warning.From(err).Reason()).Add(1)
		l.closePath(err)
		l.tend()
	}
}

// Ringing implements lmr.Listener.
func (l *link) Ringing() {
	for _, c := range l.calls {
		c.ring()
	}
}

// Connected implements lmr.Listener.
func (l *link) Connected() {
	l.path = up
	l.f.Log.Info("radio link connected", "user", l.User)
	for _, c := range slices.Clone(l.calls) {
		c.commence()
	}
	l.restore()
}

// Disconnected implements lmr.Listener.
func (l *link) Disconnected(reason error) {
	l.f.Log.Info("radio link disconnected", "user", l.User, "reason", reason)
	l.closePath(nil)
	l.releaseAll(reason)
	l.tend()
}

// Keyed implements lmr.Listener. It answers a call that rings on the air, and without
// a call it starts one.
func (l *link) Keyed(talker string) {
	if c := l.callLike(true); c != nil && c == l.ringing && c.state == offered {
		c.answer()
	}
	c := l.current()
	if c == nil {
		c = l.callLike(false) // an invitation that is about to be answered
	}
	if target := cmp.Or(l.Group, l.Calls); c == nil && target != "" && l.running && l.callLike(true) == nil {
		var err error
		if c, err = l.place(target); err != nil {
			l.f.Log.Info("a call from a radio link has failed", "user", l.User, "error", err)
		}
	}
	if c == nil {
		l.f.drop("no_call")
		return
	}
	l.burst = c.newBurst(talker)
}

// Heard implements lmr.Listener.
func (l *link) Heard(frame *lmr.Frame) {
	if l.burst != nil {
		l.burst.add(frame)
	}
}

// Unkeyed implements lmr.Listener.
func (l *link) Unkeyed() {
	if b := l.burst; b != nil {
		l.burst = nil
		b.finish()
	}
}
