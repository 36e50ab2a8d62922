package controlling

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/peer"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

const (
	// maxConstituents bounds the groups of one regroup, and maxRegroups those that a
	// server has a part in.
	maxConstituents = 64
	maxRegroups     = 1024
	// registry is the key of the room that changes regroups. It has no call, so it may
	// wait for the database.
	registry = "regroups"
)

// regroupRequested takes a MESSAGE with a regroup body: a user's request, or the word of
// the function that has taken one.
func (f *Function) regroupRequested(m *leg.Message, reply func(error)) error {
	asked, err := f.readRegroup(m)
	if err != nil {
		return err
	}
	create := m.Regroup.Action == xmldoc.CreateRegroup
	procedure := f.createRegroup
	switch {
	case m.FromFocus && create && m.Info.Required == xmldoc.True:
		return f.visitLinked(m, reply, (*room).seekAbove)
	case m.FromFocus && create:
		procedure = f.joinRegroup
	case m.FromFocus:
		procedure = f.leaveRegroup
	case f.Directory.Foreign(asked.By):
		return warning.InterconnectionRefused.Becausef("a regroup is hosted by the system of the user who makes it")
	case !create:
		procedure = f.removeRegroup
	}
	_, err = f.enter(registry, func(*room) { procedure(asked, reply) })
	return err
}

func (f *Function) readRegroup(m *leg.Message) (r directory.Regroup, err error) {
	canonical := func(uri string) string {
		id, bad := f.Directory.Canonical(uri)
		if bad != nil {
			err = warning.BadRequest.Because(bad)
		}
		return id
	}
	all := func(uris []string) (ids []string) {
		for _, uri := range uris {
			ids = append(ids, canonical(uri))
		}
		slices.Sort(ids)
		return slices.Compact(ids)
	}
	r = directory.Regroup{ID: canonical(m.Regroup.ID), By: m.Info.CallingUserID}
	if m.Regroup.Action == xmldoc.CreateRegroup {
		r.Preconfigured, r.Groups, r.Users = canonical(m.Regroup.Preconfigured), all(m.Regroup.Groups), all(m.Regroup.Users)
		if (len(r.Groups) == 0) == (len(r.Users) == 0) || len(r.Groups) > maxConstituents {
			err = warning.BadRequest.Becausef("a regroup has either up to %d groups, or users", maxConstituents)
		}
	}
	return r, err
}

func (f *Function) storeRegroup(r directory.Regroup) error {
	return f.Directory.Update(context.Background(), func(tx *directory.Tx) error {
		tx.PutRegroup(r)
		return nil
	})
}

// createRegroup follows TS 24.379 §16.2.3.1 and §16.3.3.1. The regroup is stored before
// anyone is told, so that its identity is taken and the first call finds it.
func (f *Function) createRegroup(r directory.Regroup, reply func(error)) {
	d, settings := f.Directory, f.Directory.Group(r.Preconfigured)
	var err error
	switch {
	case settings == nil || settings.Disabled || d.Foreign(r.ID):
		err = unable("there is no such preconfigured group here")
	case d.Regroup(r.ID) != nil || d.Group(r.ID) != nil || d.User(r.ID) != nil || d.Alias(r.ID) != nil:
		err = warning.RegroupIDInUse
	case slices.ContainsFunc(r.Users, func(user string) bool { return settings.Member(user) == nil }):
		err = unable("a user is no member of the preconfigured group")
	case len(d.Regroups()) >= maxRegroups:
		err = errOverloaded
	default:
		r.Hosted = true
		err = f.storeRegroup(r)
	}
	if err != nil {
		reply(err)
		return
	}
	f.Log.Info("regroup", "id", r.ID, "by", r.By, "groups", r.Groups, "users", len(r.Users))
	settle := func(refusals []error) {
		i := slices.IndexFunc(refusals, func(err error) bool { return err != nil })
		if i < 0 || len(r.Users) > 0 && slices.Contains(refusals, nil) {
			reply(nil)
			// Now that all groups are in, their calls in progress can become one. To a
			// function that does not know this, it is the same request again.
			confirmation := regroupMessage(&r, xmldoc.CreateRegroup)
			confirmation.Info.Required = xmldoc.True
			f.askConstituents(confirmation, nil)
			return
		}
		// The caller gets the reason, beside the status that the clause prescribes.
		refusal := warning.From(refusals[i]).WithStatus(warning.TemporarilyUnavailable.Status)
		if _, err := f.enter(registry, func(*room) { reply(cmp.Or(f.dissolve(r.ID), error(refusal))) }); err != nil {
			reply(err)
		}
	}
	if len(r.Users) > 0 {
		f.announceRegroup(&r, xmldoc.CreateRegroup, r.Users, settle)
	} else {
		f.askConstituents(regroupMessage(&r, xmldoc.CreateRegroup), settle)
	}
}

