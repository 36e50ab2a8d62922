package client

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/media/stream"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/configdoc"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// noticeTimeout bounds the wait for the notification that follows warning 148.
const noticeTimeout = 2 * time.Second

// Regroup is a temporary group (TS 24.379 §16). One of Groups patches those groups
// together: each call in one of them reaches them all, and keeps its own group in its
// [CallInfo]. One of Users is a group like any other while it lasts.
type Regroup struct {
	ID string
	// Preconfigured is the group whose settings and key it uses. All who take part must
	// be members of that.
	Preconfigured string
	Groups        []string
	// Users is known only to the radio that has made the regroup.
	Users []string
	// By is the user who has made it.
	By string
}

// Regroup makes a regroup of either Groups or Users, and returns it in full (TS 24.379
// §16.2.1.1, §16.3.1.1). It takes the right regroup. Without an ID it gets a new one, and
// without Preconfigured the first of the user's groups that only lends its settings.
func (r *Radio) Regroup(ctx context.Context, g Regroup) (Regroup, error) {
	if (len(g.Groups) == 0) == (len(g.Users) == 0) || len(g.Groups) == 1 {
		return Regroup{}, invalid("a regroup is of two or more groups, or else of users")
	}
	if g.Preconfigured = cmp.Or(g.Preconfigured, r.groups.preconfigured()); g.Preconfigured == "" {
		return Regroup{}, invalid("the user is in no preconfigured group: name the group whose settings and key the regroup is to use")
	}
	names, err := r.resolveAll([]string{cmp.Or(g.ID, "regroup-"+strings.ToLower(sip.NewID()[:8])), g.Preconfigured})
	if err == nil {
		g.Groups, err = r.resolveAll(g.Groups)
	}
	if err == nil {
		g.Users, err = r.resolveAll(g.Users)
	}
	if err != nil {
		return Regroup{}, err
	}
	g.ID, g.Preconfigured, g.By = names[0], names[1], r.ID()
	body := &xmldoc.Regroup{Action: xmldoc.CreateRegroup, ID: g.ID, Preconfigured: g.Preconfigured, Groups: g.Groups, Users: g.Users}
	if err := r.askRegroup(ctx, body); err != nil {
		return Regroup{}, err
	}
	r.learnRegroup(g, slices.Contains(g.Users, r.ID()))
	return g, nil
}

// RemoveRegroup ends a regroup (TS 24.379 §16.2.1.2). Calls in its groups go on apart.
// While it is in an emergency, the refusal has warning 169.
func (r *Radio) RemoveRegroup(ctx context.Context, name string) error {
	id, err := r.Resolve(name)
	if err != nil {
		return err
	}
	if r.views.level(cmp.Or(r.constituentOf(id), id)) == Emergency {
		return r.public(warning.EmergencyRegroupRemovalNotAuthorised)
	}
	err = r.askRegroup(ctx, &xmldoc.Regroup{Action: xmldoc.RemoveRegroup, ID: id})
	if err == nil || refusedWith(err, warning.GroupIdentityUnknown) {
		r.forgetRegroup(id)
	}
	return err
}

// Regroups returns, by ID, those that this radio is in or has made.
func (r *Radio) Regroups() []Regroup {
	r.regroups.mu.RLock()
	defer r.regroups.mu.RUnlock()
	return slices.SortedFunc(maps.Values(r.regroups.byID), func(a, b Regroup) int { return cmp.Compare(a.ID, b.ID) })
}

func (r *Radio) askRegroup(ctx context.Context, body *xmldoc.Regroup) error {
	m := &leg.Message{Info: xmldoc.Info{ClientID: r.ClientID()}, Regroup: body}
	_, err := r.agent.Do(ctx, r.agent.Request(sip.MESSAGE, r.service, m))
	return r.public(err)
}

func (b *groupBook) preconfigured() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(b.documents)) {
		if doc := b.documents[id]; doc.PreconfiguredOnly && !doc.Disabled {
			return id
		}
	}
	return ""
}

// regroupBook holds the regroups that a radio knows of.
type regroupBook struct {
	mu   sync.RWMutex
	byID map[string]Regroup
	// of holds the ID of the regroup that a group is part of, or for a user regroup is.
	of map[string]string
	// lent holds whose key a group has last used within one, which speech may still be under.
	lent    map[string]string
	changed chan struct{} // closed at the next change; nil if nobody waits
}

