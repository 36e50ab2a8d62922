package sip

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

// Session intervals (RFC 4028 §4).
const (
	DefaultInterval = 1800 * time.Second
	// MinInterval is the least that is asked for or granted; less gets 422.
	MinInterval = 90 * time.Second
)

// sessionTimer is the state of RFC 4028.
type sessionTimer struct {
	interval time.Duration
	floor    time.Duration // the Min-SE that we must send, or 0
	ours     bool          // we refresh
	agreed   bool          // the peer keeps a timer too
	byUpdate bool          // the peer allows UPDATE

	refresh, expiry timer
	suspended       bool
}

func (t *sessionTimer) stop() {
	t.refresh.stop()
	t.expiry.stop()
}

func sessionExpires(h Header) (interval time.Duration, who Refresher, ok bool) {
	value, params := SplitParams(h.Get("Session-Expires"))
	interval, ok = ParseSeconds(value)
	if who = Refresher(strings.ToLower(params.Get("refresher"))); who != RefresherUAC && who != RefresherUAS {
		who = ""
	}
	return interval, who, ok
}

func setSessionExpires(h *Header, interval time.Duration, who Refresher) {
	value := FormatSeconds(interval)
	if who != "" {
		value += ";refresher=" + string(who)
	}
	h.Set("Session-Expires", value)
}

func minSE(h Header) time.Duration {
	value, _ := SplitParams(h.Get("Min-SE"))
	floor, _ := ParseSeconds(value)
	return floor
}

func supportsTimer(h Header) bool {
	return h.Contains("Supported", "timer") || h.Contains("Require", "timer")
}

// intervalTooSmall reports whether a request earns a 422 (RFC 4028 §9).
func intervalTooSmall(h Header) bool {
	interval, _, ok := sessionExpires(h)
	return ok && interval < MinInterval && supportsTimer(h)
}

// ask completes an INVITE or UPDATE (RFC 4028 §7.1, §7.4).
func (t *sessionTimer) ask(h *Header, who Refresher) {
	setSessionExpires(h, max(t.interval, t.floor, MinInterval), who)
	if t.floor > 0 {
		h.Set("Min-SE", FormatSeconds(t.floor))
	}
}

// refresher names the present refresher as seen from a request of ours.
func (t *sessionTimer) refresher() Refresher {
	if t.ours {
		return RefresherUAC
	}
	return RefresherUAS
}

// raise reports whether resp is a 422 that a longer interval would cure
// (RFC 4028 §7.3). The floor is raised to a day at most.
func (t *sessionTimer) raise(resp *Response) bool {
	floor := minSE(resp.Header)
	if resp.Status != 422 || floor <= max(t.interval, t.floor) || floor > 24*time.Hour {
		return false
	}
	t.floor = floor
	return true
}

// takeTimer reads a 2xx to our INVITE or UPDATE (RFC 4028 §7.2). If the peer
// keeps no timer we refresh all the same, which shows us when it is gone.
func (s *Session) takeTimer(resp *Response) {
	t := &s.timing
	interval, who, ok := sessionExpires(resp.Header)
	if t.agreed = ok && interval > 0; t.agreed {
		t.interval = interval
	}
	t.ours = !t.agreed || who != RefresherUAS
	s.restartTimer(resp.Header)
}

// grantTimer completes a 2xx to the peer's INVITE or UPDATE (RFC 4028 §9).
func (s *Session) grantTimer(req *Request, resp *Response) {
	t := &s.timing
	t.floor = max(t.floor, minSE(req.Header))
	interval, who, ok := sessionExpires(req.Header)
	if !ok {
		interval = max(cmp.Or(t.interval, s.opts.Interval, DefaultInterval), t.floor)
	}
	if t.agreed = supportsTimer(req.Header); t.agreed {
		who = cmp.Or(who, s.opts.Refresher, RefresherUAC)
		resp.Header.include("Require", "timer")
	} else {
		who = RefresherUAS
	}
	t.interval, t.ours = max(interval, MinInterval), who == RefresherUAS
	setSessionExpires(&resp.Header, t.interval, who)
	s.restartTimer(req.Header)
}

// restartTimer follows RFC 4028 §10, given the header of the peer's message.
func (s *Session) restartTimer(peer Header) {
	t := &s.timing
	if peer.Has("Allow") {
		t.byUpdate = peer.Contains("Allow", UPDATE)
	}
	t.stop()
	t.suspended = false
	life := t.interval
	if t.ours {
		s.e.after(&t.refresh, life/2, s.queueRefresh)
	} else {
		life -= min(32*time.Second, life/3)
	}
	s.e.after(&t.expiry, life, func() { s.abort(Event{Cause: CauseExpired}, Ending{}) })
}

func (s *Session) queueRefresh() {
	if !slices.ContainsFunc(s.queue, func(q *queued) bool { return q.refresh }) {
		s.queue = append(s.queue, &queued{refresh: true})
		s.advance()
	}
}

// composeRefresh follows RFC 4028 §7.4.
func (s *Session) composeRefresh(q *queued) {
	q.method, q.message = UPDATE, Message{}
	if !s.timing.byUpdate {
		q.method = INVITE
		q.message.SetBody(s.lastType, s.lastBody)
	}
}

// refreshRefused takes a refusal from a peer without a timer as a sign of life.
// With any other peer only a 2xx counts, so there is one more try before expiry.
func (s *Session) refreshRefused() {
	if t := &s.timing; t.agreed {
		s.e.after(&t.refresh, t.interval/3, s.queueRefresh)
	} else {
		s.restartTimer(nil)
	}
}