func unable(why string) error {
	return &warning.Refusal{Status: warning.TemporarilyUnavailable.Status, Text: why}
}

// askConstituents sends a regroup's creation or removal to the function of each of its
// groups. done, which may be nil, gets their answers.
func (f *Function) askConstituents(request *leg.Message, done func([]error)) {
	answer := gather(len(request.Regroup.Groups), done)
	for _, group := range request.Regroup.Groups {
		m := *request
		m.Info.RequestURI, m.FromFocus = group, true
		f.Hosts.Deliver(&m, answer)
	}
}

func regroupMessage(r *directory.Regroup, action xmldoc.RegroupAction) *leg.Message {
	return &leg.Message{
		Info: xmldoc.Info{CallingUserID: r.By, CallingGroupID: r.ID}, AsksMCPTT: true, AsksICSI: true,
		Regroup: &xmldoc.Regroup{Action: action, ID: r.ID, Preconfigured: r.Preconfigured, Groups: r.Groups},
	}
}

// gather returns a function that is to be called n times, and then calls done.
func gather(n int, done func([]error)) func(error) {
	var mu sync.Mutex
	var answers []error
	return func(err error) {
		mu.Lock()
		answers = append(answers, err)
		complete := len(answers) == n
		mu.Unlock()
		if complete && done != nil {
			done(answers)
		}
	}
}

// announceRegroup tells users of a regroup, with one request to each server that serves
// any. done, which may be nil, gets the answers.
func (f *Function) announceRegroup(r *directory.Regroup, action xmldoc.RegroupAction, users []string, done func([]error)) {
	lists := f.ByServer(users)
	if len(lists) == 0 && done != nil {
		done([]error{warning.NotFound})
	}
	answer := gather(len(lists), done)
	for _, list := range lists {
		m := regroupMessage(r, action)
		if m.Info.RequestURI, m.Regroup.Users = list[0], list; len(r.Joined) > 0 {
			m.Info.AssociatedGroupID = r.Joined[0] // a partner takes our word for our own groups alone
		}
		f.Participating.Deliver(m, answer)
	}
}

// removeRegroup follows TS 24.379 §16.2.3.2.
func (f *Function) removeRegroup(asked directory.Regroup, reply func(error)) {
	switch r := f.Directory.Regroup(asked.ID); {
	case r == nil || !r.Hosted:
		reply(warning.GroupIdentityUnknown.WithStatus(warning.Forbidden.Status))
	case f.inEmergency(r.ID):
		reply(warning.EmergencyRegroupRemovalNotAuthorised)
	default:
		reply(f.dissolve(r.ID))
	}
}

// inEmergency asks a group's room. Only the registry may wait like this.
func (f *Function) inEmergency(group string) bool {
	answer := make(chan bool, 1)
	return f.tell(group, func(r *room) { answer <- r.priority.Level() == emergency.Emergency }) && <-answer
}

// dissolve removes a regroup that is hosted here, on request or by this function's own
// decision (TS 24.379 §16.2.3.3).
func (f *Function) dissolve(id string) error {
	r := f.Directory.Regroup(id)
	if r == nil || !r.Hosted {
		return nil
	}
	rest := *r
	rest.Hosted = false
	if err := f.storeRegroup(rest); err != nil {
		return err
	}
	f.Log.Info("regroup removed", "id", id)
	f.tell(id, (*room).regroupRemoved)
	f.askConstituents(regroupMessage(r, xmldoc.RemoveRegroup), nil)
	f.announceRegroup(r, xmldoc.RemoveRegroup, r.Users, nil)
	return nil
}

// regroupRemoved ends a regroup's own call. Those of its groups go on by themselves.
func (r *room) regroupRemoved() {
	if r.call != nil {
		r.call.release()
	}
	r.priority = emergency.Group{}
	r.vacate(0)
}

// joinRegroup makes those of a regroup's groups that are controlled here part of it
// (TS 24.379 §16.2.4.1). It is asked once for each of them, and does all the first time.
func (f *Function) joinRegroup(asked directory.Regroup, reply func(error)) {
	d := f.Directory
	known := d.Regroup(asked.ID)
	if known != nil && (known.Preconfigured != asked.Preconfigured || !slices.Equal(known.Groups, asked.Groups)) {
		reply(warning.RegroupIDInUse)
		return
	}
	if known != nil {
		asked.Hosted, asked.Joined = known.Hosted, known.Joined
	}
	var joining []string
	for _, id := range asked.Groups {
		g := d.Group(id)
		switch {
		case !f.Controls(id) || slices.Contains(asked.Joined, id):
			continue
		case g == nil:
			reply(warning.GroupUnknown)
		case g.Disabled || g.PreconfiguredOnly:
			reply(warning.GroupDisabled)
		case d.RegroupOf(id) != nil:
			reply(warning.GroupRegrouped)
		case !f.mayRegroup(g, &asked):
			reply(warning.FunctionNotAllowed.WithDetail("a member of " + id + " not being one of the preconfigured group"))
		case g.ProtectMedia != d.Group(asked.Preconfigured).ProtectMedia:
			reply(warning.FunctionNotAllowed.WithDetail("only one of " + id + " and the preconfigured group being encrypted"))
		case f.inEmergency(id):
			reply(warning.ConstituentGroupInEmergency)
		case known == nil && (d.Group(asked.ID) != nil || len(d.Regroups()) >= maxRegroups):
			reply(warning.RegroupIDInUse)
		default:
			joining = append(joining, id)
			continue
		}
		return
	}
	asked.Joined = append(slices.Clip(asked.Joined), joining...)
	err := f.storeRegroup(asked)
	if reply(err); err == nil && len(joining) > 0 {
		f.announceRegroup(&asked, xmldoc.CreateRegroup, f.affiliatedTo(joining), nil)
		for _, id := range joining {
			f.tell(id, (*room).regrouped)
		}
	}
}

