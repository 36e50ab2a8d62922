package controlling

import (
	"math"
	"time"

	"github.com/wilco-mcptt/wilco/internal/directory"
	"github.com/wilco-mcptt/wilco/internal/leg"
	"github.com/wilco-mcptt/wilco/internal/machine/emergency"
	"github.com/wilco-mcptt/wilco/internal/machine/floor"
	"github.com/wilco-mcptt/wilco/internal/wire/rtcpapp"
	"github.com/wilco-mcptt/wilco/internal/wire/warning"
	"github.com/wilco-mcptt/wilco/internal/wire/xmldoc"
)

// temporary is the policy of a group regroup's own call, all of whose parties are
// trunks to the non-controlling functions of its groups.
type temporary struct{ groupCall }

// trunkSeat is a trunk's own standing at the floor: it hears all, and asks only for others.
var trunkSeat = floor.Member{MaxPriority: math.MaxUint8, Queueing: true}

func (temporary) rejoin(*party) error { return errNoConstituent }

var errNoConstituent = warning.Forbidden.Becausef("the request names no constituent group") // TS 24.379 §10.1.1.4.2, step 6a

// maxTrunkWait is how long the first group waits for the others, which each wait for their
// own radios. It waits for none that says that they ring.
const maxTrunkWait = maxAnswerWait + 300*time.Millisecond

func (c *call) hostsTemporary() bool {
	_, is := c.policy.(temporary)
	return is
}

// awaitRequired takes a group's word that it has required members (TS 24.379 §10.1.1.4.2).
func (c *call) awaitRequired(t *party) {
	if s := c.setup; s != nil && t.state == invited && c.hostsTemporary() && s.required[t.user.ID] == 0 {
		if s.required[t.user.ID] = 1; !s.tng1.Running() {
			s.tng1.After(c.tng1)
		}
		c.review()
	}
}

// takeTrunk takes the INVITE of a linked room.
func (r *room) takeTrunk(t *party) error {
	t.becomeTrunk(t.request.Info.CallingGroupID)
	t.trunk.session = t.request.Session
	g, err := r.document()
	if err != nil {
		return err
	}
	asked := emergency.Of(&t.request.Info)
	if err := asked.Validate(); err != nil {
		return err
	}
	if r.f.Directory.RegroupOf(r.key) != nil {
		return r.invitedAsConstituent(g, t, asked.Opening())
	}
	if r.call != nil {
		return r.joinTemporary(t, asked.Opening())
	}
	return r.startTemporary(g, t, asked.Opening())
}

// startTemporary follows TS 24.379 §10.1.1.4.2 for a temporary group identity. A chat
// call invites the other groups too, so that their calls in progress become part of it.
func (r *room) startTemporary(g *directory.Group, t *party, asked emergency.Indications) error {
	rules := groupRules(g, t.request)
	rules.temporary, rules.minToStart, rules.codec = true, 0, ""
	c, err := r.openCall(t, temporary{groupCall{r}}, rules)
	if err != nil {
		return err
	}
	outcome := c.applyPriority(t, t.request, asked, vouched)
	t.misprioritised = false
	invitation := c.groupInvitation(t.request.Info, outcome.News, t.request.Location)
	for _, group := range r.linked() {
		if group != t.trunk.group { // §10.1.1.4.1.2
			c.dial(newTrunk(group, c.level), r.f.Hosts, r.addressed(invitation, group), false)
		}
	}
	c.begin()
	return nil
}

func (r *room) joinTemporary(t *party, asked emergency.Indications) error {
	c := r.call
	old := c.trunkTo(t.trunk.group)
	if err := c.admit(t); err != nil {
		return err
	}
	if old != nil && old.state != gone { // our invitation has crossed its own, or it has lost its call
		if old == c.originator {
			c.originator = t
		}
		old.dismiss(warning.RequestTerminated, &leg.Message{})
		c.detach(old)
	}
	outcome := c.applyPriority(t, t.request, asked, vouched)
	t.misprioritised = false
	c.welcome(t)
	r.spread(t.key(), outcome, t.request.Location)
	return nil
}

// carryOver takes the INFO that tells of someone who was talking when a group's call
// became part of this one (TS 24.379 §10.1.1.4.1.2).
func (c *call) carryOver(t *party, f *xmldoc.FloorRequest) {
	if t.trunk == nil || t == c.above || t.state != joined || f.SSRC == 0 {
		return
	}
	if !t.seated { // the floor opens with the originator's answer, and then this talker is first
		t.trunk.talking = append(t.trunk.talking[:min(len(t.trunk.talking), floor.MaxTalkers)], f)
		return
	}
	request := &rtcpapp.Floor{
		Type: rtcpapp.FloorRequest, UserID: f.UserID, Priority: rtcpapp.Some(f.Priority),
		Track: &rtcpapp.TrackInfo{Queueing: f.Queueing, ParticipantType: f.ParticipantType, References: f.References},
	}
	c.requester(t, request, f.SSRC)
}

// carryOverAll follows the opening of the floor.
func (c *call) carryOverAll() {
	for _, t := range c.trunks() {
		talking := t.trunk.talking
		t.trunk.talking = nil
		for _, f := range talking {
			c.carryOver(t, f)
		}
	}
}
