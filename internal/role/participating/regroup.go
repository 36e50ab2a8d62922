package participating

import (
	"slices"
	"sync"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/sip"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// maxRegroupsOfUser bounds what other servers can make this one remember.
const maxRegroupsOfUser = 64

// regroups holds, by user, the notifications of the regroups that the user is in, for a
// radio that comes on the air later.
type regroups struct {
	mu     sync.Mutex
	byUser map[string][]*leg.Message
}

// relayRegroup passes on a user's request to create a regroup (TS 24.379 §16.2.2.2,
// §16.3.2.2) or to remove one (§16.2.2.3).
func (f *Function) relayRegroup(in *sip.Incoming, user *directory.User, m *leg.Message) error {
	switch {
	case user.May(rights.Regroup):
		f.Controlling.Deliver(m, func(err error) { f.Agent.Reply(in, err) })
		return nil
	case m.Regroup.Action == xmldoc.CreateRegroup:
		return warning.RegroupCreationNotAuthorised
	}
	return warning.RegroupRemovalNotAuthorised
}

// announceRegroup tells the users listed of a regroup's creation (TS 24.379 §16.2.2.4,
// §16.3.2.4) or removal (§16.2.2.5). None learns who the others are.
func (f *Function) announceRegroup(m *leg.Message) {
	regroup := *m.Regroup
	if regroup.ID, regroup.Users = f.canonical(regroup.ID), nil; regroup.Action == xmldoc.RemoveRegroup {
		regroup.Groups = nil
	}
	for _, name := range m.Regroup.Users {
		notice := &leg.Message{Info: xmldoc.Info{RequestURI: f.canonical(name), CallingUserID: m.Info.CallingUserID}, Regroup: &regroup}
		if regroup.Action == xmldoc.CreateRegroup && len(regroup.Groups) == 0 { // the list is what tells a regroup of users
			notice.Regroup = new(regroup)
			notice.Regroup.Users = []string{name}
		}
		if f.Directory.User(notice.Info.RequestURI) != nil && f.regroups.note(notice) {
			f.tellOfRegroup(f.radiosFor(notice), notice)
		}
	}
}

func (f *Function) tellOfRegroup(radios []*directory.Binding, notice *leg.Message) {
	if len(radios) > 0 {
		f.deliverToAll(radios, notice, func(error) {}) // one that misses it is told when it calls, or comes back
	}
}

// note reports whether a notice is to be sent. That of a creation always is, since it
// may be for a radio that has shown that it does not know.
func (r *regroups) note(notice *leg.Message) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	user := notice.Info.RequestURI
	held := r.byUser[user]
	rest := slices.DeleteFunc(slices.Clone(held), func(m *leg.Message) bool { return m.Regroup.ID == notice.Regroup.ID })
	if notice.Regroup.Action == xmldoc.RemoveRegroup {
		if r.byUser[user] = rest; len(rest) == 0 {
			delete(r.byUser, user)
		}
		return true
	}
	if len(rest) < maxRegroupsOfUser {
		r.byUser[user] = append(rest, notice)
	}
	return len(rest) < maxRegroupsOfUser
}

// remindOfRegroups tells a radio that can only now be reached.
func (f *Function) remindOfRegroups(b *directory.Delta[directory.Binding]) {
	if b == nil || b.New == nil || b.Old != nil && !b.New.IsBack(b.Old) {
		return
	}
	f.regroups.mu.Lock()
	held := f.regroups.byUser[b.New.User]
	f.regroups.mu.Unlock()
	for _, notice := range held {
		f.tellOfRegroup([]*directory.Binding{b.New}, notice)
	}
}
