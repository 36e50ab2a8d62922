package affiliation

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/loop"
	"github.com/wilco-mcptt/wilco/internal/rights"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// dynamicPause is the least time between two rounds of notifications about
// groups. Each lists the whole group, so a crowd that comes on the air would
// otherwise cost the square of its size.
const dynamicPause = 200 * time.Millisecond

// GroupStatus is the priority state of a group (TS 24.379 §9.3.1.2).
type GroupStatus string

// The statuses of a group.
const (
	Normal    GroupStatus = ""
	InPeril   GroupStatus = "in-peril"
	Emergency GroupStatus = "emergency"
)

// GroupState is the part of a group's dynamic data that its call knows.
type GroupState struct {
	CallOngoing bool
	Status      GroupStatus
	ModifiedBy  string // the MCPTT ID of the user who set Status
}

// SetGroupState replaces the state of a group, and tells its subscribers.
func (s *Service) SetGroupState(group string, state GroupState) {
	d := s.groups.dynamic
	d.post(func() {
		if d.states[group] = state; state == (GroupState{}) {
			delete(d.states, group)
		}
		d.touch(group)
	})
}

// dynamicData is the topic whose targets are groups. Its loop owns its state.
type dynamicData struct {
	cfg       Config
	eligible  func(user, group string) error
	loop      *loop.Loop
	stopWatch func()

	subscribers *subscribers
	states      map[string]GroupState
	touched     map[string]bool
	pause       *loop.Timer
}

func newDynamicData(cfg Config, eligible func(user, group string) error) *dynamicData {
	d := &dynamicData{
		cfg: cfg, eligible: eligible, loop: startLoop(cfg),
		states:  make(map[string]GroupState),
		touched: make(map[string]bool),
	}
	d.subscribers = newSubscribers(cfg, d, d.post)
	d.pause = d.loop.NewTimer(d.notify)
	d.stopWatch = cfg.Directory.Watch(func(c directory.Change) {
		d.post(func() {
			d.subscribers.review(c)
			if c.Affiliation != nil {
				d.touch(c.Affiliation.Latest().Group)
			}
		})
	})
	return d
}

func (d *dynamicData) post(f func()) { d.loop.Post(f) }

func (d *dynamicData) close() {
	d.stopWatch()
	d.post(d.subscribers.close)
	d.loop.Stop()
	<-d.loop.Done()
}

// subscribe follows TS 24.379 §9.2.2.3.9.
func (d *dynamicData) subscribe(r subscribeRequest) {
	taken := d.loop.Offer(func() {
		_, err := lasting(r.in.Request)
		if err == nil {
			err = d.subscribers.add(r)
		}
		if err != nil {
			refuse(d.cfg.Gate, r.in, err)
		}
	})
	if !taken {
		refuse(d.cfg.Gate, r.in, warning.ServiceUnavailable.WithRetryAfter(time.Second))
	}
}

// authorise admits the members, and those who could learn the same by asking
// for the groups of each.
func (d *dynamicData) authorise(subscriber, group string) error {
	err := d.eligible(subscriber, group)
	if errors.Is(err, warning.NotGroupMember) && may(d.cfg.Directory, subscriber, rights.RequestAffiliatedGroups) {
		return nil
	}
	return err
}

func (d *dynamicData) touch(group string) {
	if len(d.subscribers.byTarget[group]) == 0 {
		return
	}
	if d.touched[group] = true; !d.pause.Running() {
		d.notify()
	}
}

func (d *dynamicData) notify() {
	for group := range d.touched {
		d.subscribers.notify(group, "")
		d.pause.After(dynamicPause)
	}
	clear(d.touched)
}

// document follows TS 24.379 §9.2.2.3.10.
func (d *dynamicData) document(group string) *xmldoc.Presence {
	byUser := make(map[string][]xmldoc.Affiliation)
	for _, a := range d.cfg.Directory.Affiliates(group) {
		byUser[a.User] = append(byUser[a.User], xmldoc.Affiliation{Client: a.ClientID, Status: xmldoc.Affiliated})
	}
	state := d.states[group]
	return &xmldoc.Presence{
		Entity: group, Tuples: tuples(byUser),
		GroupStatus: string(state.Status), ModifiedBy: state.ModifiedBy, CallOngoing: xmldoc.FlagOf(state.CallOngoing),
	}
}

// restrict keeps what a filter of TS 24.379 §9.3.2.2 names. The paths are told
// apart by their one distinctive word, whatever prefixes they use.
func (d *dynamicData) restrict(doc xmldoc.Presence, f *xmldoc.Filter) xmldoc.Presence {
	if len(f.Paths) == 0 && len(f.Tuples) == 0 {
		return doc
	}
	asks := func(name string) bool {
		return slices.ContainsFunc(f.Paths, func(path string) bool { return strings.Contains(path, name) })
	}
	if !asks("groupStatus") {
		doc.GroupStatus, doc.ModifiedBy = "", ""
	}
	if !asks("groupCallOngoing") {
		doc.CallOngoing = xmldoc.Absent
	}
	if !asks("tuple") {
		doc.Tuples = only(doc.Tuples, f.Tuples)
	}
	return doc
}