func (b *regroupBook) find(group string) (Regroup, bool) {
	b.mu.RLock()
	defer b.mu.RUnlock()
	g, ok := b.byID[b.of[group]]
	return g, ok
}

// keyGroup returns the group under whose key the radio talks in a group now.
func (b *regroupBook) keyGroup(group string) string {
	g, _ := b.find(group)
	return cmp.Or(g.Preconfigured, group)
}

// receivingKey is that of the group itself, or of a regroup: its members do not all hear
// of a change at the same moment.
func (r *Radio) receivingKey(group, talker string, mki []byte) (stream.Key, bool) {
	r.regroups.mu.RLock()
	lent := r.regroups.lent[group]
	r.regroups.mu.RUnlock()
	if key, ok := r.groupKeys.Receiving(group, talker, mki); ok || lent == "" {
		return key, ok
	}
	return r.groupKeys.Receiving(lent, talker, mki)
}

// regroupNotified takes the notification of a regroup's creation (TS 24.379 §16.2.1.3) or
// removal (§16.2.1.4).
func (r *Radio) regroupNotified(m *leg.Message) {
	body := m.Regroup
	if body.Action == xmldoc.RemoveRegroup {
		r.forgetRegroup(r.spelt(body.ID))
		return
	}
	g := Regroup{ID: r.spelt(body.ID), Preconfigured: r.spelt(body.Preconfigured), By: r.spelt(m.Info.CallingUserID)}
	for _, group := range body.Groups {
		g.Groups = append(g.Groups, r.spelt(group))
	}
	r.learnRegroup(g, len(g.Groups) == 0)
}

// learnRegroup adds to what is known of a regroup. member says that it is one of users, this
// one among them.
func (r *Radio) learnRegroup(g Regroup, member bool) {
	settings, b := r.groups.get(g.Preconfigured), &r.regroups
	b.mu.Lock()
	old, known := b.byID[g.ID]
	if b.byID == nil {
		b.byID, b.of, b.lent = map[string]Regroup{}, map[string]string{}, map[string]string{}
	}
	g.Groups = slices.Compact(slices.Sorted(slices.Values(append(slices.Clone(old.Groups), g.Groups...))))
	if g.By = cmp.Or(old.By, g.By); len(g.Users) == 0 {
		g.Users = old.Users
	}
	b.byID[g.ID] = g
	parts := g.Groups
	if member = member && settings != nil && (b.of[g.ID] != "" || r.groups.get(g.ID) == nil); member {
		parts = []string{g.ID}
	}
	for _, group := range parts {
		b.of[group], b.lent[group] = g.ID, g.Preconfigured
	}
	if b.changed != nil {
		close(b.changed)
		b.changed = nil
	}
	b.mu.Unlock()

	if member {
		doc := *settings
		doc.ID, doc.Name, doc.PreconfiguredOnly, doc.Members = g.ID, "", false, nil
		r.groups.put(g.ID, &doc)
	}
	if known {
		return
	}
	r.events.emit(Event{Kind: Regrouped, Group: g.ID, Groups: g.Groups, User: g.By})
	if settings != nil && !settings.Prearranged && (member || slices.Contains(r.Affiliations(), r.constituentOf(g.ID))) {
		r.spawn(func(ctx context.Context) { r.joinRegroup(ctx, g.ID) })
	}
}

// joinRegroup joins the chat call of a new regroup, which then comes from Accept.
func (r *Radio) joinRegroup(ctx context.Context, id string) {
	if r.callIn(cmp.Or(r.constituentOf(id), id)) != nil {
		return
	}
	if call, err := r.Call(ctx, id); err == nil {
		displace(r.incoming, call)
	} else if ctx.Err() == nil {
		r.events.emit(Event{Kind: CallMissed, Group: id, Err: err})
	}
}

