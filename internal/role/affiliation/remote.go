package affiliation

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/peer"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/multipart"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// An owner that cannot be reached is tried again after a pause that doubles. That a
// user has left is given up on sooner or later; that one is affiliated, never.
const (
	firstPause       = 500 * time.Millisecond
	longestPause     = 30 * time.Second
	maxLeaveAttempts = 8
)

// owners is the owner of any group: this process's own, or a peer. What a peer has
// accepted is kept in the directory too. Its loop owns the ties.
type owners struct {
	*groups
	loop      *loop.Loop
	ties      map[membership]*tie
	stopWatch func()
}

type membership struct{ user, group string }

// tie keeps a peer's record of one user in one group the same as ours.
type tie struct {
	membership
	owners *owners

	queue []write // the first is under way; one without done is ours
	link  peer.Link
	told  []string // the clients that the owner has accepted
	sure  bool     // that it still has them
	// pid is that of our latest PUBLISH, until a NOTIFY shows that the owner has seen it.
	pid          string
	subscription *sip.Subscription
	subscribed   time.Time // zero after the subscription's first NOTIFY

	failures int
	retry    *loop.Timer
}

func newOwners(cfg Config, local *groups) *owners {
	o := &owners{groups: local, loop: startLoop(cfg), ties: make(map[membership]*tie)}
	o.stopWatch = o.dir.Watch(o.directoryChanged)
	o.rehome()
	return o
}

func (o *owners) close() {
	o.stopWatch()
	o.loop.Post(func() {
		for _, t := range o.ties {
			t.unsubscribe()
		}
	})
	o.loop.Stop()
	<-o.loop.Done()
}

// Rehome tells the owners of all groups that are not this process's who is
// affiliated here. Call it when groups have changed hands.
func (s *Service) Rehome() { s.owner.rehome() }

func (o *owners) rehome() {
	for _, g := range o.dir.Groups() {
		if !o.cfg.here(peer.Controlling, g.ID) {
			for _, a := range o.dir.Affiliates(g.ID) {
				o.with(membership{a.User, a.Group}, func(t *tie) { t.sure = false })
			}
		}
	}
}

func (o *owners) publish(p publication, done func(error)) {
	if o.cfg.here(peer.Controlling, p.group) {
		o.groups.publish(p, done)
	} else {
		o.with(membership{p.user, p.group}, func(t *tie) { t.enqueue(write{p, done}) })
	}
}

// subscribe passes a subscription to a peer's group on (TS 24.379 §9.2.2.2.16).
func (o *owners) subscribe(r *request, req subscribeRequest) error {
	if o.cfg.here(peer.Controlling, r.target) {
		o.groups.subscribe(req)
		return nil
	}
	return o.cfg.forward(r, peer.Controlling)
}

// with runs work on a tie, and then whatever else the tie needs.
func (o *owners) with(m membership, work func(*tie)) {
	o.loop.Post(func() {
		t := o.ties[m]
		if t == nil {
			t = &tie{membership: m, owners: o, sure: true}
			t.retry = o.loop.NewTimer(t.reconcile)
			o.ties[m] = t
		}
		work(t)
		t.reconcile()
	})
}

// directoryChanged follows what nobody has asked for, such as a logging off.
func (o *owners) directoryChanged(c directory.Change) {
	switch a, b := c.Affiliation, c.Binding; {
	case a != nil && !o.cfg.here(peer.Controlling, a.Latest().Group):
		o.with(membership{a.Latest().User, a.Latest().Group}, func(*tie) {})
	case b != nil && b.Old != nil && b.New != nil && b.New.IsBack(b.Old):
		// The owner sees no bindings, and has to invite the radio anew (TS 24.379 §10.1.1.4.6).
		for _, a := range o.dir.Affiliations(b.New.User) {
			if a.ClientID == b.New.ClientID && !o.cfg.here(peer.Controlling, a.Group) {
				o.with(membership{a.User, a.Group}, func(t *tie) { t.announce(a.ClientID) })
			}
		}
	}
}

// announce publishes the clients held.
func (t *tie) announce(fresh ...string) {
	t.enqueue(write{publication: publication{user: t.user, group: t.group, fresh: fresh}})
}

// reconcile tells the owner what it does not know, or forgets a tie that nothing needs.
func (t *tie) reconcile() {
	held := t.owners.clients(t.membership)
	switch {
	case len(t.queue) > 0 || t.retry.Running():
	case t.owners.cfg.here(peer.Controlling, t.group), !t.owners.cfg.serves(t.user),
		len(held) == 0 && (t.sure && len(t.told) == 0 || t.failures >= maxLeaveAttempts):
		t.unsubscribe()
		delete(t.owners.ties, t.membership)
	case !t.sure || !slices.Equal(held, t.told):
		t.announce()
	}
}

func (t *tie) enqueue(w write) {
	if t.queue = append(t.queue, w); len(t.queue) == 1 {
		t.send()
	}
}

