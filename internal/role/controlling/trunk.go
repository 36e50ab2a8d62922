package controlling

import (
	"cmp"
	"encoding/binary"
	"math"
	"reflect"
	"slices"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// The call of a group regroup is one call in the regroup's room, and one in the room of
// each constituent group, wherever those are. A trunk joins each of these to the first.
// This file is what both its ends do; temporary.go is the end that controls, and
// noncontrolling.go the other.

// trunk is what a party has that is another focus and not a radio.
type trunk struct {
	group string // whose call is at its other end
	// behind holds those who have asked for the floor through it, by their Track Info.
	behind  map[string]*party
	session string                 // the identity of its own call
	talking []*xmldoc.FloorRequest // those that it has told of before our floor was open

	roster  []xmldoc.ConferenceUser // as it has reported them
	unwatch func()                  // nil unless we subscribe to that
}

// trunkDevice keeps a trunk from being taken for a radio of the user who has caused it.
func trunkDevice(group string) string { return "trunk " + group }

func (p *party) becomeTrunk(group string) {
	p.trunk, p.device = &trunk{group: group, behind: make(map[string]*party)}, trunkDevice(group)
}

// newTrunk returns a party for a group that we invite.
func newTrunk(group string, level emergency.Level) *party {
	p := &party{user: directory.NewUser(group), state: invited, level: level}
	p.becomeTrunk(group)
	return p
}

func (c *call) trunks() (trunks []*party) {
	if !c.temporary && c.above == nil {
		return nil
	}
	for _, p := range c.parties {
		if p.trunk != nil {
			trunks = append(trunks, p)
		}
	}
	return trunks
}

func (c *call) trunkTo(group string) *party {
	trunks := c.trunks()
	if i := slices.IndexFunc(trunks, func(p *party) bool { return p.trunk.group == group }); i >= 0 {
		return trunks[i]
	}
	return nil
}

// linked returns the groups whose rooms share this one's calls and priority.
func (r *room) linked() []string {
	if g := r.f.Directory.Regroup(r.key); g != nil && g.Hosted {
		return g.Groups
	}
	if g := r.f.Directory.RegroupOf(r.key); g != nil {
		return []string{g.ID}
	}
	return nil
}

// fromLinked returns the room that a focus's request is for, if that is linked to the
// sender's.
func (f *Function) fromLinked(m *leg.Message) (key string, err error) {
	key, _ = f.Directory.Canonical(m.Info.RequestURI)
	hosted, joined := f.Directory.Regroup(key), f.Directory.RegroupOf(key)
	switch {
	case hosted != nil && hosted.Hosted && slices.Contains(hosted.Groups, m.Info.CallingGroupID),
		joined != nil && joined.ID == m.Info.CallingGroupID:
		return key, nil
	case f.Directory.Group(key) != nil: // TS 24.379 §10.1.1.5.2.2
		return "", warning.FocusAlreadyAssigned
	case hosted != nil:
		return "", warning.NotAffiliated.Becausef("%s is no constituent", m.Info.CallingGroupID)
	}
	return "", warning.GroupIdentityUnknown // §10.1.1.4.2, step 6
}

// visitLinked runs work in the room that a focus's MESSAGE is for, and answers that.
func (f *Function) visitLinked(m *leg.Message, reply func(error), work func(*room)) error {
	key, err := f.fromLinked(m)
	if err == nil {
		_, err = f.enter(key, func(r *room) {
			work(r)
			reply(nil)
		})
	}
	return err
}

// addressed returns a copy of m from this room to a linked one.
func (r *room) addressed(m *leg.Message, group string) *leg.Message {
	out := *m
	out.Info.RequestURI, out.Info.CallingGroupID, out.Info.AssociatedGroupID = group, r.key, ""
	out.FromFocus, out.AsksMCPTT, out.AsksICSI, out.Device = true, true, true, ""
	return &out
}

// vouched is what a linked room may do to the priority. It has checked its user's rights.
var vouched = emergency.Rights{Emergency: true, ImminentPeril: true, Alert: true, CancelEmergency: true, CancelImminentPeril: true, CancelAlert: true}

// spreadToLinked tells the linked rooms what spread tells the members, but for the one
// that it has come from.
func (r *room) spreadToLinked(sender device, newLevel bool, change, notice *leg.Message) {
	for _, group := range r.linked() {
		var t *party
		if r.call != nil {
			t = r.call.trunkTo(group)
		}
		switch {
		case sender.clientID == trunkDevice(group):
		case newLevel && t != nil && t.state == joined:
			r.call.reinvite(t, r.addressed(change, group))
		default:
			r.f.Hosts.Deliver(r.addressed(notice, group), func(err error) {
				if err != nil {
					r.f.Log.Warn("a regrouped group was not told of a change of priority", "group", group, "error", err)
				}
			})
		}
	}
}

// heardFromLinked takes over a change of priority from a linked room.
func (r *room) heardFromLinked(group string, m *leg.Message) {
	user, _ := r.f.Directory.Canonical(m.Info.CallingUserID)
	outcome := r.priority.Apply(user, r.f.indications(m), vouched)
	r.priorityChanged(outcome)
	if c := r.call; c != nil && c.trunkTo(group) != nil {
		c.trunkTo(group).level = c.level
	}
	r.spread(device{user, trunkDevice(group)}, outcome, m.Location)
}

// Bounds on those who are remembered of one trunk, and on the Track Info of each.
const (
	maxBehind     = 1024
	maxReferences = 8
)

// requester returns the floor participant that a trunk's message is from, or nil. The
// arbiter knows it as a member like any other (TS 24.380 §6.3.5.1). Its own function has
// applied its limits, and says who it is.
func (c *call) requester(t *party, msg *rtcpapp.Floor, talking uint32) *party {
	if len(msg.Track.References) > maxReferences || len(msg.Track.ParticipantType) > floor.MaxParticipantType {
		return nil
	}
	var key []byte
	for _, reference := range msg.Track.References {
		key = binary.BigEndian.AppendUint32(key, reference)
	}
	p := t.trunk.behind[string(key)]
	if p != nil || msg.Type != rtcpapp.FloorRequest {
		return p
	}
	if len(t.trunk.behind) == maxBehind {
		c.forgetBehind(t, func(p *party) bool { return !c.talks(p) })
	}
	if d := c.f.Directory; d.Foreign(t.trunk.group) && !d.Foreign(msg.UserID) {
		if g := d.Group(t.trunk.group); g == nil || g.Member(msg.UserID) == nil { // a partner cannot name just any of our users
			msg.UserID, msg.Alias = "", ""
		}
	}
	c.lastID++
	p = &party{call: c, id: c.lastID, user: directory.NewUser(msg.UserID), state: relayed, port: t.port, via: t, track: msg.Track, seated: true}
	c.parties[p.id], t.trunk.behind[string(key)] = p, p
	_, decision := c.arbiter.Join(time.Now(), p.id, floor.Member{
		UserID: msg.UserID, Private: msg.UserID == "", Alias: msg.Alias, ShareLocation: true, FloorSSRC: t.theirFloorSSRC(),
		MaxPriority: c.ceiling(t, p.user),
		Queueing:    msg.Track.Queueing && !c.floor.CutIn, Urgency: c.urgency(p),
		Initiator:       t == c.originator && msg.UserID == t.user.ID && !c.chat(),
		ImplicitRequest: talking != 0, OfferedSSRC: talking,
	})
	if talking != 0 {
		c.obey(decision)
	}
	return p
}

// ceiling is the highest priority of someone behind a trunk. A partner's users have that
// which the preconfigured group gives them here.
func (c *call) ceiling(t *party, u *directory.User) uint8 {
	d := c.f.Directory
	if regroup := d.Regroup(c.key); regroup != nil && d.Foreign(t.trunk.group) {
		if settings := d.Group(regroup.Preconfigured); settings != nil && d.Foreign(u.ID) {
			return settings.Priority(d.Profile(u.ID))
		}
		return u.Priority
	}
	return math.MaxUint8
}

func (p *party) theirFloorSSRC() uint32 {
	if p.remote.Floor == nil {
		return 0
	}
	return valueOr(p.remote.Floor.FloorSSRC, 0)
}

func (c *call) talks(p *party) bool {
	return slices.ContainsFunc(c.talkers, func(route floor.Route) bool { return route.From == p.id })
}

func (c *call) forgetBehind(t *party, which func(*party) bool) {
	// Talkers go last, so that the floor is not given to one who is about to go.
	for _, talkers := range []bool{false, true} {
		for key, p := range t.trunk.behind {
			if c.talks(p) == talkers && which(p) {
				c.leaveFloor(p)
				delete(t.trunk.behind, key)
				delete(c.parties, p.id)
			}
		}
	}
}

// leaveTrunk frees what a trunk has beyond what any party has.
func (c *call) leaveTrunk(t *party) {
	c.forgetBehind(t, func(*party) bool { return true })
	t.trunk.stopWatching()
}

// overTrunks returns a decision's messages as trunks carry them. What is for everyone
// goes once to each, and what is for one goes with its Track Info. A trunk that gets a
// Floor Granted tells its other members itself (TS 24.380 §6.5.4.6).
func (c *call) overTrunks(messages []floor.Message) []floor.Message {
	type sent struct {
		trunk *party
		kind  rtcpapp.Type
	}
	general, granted := map[sent]bool{}, map[*party]uint32{}
	for _, m := range messages {
		if p := c.parties[m.To]; p != nil && p.trunk != nil {
			general[sent{p, m.Type}] = true
		} else if p != nil && p.via != nil && m.Type == rtcpapp.FloorGranted && !m.Indicator.Has(rtcpapp.MultiTalker) {
			granted[p.via] = m.AudioSSRC.Value
		}
	}
	var kept []floor.Message
	for _, m := range messages {
		p := c.parties[m.To]
		switch {
		case p == nil:
			continue
		case p.via != nil && general[sent{p.via, m.Type}]:
			continue
		case p.via != nil:
			m.Track = p.track
		case m.Type == rtcpapp.FloorTaken && m.AudioSSRC.Set && granted[p] == m.AudioSSRC.Value:
			continue
		}
		kept = append(kept, m)
	}
	return kept
}

// watchTrunks keeps a subscription to the participants behind each trunk for as long as
// someone else wants them (TS 24.379 §10.1.3.4.3, §10.1.3.5.3, §10.1.3.5.4).
func (c *call) watchTrunks() {
	for _, t := range c.trunks() {
		wanted := false
		for w := range c.watchers {
			wanted = wanted || w.group != t.trunk.group
		}
		switch {
		case !wanted || t.state != joined:
			t.trunk.stopWatching()
		case t.trunk.unwatch == nil:
			m := c.addressed(&leg.Message{Info: xmldoc.Info{CallingUserID: c.key}}, t.trunk.group)
			if t == c.above {
				m.Session = t.trunk.session
			}
			t.trunk.unwatch = c.f.Hosts.Watch(m, trunkWatcher{handle{c.room, t}})
		}
	}
}

func (t *trunk) stopWatching() {
	if t.unwatch != nil {
		t.unwatch()
	}
	t.unwatch, t.roster = nil, nil
}

// trunkWatcher takes the conference events of the call behind a trunk.
type trunkWatcher struct{ h handle }

func (w trunkWatcher) Notify(roster *xmldoc.Conference) {
	w.h.in(func(c *call) {
		if t := w.h.p.trunk; t.unwatch != nil && !reflect.DeepEqual(t.roster, roster.Users) {
			t.roster = roster.Users
			c.rosterChanged()
		}
	})
}

func (w trunkWatcher) Refuse(error) {}
func (w trunkWatcher) End()         { w.Notify(&xmldoc.Conference{}) }

// withTrunks adds to a roster those behind the trunks, but for the one that it is for
// (TS 24.379 §6.3.4.3, §10.1.3.5.2).
func (c *call) withTrunks(own *xmldoc.Conference, but string) *xmldoc.Conference {
	trunks := c.trunks()
	if len(trunks) == 0 {
		return own
	}
	all := &xmldoc.Conference{Entity: own.Entity, Users: slices.Clone(own.Users)}
	for _, t := range trunks {
		if t.trunk.group != but {
			all.Users = append(all.Users, t.trunk.roster...)
		}
	}
	slices.SortStableFunc(all.Users, func(a, b xmldoc.ConferenceUser) int { return cmp.Compare(a.Entity, b.Entity) })
	all.Users = slices.CompactFunc(all.Users, func(a, b xmldoc.ConferenceUser) bool { return a.Entity == b.Entity })
	return all
}
