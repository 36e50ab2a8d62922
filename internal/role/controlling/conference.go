package controlling

import (
	"maps"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// rosterDelay gathers the joins of a call's start into few notifications.
const rosterDelay = 100 * time.Millisecond

// watcher is a subscription to the conference event package.
type watcher struct {
	leg.Watcher
	user  string
	group string // if it is that of a linked room, and no user's
}

// Watch implements leg.Focus (TS 24.379 §10.1.3.1, §10.1.3.4.1, §10.1.3.4.4).
func (f *Function) Watch(m *leg.Message, subscriber leg.Watcher) (stop func()) {
	w := &watcher{Watcher: subscriber, user: m.Info.CallingUserID}
	key := f.roomOf(m.Session)
	if m.FromFocus {
		key, _ = f.fromLinked(m) // there is no room without a key
		w.user, w.group = "", m.Info.CallingGroupID
	}
	found := f.tell(key, func(r *room) {
		if err := r.watch(m.Session, w); err != nil {
			w.Refuse(err)
		}
	})
	if !found {
		w.Refuse(warning.GroupCallUnknown)
	}
	return func() {
		f.tell(key, func(r *room) {
			if r.call != nil {
				delete(r.call.watchers, w)
				r.call.watchTrunks()
			}
		})
	}
}

func (r *room) watch(session string, w *watcher) error {
	c := r.call
	if c == nil || c.id != session && w.group == "" {
		return warning.GroupCallUnknown
	}
	if c.broadcast() {
		return warning.BroadcastSubscriptionNotAllowed
	}
	own := c.partiesOf(w.user)
	if t := c.trunkTo(w.group); t != nil {
		own = []*party{t}
	}
	if len(own) == 0 {
		return warning.ConferenceSubscriptionNotAllowed
	}
	if err := c.policy.mayWatch(own[0].user); err != nil {
		return err
	}
	c.watchers[w] = struct{}{}
	c.watchTrunks()
	w.Notify(c.withTrunks(c.roster(c.participants()), w.group))
	return nil
}

func (c *call) rosterChanged() {
	if len(c.watchers) > 0 && !c.over && !c.rosterTimer.Running() {
		c.rosterTimer.After(rosterDelay)
	}
}

// sendRoster follows TS 24.379 §10.1.3.4.2. Who has left the call stops seeing it.
func (c *call) sendRoster() {
	users := c.participants()
	roster := c.roster(users)
	for w := range c.watchers {
		if users[w.user] != nil || w.group != "" && c.trunkTo(w.group) != nil {
			w.Notify(c.withTrunks(roster, w.group))
		} else {
			delete(c.watchers, w)
			w.End()
		}
	}
	c.watchTrunks()
}

// participants returns the users who have joined, each with a party of theirs.
func (c *call) participants() map[string]*party {
	users := make(map[string]*party, c.present)
	for _, p := range c.parties {
		if p.state == joined && p.isRadio() {
			users[p.user.ID] = p
		}
	}
	return users
}

// roster follows TS 24.379 §6.3.3.4.
func (c *call) roster(users map[string]*party) *xmldoc.Conference {
	doc := &xmldoc.Conference{Entity: c.info.CallingGroupID}
	for _, id := range slices.Sorted(maps.Keys(users)) {
		doc.Users = append(doc.Users, xmldoc.ConferenceUser{Entity: id, Status: xmldoc.Connected, FunctionalAlias: users[id].alias})
	}
	return doc
}