// send follows TS 24.379 §9.2.2.2.6.
func (t *tie) send() {
	w, o := &t.queue[0], t.owners
	if w.done == nil {
		w.clients = o.clients(t.membership)
	}
	link, err := o.cfg.link(peer.Controlling, t.group)
	if err != nil {
		t.answered(err)
		return
	}
	if link.Peer != t.link.Peer {
		t.unsubscribe()
	}
	t.link, t.pid = link, sip.NewID()
	doc := memberDocument(t.membership, w.clients)
	doc.PID = t.pid
	for i, a := range doc.Tuples[0].Affiliations {
		if slices.Contains(w.fresh, a.Client) {
			doc.Tuples[0].Affiliations[i].Status = xmldoc.Affiliating
		}
	}
	req := t.request(sip.PUBLISH, len(w.clients) > 0, multipart.Part{Type: multipart.Presence, Body: doc.Marshal()})
	link.Send(req, func(_ *sip.Response, err error) { o.loop.Post(func() { t.answered(err) }) })
}

func (t *tie) request(method string, lasts bool, body multipart.Part) *sip.Request {
	req, expires := t.link.Request(method), time.Duration(0)
	if lasts {
		expires = sip.MaxExpires
	}
	req.Header.Add("Event", "presence")
	req.Header.Add("Expires", sip.FormatSeconds(expires))
	info := xmldoc.Info{RequestURI: t.group, CallingUserID: t.user}
	req.SetBody(multipart.Marshal(multipart.Part{Type: multipart.Info, Body: info.Marshal()}, body))
	return req
}

// answered records the outcome of the PUBLISH that was under way. A failure takes
// the user out of the group, unless it is only our own reminder that got no answer.
func (t *tie) answered(err error) {
	w := t.queue[0]
	status := warning.From(err)
	unreachable := err != nil && (errors.Is(err, warning.RequestTimeout) || status.Status/100 == 5)
	if err != nil {
		w.clients = nil
	}
	w.fresh = nil
	if t.told, t.sure = slices.Sorted(slices.Values(w.clients)), !unreachable; unreachable {
		t.pause()
	} else if len(t.told) > 0 && t.subscription == nil {
		t.subscribe()
	}
	if w.done == nil && (err == nil || unreachable) {
		t.next()
		return
	}
	t.record(w.publication, func(stored error) {
		if w.done != nil {
			w.done(cmp.Or(err, stored))
		}
	})
}

// record changes the directory for the first in the queue, and then goes on.
func (t *tie) record(p publication, done func(error)) {
	t.owners.groups.publish(p, func(err error) {
		done(err)
		t.owners.loop.Post(t.next)
	})
}

func (t *tie) next() {
	if t.queue = t.queue[1:]; len(t.queue) > 0 {
		t.send()
	} else {
		t.reconcile()
	}
}

func (t *tie) pause() {
	t.retry.After(min(firstPause<<min(t.failures, maxLeaveAttempts), longestPause))
	t.failures++
}

// subscribe follows TS 24.379 §9.2.2.2.7.
func (t *tie) subscribe() {
	filter := xmldoc.Filter{Tuples: []string{t.user}}
	req := t.request(sip.SUBSCRIBE, true, multipart.Part{Type: multipart.Filter, Body: filter.Marshal()})
	req.Header.Add("Accept", multipart.Presence)
	var own *sip.Subscription
	own = t.link.Subscribe(req, func(ev sip.Event) {
		t.owners.loop.Post(func() {
			if t.subscription == own {
				t.event(ev)
			}
		})
	})
	t.subscription, t.subscribed, t.pid = own, time.Now(), ""
}

func (t *tie) unsubscribe() {
	if t.subscription != nil {
		t.subscription.End()
		t.subscription = nil
	}
}

func (t *tie) event(ev sip.Event) {
	switch ev.Kind {
	case sip.Notified:
		parts, _ := multipart.Parse(ev.Request.ContentType(), ev.Request.Body) // none if malformed
		if doc, found, err := parsePart(parts, multipart.Presence, xmldoc.ParsePresence); found && err == nil {
			t.notified(doc)
		}
	case sip.Ended: // the owner may have lost more than the subscription
		t.subscription, t.sure = nil, false
		t.pause()
	}
}

// notified takes out the clients that the owner does not list, unless the list is
// from before our latest PUBLISH. An owner that was slow to take the subscription may
// have restarted since it accepted them, so it is told again first.
func (t *tie) notified(doc *xmldoc.Presence) {
	listed := t.owners.clientsIn(doc, t.user)
	kept := slices.DeleteFunc(slices.Clone(t.told), func(id string) bool { return !slices.Contains(listed, id) })
	if t.failures = 0; doc.PID == t.pid || len(t.queue) == 0 && len(kept) == len(t.told) {
		t.pid = ""
	}
	slow := !t.subscribed.IsZero() && time.Since(t.subscribed) >= firstPause
	t.subscribed = time.Time{}
	switch {
	case t.pid != "" || len(t.queue) > 0 || len(kept) == len(t.told):
	case slow:
		t.announce()
	default:
		t.told, t.queue = kept, []write{{}}
		t.record(publication{user: t.user, group: t.group, clients: kept}, func(error) {})
	}
}