func (r *Radio) forgetRegroup(id string) {
	b := &r.regroups
	b.mu.Lock()
	g, known := b.byID[id]
	member := b.of[id] == id
	delete(b.byID, id)
	maps.DeleteFunc(b.of, func(_, regroup string) bool { return regroup == id })
	if member {
		delete(b.lent, id)
	}
	b.mu.Unlock()
	if member {
		r.groups.put(id, nil)
	}
	if known {
		r.events.emit(Event{Kind: RegroupRemoved, Group: id, Groups: g.Groups})
	}
}

// put sets a group's document, or with nil removes it.
func (b *groupBook) put(id string, doc *configdoc.Group) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.documents[id] = doc; doc == nil {
		delete(b.documents, id)
	}
}

// constituentOf returns the group by which the user is in a group regroup, or "": one
// that the radio has a call in, or else is affiliated to, or else is a member of.
func (r *Radio) constituentOf(id string) string {
	r.regroups.mu.RLock()
	groups := r.regroups.byID[id].Groups
	r.regroups.mu.RUnlock()
	for _, fits := range []func(string) bool{
		func(group string) bool { return r.callIn(group) != nil },
		func(group string) bool { return slices.Contains(r.Affiliations(), group) },
		func(group string) bool { return r.groups.get(group) != nil },
	} {
		if i := slices.IndexFunc(groups, fits); i >= 0 {
			return groups[i]
		}
	}
	return ""
}

// regroupPlan turns a call in a regrouped group into one on the regroup, and of its kind
// (TS 24.379 §10.1.1.2.1.1).
func (r *Radio) regroupPlan(p *plan) {
	g, ok := r.regroups.find(p.info.Group)
	if !ok || g.ID == p.info.Group {
		return
	}
	p.invite.Info.RequestURI, p.invite.Info.AssociatedGroupID = g.ID, p.info.Group
	if settings := r.groups.get(g.Preconfigured); settings != nil {
		p.info.Kind, p.codecs, p.cutIn = kindOf(settings), settings.Codecs, settings.AudioCutIn
	}
}

// isUserRegroup reports whether a group is a regroup of users, which has no affiliations.
func (r *Radio) isUserRegroup(group string) bool {
	g, _ := r.regroups.find(group)
	return g.ID == group
}

// catchUpOnRegroup reports whether a refusal was for a notification that the radio has
// missed, and it now knows better.
func (r *Radio) catchUpOnRegroup(ctx context.Context, group string, refusal error) bool {
	b := &r.regroups
	if g, ok := b.find(group); ok && refusedWith(refusal, warning.GroupIdentityUnknown, warning.GroupUnknown) {
		r.forgetRegroup(g.ID)
		return g.ID != group
	}
	if !refusedWith(refusal, warning.GroupRegrouped) {
		return false
	}
	b.mu.Lock()
	if b.changed == nil {
		b.changed = make(chan struct{})
	}
	changed, told := b.changed, b.of[group] != ""
	b.mu.Unlock()
	if !told {
		select {
		case <-changed:
		case <-ctx.Done():
		case <-time.After(noticeTimeout):
		}
	}
	_, ok := b.find(group)
	return ok
}

// invitedBy returns the group of the user's that an invitation is in. An invitation also
// shows how that group stands, whatever notification the radio has missed.
func (r *Radio) invitedBy(m *leg.Message) string {
	called, own := r.spelt(m.Info.CallingGroupID), r.spelt(m.Info.AssociatedGroupID)
	g := Regroup{ID: called, Preconfigured: r.spelt(m.Info.PreconfiguredGroupID)}
	switch stale, regrouped := r.regroups.find(called); {
	case m.Info.SessionType == xmldoc.Adhoc || leg.TwoParty(m.Info.SessionType):
	case g.Preconfigured != "" && own != "":
		g.Groups = []string{own}
		r.learnRegroup(g, false)
	case g.Preconfigured != "":
		r.learnRegroup(g, true)
	case regrouped && stale.ID != called:
		r.forgetRegroup(stale.ID)
	}
	return cmp.Or(own, r.constituentOf(called), called)
}

// hearsElsewhere reports whether the radio is in the regroup of a group by another of its groups.
func (r *Radio) hearsElsewhere(group string) bool {
	g, _ := r.regroups.find(group)
	return slices.ContainsFunc(g.Groups, func(other string) bool { return other != group && r.callIn(other) != nil })
}