// mayRegroup reports whether all of a group's members have the settings and the key that
// a regroup uses (TS 24.379 §16.1). This is also how a system says which of its groups a
// partner may regroup: those whose members it has put in the partner's preconfigured group.
func (f *Function) mayRegroup(g *directory.Group, r *directory.Regroup) bool {
	settings := f.Directory.Group(r.Preconfigured)
	return settings != nil && (!f.Directory.Foreign(r.ID) || peer.DomainOf(r.ID) == peer.DomainOf(settings.ID)) &&
		!slices.ContainsFunc(g.Members, func(m directory.Member) bool { return settings.Member(m.ID) == nil })
}

func (f *Function) affiliatedTo(groups []string) []string {
	users := make(map[string]bool)
	for _, group := range groups {
		for _, a := range f.Affiliations.Affiliates(group) {
			users[a.User] = true
		}
	}
	return slices.Sorted(maps.Keys(users))
}

// leaveRegroup follows TS 24.379 §16.2.4.2. All members are named, since one who has left
// the group meanwhile may still know of the regroup.
func (f *Function) leaveRegroup(asked directory.Regroup, reply func(error)) {
	r := f.Directory.Regroup(asked.ID)
	if r == nil || len(r.Joined) == 0 {
		reply(nil)
		return
	}
	rest := *r
	rest.Joined = nil
	err := f.storeRegroup(rest)
	if reply(err); err != nil {
		return
	}
	var users []string
	for _, id := range r.Joined {
		f.tell(id, (*room).regrouped)
		if g := f.Directory.Group(id); g != nil {
			for _, m := range g.Members {
				users = append(users, m.ID)
			}
		}
	}
	slices.Sort(users)
	f.announceRegroup(r, xmldoc.RemoveRegroup, slices.Compact(users), nil)
}

// ResumeRegroups tells again of the regroups in the store, which the servers of their
// users may have forgotten. It is called once the Function can reach those.
func (f *Function) ResumeRegroups() {
	for _, r := range f.Directory.Regroups() {
		f.announceRegroup(r, xmldoc.CreateRegroup, append(f.affiliatedTo(r.Joined), r.Users...), nil)
	}
}

// followRegroups tells a user who affiliates to a regrouped group (TS 24.379 §16.2.4.3),
// and removes the regroups of a preconfigured group that has gone.
func (f *Function) followRegroups(change directory.Change) {
	switch a, g := change.Affiliation, change.Group; {
	case a != nil && a.New != nil:
		if r := f.Directory.RegroupOf(a.New.Group); r != nil {
			f.announceRegroup(r, xmldoc.CreateRegroup, []string{a.New.User}, nil)
		}
	case g != nil:
		for _, r := range f.Directory.Regroups() {
			if r.Preconfigured == g.Latest().ID && (g.New == nil || g.New.Disabled) {
				_, _ = f.enter(registry, func(*room) { _ = f.dissolve(r.ID) }) // if that fails, its calls still find no group
			} else if r.Preconfigured == g.Latest().ID {
				f.tell(r.ID, (*room).groupChanged)
			}
		}
	}
}

// regroupAffiliations are the affiliations, with those that a user regroup brings: its
// users count as affiliated on all their radios (TS 24.379 §16.3.2.4).
type regroupAffiliations struct {
	Affiliations
	dir *directory.Directory
}

func (a regroupAffiliations) Affiliated(user, clientID, group string) bool {
	if r := a.dir.Regroup(group); r != nil {
		return slices.Contains(r.Users, user)
	}
	return a.Affiliations.Affiliated(user, clientID, group)
}

func (a regroupAffiliations) Affiliates(group string) (all []*directory.Affiliation) {
	r := a.dir.Regroup(group)
	if r == nil {
		return a.Affiliations.Affiliates(group)
	}
	for _, user := range r.Users {
		all = append(all, &directory.Affiliation{User: user, Group: group})
	}
	return all
}
